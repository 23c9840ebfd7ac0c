//! An expression is compiled, and evaluated on a Bundle from the examples.

#![no_main]

use std::sync::LazyLock;

use payerd_fhir::Resource;
use payerd_fhirpath::{Error, Expression, Typed};

static BUNDLE: LazyLock<Resource> =
    LazyLock::new(|| Resource::parse(include_str!("../../examples/requests/submit.json")).expect("a resource"));

libfuzzer_sys::fuzz_target!(|text: &str| {
    match Expression::compile(text) {
        Ok(expression) => {
            let bundle = Typed::resource(BUNDLE.root()).expect("a resource");
            for value in expression.evaluate(bundle, &bundle).unwrap_or_default().iter().take(100) {
                let _ = (value.to_string(), value.to_system());
            }
        }
        Err(Error::Syntax { position, .. }) => assert!(position <= text.chars().count() + 1),
        Err(_) => {}
    }
});
