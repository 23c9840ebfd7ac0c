use base64::prelude::{BASE64_STANDARD, Engine};
use payerd_tests::{Reply, Server, Value, json};

fn patient() -> Value {
    json!({"resourceType": "Patient", "id": "a", "active": true, "deceasedBoolean": false,
        "name": [{"given": ["A", "B"], "_given": [null, {"id": "b"}]}, {"family": "F"}]})
}

fn patch(server: &Server, patch: &Value) -> Reply {
    server.store(&patient());
    let kind = if patch.is_array() { "application/json-patch+json" } else { "application/fhir+json" };
    server.send("PATCH", "/fhir/Patient/a", &[("content-type", kind)], patch.to_string())
}

/// A FHIRPath patch of one operation. Each other part is named by its key.
fn fhirpath(kind: &str, path: &str, others: Value) -> Value {
    let mut parts = vec![json!({"name": "type", "valueCode": kind}), json!({"name": "path", "valueString": path})];
    for (name, value) in others.as_object().unwrap() {
        let mut part = match value {
            Value::String(_) => json!({"valueString": value}),
            Value::Number(_) => json!({"valueInteger": value}),
            _ => value.clone(),
        };
        part["name"] = json!(name);
        parts.push(part);
    }
    json!({"resourceType": "Parameters", "parameter": [{"name": "operation", "part": parts}]})
}

#[test]
fn each_operation_changes_what_it_names() {
    let server = Server::serve(&[]);
    let contact =
        json!({"part": [{"name": "name", "valueHumanName": {"text": "C"}}, {"name": "gender", "valueCode": "male"}]});
    let extension = json!({"part": [{"name": "url", "valueUri": "urn:e"}, {"name": "value", "valueDecimal": 1.5}]});
    for (body, pointer, expected) in [
        (json!([{"op": "add", "path": "/name/1", "value": {"text": "N"}}]), "/name/1", json!({"text": "N"})),
        (
            json!([{"op": "test", "path": "/active", "value": true}, {"op": "remove", "path": "/active"}]),
            "/active",
            Value::Null,
        ),
        (json!([{"op": "replace", "path": "/name/1/family", "value": "G"}]), "/name/1/family", json!("G")),
        (json!([{"op": "copy", "from": "/name/1", "path": "/name/-"}]), "/name/2/family", json!("F")),
        (json!([{"op": "move", "from": "/name/0", "path": "/name/1"}]), "/name/0/family", json!("F")),
        (
            fhirpath("add", "Patient", json!({"name": "birthDate", "value": {"valueDate": "1990"}})),
            "/birthDate",
            json!("1990"),
        ),
        (
            fhirpath("add", "Patient", json!({"name": "contact", "value": contact})),
            "/contact",
            json!([{"name": {"text": "C"}, "gender": "male"}]),
        ),
        (
            fhirpath("add", "Patient.active", json!({"name": "extension", "value": extension})),
            "/_active",
            json!({"extension": [{"url": "urn:e", "valueDecimal": 1.5}]}),
        ),
        (
            fhirpath("insert", "Patient.name[0].given", json!({"index": 0, "value": "Z"})),
            "/name/0",
            json!({"given": ["Z", "A", "B"], "_given": [null, null, {"id": "b"}]}),
        ),
        (fhirpath("insert", "Patient.name[1].given", json!({"index": 0, "value": "Z"})), "/name/1/given", json!(["Z"])),
        (
            fhirpath("move", "Patient.name[0].given", json!({"source": 1, "destination": 0})),
            "/name/0",
            json!({"given": ["B", "A"], "_given": [{"id": "b"}, null]}),
        ),
        (fhirpath("delete", "Patient.name.given.where($this = 'B')", json!({})), "/name/0", json!({"given": ["A"]})),
        (fhirpath("delete", "Patient.name.family", json!({})), "/name/1", Value::Null),
        (fhirpath("delete", "Patient.gender", json!({})), "/active", json!(true)),
        (
            fhirpath("replace", "Patient.deceased", json!({"value": {"valueDateTime": "2020"}})),
            "/deceasedDateTime",
            json!("2020"),
        ),
    ] {
        let patched = patch(&server, &body).expect(200).json;
        assert_eq!(patched.pointer(pointer).unwrap_or(&Value::Null), &expected, "{body}");
    }
}

#[test]
fn a_patch_that_cannot_apply_stores_nothing() {
    let server = Server::serve(&[]);
    let doubling = Vec::from_iter((0..40).map(|at| json!({"op": "copy", "from": "", "path": format!("/{at}")})));
    for (body, status, words) in [
        (json!([{"op": "remove", "path": "/active"}, {"op": "test", "path": "/id", "value": "b"}]), 422, "operation 2"),
        (json!([{"op": "replace", "path": "/gender", "value": "male"}]), 422, "/gender"),
        (json!([{"op": "add", "path": "/name/3", "value": {}}]), 422, "no place"),
        (json!([{"op": "add", "path": "/gender", "value": "mail"}]), 422, "mail"),
        (json!([{"op": "replace", "path": "/id", "value": "b"}]), 422, "type or id"),
        (json!([{"op": "move", "from": "/name", "path": "/name/0"}]), 422, "into itself"),
        (json!([{"op": "merge", "path": ""}]), 400, "merge"),
        (json!(doubling), 413, "too much work"),
        (patient(), 400, "a patch is"),
        (fhirpath("delete", "Patient.name", json!({})), 422, "it has 2 values"),
        (fhirpath("replace", "Patient.gender", json!({"value": "male"})), 422, "it has 0 values"),
        (
            fhirpath("add", "Patient", json!({"name": "active", "value": {"valueBoolean": false}})),
            422,
            "already has a value",
        ),
        (fhirpath("insert", "Patient.name[0].given", json!({"index": 3, "value": "Z"})), 422, "index"),
        (fhirpath("delete", "Patient.name.count()", json!({})), 400, "computed value"),
        (fhirpath("delete", "Patient.(", json!({})), 400, "cannot be used"),
    ] {
        patch(&server, &body).expect_refusal(status, words);
        assert_eq!(server.get("/fhir/Patient/a").json["active"], true);
    }
    server.send("PATCH", "/fhir/Patient/a", &[("if-match", "W/\"1\"")], "[]").expect(412);
    server.send("PATCH", "/fhir/Patient/none", &[], "[]").expect(404);
    server.send("PATCH", "/fhir/Patient?name=none", &[], "[]").expect(404);
}

#[test]
fn a_transaction_patches_by_condition_with_either_kind() {
    let server = Server::serve(&[]);
    let data = BASE64_STANDARD.encode(r#"[{"op": "remove", "path": "/active"}]"#);
    let binary = json!({"resourceType": "Binary", "contentType": "application/json-patch+json", "data": data});
    for resource in [binary, fhirpath("delete", "Patient.active", json!({}))] {
        server.store(&patient());
        let entry = json!({"resource": resource, "request": {"method": "PATCH", "url": "Patient?family=F"}});
        server.post("/fhir", &json!({"resourceType": "Bundle", "type": "transaction", "entry": [entry]})).expect(200);
        assert_eq!(server.found("Patient?active:missing=true"), "a");
    }
}
