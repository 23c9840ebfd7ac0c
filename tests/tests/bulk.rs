use std::sync::Arc;
use std::sync::atomic::{AtomicBool, AtomicUsize, Ordering::SeqCst};
use std::time::{Duration, Instant};

use base64::prelude::{BASE64_STANDARD, Engine};
use payerd_tests::{Folder, Mock, MockReply, Received, Reply, Server, Value, gzip, json, run, send};

const MEASURE: &str = "http://example.org/Measure/m";
const OPERATION: &str = "/fhir/Measure/$bulk-submit-data";
const PATIENTS: &str = "{\"resourceType\":\"Patient\",\"id\":\"a\"}\n{\"resourceType\":\"Patient\",\"id\":\"b\"}\n";
const CONDITIONS: &str = r#"{"resourceType":"Condition","id":"c","subject":{"reference":"Patient/a"}}"#;

/// A server that may call the mock, with a measure that reads Patients and Conditions.
fn receiver(provider: &Mock) -> Server {
    let server = Server::serve(&["--allow-host", &provider.host()]);
    let retrieve = |of: &str| json!({"type": "Retrieve", "dataType": format!("{{http://hl7.org/fhir}}{of}")});
    let define = |name: &str, kind: &str, of: &str| json!({"name": name, "context": "Patient", "expression": {"type": kind, "operand": retrieve(of)}});
    let elm = json!({"library": {
        "identifier": {"id": "L", "system": "http://example.org", "version": "1"},
        "usings": {"def": [{"localIdentifier": "FHIR", "uri": "http://hl7.org/fhir", "version": "4.0.1"}]},
        "statements": {"def": [define("Patient", "SingletonFrom", "Patient"), define("Ill", "Exists", "Condition")]},
    }});
    let concept = |system: &str, code: &str| json!({"coding": [{"system": format!("http://terminology.hl7.org/CodeSystem/{system}"), "code": code}]});
    let library = json!({
        "resourceType": "Library", "id": "L", "url": "http://example.org/Library/L", "name": "L", "version": "1",
        "status": "active", "type": concept("library-type", "logic-library"),
        "content": [{"contentType": "application/elm+json", "data": BASE64_STANDARD.encode(elm.to_string())}],
    });
    let populations = ["initial-population", "denominator", "numerator"].map(|code| {
        json!({"code": concept("measure-population", code), "criteria": {"language": "text/cql-identifier", "expression": "Ill"}})
    });
    let measure = json!({
        "resourceType": "Measure", "id": "m", "url": MEASURE, "version": "1", "status": "active",
        "library": [library["url"]], "scoring": concept("measure-scoring", "proportion"),
        "effectivePeriod": {"start": "2020-01-01", "end": "2020-12-31"}, "group": [{"population": populations}],
    });
    server.put("/fhir/Library/L", &library).expect(201);
    server.put("/fhir/Measure/m", &measure).expect(201);
    server
}

fn request(measure: &str, export_url: &str, more: &[Value]) -> Value {
    let report = json!({"name": "measureReport", "resource": {"resourceType": "MeasureReport", "measure": measure}});
    json!({"resourceType": "Parameters", "parameter": ([&[report, json!({"name": "exportUrl", "valueUrl": export_url})], more].concat())})
}

fn is_static() -> Value {
    json!({"name": "exportType", "valueCode": "static"})
}

/// Gives the path of the job's status.
fn submit(server: &Server, path: &str, body: &Value) -> String {
    let reply = server.send("POST", path, &[("prefer", "respond-async")], body.to_string()).expect(202);
    reply.header("content-location").strip_prefix(&server.url("")).unwrap().to_owned()
}

fn wait_for<T>(mut probe: impl FnMut() -> Option<T>) -> T {
    let deadline = Instant::now() + Duration::from_secs(120);
    loop {
        if let Some(found) = probe() {
            return found;
        }
        assert!(Instant::now() < deadline, "it never happened");
        std::thread::sleep(Duration::from_millis(30));
    }
}

fn finish(server: &Server, job: &str) -> Reply {
    wait_for(|| Some(server.get(job)).filter(|it| it.status != 202))
}

fn pull_static(server: &Server, provider: &Mock) -> Reply {
    finish(server, &submit(server, OPERATION, &request(MEASURE, &provider.url("/manifest"), &[is_static()])))
}

/// The text of all outcome files.
fn outcomes(finished: Reply) -> String {
    let manifest = finished.expect(200).json;
    let files = manifest["outcome"].as_array().unwrap().iter().map(|file| {
        let text = send("GET", file["url"].as_str().unwrap(), &[], "").expect(200).text;
        assert_eq!(file["count"], text.lines().count());
        text
    });
    files.collect()
}

