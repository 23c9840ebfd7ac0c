//! A prior authorization as an ExplanationOfBenefit.

use payerd_tests::{Server, Value, json};

use crate::support::*;

/// The demo's request, whose first item is approved and whose second is pended. Gives its id.
pub fn submitted(server: &Server) -> String {
    let answer = server.post("/fhir/Claim/$submit", &sample("submit")).expect(200).json;
    answer["entry"][0]["resource"]["preAuthRef"].as_str().unwrap().to_owned()
}

pub fn explanation(server: &Server, id: &str) -> Value {
    let found =
        server.get(&format!("/fhir/ExplanationOfBenefit?patient=member-1&use=preauthorization&identifier={id}"));
    found.expect(200).json["entry"][0]["resource"].clone()
}

pub fn deny(server: &Server, id: &str) {
    let revision = server.get(&format!("/prior-auth/{id}")).json["revision"].clone();
    let denial = json!({"revision": revision, "reviewer": "A reviewer", "items": [2], "action": "deny", "reason": "not-medically-necessary", "text": "A walker will do."});
    server.post(&format!("/prior-auth/{id}/actions"), &denial).expect(200);
}

/// An item's review action, and then its other adjudications.
fn gist(item: &Value) -> String {
    let [review, rest @ ..] = list(&item["adjudication"]) else { panic!("{item}") };
    let action = &review["extension"][0]["extension"][0]["valueCodeableConcept"]["coding"][0]["code"];
    let rest = rest.iter().map(|it| {
        format!(
            " {}={}",
            it["category"]["coding"][0]["code"],
            it.get("value").unwrap_or(&it["reason"]["coding"][0]["code"])
        )
    });
    format!("{action}{}", String::from_iter(rest)).replace('"', "")
}

#[test]
fn it_follows_each_decision_and_each_claim() {
    let server = Server::demo(&[]);
    let id = submitted(&server);
    let state = || {
        let now = explanation(&server, &id);
        let totals = list(&now["total"]).iter().map(|it| it["extension"][0]["valueQuantity"]["value"].to_string());
        let items = list(&now["item"]).iter().map(gist);
        format!(
            "{}; {}; {}",
            now["outcome"].as_str().unwrap(),
            Vec::from_iter(items).join(", "),
            Vec::from_iter(totals).join(" ")
        )
    };
    assert_eq!(state(), "partial; A1 allowedunits=1 consumedunits=0, A4; 2 1 0");
    deny(&server, &id);
    assert_eq!(state(), "complete; A1 allowedunits=1 consumedunits=0, A3 denialreason=50; 2 1 0");
    assert_eq!(explanation(&server, &id)["processNote"], json!([{"number": 2, "text": "A walker will do."}]));

    let approved = explanation(&server, &id)["item"][0].clone();
    assert_eq!(approved["category"], concept("https://x12.org/codes/service-type-codes", "12"));
    let item = json!({"sequence": 1, "productOrService": approved["productOrService"], "servicedDate": approved["servicedPeriod"]["start"], "net": {"value": 500}});
    let claim = with(
        sample("claim"),
        json!({
            "type": concept("claim-type", "professional"), "patient": {"reference": "Patient/member-1"}, "item": [item],
            "provider": {"reference": "Organization/summit-mobility"},
            "insurance": [{"sequence": 1, "focal": true, "coverage": {"reference": "Coverage/coverage-1"}}],
        }),
    );
    server.post("/fhir/Claim/$adjudicate", &claim).expect(200);
    assert_eq!(state(), "complete; A1 allowedunits=1 consumedunits=1, A3 denialreason=50; 2 1 1");
    let included = server.found(&format!("ExplanationOfBenefit?identifier={id}&_include=ExplanationOfBenefit:*"));
    for expected in ["+member-1", "+coverage-1", "+demo-payer", "+summit-mobility"] {
        assert!(included.contains(expected), "{included}");
    }
}

#[test]
fn an_export_has_the_recent_ones_with_their_documents() {
    let server = Server::demo(&[]);
    let id = submitted(&server);
    let document = json!({
        "resourceType": "DocumentReference", "id": "note", "status": "current", "subject": {"reference": "Patient/ehr-patient-1"},
        "author": [{"reference": "Organization/lakeside-hospital"}],
        "content": [{"attachment": {"contentType": "text/plain", "data": "Tm90ZQ=="}}],
    });
    let numbered = |name: &str, value: &str| json!({"name": name, "valueIdentifier": {"value": value}});
    let attachment = parameters(json!([
        numbered("TrackingId", &id), numbered("MemberId", ROSA[3]), numbered("OrganizationId", "9990000017"),
        {"name": "AttachTo", "valueCode": "preauthorization"}, {"name": "Attachment", "part": [{"name": "Content", "resource": document}]},
    ]));
    server.post("/fhir/$submit-attachment", &attachment).expect(200);
    for (name, created, last) in
        [("lapsed", -900, -400), ("lately-lapsed", -900, -300), ("lasting", -900, 5), ("lately-decided", -300, -400)]
    {
        let changes = json!({
            "id": name, "meta": null, "identifier": null, "item": null, "adjudication": null, "outcome": "complete",
            "created": day(created), "preAuthRefPeriod": [{"end": day(last)}],
        });
        server.store(&with(explanation(&server, &id), changes));
    }
    server.store(&attribution("list", by_npi(CLINIC), &["member-1"]));
    let files = exported(&server, "list", "");
    let all =
        Vec::from_iter(files.all("ExplanationOfBenefit").iter().filter(|it| it["use"] == "preauthorization").cloned());
    assert_eq!(ids(&all), format!("authorization-{id} lasting lately-decided lately-lapsed"));
    let (ours, sent) =
        (all.iter().find(|it| it["identifier"][0]["value"] == id).unwrap(), &files.all("DocumentReference")[0]);
    assert_eq!(ours["total"], explanation(&server, &id)["total"]);
    assert_eq!(
        ours["supportingInfo"][0]["valueReference"]["reference"],
        format!("DocumentReference/{}", sent["id"].as_str().unwrap())
    );
    assert_eq!((&sent["subject"]["reference"], &sent["content"]), (&json!("Patient/member-1"), &document["content"]));
    assert_eq!(sent["author"], json!([{"display": "Organization/lakeside-hospital"}]));
}
