//! What the CRD tests share: the demo's files, ways to change them, and a one-line summary of an answer.
#![allow(dead_code, reason = "each test file uses a part")]

use payerd_tests::{Folder, MockReply, Received, Reply, Server, Value, json, repository, run};

pub const INFORMATION: &str = "http://hl7.org/fhir/us/davinci-crd/StructureDefinition/ext-coverage-information";
pub const HCPCS: &str = "http://www.cms.gov/Medicare/Coding/HCPCSReleaseCodeSets";
pub const SNOMED: &str = "http://snomed.info/sct";
pub const ORDER: &str = "/context/draftOrders/entry/0/resource";
pub const PATIENT: &str = "/prefetch/patient";
pub const COVERAGE: &str = "/prefetch/coverage/entry/0/resource";
/// The summary of `order-sign.json`.
pub const WHEELCHAIR: &str = "covered auth-needed doc:clinical $500.00 [core-benefit provider-ranked policy]";

pub fn read_json(path: &std::path::Path) -> Value {
    serde_json::from_slice(&std::fs::read(path).unwrap()).unwrap()
}

pub fn sample(name: &str) -> Value {
    read_json(&repository().join(format!("examples/requests/{name}.json")))
}

/// One resource of the demo payer.
pub fn demo(file: &str, resource_type: &str, id: &str) -> Value {
    let bundle = read_json(&repository().join(format!("examples/demo/{file}.json")));
    let mut resources = list(&bundle["entry"]).iter().map(|it| &it["resource"]);
    resources.find(|it| it["resourceType"] == resource_type && it["id"] == id).unwrap().clone()
}

/// A copy with the object at a JSON pointer given these members. Null removes one.
pub fn edit(value: &Value, pointer: &str, members: Value) -> Value {
    let mut value = value.clone();
    let target = value.pointer_mut(pointer).and_then(Value::as_object_mut).expect(pointer);
    for (name, member) in members.as_object().unwrap() {
        match member {
            Value::Null => target.remove(name),
            _ => target.insert(name.clone(), member.clone()),
        };
    }
    value
}

/// A copy with one more item in the array at a JSON pointer.
pub fn pushed(value: &Value, pointer: &str, item: Value) -> Value {
    let mut value = value.clone();
    value.pointer_mut(pointer).and_then(Value::as_array_mut).expect(pointer).push(item);
    value
}

pub fn concept(system: &str, code: &str) -> Value {
    json!({ "coding": [{ "system": system, "code": code }] })
}

pub fn bundle(resources: &[Value]) -> Value {
    let entries: Vec<_> = resources.iter().map(|it| json!({ "resource": it })).collect();
    json!({ "resourceType": "Bundle", "type": "collection", "entry": entries })
}

pub fn list(value: &Value) -> &[Value] {
    value.as_array().map_or(&[], Vec::as_slice)
}

/// Through `payerd load`, so that the server has to notice another process's writes.
pub fn load(server: &Server, resources: &[Value]) {
    let folder = Folder::new();
    let output = server.load(&[&folder.write("data.ndjson", lines(resources))]);
    assert_eq!(output.status, Some(0), "{output:?}");
}

pub fn call(server: &Server, request: &Value) -> Reply {
    let path = format!("/cds-services/{}", request["hook"].as_str().unwrap());
    server.send("POST", &path, &[("content-type", "application/json")], request.to_string())
}

/// The orders of a successful call.
#[track_caller]
pub fn orders(server: &Server, request: &Value) -> Vec<Value> {
    let reply = call(server, request).expect(200);
    assert!(reply.json["cards"].is_array());
    let actions = list(&reply.json["systemActions"]);
    assert!(actions.iter().all(|it| it["type"] == "update" && it["description"].is_string()));
    actions.iter().map(|it| it["resource"].clone()).collect()
}

