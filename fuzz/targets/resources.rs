//! JSON and NDJSON. serde_json must accept the same texts and find the same values, and what is printed must read back.

#![no_main]

use payerd_fhir::input::{self, Layout, Records};
use payerd_fhir::{Canonical, Document, Kind, Node, ParseOptions, Reference, key};
use serde_json::Value;

libfuzzer_sys::fuzz_target!(|bytes: &[u8]| {
    for record in Records::new(bytes, Layout::Detect).into_iter().flat_map(|it| it.with_limit(1 << 16)).flatten() {
        if let (Some(stated), Ok(resource)) = (record.stated_type(), record.parse()) {
            assert_eq!(stated, resource.resource_type());
        }
    }
    if let Ok(text) = input::decode(bytes) {
        check(&text);
    }
});

fn check(text: &str) {
    let skipping = [
        ParseOptions { keep: Some(&|_| false), ..ParseOptions::default() },
        ParseOptions { through: Some(key!("id")), ..ParseOptions::default() },
    ];
    let skipped = skipping.map(|it| Document::parse_with(text, &it));
    match (Document::parse(text), serde_json::from_str::<Value>(text.strip_prefix('\u{feff}').unwrap_or(text))) {
        (Ok(document), theirs) => {
            let root = document.root();
            match theirs {
                Ok(theirs) => agree(root, &theirs),
                // A number keeps its digits here, so it has no range.
                Err(error) => assert!(error.to_string().contains("number out of range"), "only we accept it: {error}"),
            }
            for printed in [root.to_string(), root.to_json().pretty()] {
                assert_eq!(Document::parse(printed).expect("printed JSON").root(), root);
            }
            for skipped in skipped {
                assert_eq!(skipped.expect("skipping valid JSON").root().text(), root.text());
            }
        }
        (Err(error), Ok(_)) => {
            assert!(["twice", "deeper"].iter().any(|it| error.cause.contains(it)), "only we refuse it: {error}");
        }
        (Err(_), Err(_)) => {}
    }
}

fn agree(ours: Node<'_>, theirs: &Value) {
    match theirs {
        Value::Null => assert_eq!(ours.kind(), Kind::Null),
        Value::Bool(it) => assert_eq!(ours.as_bool(), Some(*it)),
        Value::Number(it) => {
            assert_eq!(ours.as_number().and_then(|it| it.parse().ok()).as_ref(), Some(it));
            if let Some(decimal) = ours.as_decimal() {
                let (found, exact) =
                    (decimal.to_string().parse::<f64>().expect("a decimal"), it.as_f64().expect("f64"));
                assert!((found - exact).abs() <= exact.abs() * 1e-12 + 1e-27, "{ours} is read as {decimal}");
            }
        }
        Value::String(it) => {
            assert_eq!(ours.as_str(), Some(it.as_str()));
            let _ = (Reference::parse(it).key(), Canonical::parse(it));
        }
        Value::Array(items) => {
            assert_eq!((ours.kind(), ours.items().count()), (Kind::Array, items.len()));
            ours.items().zip(items).for_each(|(ours, theirs)| agree(ours, theirs));
        }
        Value::Object(members) => {
            assert_eq!((ours.kind(), ours.values().count()), (Kind::Object, members.len()));
            members.iter().for_each(|(name, theirs)| agree(ours.get(name).expect("a member"), theirs));
        }
    }
}
