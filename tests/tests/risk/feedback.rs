//! What providers send back: remarks and evidence.

use payerd_tests::{Reply, Server, Value, json};

use crate::support::*;

const SUBMIT: &str = "/fhir/Measure/$submit-data";
const REMARK: &str = "/fhir/Measure/$submit-remark-data";

fn patch(server: &Server, report: &Value, operation: Value) -> Reply {
    server.send(
        "PATCH",
        &path(report),
        &[("content-type", "application/json-patch+json")],
        json!([operation]).to_string(),
    )
}

fn transaction(server: &Server, report: &Value) -> Reply {
    let entry = json!({"resource": report, "request": {"method": "PUT", "url": path(report)[6..]}});
    server.post("/fhir", &json!({"resourceType": "Bundle", "type": "transaction", "entry": [entry]}))
}

fn remarks(report: &Value) -> Vec<usize> {
    list(&report["group"]).iter().map(|it| extensions(it, "ccRemark").len()).collect()
}

fn bundles(resources: &[Value]) -> Value {
    parameters([json!({"name": "bundle", "resource": collection(resources)})])
}

fn note() -> Value {
    let content = json!([{"attachment": {"contentType": "text/plain", "data": "U2Vlbg=="}}]);
    json!({"resourceType": "DocumentReference", "id": "note", "status": "current", "subject": {"reference": MEMBER}, "content": content})
}

#[test]
fn remarks_come_by_patch_or_transaction_and_change_no_status() {
    let server = Server::demo(&[]);
    let first = report(&server, MEMBER);
    let part = |name: &str, kind: &str, value: Value| json!({"name": name, kind: value});
    let author = json!([part("url", "valueUri", json!("author")), part("value", "valueString", json!("Dr. Amari"))]);
    let operation = json!([
        part("type", "valueCode", json!("add")),
        part("path", "valueString", json!("MeasureReport.group.where(id='cc-37')")),
        part("name", "valueString", json!("extension")),
        part(
            "value",
            "part",
            json!([part("url", "valueUri", remark("")["url"].clone()), part("extension", "part", author)])
        ),
    ]);
    server
        .send("PATCH", &path(&first), &[], parameters([part("operation", "part", operation)]).to_string())
        .expect(200);
    patch(&server, &first, json!({"op": "add", "path": "/group/1/extension/-", "value": remark("assessed-present")}))
        .expect(200);
    transaction(&server, &remarked(&first, 6, remark("deferred")))
        .expect_refusal(409, "would change or remove a remark");
    let latest = with(server.get(&path(&first)).json, json!({"meta": null}));
    transaction(&server, &remarked(&latest, 6, remark("deferred"))).expect(200);
    assert_eq!(gaps(&report(&server, MEMBER)), DEMO_GAPS);

    // They outlast a change in the record, and show in a report on a part of the year.
    server.store(&claim("later", "risk-member", "E11.22"));
    let last = report(&server, MEMBER);
    assert!(gaps(&last).contains("37 historic closed-gap"), "{last}");
    let half = server
        .get(&format!("/fhir/Measure/$ra.evaluate-measure?periodStart=2025-01&periodEnd=2025-06&subject={MEMBER}"));
    for report in [&last, &half.json["parameter"][0]["resource"]["entry"][0]["resource"]] {
        assert_eq!(remarks(report), [0, 2, 0, 0, 0, 0, 1]);
    }
}

