//! The CRD requests that other implementers have published.
#![cfg(feature = "conformance")]

mod crd_support;

use crd_support::*;
use payerd_tests::{Mock, Server, Value, json, shared};

/// The requests that break FHIR's own rules, which CRD answers with 400 (hook-13), and the element at fault.
const MALFORMED: [(&str, &str); 3] = [
    ("inferno-fixture-appointment-book", "Appointment.end"),
    ("inferno-fixture-order-select", "doseAndRate"),
    ("inferno-fixture-order-sign", "doseAndRate"),
];

fn requests() -> Vec<(String, Value)> {
    let files = std::fs::read_dir(shared("requests/crd")).unwrap().map(|it| it.unwrap().path());
    let named = files.map(|it| (it.file_stem().unwrap().to_string_lossy().into_owned(), read_json(&it)));
    let mut requests: Vec<_> = named.filter(|(_, it)| it.get("services").is_none()).collect();
    requests.sort_by(|left, right| left.0.cmp(&right.0));
    assert!(requests.len() >= 24);
    requests
}

fn resources(value: &Value) -> Vec<Value> {
    match value["resourceType"].as_str() {
        Some("Bundle") => list(&value["entry"]).iter().flat_map(|it| resources(&it["resource"])).collect(),
        Some(_) => vec![value.clone()],
        None => value.as_object().into_iter().flatten().flat_map(|(_, it)| resources(it)).collect(),
    }
}

fn is_refused(server: &Server, name: &str, request: &Value) -> bool {
    let malformed = MALFORMED.iter().find(|(it, _)| *it == name);
    malformed.map(|(_, place)| call(server, request).expect_refusal(400, place)).is_some()
}

/// What the request carries, with a patient, coverage, encounter and dispatched order made up where it has none.
fn ehr_record(request: &Value) -> Vec<Value> {
    let (context, mut record) = (&request["context"], resources(request));
    let patient = json!({ "reference": format!("Patient/{}", context["patientId"].as_str().unwrap()) });
    let mut made_up = vec![
        json!({ "resourceType": "Patient", "id": context["patientId"], "name": [{ "text": "Sam Sample" }], "birthDate": "1970-01-01" }),
        json!({ "resourceType": "Coverage", "id": "c", "status": "active", "subscriberId": "S1", "beneficiary": patient, "payor": [{ "display": "Us" }] }),
        json!({ "resourceType": "Encounter", "id": context["encounterId"], "status": "in-progress", "subject": patient }),
    ];
    made_up.retain(|new| record.iter().all(|it| it["resourceType"] != new["resourceType"]));
    for reference in list(&context["dispatchedOrders"]).iter().chain(context.get("order")) {
        let (resource_type, id) = reference.as_str().unwrap().split_once('/').unwrap();
        made_up.push(json!({ "resourceType": resource_type, "id": id, "status": "active", "intent": "order", "subject": patient }));
    }
    record.extend(made_up);
    record
}

/// How many resources the request asks about.
fn asked(request: &Value) -> usize {
    let context = &request["context"];
    let lists = [
        &context["selections"],
        &context["dispatchedOrders"],
        &context["draftOrders"]["entry"],
        &context["appointments"]["entry"],
    ];
    lists.into_iter().find_map(Value::as_array).map_or(1, Vec::len)
}

#[test]
fn as_published_each_request_is_answered_or_rightly_refused() {
    let server = Server::demo(&[]);
    for (name, request) in requests() {
        if is_refused(&server, &name, &request) {
            continue;
        }
        let has = |resource_type| resources(&request["prefetch"]).iter().any(|it| it["resourceType"] == resource_type);
        if request["extension"]["davinci-crd.configuration"]["coverage-info"] == false {
            assert_eq!(answer(&server, &request), "", "{name}");
        } else if has("Patient") && has("Coverage") {
            assert_eq!(
                answer(&server, &request),
                vec!["not-covered [no-member-found]"; asked(&request)].join(" | "),
                "{name}"
            );
        } else {
            call(&server, &request).expect_refusal(412, "not prefetched");
        }
    }
}

#[test]
fn with_its_member_loaded_each_order_gets_valid_coverage_information() {
    let mut answered = Vec::new();
    for (name, request) in requests() {
        let record = ehr_record(&request);
        let mock = Mock::start(ehr(record.clone()));
        let server = Server::demo(&["--allow-host", &mock.host()]);
        let request = request.to_string().replace("https://ehr.example/fhir", &mock.url("/fhir"));
        let request =
            serde_json::from_str(&request.replace(r#""coverage-info":false"#, r#""coverage-info":true"#)).unwrap();
        if is_refused(&server, &name, &request) {
            continue;
        }
        let find = |resource_type: &str| record.iter().find(|it| it["resourceType"] == resource_type).unwrap().clone();
        load(&server, &[find("Patient"), find("Coverage")]);
        let as_loaded = orders(&server, &request);
        let summaries: Vec<_> = as_loaded.iter().map(summary).collect();
        assert_eq!(summaries, vec!["indeterminate indeterminate [unknown-plan]"; asked(&request)], "{name}");

        let class = demo("members", "Coverage", "coverage-1")["class"].clone();
        load(&server, &[edit(&find("Coverage"), "", json!({ "class": class }))]);
        let enrolled = orders(&server, &request);
        assert_eq!(enrolled.len(), asked(&request), "{name}");
        for order in &enrolled {
            let summary = summary(order);
            println!("{name}: {} {summary}", key(order));
            let codes = order.to_string();
            let is_in_demo_plan =
                ["E0250", "E0424", "E0431", "185345009", r#""code":"124""#].iter().any(|it| codes.contains(it));
            assert!(
                summary.starts_with(if is_in_demo_plan {
                    "covered no-auth"
                } else {
                    "conditional conditional info:detail-code"
                }),
                "{name}: {summary}"
            );
            let sent = resources(&request).into_iter().chain(record.clone()).find(|it| key(it) == key(order)).unwrap();
            assert_eq!(edit(order, "", json!({ "extension": sent["extension"] })), sent, "{name}");
        }
        answered.extend(as_loaded.into_iter().chain(enrolled));
    }
    let server = Server::demo(&[]);
    for name in ["order-sign", "order-sign-add-in-not-bought", "order-sign-add-in-held"] {
        answered.extend(orders(&server, &sample(name)));
    }
    assert_valid_information(&answered, &[]);
    let official = shared("fhir/packages/hl7.fhir.us.davinci-crd-2.2.0-preview.tgz");
    assert_valid_information(&answered, &["--package", &official.to_string_lossy()]);
}
