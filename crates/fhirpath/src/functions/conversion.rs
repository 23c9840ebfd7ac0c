//! `toX()` and `convertsToX()`: <https://hl7.org/fhirpath/N1/#conversion>.

use std::borrow::Cow;

use payerd_fhir::{Date, DateTime, Decimal, Time};

use crate::quantity::calendar_word;
use crate::value::System;
use crate::{Error, Quantity, Value};

/// The value is of one of FHIRPath's own types. Only a Quantity takes a `unit`.
pub(super) fn convert<'a>(
    value: Value<'a>,
    target: System,
    unit: Option<Cow<'a, str>>,
) -> Result<Option<Value<'a>>, Error> {
    Ok(match (target, &value) {
        (System::Boolean, Value::Boolean(_))
        | (System::Integer, Value::Integer(_))
        | (System::String, Value::String(_))
        | (System::Date, Value::Date(_))
        | (System::DateTime, Value::DateTime(_))
        | (System::Time, Value::Time(_)) => Some(value),
        (System::Boolean, Value::String(text)) => match text.to_ascii_lowercase().as_str() {
            "true" | "t" | "yes" | "y" | "1" | "1.0" => Some(Value::Boolean(true)),
            "false" | "f" | "no" | "n" | "0" | "0.0" => Some(Value::Boolean(false)),
            _ => None,
        },
        (System::Boolean, _) => {
            value.as_decimal().filter(|it| it.is_zero() || *it == Decimal::ONE).map(|it| Value::Boolean(!it.is_zero()))
        }
        (System::Integer, Value::Boolean(it)) => Some(Value::Integer((*it).into())),
        (System::Integer, Value::String(text)) => text.parse().ok().map(Value::Integer),
        (System::Decimal, _) => decimal(&value).map(Value::Decimal),
        (System::String, Value::Element(_)) => None,
        (System::String, _) => Some(Value::String(value.to_string().into())),
        (System::Date, Value::DateTime(it)) => Some(Value::Date(it.date())),
        (System::Date, Value::String(text)) => Date::read(text).map(Value::Date),
        (System::DateTime, Value::Date(it)) => Some(Value::DateTime(it.to_date_time())),
        (System::DateTime, Value::String(text)) => DateTime::read(text).map(Value::DateTime),
        (System::Time, Value::String(text)) => Time::read(text).map(Value::Time),
        (System::Quantity, _) => match (quantity(value), unit) {
            (Some(quantity), Some(unit)) => {
                quantity.value_in(&unit)?.map(|value| Value::Quantity(Quantity { value, unit }))
            }
            (quantity, _) => quantity.map(Value::Quantity),
        },
        _ => None,
    })
}

fn decimal(value: &Value<'_>) -> Option<Decimal> {
    match value {
        Value::Boolean(it) => Some(Decimal::new(if *it { 10 } else { 0 }, 1)),
        Value::String(text) => read_decimal(text),
        _ => value.as_decimal(),
    }
}

fn read_decimal(text: &str) -> Option<Decimal> {
    let mut parts = text.strip_prefix(['+', '-']).unwrap_or(text).splitn(2, '.');
    parts.all(|it| !it.is_empty() && it.bytes().all(|it| it.is_ascii_digit())).then(|| text.parse().ok())?
}

fn quantity(value: Value<'_>) -> Option<Quantity<'_>> {
    match value {
        Value::Quantity(it) => Some(it),
        Value::String(text) => {
            let end = text.find(|it: char| !it.is_ascii_digit() && !"+-.".contains(it)).unwrap_or(text.len());
            let unit = match text[end..].trim_start() {
                "" => "1",
                word if calendar_word(word).is_some() => word,
                quoted => quoted.strip_prefix('\'')?.strip_suffix('\'')?,
            };
            Some(Quantity { value: read_decimal(&text[..end])?, unit: unit.to_owned().into() })
        }
        _ => decimal(&value).map(|value| Quantity { value, unit: "1".into() }),
    }
}
