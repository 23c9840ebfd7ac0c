use payerd_fhir::input::{Layout, Records, Stretches, decode};
use payerd_fhir::{Document, Key, ParseOptions, Reference, Resource, compare_versions, r4, resource_type};
use proptest::prelude::*;
use proptest::test_runner::RngSeed;
use serde_json::{Value, json};

fn any_json() -> impl Strategy<Value = Value> {
    let name = prop_oneof![Just("code".to_owned()), Just("_valueString".to_owned()), any::<String>()];
    let leaf = prop_oneof![
        Just(Value::Null),
        any::<bool>().prop_map(Value::from),
        any::<i64>().prop_map(Value::from),
        "[ -#\\[\\]{}\\\\\\x00-\\x1f\u{e9}\u{1f600}a-c]{0,20}".prop_map(Value::from),
    ];
    leaf.prop_recursive(4, 32, 6, move |inner| {
        prop_oneof![
            prop::collection::vec(inner.clone(), 0..6).prop_map(Value::from),
            prop::collection::vec((name.clone(), inner), 0..6).prop_map(|it| Value::Object(it.into_iter().collect())),
        ]
    })
}

proptest! {
    #![proptest_config(ProptestConfig { rng_seed: RngSeed::Fixed(1), failure_persistence: None, ..Default::default() })]

    #[test]
    fn printing_what_was_parsed_gives_the_same_value(value in any_json()) {
        let document = Document::parse(format!("{value:#}")).unwrap();
        for printed in [document.root().to_string(), document.root().to_json().pretty()] {
            prop_assert_eq!(&serde_json::from_str::<Value>(&printed).unwrap(), &value);
        }
    }

    #[test]
    fn a_file_read_in_stretches_has_the_same_records_and_line_numbers(text in "\\{\\}\n[a-c \r\n]{0,80}", size in 0..20_usize) {
        let file = tempfile::Builder::new().suffix(".ndjson").tempfile().unwrap();
        std::fs::write(&file, &text).unwrap();
        let (mut stretches, mut found, mut records) = (Stretches::open(file.path()).unwrap().unwrap(), Vec::new(), Vec::new());
        while let Some(stretch) = stretches.cut(size).unwrap() {
            let count = stretch.read(&mut records).unwrap();
            found.extend(records[..count].iter().map(|it| (it.line, it.bytes().to_vec())));
        }
        let whole = Records::open(file.path()).unwrap().map(|it| it.map(|it| (it.line, it.bytes().to_vec())).unwrap());
        prop_assert_eq!(found, Vec::from_iter(whole));
    }

    #[test]
    fn skipping_ends_where_parsing_does(value in any_json(), padding in 0..64_usize) {
        let resource = format!(r#"{{"resourceType":"Claim",{:padding$}"a":{value}}}"#, "");
        let options = ParseOptions { keep: Some(&|_| false), ..Default::default() };
        let document = Document::parse_with(format!(r#"[{{"resource":{resource}}},{value}]"#), &options).unwrap();
        prop_assert_eq!(document.root().items().next().unwrap().get("resource").unwrap().text(), &resource);

        let options = ParseOptions { through: Key::of("resourceType"), ..Default::default() };
        let document = Document::parse_with(resource.as_str(), &options).unwrap();
        prop_assert_eq!((document.root().values().count(), document.root().text()), (1, resource.as_str()));
        prop_assert!(Document::parse_with(&resource[..resource.len() - 1], &options).is_err());
    }

    #[test]
    fn damaged_text_gets_serde_jsons_verdict(value in any_json(), at: usize, with in "[\\[\\]{}\",:\\\\u0 .-]?") {
        let mut text: Vec<char> = value.to_string().chars().collect();
        let at = at % text.len();
        text.splice(at..=at, with.chars());
        let text = String::from_iter(text);
        match Document::parse(text.as_str()) {
            Err(error) if error.cause.contains("twice") => {}
            ours => prop_assert_eq!(ours.is_ok(), serde_json::from_str::<Value>(&text).is_ok(), "{}", text),
        }
    }
}

#[test]
fn digits_order_and_unknown_members_survive() {
    let text = r#"{"resourceType":"Observation","zzz":[1.50,1e2,-0.0],"valueQuantity":{"value":1.50},"id":"a"}"#;
    let resource = Resource::parse(text).unwrap();
    assert_eq!(resource.to_string(), text);
    assert_eq!(resource.root().to_json().to_string(), text);
    assert_eq!(resource.root().at("valueQuantity.value").unwrap().as_decimal().unwrap().to_string(), "1.50");
    assert_eq!(resource.root().list("zzz").count(), 3);
    assert_eq!(resource.root().choice("value").unwrap().0, "Quantity");
}

#[test]
fn errors_name_line_column_and_cause() {
    let deep = "[".repeat(101);
    for (text, expected) in [
        ("{\n  \"é\": tru }", "line 2, column 8: expected a value, found 't'"),
        ("{\"a\": \"b\n}", "line 1, column 9: expected a closing quote, found '\\n'"),
        ("{\"a\": 1,", "line 1, column 9: expected a member name in double quotes, but the text ends"),
        ("[{\"id\":1,\"\\u0069d\":2}]", "line 1, column 2: this object has the member \"id\" twice"),
        ("{\"zz\":1,\"z\\u007a\":2}", "line 1, column 1: this object has the member \"zz\" twice"),
        (
            "\"\\ud800\"",
            "line 1, column 2: expected \\u and four hexadecimal digits that make a character, found '\\\\'",
        ),
        (&deep, "line 1, column 101: nesting is deeper than the limit of 100"),
    ] {
        assert_eq!(Document::parse(text).unwrap_err().to_string(), format!("invalid JSON at {expected}"));
    }
}

#[test]
fn unwanted_entries_keep_only_their_type() {
    let text = r#"{"entry":[{"resource":{"resourceType":"Claim","a":["}\"",{}]}},
        {"resource":{"resourceType":"Patient","contained":[{"resourceType":"Claim","id":"c"}]}}]}"#;
    let options = ParseOptions { keep: Some(&|name| name == "Patient"), ..Default::default() };
    let document = Document::parse_with(text, &options).unwrap();
    assert_eq!(document.root().at("entry.resource").unwrap().to_string(), r#"{"resourceType":"Claim"}"#);
    assert_eq!(document.root().at("entry.resource.contained.id").unwrap().text(), "c");
}

#[test]
fn files_read_the_same_however_they_were_saved() {
    let lines = "\u{feff}{\"resourceType\":\"Patient\",\"id\":\"é\"}\r\n\r\n{oops\r\n{\"resourceType\":\"Goal\"}";
    let utf16: Vec<u8> = lines.encode_utf16().flat_map(u16::to_le_bytes).collect();
    let mut gzip = flate2::write::GzEncoder::new(Vec::new(), Default::default());
    std::io::Write::write_all(&mut gzip, &utf16).unwrap();
    for bytes in [lines.as_bytes().to_vec(), utf16.clone(), utf16[2..].to_vec(), gzip.finish().unwrap()] {
        let read: Vec<_> = Records::new(&bytes[..], Layout::Detect).unwrap().map(|it| it.unwrap().parse()).collect();
        assert_eq!(read[0].as_ref().unwrap().id(), Some("é"));
        assert!(read[1].as_ref().unwrap_err().to_string().contains("line 3, column 2"));
        assert_eq!(read[2].as_ref().unwrap().resource_type(), resource_type!(Goal));
    }
    let indented = format!("\n{:#}\n", json!({"resourceType": "Patient", "id": "a"}));
    assert_eq!(Records::new(indented.as_bytes(), Layout::Detect).unwrap().count(), 1);
    assert!(decode(b"{\"a\":\"\xe9\"}").unwrap_err().to_string().contains("column 7: byte 0xE9 is not UTF-8"));
}

#[test]
fn resources_saved_together_are_read_one_by_one() {
    let [a, b] = ["a", "b"].map(|id| json!({"resourceType": "Patient", "id": id}));
    let both = json!([a, b]);
    let read = |text: &str, suffix: &str| {
        let file = tempfile::Builder::new().suffix(suffix).tempfile().unwrap();
        std::fs::write(&file, text).unwrap();
        assert!(Stretches::open(file.path()).unwrap().is_none(), "{text}");
        let records = Records::open(file.path()).unwrap().map(Result::unwrap);
        Vec::from_iter(records.map(|it| (it.line, it.parse().map_or("fault".into(), |it| it.id().unwrap().to_owned()))))
    };
    for suffix in [".json", ".ndjson"] {
        for (text, lines) in [
            (format!("{both}\n"), [1, 1]),
            (format!("\u{feff}{both:#}"), [2, 6]),
            (format!("{a:#}\n\n{b:#}\n").replace('\n', "\r\n"), [1, 6]),
            (format!("{a}\r{b}\r"), [1, 2]),
        ] {
            assert_eq!(read(&text, suffix), [(lines[0], "a".into()), (lines[1], "b".into())], "{text}");
        }
        for text in ["[]".to_owned(), format!("[{a},]"), format!("[{a} {b}]"), format!("[{a},1]"), format!("{a:#}\n{{")]
        {
            assert_eq!(read(&text, suffix), [(1, "fault".into())], "{text}");
        }
    }
    let sent = both.to_string();
    assert!(Records::new(sent.as_bytes(), Layout::Lines).unwrap().next().unwrap().unwrap().parse().is_err());
}

#[test]
fn an_overlong_line_is_refused_and_the_next_is_read() {
    let text = format!("{}\n{{\"resourceType\":\"Goal\"}}\n", "x".repeat(99));
    let records = Records::new(text.as_bytes(), Layout::Lines).unwrap().with_limit(40);
    assert_eq!(records.map(|it| it.unwrap().parse().is_ok()).collect::<Vec<_>>(), [false, true]);
}

#[test]
fn references_are_taken_apart() {
    let patient = |base, version| Reference::Literal { base, resource_type: resource_type!(Patient), id: "1", version };
    assert_eq!(Reference::parse("Patient/1"), patient(None, None));
    assert_eq!(Reference::parse("http://a/b/Patient/1/_history/2"), patient(Some("http://a/b"), Some("2")));
    assert_eq!(Reference::parse("#x"), Reference::Contained("x"));
    assert_eq!(Reference::parse("urn:uuid:1"), Reference::Opaque("urn:uuid:1"));
    assert!(matches!(Reference::parse("Patient?identifier=a/b"), Reference::Conditional { .. }));
    assert!(compare_versions("0.10.0", "0.9.003").is_gt() && compare_versions("2.1.0-preview", "2.1.0").is_lt());
}

#[test]
fn the_r4_tables_describe_types_codes_and_patient_links() {
    let item = r4::Type::of("Questionnaire.item").unwrap();
    assert_eq!(item.element("item").unwrap().variants[0].of, item);
    assert!(item.constraints().any(|it| it.key == "que-1") && item.constraints().any(|it| it.key == "ele-1"));
    let observation = resource_type!(Observation).definition();
    let (element, variant) = observation.member(payerd_fhir::key!("_valueString")).unwrap();
    assert_eq!((element.name, variant.of.name()), ("value", "string"));
    let status = observation.element("status").unwrap().binding.unwrap();
    assert!(r4::required_codes(status.value_set).unwrap()[0].codes.contains(&"corrected"));
    assert_eq!(payerd_fhir::ResourceType::all().count(), 146);

    let coverage = json!({"resourceType": "Coverage", "subscriber": {"id": "no"}, "beneficiary": {"id": "yes"}});
    let coverage = Resource::parse(coverage.to_string()).unwrap();
    let links = r4::patient_links(coverage.resource_type(), coverage.root());
    assert_eq!(links.iter().map(|it| it.str("id")).collect::<Vec<_>>(), [Some("yes")]);
}
