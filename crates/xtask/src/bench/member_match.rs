//! The part that times `$member-match` among a million members, beside a route that does nothing.

use std::fs::File;
use std::io::{BufWriter, Write};
use std::time::Instant;

use anyhow::{Result, ensure};
use serde_json::{Value, json};

use super::engines::timed;
use super::http::Running;
use super::{Bench, heading};

const MEMBERS: usize = 1_000_000;
const WARM_UP: usize = 200;
const CALLS: usize = 5_000;
const PATH: &str = "/fhir/Patient/$member-match";

pub(super) fn run(bench: &Bench<'_>) -> Result<()> {
    let [people, database] = ["members.ndjson", "members.db"].map(|it| bench.folder.join(it));
    let mut file = BufWriter::new(File::create(&people)?);
    (0..MEMBERS).try_for_each(|at| writeln!(file, "{}\n{}", patient(at), coverage(at, &card(at))))?;
    file.flush()?;
    timed(bench.engines.binary().args(["load", "--db"]).arg(&database).arg(&people))?;
    let ours = Running::payerd(bench, &database.display().to_string())?;
    let empty = Running::start(&mut bench.engines.example("empty"))?;
    let started = Instant::now();
    ours.connect()?.ask("POST", PATH, &request(0, &card(0), false))?;
    let first = started.elapsed().as_secs_f64();

    heading("A member match among a million members", "Call | Server | Median ms | p99 ms");
    let rows = [
        ("With a Consent", "An empty actix route", &empty, None),
        ("With a Consent", "payerd on SQLite", &ours, Some(true)),
        ("Without a Consent", "payerd on SQLite", &ours, Some(true)),
        ("With another's card", "payerd on SQLite", &ours, Some(false)),
    ];
    for (row, (name, server, running, is_found)) in rows.into_iter().enumerate() {
        let (mut connection, mut times) = (running.connect()?, Vec::new());
        for call in 0..WARM_UP + CALLS {
            // A prime stride scatters the calls, and no member is asked for twice.
            let at = (row * (WARM_UP + CALLS) + call) * 7_919 % MEMBERS;
            let body =
                request(at, &card(if is_found == Some(false) { at + 4 } else { at }), !name.starts_with("Without"));
            let started = Instant::now();
            let (_, answer) = connection.answer("POST", PATH, &body)?;
            times.extend((call >= WARM_UP).then(|| started.elapsed().as_secs_f64() * 1e3));
            let expected =
                is_found.map(|it| if it { format!("\"Patient/m{at}\"") } else { "no single member".to_owned() });
            ensure!(expected.is_none_or(|it| answer.contains(&it)), "{name}: {answer}");
        }
        times.sort_by(f64::total_cmp);
        println!("| {name} | {server} | {:.2} | {:.2} |", times[CALLS / 2], times[CALLS * 99 / 100]);
    }
    println!("\nThe first call took {first:.1} s. Peak memory: {:.0} MB.", ours.peak_megabytes()?);
    Ok(())
}

/// A household of four shares a card and a family name.
fn card(at: usize) -> String {
    format!("S{:08}", at / 4)
}

fn patient(at: usize) -> Value {
    let letters = |number: usize| String::from_iter([1, 26, 676].map(|it| char::from(b'a' + (number / it % 26) as u8)));
    json!({
        "resourceType": "Patient", "id": format!("m{at}"), "gender": (["female", "male"][at % 2]),
        "name": [{"family": format!("Mac{}", letters(at / 4)), "given": [format!("Jo{}", letters(at))]}],
        "birthDate": format!("{}-{:02}-{:02}", 1935 + at % 83, 1 + at % 12, 1 + at / 12 % 28),
    })
}

fn coverage(at: usize, card: &str) -> Value {
    json!({
        "resourceType": "Coverage", "id": format!("m{at}"), "status": "active", "subscriberId": card,
        "beneficiary": {"reference": format!("Patient/m{at}")}, "payor": [{"display": "The plan"}],
    })
}

fn request(at: usize, card: &str, with_consent: bool) -> String {
    let concept = |system: &str, code: &str| json!({"coding": [{"system": format!("http://terminology.hl7.org/CodeSystem/{system}"), "code": code}]});
    let actor = |system, role, npi: &str| json!({"role": concept(system, role), "reference": {"identifier": {"system": "http://hl7.org/fhir/sid/us-npi", "value": npi}}});
    let member = json!({"reference": format!("Patient/m{at}")});
    let consent = json!({
        "resourceType": "Consent", "status": "active", "scope": concept("consentscope", "patient-privacy"),
        "category": [concept("v3-ActCode", "IDSCL")], "patient": member, "performer": [member],
        "policy": [{"uri": "http://hl7.org/fhir/us/davinci-hrex/StructureDefinition-hrex-consent.html#sensitive"}],
        "provision": {
            "type": "permit", "period": {"start": "2020-01-01", "end": "2999-12-31"}, "action": [concept("consentaction", "disclose")],
            "actor": [actor("provenance-participant-type", "performer", "1230000000"), actor("v3-ParticipationType", "IRCP", "1230000001")],
        },
    });
    let all = [("MemberPatient", patient(at)), ("CoverageToMatch", coverage(at, card)), ("Consent", consent)];
    let given =
        all.into_iter().take(2 + usize::from(with_consent)).map(|(name, it)| json!({"name": name, "resource": it}));
    json!({"resourceType": "Parameters", "parameter": Value::from_iter(given)}).to_string()
}
