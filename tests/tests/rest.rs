use std::io::{Read, Write};

use payerd_tests::{Folder, Server, Value, gzip, json};

fn patient(id: &str) -> Value {
    json!({"resourceType": "Patient", "id": id, "active": true})
}

fn column(bundle: &Value, pointer: &str) -> Vec<Value> {
    bundle["entry"]
        .as_array()
        .into_iter()
        .flatten()
        .map(|it| it.pointer(pointer).cloned().unwrap_or_default())
        .collect()
}

#[test]
fn a_resource_comes_back_as_it_was_sent() {
    let server = Server::serve(&[]);
    let head = r#"{"resourceType":"Observation","id":"o","meta":{"#;
    let tail = concat!(
        r#""tag":[{"code":"t"}]},"extension":[{"url":"http://example.org/unknown","valueDecimal":1.0e2}],"#,
        r#""valueQuantity":{"value":1.50},"status":"final","code":{"text":"é \"quoted\" </b>\n'; DROP TABLE resource"}}"#
    );
    let sent = format!(r#"{head}"versionId":"9","lastUpdated":"2001-01-01T00:00:00Z",{tail}"#);
    server.send("PUT", "/fhir/Observation/o", &[], sent).expect(201);
    let read = server.get("/fhir/Observation/o").expect(200);
    let updated = &read.json["meta"]["lastUpdated"];
    assert_ne!(updated, "2001-01-01T00:00:00Z");
    assert_eq!(read.text, format!(r#"{head}"versionId":"1","lastUpdated":{updated},{tail}"#));
    assert!(server.get("/fhir/Observation").text.contains(&read.text));
}

#[test]
fn create_chooses_the_id_and_says_where() {
    let server = Server::serve(&[]);
    let created = server.post("/fhir/Patient", &patient("not valid, and ignored")).expect(201);
    let id = created.json["id"].as_str().unwrap();
    assert_eq!(created.header("location"), server.url(&format!("/fhir/Patient/{id}/_history/1")));
    assert_eq!(created.header("etag"), "W/\"1\"");
    let modified = jiff::fmt::rfc2822::parse(created.header("last-modified")).unwrap().timestamp();
    let updated: jiff::Timestamp = created.json["meta"]["lastUpdated"].as_str().unwrap().parse().unwrap();
    assert_eq!(modified.as_second(), updated.as_second());
    assert_eq!(server.get(&format!("/fhir/Patient/{id}")).json, created.json);
    assert_eq!(server.send("HEAD", &format!("/fhir/Patient/{id}"), &[], "").expect(200).text, "");
    let minimal = server.send("POST", "/fhir/Patient", &[("prefer", "return=minimal")], patient("a").to_string());
    assert_eq!(minimal.expect(201).text, "");
}

#[test]
fn versions_outlive_updates_and_deletion() {
    let server = Server::serve(&[]);
    server.put("/fhir/Patient/a", &patient("a")).expect(201);
    server.put("/fhir/Patient/a", &json!({"resourceType": "Patient", "id": "a", "active": false})).expect(200);
    server.delete("/fhir/Patient/a").expect(204);
    server.delete("/fhir/Patient/a").expect(204);
    server.get("/fhir/Patient/a").expect_refusal(410, "Patient/a was deleted");
    assert_eq!(server.get("/fhir/Patient").json["total"], 0);
    assert_eq!(server.get("/fhir/Patient/a/_history/1").json["active"], true);
    assert_eq!(server.get("/fhir/Patient/a/_history/2").json["active"], false);
    server.get("/fhir/Patient/a/_history/3").expect(410);
    server.get("/fhir/Patient/a/_history/x").expect_refusal(404, "no version x");
    assert_eq!(server.put("/fhir/Patient/a", &patient("a")).expect(201).header("etag"), "W/\"4\"");
    server.post("/fhir/Patient", &patient("b")).expect(201);
    server.post("/fhir/Organization", &json!({"resourceType": "Organization", "name": "O"})).expect(201);

    let history = server.get("/fhir/Patient/a/_history").json;
    assert_eq!(column(&history, "/request/method"), ["PUT", "DELETE", "PUT", "PUT"]);
    assert_eq!(column(&history, "/response/status"), ["201 Created", "204 No Content", "200 OK", "201 Created"]);
    assert_eq!(server.get("/fhir/Patient/_history").json["total"], 5);
    let first = server.get("/fhir/_history?_count=4").json;
    assert_eq!((&first["total"], &first["entry"][0]["request"]["url"]), (&json!(6), &json!("Organization")));
    let rest = payerd_tests::send("GET", first["link"][1]["url"].as_str().unwrap(), &[], "").json;
    assert_eq!(column(&rest, "/response/etag"), ["W/\"2\"", "W/\"1\""]);
    assert_eq!(server.get("/fhir/_history?_since=2001-01-01T00:00:00+01:00").json["total"], 6);
    assert_eq!(server.get("/fhir/_history?_since=2999-01-01").json["total"], 0);
    server.get("/fhir/Patient/unknown/_history").expect(404);
}

#[test]
fn of_writers_holding_the_same_etag_only_one_wins() {
    let server = Server::serve(&[]);
    let put = |tag: &str| server.send("PUT", "/fhir/Patient/a", &[("if-match", tag)], patient("a").to_string());
    put("W/\"1\"").expect_refusal(412, "does not exist");
    server.put("/fhir/Patient/a", &patient("a")).expect(201);
    let mut statuses = std::thread::scope(|scope| {
        [(); 4].map(|()| scope.spawn(|| put("W/\"1\"").status)).map(|it| it.join().unwrap())
    });
    statuses.sort();
    assert_eq!(statuses, [200, 412, 412, 412]);
    server.send("GET", "/fhir/Patient/a", &[("if-none-match", "W/\"2\"")], "").expect(304);
    server.send("DELETE", "/fhir/Patient/a", &[("if-match", "W/\"1\"")], "").expect(412);
    server.send("DELETE", "/fhir/Patient/a", &[("if-match", "\"2\"")], "").expect(204);
}

#[test]
fn an_acknowledged_write_outlives_a_kill() {
    let mut server = Server::serve(&[]);
    let written = server.put("/fhir/Patient/a", &patient("a")).expect(201);
    server.crash_and_restart();
    assert_eq!(server.get("/fhir/Patient/a").expect(200).text, written.text);
}

#[test]
fn invalid_resources_are_refused_with_each_location() {
    let server = Server::serve(&[]);
    let invalid = json!({"resourceType": "Patient", "id": "a", "gender": "robot", "name": [{"given": [1]}]});
    for reply in [
        server.put("/fhir/Patient/a", &invalid).expect_refusal(422, "robot"),
        server.post("/fhir/Patient", &invalid).expect(422),
        server.post("/fhir/Patient/$validate", &invalid).expect_refusal(200, "robot"),
    ] {
        assert!(reply.text.contains("\"Patient.gender\""), "{}", reply.text);
        assert!(reply.text.contains("\"Patient.name[0].given[0]\""), "{}", reply.text);
    }
    assert_eq!(server.get("/fhir/_history").json["total"], 0);
}

#[test]
fn validate_takes_a_resource_parameters_or_a_stored_resource() {
    let server = Server::serve(&[]);
    let has_errors = |reply: payerd_tests::Reply| reply.expect(200).json["issue"][0]["severity"] == "error";
    let wrapped =
        |it: Value| json!({"resourceType": "Parameters", "parameter": [{"name": "resource", "resource": it}]});
    assert!(!has_errors(server.post("/fhir/Patient/$validate", &wrapped(patient("a")))));
    assert!(has_errors(server.post("/fhir/Observation/%24validate", &wrapped(json!({"resourceType": "Observation"})))));
    server.get("/fhir/Patient/a/$validate").expect(404);
    server.put("/fhir/Patient/a", &patient("a")).expect(201);
    assert!(!has_errors(server.get("/fhir/Patient/a/$validate")));
    server.post("/fhir/Patient/$validate?profile=http://example.org/none", &patient("a")).expect_refusal(422, "/none");
    server.post("/fhir/Group/$validate", &patient("a")).expect_refusal(400, "Group");
}

#[test]
fn measure_content_may_have_harmless_faults() {
    let server = Server::serve(&[]);
    let incomplete = json!({"resourceType": "ValueSet", "id": "v", "url": "http://example.org/v"});
    let reply =
        server.send("PUT", "/fhir/ValueSet/v", &[("prefer", "return=OperationOutcome")], incomplete.to_string());
    assert_eq!(reply.expect(201).json["issue"][0]["severity"], "warning");
    server.post("/fhir/ValueSet", &json!({"resourceType": "ValueSet", "status": 1})).expect(422);
}

#[test]
fn bad_requests_get_an_outcome_that_names_the_cause() {
    let server = Server::serve(&[]);
    let post = |headers: &[(&str, &str)], body: &str| server.send("POST", "/fhir/Patient", headers, body);
    post(&[], "{\n  \"resourceType\": \"Patient\",\n  oops\n}").expect_refusal(400, "line 3, column 3");
    post(&[], "").expect_refusal(400, "no JSON body");
    post(&[], "[]").expect_refusal(400, "an array");
    post(&[], &"[".repeat(100_000)).expect_refusal(400, "100");
    post(&[], r#"{"resourceType":"Group"}"#).expect_refusal(400, "Group");
    post(&[("content-type", "application/fhir+xml")], "<Patient/>").expect_refusal(415, "JSON");
    post(&[("content-encoding", "br")], "{}").expect_refusal(415, "gzip");
    post(&[("content-encoding", "gzip")], "{}").expect_refusal(400, "gzip");
    post(&[("if-none-exist", "colour=1")], &patient("a").to_string()).expect_refusal(400, "colour");
    server.put("/fhir/Patient/b", &patient("a")).expect_refusal(400, "Patient.id");
    server.put("/fhir/Patient/a%20b", &patient("a b")).expect_refusal(400, "not a valid id");
    server.get("/fhir/Patient/a").expect_refusal(404, "Patient/a");
    server.get("/fhir/Patients/a").expect_refusal(404, "not a FHIR R4 resource type");
    server.get("/fhir/Patient/$unknown").expect_refusal(404, "$unknown");
    server.get("/fhir/metadata?_format=xml").expect_refusal(406, "JSON");
    server.send("GET", "/fhir/metadata", &[("accept", "application/fhir+xml")], "").expect(406);
    assert_eq!(
        server.send("POST", "/fhir/Patient/a", &[], "").expect_refusal(405, "POST").header("allow"),
        "GET, PUT, DELETE, PATCH"
    );
    server.get("/healthz").expect(200);
    server.get("/readyz").expect(200);
}

#[test]
fn bodies_are_read_however_they_are_saved_up_to_the_limit() {
    let folder = Folder::new();
    let server = Server::serve(&["--config", &folder.write("payerd.toml", "[limits]\nbody_bytes = 2000")]);
    let text = json!({"resourceType": "Patient", "name": [{"family": "Muñoz"}]}).to_string();
    let utf16: Vec<u8> = format!("\u{feff}{text}").encode_utf16().flat_map(u16::to_le_bytes).collect();
    let zipped = [("content-encoding", "gzip")];
    for (headers, body) in [(&[][..], format!("\u{feff}{text}").into_bytes()), (&[], utf16), (&zipped, gzip(&text))] {
        assert_eq!(server.send("POST", "/fhir/Patient", headers, body).expect(201).json["name"][0]["family"], "Muñoz");
    }
    let long = format!("{text}{}", " ".repeat(2000));
    server.send("POST", "/fhir/Patient", &zipped, gzip(&long)).expect_refusal(413, "2000 bytes");
    server.send("POST", "/fhir/Patient", &[], long).expect_refusal(413, "2000 bytes");
}

#[test]
fn a_long_answer_is_gzipped_for_a_client_that_accepts_that() {
    let server = Server::serve(&[]);
    let raw = |accepted: &str| {
        let mut socket = std::net::TcpStream::connect(server.url("").trim_start_matches("http://")).unwrap();
        write!(socket, "GET /fhir/metadata HTTP/1.0\r\nhost: localhost\r\naccept-encoding: {accepted}\r\n\r\n")
            .unwrap();
        let mut answer = Vec::new();
        socket.read_to_end(&mut answer).unwrap();
        answer.split_off(answer.windows(4).position(|it| it == b"\r\n\r\n").unwrap() + 4)
    };
    let unpacked = std::io::read_to_string(flate2::read::GzDecoder::new(&raw("br, gzip")[..])).unwrap();
    assert_eq!(unpacked.as_bytes(), raw("gzip;q=0"));
}
