//! What happens past the limits on load.

use std::io::{Read, Write};
use std::net::TcpStream;

use payerd_tests::{Mock, MockReply, Server, gzip, json};

use crate::crd_support::{WHEELCHAIR, answer, sample};
use crate::measure_support::{YEAR, bundles, content, counts, lines, of_type, patient, proportion};
use crate::metric;
use crate::prior_auth::eventually;

/// A request whose body stops after so many of its bytes.
pub fn unfinished(server: &Server, path: &str, length: usize, sent: &[u8]) -> TcpStream {
    let mut stream = TcpStream::connect(server.url("").replace("http://", "")).unwrap();
    let head =
        format!("POST {path} HTTP/1.1\r\nhost: localhost\r\nconnection: close\r\ncontent-length: {length}\r\n\r\n");
    stream.write_all(&[head.as_bytes(), sent].concat()).unwrap();
    stream
}

pub fn finish(mut stream: TcpStream, rest: &[u8]) -> String {
    let mut answer = String::new();
    stream.write_all(rest).and_then(|()| stream.read_to_string(&mut answer)).unwrap();
    answer
}

#[test]
fn a_caller_past_its_rate_is_told_when_to_come_back() {
    let server = Server::alone("serve", &[], &[("PAYERD_LIMITS__REQUESTS_PER_SECOND", "1")]);
    let replies = Vec::from_iter((0..200).map(|_| server.get("/fhir/Patient")).take_while(|it| it.status == 200));
    assert!((5..200).contains(&replies.len()));
    let refusal = eventually(|| Some(server.get("/fhir/Patient")).filter(|it| it.status != 200));
    let refusal = refusal.expect_refusal(429, "1 requests a second");
    assert_eq!((refusal.header("retry-after"), &refusal.json["issue"][0]["code"]), ("1", &json!("throttled")));
    server.get("/readyz").expect(200);
    std::thread::sleep(std::time::Duration::from_secs(1));
    server.get("/fhir/Patient").expect(200);
}

#[test]
fn a_full_server_refuses_more_of_the_same_but_answers_hooks_and_probes() {
    let server = Server::alone("demo", &[], &[("PAYERD_LIMITS__OPEN_REQUESTS", "3")]);
    let body = br#"{"resourceType":"Patient"}"#;
    let held = [(); 3].map(|()| unfinished(&server, "/fhir/Patient", body.len(), &body[..5]));
    eventually(|| (metric(&server, "payerd_open_requests") == 4.0).then_some(()));
    assert_eq!(server.get("/fhir/Patient").expect_refusal(503, "3 requests").header("retry-after"), "2");
    assert_eq!(answer(&server, &sample("order-sign")), WHEELCHAIR);
    held.into_iter().for_each(|it| assert!(finish(it, &body[5..]).starts_with("HTTP/1.1 201")));
    server.get("/fhir/Patient").expect(200);
}

#[test]
fn large_bodies_share_one_allowance_of_memory() {
    let (server, spaces) = (Server::alone("serve", &[], &[]), vec![b' '; 8 << 20]);
    let held = [(); 2].map(|()| unfinished(&server, "/fhir/Patient", 64 << 20, b"{"));
    let packed = gzip([&spaces[..], br#"{"resourceType":"Patient"}"#].concat());
    eventually(|| (metric(&server, "payerd_open_requests") == 3.0).then_some(()));
    let post = || server.send("POST", "/fhir/Patient", &[("content-encoding", "gzip")], packed.clone());
    eventually(|| Some(post()).filter(|it| it.status != 201)).expect_refusal(503, "large body");
    server.post("/fhir/Patient", &json!({"resourceType": "Patient"})).expect(201);
    drop(held);
    eventually(|| Some(post()).filter(|it| it.status != 503)).expect(201);
}

#[test]
fn an_evaluation_that_a_caller_waits_for_has_a_time_limit() {
    let server = Server::alone("serve", &[], &[("PAYERD_LIMITS__EVALUATION_SECONDS", "1"), ("RAYON_NUM_THREADS", "1")]);
    // Three billion rows on one thread: no machine does that in a second.
    let folder = content(&[proportion("m", "Laborious")]);
    folder.write("patients.ndjson", lines(&Vec::from_iter((0..3_000).map(|at| patient(&format!("p{at}"), "")))));
    assert_eq!(server.load(&[&folder.path("")]).status, Some(0));
    let path = format!("/fhir/Measure/$care-gaps?{YEAR}&measureId=m&status=open-gap");
    assert_eq!(server.get(&path).expect_refusal(413, "respond-async").json["issue"][0]["code"], "too-costly");
    let one = bundles(server.get(&format!("/fhir/Measure/$evaluate?{YEAR}&measureId=m&subject=Patient/p0")));
    assert_eq!(counts(&of_type(&one[0], "MeasureReport")[0]["group"][0]), [1, 1, 1]);
}

#[test]
fn a_full_queue_of_jobs_refuses_the_next() {
    let slow =
        Mock::start(|_| MockReply::status(202).header("retry-after", "60").header("content-location", "/status"));
    let server = Server::serve(&["--allow-host", &slow.host()]);
    let request = json!({"resourceType": "Parameters", "parameter": [{"name": "exportUrl", "valueUrl": slow.url("/fhir/$export")}]});
    (0..200).for_each(|_| drop(server.post("/fhir/$import", &request).expect(202)));
    assert_eq!(server.post("/fhir/$import", &request).expect_refusal(503, "200 jobs").header("retry-after"), "2");
}

#[test]
fn an_id_too_long_for_an_index_is_refused_by_both_databases() {
    let mut request = sample("order-sign");
    request["hookInstance"] =
        json!(String::from_iter((0..2_000_u32).map(|it| it.wrapping_mul(2_654_435_761).to_string())));
    Server::demo(&[]).post("/cds-services/order-sign", &request).expect_refusal(400, "hookInstance");
}

#[test]
fn a_body_of_too_many_values_is_refused_unread() {
    let server = Server::serve(&[]);
    server
        .send("POST", "/fhir", &[], format!("[{}", "0,".repeat(5_600_000)))
        .expect_refusal(413, "5592405 JSON values");
}
