//! Whatever the ELM, the engine answers or names a fault. It never panics.

use std::panic::{AssertUnwindSafe, catch_unwind};

use serde_json::{Value, json};

use crate::elm::parse;
use crate::harness::{Setup, agreed, library, run};
use crate::random::Random;
use crate::tables::{all_libraries, patient};

const AWKWARD: &str = "[null true 0 -1 2147483647 -2147483648 9223372036854775807L -9223372036854775808L 0.00000001 1.5
    9999999999999999999999999999.0 (Multiply -9999999999999999999999999999.0 7.0) '' 'é(' 0'1' -1'day' 1e20'years' 1e28'ms'
    1'Cel' 1'[pH]' 1'' 1'(/' 1'm99999999999' 1'10*400' 1'/0' @0001 @9999-12-31 @9999-12-31T23:59:59.999-14:00
    @0001-01-01T00:00+14:00 @T00 @T23:59:59.999 {} {null} {{1} 'a'} (tuple a=1) (span null null) (span 1 2)
    (span 1 1 lowClosed:false highClosed:false) (span 'a' 'b') (span 1'g' 2'm') (span @9999-12-30 null) (span @T22 @T23)
    (CalculateAge @2000 precision:Day) (CodeRef name:A1c) (ValueSetRef name:Labs) (retrieve <FHIR.Observation>)
    (First source=(retrieve <FHIR.Patient>)) (get (First source=(retrieve <FHIR.Patient>)) gender)]";

/// The members that the operators with named operands read.
const MEMBERS: &str = "source element startIndex endIndex separator stringToSplit separatorPattern pattern string \
    stringToSub length year month day hour timezoneOffset low high code codes condition then else";

/// Whether the ELM compiled.
fn survives(library: &Value, data: &[payerd_fhir::Resource], optimise: bool) -> bool {
    let outcome = catch_unwind(AssertUnwindSafe(|| run(library, &[data], Setup { optimise, ..Setup::default() })));
    outcome.unwrap_or_else(|_| panic!("the engine panicked on {}", library["statements"])).is_ok()
}

fn pointers(json: &Value, at: String, found: &mut Vec<String>) {
    match json {
        Value::Array(items) => items.iter().enumerate().for_each(|(n, it)| pointers(it, format!("{at}/{n}"), found)),
        Value::Object(members) => members.iter().for_each(|(name, it)| pointers(it, format!("{at}/{name}"), found)),
        _ => {}
    }
    found.push(at);
}

#[test]
fn damaged_elm_never_panics() {
    const ROUNDS: usize = 3000;
    let (mut random, data) = (Random::new(1), patient());
    // Rows that make thousands of items would only make this slow.
    let originals: Vec<_> = all_libraries().into_iter().filter(|it| !it.to_string().contains("Expand\"")).collect();
    let nodes: Vec<_> = payerd_cql::supported_nodes().collect();
    let awkward = parse(AWKWARD);
    let mut compiled = 0;
    for round in 0..ROUNDS {
        let mut library = random.pick(&originals);
        for _ in 0..=random.below(2) {
            let mut places = Vec::new();
            let root = if random.below(8) == 0 { "" } else { "/statements/def/0" };
            pointers(library.pointer(root).unwrap_or(&Value::Null), root.to_owned(), &mut places);
            let (place, other) = (random.pick(&places), random.pick(&places));
            let replacement = match random.below(4) {
                0 => random.pick(&[json!(null), json!([]), json!({}), json!(""), json!(-1), json!([[]]), json!("a.[")]),
                1 if place.ends_with("/type") => random.pick(&nodes).into(),
                2 => library.pointer(&other).cloned().unwrap_or_default(),
                _ => random.pick(awkward.as_array().unwrap()),
            };
            library.pointer_mut(&place).into_iter().for_each(|it| *it = replacement.clone());
        }
        compiled += usize::from(survives(&library, &data, round % 2 == 0));
    }
    assert!((ROUNDS / 10..ROUNDS * 9 / 10).contains(&compiled), "{compiled} compiled: the damage is one-sided");
}

