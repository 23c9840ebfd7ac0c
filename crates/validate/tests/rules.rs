mod support;

use std::sync::LazyLock;

use payerd_validate::{Depth, Options, Validator};
use serde_json::{Value, json};
use support::{changed, check_alone, issues, validator};

static VALIDATOR: LazyLock<Validator> = LazyLock::new(|| {
    let system = |url: &str, content: &str| {
        json!({"resourceType": "CodeSystem", "url": url, "content": content, "concept": [{"code": "a", "concept": [{"code": "b"}]}],
            "property": [{"code": "kin", "type": "Coding"}]})
    };
    let supplement = changed(&system("urn:more", "supplement"), &json!({"/supplements": "urn:s"}));
    validator(&[system("urn:s", "complete"), system("urn:part", "fragment"), supplement])
});

fn coding(system: &str, code: &str) -> Value {
    json!({"coding": [{"system": system, "code": code}]})
}

fn extension(id: &str, member: &str, value: Value) -> Value {
    json!([{"url": format!("http://hl7.org/fhir/StructureDefinition/{id}"), member: value}])
}

#[test]
fn datatypes_and_codes() {
    check_alone(
        &VALIDATOR,
        &json!({"resourceType": "Patient", "maritalStatus": coding("urn:s", "b"),
            "photo": [{"contentType": "text/plain", "data": "YWJj", "size": 3, "hash": "qZk+NkcGgWq6PiVxeFDCbJzQ2J0="}]}),
        json!([
            [{"/text": {"status": "generated", "div": "<div>x</div>"}}, "needs xmlns"],
            [{"/contained": (vec![json!({"resourceType": "Practitioner", "id": "p"}); 2]), "/generalPractitioner": [{"reference": "#p"}]}, "another contained"],
            [{"/photo/0/size": 4}, "the data has 3 bytes"],
            [{"/photo/0/data": "YWJk"}, "SHA-1"],
            [{"/name": [{"text": "x".repeat((1 << 20) + 1)}]}, "at most 1048576"],
            [{"/implicitRules": "urn:uuid:1"}, "not a valid URI"],
            [{"/implicitRules": "oid:1.2"}, "not a valid URI"],
            [{"/meta": {"profile": ["mine"]}}, "must be absolute"],
            [{"/identifier": [{"system": "mrn"}]}, "must be absolute"],
            [{"/identifier": [{"system": "urn:ietf:rfc:3986", "value": "1"}]}, "absolute URI"],
            [{"/name": [{"period": {"start": "2024-01-01", "end": "2024-01-01T10:00:00Z"}}]}, "per-1"],
            [{"/name": [{"period": {"start": "2024-01-01", "end": "2024-01-05T10:00:00Z"}}]}, ""],
            [{"/managingOrganization": {"reference": "Organization/1", "type": "Patient"}}, "the type is given as Patient"],
            [{"/managingOrganization": {"reference": "our clinic"}}, "may not hold a space"],
            [{"/maritalStatus": coding("urn:s", "c")}, "has no code \"c\""],
            [{"/maritalStatus": coding("urn:part", "c")}, ""],
            [{"/maritalStatus": coding("urn:more", "a")}, "is a supplement"],
            [{"/maritalStatus": coding("http://terminology.hl7.org/CodeSystem/v3-MaritalStatus", "Q")}, "has no code"],
            [{"/maritalStatus": coding("http://hl7.org/fhir/ValueSet/marital-status", "M")}, "is a value set"],
        ]),
    );
}

#[test]
fn a_code_of_a_system_that_is_not_held_is_said_to_be_unchecked() {
    let patient = json!({"resourceType": "Patient", "maritalStatus": coding("http://snomed.info/sct", "1")});
    let found = issues(&VALIDATOR, &patient, &Options { depth: Depth::Strict, ..Options::default() });
    assert!(matches!(&found[..], [only] if !only.is_error() && only.message.contains("not checked")), "{found:?}");
}

#[test]
fn only_a_strict_validation_refuses_a_breach_of_convention() {
    let patient = json!({"resourceType": "Patient", "identifier": [{"system": "mrn"}]});
    let is_error = |depth| issues(&VALIDATOR, &patient, &Options { depth, ..Options::default() })[0].is_error();
    assert_eq!([is_error(Depth::Full), is_error(Depth::Strict)], [false, true]);
}

