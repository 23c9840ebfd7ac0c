//! What a page of results holds: includes, subsets, sorted pages and `$everything`.

use payerd_tests::{Server, Value, json, send};

fn to(reference: &str) -> Value {
    json!({"reference": reference})
}

fn observation(id: &str, patient: &str, date: &str) -> Value {
    json!({"resourceType": "Observation", "id": id, "status": "final", "code": {"text": "x"}, "effectiveDateTime": date,
        "subject": to(&format!("Patient/{patient}")), "performer": [to("Practitioner/doctor"), to("Practitioner/gone")],
        "note": [{"text": "private"}]})
}

fn clinic() -> Server {
    let server = Server::serve(&[]);
    let text = json!({"status": "generated", "div": "<div xmlns=\"http://www.w3.org/1999/xhtml\">A</div>"});
    for resource in [
        json!({"resourceType": "Organization", "id": "system", "name": "S", "partOf": to("Organization/clinic")}),
        json!({"resourceType": "Organization", "id": "clinic", "name": "C", "partOf": to("Organization/system")}),
        json!({"resourceType": "Practitioner", "id": "doctor"}),
        json!({"resourceType": "Patient", "id": "a", "text": text, "active": true, "gender": "male", "deceasedDateTime": "2020",
            "maritalStatus": {"text": "single"}, "managingOrganization": to("Organization/clinic")}),
        json!({"resourceType": "Patient", "id": "b"}),
        observation("1", "a", "2021"),
        observation("2", "a", "2023"),
        observation("3", "b", "2022"),
    ] {
        server.store(&resource);
    }
    server
}

#[test]
fn includes_follow_references_both_ways_and_add_each_resource_once() {
    let server = clinic();
    for (query, expected) in [
        ("Observation?_include=Observation:subject", "1 2 3 +a +b"),
        ("Observation?_include=Observation:subject&_count=1", "1 +a"),
        ("Observation?_include=Observation:subject:Group", "1 2 3"),
        ("Observation?_id=3&_include=*", "3 +b +doctor"),
        ("Patient?_id=a&_revinclude=Observation:patient", "a +1 +2"),
        ("Patient?_id=b&_revinclude=*", "b +3"),
        ("Patient?_id=b&_revinclude=Observation:patient&_include:iterate=Observation:performer", "b +3 +doctor"),
        ("Patient?_id=a&_include=Patient:organization&_include:iterate=Organization:partof", "a +clinic +system"),
        ("Organization?_id=clinic&_include=Organization:partof", "clinic +system"),
        ("Organization?_include:iterate=Organization:partof", "system clinic"),
    ] {
        assert_eq!(server.found(query), expected, "{query}");
    }
    assert_eq!(server.get("/fhir/Observation?_include=*").json["total"], 3);
}

#[test]
fn a_subset_keeps_what_is_asked_for_and_says_that_it_is_one() {
    let server = clinic();
    for (query, expected) in [
        ("Patient/a?_summary=true", "active deceasedDateTime gender managingOrganization"),
        ("Patient/a?_summary=text", "active deceasedDateTime text"),
        ("Patient?_id=a&_summary=data", "active deceasedDateTime gender managingOrganization maritalStatus"),
        ("Patient?_id=a&_elements=gender,maritalStatus", "active deceasedDateTime gender maritalStatus"),
        ("Observation/1?_elements=effective", "code effectiveDateTime status"),
    ] {
        let answer = server.get(&format!("/fhir/{query}")).expect(200).json;
        let resource = answer.pointer("/entry/0/resource").unwrap_or(&answer);
        let mut names: Vec<_> = resource.as_object().unwrap().keys().map(String::as_str).collect();
        names.retain(|it| !["resourceType", "id", "meta"].contains(it));
        names.sort_unstable();
        assert_eq!(
            (names.join(" ").as_str(), &resource["meta"]["tag"][0]["code"]),
            (expected, &json!("SUBSETTED")),
            "{query}"
        );
    }
    let counted = server.get("/fhir/Observation?_summary=count").json;
    assert_eq!((&counted["total"], &counted["entry"]), (&json!(3), &Value::Null));
    assert_eq!(server.get("/fhir/Observation?_total=none").json["total"], Value::Null);
}

#[test]
fn sorted_pages_neither_skip_nor_repeat_under_writes() {
    let server = clinic();
    let first = server.get("/fhir/Observation?_sort=-date&_count=1").json;
    server.delete("/fhir/Observation/2").expect(204);
    server.store(&observation("newer", "a", "2024"));
    server.store(&observation("older", "a", "2000"));
    let next = first["link"][1]["url"].as_str().unwrap().replace("_count=1", "_count=9");
    assert_eq!(server.found(next.split_once("/fhir/").unwrap().1), "3 1 older");
}

#[test]
fn everything_is_one_record_and_the_directory_entries_it_names() {
    let server = clinic();
    assert_eq!(server.found("Patient/a/$everything"), "a 1 2 +clinic +doctor");
    assert_eq!(server.found("Patient/a/$everything?_type=Observation"), "1 2");
    assert_eq!(server.found("Patient/a/$everything?_since=2999-01-01T00:00:00Z"), "");
    let count = json!({"resourceType": "Parameters", "parameter": [{"name": "_count", "valueInteger": 2}]});
    let first = server.post("/fhir/Patient/a/$everything", &count).expect(200).json;
    let second = send("GET", first["link"][1]["url"].as_str().unwrap(), &[], "").expect(200).json;
    assert_eq!((&second["total"], &second["entry"][0]["resource"]["id"]), (&json!(3), &json!("2")));
    server.get("/fhir/Patient/none/$everything").expect(404);
    server.get("/fhir/Patient/a/$everything?start=2020").expect_refusal(400, "start");
}
