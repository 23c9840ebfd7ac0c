//! Claims, purchases and short summaries of the answers, on the demo payer.

use jiff::civil::Date;
use jiff::{Timestamp, ToSpan};
use payerd_tests::{Reply, Server, Value, json, repository};

pub use crate::crd_support::*;

pub const LAKESIDE: &str = "9990000033";
pub const RIVERBEND: &str = "9990000041";
pub const SUMMIT: &str = "9990000017";
pub const STRANGER: &str = "1234567893";
pub const ICD: &str = "http://hl7.org/fhir/sid/icd-10-cm";
pub const ARTHROSCOPY: (&str, &str) = ("https://demo-payer.example/fhir/CodeSystem/services", "knee-arthroscopy");
pub const VISIT: (&str, &str) = (SNOMED, "185349003");
pub const THERAPY: (&str, &str) = (SNOMED, "91251008");
pub const MRI: (&str, &str) = (SNOMED, "241641004");
pub const ROSA: &str = "/benefits/members/member-1";

pub fn day(from_today: i32) -> Date {
    jiff::tz::TimeZone::UTC.to_datetime(Timestamp::now()).date() + from_today.days()
}

pub fn by_npi(npi: &str) -> Value {
    json!({"identifier": {"system": "http://hl7.org/fhir/sid/us-npi", "value": npi}})
}

/// For the first member.
pub fn claim(number: &str, provider: &str, (system, code): (&str, &str), dollars: u32, from_today: i32) -> Value {
    json!({
        "resourceType": "Claim",
        "identifier": [{"system": "urn:provider:claims", "value": number}],
        "status": "active",
        "type": concept("http://terminology.hl7.org/CodeSystem/claim-type", "professional"),
        "use": "claim",
        "patient": {"reference": "Patient/member-1"},
        "created": day(0),
        "provider": by_npi(provider),
        "priority": concept("http://terminology.hl7.org/CodeSystem/processpriority", "normal"),
        "diagnosis": [{"sequence": 1, "diagnosisCodeableConcept": concept(ICD, "M17.11")}],
        "insurance": [{"sequence": 1, "focal": true, "coverage": {"reference": "Coverage/coverage-1"}}],
        "item": [{"sequence": 1, "productOrService": concept(system, code), "servicedDate": day(from_today), "net": {"value": dollars, "currency": "USD"}}],
    })
}

pub fn send(server: &Server, claim: &Value) -> Reply {
    server.post("/fhir/Claim/$adjudicate", claim)
}

/// The ExplanationOfBenefit.
#[track_caller]
pub fn adjudicate(server: &Server, claim: &Value) -> Value {
    send(server, claim).expect(200).json["entry"][1]["resource"].clone()
}

pub fn total(explanation: &Value, category: &str) -> f64 {
    let found = list(&explanation["total"]).iter().find(|it| it["category"]["coding"][0]["code"] == category);
    found.unwrap()["amount"]["value"].as_f64().unwrap()
}

/// The verdicts, what the member pays and what the plan does.
pub fn gist(explanation: &Value) -> String {
    assert_eq!(total(explanation, "memberliability") + total(explanation, "benefit"), total(explanation, "eligible"));
    format!(
        "{} {} {}",
        text(&explanation["disposition"]),
        total(explanation, "memberliability"),
        total(explanation, "benefit")
    )
}

#[track_caller]
pub fn paid(server: &Server, claim: &Value) -> String {
    gist(&adjudicate(server, claim))
}

/// Those of the explanations that stand, in order of service.
pub fn standing(server: &Server) -> Vec<String> {
    let found = server
        .get("/fhir/ExplanationOfBenefit?use=claim&claim:missing=false&status=active&_count=100")
        .expect(200)
        .json;
    let mut all = Vec::from_iter(list(&found["entry"]).iter().map(|it| &it["resource"]));
    all.sort_by_key(|it| text(&it["item"][0]["servicedDate"]));
    all.into_iter().map(gist).collect()
}

pub fn text(value: &Value) -> &str {
    value.as_str().unwrap_or_else(|| panic!("{value} is no string"))
}

pub fn dollars(value: &Value) -> f64 {
    text(value).parse().unwrap()
}

pub fn post(server: &Server, path: &str) -> Reply {
    server.send("POST", path, &[], "")
}

pub fn buy(server: &Server, more: Value) -> Reply {
    let order = json!({"requestId": "r1", "addIn": "knee-arthroscopy", "provider": RIVERBEND, "certified": true});
    server.post(&format!("{ROSA}/add-ins"), &edit(&order, "", more))
}

/// The first result.
#[track_caller]
pub fn search(server: &Server, query: &str) -> Value {
    server.get(&format!("{ROSA}/search?term={query}")).expect(200).json["results"][0].clone()
}

pub fn design(more: Value) -> Value {
    edit(&read_json(&repository().join("examples/market/design.json")), "", more)
}

#[track_caller]
pub fn redesign(server: &Server, more: Value) {
    server.put("/benefits/plans/demo-plan/design", &design(more)).expect(200);
}

/// An `order-sign` call of today, for the first member.
pub fn order((system, code): (&str, &str), provider: &str) -> Value {
    let order = json!({"code": concept(system, code), "performer": [by_npi(provider)], "authoredOn": day(0)});
    edit(&sample("order-sign-add-in-not-bought"), ORDER, order)
}

/// The demo's plan with a deductible and a maximum, and with scans at 20%.
pub fn sell_with_deductible(server: &Server) {
    let kind = |code| concept("https://payerd.example/fhir/CodeSystem/cost-type", code);
    let general = [("deductible", 500), ("family-deductible", 700), ("out-of-pocket-maximum", 2000)];
    let general =
        general.map(|(code, dollars)| json!({"type": kind(code), "cost": {"value": dollars, "currency": "USD"}}));
    let plan = edit(&demo("plan", "InsurancePlan", "demo-plan"), "/plan/0", json!({"generalCost": general}));
    let cost = json!([{"type": kind("coinsurance"), "value": {"value": 20, "unit": "%"}}]);
    server.store(&edit(&plan, "/plan/0/specificCost/0/benefit/4", json!({"cost": cost})));
}

/// The results of running the same work on several threads at once.
pub fn at_once<T: Send>(count: u32, work: impl Fn(u32) -> T + Sync) -> Vec<T> {
    std::thread::scope(|scope| {
        let work = &work;
        let threads = Vec::from_iter((0..count).map(|it| scope.spawn(move || work(it))));
        threads.into_iter().map(|it| it.join().unwrap()).collect()
    })
}

#[track_caller]
pub fn assert_valid(server: &Server, resource: &Value) {
    let outcome = server.post(&format!("/fhir/{}/$validate", text(&resource["resourceType"])), resource).json;
    let errors = Vec::from_iter(list(&outcome["issue"]).iter().filter(|it| it["severity"] == "error"));
    assert!(outcome["resourceType"] == "OperationOutcome" && errors.is_empty(), "{errors:?} in {resource}");
}
