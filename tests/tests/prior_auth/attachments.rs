//! CDex: attachments that come in, and requests for data that go out.

use payerd_tests::{Reply, Server, Value, json};

use crate::scenes::request_data;
use crate::support::*;

fn attach(server: &Server, request: &Value) -> Reply {
    server.post("/fhir/$submit-attachment", request)
}

fn status(server: &Server, id: &str) -> String {
    Vec::from_iter(list(&case(server, id)["items"]).iter().map(|it| text(&it["status"]["is"]))).join(" ")
}

#[test]
fn only_a_final_attachment_hands_its_items_to_a_reviewer() {
    let server = payer(&[]);
    let id = id_of(&submit(&server, &claim("c", &[item(1, OXYGEN), item(2, BED)], &[])));
    let sent = attachment("c", &progress_note());
    attach(&server, &pushed(&sent, "/parameter", json!({ "name": "Final", "valueBoolean": false }))).expect(200);
    assert_eq!(status(&server, &id), "waiting waiting");
    let for_line = |line: &str| pushed(&sent, "/parameter/4/part", json!({ "name": "LineItem", "valueString": line }));
    attach(&server, &for_line("9")).expect_refusal(422, "no item 9");
    let answers = [(); 2].map(|()| attach(&server, &for_line("1")).expect(200).text);
    assert_eq!((status(&server, &id).as_str(), &answers[0]), ("in-review waiting", &answers[1]));
    assert_eq!(
        list(&server.get(&format!("/prior-auth/{id}/messages")).json).len(),
        3,
        "one that is resent is kept once"
    );
    let anothers = edit(&sent, "/parameter/2/valueIdentifier", json!({ "value": "DHP100002" }));
    assert_says(attach(&server, &anothers).expect(200).text, &["held"]);
    assert_eq!(status(&server, &id), "in-review waiting");
}

#[test]
fn an_attachment_that_comes_first_is_held_for_its_request() {
    let server = payer(&[]);
    assert_says(attach(&server, &attachment("later", &progress_note())).expect(200).text, &["held"]);
    let wanted =
        |number: &str| all_of(&submit(&server, &claim(number, &[item(1, OXYGEN)], &[])), "CommunicationRequest").len();
    assert_eq!([wanted("other"), wanted("later")], [2, 1]);
}

#[test]
fn an_incomplete_attachment_is_refused() {
    let server = Server::demo(&[]);
    let sound = attachment("c", &progress_note());
    for at in 0..5 {
        let mut lacking = sound.clone();
        let removed = lacking["parameter"].as_array_mut().unwrap().remove(at);
        attach(&server, &lacking).expect_refusal(400, text(&removed["name"]));
    }
    attach(&server, &edit(&sound, "/parameter/1", json!({ "valueCode": "claim" }))).expect_refusal(400, "ServiceDate");
    let linked =
        edit(&progress_note(), "/content/0/attachment", json!({ "data": null, "url": "https://ehr.example/note" }));
    attach(&server, &attachment("c", &linked)).expect_refusal(400, "a URL is not fetched");
    server.get("/fhir/$submit-attachment").expect(405);
}

#[test]
fn a_request_for_data_is_followed_to_its_output() {
    let output = json!([{ "valueReference": { "reference": "DocumentReference/note" } }]);
    let (task, case, messages) = request_data(
        json!({ "code": PROGRESS_NOTE }),
        json!({ "resourceType": "Task", "status": "completed", "output": output }),
    );
    assert_says(task, &["data-request-code", PROGRESS_NOTE, "DHP100001", "9990000017"]);
    assert_eq!([&case["data_requests"][0]["status"], &case["items"][0]["status"]["is"]], ["completed", "in-review"]);
    assert_eq!(messages[2]["content"], progress_note());
}

#[test]
fn a_request_for_data_that_fails_says_why() {
    let failed = json!({ "resourceType": "Task", "status": "rejected", "statusReason": { "text": "No such patient" } });
    let (_, case, _) = request_data(json!({ "query": "Condition?patient=1" }), failed);
    assert_eq!(
        [&case["data_requests"][0]["reason"], &case["items"][0]["status"]["is"]],
        ["No such patient", "waiting"]
    );
}
