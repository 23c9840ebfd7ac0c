//! The demo payer with a few more policies, and the requests that a provider sends it.
#![allow(dead_code, reason = "the conformance run uses a part")]

use std::time::Duration;

use base64::prelude::{BASE64_STANDARD, Engine};
use payerd_tests::{Folder, Mock, Output, Reply, Server, Value, json, run};

pub use crate::crd_support::*;

pub const PAS: &str = "http://hl7.org/fhir/us/davinci-pas/StructureDefinition/extension-";
pub const DTR: &str = "http://hl7.org/fhir/us/davinci-dtr/StructureDefinition/";
pub const ICD: &str = "http://hl7.org/fhir/sid/icd-10-cm";
pub const LOINC: &str = "http://loinc.org";
/// Has a whole form, and a limit of 2 in 12 months.
pub const BED: &str = "E0250";
/// Has the same criteria in an adaptive form, and a limit of 2 for each request.
pub const ADAPTIVE_BED: &str = "E0260";
/// Needs heart failure, the answer to one question, and a progress note.
pub const OXYGEN: &str = "E0424";
pub const PROGRESS_NOTE: &str = "11506-3";

const POLICIES: &str = "\
Policy,Codes,Authorization,Limit,Approval lasts,Adaptive,Documents,Exempt providers,Criterion,Kind,Evidence codes,Test,Unit,Within,Any of
Beds,E0250,yes,2 per 12 months,30 days,no,,9990000025,CRITERIA
Electric beds,E0260,yes,2,30 days,yes,,,CRITERIA
Oxygen tanks,E0424,yes,,,,11506-3 (Progress note),,Heart failure,diagnosis,I50
,,,,,,,,Short of breath,answer,,yes
";
const CRITERIA: &str = "Heart failure,diagnosis,I50
,,,,,,,,An adult,age,,>= 18
,,,,,,,,Head must be raised,answer,,yes,,,need
,,,,,,,,Low oxygen,result,2708-6,<= 88,%,90 days,need
,,,,,,,,Therapy was tried,treatment,snomed|91251008,,,1 year";

pub fn payer(flags: &[&str]) -> Server {
    let server = Server::demo(flags);
    succeeds(import(&server, POLICIES.replace("CRITERIA", CRITERIA), &[]));
    server
}

pub fn command(server: &Server, arguments: &[&str]) -> Output {
    run(&[arguments, &["--db", &server.database()]].concat())
}

pub fn import(server: &Server, sheet: impl AsRef<[u8]>, flags: &[&str]) -> Output {
    let folder = Folder::new();
    command(server, &[&["policy", "import", &folder.write("sheet.csv", sheet)], flags].concat())
}

/// What it printed.
#[track_caller]
pub fn succeeds(output: Output) -> String {
    assert_eq!(output.status, Some(0), "{output:?}");
    output.stdout
}

#[track_caller]
pub fn assert_says(text: impl ToString, phrases: &[&str]) {
    let text = text.to_string();
    phrases.iter().for_each(|it| assert!(text.contains(it), "no \"{it}\" in {text}"));
}

#[track_caller]
pub fn eventually<T>(mut look: impl FnMut() -> Option<T>) -> T {
    let tries = (0..1200).map(|_| look().or_else(pause_for_nothing));
    tries.flatten().next().expect("it happens within a minute")
}

fn pause_for_nothing<T>() -> Option<T> {
    std::thread::sleep(Duration::from_millis(50));
    None
}

/// The day in UTC that lies this many days ahead.
pub fn day(offset: i64) -> String {
    format!("{:.10}", (jiff::Timestamp::now() + jiff::SignedDuration::from_hours(24 * offset)).to_string())
}

pub fn text(value: &Value) -> &str {
    value.as_str().unwrap_or_else(|| panic!("{value} is no string"))
}

/// The first extension whose URL ends so, or null.
pub fn extension<'a>(holder: &'a Value, name: &str) -> &'a Value {
    list(&holder["extension"]).iter().find(|it| text(&it["url"]).ends_with(name)).unwrap_or(&Value::Null)
}

/// The resources of one type in a Bundle or in Parameters, at any depth.
pub fn all_of(holder: &Value, resource_type: &str) -> Vec<Value> {
    let inner = list(&holder["entry"]).iter().chain(list(&holder["parameter"]));
    let own = (holder["resourceType"] == resource_type).then(|| holder.clone());
    own.into_iter().chain(inner.flat_map(|it| all_of(&it["resource"], resource_type))).collect()
}

