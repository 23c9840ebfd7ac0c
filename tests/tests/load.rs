use payerd_tests::{Folder, Server, Value, gzip, json};

fn patient(id: &str) -> Value {
    json!({"resourceType": "Patient", "id": id})
}

fn bundle(kind: &str, entries: &[Value]) -> String {
    format!("{:#}", json!({"resourceType": "Bundle", "type": kind, "entry": entries}))
}

#[test]
fn a_folder_of_every_form_loads_and_loading_it_again_changes_nothing() {
    let (server, folder) = (Server::serve(&[]), Folder::new());
    folder.write("one.json", format!("\u{feff}{:#}", patient("a")));
    folder.write(
        "lines.NDJSON",
        format!("{}\r\n\r\n{}", patient("b"), json!({"resourceType": "Patient", "active": true})),
    );
    folder.write("deep/packed.ndjson.gz", gzip(format!("{}\n", patient("c"))));
    folder.write("notes.txt", "not data");
    for name in ["first", "second"] {
        let person = json!({"resourceType": "Patient", "identifier": [{"value": name}]});
        let condition = json!({"resourceType": "Condition", "id": name, "subject": {"reference": "urn:uuid:1"}});
        let entries = [json!({"resource": condition}), json!({"fullUrl": "urn:uuid:1", "resource": person})];
        folder.write(&format!("{name}.json"), bundle("collection", &entries));
    }
    let output = server.load(&[&folder.path("")]);
    assert_eq!(output.status, Some(0), "{output:?}");
    assert_eq!(output.stdout, "Loaded 8 resources (8 new, 0 updated, 0 unchanged); 0 deleted, 0 refused\n");
    for name in ["first", "second"] {
        let condition = server.get(&format!("/fhir/Condition/{name}")).json;
        let subject = server.get(&format!("/fhir/{}", condition["subject"]["reference"].as_str().unwrap()));
        assert_eq!(subject.json["identifier"][0]["value"], name);
    }
    assert!(server.load(&[&folder.path("")]).stdout.contains("(0 new, 0 updated, 8 unchanged)"));
    assert_eq!(server.get("/fhir/_history").json["total"], 8);
}

#[test]
fn a_bad_line_is_named_and_the_rest_loads() {
    let (server, folder) = (Server::serve(&[]), Folder::new());
    let wrong = json!({"resourceType": "Patient", "id": "x", "birthDate": "yesterday"});
    let file = folder.write("p.ndjson", format!("{}\n{{broken\n\n{wrong}\n{}\n", patient("a"), patient("b")));
    let output = server.load(&[&file]);
    assert_eq!(output.status, Some(1));
    assert!(output.stderr.contains(&format!("{file}:2: error: ")), "{output:?}");
    assert!(output.stderr.contains(&format!("{file}:4: error: Patient.birthDate")), "{output:?}");
    assert!(output.stdout.starts_with("Loaded 2 resources") && output.stdout.contains("2 refused"), "{output:?}");
    assert_eq!(server.get("/fhir/Patient").json["total"], 2);
}

#[test]
fn harmless_faults_are_one_warning() {
    let (server, folder) = (Server::serve(&[]), Folder::new());
    let lines = (0..30)
        .map(|id| format!("{}\n", json!({"resourceType": "Observation", "id": id.to_string(), "code": {"text": "x"}})));
    let file = folder.write("o.ndjson", lines.collect::<String>());
    let output = server.load(&[&file]);
    assert_eq!(output.status, Some(0), "{output:?}");
    assert_eq!(output.stderr.matches("warning").count(), 1, "{output:?}");
    assert!(output.stderr.contains("status") && output.stderr.contains("29 more"), "{output:?}");
    assert_eq!(server.load(&["--profiles", &file]).status, Some(1));
}

#[test]
fn bundles_keep_the_meaning_of_their_type() {
    let (server, folder) = (Server::serve(&[]), Folder::new());
    let load = |kind: &str, entries: &[Value]| server.load(&[&folder.write("b.json", bundle(kind, entries))]);
    let one_bad =
        [json!({"resource": patient("a")}), json!({"resource": {"resourceType": "Patient", "active": "yes"}})];
    assert!(load("transaction", &one_bad).stderr.contains("Bundle.entry[1].resource.active"));
    server.get("/fhir/Patient/a").expect(404);
    assert_eq!(load("batch", &one_bad).status, Some(1));
    server.get("/fhir/Patient/a").expect(200);
    let newest_first =
        [json!({"request": {"method": "DELETE", "url": "Patient/h"}}), json!({"resource": patient("h")})];
    assert_eq!(load("history", &newest_first).status, Some(0));
    server.get("/fhir/Patient/h").expect(410);
}

#[test]
fn a_cut_file_fails_the_check_and_a_missing_one_stops_the_command() {
    let (server, folder) = (Server::serve(&[]), Folder::new());
    let missing = server.load(&[&folder.path("missing.json")]);
    assert!(missing.status == Some(2) && missing.stderr.contains("missing.json"), "{missing:?}");
    assert_eq!(server.load(&[&folder.path("")]).status, Some(2));
    let packed = gzip(format!("{}\n", patient("a")));
    let cut = server.load(&[&folder.write("cut.ndjson.gz", &packed[..packed.len() - 12])]);
    assert!(cut.status == Some(1) && cut.stderr.contains("cut.ndjson.gz: error"), "{cut:?}");
}

#[test]
fn an_array_loads_and_the_order_of_members_does_not_change_a_derived_id() {
    let (server, folder) = (Server::serve(&[]), Folder::new());
    let twice = r#"[{"resourceType":"Patient","active":true}, 7, {"active":true,"resourceType":"Patient"}]"#;
    let output = server.load(&[&folder.write("a.json", twice), &folder.write("empty.json", "")]);
    assert!(output.stdout.contains("(1 new, 0 updated, 1 unchanged); 0 deleted, 1 refused"), "{output:?}");
    assert!(output.stderr.contains("item 2 of the array") && output.stderr.contains("is empty"), "{output:?}");
    server.get("/fhir/Patient/72a27d00-b544-87f3-92a5-274a8ef1bbd1").expect(200);
}

#[test]
fn replacing_another_version_of_measure_content_is_a_warning() {
    let (server, folder) = (Server::serve(&[]), Folder::new());
    let values = |version: &str| json!({"resourceType": "ValueSet", "id": "v", "status": "active", "url": "urn:v", "version": version});
    let output = server.load(&[&folder.write("v.ndjson", format!("{}\n{}", values("1"), values("2")))]);
    assert!(output.status == Some(0) && output.stderr.contains("urn:v|2 replaces urn:v|1"), "{output:?}");
}
