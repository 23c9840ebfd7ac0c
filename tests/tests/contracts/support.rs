//! Variations on the demo's contract, and short readings of its reports.
#![allow(dead_code, reason = "the conformance run uses a part")]

use payerd_tests::{Reply, Server, Value, json, repository};

pub const GUIDE: &str = "http://hl7.org/fhir/us/davinci-vbpr";
pub const OWN: &str = "https://payerd.example/fhir/StructureDefinition";

pub fn example(path: &str) -> Value {
    serde_json::from_slice(&std::fs::read(repository().join("examples").join(path)).unwrap()).unwrap()
}

pub fn concept(system: &str, code: &str) -> Value {
    json!({"coding": [{"system": system, "code": code}]})
}

pub fn list(value: &Value) -> &[Value] {
    value.as_array().map_or(&[], Vec::as_slice)
}

/// The demo's contract under another name, with no metric listed, so that it has them all.
pub fn contract(id: &str) -> Value {
    let mut contract = example("demo/contract/contract.json");
    (contract["id"], contract["url"]) = (json!(id), json!(format!("https://plan.example/Measure/{id}")));
    contract.as_object_mut().unwrap().remove("group");
    contract
}

/// `rows` follow a header of the name, the value, the measure and two strata.
pub fn ask(server: &Server, contract: &str, query: &str, rows: &str) -> Reply {
    let inputs = json!({"name": "inputs", "valueString": format!("name,value,measure,facility,cohort\n{rows}")});
    server.post(
        &format!("/fhir/Measure/{contract}/$contract-report?{query}"),
        &json!({"resourceType": "Parameters", "parameter": [inputs]}),
    )
}

/// The performance report, then the quality reports.
#[track_caller]
pub fn reports(reply: Reply) -> Vec<Value> {
    let answer = reply.expect(200).json;
    let resources = list(&answer["entry"]).iter().map(|it| it["resource"].clone());
    resources.filter(|it| it["resourceType"] == "MeasureReport").collect()
}

pub fn extensions<'a>(holder: &'a Value, name: &str) -> Vec<&'a Value> {
    list(&holder["extension"])
        .iter()
        .filter(|it| it["url"].as_str().unwrap().rsplit('/').next() == Some(name))
        .collect()
}

pub fn group<'a>(report: &'a Value, code: &str) -> &'a Value {
    list(&report["group"]).iter().find(|it| it["code"]["coding"][0]["code"] == code).unwrap_or(&Value::Null)
}

/// Of a group or a stratum. Dollars have their sign, and a quantity its unit.
pub fn score(holder: &Value) -> String {
    let score = &holder["measureScore"];
    match (score["extension"][0]["valueMoney"]["value"].as_f64(), score["value"].as_f64()) {
        (Some(dollars), _) => format!("${dollars:.2}"),
        (_, Some(value)) => format!("{value}{}", score["code"].as_str().filter(|it| *it != "1").unwrap_or_default()),
        _ => "none".to_owned(),
    }
}

/// `expected` has `code=score` words.
#[track_caller]
pub fn check(report: &Value, expected: &str) {
    for (code, value) in expected.split_whitespace().map(|it| it.split_once('=').unwrap()) {
        assert_eq!(score(group(report, code)), value, "{code}; {}", notes(report));
    }
}

pub fn name(concept: &Value) -> &str {
    concept["coding"][0]["code"].as_str().or(concept["text"].as_str()).unwrap_or_default()
}

/// Each stratum of a group, as its values and its score.
pub fn strata(group: &Value) -> Vec<String> {
    let all = list(&group["stratifier"]).iter().flat_map(|it| list(&it["stratum"]));
    let values = |it: &Value| Vec::from_iter(list(&it["component"]).iter().map(|it| name(&it["value"]))).join("+");
    all.map(|it| format!("{}{}={}", name(&it["value"]), values(it), score(it))).collect()
}

pub fn notes(report: &Value) -> String {
    let issues = list(&report["contained"]).iter().flat_map(|it| list(&it["issue"]));
    Vec::from_iter(issues.map(|it| it["diagnostics"].as_str().unwrap())).join("\n")
}
