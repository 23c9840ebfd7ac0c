use payerd_fhir::{Canonical, Document, Issue};
use payerd_validate::{Options, Validator};
use serde_json::Value;

pub fn issues(validator: &Validator, resource: &Value, options: &Options<'_>) -> Vec<Issue> {
    validator.validate(Document::parse(resource.to_string()).unwrap().root(), options)
}

/// Each error against a profile, as `location: message`.
pub fn errors(validator: &Validator, resource: &Value, profile: &str) -> Vec<String> {
    let options = Options { profiles: &[Canonical::parse(profile)], ..Options::default() };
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
