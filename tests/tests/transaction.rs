use payerd_tests::{Reply, Server, Value, json};

const PLACEHOLDER: &str = "urn:uuid:0c3151bd-1cbf-4d64-b04d-cd9187a4c6e0";

fn process(server: &Server, kind: &str, entries: &[Value]) -> Reply {
    server.post("/fhir", &json!({"resourceType": "Bundle", "type": kind, "entry": entries}))
}

fn ask(method: &str, url: &str) -> Value {
    json!({"request": {"method": method, "url": url}})
}

fn put_patient(id: &str) -> Value {
    json!({"resource": {"resourceType": "Patient", "id": id}, "request": {"method": "PUT", "url": format!("Patient/{id}")}})
}

fn post(full_url: &str, resource: Value) -> Value {
    json!({"fullUrl": full_url, "request": {"method": "POST", "url": resource["resourceType"]}, "resource": resource})
}

fn condition(subject: &str) -> Value {
    json!({"resourceType": "Condition", "subject": {"reference": subject}})
}

fn statuses(reply: &Reply) -> Vec<&str> {
    reply.json["entry"].as_array().unwrap().iter().map(|it| &it["response"]["status"].as_str().unwrap()[..3]).collect()
}

fn stored(server: &Server, reply: &Reply, at: usize) -> Value {
    server.get(&format!("/fhir/{}", reply.json["entry"][at]["response"]["location"].as_str().unwrap())).expect(200).json
}

