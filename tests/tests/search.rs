use payerd_tests::{Server, Value, json, send};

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
        server.store(&json!({"resourceType": "Patient", "id": id, "identifier": identifier}));
    }
    for (id, subject) in [("o1", "Patient/a"), ("o2", "Patient/b/_history/1"), ("o3", "Group/a")] {
        server.store(&observation(id, subject));
    }
    server.store(&json!({"resourceType": "ValueSet", "id": "v", "status": "draft", "url": "http://example.org/v"}));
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
        ("Patient?nmae=x", "nmae"),
        ("Patient?patient=a", "patient"),
        ("Patient?identifier:exact=1", "identifier:exact"),
        ("Patient?name:not=1", "name:not"),
        ("Patient?birthdate=yesterday", "birthdate needs a date"),
        ("Patient?birthdate:missing=maybe", "true or false"),
        ("Patient?_sort=height", "height"),
        ("Patient?_elements=height", "height"),
        ("Patient?_summary=some", "_summary"),
        ("Patient?_include=Observation:patient", ":iterate"),
        ("Patient?_revinclude=Observation:code", "not a reference"),
        ("Patient?_has:Observation:encounter:code=1", "does not refer to the type Patient"),
        ("Observation?patient.colour=red", "colour"),
        ("Observation?code.name=x", "not a reference"),
        ("Observation?value-quantity=1|kg", "number|system|code"),
        ("Observation?value-quantity=NaN", "a number"),
        ("Observation?code-value-quantity=1", "joined by $"),
        ("Patient?link.link.link.link.link.name=x", "links"),
        ("Observation?patient=", "empty value"),
        ("Observation?patient=Group/a", "Group/a"),
        ("Patient?identifier=a|b|c", "a|b|c"),
        ("Patient?_count=-1", "_count"),
        ("Patient?_cursor=x", "_cursor"),
        ("_history?_at=2020", "_at"),
    ] {
        server.get(&format!("/fhir/{query}")).expect_refusal(400, words);
    }
    server.get("/fhir/Observation?code:in=urn:none").expect_refusal(422, "urn:none is not loaded");
    server.get("/fhir/Observation?code:below=urn:none|1").expect_refusal(422, "urn:none");
    server.get("/fhir/Provenance?target.subject.subject.identifier=1").expect_refusal(413, "give each chain its type");
    assert!(server.get("/fhir/Patient/a%00").status < 500);
    assert!(server.get("/fhir/Patient?_id=a%00&name=%00").status < 500);
}

#[test]
fn a_lenient_client_has_unknown_parameters_passed_over() {
    let server = Server::serve(&[]);
    server.store(&observation("1", "Patient/a"));
    server.store(&observation("2", "Patient/b"));
    let lenient = |query: &str| server.send("GET", &format!("/fhir/{query}"), &[("prefer", "handling=lenient")], "");
    let bundle = lenient("Observation?colour=red&patient=a&code:odd=1").expect(200).json;
    assert_eq!(
        (ids(&bundle), &bundle["link"][0]["url"]),
        (vec!["1"], &json!(server.url("/fhir/Observation?patient=a")))
    );
    lenient("Observation?date=never").expect_refusal(400, "date");
}

#[test]
fn pages_neither_skip_nor_repeat_under_writes() {
    let server = Server::serve(&[]);
    for id in ["1", "2", "3", "4", "5"] {
        server.store(&observation(id, "Patient/a"));
    }
    server.store(&observation("other", "Patient/b"));
    let counted = server.get("/fhir/Observation?patient=a&_count=0").json;
    assert_eq!((&counted["total"], ids(&counted).len(), &counted["link"][1]), (&json!(5), 0, &Value::Null));
    let first = server.get("/fhir/Observation?patient=a&_count=2").json;
    assert_eq!((&first["total"], ids(&first)), (&json!(5), vec!["1", "2"]));
    server.delete("/fhir/Observation/1").expect(204);
    server.store(&observation("2", "Patient/a"));
    server.store(&observation("0", "Patient/a"));
    let next = |page: &Value| send("GET", page["link"][1]["url"].as_str().unwrap(), &[], "").expect(200).json;
    let second = next(&first);
    let third = next(&second);
    assert_eq!([ids(&second), ids(&third)], [["3", "4"], ["5", "0"]]);
    assert_eq!(third["link"][1], Value::Null);
}
