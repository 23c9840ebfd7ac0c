//! The PAS, DTR and CDex requests that other implementers have published.

use payerd_tests::{Mock, MockReply, Server, Value, json, shared};

use crate::guides::Guides;
use crate::support::*;

/// These lack a resource that they refer to (spec-13, spec-35).
const INCOMPLETE: [&str; 2] = ["wso2-submit", "inferno-fixture-submit-bad-missing-resource"];
/// Each request that is updated comes just before its updates.
const CHAINS: [&str; 6] = [
    "submit-homecare",
    "homecare-update",
    "update-initial",
    "update-add-item",
    "update-modify-cancel",
    "update-cancel-all",
];

/// Those in a folder that have a word in their names.
pub fn requests(folder: &str, word: &str) -> Vec<(String, Value)> {
    let files = std::fs::read_dir(shared(&format!("requests/{folder}"))).unwrap().map(|it| it.unwrap().path());
    let named = files.map(|it| (it.file_stem().unwrap().to_string_lossy().into_owned(), read_json(&it)));
    let mut found = Vec::from_iter(named.filter(|it| it.0.contains(word)));
    found.sort_by_key(|(name, _)| (CHAINS.iter().position(|it| name.ends_with(it)), name.clone()));
    assert!(!found.is_empty(), "no {word} in {folder}");
    found
}

/// Makes the request's patient a member of the demo's plan, in the place of the one before.
fn enroll(server: &Server, request: &Value) {
    let first = |of: &str| all_of(request, of).into_iter().next().unwrap_or_else(|| json!({}));
    let (patient, coverage) = (first("Patient"), first("Coverage"));
    let known =
        json!({ "identifier": patient["identifier"], "name": patient["name"], "birthDate": patient["birthDate"] });
    let card = json!({ "id": "published", "beneficiary": { "reference": "Patient/published" }, "period": null, "identifier": null, "subscriberId": coverage["subscriberId"] });
    server.store(&edit(&json!({ "resourceType": "Patient", "id": "published" }), "", known));
    server.store(&edit(&demo("members", "Coverage", "coverage-1"), "", card));
}

/// The answers to `$submit` and to `$inquire`, before and after each thing that a reviewer can do.
pub fn pas_answers(base: &str) -> [Vec<Value>; 2] {
    let server = payer(&[]);
    let post = |operation: &str, request: &Value| server.post(&format!("{base}/fhir/Claim/${operation}"), request);
    let (mut submitted, mut inquired) = (Vec::new(), Vec::new());
    for (name, mut request) in requests("pas", "submit") {
        if INCOMPLETE.contains(&name.as_str()) {
            post("submit", &request).expect_refusal(400, "is not in the Bundle");
            continue;
        }
        enroll(&server, &request);
        if request["entry"][0]["resource"]["related"].is_array() && !name.contains("update") {
            submitted.push(post("submit", &request).expect(200).json);
            assert!(decisions(submitted.last().unwrap()).ends_with("AA"), "{name} updates a request that never came");
            request = edit(&request, CLAIM, json!({ "related": null }));
        }
        let answer = post("submit", &request).expect(200).json;
        let expected = match () {
            // Both of its items have one sequence.
            () if name.ends_with("two-items") => "CT 33".to_owned(),
            () if name.ends_with("modify-cancel") => "A4 C".to_owned(),
            () if name.ends_with("cancel-all") => "C C".to_owned(),
            () if name.ends_with("homecare-update") => "A4 C A4".to_owned(),
            () => vec!["A4"; list(&request["entry"][0]["resource"]["item"]).len()].join(" "),
        };
        assert_eq!(decisions(&answer), expected, "{name}: {}", answer["entry"][0]["resource"]["processNote"]);
        submitted.push(answer);
        if name.contains("must-support") || name.contains("approval") {
            let id = id_of(submitted.last().unwrap());
            let action = match name.contains("approval") || name.ends_with("-2") {
                true => json!({ "action": "approve" }),
                false => json!({ "action": "modify", "items": [1], "units": 99, "text": "More will be needed." }),
            };
            act(&server, &id, action).expect(200);
            // An update that changes nothing is answered with the request as it now stands.
            submitted.push(
                post("submit", &edit(&request, CLAIM, json!({ "related": [{ "reference": { "value": id } }] })))
                    .expect(200)
                    .json,
            );
            inquired.push(
                post("inquire", &edit(&request, CLAIM, json!({ "item": null, "extension": null }))).expect(200).json,
            );
        }
    }
    for (name, request) in requests("pas", "inquire") {
        enroll(&server, &request);
        inquired.push(post("inquire", &request).expect(200).json);
        assert!(!decisions(inquired.last().unwrap()).is_empty(), "{name}");
    }

    let diagnosed = edit(
        &claim("c", &[item(1, OXYGEN), item(2, "K0823")], &[]),
        CLAIM,
        json!({ "diagnosis": sample("submit")["entry"][0]["resource"]["diagnosis"] }),
    );
    submitted.push(post("submit", &diagnosed).expect(200).json);
    let stay = |at: u8, code: &str| {
        let category = concept("http://hl7.org/fhir/us/davinci-pas/CodeSystem/PASTempCodes", code);
        json!({ "sequence": at, "category": category, "timingDate": day(at.into()) })
    };
    let room = edit(
        &item(2, "K0823"),
        "",
        json!({ "revenue": concept("https://www.nubc.org/CodeSystem/RevenueCodes", "0290") }),
    );
    let admitted = claim("admitted", &[item(1, BED), room], &qualifying());
    let admitted =
        edit(&admitted, CLAIM, json!({ "supportingInfo": [stay(1, "admissionDates"), stay(2, "dischargeDates")] }));
    let id = id_of(&post("submit", &admitted).expect(200).json);
    act(&server, &id, json!({ "action": "modify", "units": 2, "text": "Two are needed." })).expect(200);
    submitted.push(
        post("submit", &edit(&admitted, CLAIM, json!({ "related": [{ "reference": { "value": id } }] })))
            .expect(200)
            .json,
    );
    assert_eq!(decisions(submitted.last().unwrap()), "A1 A6");
    orders(&server, &sample("order-sign-criteria-met"));
    inquired.extend([None, Some("unknown")].map(|it| post("inquire", &inquiry(it)).expect(200).json));
    [submitted, inquired]
}

