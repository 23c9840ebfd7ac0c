use payerd_tests::{Reply, Server, Value, json};

fn practitioner(number: &str) -> Value {
    json!({"resourceType": "Practitioner", "identifier": [{"system": "urn:npi", "value": number}]})
}

fn named(mut resource: Value, id: &str) -> Value {
    resource["id"] = id.into();
    resource
}

fn create_unless(server: &Server, number: &str) -> Reply {
    let condition = format!("identifier=urn:npi|{number}");
    server.send("POST", "/fhir/Practitioner", &[("if-none-exist", &condition)], practitioner(number).to_string())
}

/// One Practitioner has the number 1, and two have the number 2.
fn directory() -> Server {
    let server = Server::serve(&[]);
    for (id, number) in [("one", "1"), ("two", "2"), ("twin", "2")] {
        server.store(&named(practitioner(number), id));
    }
    server
}

fn bundle(server: &Server, kind: &str, entries: &[Value]) -> Reply {
    server.post("/fhir", &json!({"resourceType": "Bundle", "type": kind, "entry": entries}))
}

fn patient_of(id: &str, doctor: &str) -> Value {
    let patient = json!({"resourceType": "Patient", "id": id, "generalPractitioner": [{"reference": doctor}]});
    json!({"resource": patient, "request": {"method": "PUT", "url": format!("Patient/{id}")}})
}

fn doctor_of(server: &Server, id: &str) -> String {
    server.get(&format!("/fhir/Patient/{id}")).expect(200).json["generalPractitioner"][0]["reference"]
        .as_str()
        .unwrap()
        .into()
}

#[test]
fn create_update_and_delete_go_by_how_many_match() {
    let server = directory();
    assert_eq!(
        create_unless(&server, "1").expect(200).header("location"),
        server.url("/fhir/Practitioner/one/_history/1")
    );
    create_unless(&server, "2").expect_refusal(412, "more than one");
    create_unless(&server, "3").expect(201);

    let put = |number: &str, resource: &Value| server.put(&format!("/fhir/Practitioner?identifier={number}"), resource);
    let updated = put("1", &practitioner("1")).expect(200).json;
    assert_eq!((&updated["id"], &updated["meta"]["versionId"]), (&json!("one"), &json!("2")));
    put("1", &named(practitioner("1"), "other")).expect_refusal(400, "other");
    put("2", &practitioner("2")).expect(412);
    put("4", &practitioner("4")).expect(201);
    assert_eq!(put("5", &named(practitioner("5"), "five")).expect(201).json["id"], "five");
    put("6", &named(practitioner("6"), "two")).expect_refusal(409, "does not meet the condition");

    server.delete("/fhir/Practitioner?identifier=2").expect(412);
    server.delete("/fhir/Practitioner?identifier=9").expect(204);
    server.delete("/fhir/Practitioner").expect_refusal(400, "at least one search parameter");
    server.send("DELETE", "/fhir/Practitioner?_id=one&colour=red", &[("prefer", "handling=lenient")], "").expect(400);
    assert_eq!(server.get("/fhir/Practitioner").json["total"], 6);
    server.delete("/fhir/Practitioner?identifier=1").expect(204);
    server.get("/fhir/Practitioner/one").expect(410);
}

#[test]
fn racing_processes_create_one_resource_and_lose_no_patch() {
    let first = directory();
    let servers = [first.second(), first];
    let patch = json!([{"op": "add", "path": "/identifier/-", "value": {"value": "x"}}]).to_string();
    std::thread::scope(|scope| {
        for server in servers.iter().cycle().take(8) {
            scope.spawn(|| {
                for number in 10..15 {
                    assert!(create_unless(server, &number.to_string()).status <= 201);
                    server.send("PATCH", "/fhir/Practitioner/one", &[], patch.clone()).expect(200);
                }
            });
        }
    });
    assert_eq!(servers[0].get("/fhir/Practitioner").json["total"], 3 + 5);
    assert_eq!(servers[0].get("/fhir/Practitioner/one").json["identifier"].as_array().unwrap().len(), 1 + 8 * 5);
}

#[test]
fn a_conditional_reference_needs_exactly_one_match() {
    let server = directory();
    bundle(&server, "transaction", &[patient_of("a", "Practitioner?identifier=urn:npi|1")]).expect(200);
    assert_eq!(doctor_of(&server, "a"), "Practitioner/one");
    for (number, words) in [("2", "matches more than one"), ("3", "matches no")] {
        let entries =
            [patient_of("b", "Practitioner/one"), patient_of("c", &format!("Practitioner?identifier={number}"))];
        let refusal = bundle(&server, "transaction", &entries).expect_refusal(412, words);
        assert_eq!(refusal.json["issue"][0]["expression"][0], "Bundle.entry[1]");
        server.get("/fhir/Patient/b").expect(404);
    }
    let entries = [patient_of("b", "Practitioner?identifier=1"), patient_of("c", "Practitioner?identifier=3")];
    let answer = bundle(&server, "batch", &entries).expect(200).json;
    assert_eq!(answer["entry"][1]["response"]["status"], "412 Precondition Failed");
    assert_eq!(doctor_of(&server, "b"), "Practitioner/one");
}

#[test]
fn conditions_in_a_transaction_see_its_other_entries() {
    let server = directory();
    let create = |url: &str, number: &str| {
        let request = json!({"method": "POST", "url": "Practitioner", "ifNoneExist": format!("identifier={number}")});
        json!({"fullUrl": url, "resource": practitioner(number), "request": request})
    };
    let urls = [1, 2, 3].map(|it| format!("urn:uuid:00000000-0000-0000-0000-00000000000{it}"));
    let entries = [
        patient_of("a", &urls[0]),
        patient_of("b", &urls[2]),
        patient_of("c", "Practitioner?identifier=3"),
        patient_of("d", "Practitioner?identifier=2"),
        create(&urls[0], "1"),
        create(&urls[1], "3"),
        create(&urls[2], "3"),
        json!({"request": {"method": "DELETE", "url": "Practitioner?_id=twin"}}),
    ];
    let answer = bundle(&server, "transaction", &entries).expect(200).json;
    assert_eq!([4, 5, 6].map(|at| &answer["entry"][at]["response"]["status"]), ["200 OK", "201 Created", "200 OK"]);
    let new = format!("Practitioner/{}", server.found("Practitioner?identifier=3"));
    assert_eq!(
        ["a", "b", "c", "d"].map(|it| doctor_of(&server, it)),
        ["Practitioner/one", &new, &new, "Practitioner/two"]
    );
}