#[test]
fn nothing_else_in_a_report_can_be_changed() {
    let server = Server::demo(&[]);
    let first = report(&server, MEMBER);
    let status = "/group/1/extension/1/valueCodeableConcept/coding/0/code";
    let unsigned = json!({"url": remark("")["url"], "extension": [{"url": "text", "valueString": "Seen"}]});
    for (operation, words) in [
        (json!({"op": "replace", "path": status, "value": "closed-gap"}), "group[1].extension differs"),
        (json!({"op": "remove", "path": "/group/0"}), "its group differs"),
        (json!({"op": "remove", "path": "/extension"}), "its extension differs"),
        (json!({"op": "replace", "path": "/period/end", "value": "2026-01-01"}), "its period differs"),
        (json!({"op": "add", "path": "/group/1/extension/-", "value": unsigned}), "needs an author"),
    ] {
        patch(&server, &first, operation).expect_refusal(422, words);
    }
    let mut closed = remarked(&first, 1, remark("assessed-present"));
    *closed.pointer_mut(status).unwrap() = json!("closed-gap");
    server.put(&path(&first), &closed).expect_refusal(422, "only remarks may be added");
    server
        .put(&format!("/fhir/MeasureReport?subject={MEMBER}"), &closed)
        .expect_refusal(422, "only remarks may be added");
    transaction(&server, &closed).expect_refusal(422, "only remarks may be added");
    server.post(REMARK, &bundles(&[closed.clone()])).expect_refusal(422, "only remarks may be added");
    server.post(SUBMIT, &bundles(&[closed])).expect_refusal(422, "must be of type data-collection");
    server.post(REMARK, &bundles(&[remarked(&first, 1, unsigned)])).expect_refusal(422, "needs an author");
    server.post(REMARK, &bundles(std::slice::from_ref(&first))).expect_refusal(400, "with a remark");
    let other = with(remarked(&first, 1, remark("deferred")), json!({"id": "other"}));
    server.post(REMARK, &bundles(&[other])).expect_refusal(404, "MeasureReport/other");
    assert_eq!(server.get(&path(&first)).json, first);
}

#[test]
fn remarks_come_in_a_bundle_with_what_they_refer_to() {
    let server = Server::demo(&[]);
    let mut bundle = evaluate(&server, MEMBER, "").json["parameter"][0]["resource"].clone();
    let (first, mut said) = (bundle["entry"][0]["resource"].clone(), remark("assessed-present"));
    let related =
        json!({"url": "relatedData", "valueReference": {"reference": "urn:uuid:7f1b6c1e-3a53-4c0b-9d55-0d6a1c8e2f10"}});
    let entry = json!({"fullUrl": related["valueReference"]["reference"], "resource": note()});
    said["extension"].as_array_mut().unwrap().push(related);
    bundle["entry"][0]["resource"] = remarked(&first, 1, said);
    bundle["entry"].as_array_mut().unwrap().push(entry);
    for _ in 0..2 {
        server.post(REMARK, &parameters([json!({"name": "bundle", "resource": bundle})])).expect(200);
    }
    let stored = server.get(&path(&first)).json;
    assert_eq!((&*gaps(&stored), remarks(&stored)), (DEMO_GAPS, vec![0, 1, 0, 0, 0, 0, 0]));
    let reference = &extensions(&stored["group"][1], "ccRemark")[0]["extension"][2]["valueReference"]["reference"];
    server.get(&format!("/fhir/{}", reference.as_str().unwrap())).expect(200);
}

#[test]
fn submitted_evidence_makes_a_gap_pending_until_the_plan_confirms_it() {
    let server = Server::demo(&[]);
    let first = report(&server, MEMBER);
    server
        .post(SUBMIT, &submission(&first, &[(condition("seen", "E11.22"), None), (note(), Some("cc-327"))]))
        .expect(200);
    let stored = server.get(&path(&first)).json;
    let pending = DEMO_GAPS
        .replace("37 historic open-gap", "37 historic pending")
        .replace("suspected open-gap", "suspected pending");
    assert_eq!(gaps(&stored), pending);
    assert!(
        evidence(&stored, "cc-37").contains(&"Condition/seen")
            && evidence(&stored, "cc-327").contains(&"DocumentReference/note")
    );
    assert_eq!(report(&server, MEMBER), stored);

    server.post(SUBMIT, &submission(&first, &[(claim("copy", "risk-member", "E11.22"), None)])).expect(200);
    assert_eq!(gaps(&report(&server, MEMBER)), pending);
    server.store(&condition("reviewed", "E11.22"));
    assert_eq!(gaps(&report(&server, MEMBER)), pending.replace("37 historic pending", "37 historic closed-gap"));

    let astray = server.post(SUBMIT, &submission(&with(first, json!({"id": "none"})), &[(note(), None)])).expect(200);
    assert!(astray.text.contains("the coding gap report that it names is not one on its subject"), "{}", astray.text);
}
