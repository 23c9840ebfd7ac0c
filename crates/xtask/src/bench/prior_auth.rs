//! The part that times `order-sign` and `$submit` for a large plan, beside a route that does nothing.

use std::fmt::Write;
use std::fs;
use std::path::Path;
use std::process::Command;
use std::sync::atomic::{AtomicUsize, Ordering};
use std::time::{Duration, Instant};

use anyhow::{Context, Result, ensure};
use serde_json::{Value, json};

use super::engines::timed;
use super::http::Running;
use super::{Bench, grouped, heading, quotes};

pub(super) const MEMBERS: usize = 100_000;
/// Each has five rows, and each row a code of its own.
const POLICIES: usize = 1_000;
const ROWS: [&str; 5] = [
    "Arthritis,diagnosis,M17 M23,,,,",
    "An adult,age,,>= 18,,,",
    "Therapy was tried,treatment,snomed|91251008,,,1 year,need",
    "A high body mass,result,39156-5,> 30,kg/m2,1 year,need",
    "The knee gives way,answer,,yes,,,need",
];
/// Makes a counter look like the random ids that EHRs give.
const SCATTER: usize = 0x9e37_79b9_7f4a_7c15;
const CONNECTIONS: usize = 32;
const WARM_UP: Duration = Duration::from_secs(2);
const DURATION: Duration = Duration::from_secs(10);