/// A well-behaved provider, whose manifest has two pages and a type that the measure does not read.
fn export(request: &Received) -> MockReply {
    let file = |of: &str| json!({"type": of, "url": format!("{}/{of}", request.origin)});
    match request.path.as_str() {
        "/$export" => MockReply::status(202).header("content-location", &format!("{}/manifest", request.origin)),
        "/manifest" => MockReply::json(
            &json!({"output": [file("Patient"), file("Claim")], "link": [{"relation": "next", "url": "more"}]}),
        ),
        "/more" => MockReply::json(&json!({"output": [file("Condition")]})),
        "/Patient" => MockReply::status(200).body(PATIENTS),
        "/Condition" => MockReply::status(200).header("content-encoding", "gzip").body(gzip(CONDITIONS)),
        _ => MockReply::status(404),
    }
}

fn calls(provider: &Mock, path: &str) -> Vec<Received> {
    provider.received().into_iter().filter(|it| it.path == path).collect()
}

#[test]
fn a_dynamic_export_is_asked_for_the_measures_types_and_polled() {
    let polls = AtomicUsize::new(0);
    let provider = Mock::start(move |it| match (it.path == "/manifest").then(|| polls.fetch_add(1, SeqCst)) {
        Some(0) => MockReply::status(202),
        Some(1) => MockReply::status(429).header("retry-after", "0"),
        Some(2) => MockReply::status(503),
        _ => export(it),
    });
    let server = receiver(&provider);
    let body = request(MEASURE, &provider.url("/$export"), &[]);
    assert!(outcomes(finish(&server, &submit(&server, OPERATION, &body))).contains("stored 3 resources from 2 files"));
    let [kick_off] = &calls(&provider, "/$export")[..] else { panic!("one kick-off was expected") };
    assert_eq!((kick_off.method.as_str(), kick_off.header("prefer")), ("POST", Some("respond-async")));
    assert!(kick_off.body.contains(r#"{"name":"_type","valueString":"Condition,Patient"}"#), "{}", kick_off.body);
    assert_eq!(server.get("/fhir/Condition?patient=a").json["total"], 1);

    let versions = server.get("/fhir/_history").json["total"].clone();
    finish(&server, &submit(&server, "/fhir/Measure/m/$bulk-submit-data", &body)).expect(200);
    assert_eq!(server.get("/fhir/_history").json["total"], versions);
}

#[test]
fn quirks_are_accepted_and_recorded() {
    let provider = Mock::start(|it| if it.method == "POST" { MockReply::status(405) } else { export(it) });
    let server = receiver(&provider);
    let more = [json!({"name": "useTypeFilters", "valueBoolean": true}), json!({})];
    let mut body = request(&format!("{MEASURE}|1"), &provider.url("/$export?_since=2020-01-01&_type=Goal"), &more);
    body["parameter"][0]["resource"] = json!([body["parameter"][0]["resource"]]);
    let outcomes = outcomes(finish(&server, &submit(&server, OPERATION, &body)));
    for words in ["is an array", "started by GET", "stored 3"] {
        assert!(outcomes.contains(words), "{outcomes}");
    }
    let query =
        [("_since", "2020-01-01"), ("_type", "Condition,Goal,Patient")].map(|(name, it)| (name.into(), it.into()));
    assert_eq!(calls(&provider, "/$export")[1].query, query);
}

#[test]
fn bad_lines_are_reported_and_only_the_types_asked_for_are_stored() {
    let provider = Mock::start(|it| match it.path.as_str() {
        "/Patient" => MockReply::status(200).body(format!("\n{{broken\n{PATIENTS}{CONDITIONS}")),
        _ => export(it),
    });
    let server = receiver(&provider);
    let more = [is_static(), json!({"name": "_type", "valueString": "Patient,Claim"})];
    let outcomes =
        outcomes(finish(&server, &submit(&server, OPERATION, &request(MEASURE, &provider.url("/manifest"), &more))));
    for words in ["/Patient, line 2: ", "Condition was not asked for", "stored 2 resources from 1 files, and refused 1"]
    {
        assert!(outcomes.contains(words), "{outcomes}");
    }
    assert_eq!(
        provider.received().iter().map(|it| it.path.as_str()).collect::<Vec<_>>(),
        ["/manifest", "/more", "/Patient"]
    );
    server.get("/fhir/Condition/c").expect(404);
}

#[test]
fn bad_requests_are_refused_before_any_call() {
    let (provider, stranger) = (Mock::start(export), Mock::start(export));
    let (server, url) = (receiver(&provider), provider.url("/$export"));
    let with = |parameter: Value| request(MEASURE, &url, &[parameter]);
    let only =
        |at: usize| json!({"resourceType": "Parameters", "parameter": [request(MEASURE, &url, &[])["parameter"][at]]});
    for (body, status, words) in [
        (request("http://example.org/Measure/none", &url, &[]), 404, "Measure/none"),
        (request(MEASURE, &stranger.url("/$export"), &[]), 403, "--allow-host"),
        (request(MEASURE, "export", &[]), 400, "exportUrl"),
        (only(0), 400, "exportUrl"),
        (only(1), 400, "measureReport"),
        (with(json!({"name": "resource", "resource": {"resourceType": "Patient"}})), 400, "resource"),
        (with(json!({"name": "exportType", "valueCode": "live"})), 400, "live"),
        (with(json!({"name": "_type", "valueString": "Patients"})), 400, "Patients"),
        (with(json!({"name": "_type", "valueString": "Claim"})), 400, "none of the resource types"),
    ] {
        server.post(OPERATION, &body).expect_refusal(status, words);
    }
    server.post("/fhir/Measure/m/$bulk-submit-data", &request("urn:other", &url, &[])).expect_refusal(400, "urn:other");
    server.post("/fhir/Measure/x/$bulk-submit-data", &request(MEASURE, &url, &[])).expect_refusal(404, "Measure/x");
    assert_eq!(provider.received().len() + stranger.received().len(), 0);
}

#[test]
fn neither_a_redirect_nor_a_manifest_leads_to_another_host() {
    let stranger = Mock::start(export);
    for path in ["/Patient", "/more"] {
        let elsewhere = stranger.url("/Patient");
        let provider = Mock::start(move |it| match it.path.as_str() {
            other if other != path => export(it),
            "/Patient" => MockReply::status(302).header("location", &elsewhere),
            _ => MockReply::json(&json!({"output": [{"type": "Patient", "url": elsewhere}]})),
        });
        pull_static(&receiver(&provider), &provider).expect_refusal(422, &format!("may not call {}", stranger.host()));
    }
    assert!(stranger.received().is_empty());
}

#[test]
fn a_download_that_keeps_breaking_fails_the_job() {
    let breaks: [fn() -> MockReply; 4] = [
        || MockReply::status(200).body(PATIENTS).cut_after(PATIENTS.len() / 2),
        || MockReply::status(200).body(PATIENTS).without_length().cut_after(PATIENTS.len() / 2),
        || MockReply::status(200).body(PATIENTS).without_length().cut_after(PATIENTS.len() - 5),
        || MockReply::status(200).body(&gzip(PATIENTS)[..30]),
    ];
    std::thread::scope(|scope| {
        for broken in breaks {
            scope.spawn(move || {
                let provider = Mock::start(move |it| match it.path.as_str() {
                    "/manifest" => {
                        MockReply::json(&json!({"output": [{"type": "Patient", "url": "Patient", "count": 2}]}))
                    }
                    _ => broken(),
                });
                pull_static(&receiver(&provider), &provider).expect_refusal(422, "broke off");
            });
        }
    });
}

#[test]
fn a_bad_last_line_that_arrived_whole_is_not_a_break() {
    let provider = Mock::start(|it| match it.path.as_str() {
        "/Patient" => MockReply::status(200).body(format!("{PATIENTS}{{broken\n")).without_length(),
        "/Condition" => export(it).body(gzip(format!("{CONDITIONS}\n{{broken"))).without_length(),
        "/more" => MockReply::status(200)
            .header("content-encoding", "x-gzip")
            .body(gzip(r#"{"output":[{"url":"Condition"}]}"#)),
        _ => export(it),
    });
    let outcomes = outcomes(pull_static(&receiver(&provider), &provider));
    assert!(outcomes.contains("stored 3 resources from 2 files, and refused 2"), "{outcomes}");
}

#[test]
fn a_download_that_breaks_once_is_read_again() {
    let has_broken = AtomicBool::new(false);
    let provider = Mock::start(move |it| match it.path == "/Patient" && !has_broken.swap(true, SeqCst) {
        true => export(it).cut_after(50),
        false => export(it),
    });
    assert!(
        outcomes(pull_static(&receiver(&provider), &provider))
            .contains("stored 3 resources from 2 files, and refused 0")
    );
}

#[test]
fn a_job_resumes_after_a_kill_and_stops_when_deleted() {
    let is_ready = Arc::new(AtomicBool::new(false));
    let gate = is_ready.clone();
    let provider = Mock::start(move |it| match it.path == "/Condition" && !gate.load(SeqCst) {
        true => MockReply::status(429).header("retry-after", "0"),
        false => export(it),
    });
    let mut server = receiver(&provider);
    let body = request(MEASURE, &provider.url("/$export"), &[]);
    let [cancelled, job] = [(); 2].map(|()| submit(&server, OPERATION, &body));
    for path in [&cancelled, &job] {
        wait_for(|| server.get(path).expect(202).header("x-progress").starts_with("1 of 2 files").then_some(()));
    }
    server.delete(&cancelled).expect(202);
    server.get(&cancelled).expect_refusal(404, "no job");
    wait_for(|| server.log().contains(cancelled.rsplit('/').next().unwrap()).then_some(()));

    server.crash_and_restart();
    is_ready.store(true, SeqCst);
    assert!(outcomes(finish(&server, &job)).contains("stored 3 resources from 2 files"));
    assert_eq!([calls(&provider, "/$export").len(), calls(&provider, "/Patient").len()], [2, 2]);
    server.get("/fhir/Condition/c").expect(200);
}

#[test]
fn a_provider_whose_gateway_fails_every_post_is_asked_by_get() {
    let provider = Mock::start(|it| if it.method == "POST" { MockReply::status(502) } else { export(it) });
    let server = receiver(&provider);
    let job = submit(&server, OPERATION, &request(MEASURE, &provider.url("/$export"), &[]));
    assert!(outcomes(finish(&server, &job)).contains("started by GET"));
}

#[test]
fn a_poll_is_repeated_through_an_outage_but_not_after_the_export_has_failed() {
    let outcome =
        |code: &str| json!({"resourceType": "OperationOutcome", "issue": [{"code": code, "diagnostics": "sorry"}]});
    let polls = AtomicUsize::new(0);
    let provider = Mock::start(move |it| match (it.path == "/manifest").then(|| polls.fetch_add(1, SeqCst)) {
        Some(0) => MockReply::status(500).body(outcome("transient").to_string()),
        Some(1) => MockReply::status(408),
        Some(3) => MockReply::status(500).body(outcome("exception").to_string()),
        _ => export(it),
    });
    let (server, body) = (receiver(&provider), request(MEASURE, &provider.url("/$export"), &[]));
    assert!(outcomes(finish(&server, &submit(&server, OPERATION, &body))).contains("stored 3"));
    finish(&server, &submit(&server, OPERATION, &body)).expect_refusal(422, "status 500: sorry");
    assert_eq!(calls(&provider, "/manifest").len(), 4);
}

#[test]
fn an_expired_link_is_renewed_from_the_manifest_once() {
    let issued = AtomicUsize::new(0);
    let provider = Mock::start(move |it| match (it.path.as_str(), it.parameter("signature")) {
        ("/manifest", _) => {
            let signature = issued.fetch_add(1, SeqCst);
            let files =
                ["Patient", "Condition"].map(|of| json!({"type": of, "url": format!("{of}?signature={signature}")}));
            MockReply::json(&json!({"output": files}))
        }
        (_, Some("1")) => export(it),
        _ => MockReply::status(403),
    });
    let server = receiver(&provider);
    assert!(outcomes(pull_static(&server, &provider)).contains("stored 3 resources from 2 files"));
    assert_eq!(calls(&provider, "/manifest").len(), 2);
    pull_static(&server, &provider).expect_refusal(422, "/Patient with status 403");
    assert_eq!(calls(&provider, "/manifest").len(), 4);
}

#[test]
fn the_token_goes_to_another_host_only_if_that_is_listed() {
    let [listed, other] = [(); 2].map(|()| Mock::start(export));
    let files = json!([{"url": listed.url("/Patient")}, {"url": other.url("/Condition")}]);
    let provider = Mock::start(move |it| match it.path.as_str() {
        "/token" => MockReply::json(&json!({"access_token": "secret"})),
        _ => MockReply::json(&json!({"requiresAccessToken": true, "output": files})),
    });
    let folder = Folder::new();
    assert_eq!(run(&["key", "new", &folder.path("key.pem")]).status, Some(0));
    let hosts = [&provider, &listed, &other].map(Mock::host);
    let settings = format!(
        "allow_hosts = {hosts:?}\n[[bulk.providers]]\nurl = '{0}'\ntoken_url = '{0}/token'\nclient_id = 'plan'\n\
        key = 'key.pem'\ntoken_hosts = ['{1}']",
        provider.url(""),
        listed.host()
    );
    let server = Server::serve(&["--config", &folder.write("payerd.toml", settings)]);
    let location = json!({"name": "exportUrl", "valueUrl": provider.url("/manifest")});
    let body = json!({"resourceType": "Parameters", "parameter": [location, is_static()]});
    assert!(outcomes(finish(&server, &submit(&server, "/fhir/$import", &body))).contains("stored 3"));
    let sent = [listed, other].map(|it| it.received()[0].header("authorization").map(str::to_owned));
    assert_eq!(sent, [Some("Bearer secret".to_owned()), None]);
}
