#![allow(dead_code, reason = "each test file uses some of these")]

use payerd_fhir::{Canonical, Document, Issue};
use payerd_validate::{Depth, Options, Validator};
use serde_json::{Value, json};

pub fn issues(validator: &Validator, resource: &Value, options: &Options<'_>) -> Vec<Issue> {
    validator.validate(Document::parse(resource.to_string()).unwrap().root(), options)
}

/// Each error against a profile, as `location: message`.
/// R4 alone is applied strictly.
pub fn errors(validator: &Validator, resource: &Value, profile: &str) -> Vec<String> {
    let depth = if profile.starts_with(payerd_fhir::r4::STRUCTURE_BASE) { Depth::Strict } else { Depth::Full };
    let options = Options { depth, profiles: &[Canonical::parse(profile)], tolerant: false };
    issues(validator, resource, &options).iter().filter(|it| it.is_error()).map(Issue::to_string).collect()
}

/// A copy with each value at a JSON pointer set, or removed by null. `-` appends to an array.
pub fn changed(resource: &Value, changes: &Value) -> Value {
    let mut copy = resource.clone();
    for (pointer, value) in changes.as_object().unwrap() {
        let (parent, name) = pointer.rsplit_once('/').unwrap();
        match (copy.pointer_mut(parent).unwrap(), value) {
            (Value::Array(items), Value::Array(more)) if name == "-" => items.extend(more.clone()),
            (Value::Array(items), Value::Null) => drop(items.remove(name.parse().unwrap())),
            (Value::Object(members), Value::Null) => drop(members.remove(name).unwrap()),
            (parent, _) => parent[name] = value.clone(),
        }
    }
    copy
}

/// The resource is valid. Each case is a change to it, and a part of the one error that follows; or "" for none.
pub fn check(validator: &Validator, profile: &str, valid: &Value, cases: Value) {
    assert_eq!(errors(validator, valid, profile), [""; 0], "{profile}");
    for case in cases.as_array().unwrap() {
        let (found, expected) = (errors(validator, &changed(valid, &case[0]), profile), case[1].as_str().unwrap());
        let holds = found.len() == usize::from(!expected.is_empty()) && found.iter().all(|it| it.contains(expected));
        assert!(holds, "{profile}: {case} gave {found:#?}");
    }
}

/// A differential, from each element's id and statements in order.
pub fn profile(url: &str, of: &str, elements: Value) -> Value {
    let elements = elements.as_array().unwrap().iter().map(|pair| {
        let (id, mut element) = (format!("{of}.{}", pair[0].as_str().unwrap()), pair[1].clone());
        element["path"] = id.split('.').map(|it| it.split(':').next().unwrap()).collect::<Vec<_>>().join(".").into();
        element["id"] = id.into();
        element
    });
    json!({"resourceType": "StructureDefinition", "url": url, "version": "1", "type": of,
        "baseDefinition": format!("http://hl7.org/fhir/StructureDefinition/{of}"), "differential": {"element": elements.collect::<Vec<_>>()}})
}

pub fn validator(definitions: &[Value]) -> Validator {
    let file = tempfile::Builder::new().suffix(".ndjson").tempfile().unwrap();
    std::fs::write(&file, definitions.iter().map(|it| format!("{it}\n")).collect::<String>()).unwrap();
    Validator::new(&[file.path().to_owned()]).unwrap()
}

/// Like [`check`], against R4 alone.
pub fn check_alone(validator: &Validator, valid: &Value, cases: Value) {
    check(
        validator,
        &[payerd_fhir::r4::STRUCTURE_BASE, valid["resourceType"].as_str().unwrap()].concat(),
        valid,
        cases,
    );
}
