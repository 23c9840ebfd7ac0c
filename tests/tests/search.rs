use payerd_tests::{Server, Value, json, send};

fn store(server: &Server, resource: Value) {
    let path = format!("/fhir/{}/{}", resource["resourceType"].as_str().unwrap(), resource["id"].as_str().unwrap());
    assert!(server.put(&path, &resource).status < 300, "{resource}");
}

fn observation(id: &str, subject: &str) -> Value {
    json!({"resourceType": "Observation", "id": id, "status": "final", "code": {"text": "x"}, "subject": {"reference": subject}})
}

fn ids(bundle: &Value) -> Vec<&str> {
    bundle["entry"].as_array().into_iter().flatten().map(|it| it["resource"]["id"].as_str().unwrap()).collect()
}

#[test]
fn each_parameter_finds_what_it_names() {
    let server = Server::serve(&[]);
    for (id, identifier) in [
        ("a", json!([{"system": "urn:s", "value": "1"}, {"system": "urn:t", "value": "2"}])),
        ("b", json!([{"system": "urn:t", "value": "1"}])),
        ("c", json!([{"value": "1"}, {"value": "x,y|z"}])),
    ] {
        store(&server, json!({"resourceType": "Patient", "id": id, "identifier": identifier}));
    }
    for (id, subject) in [("o1", "Patient/a"), ("o2", "Patient/b/_history/1"), ("o3", "Group/a")] {
        store(&server, observation(id, subject));
    }
    store(&server, json!({"resourceType": "ValueSet", "id": "v", "status": "draft", "url": "http://example.org/v"}));
    let absolute = format!("Observation?patient={}", server.url("/fhir/Patient/a"));
    for (query, expected) in [
        ("Patient", "a b c"),
        ("Patient?_id=c,a,none", "a c"),
        ("Patient?_id=o1", ""),
        ("Patient?identifier=1", "a b c"),
        ("Patient?identifier=urn:s|1", "a"),
        ("Patient?identifier=urn:s|2", ""),
        ("Patient?identifier=urn:t|", "a b"),
        ("Patient?identifier=|1", "c"),
        ("Patient?identifier=urn:s|,|1", "a c"),
        ("Patient?identifier=1&identifier=2", "a"),
        ("Patient?identifier=x%5C,y%5C|z", "c"),
        ("Patient?identifier=%27%20OR%201=1--", ""),
        ("Observation?patient=a", "o1"),
        ("Observation?patient=Patient/a,b", "o1 o2"),
        ("Observation?patient:Patient=b&_id=o1,o2&_format=json", "o2"),
        (&absolute, "o1"),
        ("ValueSet?url=http://example.org/v", "v"),
        ("ValueSet?url=http://example.org/", ""),
    ] {
        let bundle = server.get(&format!("/fhir/{query}")).expect(200).json;
        assert_eq!(ids(&bundle).join(" "), expected, "{query}");
        assert_eq!(bundle["total"], expected.split_whitespace().count(), "{query}");
    }
    let many = format!("identifier={}urn:s|1", "urn:s|0,".repeat(1999));
    let posted =
        server.send("POST", "/fhir/Patient/_search", &[("content-type", "application/x-www-form-urlencoded")], many);
    assert_eq!(ids(&posted.expect(200).json), ["a"]);
}

#[test]
fn what_is_not_understood_is_refused() {
    let server = Server::serve(&[]);
    for (query, words) in [
        ("Patient?name=x", "name"),
        ("Patient?patient=a", "patient"),
        ("Patient?identifier:not=1", "identifier:not"),
        ("Observation?patient=", "empty value"),
        ("Observation?patient=Group/a", "Group/a"),
        ("Patient?identifier=a|b|c", "a|b|c"),
        ("Patient?_count=-1", "_count"),
        ("Patient?_cursor=x", "_cursor"),
        ("_history?_at=2020", "_at"),
    ] {
        server.get(&format!("/fhir/{query}")).expect_refusal(400, words);
    }
}

#[test]
fn pages_neither_skip_nor_repeat_under_writes() {
    let server = Server::serve(&[]);
    for id in ["1", "2", "3", "4", "5"] {
        store(&server, observation(id, "Patient/a"));
    }
    store(&server, observation("other", "Patient/b"));
    let counted = server.get("/fhir/Observation?patient=a&_count=0").json;
    assert_eq!((&counted["total"], ids(&counted).len(), &counted["link"][1]), (&json!(5), 0, &Value::Null));
    let first = server.get("/fhir/Observation?patient=a&_count=2").json;
    assert_eq!((&first["total"], ids(&first)), (&json!(5), vec!["1", "2"]));
    server.delete("/fhir/Observation/1").expect(204);
    store(&server, observation("2", "Patient/a"));
    store(&server, observation("0", "Patient/a"));
    let next = |page: &Value| send("GET", page["link"][1]["url"].as_str().unwrap(), &[], "").expect(200).json;
    let second = next(&first);
    let third = next(&second);
    assert_eq!([ids(&second), ids(&third)], [["3", "4"], ["5", "0"]]);
    assert_eq!(third["link"][1], Value::Null);
}