#[track_caller]
pub fn one_of(holder: &Value, resource_type: &str) -> Value {
    let mut found = all_of(holder, resource_type);
    assert_eq!(found.len(), 1, "{resource_type} in {holder}");
    found.remove(0)
}

fn about_patient(resource_type: &str, id: &str, members: Value) -> Value {
    let subject = json!({ "reference": "Patient/ehr-patient-1" });
    edit(&json!({ "resourceType": resource_type, "id": id, "subject": subject }), "", members)
}

pub fn heart_failure(status: &str) -> Value {
    let status = concept("http://terminology.hl7.org/CodeSystem/condition-clinical", status);
    about_patient("Condition", "heart", json!({ "clinicalStatus": status, "code": concept(ICD, "I50.22") }))
}

pub fn saturation(percent: u8, days_ago: i64) -> Value {
    let value = json!({ "value": percent, "system": "http://unitsofmeasure.org", "code": "%" });
    let members = json!({ "status": "final", "code": concept(LOINC, "2708-6"), "effectiveDateTime": day(-days_ago), "valueQuantity": value });
    about_patient("Observation", &format!("saturation-{days_ago}"), members)
}

pub fn therapy(days_ago: i64) -> Value {
    let members =
        json!({ "status": "completed", "code": concept(SNOMED, "91251008"), "performedDateTime": day(-days_ago) });
    about_patient("Procedure", "therapy", members)
}

/// A record that meets all the criteria for a bed.
pub fn qualifying() -> Vec<Value> {
    vec![heart_failure("active"), saturation(85, 10), therapy(100)]
}

pub fn progress_note() -> Value {
    let attachment = json!({ "contentType": "text/plain", "data": BASE64_STANDARD.encode("Breathless at rest.") });
    let members = json!({ "status": "current", "type": concept(LOINC, PROGRESS_NOTE), "content": [{ "attachment": attachment }] });
    about_patient("DocumentReference", "note", members)
}

pub fn order(id: &str, code: &str) -> Value {
    edit(
        sample("order-sign").pointer(ORDER).unwrap(),
        "",
        json!({ "id": id, "codeCodeableConcept": concept(HCPCS, code) }),
    )
}

pub fn order_sign(order: &Value, record: &[Value]) -> Value {
    let request =
        edit(&sample("order-sign"), "/context", json!({ "draftOrders": bundle(std::slice::from_ref(order)) }));
    if record.is_empty() { request } else { edit(&request, "/prefetch", json!({ "record": bundle(record) })) }
}

pub fn configured(request: &Value, options: Value) -> Value {
    edit(request, "", json!({ "extension": { "davinci-crd.configuration": options } }))
}

/// The value of the first part of this name in an order's coverage information, or nothing.
pub fn told(order: &Value, name: &str) -> String {
    let members = parts(order, name).first().and_then(|it| it.as_object()).into_iter().flatten();
    members.filter(|it| it.0 != "url").filter_map(|it| it.1.as_str()).collect()
}

/// The sample's coverage, with these parameters, each given as its name, the name of its value, and the value.
pub fn form_request(more: &[(&str, &str, Value)]) -> Value {
    let coverage = [("coverage", "resource", sample("order-sign").pointer(COVERAGE).unwrap().clone())];
    parameters(&[&coverage, more].concat())
}

pub fn parameters(all: &[(&str, &str, Value)]) -> Value {
    let all = Vec::from_iter(all.iter().map(|(name, kind, value)| json!({ "name": name, *kind: value })));
    json!({ "resourceType": "Parameters", "parameter": all })
}

/// `base` is a version's prefix, or nothing.
pub fn package(server: &Server, base: &str, context: &str) -> Value {
    let request = form_request(&[("context", "valueString", json!(context))]);
    server.post(&format!("{base}/fhir/Questionnaire/$questionnaire-package"), &request).expect(200).json
}