#[test]
fn a_write_is_refused_for_qi_core_only_if_it_names_the_version() {
    let is_error = |claim: &str, depth| {
        let profile = format!("http://hl7.org/fhir/us/qicore/StructureDefinition/qicore-patient{claim}");
        let patient = json!({"resourceType": "Patient", "meta": {"profile": [profile]}});
        issues(&VALIDATOR, &patient, &Options { depth, ..Options::default() })[0].is_error()
    };
    assert_eq!(
        [is_error("", Depth::Full), is_error("|6.0.0", Depth::Full), is_error("", Depth::Strict)],
        [false, true, true]
    );
}

#[test]
fn extensions_keep_to_their_definition_and_context() {
    let time = extension("patient-birthTime", "valueDateTime", "2000-01-01T10:00:00Z".into());
    let own = extension("humanname-own-name", "valueString", "Ruiz".into());
    check_alone(
        &VALIDATOR,
        &json!({"resourceType": "Patient", "_birthDate": {"extension": time}, "contact": [{"name": {"_family": {"extension": own}}}]}),
        json!([
            [{"/extension": time}, "is not allowed here"],
            [{"/name": [{"extension": own}]}, "only on HumanName.family"],
            [{"/extension": extension("patient-congregation", "valueBoolean", true.into())}, "the type must be string"],
            [{"/modifierExtension": extension("patient-congregation", "valueString", "x".into())}, "is not a modifier"],
            [{"/extension": extension("patient-congregation|4.0.1", "valueString", "x".into())}, "may not have a version"],
            [{"/extension": [{"url": "http://hl7.org/fhir/5.0/StructureDefinition/extension-Patient.x", "valueCode": "x"}]}, ""],
        ]),
    );
    let defined = |url: &str, kind: &str, expression: &str| {
        changed(
            &support::profile(url, "Extension", json!([])),
            &json!({"/context": [{"type": kind, "expression": expression}]}),
        )
    };
    let validator = validator(&[
        defined("urn:a", "fhirpath", "Patient.name.where(use = 'old')"),
        defined("urn:b", "extension", "urn:a"),
    ]);
    let inner = json!([{"url": "urn:b", "valueCode": "x"}]);
    check_alone(
        &validator,
        &json!({"resourceType": "Patient", "name": [{"use": "old", "extension": [{"url": "urn:a", "extension": inner}]}]}),
        json!([[{"/name/0/use": "usual"}, "urn:a is not allowed"], [{"/extension": inner}, "urn:b is not allowed"]]),
    );
}

#[test]
fn a_vital_sign_is_held_to_its_profile() {
    let category = coding("http://terminology.hl7.org/CodeSystem/observation-category", "vital-signs");
    check_alone(
        &VALIDATOR,
        &json!({"resourceType": "Observation", "status": "final", "category": [category], "code": coding("http://loinc.org", "8310-5"),
            "subject": {"reference": "Patient/1"}, "effectiveDateTime": "2024-01-01",
            "valueQuantity": {"value": 37, "unit": "C", "system": "http://unitsofmeasure.org", "code": "Cel"}}),
        json!([
            [{"/valueQuantity/code": "K"}, "required value set"],
            [{"/code": coding("http://snomed.info/sct", "276885007")}, "BodyTempCode is required"],
        ]),
    );
}

#[test]
fn bundles() {
    let author = json!({"fullUrl": "http://x.test/Device/d", "resource": {"resourceType": "Device", "id": "d"}});
    let composition = json!({"resourceType": "Composition", "status": "final", "type": {"text": "x"}, "date": "2024", "title": "x",
        "author": [{"reference": "Device/d"}]});
    check_alone(
        &VALIDATOR,
        &json!({"resourceType": "Bundle", "type": "document", "identifier": {"system": "urn:s", "value": "1"},
            "timestamp": "2024-01-01T10:00:00Z", "entry": [{"fullUrl": "urn:x:1", "resource": composition}, author]}),
        json!([
            [{"/entry/1/fullUrl": "Device/d"}, "not an absolute URL"],
            [{"/entry/1/fullUrl": "http://x.test/Device/e"}, "which the resource is not"],
            [{"/entry/1/fullUrl": null}, "needs a fullUrl"],
            [{"/entry/1": null}, "Bundle.entry[0].resource.author[0]: the Bundle does not hold Device/d"],
            [{"/entry/-": [{"fullUrl": "urn:x:2", "resource": {"resourceType": "Device"}}]}, "nothing links this entry"],
            [{"/entry/0/resource/encounter": {"reference": "urn:x:1"}}, "this refers to Composition"],
        ]),
    );
    let header = json!({"resourceType": "MessageHeader", "eventUri": "urn:e", "source": {"endpoint": "urn:s"}, "focus": [{"reference": "Device/d"}]});
    check_alone(
        &VALIDATOR,
        &json!({"resourceType": "Bundle", "type": "message", "entry": [{"fullUrl": "urn:x:1", "resource": header}, author]}),
        json!([[{"/entry/1": null}, "does not hold Device/d"]]),
    );
    let link = json!({"relation": "self", "url": "urn:x"});
    check_alone(
        &VALIDATOR,
        &json!({"resourceType": "Bundle", "type": "searchset", "link": [link], "entry": [author]}),
        json!([
            [{"/link/-": [link]}, "only one self link"],
            [{"/entry/0/resource/id": null}, "needs an id"],
            [{"/entry/0/search": {"mode": "outcome"}}, "must be an OperationOutcome"],
        ]),
    );
}

