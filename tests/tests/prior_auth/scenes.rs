//! Stretches of work that both the tests and the conformance run go through.

use std::sync::atomic::{AtomicUsize, Ordering};

use payerd_tests::{Mock, MockReply, Server, Value, json};

use crate::support::*;

pub const CLINICAL_BED: &str = "91537007";
const ADVICE: &str = "\
Policy,Codes,Authorization,Documentation,Link,Instructions,Alternatives,Companions,App,Claim form
Concentrators,E1390,no,clinical; admin,https://plan.example/o2,1. Use *no* <b>flame</b>,E0431 (Portable tank),A4615 (Cannula),https://plan.example/launch,https://plan.example/Questionnaire/claim";

/// A payer with a policy that has every kind of card, and an order that draws them.
pub fn advising() -> (Server, Value) {
    let server = payer(&[]);
    let item = json!([{ "linkId": "1", "type": "string", "text": "Serial number" }]);
    server.store(&json!({ "resourceType": "Questionnaire", "id": "claim", "url": "https://plan.example/Questionnaire/claim", "version": "3", "status": "active", "item": item }));
    succeeds(import(&server, ADVICE, &[]));
    let stale =
        edit(&order_sign(&order("o", "E1390"), &[]), &format!("{COVERAGE}/period"), json!({ "end": "2098-01-01" }));
    server.store(&edit(&demo("members", "Coverage", "coverage-1"), "/period", json!({ "end": "2099-01-01" })));
    (server, stale)
}

pub fn context(server: &Server, code: &str, record: &[Value]) -> String {
    told(&orders(server, &order_sign(&order("o", code), record))[0], "coverage-assertion-id")
}

/// Has the clinical code of a bed billed as these.
pub fn map_to(server: &Server, codes: &[&str]) {
    let targets =
        Vec::from_iter(codes.iter().map(|it| json!({ "code": it, "equivalence": "narrower", "comment": "Billed as" })));
    let group = json!({ "source": SNOMED, "target": HCPCS, "element": [{ "code": CLINICAL_BED, "target": targets }] });
    let mark = json!({ "url": "https://payerd.example/fhir/StructureDefinition/billing-map", "valueBoolean": true });
    server.store(&json!({ "resourceType": "ConceptMap", "id": "billing", "extension": [mark], "status": "active", "group": [group] }));
}

/// Has a provider's server make a Task, which is at first in progress and then as given. Gives the Task that was
/// sent, and the case and its messages once the request for data has ended.
pub fn request_data(wanted: Value, ending: Value) -> (Value, Value, Value) {
    let polls = AtomicUsize::new(0);
    let mock = Mock::start(move |it| match it.path.as_str() {
        "/fhir/Task" => MockReply::status(201).header("location", &format!("{}/fhir/Task/t/_history/1", it.origin)),
        "/fhir/Task/t" if polls.fetch_add(1, Ordering::SeqCst) == 0 => {
            MockReply::json(&json!({ "resourceType": "Task", "status": "in-progress" }))
        }
        "/fhir/Task/t" => MockReply::json(&ending),
        "/fhir/DocumentReference/note" => MockReply::json(&progress_note()),
        _ => MockReply::status(404),
    });
    let server = payer(&["--allow-host", &mock.host()]);
    let id = id_of(&submit(&server, &claim("c", &[item(1, OXYGEN)], &[])));
    let request = edit(&json!({ "revision": 1, "reviewer": "R", "server": mock.url("/fhir") }), "", wanted);
    server.post(&format!("/prior-auth/{id}/data-requests"), &request).expect(200);
    let is_over =
        |it: &Value| !["unsent", "requested", "in-progress"].contains(&text(&it["data_requests"][0]["status"]));
    let ended = eventually(|| Some(case(&server, &id)).filter(is_over));
    let [task] = posted(&mock, "/fhir/Task", 1).try_into().expect("the Task is made once");
    (task, ended, server.get(&format!("/prior-auth/{id}/messages")).json)
}

/// What the payer sent on the way.
#[allow(dead_code, reason = "the conformance run validates them")]
pub struct Sent {
    pub order: Value,
    pub package: Value,
    pub pended: Value,
    pub notifications: Vec<Value>,
    pub inquired: Value,
}

