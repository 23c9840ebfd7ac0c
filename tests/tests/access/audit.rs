//! The AuditEvents of accesses and refusals.

use payerd_tests::{Value, json};

use crate::support::*;

/// Who, the outcome, the request, then what it touched.
fn line(event: &Value) -> String {
    let touched = event["entity"].as_array().unwrap()[1..].iter().map(|it| &it["what"]["reference"]);
    let head =
        [&event["agent"][0]["who"]["identifier"]["value"], &event["outcome"], &event["entity"][0]["description"]];
    Vec::from_iter(head.into_iter().chain(touched).map(|it| it.as_str().unwrap_or("?"))).join(" ")
}

#[test]
fn each_access_and_each_refusal_is_on_record() {
    let mut plan = Plan::new();
    plan.register("ehr", &["--cds-issuer", "urn:ehr"]);
    let (lab, member) = (plan.partner("lab", "system/*.cruds"), plan.member("member-1"));
    plan.server.get("/fhir/metadata").expect(200);
    lab.put(&observation("a", "member-2")).expect(201);
    lab.get("/fhir/Coverage?_id=coverage-1,coverage-3").expect(200);
    let entries = [("PUT", "Observation/b", observation("b", "member-4"))];
    lab.send("POST", "/fhir", &bundle("transaction", &entries)).expect(200);
    member.get("/fhir/Observation/a").expect(403);
    member.send("POST", "/fhir", &bundle("batch", &[("GET", "Patient/member-3", Value::Null)])).expect(200);
    lab.send("DELETE", "/fhir/Observation/a", &Value::Null).expect(204);
    plan.server.get("/fhir/Patient?access_token=secret").expect(401);
    plan.ask("a.b.c", "system/*.rs").expect(401);
    plan.server.send("GET", "/healthz", &[("origin", "https://other.example")], "").expect(403);
    let hook = "/cds-services/order-sign";
    As(&plan, plan.key.sign(&plan.claims("urn:ehr", hook))).send("POST", hook, &sample("order-sign")).expect(200);

    plan.server.crash_and_restart();
    let events = plan.staff().find("/fhir/AuditEvent");
    let sorted = |line: String| {
        let mut words: Vec<_> = line.split(' ').collect();
        words[4..].sort_unstable();
        words.join(" ")
    };
    let expected = [
        "lab 0 PUT /fhir/Observation/a Observation/a Patient/member-2",
        "lab 0 GET /fhir/Coverage Patient/member-1 Patient/member-3",
        "lab 0 POST /fhir Observation/b Patient/member-4",
        "someone 4 GET /fhir/Observation/a Observation/a Patient/member-2",
        "someone 4 POST /fhir Patient/member-3",
        "lab 0 DELETE /fhir/Observation/a Observation/a Patient/member-2",
        "? 4 GET /fhir/Patient",
        "? 4 POST /fhir/auth/token",
        "? 4 GET /healthz",
        "ehr 0 POST /cds-services/order-sign Patient/member-1",
    ];
    assert_eq!(Vec::from_iter(events.iter().map(line).map(sorted)), expected);
    assert!(events[1]["entity"][0]["query"].is_string() && events[6]["entity"][0]["query"].is_null());
    let about_one = plan.staff().find("/fhir/AuditEvent?patient=member-4");
    let requests = Vec::from_iter(about_one.iter().map(|it| &it["entity"][0]["description"]));
    assert_eq!(requests, ["POST /fhir", "GET /fhir/AuditEvent"]);
    for event in &events {
        let findings = plan.staff().send("POST", "/fhir/AuditEvent/$validate", event).expect(200);
        assert!(!findings.text.contains(r#""severity":"error""#), "{}", findings.text);
    }
}

#[test]
fn no_scope_changes_an_audit_event() {
    let plan = Plan::new();
    let admin = plan.partner("admin", "system/*.cruds system/AuditEvent.cruds");
    admin.get("/fhir/Patient/member-1").expect(200);
    let event = admin.find("/fhir/AuditEvent").remove(0);
    let url = format!("AuditEvent/{}", event["id"].as_str().unwrap());
    let forged = with(event.clone(), json!({"outcome": "8"}));
    for entry in [("PUT", &*url, forged.clone()), ("DELETE", &url, Value::Null), ("POST", "AuditEvent", forged)] {
        admin.send(entry.0, &format!("/fhir/{}", entry.1), &entry.2).expect_refusal(403, "AuditEvents");
        admin.send("POST", "/fhir", &bundle("transaction", &[entry])).expect_refusal(403, "AuditEvents");
    }
    assert_eq!(admin.get(&format!("/fhir/{url}")).json, event);
}

#[test]
fn requests_at_once_each_get_an_event() {
    let plan = Plan::new();
    let staff = plan.staff();
    std::thread::scope(|scope| {
        for _ in 0..8 {
            scope.spawn(|| (0..5).for_each(|_| drop(staff.get("/fhir/Patient/member-3").expect(200))));
        }
    });
    assert_eq!(staff.get("/fhir/AuditEvent?patient=member-3&_summary=count").json["total"], 40);
}
