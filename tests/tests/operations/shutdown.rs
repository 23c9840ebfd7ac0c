//! SIGTERM and SIGINT.

use payerd_tests::{Mock, MockReply, Server, json, try_send};

use crate::limits::{finish, unfinished};
use crate::metric;
use crate::prior_auth::eventually;

#[test]
fn a_request_under_way_is_answered_and_new_ones_are_turned_away() {
    for signal in ["TERM", "INT"] {
        let mut server = Server::alone("serve", &[], &[("PAYERD_SHUTDOWN__NOTICE_SECONDS", "3")]);
        let body = br#"{"resourceType":"Patient"}"#;
        let held = unfinished(&server, "/fhir/Patient", body.len(), &body[..5]);
        eventually(|| (metric(&server, "payerd_open_requests") == 2.0).then_some(()));
        server.nodes[0].signal(signal);
        eventually(|| Some(server.get("/readyz")).filter(|it| it.status != 200)).expect_refusal(503, "stopping");
        eventually(|| try_send("GET", &server.url("/healthz"), &[], "").err());
        assert!(finish(held, &body[5..]).starts_with("HTTP/1.1 201"));
        assert_eq!(server.nodes[0].wait(), Some(0));
        assert_eq!(server.second().get("/fhir/Patient").json["total"], 1);
    }
}

#[test]
fn a_job_passes_to_another_node_without_waiting_for_its_lease() {
    let calls = std::sync::atomic::AtomicUsize::new(0);
    let files = Mock::start(move |_| {
        if calls.fetch_add(1, std::sync::atomic::Ordering::SeqCst) == 0 {
            std::thread::sleep(std::time::Duration::from_secs(50));
        }
        MockReply::status(200).body(r#"{"resourceType":"Patient","id":"a"}"#)
    });
    let flags = ["--allow-host", &files.host()];
    let mut first = Server::alone("serve", &flags, &[("PAYERD_JOBS__LEASE_SECONDS", "3600")]);
    let accepted = first.post("/fhir/$import", &json!({"input": [{"url": files.url("/people")}]})).expect(202);
    eventually(|| files.received().pop());
    let second = first.beside(&flags, &[]);
    first.nodes[0].signal("TERM");
    assert_eq!(first.nodes[0].wait(), Some(0));
    let polled = eventually(|| {
        Some(second.get(&accepted.header("content-location").replace(&first.url(""), ""))).filter(|it| it.status != 202)
    });
    assert_eq!((polled.status, second.found("Patient").as_str(), files.received().len()), (200, "a", 2));
}