/// One order from its signing to the decision, with an EHR that is reached over HTTP.
pub fn journey(base: &str) -> Sent {
    let is_oldest = base == "/v2.0";
    let request = order_sign(&order("oxygen", OXYGEN), &[]);
    let held = ehr([PATIENT, COVERAGE, "/prefetch/performer"].map(|it| request.pointer(it).unwrap().clone()).into());
    let mock = Mock::start(move |it| match it.path.as_str() {
        "/notify" => MockReply::status(200),
        "/fhir/Condition" => MockReply::json(&bundle(&[heart_failure("active")])),
        _ => held(it),
    });
    let server = payer(&["--allow-host", &mock.host()]);
    let post = |path: &str, body: &Value| server.post(&format!("{base}{path}"), body);
    let content = if is_oldest { "id-only" } else { "full-resource" };
    post("/fhir/Subscription", &subscription(&mock.url("/notify"), "org-identifier=9990000017", content)).expect(201);
    assert_eq!(status_of(&posted(&mock, "/notify", 1)[0], "type"), "handshake");

    let access =
        json!({ "prefetch": null, "fhirServer": mock.url("/fhir"), "fhirAuthorization": { "access_token": "t" } });
    let signed = post("/cds-services/order-sign", &edit(&request, "", access)).expect(200).json;
    let order = signed["systemActions"][0]["resource"].clone();
    assert!(summary(&order).starts_with("covered auth-needed doc:clinical $100.00"), "{}", summary(&order));

    let package = package(&server, base, &told(&order, "coverage-assertion-id"));
    let (form, mut response) = (one_of(&package, "Questionnaire"), one_of(&package, "QuestionnaireResponse"));
    assert_eq!(told(&order, "questionnaire"), format!("{}|{}", text(&form["url"]), text(&form["version"])));
    let answered = fill(&form, &mut response, &|it| if it.starts_with("Attach") { Value::Null } else { json!(true) });
    assert_eq!(answered, ["Short of breath"], "the EHR's diagnosis is filled in");
    let response = edit(&response, "", json!({ "id": "form", "status": "completed" }));

    let request = claim("first", &[for_order(&item(1, OXYGEN), &order)], &[order.clone(), response]);
    let pended = post("/fhir/Claim/$submit", &request).expect(200).json;
    let (id, wanted) = (id_of(&pended), one_of(&pended, "CommunicationRequest"));
    assert_eq!((decisions(&pended).as_str(), text(&wanted["payload"][0]["contentString"])), ("A4", PROGRESS_NOTE));
    assert_eq!(one_of(&pended, "Task")["input"][0]["valueUrl"], server.url(&format!("{base}/fhir/$submit-attachment")));

    post("/fhir/$submit-attachment", &attachment(text(&wanted["identifier"][0]["value"]), &progress_note()))
        .expect(200);
    let waiting = server.get("/prior-auth").json;
    assert_eq!([&waiting[0]["id"], &waiting[0]["items"][0]["status"]], [&id, "in-review"]);
    assert_eq!(case(&server, &id)["items"][0]["review"]["missing_documents"], json!([]));

    let revision = waiting[0]["revision"].to_string();
    succeeds(command(&server, &["review", "approve", &id, "--revision", &revision, "--reviewer", "Dr Reviewer"]));
    let notifications = posted(&mock, "/notify", 3);
    let heard = [&notifications[1], &notifications[2]].map(decisions);
    assert_eq!(heard, if is_oldest { ["", ""] } else { ["A4", "A1"] });
    assert_eq!(status_of(&notifications[2], "events-since-subscription-start"), "2");
    assert_eq!(mock.received().last().unwrap().header("authorization"), Some("Bearer secret-of-the-ehr"));

    let inquired = post("/fhir/Claim/$inquire", &inquiry(Some(&id))).expect(200).json;
    assert_eq!(inquired["resourceType"], if ["/v2.0", "/v2.1"].contains(&base) { "Bundle" } else { "Parameters" });
    assert_eq!((decisions(&inquired).as_str(), number_of(&inquired, 0)), ("A1", format!("{id}-A1")));
    assert_eq!(one_of(&inquired, "ClaimResponse")["preAuthPeriod"], json!({ "start": day(0), "end": day(89) }));
    let log = server.log();
    assert!(["Delgado", "DHP100001", "secret-of", "WARN", "ERROR"].iter().all(|it| !log.contains(it)), "{log}");
    Sent { order, package, pended, notifications, inquired }
}