#[test]
fn no_operator_panics_on_awkward_operands() {
    let (mut random, data, awkward) = (Random::new(2), patient(), parse(AWKWARD));
    let awkward = awkward.as_array().unwrap();
    let mut library = library("null", "");
    let mut compiled = 0;
    for name in payerd_cql::supported_nodes() {
        for count in [1, 2, 2, 3].repeat(8) {
            // Neighbours in the list have like types, which gets past an operator's first check.
            let near = random.below(awkward.len());
            let mut operand = || {
                awkward[if random.below(3) == 0 {
                    random.below(awkward.len())
                } else {
                    (near + random.below(4)) % awkward.len()
                }]
                .clone()
            };
            let mut node = json!({"type": name, "operand": (0..count).map(|_| operand()).collect::<Vec<_>>()});
            MEMBERS.split(' ').for_each(|it| node[it] = operand());
            if name != "Round" {
                node["precision"] = random.pick(&["Year", "Week", "Hour", "Millisecond"]).into();
            }
            library["statements"]["def"][0]["expression"] = node;
            compiled += usize::from(survives(&library, &data, false));
        }
    }
    assert!(compiled > 2000, "only {compiled} reached the evaluator");
}

#[test]
fn deep_nesting_is_refused() {
    let nested = |depth| {
        let mut library = library("true", "");
        let expression = &mut library["statements"]["def"][0]["expression"];
        for _ in 0..depth {
            *expression = Value::Object(
                [("type".into(), "Not".into()), ("operand".into(), expression.take())].into_iter().collect(),
            );
        }
        agreed(&library, &[], Setup::default())
    };
    assert_eq!(nested(398), "true");
    assert!(nested(400).contains("nest deeper than the limit of 400"));
}

#[test]
fn a_long_chain_of_definitions_does_not_overflow_the_stack() {
    let chain: String = (0..1000).map(|it| format!("(define D{it} (Add #D{} 1))", it + 1)).collect();
    let library = library("#D0", &format!("{chain} (define D1000 (Count source=(retrieve <FHIR.Patient>)))"));
    assert_eq!(agreed(&library, &patient(), Setup::default()), "1001");
}

#[test]
fn a_node_that_stands_for_a_long_chain_is_refused() {
    let mut library = library("null", "");
    let nothing = json!({"type": "Null"});
    for node in [
        json!({"type": "Union", "operand": vec![&nothing; 20_000]}),
        json!({"type": "Property", "source": nothing, "path": "item.".repeat(20_000)}),
    ] {
        library["statements"]["def"][0]["expression"] = node;
        assert!(agreed(&library, &[], Setup::default()).contains("nest deeper than the limit of 400"));
    }
}

#[test]
fn a_value_that_multiplies_is_stopped() {
    let grown = |first: &str, step: &str| {
        let chain: String =
            (0..40).map(|it| format!("(define D{it} {})", step.replace("#D", &format!("#D{}", it + 1)))).collect();
        let library = library("#D0", &format!("{chain} (define D40 {first})"));
        run(&library, &[&[]], Setup { optimise: true, ..Setup::default() }).unwrap().remove(0)
    };
    let (text, list) = (format!("'{}'", "a".repeat(10_000)), format!("{{{}}}", "(tuple a=1) ".repeat(2000)));
    for (first, step) in [
        (text.as_str(), format!("(Concatenate {})", "#D ".repeat(100))),
        (&text, "(ReplaceMatches #D 'a' #D)".to_owned()),
        (&list, format!("(Flatten {{{}}})", "#D ".repeat(100))),
        (&list, "(Times #D #D)".to_owned()),
    ] {
        assert!(grown(first, &step).unwrap_err().contains("would take more than 64 MiB"), "{step}");
    }
    assert_eq!(grown("1'%'", "(Multiply #D #D)").unwrap(), "null");
}

#[test]
fn many_values_that_together_pass_the_limit_of_memory_are_stopped() {
    let (rows, text) = (format!("{{{}}}", "1 ".repeat(200)), "a".repeat(20_000));
    let long = format!("(define Long (Concatenate {}))", "#Short ".repeat(100));
    let definitions = format!("{long} (define Short '{text}')");
    let library = library(&format!("(query (from {rows} X) (all (Concatenate #Long (ToString $X))))"), &definitions);
    let result = run(&library, &[&[]], Setup::default()).unwrap().remove(0);
    assert!(result.is_err_and(|it| it.contains("more than 256 MiB of memory for one subject")));
}
