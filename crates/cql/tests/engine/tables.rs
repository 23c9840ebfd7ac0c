//! Tables of `expression => value`, run on the patient in `tables/patient.json`.
//!
//! For `error: text` and `refused: text`, the message need only hold the text. A line that starts with `(define` or
//! `(function` is declared for the whole table.

use payerd_fhir::Resource;
use serde_json::Value;

use crate::harness::{Setup, agreed, library, resources};

macro_rules! tables {
    ($($name:ident)*) => {
        const TABLES: &[&str] = &[$(include_str!(concat!("tables/", stringify!($name), ".txt"))),*];
        $(
            #[test]
            fn $name() {
                check(include_str!(concat!("tables/", stringify!($name), ".txt")));
            }
        )*
    };
}

tables!(logic arithmetic strings dates intervals lists types queries functions fhir faults);

#[test]
fn every_supported_node_is_in_a_table() {
    let all: String = all_libraries().iter().map(Value::to_string).collect();
    let untested: Vec<_> =
        payerd_cql::supported_nodes().filter(|it| !all.contains(&format!(r#""type":"{it}""#))).collect();
    assert_eq!(untested, [""; 0]);
}

pub fn all_libraries() -> Vec<Value> {
    TABLES.iter().flat_map(|it| rows(it)).map(|it| it.1).collect()
}

pub fn patient() -> Vec<Resource> {
    resources(&serde_json::from_str(include_str!("tables/patient.json")).unwrap())
}

/// Each expression, its library and its value.
fn rows(table: &str) -> Vec<(&str, Value, &str)> {
    let lines = table.lines().filter(|it| !it.is_empty() && !it.starts_with("//"));
    let (statements, rows): (Vec<_>, Vec<_>) =
        lines.partition(|it| it.starts_with("(define") || it.starts_with("(function"));
    let rows = rows.into_iter().map(|it| it.split_once(" => ").expect(it));
    rows.map(|(expression, value)| (expression, library(expression, &statements.concat()), value)).collect()
}

fn check(table: &str) {
    let data = patient();
    let mut wrong = Vec::new();
    for (expression, library, expected) in rows(table) {
        let actual = agreed(&library, &data, Setup::default());
        let is_right = match expected.split_once(": ") {
            Some((kind @ ("error" | "refused"), text)) => actual.starts_with(kind) && actual.contains(text),
            _ => actual == expected,
        };
        if !is_right {
            wrong.push(format!("{expression}\n    gave {actual}\n    not  {expected}"));
        }
    }
    assert!(wrong.is_empty(), "\n{}", wrong.join("\n"));
}
