//! The part that times quotes, searches and claims for a large plan, beside a route that does nothing.

use std::fs;
use std::path::{Path, PathBuf};
use std::time::Instant;

use anyhow::{Context, Result, ensure};
use serde_json::{Value, json};

use super::engines::timed;
use super::http::Running;
use super::{Bench, heading};

pub(super) const MEMBERS: usize = 100_000;
const TOWNS: usize = 20;
/// A hundred in each town, and all of those within the search's radius.
const LOCATIONS: usize = 2_000;
const WARM_UP: usize = 500;
const CALLS: usize = 5_000;
const FAMILIES: [&str; 4] = ["mri", "knee-replacement", "knee-arthroscopy", "power-wheelchair"];
const TERMS: [&str; 5] = ["mri", "new+knee", "knee+arthroscopy", "wheelchair", "knee+pain"];

/// For the nth call: its method, its path and its body.
type Call<'a> = &'a dyn Fn(usize) -> (&'static str, String, String);

pub(super) fn run(bench: &Bench<'_>, root: &Path) -> Result<()> {
    let database = bench.folder.join("quotes.db").display().to_string();
    let server =
        priced(bench, root, &prepare(bench, root, &database, &|_| json!({"birthDate": "1970-01-01"}))?, &database)?;
    heading("Quotes, searches and claims", "Call | Server | Median ms | p99 ms");
    let row = |name: &str, server: (&str, &Running), call: Call<'_>, expected: &str| -> Result<()> {
        let (mut connection, mut times) = (server.1.connect()?, Vec::new());
        for at in 0..WARM_UP + CALLS {
            let ((method, path, body), started) = (call(at), Instant::now());
            let answer = connection.ask(method, &path, &body)?;
            times.extend((at >= WARM_UP).then(|| started.elapsed().as_secs_f64() * 1e3));
            ensure!(answer.contains(expected), "no {expected} in {answer}");
        }
        times.sort_by(f64::total_cmp);
        println!("| {name} | {} | {:.2} | {:.2} |", server.0, times[CALLS / 2], times[CALLS * 99 / 100]);
        Ok(())
    };
    // A prime stride scatters the calls over the members.
    let member = |at: usize| format!("m{}", at * 7_919 % MEMBERS);
    let quote = |method, at| {
        (
            method,
            format!(
                "/benefits/members/{}/quote?family={}&provider={}",
                member(at),
                FAMILIES[at % FAMILIES.len()],
                npi(at * 31)
            ),
            String::new(),
        )
    };
    let search = |at| {
        ("GET", format!("/benefits/members/{}/search?term={}", member(at), TERMS[at % TERMS.len()]), String::new())
    };
    let sample = fs::read_to_string(root.join("examples/requests/claim.json"))?;
    let claim = |at| {
        let own = sample
            .replace("member-2", &member(at))
            .replace("coverage-2", &member(at))
            .replace("2025-0001", &at.to_string());
        ("POST", "/fhir/Claim/$adjudicate".to_owned(), own.replace("riverbend-surgery", &npi(at * 31)))
    };
    let (empty, ours) = (Running::start(&mut bench.engines.example("empty"))?, ("payerd on SQLite", &server));
    row("A quote", ("An empty actix route", &empty), &|at| quote("GET", at), "")?;
    row("A quote", ours, &|at| quote("GET", at), "provider-ranked")?;
    row("A quote that is stored", ours, &|at| quote("POST", at), "provider-ranked")?;
    row("A search", ours, &search, "\"providerCount\":100")?;
    row("A claim", ours, &claim, "\"disposition\":\"paid\"")
}

/// Loads the demo's plan with many more members and providers, and gives the scenario of their claims.
/// `person` gives the nth Patient's own elements.
pub(super) fn prepare(
    bench: &Bench<'_>,
    root: &Path,
    database: &str,
    person: &dyn Fn(usize) -> Value,
) -> Result<PathBuf> {
    let mut scenario: Value = serde_json::from_str(&fs::read_to_string(root.join("examples/market/scenario.json"))?)?;
    let services = Vec::from_iter(
        scenario["services"]
            .as_array()
            .context("no services")?
            .iter()
            .filter_map(|it| it["id"].as_str().map(str::to_owned)),
    );
    let location = |at: usize| {
        let multipliers = Value::Object(
            services.iter().map(|it| (it.clone(), json!(0.7 + (at * 37 % 101) as f64 / 100.0))).collect(),
        );
        let position =
            json!({"latitude": 25.0 + (at % TOWNS) as f64 * 1.2 + (at / TOWNS) as f64 / 1000.0, "longitude": -95});
        json!({"npi": npi(at), "name": format!("Provider {at}"), "zip": zip(at), "position": position, "region": zip(at), "multipliers": multipliers})
    };
    (scenario["members"], scenario["locations"]) = (json!(300_000), (0..LOCATIONS).map(location).collect());
    let provider = |at: usize| {
        let organization = json!({"resourceType": "Organization", "id": npi(at), "name": "A provider", "identifier": [{"system": "http://hl7.org/fhir/sid/us-npi", "value": npi(at)}]});
        let (own, network) = (
            json!({"reference": format!("Organization/{}", npi(at))}),
            json!([{"reference": "Organization/demo-network"}]),
        );
        format!(
            "{organization}\n{}\n",
            json!({"resourceType": "OrganizationAffiliation", "id": npi(at), "participatingOrganization": own, "network": network})
        )
    };
    let member = |at: usize| {
        let (id, class) = (format!("m{at}"), json!([{"type": {"coding": [{"code": "plan"}]}, "value": "DEMO-CHOICE"}]));
        let coverage = json!({
            "resourceType": "Coverage", "id": id, "status": "active", "subscriberId": id, "class": class,
            "beneficiary": {"reference": format!("Patient/{id}")}, "payor": [{"reference": "Organization/demo-payer"}],
        });
        let mut patient = person(at);
        (patient["resourceType"], patient["id"]) = (json!("Patient"), json!(id));
        patient["address"] = json!([{"postalCode": zip(at)}]);
        format!("{patient}\n{coverage}\n")
    };
    let [written, people] = ["market.json", "people.ndjson"].map(|it| bench.folder.join(it));
    fs::write(&written, scenario.to_string())?;
    fs::write(&people, String::from_iter((0..LOCATIONS).map(provider).chain((0..MEMBERS).map(member))))?;
    timed(bench.engines.binary().args(["load", "--db", database]).arg(root.join("examples/demo")).arg(&people))?;
    Ok(written)
}

/// A server for a database that has the demo's plan, with the demo's design and with ranks from a scenario.
pub(super) fn priced(bench: &Bench<'_>, root: &Path, scenario: &Path, database: &str) -> Result<Running> {
    let (market, payerd) = (bench.folder.join("market"), || bench.engines.binary());
    timed(payerd().args(["pricing", "generate", "--scenario"]).arg(scenario).arg(&market))?;
    timed(
        payerd()
            .args(["pricing", "run", "--db", database, "--locations"])
            .arg(market.join("locations.csv"))
            .arg(market.join("claims.csv")),
    )?;
    let (server, design) =
        (Running::payerd(bench, database)?, fs::read_to_string(root.join("examples/market/design.json"))?);
    server.connect()?.ask("PUT", "/benefits/plans/demo-plan/design", &design)?;
    Ok(server)
}

pub(super) fn npi(at: usize) -> String {
    format!("88{:08}", at % LOCATIONS)
}

fn zip(at: usize) -> String {
    format!("700{:02}", at % TOWNS)
}
