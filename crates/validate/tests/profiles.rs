mod support;

use payerd_fhir::Canonical;
use payerd_validate::Options;
use serde_json::{Value, json};
use support::{check, errors, issues, profile, validator};

fn sliced(kind: &str, path: &str, rules: &str) -> Value {
    json!({"slicing": {"discriminator": [{"type": kind, "path": path}], "rules": rules, "ordered": true}})
}

fn coded(code: &str) -> Value {
    json!({"coding": [{"system": "urn:s", "code": code}]})
}

#[test]
fn values_types_and_bases() {
    let base = profile(
        "urn:base",
        "Observation",
        json!([
            ["status", {"fixedCode": "final"}],
            ["code", {"patternCodeableConcept": coded("a")}],
            ["value[x]", {"type": [{"code": "Quantity"}, {"code": "string"}]}],
        ]),
    );
    let mut derived = profile(
        "urn:p",
        "Observation",
        json!([
            ["valueQuantity.value", {"min": 1, "minValueDecimal": 0}],
            ["note", {"max": "1"}],
            ["note.text", {"maxLength": 3}],
            ["method", {"binding": {"strength": "required", "valueSet": "urn:v"}}],
        ]),
    );
    derived["baseDefinition"] = "urn:base".into();
    let set = json!({"resourceType": "ValueSet", "url": "urn:v", "expansion": {"contains": coded("m")["coding"]}});
    let valid =
        json!({"resourceType": "Observation", "status": "final", "code": coded("a"), "valueQuantity": {"value": 0}});
    check(
        &validator(&[base, derived, set]),
        "urn:p",
        &valid,
        json!([
            [{"/status": "amended"}, "Observation.status: the value must be exactly \"final\" (urn:p|1)"],
            [{"/code": coded("b")}, "Observation.code: the value must match"],
            [{"/code/coding/-": coded("b")["coding"], "/code/text": "more"}, ""],
            [{"/valueQuantity": null, "/valueBoolean": true}, "the type must be Quantity or string, not boolean"],
            [{"/valueQuantity": null, "/valueString": "x"}, ""],
            [{"/valueQuantity": {"unit": "g"}}, "Observation.value.ofType(Quantity).value: value is required"],
            [{"/valueQuantity/value": -0.1}, "at least 0"],
            [{"/note": [{"text": "ééé"}, {"text": "b"}]}, "at most 1"],
            [{"/note": [{"text": "abcd"}]}, "at most 3 characters"],
            [{"/method": {"text": "m"}}, "there is no code from the required value set urn:v"],
            [{"/method": {"coding": [coded("x")["coding"][0], coded("m")["coding"][0]]}}, ""],
        ]),
    );
}

#[test]
fn slices_by_value_and_by_presence() {
    let panel = profile(
        "urn:p",
        "Observation",
        json!([
            ["component", sliced("value", "code.coding.code", "closed")],
            ["component:a", {"min": 1, "max": "1"}],
            ["component:a.code", {"patternCodeableConcept": coded("a")}],
            ["component:a.value[x]", {"min": 1}],
            ["component:b.code.coding", sliced("value", "code", "open")],
            ["component:b.code.coding:main", {"min": 1}],
            ["component:b.code.coding:main.code", {"fixedCode": "b"}],
            ["note", sliced("exists", "time", "open")],
            ["note:undated", {"max": "1"}],
            ["note:undated.time", {"max": "0"}],
        ]),
    );
    let (a, b) = (json!({"code": coded("a"), "valueInteger": 1}), json!({"code": coded("b")}));
    let valid = json!({"resourceType": "Observation", "status": "final", "code": coded("x"), "component": [a, b]});
    check(
        &validator(&[panel]),
        "urn:p",
        &valid,
        json!([
            [{"/component": [b]}, "Observation.component: component:a is required"],
            [{"/component": [a, a]}, "component:a is given 2 times"],
            [{"/component": [b, a]}, "Observation.component[1]: the slice a is out of order"],
            [{"/component/0/valueInteger": null}, "Observation.component[0].value: value is required"],
            [{"/component/-": [{"code": coded("c")}]}, "Observation.component[2]: this is none of the slices a, b"],
            [{"/note": [{"text": "x"}, {"text": "y", "time": "2024"}]}, ""],
            [{"/note": [{"text": "x"}, {"text": "y"}]}, "note:undated is given 2 times"],
        ]),
    );
}