/// One kind of call. Each is for a service whose policy has criteria.
pub(super) struct Traffic {
    name: &'static str,
    path: &'static str,
    /// The rate that is asked for, each second.
    pace: u32,
    /// One call in this many has the evidence to be approved.
    approved: usize,
    /// With the evidence and without: the body, and what its answer must hold.
    kinds: [(String, &'static str); 2],
}

pub(super) fn run(bench: &Bench<'_>, root: &Path) -> Result<()> {
    let traffic = traffic(root)?;
    heading(
        "Prior authorization",
        "Call | Server | Most a second | Pace | Median ms | p99 ms | p99 ms at half the pace",
    );
    let calls = AtomicUsize::new(0);
    let row = |name: &str, server: &Running, traffic: &Traffic, is_checked: bool| -> Result<()> {
        let drive = |pace, duration| traffic.drive(server, &calls, pace, duration, is_checked);
        drive(None, WARM_UP)?;
        let (half, paced) = (drive(Some(traffic.pace / 2), DURATION)?, drive(Some(traffic.pace), DURATION)?);
        let most = drive(None, DURATION)?.len() as f64 / DURATION.as_secs_f64();
        let at = |times: &[f64], percent: usize| format!("{:.1}", times[times.len() * percent / 100]);
        let figures = [grouped(most), grouped(traffic.pace.into()), at(&paced, 50), at(&paced, 99), at(&half, 99)];
        println!("| `{}` | {name} | {} |", traffic.name, figures.join(" | "));
        Ok(())
    };
    row("An empty actix route", &Running::start(&mut bench.engines.example("empty"))?, &traffic[0], false)?;
    for (name, database) in databases(bench, "plan")? {
        let server = large_plan(bench, root, &database)?;
        traffic.iter().try_for_each(|it| row(&format!("payerd on {name}"), &server, it, true))?;
    }
    Ok(())
}

/// New ones, by kind: SQLite, and PostgreSQL if there is a server.
pub(super) fn databases(bench: &Bench<'_>, name: &str) -> Result<Vec<(&'static str, String)>> {
    let mut databases = vec![("SQLite", bench.folder.join(format!("{name}.db")).display().to_string())];
    if let Ok(postgres) = std::env::var("PAYERD_TEST_POSTGRES") {
        timed(Command::new("psql").args([&postgres, "-XAtc", &format!("CREATE DATABASE {name}")]))?;
        databases.push(("PostgreSQL", postgres.replacen("/postgres?", &format!("/{name}?"), 1)));
    }
    Ok(databases)
}

/// Fills a database with the demo, the members and the policies, and serves it.
pub(super) fn large_plan(bench: &Bench<'_>, root: &Path, database: &str) -> Result<Running> {
    let (members, sheet) = (bench.folder.join("members.ndjson"), bench.folder.join("policies.csv"));
    fs::write(&members, plan(root)?)?;
    fs::write(&sheet, policies())?;
    let payerd = |arguments: &[&str], file: &Path| {
        timed(bench.engines.binary().args(arguments).args(["--db", database]).arg(file))
    };
    payerd(&["load"], &root.join("examples/demo"))?;
    payerd(&["load"], &members)?;
    payerd(&["policy", "import"], &sheet)?;
    quotes::priced(bench, root, &root.join("examples/market/scenario.json"), database)
}

impl Traffic {
    /// Each call's milliseconds, in order. A paced call is timed from when it was due, so a stall counts in full.
    pub(super) fn drive(
        &self,
        server: &Running,
        calls: &AtomicUsize,
        pace: Option<u32>,
        duration: Duration,
        is_checked: bool,
    ) -> Result<Vec<f64>> {
        let (started, first) = (Instant::now(), calls.load(Ordering::Relaxed));
        let client = || -> Result<Vec<f64>> {
            let (mut connection, mut times) = (server.connect()?, Vec::new());
            loop {
                let at = calls.fetch_add(1, Ordering::Relaxed);
                let (body, expected) = &self.kinds[usize::from(!at.is_multiple_of(self.approved))];
                // A prime stride scatters the calls over the members. On each lap a member comes under another policy,
                // since an approval from the last lap would still stand.
                let body = filled(body, at * 7_919 % MEMBERS)
                    .replace("@code", &code((at + at / MEMBERS * ROWS.len()) % (POLICIES * ROWS.len())))
                    .replace("@call", &format!("{:016x}", at.wrapping_mul(SCATTER)));
                let due = pace.map_or_else(Instant::now, |it| started + Duration::from_secs((at - first) as u64) / it);
                if due.max(Instant::now()) >= started + duration {
                    return Ok(times);
                }
                std::thread::sleep(due.saturating_duration_since(Instant::now()));
                let answer = connection.ask("POST", self.path, &body)?;
                times.push(due.elapsed().as_secs_f64() * 1e3);
                ensure!(!is_checked || answer.contains(expected), "no {expected} in {answer}");
            }
        };
        let all = std::thread::scope(|scope| [(); CONNECTIONS].map(|()| scope.spawn(client)).map(|it| it.join()));
        let mut times =
            all.into_iter().map(|it| it.ok().context("a client panicked")?).collect::<Result<Vec<_>>>()?.concat();
        times.sort_by(f64::total_cmp);
        Ok(times)
    }
}

fn code(at: usize) -> String {
    format!("V{at:04}")
}

fn filled(text: &str, member: usize) -> String {
    text.replace("@member", &format!("{member:06}"))
}

fn example(root: &Path, path: &str) -> Result<Value> {
    let text = fs::read_to_string(root.join("examples").join(path))?;
    Ok(serde_json::from_str(&text.replace("DHP100001", "M@member").replace("member-1", "m@member"))?)
}

/// The members, each with a result in the payer's own record, and the benefit that the policies' codes fall under.
fn plan(root: &Path) -> Result<String> {
    let members = example(root, "demo/members.json")?;
    let (patient, mut coverage) = (&members["entry"][0]["resource"], members["entry"][1]["resource"].clone());
    coverage["id"] = json!("c@member");
    let one = format!("{patient}\n{coverage}\n{}\n", body_mass("m@member", "o@member", 25));
    let mut set = example(root, "demo/families.json")?["entry"]
        .as_array()
        .into_iter()
        .flatten()
        .map(|it| it["resource"].clone())
        .find(|it| it["id"] == "demo-other-equipment")
        .context("no value set")?;
    set["compose"]["include"][0]["concept"] =
        (0..POLICIES * ROWS.len()).map(|it| json!({ "code": code(it) })).collect();
    Ok((0..MEMBERS).map(|it| filled(&one, it)).chain([set.to_string()]).collect())
}

pub(super) fn policies() -> String {
    let mut sheet = "Policy,Codes,Authorization,Criterion,Kind,Evidence codes,Test,Unit,Within,Any of\n".to_owned();
    for (at, criterion) in ROWS.iter().cycle().take(POLICIES * ROWS.len()).enumerate() {
        let _ = writeln!(sheet, "Policy {},{},yes,{criterion}", at / ROWS.len(), code(at));
    }
    sheet
}

/// The payer's own is the older by a day.
fn body_mass(patient: &str, id: &str, value: u8) -> Value {
    let taken = jiff::Timestamp::now() - jiff::SignedDuration::from_hours(if id.starts_with("o@") { 48 } else { 24 });
    json!({
        "resourceType": "Observation", "id": id, "status": "final", "effectiveDateTime": format!("{taken:.0}"),
        "code": { "coding": [{ "system": "http://loinc.org", "code": "39156-5" }] },
        "subject": { "reference": format!("Patient/{patient}") },
        "valueQuantity": { "value": value, "system": "http://unitsofmeasure.org", "code": "kg/m2" },
    })
}

pub(super) fn traffic(root: &Path) -> Result<[Traffic; 2]> {
    let (mut hook, mut claim) =
        (example(root, "requests/order-sign-criteria-met.json")?, example(root, "requests/submit.json")?);
    hook["hookInstance"] = json!("@call");
    claim["entry"][0]["resource"]["item"].as_array_mut().context("no items")?.truncate(1);
    let with_evidence = |value: u8| {
        let (mut hook, mut claim, result) = (hook.clone(), claim.clone(), body_mass("ehr-patient-1", "mass", value));
        let entry = json!({ "fullUrl": "https://ehr.example/fhir/Observation/mass", "resource": result });
        hook["prefetch"]["result"] = result;
        claim["entry"].as_array_mut().into_iter().for_each(|it| it.push(entry.clone()));
        let marked = [
            ("L1851", "@code"),
            ("L1832", "@code"),
            ("order-6", "o@call"),
            ("claim-1", "c@call"),
            ("bundle-1", "b@call"),
        ];
        [hook, claim].map(|it| marked.iter().fold(it.to_string(), |text, (from, to)| text.replace(from, to)))
    };
    let ([met_hook, met_claim], [hook, claim]) = (with_evidence(35), with_evidence(28));
    Ok([
        Traffic {
            name: "order-sign",
            path: "/cds-services/order-sign",
            pace: 2_000,
            approved: 10,
            kinds: [(met_hook, "satisfied-pa-id"), (hook, "auth-needed")],
        },
        Traffic {
            name: "$submit",
            path: "/fhir/Claim/$submit",
            pace: 300,
            approved: 3,
            kinds: [(met_claim, "\"A1\""), (claim, "\"A4\"")],
        },
    ])
}
