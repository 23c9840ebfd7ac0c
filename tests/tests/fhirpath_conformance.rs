//! HL7's FHIRPath suite for R4, run whole.
#![cfg(feature = "conformance")]

use std::collections::BTreeSet;

use payerd_fhir::{DateTime, Decimal, Document};
use payerd_fhirpath::{Error, Expression, Host, Typed, Value};
use payerd_tests::{known_failures, shared};
use regex::Regex;

struct Clock<'a>(Typed<'a>);

impl<'a> Host<'a> for Clock<'a> {
    fn resource(&self) -> Typed<'a> {
        self.0
    }

    fn now(&self) -> Result<DateTime, Error> {
        Ok("2025-06-01T12:30:15.250Z".parse().unwrap())
    }
}

fn unescape(xml: &str) -> String {
    [("&lt;", "<"), ("&gt;", ">"), ("&quot;", "\""), ("&apos;", "'"), ("&#39;", "'"), ("&amp;", "&")]
        .iter()
        .fold(xml.to_owned(), |text, (entity, plain)| text.replace(entity, plain))
}

fn agrees(value: &Value<'_>, expected: &str) -> bool {
    match value.to_system() {
        Ok(Some(Value::Decimal(number))) => expected.parse::<Decimal>() == Ok(number),
        Ok(Some(Value::Date(_) | Value::DateTime(_) | Value::Time(_))) => {
            value.to_string() == expected.trim_start_matches(['@', 'T'])
        }
        Ok(Some(other)) => other.to_string() == expected,
        _ => expected.is_empty(),
    }
}

#[test]
fn the_official_suite() {
    let folder = shared("fhir/fhirpath");
    let read =
        |name: &str| std::fs::read_to_string(folder.join(name)).expect("PAYERD_SHARED holds the conformance data");
    let pattern = |text: &str| Regex::new(text).unwrap();
    let suite = pattern("(?s)<!--.*?-->").replace_all(&read("tests-fhir-r4.xml"), "").into_owned();
    let case = pattern(r#"(?s)<test ([^>]*?name="([^"]*)"[^>]*)>\s*<expression([^>]*)>(.*?)</expression>(.*?)</test>"#);
    let (input, output) = (pattern(r#"inputfile="([^".]*)"#), pattern("(?s)<output[^>]*?(?:/>|>(.*?)</output>)"));

    let (mut count, mut failed) = (0, BTreeSet::new());
    for (_, [attributes, name, flags, text, rest]) in case.captures_iter(&suite).map(|it| it.extract()) {
        let file = input.captures(attributes).map_or("patient-example".to_owned(), |it| it[1].to_owned());
        let document = Document::parse(read(&format!("input/{file}.json"))).unwrap();
        let resource = Typed::resource(document.root()).unwrap();
        let expected: Vec<String> =
            output.captures_iter(rest).map(|it| unescape(it.get(1).map_or("", |it| it.as_str()))).collect();
        let expression = Expression::compile(&unescape(text));
        let result = expression.as_ref().map_err(Error::clone).and_then(|it| it.evaluate(resource, &Clock(resource)));
        let passed = match &result {
            _ if flags.contains("invalid=") => result.is_err(),
            Ok(values) if attributes.contains(r#"predicate="true""#) => expected == [(!values.is_empty()).to_string()],
            Ok(values) => {
                values.len() == expected.len()
                    && values.iter().zip(&expected).all(|(it, expected)| agrees(it, expected))
            }
            Err(_) => false,
        };
        count += 1;
        if !passed {
            let shown = result.map(|values| values.iter().map(ToString::to_string).collect::<Vec<_>>());
            println!("{name}: {text} gave {shown:?}, not {expected:?}");
            failed.insert(name.to_owned());
        }
    }
    assert_eq!(count, 935);
    assert_eq!(failed, known_failures("fhirpath"));
}