/// Answers the questions that have no answer yet, where `reply` has one for their text. Gives those that it answered.
pub fn fill(form: &Value, response: &mut Value, reply: &dyn Fn(&str) -> Value) -> Vec<String> {
    let mut items = Vec::from_iter(list(&response["item"]).iter().filter(|it| it["answer"].is_array()).cloned());
    let mut answered = Vec::new();
    for question in list(&form["item"]) {
        let value = reply(text(&question["text"]));
        if !value.is_null() && items.iter().all(|it| it["linkId"] != question["linkId"]) {
            let author = json!({ "url": "author", "extension": [{ "url": "practitioner", "valueReference": { "reference": "Practitioner/ehr-doctor" } }] });
            let origin = json!({ "url": format!("{DTR}information-origin"), "extension": [{ "url": "source", "valueCode": "manual" }, author] });
            let name = if value.is_boolean() { "valueBoolean" } else { "valueDecimal" };
            items.push(json!({ "linkId": question["linkId"], "text": question["text"], "answer": [{ "extension": [origin], name: value }] }));
            answered.push(text(&question["text"]).to_owned());
        }
    }
    items.sort_by_key(|item| list(&form["item"]).iter().position(|it| it["linkId"] == item["linkId"]));
    *response = edit(response, "", json!({ "item": (!items.is_empty()).then_some(items) }));
    answered
}

/// Each response of an adaptive form up to the completed one, and the questions that the user had to answer.
pub fn converse(server: &Server, base: &str, draft: Value, reply: &dyn Fn(&str) -> Value) -> (Vec<Value>, Vec<String>) {
    let (mut response, mut steps, mut asked) = (draft, Vec::new(), Vec::new());
    while response["status"] != "completed" {
        assert!(steps.len() < 10, "the form does not end: {response}");
        asked.extend(fill(&response["contained"][0].clone(), &mut response, reply));
        let request = parameters(&[("questionnaire-response", "resource", response)]);
        let next = server.post(&format!("{base}/fhir/Questionnaire/$next-question"), &request).expect(200).json;
        response = one_of(&next, "QuestionnaireResponse");
        steps.push(response.clone());
    }
    (steps, asked)
}

pub const CLAIM: &str = "/entry/0/resource";

pub fn item(sequence: u32, code: &str) -> Value {
    edit(
        &sample("submit")["entry"][0]["resource"]["item"][0],
        "",
        json!({ "sequence": sequence, "productOrService": concept(HCPCS, code) }),
    )
}

pub fn units(item: &Value, count: u32) -> Value {
    edit(item, "", json!({ "quantity": { "value": count } }))
}

pub fn for_order(item: &Value, order: &Value) -> Value {
    pushed(
        item,
        "/extension",
        json!({ "url": format!("{PAS}requestedService"), "valueReference": { "reference": key(order) } }),
    )
}

pub fn cancelled(item: &Value) -> Value {
    edit(item, "/extension/1/valueCodeableConcept/coding/0", json!({ "code": "3" }))
}

/// A PAS Bundle whose Claim has this identifier.
pub fn claim(number: &str, items: &[Value], others: &[Value]) -> Value {
    let members = json!({ "id": number, "item": (!items.is_empty()).then_some(items), "diagnosis": null });
    let mut request = edit(&sample("submit"), CLAIM, members);
    request["identifier"]["value"] = json!(number);
    request["entry"][0]["resource"]["identifier"][0]["value"] = json!(number);
    request["entry"][0]["fullUrl"] = json!(format!("https://ehr.example/fhir/Claim/{number}"));
    others.iter().fold(request, |request, it| {
        pushed(
            &request,
            "/entry",
            json!({ "fullUrl": format!("https://ehr.example/fhir/{}", key(it)), "resource": it }),
        )
    })
}

pub fn update(earlier: &Value, number: &str, items: &[Value], others: &[Value]) -> Value {
    let prior = earlier.pointer(CLAIM).unwrap();
    let relationship = concept("http://terminology.hl7.org/CodeSystem/ex-relatedclaimrelationship", "prior");
    let related = json!([{ "claim": { "reference": key(prior) }, "relationship": relationship }]);
    edit(
        &claim(number, items, &[others, &[edit(prior, "", json!({ "related": null }))]].concat()),
        CLAIM,
        json!({ "related": related }),
    )
}

/// An inquiry for all of the member's requests, or for the one with this number.
pub fn inquiry(number: Option<&str>) -> Value {
    let cited = number.map(|it| json!([{ "url": format!("{PAS}authorizationNumber"), "valueString": it }]));
    let any = concept("http://terminology.hl7.org/CodeSystem/data-absent-reason", "not-applicable");
    claim("inquiry", &[edit(&item(1, BED), "", json!({ "productOrService": any, "extension": cited }))], &[])
}