/// The summaries of a call's answers, joined by ` | `.
#[track_caller]
pub fn answer(server: &Server, request: &Value) -> String {
    orders(server, request).iter().map(summary).collect::<Vec<_>>().join(" | ")
}

/// The parts of one name in the last coverage information on an order.
pub fn parts<'a>(order: &'a Value, name: &str) -> Vec<&'a Value> {
    let information = list(&order["extension"]).iter().rfind(|it| it["url"] == INFORMATION).unwrap();
    list(&information["extension"]).iter().filter(|it| it["url"] == name).collect()
}

pub fn summary(order: &Value) -> String {
    let mut words = Vec::new();
    for (name, prefix) in [("covered", ""), ("pa-needed", ""), ("doc-needed", "doc:"), ("info-needed", "info:")] {
        words.extend(parts(order, name).iter().map(|it| format!("{prefix}{}", it["valueCode"].as_str().unwrap())));
    }
    let last_code = |concept: &Value| list(&concept["coding"]).last().unwrap()["code"].as_str().unwrap().to_owned();
    for detail in parts(order, "detail") {
        let part = |name: &str| list(&detail["extension"]).iter().find(|it| it["url"] == name).unwrap();
        let (code, amount) = (last_code(&part("code")["valueCodeableConcept"]), &part("value")["valueQuantity"]);
        if let Some(dollars) = amount["value"].as_f64().filter(|_| code != "allowed-quantity") {
            assert_eq!(amount["code"], "USD");
            words.push(format!("{}${dollars:.2}", if code == "in-network-copay" { String::new() } else { code + ":" }));
        }
    }
    let reasons: Vec<_> = parts(order, "reason").iter().map(|it| last_code(&it["valueCodeableConcept"])).collect();
    format!("{} [{}]", words.join(" "), reasons.join(" "))
}

/// Fails unless each order's coverage information passes `payerd validate` with these flags.
pub fn assert_valid_information(orders: &[Value], flags: &[&str]) {
    assert!(!orders.is_empty());
    // On a plain order, so that the sender's own slips are not counted.
    let carry = |order: &Value| {
        let information: Vec<_> = list(&order["extension"]).iter().filter(|it| it["url"] == INFORMATION).collect();
        let subject = json!({ "reference": "Patient/p" });
        json!({ "resourceType": "ServiceRequest", "extension": information, "status": "draft", "intent": "order", "subject": subject })
    };
    let folder = Folder::new();
    let validate =
        |orders: &[Value]| run(&[&["validate", &folder.write("orders.ndjson", lines(orders))], flags].concat());
    let carriers: Vec<_> = orders.iter().map(carry).collect();
    let output = validate(&carriers);
    assert_eq!(output.status, Some(0), "{}{}", output.stdout, output.stderr);
    let wrong = edit(&carriers[0], "/extension/0/extension/1", json!({ "valueCode": "perhaps" }));
    assert_eq!(validate(&[wrong]).status, Some(1), "the validator does not check the extension");
}

/// An EHR that holds these resources under `/fhir`.
pub fn ehr(resources: Vec<Value>) -> impl Fn(&Received) -> MockReply + Send + Sync {
    move |request| {
        if request.path == "/fhir/Coverage" {
            let patient = format!("Patient/{}", request.parameter("patient").unwrap_or_default());
            let is_theirs =
                |it: &&Value| it["beneficiary"]["reference"].as_str().is_some_and(|it| it.ends_with(&patient));
            return MockReply::json(&bundle(&resources.iter().filter(is_theirs).cloned().collect::<Vec<_>>()));
        }
        let found = resources.iter().find(|it| request.path == format!("/fhir/{}", key(it)));
        found.map_or(MockReply::status(404), MockReply::json)
    }
}

pub fn key(resource: &Value) -> String {
    format!("{}/{}", resource["resourceType"].as_str().unwrap(), resource["id"].as_str().unwrap_or_default())
}

fn lines(resources: &[Value]) -> String {
    resources.iter().map(|it| format!("{it}\n")).collect()
}
