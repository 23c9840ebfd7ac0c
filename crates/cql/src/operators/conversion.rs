//! Type operators. A string that does not spell a value of the wanted type converts to null.

use std::str::FromStr;

use payerd_fhir::{Date, DateTime, Decimal};
use rust_decimal::prelude::ToPrimitive;

use super::Returns::{AnyList, ListOf, Plain, Wrapped};
use super::{BOOLEAN, Context, Operator, arithmetic, lenient, named, quantity, strict, undefined};
use crate::error::Outcome;
use crate::types::System;
use crate::{Concept, Quantity, Value, model};

macro_rules! conversions {
    ($($to:ident)*; $($other:expr),* $(,)?) => {
        &[
            $(strict(concat!("To", stringify!($to)), 1, Plain(System::$to), |cx, it| convert(cx, it[0], System::$to)),)*
            $(strict(concat!("ConvertsTo", stringify!($to)), 1, BOOLEAN, |cx, it| {
                Ok(convert(cx, it[0], System::$to).is_ok_and(|it| !it.is_null()).into())
            }),)*
            $($other),*
        ]
    };
}

pub(super) static OPERATORS: &[Operator] = conversions!(
    Boolean Integer Long Decimal String Date DateTime Time Quantity Ratio Concept;
    lenient("ToList", 1, Wrapped, |cx, it| Ok(cx.list(it.iter().copied().filter(|it| !it.is_null())))),
    strict("ToChars", 1, ListOf(System::String), |cx, it| match it[0] {
        Value::String(text) => Ok(cx.list(text.matches(|_| true).map(Value::String))),
        _ => undefined(it),
    }),
    strict("ConvertQuantity", 2, Plain(System::Quantity), convert_quantity),
    strict("CanConvertQuantity", 2, BOOLEAN, |cx, it| Ok((!convert_quantity(cx, it)?.is_null()).into())),
    named("Children", &["source"], 1, AnyList, |cx, it| Ok(cx.list(model::children(cx, it[0])?))),
    named("Descendents", &["source"], 1, AnyList, descendants),
    named("Descendants", &["source"], 1, AnyList, descendants),
);

pub(crate) fn convert<'a>(cx: Context<'a>, value: Value<'a>, to: System) -> Outcome<'a> {
    let value = model::to_system(cx, value)?;
    if value.is_null() || value.system() == Some(to) {
        return Ok(value);
    }
    Ok(match (value, to) {
        (Value::String(text), _) => return parse(cx, text, to),
        (Value::Date(date), System::DateTime) => date.to_date_time().with_offset(Some(cx.offset)).into(),
        (Value::DateTime(moment), System::Date) => moment.date().into(),
        (Value::Code(code), System::Concept) => {
            Value::Concept(cx.arena.alloc(Concept { codes: std::slice::from_ref(code), display: code.display }))
        }
        (Value::List(items), System::Concept) => {
            let codes: Vec<_> = items.iter().filter_map(|it| it.codes()).flatten().copied().collect();
            Value::Concept(cx.arena.alloc(Concept { codes: cx.arena.alloc_slice_copy(&codes), display: None }))
        }
        (Value::Ratio([above, below]), System::Quantity) => quantity::divide(cx, *above, *below),
        // Only Integers can be uncertain. It stays one, and compares with any number.
        (Value::Uncertain(..), System::Decimal | System::Long) => value,
        (_, System::String) if value.system().is_some() => cx.string(&value.to_string()),
        (Value::Boolean(flag), System::Integer | System::Long | System::Decimal) => {
            return convert(cx, Value::Integer(flag.into()), to);
        }
        _ => match (value.as_decimal(), to) {
            (Some(it), System::Boolean) => (it.is_zero() || it == Decimal::ONE).then_some(!it.is_zero()).into(),
            (Some(it), System::Integer) => it.to_i32().into(),
            (Some(it), System::Long) => it.to_i64().into(),
            (Some(it), System::Decimal) => it.into(),
            (Some(it), System::Quantity) => cx.quantity(it, "1"),
            _ => return undefined(&[value]),
        },
    })
}

fn parse<'a>(cx: Context<'a>, text: &'a str, to: System) -> Outcome<'a> {
    Ok(match to {
        System::Boolean => match text.to_ascii_lowercase().as_str() {
            "true" | "t" | "yes" | "y" | "1" => true.into(),
            "false" | "f" | "no" | "n" | "0" => false.into(),
            _ => Value::Null,
        },
        System::Integer => text.parse::<i32>().ok().into(),
        System::Long => text.parse::<i64>().ok().into(),
        System::Decimal => decimal(text).into(),
        System::Date => Date::read(text).or_else(|| Some(DateTime::read(text)?.date())).into(),
        System::DateTime => DateTime::read(text).map(|it| it.with_offset(it.offset().or(Some(cx.offset)))).into(),
        System::Time => {
            let clock = DateTime::read(&format!("2000-01-01T{}", text.strip_prefix('T').unwrap_or(text)));
            clock.and_then(DateTime::time).into()
        }
        System::Quantity => parse_quantity(text).map(|it| cx.quantity(it.value, it.unit)).into(),
        System::Ratio => {
            let sides = text.split_once(':').and_then(|(a, b)| Some([parse_quantity(a)?, parse_quantity(b)?]));
            sides.map(|it| Value::Ratio(cx.arena.alloc(it))).into()
        }
        _ => return undefined(&[Value::String(text)]),
    })
}

fn decimal(text: &str) -> Option<Decimal> {
    let unsigned = text.strip_prefix(['+', '-']).unwrap_or(text);
    let is_digits = |it: &str| !it.is_empty() && it.bytes().all(|it| it.is_ascii_digit());
    unsigned.splitn(2, '.').all(is_digits).then(|| Decimal::from_str(text).ok())?
}

/// `5.5 'cm'`, `3 days` or a bare number.
fn parse_quantity(text: &str) -> Option<Quantity<'_>> {
    let text = text.trim();
    let (number, unit) = text.split_at(text.find([' ', '\'']).unwrap_or(text.len()));
    let unit = match unit.trim_start() {
        "" => "1",
        word if quantity::ucum_code(word) != word => word,
        quoted => quoted.strip_prefix('\'')?.strip_suffix('\'').filter(|it| quantity::is_valid_unit(it))?,
    };
    Some(Quantity { value: decimal(number)?, unit })
}

fn convert_quantity<'a>(cx: Context<'a>, operands: &[Value<'a>]) -> Outcome<'a> {
    let [Value::Quantity(from), Value::String(unit)] = operands else { return undefined(operands) };
    Ok(quantity::convert(**from, unit).map(|it| cx.quantity(arithmetic::tidy(it), unit)).into())
}

fn descendants<'a>(cx: Context<'a>, operands: &[Value<'a>]) -> Outcome<'a> {
    let mut found = model::children(cx, operands[0])?;
    let mut visited = 0;
    while let Some(parent) = found.get(visited).copied() {
        found.extend(model::children(cx, parent)?);
        visited += 1;
    }
    Ok(cx.list(found))
}