pub fn try_submit(server: &Server, request: &Value) -> Reply {
    server.post("/fhir/Claim/$submit", request)
}

#[track_caller]
pub fn submit(server: &Server, request: &Value) -> Value {
    try_submit(server, request).expect(200).json
}

#[track_caller]
pub fn inquire(server: &Server, number: Option<&str>) -> Value {
    server.post("/fhir/Claim/$inquire", &inquiry(number)).expect(200).json
}

pub fn review_action<'a>(holder: &'a Value, part: &str) -> &'a Value {
    extension(extension(&holder["adjudication"][0], "reviewAction"), part)
}

/// The action code of each item and then of each error, with ` | ` between ClaimResponses.
pub fn decisions(answer: &Value) -> String {
    let codes = |response: &Value| {
        let items =
            list(&response["item"]).iter().map(|it| &review_action(it, "reviewActionCode")["valueCodeableConcept"]);
        let errors = list(&response["error"]).iter().map(|it| &it["code"]);
        Vec::from_iter(items.chain(errors).map(|it| text(&it["coding"][0]["code"]))).join(" ")
    };
    Vec::from_iter(all_of(answer, "ClaimResponse").iter().map(codes)).join(" | ")
}

pub fn id_of(answer: &Value) -> String {
    text(&one_of(answer, "ClaimResponse")["preAuthRef"]).to_owned()
}

pub fn number_of(answer: &Value, at: usize) -> String {
    text(&review_action(&one_of(answer, "ClaimResponse")["item"][at], "number")["valueString"]).to_owned()
}

pub fn case(server: &Server, id: &str) -> Value {
    server.get(&format!("/prior-auth/{id}")).expect(200).json
}

/// As a reviewer who has seen the latest revision.
pub fn act(server: &Server, id: &str, action: Value) -> Reply {
    let turn = json!({ "revision": case(server, id)["revision"], "reviewer": "Dr Reviewer" });
    server.post(&format!("/prior-auth/{id}/actions"), &edit(&turn, "", action))
}

pub fn attachment(tracking: &str, content: &Value) -> Value {
    let identifier = |value: &str| json!({ "value": value });
    parameters(&[
        ("TrackingId", "valueIdentifier", identifier(tracking)),
        ("AttachTo", "valueCode", json!("preauthorization")),
        ("MemberId", "valueIdentifier", identifier("DHP100001")),
        ("OrganizationId", "valueIdentifier", identifier("9990000017")),
        ("Attachment", "part", json!([{ "name": "Content", "resource": content }])),
    ])
}

pub fn subscription(endpoint: &str, filter: &str, content: &str) -> Value {
    let backport = |name: &str, kind: &str, value: &str| {
        let url = format!("http://hl7.org/fhir/uv/subscriptions-backport/StructureDefinition/backport-{name}");
        json!({ "extension": [{ "url": url, kind: value }] })
    };
    json!({
        "resourceType": "Subscription",
        "status": "requested",
        "reason": "Decisions",
        "criteria": "http://hl7.org/fhir/us/davinci-pas/SubscriptionTopic/PASSubscriptionTopic",
        "_criteria": backport("filter-criteria", "valueString", filter),
        "channel": {
            "type": "rest-hook",
            "endpoint": endpoint,
            "header": ["Authorization: Bearer secret-of-the-ehr"],
            "payload": "application/fhir+json",
            "_payload": backport("payload-content", "valueCode", content),
        },
    })
}

/// Waits until this many have come to the path.
#[track_caller]
pub fn posted(mock: &Mock, path: &str, count: usize) -> Vec<Value> {
    eventually(|| {
        let all = mock.received().into_iter().filter(|it| it.method == "POST" && it.path == path);
        Some(Vec::from_iter(all.map(|it| serde_json::from_str(&it.body).unwrap()))).filter(|it| it.len() >= count)
    })
}

/// The value of one of a notification's status parameters.
pub fn status_of(notification: &Value, name: &str) -> String {
    let found = list(&notification["entry"][0]["resource"]["parameter"]).iter().find(|it| it["name"] == name).unwrap();
    text(found.get("valueCode").unwrap_or(&found["valueString"])).to_owned()
}