#[test]
fn slices_through_references_and_extensions() {
    let active = profile("urn:active", "Device", json!([["status", {"min": 1, "fixedCode": "active"}]]));
    let list = profile(
        "urn:p",
        "List",
        json!([
            ["entry", sliced("profile", "item.resolve()", "open")],
            ["entry:active", {"min": 1}],
            ["entry:active.item", {"type": [{"code": "Reference", "targetProfile": ["urn:active"]}]}],
            ["note", sliced("value", "extension('http://x.test/e').value as boolean", "closed")],
            ["note:flagged.extension:flag.url", {"fixedUri": "http://x.test/e"}],
            ["note:flagged.extension:flag.value[x]", {"fixedBoolean": true}],
        ]),
    );
    let valid = json!({"resourceType": "List", "status": "current", "mode": "working", "entry": [{"item": {"reference": "#d"}}],
        "contained": [{"resourceType": "Device", "id": "d", "status": "active"}],
        "note": [{"text": "x", "extension": [{"url": "http://x.test/e", "valueBoolean": true}]}]});
    check(
        &validator(&[active, list]),
        "urn:p",
        &valid,
        json!([
            [{"/contained/0/status": "inactive"}, "entry:active is required"],
            [{"/contained": null, "/entry/0/item/reference": "Device/elsewhere"}, ""],
            [{"/note/0/extension/0/valueBoolean": false}, "List.note[0]: this is none of the slices"],
        ]),
    );
}

#[test]
fn what_cannot_be_checked_is_said() {
    let gaps = profile(
        "urn:p",
        "Patient",
        json!([
            ["colour", {"min": 1}],
            ["language", {"binding": {"strength": "required", "valueSet": "urn:v"}, "constraint": [{"key": "x-1", "expression": "frob()"}]}],
        ]),
    );
    let mut ring = profile("urn:ring", "Patient", json!([]));
    ring["baseDefinition"] = "urn:ring".into();
    let validator = validator(&[gaps, ring]);
    let patient = json!({"resourceType": "Patient", "language": "en", "meta": {"profile": ["urn:p", "urn:q"]}});
    let found = issues(&validator, &patient, &Options::default());
    assert!(found.iter().all(|it| !it.is_error()));
    assert_eq!(
        found.iter().map(ToString::to_string).collect::<Vec<_>>(),
        [
            "Patient.meta.profile[1]: the profile urn:q is not loaded, so it was not checked",
            "Patient: Patient.colour of urn:p|1 was not checked: R4 has no such element",
            "Patient.language: the code was not checked: the value set urn:v is not loaded",
            "Patient.language: x-1 was not checked: the function frob() with 0 arguments is not supported",
        ]
    );
    assert_eq!(errors(&validator, &patient, "urn:p|2"), ["Patient: the profile urn:p|2 is not loaded"]);
    assert_eq!(
        errors(&validator, &patient, "urn:ring"),
        ["Patient: the profile urn:ring|1 cannot be used: it derives from itself"]
    );
}

#[test]
fn a_package_takes_precedence_and_leaves_other_versions() {
    let url = "http://hl7.org/fhir/us/core/StructureDefinition/us-core-patient";
    let validator = validator(&[profile(url, "Patient", json!([["birthDate", {"min": 1}]]))]);
    let patient = json!({"resourceType": "Patient", "birthDate": "2000"});
    assert_eq!(errors(&validator, &patient, url).len(), 0);
    assert_eq!(errors(&validator, &patient, &format!("{url}|7.0.0")).len(), 3);
    assert!(!validator.knows_profile(&Canonical::parse(&format!("{url}|2"))));
}

