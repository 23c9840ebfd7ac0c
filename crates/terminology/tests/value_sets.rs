use payerd_fhir::{Canonical, Resource};
use payerd_terminology::{CodeSet, Origin, Terminology};

fn value_set(url: &str, rest: &str) -> Resource {
    Resource::parse(format!(r#"{{"resourceType":"ValueSet","url":"{url}",{rest}}}"#)).unwrap()
}

fn terminology() -> Terminology {
    let mut terminology = Terminology::default();
    let animals = r#"{"resourceType":"CodeSystem","url":"s","content":"complete","property":[{"code":"legs"}],"concept":[
        {"code":"mammal","concept":[{"code":"cat"},{"code":"dog"}]},
        {"code":"bat","property":[{"code":"parent","valueCode":"mammal"},{"code":"legs","valueInteger":2}]},{"code":"eel"}]}"#;
    terminology.add(Resource::parse(animals).unwrap());
    terminology.add(Resource::parse(r#"{"resourceType":"CodeSystem","url":"part","content":"fragment"}"#).unwrap());
    terminology.add(value_set("pets", &listing("1", "cat")));
    terminology
}

fn listing(version: &str, code: &str) -> String {
    format!(r#""version":"{version}","compose":{{"include":[{{"system":"s","concept":[{{"code":"{code}"}}]}}]}}"#)
}

fn codes(terminology: &Terminology, url: &str) -> String {
    match terminology.value_set(&Canonical::parse(url)) {
        Ok(set) => set.iter().map(|(_, code)| code).collect::<Vec<_>>().join(" "),
        Err(error) => error.to_string(),
    }
}

#[test]
fn composes_or_names_the_obstacle() {
    for (compose, expected) in [
        (r#""include":[{"system":"s"}]"#, "mammal cat dog bat eel"),
        (r#""include":[{"system":"s"}],"exclude":[{"valueSet":["pets"]}]"#, "mammal dog bat eel"),
        (r#""include":[{"system":"s","valueSet":["pets"]},{"valueSet":["pets|1"]}]"#, "cat"),
        (
            r#""include":[{"system":"s","filter":[{"property":"concept","op":"descendent-of","value":"mammal"}]}]"#,
            "cat dog bat",
        ),
        (r#""include":[{"system":"s","filter":[{"property":"concept","op":"is-not-a","value":"mammal"}]}]"#, "eel"),
        (r#""include":[{"system":"s","filter":[{"property":"legs","op":"=","value":"2"}]}]"#, "bat"),
        (
            r#""include":[{"system":"s","filter":[{"property":"code","op":"regex","value":"("}]}]"#,
            "the value set v cannot be expanded: the filter \"code regex (\" is not supported",
        ),
        (r#""include":[{"system":"part"}]"#, "the value set v needs the whole code system part, which is not loaded"),
        (r#""include":[{"valueSet":["pets|2"]}]"#, "the value set pets|2 is not loaded"),
        (r#""include":[{"valueSet":["v"]}]"#, "the value set v cannot be expanded: it includes itself"),
        ("", "the value set v cannot be expanded: it has no codes in an expansion, and no compose"),
    ] {
        let mut terminology = terminology();
        terminology.add(value_set("v", &format!(r#""expansion":{{}},"compose":{{{compose}}}"#)));
        assert_eq!(codes(&terminology, "v"), expected);
    }
}

#[test]
fn a_stored_expansion_wins_and_owns_up_to_being_short() {
    let mut terminology = terminology();
    let stored = r#""compose":{"include":[{"system":"s"}]},"expansion":{"total":5,"contains":[
        {"system":"s","code":"mammal","abstract":true,"contains":[{"system":"s","code":"dog"}]}]}"#;
    terminology.add(value_set("v", stored));
    assert_eq!(codes(&terminology, "v"), "dog");
    assert_eq!(terminology.value_set(&Canonical::parse("v")).unwrap().missing(), 3);
}

#[test]
fn the_newest_loaded_version_is_the_default() {
    let mut terminology = terminology();
    assert_eq!(codes(&terminology, "pets"), "cat");
    terminology.add(value_set("pets", &listing("10", "dog")));
    terminology.add(value_set("pets", &listing("9", "eel")));
    terminology.add_from(Origin::BuiltIn, value_set("pets", &listing("11", "bat")));
    assert_eq!(["pets", "pets|1", "pets|11"].map(|it| codes(&terminology, it)), ["dog", "cat", "bat"]);
    assert_eq!(
        codes(&terminology, "http://hl7.org/fhir/ValueSet/administrative-gender|4.0.1"),
        "male female other unknown"
    );
}

#[test]
fn a_set_holds_exactly_its_codes_under_any_alias() {
    let numbers: Vec<String> = (0..6000).map(|it| it.to_string()).collect();
    let set: CodeSet = numbers.iter().step_by(2).map(|it| ("urn:oid:2.16.840.1.113883.6.1", it.as_str())).collect();
    assert_eq!(set.len(), 3000);
    for (number, code) in numbers.iter().enumerate() {
        assert_eq!(set.contains("http://loinc.org", code), number % 2 == 0);
        assert_eq!(set.contains("https://loinc.org", code), set.contains_code(code));
        assert!(!set.contains("http://snomed.info/sct", code));
    }
    assert!(!CodeSet::default().contains_code("1"));
}