#[test]
fn links_are_rewritten_and_other_text_is_not() {
    let server = Server::serve(&[]);
    let div = |target: &str| {
        format!(r#"<div xmlns="http://www.w3.org/1999/xhtml"><a href="{target}">{PLACEHOLDER}</a></div>"#)
    };
    let value_set = "http://example.org/fhir/ValueSet/v";
    let linked = json!({
        "resourceType": "Condition",
        "text": {"status": "generated", "div": div(PLACEHOLDER)},
        "contained": [{"resourceType": "RelatedPerson", "id": "r", "patient": {"reference": PLACEHOLDER}}],
        "identifier": [{"system": "urn:ietf:rfc:3986", "value": PLACEHOLDER}],
        "subject": {"reference": PLACEHOLDER},
        "asserter": {"reference": "#r"},
        "recorder": {"reference": "Practitioner/7"},
        "encounter": {"reference": "Encounter/elsewhere"},
    });
    let entries = [
        post("http://example.org/fhir/Condition/1", linked),
        post(PLACEHOLDER, json!({"resourceType": "Patient"})),
        post("http://example.org/fhir/Practitioner/7", json!({"resourceType": "Practitioner", "id": "7"})),
        post("http://example.net/fhir/Practitioner/7", json!({"resourceType": "Practitioner", "id": "7"})),
        post(value_set, json!({"resourceType": "ValueSet", "status": "draft", "url": value_set})),
    ];
    let reply = process(&server, "transaction", &entries).expect(200);
    assert_eq!(reply.json["type"], "transaction-response");
    let [condition, patient, practitioner, _, values] = std::array::from_fn(|at| stored(&server, &reply, at));
    let target = format!("Patient/{}", patient["id"].as_str().unwrap());
    assert_eq!(condition["subject"]["reference"], target);
    assert_eq!(condition["contained"][0]["patient"]["reference"], target);
    assert_eq!(condition["text"]["div"], div(&target));
    assert_eq!(condition["recorder"]["reference"], format!("Practitioner/{}", practitioner["id"].as_str().unwrap()));
    assert_eq!(condition["identifier"][0]["value"], PLACEHOLDER);
    assert_eq!(condition["asserter"]["reference"], "#r");
    assert_eq!(condition["encounter"]["reference"], "Encounter/elsewhere");
    assert_eq!(values["url"], value_set);
    assert_eq!(server.get(&format!("/fhir/Condition?patient={target}")).json["total"], 1);
}

#[test]
fn reads_come_after_writes_and_answers_keep_their_order() {
    let server = Server::serve(&[]);
    process(&server, "transaction", &[put_patient("old")]).expect(200);
    let entries = [ask("GET", "Patient"), ask("GET", "Patient/a"), put_patient("a"), ask("DELETE", "Patient/old")];
    let reply = process(&server, "transaction", &entries).expect(200);
    assert_eq!(statuses(&reply), ["200", "200", "201", "204"]);
    assert_eq!(reply.json["entry"][0]["resource"]["total"], 1);
    assert_eq!(reply.json["entry"][1]["resource"]["id"], "a");
    assert_eq!(server.get("/fhir/_history").json["entry"][1]["request"]["method"], "DELETE");
}

#[test]
fn a_failed_transaction_stores_nothing_and_names_the_entry() {
    let server = Server::serve(&[]);
    let mut stale = put_patient("b");
    stale["request"]["ifMatch"] = json!("W/\"3\"");
    for (bad, status, words) in [
        (
            post(PLACEHOLDER, json!({"resourceType": "Patient", "gender": "robot"})),
            422,
            "Bundle.entry[1].resource.gender",
        ),
        (stale, 412, "Patient/b"),
        (ask("GET", "Patient/unknown"), 404, "Patient/unknown"),
        (ask("DELETE", "Patient/a"), 400, "also writes Patient/a"),
        (ask("POST", "Patient"), 400, "no JSON body or resource"),
        (ask("POST", ""), 422, "cannot be an entry"),
        (ask("PUT", "Patient/a/_history"), 422, "not an interaction"),
        (json!({}), 400, "request.method"),
        (post("urn:x", condition(PLACEHOLDER)), 400, PLACEHOLDER),
        (post("urn:x", condition("Patient?identifier=1")), 412, "matches no Patient"),
    ] {
        let reply = process(&server, "transaction", &[put_patient("a"), bad]).expect_refusal(status, words);
        assert!(
            reply.json["issue"][0]["expression"][0].as_str().unwrap().starts_with("Bundle.entry[1]"),
            "{}",
            reply.text
        );
    }
    let twin = post(PLACEHOLDER, json!({"resourceType": "Patient"}));
    process(&server, "transaction", &[twin.clone(), twin]).expect_refusal(400, "same fullUrl");
    process(&server, "collection", &[put_patient("a")]).expect_refusal(400, "Bundle.type");
    let misspelt = json!({"resourceType": "Bundle", "type": "transaction", "entries": [put_patient("a")]});
    server.post("/fhir", &misspelt).expect_refusal(400, "entries");
    assert_eq!(server.get("/fhir/_history").json["total"], 0);
}

#[test]
fn the_entries_of_a_batch_stand_alone() {
    let server = Server::serve(&[]);
    let mut stale = put_patient("b");
    stale["request"]["ifMatch"] = json!("W/\"3\"");
    let entries = [
        post(PLACEHOLDER, json!({"resourceType": "Patient"})),
        post("urn:x", condition("urn:uuid:nobody")),
        stale,
        ask("GET", "Nothing/1"),
        put_patient("a"),
        ask("GET", &server.url("/fhir/Patient/a")),
    ];
    let reply = process(&server, "batch", &entries).expect(200);
    assert_eq!(reply.json["type"], "batch-response");
    assert_eq!(statuses(&reply), ["201", "400", "412", "404", "201", "200"]);
    assert_eq!(reply.json["entry"][1]["response"]["outcome"]["resourceType"], "OperationOutcome");
    assert_eq!(server.get("/fhir/_history").json["total"], 2);
}

#[test]
fn a_batch_rewrites_placeholders_and_leaves_none_dangling() {
    let server = Server::serve(&[]);
    let relative =
        json!({"resourceType": "Patient", "link": [{"type": "seealso", "other": {"reference": "urn:uuid:bad"}}]});
    let entries = [
        post("urn:uuid:a", condition(PLACEHOLDER)),
        post(PLACEHOLDER, json!({"resourceType": "Patient"})),
        post("urn:uuid:b", condition("urn:uuid:relative")),
        post("urn:uuid:relative", relative),
        post("urn:uuid:bad", json!({"resourceType": "Patient", "gender": "robot"})),
    ];
    let reply = process(&server, "batch", &entries).expect(200);
    assert_eq!(statuses(&reply), ["201", "201", "400", "400", "422"]);
    let patient = format!("Patient/{}", stored(&server, &reply, 1)["id"].as_str().unwrap());
    assert_eq!(stored(&server, &reply, 0)["subject"]["reference"], patient);
    assert_eq!(server.get("/fhir/_history").json["total"], 2);
}