#[test]
fn terminology_resources() {
    check_alone(
        &VALIDATOR,
        &json!({"resourceType": "CodeSystem", "url": "urn:c", "status": "draft", "content": "complete", "count": 1,
            "property": [{"code": "p", "type": "code"}], "concept": [{"code": "c", "property": [{"code": "p", "valueCode": "x"}]}]}),
        json!([
            [{"/url": "c"}, "must be absolute"],
            [{"/count": 2}, "there are 1 concepts"],
            [{"/property/-": [{"code": "p", "type": "code"}]}, "repeats the code"],
            [{"/property/0/type": "string"}, "defined as a string"],
            [{"/property/0/uri": "http://hl7.org/fhir/concept-properties#inactive"}, "is a boolean"],
            [{"/content": "supplement"}, "a supplement"],
            [{"/content": "supplement", "/supplements": "urn:s"}, "has no code \"c\""],
        ]),
    );
    let filter = |property: &str, op: &str, value: &str| json!({"/compose/include/0/filter": [{"property": property, "op": op, "value": value}]});
    check_alone(
        &VALIDATOR,
        &json!({"resourceType": "ValueSet", "status": "draft", "compose": {"include": [{"system": "urn:s"}]}}),
        json!([
            [{"/compose/include/0/concept": [{"code": "z"}]}, "has no code"],
            [filter("concept", "is-a", "a"), ""],
            [filter("concept", "is-a", "z"), "has no code"],
            [filter("kin", "=", "urn:s#z"), "has no code"],
            [filter("kin", "exists", "yes"), "true or false"],
            [filter("code", "regex", "[a"), "not a regular expression"],
            [filter("size", "=", "1"), "no property"],
        ]),
    );
    check_alone(
        &VALIDATOR,
        &json!({"resourceType": "ConceptMap", "status": "draft", "group": [{"source": "urn:s", "element": [{"code": "a"}]}]}),
        json!([[{"/group/0/element/0/code": "z"}, "has no code"]]),
    );
}

#[test]
fn conformance_resources() {
    check_alone(
        &VALIDATOR,
        &json!({"resourceType": "SearchParameter", "url": "urn:p", "name": "P", "status": "draft", "description": "x", "code": "p",
            "base": ["Patient"], "type": "string", "expression": "Patient.name"}),
        json!([
            [{"/type": "composite"}, "two or more components"],
            [{"/expression": "Patient.name | Device.url"}, "reads Device"],
            [{"/expression": "Patient.("}, "not FHIRPath"],
            [{"/derivedFrom": "http://hl7.org/fhir/SearchParameter/individual-gender"}, "is of the type token"],
        ]),
    );
    let element = |path: &str, rule: Value| {
        let path = format!("Observation.{path}");
        json!({"/differential/element": [changed(&rule, &json!({"/id": path, "/path": path}))]})
    };
    check_alone(
        &VALIDATOR,
        &json!({"resourceType": "StructureDefinition", "url": "urn:p", "name": "P", "status": "draft", "kind": "resource", "abstract": false,
            "type": "Observation", "baseDefinition": "http://hl7.org/fhir/StructureDefinition/Observation", "derivation": "constraint",
            "differential": {"element": [{"id": "Observation.valueQuantity", "path": "Observation.valueQuantity", "min": 1}]}}),
        json!([
            [element("colour", json!({})), "differential.element[0]: the base has no element"],
            [element("code", json!({"min": 0})), "the minimum"],
            [element("code", json!({"max": "*"})), "the maximum"],
            [element("code", json!({"type": [{"code": "Quantity"}]})), "does not allow the type"],
            [element("code", json!({"patternCoding": {"code": "x"}})), "cannot hold a Coding"],
            [element("status", json!({"binding": {"strength": "example", "valueSet": "urn:v"}})), "weakened"],
            [{"/baseDefinition": "http://hl7.org/fhir/StructureDefinition/Patient"}, "the base is for Patient"],
        ]),
    );
}
