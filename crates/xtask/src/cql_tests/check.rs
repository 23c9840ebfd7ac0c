//! Runs one case. Values are compared by their exact spelling, never by the engine's own `=` or `~`.

use anyhow::Result;
use payerd_cql::CompileErrorKind::Unsupported;
use payerd_cql::{Bump, Demand, Evaluator, Libraries, Mode, Plan, Request, Settings, Value, units};
use payerd_fhir::{DateTime, Resource};
use payerd_terminology::Terminology;
use serde_json::json;

use super::suite::{ACTUAL, Case, EXPECTED};
use crate::translator::Elm;

const NOW: &str = "2025-06-15T10:30:45.500Z";

pub enum Verdict {
    Passed,
    /// An invalid expression that never reached the engine.
    RefusedByTranslator,
    Failed(String),
}

enum Answer {
    Value(String),
    Refused(String),
    /// No answer at all, so not the refusal that an invalid expression must get.
    Unsupported(String),
}

pub fn verdict(case: &Case, elm: &Elm) -> Result<Verdict> {
    match (elm.errors().first(), &case.output) {
        (Some(_), None) => return Ok(Verdict::RefusedByTranslator),
        (Some(error), Some(_)) => return Ok(Verdict::Failed(format!("the translator says: {error}"))),
        (None, _) => {}
    }
    let mut libraries = Libraries::default();
    let library = json!({"resourceType": "Library", "name": "Test", "content": [elm.attachment()]});
    let library = libraries.add(Resource::parse(library.to_string())?);
    let now = NOW.parse()?;
    for mode in [Mode::AsWritten, Mode::Optimised, Mode::Traced] {
        let answer = |name| answer(&libraries, Request { library, name, parameters: 0 }, mode, now);
        let fault = match (answer(ACTUAL), case.output.as_ref().map(|_| answer(EXPECTED))) {
            (Answer::Refused(_), None) => continue,
            (Answer::Value(actual), Some(Answer::Value(expected))) if actual == expected => continue,
            (Answer::Value(actual), Some(Answer::Value(expected))) => format!("gave {actual}, not {expected}"),
            (Answer::Value(actual), None) => format!("gave {actual}, not an error"),
            (Answer::Refused(error) | Answer::Unsupported(error), _)
            | (_, Some(Answer::Refused(error) | Answer::Unsupported(error))) => error,
        };
        return Ok(Verdict::Failed(if mode == Mode::AsWritten {
            fault
        } else {
            format!("only when {mode:?}: {fault}")
        }));
    }
    Ok(Verdict::Passed)
}

fn answer(libraries: &Libraries, request: Request<'_>, mode: Mode, now: DateTime) -> Answer {
    let settings = Settings { mode, ..Settings::default() };
    let plan = match Plan::compile(libraries, &Terminology::default(), &settings, &[request]) {
        Ok(plan) => plan,
        Err(errors) if errors[0].kind == Unsupported => return Answer::Unsupported(errors[0].to_string()),
        Err(errors) => return Answer::Refused(errors[0].to_string()),
    };
    match Evaluator::new(&plan, &[], now, &Bump::new(), &mut Demand::default()).evaluate(0, Value::Null) {
        Ok(value) => Answer::Value(spelling(value)),
        Err(error) => Answer::Refused(error.to_string()),
    }
}

/// Shows the type, precision, offset, unit and each end's closure. Trailing zeros, the order of a tuple's elements
/// and the plural of a calendar word do not show. The suite writes an uncertain Integer as an interval.
fn spelling(value: Value<'_>) -> String {
    match value {
        Value::Long(it) => format!("{it}L"),
        Value::Decimal(it) => Value::Decimal(it.normalize()).to_string(),
        Value::String(text) => format!("{text:?}"),
        Value::Date(it) => format!("@{it}"),
        Value::DateTime(it) => format!("DateTime @{it}"),
        Value::Time(it) => format!("@T{it}"),
        Value::Quantity(it) if units::ucum_code(it.unit) != it.unit => {
            format!("{} {}", it.value.normalize(), it.unit.trim_end_matches('s'))
        }
        Value::Quantity(it) => format!("{} '{}'", it.value.normalize(), it.unit),
        Value::Ratio(sides) => sides.each_ref().map(|it| spelling(Value::Quantity(it))).join(":"),
        Value::Interval(it) => {
            let (open, close) = (if it.low_closed { '[' } else { '(' }, if it.high_closed { ']' } else { ')' });
            format!("Interval{open}{}, {}{close}", spelling(it.low), spelling(it.high))
        }
        Value::List(items) => format!("{{{}}}", items.iter().map(|it| spelling(*it)).collect::<Vec<_>>().join(", ")),
        Value::Tuple(tuple) => {
            let mut fields: Vec<_> = tuple.fields().map(|(name, it)| format!("{name}: {}", spelling(it))).collect();
            fields.sort();
            format!("Tuple {{{}}}", fields.join(", "))
        }
        Value::Null | Value::Boolean(_) | Value::Integer(_) | Value::Uncertain(..) => value.to_string(),
        _ => format!("{value:?}"),
    }
}
