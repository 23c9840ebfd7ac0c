use payerd_tests::{Server, Value, json};

fn server() -> Server {
    let server = Server::serve(&[]);
    let retired = json!([{"code": "status", "valueCode": "retired"}]);
    let fruit = json!([
        {"code": "apple", "display": "Red apple", "designation": [{"language": "es", "value": "Manzana"}]},
        {"code": "pear", "display": "Green pear", "property": retired},
    ]);
    let targets = json!([{"code": "A1", "equivalence": "equivalent"}]);
    for resource in [
        json!({"resourceType": "CodeSystem", "id": "food", "url": "urn:food", "name": "Food", "status": "active", "content": "complete",
            "property": [{"code": "status", "type": "code"}],
            "concept": [{"code": "fruit", "concept": fruit}, {"code": "bread", "display": "Red bread"}]}),
        value_set(
            "fruit",
            json!({"include": [filtered("concept", "is-a", "fruit")], "exclude": [{"system": "urn:food", "concept": [{"code": "fruit"}]}]}),
        ),
        json!({"resourceType": "ValueSet", "id": "stored", "url": "urn:stored", "status": "active",
            "expansion": {"timestamp": "2025", "total": 2, "contains": [{"system": "urn:licensed", "code": "1", "display": "One"}]}}),
        json!({"resourceType": "ConceptMap", "id": "map", "url": "urn:map", "status": "active",
            "group": [{"source": "urn:food", "target": "urn:shelf", "element": [{"code": "apple", "target": targets}]}]}),
    ] {
        server.store(&resource);
    }
    server
}

fn value_set(id: &str, compose: Value) -> Value {
    json!({"resourceType": "ValueSet", "id": id, "url": format!("urn:{id}"), "status": "active", "compose": compose})
}

fn filtered(property: &str, op: &str, value: &str) -> Value {
    json!({"system": "urn:food", "filter": [{"property": property, "op": op, "value": value}]})
}

fn codes(value_set: &Value) -> String {
    let contains = value_set["expansion"]["contains"].as_array().into_iter().flatten();
    let mut codes: Vec<_> = contains.map(|it| it["code"].as_str().unwrap()).collect();
    codes.sort_unstable();
    codes.join(" ")
}

fn parameter(server: &Server, query: &str, name: &str) -> Value {
    let answer = server.get(&format!("/fhir/{query}")).expect(200).json;
    answer["parameter"].as_array().unwrap().iter().find(|it| it["name"] == name).cloned().unwrap_or_default()
}

#[test]
fn a_value_set_expands_by_url_by_id_or_as_sent() {
    let server = server();
    let expand = |query: &str| server.get(&format!("/fhir/ValueSet/{query}"));
    for (query, expected) in [
        ("$expand?url=urn:fruit", "apple pear"),
        ("fruit/$expand?filter=RED", "apple"),
        ("stored/$expand", "1"),
        ("$expand?url=http://hl7.org/fhir/ValueSet/administrative-gender", "female male other unknown"),
    ] {
        assert_eq!(codes(&expand(query).expect(200).json), expected, "{query}");
    }
    let pages = [0, 1].map(|it| expand(&format!("fruit/$expand?count=1&offset={it}")).json);
    assert_eq!(
        (pages.each_ref().map(codes), &pages[1]["expansion"]["total"]),
        (["apple".into(), "pear".into()], &json!(2))
    );
    expand("$expand?url=urn:none").expect_refusal(404, "urn:none");

    let sent = |include: Value| {
        let parameter = json!({"name": "valueSet", "resource": value_set("sent", json!({"include": [include]}))});
        server.post("/fhir/ValueSet/$expand", &json!({"resourceType": "Parameters", "parameter": [parameter]}))
    };
    for (include, expected) in [
        (filtered("concept", "descendent-of", "fruit"), "apple pear"),
        (filtered("concept", "is-not-a", "fruit"), "bread"),
        (filtered("concept", "generalizes", "pear"), "fruit pear"),
        (filtered("code", "regex", "b.*|pea"), "bread"),
        (filtered("code", "in", "apple,bread"), "apple bread"),
        (filtered("status", "=", "retired"), "pear"),
        (filtered("status", "exists", "false"), "apple bread fruit"),
        (
            json!({"system": "urn:food", "concept": [{"code": "pear"}, {"code": "bread"}], "valueSet": ["urn:fruit"]}),
            "pear",
        ),
    ] {
        assert_eq!(codes(&sent(include.clone()).expect(200).json), expected, "{include}");
    }
    sent(json!({"system": "http://snomed.info/sct"})).expect_refusal(422, "http://snomed.info/sct");

    server.store(&value_set("fruit", json!({"include": [filtered("concept", "is-a", "bread")]})));
    assert_eq!(codes(&expand("$expand?url=urn:fruit").json), "bread");
}

#[test]
fn a_code_is_false_only_where_all_the_codes_are_known() {
    let server = server();
    for (query, expected) in [
        ("ValueSet/$validate-code?url=urn:fruit&system=urn:food&code=apple", true),
        ("ValueSet/fruit/$validate-code?system=urn:food&code=bread", false),
        ("ValueSet/fruit/$validate-code?system=urn:other&code=apple", false),
        ("ValueSet/fruit/$validate-code?system=urn:food&code=apple&display=manzana", true),
        ("ValueSet/fruit/$validate-code?system=urn:food&code=apple&display=Pear", false),
        ("ValueSet/stored/$validate-code?system=urn:licensed&code=1", true),
        ("CodeSystem/$validate-code?url=urn:food&code=bread", true),
        ("CodeSystem/food/$validate-code?code=cake", false),
    ] {
        assert_eq!(parameter(&server, query, "result")["valueBoolean"], expected, "{query}");
    }
    server.get("/fhir/ValueSet/stored/$validate-code?system=urn:licensed&code=2").expect_refusal(422, "lacks 1 code");
    server.get("/fhir/ValueSet/fruit/$validate-code").expect_refusal(400, "give a code");
}

#[test]
fn a_code_is_looked_up_and_translated() {
    let server = server();
    let lookup = "CodeSystem/$lookup?system=urn:food&code=apple&property=parent";
    assert_eq!(parameter(&server, lookup, "display")["valueString"], "Red apple");
    assert_eq!(parameter(&server, lookup, "property")["part"][1]["valueCode"], "fruit");
    server.get("/fhir/CodeSystem/$lookup?system=urn:food&code=cake").expect_refusal(404, "cake");

    let target =
        |query: &str| parameter(&server, &format!("ConceptMap/{query}"), "match")["part"][1]["valueCoding"].clone();
    assert_eq!(target("$translate?system=urn:food&code=apple"), json!({"system": "urn:shelf", "code": "A1"}));
    assert_eq!(target("map/$translate?system=urn:shelf&code=A1&reverse=true")["code"], "apple");
    assert_eq!(
        parameter(&server, "ConceptMap/$translate?url=urn:map&system=urn:food&code=pear", "result")["valueBoolean"],
        false
    );
}
