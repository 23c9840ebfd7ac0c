//! Includes and parameters.

use payerd_cql::{Bump, Parameters, Value};
use payerd_fhir::Date;
use serde_json::Value as Json;

use crate::elm::parse;
use crate::harness::{Setup, agreed, library};

struct Given;

impl Parameters for Given {
    fn value<'p>(&self, name: &str, arena: &'p Bump) -> Option<Value<'p>> {
        let [start, end] = ["2026-01-01", "2026-12-31"].map(|it| Value::from(Date::read(it)));
        Some(if name == "Period" { Value::closed_interval(start, end, arena) } else { Value::Integer(7) })
    }
}

struct Wrong;

impl Parameters for Wrong {
    fn value<'p>(&self, _: &str, _: &'p Bump) -> Option<Value<'p>> {
        Some(Value::String("many"))
    }
}

fn with_common(expression: &str, includes: &str, common: &[&str]) -> String {
    let mut main = library(expression, "");
    main["includes"] = parse(&format!("(_ def=[{includes}])"));
    let included: Vec<Json> = common.iter().map(|it| parse(it)).collect();
    agreed(&main, &[], Setup { included: &included, ..Setup::default() })
}

#[test]
fn parameters_take_their_declared_types() {
    let main = library("{(ParameterRef name:Limit) (ParameterRef name:Period)}", "");
    let given = agreed(&main, &[], Setup { parameters: &[&Given], ..Setup::default() });
    assert_eq!(given, "{7.0 [@2026-01-01T @2026-12-31T]}");
    let wrong = agreed(&main, &[], Setup { parameters: &[&Wrong], ..Setup::default() });
    assert!(wrong.contains(r#"definition "Limit": the parameter cannot take String"#), "{wrong}");
}

#[test]
fn two_versions_of_a_library_coexist() {
    let answer = with_common(
        "{(ExpressionRef name:N libraryName:Old) (ExpressionRef name:N libraryName:New)}",
        "(_ localIdentifier:Old path:Common version:1) (_ localIdentifier:New path:Common version:2)",
        &[
            "(_ identifier=(_ id:Common version:1) statements=(_ def=[(define N 1)]))",
            "(_ identifier=(_ id:Common version:2) statements=(_ def=[(define N #M) (define M 2)]))",
        ],
    );
    assert_eq!(answer, "{1 2}");
}

#[test]
fn a_missing_library_and_a_cycle_are_both_named() {
    let answer = with_common(
        "1",
        "(_ localIdentifier:C path:Common) (_ localIdentifier:G path:Gone version:3)",
        &["(_ identifier=(_ id:Common) includes=(_ def=[(_ localIdentifier:M path:Main)]))"],
    );
    assert!(answer.contains("the library Main includes itself"), "{answer}");
    assert!(answer.contains("Missing: the library Gone 3 is not loaded"), "{answer}");
}
