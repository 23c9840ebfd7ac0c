//! Subscriptions to decisions, and the outbox that delivers them.

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};

use payerd_tests::{Mock, MockReply, Server, Value, json};

use crate::support::*;

fn subscribe(server: &Server, mock: &Mock, path: &str, filter: &str) -> String {
    let made = server.post("/fhir/Subscription", &subscription(&mock.url(path), filter, "full-resource")).expect(201);
    assert_eq!(made.json["status"], "requested");
    let path = format!("/fhir/Subscription/{}", text(&made.json["id"]));
    eventually(|| (server.get(&path).json["status"] == "active").then_some(()));
    path
}

fn decide(server: &Server, number: &str) -> String {
    let id = id_of(&submit(server, &claim(number, &[item(1, BED)], &[])));
    act(server, &id, json!({ "action": "ask", "text": "Fill in the form.", "form": true })).expect(200);
    act(server, &id, json!({ "action": "approve" })).expect(200);
    id
}

#[test]
fn notifications_are_retried_in_order_across_a_crash() {
    let is_up = Arc::new(AtomicBool::new(true));
    let seen = Arc::clone(&is_up);
    let mock = Mock::start(move |_| MockReply::status(if seen.load(Ordering::SeqCst) { 200 } else { 503 }));
    let mut server = payer(&["--allow-host", &mock.host()]);
    let path = subscribe(&server, &mock, "/notify", "org-identifier=9990000017");
    is_up.store(false, Ordering::SeqCst);
    decide(&server, "a");
    posted(&mock, "/notify", 3);
    server.crash_and_restart();
    is_up.store(true, Ordering::SeqCst);
    let mut heard = eventually(|| {
        let heard = Vec::from_iter(posted(&mock, "/notify", 1).iter().map(decisions));
        heard.contains(&"A1".to_owned()).then_some(heard)
    });
    heard.dedup();
    assert_eq!(heard, ["", "A4", "A1"]);
    let status = server.get(&format!("{path}/$status")).expect(200).json;
    assert_eq!(["status", "events-since-subscription-start"].map(|it| status_of(&status, it)), ["active", "2"]);
}

#[test]
fn a_subscription_hears_of_its_own_organization_until_it_ends() {
    let mock = Mock::start(|_| MockReply::status(200));
    let server = payer(&["--allow-host", &mock.host()]);
    let filters = [
        "orgIdentifier=1,9990000017",
        "identifier=http://hl7.org/fhir/sid/us-npi|9990000017",
        "org-identifier=SUMMIT",
        "org-identifier=1",
    ];
    let paths =
        Vec::from_iter(filters.iter().enumerate().map(|(at, it)| subscribe(&server, &mock, &format!("/{at}"), it)));
    decide(&server, "a");
    ["/0", "/1", "/2"].iter().for_each(|it| assert_eq!(decisions(&posted(&mock, it, 3)[2]), "A1"));
    server.delete(&paths[0]).expect(204);
    server.put(&paths[1], &edit(&server.get(&paths[1]).json, "", json!({ "status": "off" }))).expect(200);
    decide(&server, "b");
    posted(&mock, "/2", 5);
    let counts = paths[1..]
        .iter()
        .map(|it| status_of(&server.get(&format!("{it}/$status")).json, "events-since-subscription-start"));
    assert_eq!((Vec::from_iter(counts).join(" ").as_str(), posted(&mock, "/0", 0).len()), ("2 4 0", 3));
    server.get(&paths[0]).expect(404);
}

#[test]
fn a_subscription_that_cannot_be_served_is_refused() {
    let [mock, unlisted] = [(); 2].map(|()| Mock::start(|_| MockReply::status(200)));
    let server = Server::demo(&["--allow-host", &mock.host()]);
    let sound = subscription(&mock.url("/notify"), "org-identifier=1", "full-resource");
    let channel = |members: Value| edit(&sound, "/channel", members);
    for (request, words) in [
        (edit(&sound, "", json!({ "criteria": "Patient?name=a" })), "the only topic"),
        (channel(json!({ "type": "email" })), "rest-hook"),
        (channel(json!({ "header": ["Host: elsewhere"] })), "channel.header"),
        (channel(json!({ "endpoint": unlisted.url("/notify") })), "channel.endpoint"),
        (subscription(&mock.url("/notify"), "org-identifier=1", "id-only"), "/v2.0"),
    ] {
        server.post("/fhir/Subscription", &request).expect_refusal(422, words);
    }
    assert!(mock.received().is_empty() && unlisted.received().is_empty());
}