#[test]
fn each_subscription_is_greeted_or_rightly_refused() {
    let mock = Mock::start(|_| MockReply::status(200));
    let (server, mut greetings) = (Server::demo(&["--allow-host", &mock.host()]), Vec::new());
    for (name, request) in [requests("pas", "subscription"), requests("cdex", "subscription")].concat() {
        let base = if request.to_string().contains("id-only") { "/v2.0" } else { "" };
        let path = format!("/{}", greetings.len());
        let reply = server.post(
            &format!("{base}/fhir/Subscription"),
            &edit(&request, "/channel", json!({ "endpoint": mock.url(&path) })),
        );
        // CDex's topic is one that a provider's server offers.
        if name.contains("bad") || !text(&request["criteria"]).contains("davinci-pas") {
            reply.expect_refusal(422, "Subscription.");
        } else {
            reply.expect(201);
            greetings.extend(posted(&mock, &path, 1));
        }
    }
    assert!(greetings.len() >= 6);
    Guides::of("").check("backport/backport-subscription-notification-r4", &greetings);
}

#[test]
fn each_dtr_request_is_answered_or_rightly_refused() {
    let server = Server::demo(&[]);
    let post = |operation: &str, request: &Value| server.post(&format!("/fhir/Questionnaire/${operation}"), request);
    for (name, request) in requests("dtr", "package") {
        enroll(&server, &json!({}));
        // An unknown coverage is an error (spec-130), and an unknown form a warning (oper-9).
        post("questionnaire-package", &request).expect_refusal(422, "no member holds this coverage");
        if one_of(&request, "Coverage")["subscriberId"].is_string() {
            enroll(&server, &request);
            let outcome = one_of(&post("questionnaire-package", &request).expect(200).json, "OperationOutcome");
            assert_eq!(outcome["issue"][0]["severity"], "warning", "{name}");
        }
    }
    // They carry on forms that other servers began.
    for (_, request) in requests("dtr", "next-question") {
        post("next-question", &request).expect_refusal(400, "Questionnaire");
    }
    for (_, request) in requests("dtr", "log-errors") {
        post("log-questionnaire-errors", &request).expect(200);
    }
}

#[test]
fn each_attachment_and_task_is_taken() {
    let server = Server::demo(&[]);
    for (_, request) in requests("cdex", "submit-attachment") {
        assert_says(server.post("/fhir/$submit-attachment", &request).expect(200).text, &["is held"]);
    }
    for (_, task) in requests("cdex", "task") {
        server.post("/fhir/Task", &task).expect(201);
    }
}
