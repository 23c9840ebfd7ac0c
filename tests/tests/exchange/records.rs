//! Provenance on request, and `$docref`.

use payerd_tests::{Server, json};

use crate::support::*;

#[test]
fn a_members_resource_has_its_own_provenance_or_one_that_is_supplied() {
    let server = Server::demo(&[]);
    server.store(&with(observation("plain", "member-1"), json!({"meta": {"source": "https://lab.example"}})));
    server.store(&observation("traced", "member-1"));
    server.store(&json!({
        "resourceType": "Provenance", "id": "kept", "target": [{"reference": "Observation/traced"}],
        "recorded": "2025-01-01T00:00:00Z", "agent": [{"who": {"display": "A laboratory"}}],
    }));
    assert_eq!(server.found("Observation?_id=traced&_revinclude=Provenance:target"), "traced +kept");
    assert_eq!(server.found("Organization?_id=demo-payer&_revinclude=Provenance:target"), "demo-payer");
    let page = server.get("/fhir/Observation?_id=plain&_revinclude=Provenance:target").expect(200).json;
    let supplied = &page["entry"][1]["resource"];
    assert_eq!((&page["total"], &supplied["target"]), (&json!(1), &json!([{"reference": "Observation/plain"}])));
    assert_eq!(supplied["agent"][1]["type"]["coding"][0]["code"], "transmitter");
    assert_eq!(supplied["agent"][1]["who"]["reference"], "Organization/demo-payer");
    assert_eq!(supplied["entity"][0]["what"]["display"], "https://lab.example");
    assert_eq!(
        server.get(&format!("/fhir/Provenance/{}", supplied["id"].as_str().unwrap())).expect(200).json,
        *supplied
    );
    server.get("/fhir/Provenance/transmitted-99999999").expect(404);
}

#[test]
fn docref_gives_the_latest_summary_or_those_between_the_dates() {
    let server = Server::demo(&[]);
    for (id, patient, code, start, status) in [
        ("earlier", "member-1", "34133-9", "2024-02-01", "current"),
        ("later", "member-1", "34133-9", "2025-02-01", "current"),
        ("replaced", "member-1", "34133-9", "2025-03-01", "superseded"),
        ("note", "member-1", "11506-3", "2025-04-01", "current"),
        ("others", "member-2", "34133-9", "2025-05-01", "current"),
    ] {
        server.store(&json!({
            "resourceType": "DocumentReference", "id": id, "status": status, "type": concept("http://loinc.org", code),
            "subject": {"reference": format!("Patient/{patient}")}, "context": {"period": {"start": start, "end": start}},
            "content": [{"attachment": {"url": "Binary/x"}}],
        }));
    }
    for (query, expected) in [
        ("member-1", "later"),
        ("Patient/member-1&start=2024-01-01", "later earlier"),
        ("member-1&start=2024-02-01&end=2024-12-31T00:00:00Z", "earlier"),
        ("member-1&type=http://loinc.org|11506-3", "note"),
        ("member-1&on-demand=true", ""),
        ("member-3", ""),
    ] {
        assert_eq!(server.found(&format!("DocumentReference/$docref?patient={query}")), expected, "{query}");
    }
    let asked =
        json!([{"name": "patient", "valueId": "member-1"}, {"name": "type", "valueCoding": {"code": "11506-3"}}]);
    assert_eq!(
        server.post("/fhir/DocumentReference/$docref", &parameters(asked)).json["entry"][0]["resource"]["id"],
        "note"
    );
    server.get("/fhir/DocumentReference/$docref").expect_refusal(400, "patient is required");
    server.get("/fhir/DocumentReference/$docref?patient=member-1&start=May").expect_refusal(400, "start needs a date");
}