#[test]
fn a_target_at_hand_meets_its_profile_even_in_a_ring() {
    let link = json!({"type": [{"code": "Reference", "targetProfile": ["urn:p"]}]});
    let validator = validator(&[profile("urn:p", "Organization", json!([["active", {"min": 1}], ["partOf", link]]))]);
    let unit = |id: &str, to: &str| json!({"resourceType": "Organization", "id": id, "name": "x", "active": true, "partOf": {"reference": to}});
    let mut valid = unit("a", "#b");
    valid["contained"] = json!([unit("b", "#c"), unit("c", "#b")]);
    check(
        &validator,
        "urn:p",
        &valid,
        json!([[{"/contained/1/active": null}, "Organization.partOf: the target meets no profile"]]),
    );
}

#[test]
fn a_slice_is_sliced_again() {
    let sliced_twice = profile(
        "urn:p",
        "Patient",
        json!([
            ["telecom", sliced("value", "system", "open")],
            ["telecom:phone", sliced("value", "use", "closed")],
            ["telecom:phone.system", {"fixedCode": "phone"}],
            ["telecom:phone/home", {"min": 1}],
            ["telecom:phone/home.use", {"fixedCode": "home"}],
        ]),
    );
    check(
        &validator(&[sliced_twice]),
        "urn:p",
        &json!({"resourceType": "Patient", "telecom": [{"system": "phone", "use": "home"}, {"system": "fax", "use": "work"}]}),
        json!([[{"/telecom/0/system": "fax"}, "home is required"], [{"/telecom/1/system": "phone"}, "none of the slices home"]]),
    );
}

#[test]
fn patterns_durations_unlisted_codes_and_global_profiles() {
    let regex = json!([{"url": "http://hl7.org/fhir/StructureDefinition/regex", "valueString": "[a-z]+"}]);
    let limited = profile(
        "urn:p",
        "Patient",
        json!([
            ["id", {"extension": regex}],
            ["birthDate", {"maxValueDuration": {"value": 1, "code": "a"}}],
            ["maritalStatus", {"binding": {"strength": "required", "valueSet": "urn:v"}}],
        ]),
    );
    let set = json!({"resourceType": "ValueSet", "url": "urn:v", "compose": {"include": [{"system": "urn:s"}]}});
    let guide = json!({"resourceType": "ImplementationGuide", "url": "urn:g", "global": [{"type": "Patient", "profile": "urn:p"}]});
    support::check_alone(
        &validator(&[limited, set, guide]),
        &json!({"resourceType": "Patient", "id": "ab", "birthDate": "2000-01-01", "maritalStatus": coded("any")}),
        json!([
            [{"/id": "a1"}, "must match"],
            [{"/birthDate": "9000-01-01"}, "at most"],
            [{"/maritalStatus/coding/0/system": "urn:t"}, "has codes of urn:s only"],
        ]),
    );
}

#[test]
fn a_minimum_that_was_saved_with_a_point_still_counts() {
    let validator = validator(&[profile("urn:p", "Patient", json!([["gender", {"min": 1.0}]]))]);
    let valid = json!({"resourceType": "Patient", "gender": "female"});
    check(&validator, "urn:p", &valid, json!([[{"/gender": null}, "gender is required"]]));
}

#[test]
fn a_profile_with_a_bound_that_is_no_number_is_not_used() {
    for (name, bound) in [("min", json!("n/a")), ("min", json!(null)), ("min", json!(-1)), ("max", json!("many"))] {
        let validator = validator(&[profile("urn:p", "Patient", json!([["gender", {name: bound}]]))]);
        assert_eq!(
            errors(&validator, &json!({"resourceType": "Patient"}), "urn:p"),
            [format!(
                "Patient: the profile urn:p|1 cannot be used: the {name} of Patient.gender is not a whole number"
            )]
        );
    }
}
