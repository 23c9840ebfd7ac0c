//! Arithmetic. A result that its type cannot hold is null; one outside the calendar is an error.

use payerd_fhir::{DateTime, Decimal, Precision, Time};
use rust_decimal::prelude::ToPrimitive;
use rust_decimal::{MathematicalOps, RoundingStrategy};

use super::{Context, DECIMAL, INTEGER, Operator, Returns, lenient, named, quantity, strict, undefined};
use crate::error::Outcome;
use crate::types::System;
use crate::{Quantity, RunError, Value};

/// CQL's Decimal has eight places.
const PLACES: u32 = 8;
const STEP: Decimal = Decimal::from_parts(1, 0, 0, false, PLACES);

pub(super) static OPERATORS: &[Operator] = &[
    strict("Add", 2, Returns::Same, |cx, it| add(cx, it[0], it[1])),
    strict("Subtract", 2, Returns::Same, |cx, it| subtract(cx, it[0], it[1])),
    strict("Multiply", 2, Returns::Same, |cx, it| multiply(cx, it[0], it[1])),
    strict("Divide", 2, Returns::Unknown, |cx, it| divide(cx, it[0], it[1])),
    strict("TruncatedDivide", 2, Returns::Same, |cx, it| {
        in_one_unit(cx, it[0], it[1], |a, b| a.checked_div(b).map(|it| it.trunc()))
    }),
    strict("Modulo", 2, Returns::Same, |cx, it| in_one_unit(cx, it[0], it[1], Decimal::checked_rem)),
    strict("Negate", 1, Returns::Same, |cx, it| match it[0] {
        Value::Uncertain(..) => subtract(cx, Value::Integer(0), it[0]),
        value => map_number(cx, value, |it| Some(-it)),
    }),
    strict("Abs", 1, Returns::Same, |cx, it| match it[0] {
        Value::Uncertain(low, high) => {
            let ends = low.checked_neg().zip(high.checked_neg());
            Ok(ends.map(|(minus_low, minus_high)| between(low.max(minus_high).max(0), high.max(minus_low))).into())
        }
        value => map_number(cx, value, |it| Some(it.abs())),
    }),
    strict("Ceiling", 1, INTEGER, |_, it| Ok(number(it[0])?.ceil().to_i32().into())),
    strict("Floor", 1, INTEGER, |_, it| Ok(number(it[0])?.floor().to_i32().into())),
    strict("Truncate", 1, INTEGER, |_, it| Ok(number(it[0])?.trunc().to_i32().into())),
    named("Round", &["operand", "precision"], 1, DECIMAL, |_, it| {
        let places = it[1].as_decimal().map_or(Some(0), |it| it.to_u32());
        let value = number(it[0])?;
        Ok(places.map(|it| value.round_dp_with_strategy(it, RoundingStrategy::MidpointAwayFromZero)).into())
    }),
    strict("Exp", 1, DECIMAL, |_, it| real(float(it[0])?.exp())),
    strict("Ln", 1, DECIMAL, |_, it| real(float(it[0])?.ln())),
    strict("Log", 2, DECIMAL, |_, it| Ok(real(float(it[0])?.ln() / float(it[1])?.ln()).unwrap_or_default())),
    strict("Power", 2, Returns::Unknown, |cx, it| power(cx, it[0], it[1])),
    strict("Successor", 1, Returns::Same, |cx, it| step(cx, it[0], 1)),
    strict("Predecessor", 1, Returns::Same, |cx, it| step(cx, it[0], -1)),
    strict("Precision", 1, INTEGER, |_, it| match (it[0], it[0].moment()) {
        (value, Some(moment)) => Ok(digits(value, moment.precision()).into()),
        (value, None) => Ok((number(value)?.scale() as i32).into()),
    }),
    lenient("LowBoundary", 2, Returns::Same, |_, it| boundary(it[0], it[1], false)),
    lenient("HighBoundary", 2, Returns::Same, |_, it| boundary(it[0], it[1], true)),
];

pub(crate) fn add<'a>(cx: Context<'a>, left: Value<'a>, right: Value<'a>) -> Outcome<'a> {
    match (left, right) {
        (Value::Integer(a), Value::Integer(b)) => Ok(a.checked_add(b).into()),
        (Value::String(a), Value::String(b)) => Ok(cx.string(&[a, b].concat())),
        (Value::Date(_) | Value::DateTime(_) | Value::Time(_), Value::Quantity(by)) => shift(left, *by),
        (Value::Uncertain(..), _) | (_, Value::Uncertain(..)) => uncertain(left, right, i32::checked_add),
        _ => in_one_unit(cx, left, right, Decimal::checked_add),
    }
}

pub(crate) fn subtract<'a>(cx: Context<'a>, left: Value<'a>, right: Value<'a>) -> Outcome<'a> {
    match (left, right) {
        (Value::Date(_) | Value::DateTime(_) | Value::Time(_), Value::Quantity(by)) => {
            shift(left, Quantity { value: -by.value, ..*by })
        }
        (Value::Uncertain(..), _) | (_, Value::Uncertain(..)) => uncertain(left, right, i32::checked_sub),
        _ => in_one_unit(cx, left, right, Decimal::checked_sub),
    }
}

pub(crate) fn multiply<'a>(cx: Context<'a>, left: Value<'a>, right: Value<'a>) -> Outcome<'a> {
    match (left, right) {
        (Value::Quantity(_), _) | (_, Value::Quantity(_)) => {
            Ok(quantity::multiply(cx, as_quantity(left)?, as_quantity(right)?))
        }
        (Value::Uncertain(..), _) | (_, Value::Uncertain(..)) => uncertain(left, right, i32::checked_mul),
        _ => in_one_unit(cx, left, right, |a, b| a.checked_mul(b).map(tidy)),
    }
}

pub(crate) fn divide<'a>(cx: Context<'a>, left: Value<'a>, right: Value<'a>) -> Outcome<'a> {
    match (left, right) {
        (Value::Null, _) | (_, Value::Null) => Ok(Value::Null),
        (Value::Quantity(_), _) | (_, Value::Quantity(_)) => {
            Ok(quantity::divide(cx, as_quantity(left)?, as_quantity(right)?))
        }
        _ => Ok(number(left)?.checked_div(number(right)?).map(tidy).into()),
    }
}

/// The successor (1) or predecessor (-1). A date steps by its own precision.
pub(crate) fn step<'a>(cx: Context<'a>, value: Value<'a>, by: i32) -> Outcome<'a> {
    let stepped = match (value, value.moment()) {
        (Value::Null | Value::Uncertain(..), _) => return Ok(Value::Null),
        (Value::Integer(it), _) => it.checked_add(by).into(),
        (Value::Long(it), _) => it.checked_add(by.into()).into(),
        (_, Some(moment)) => {
            let same_day = |it: &DateTime| !matches!(value, Value::Time(_)) || it.date() == moment.date();
            let stepped = moment.checked_add(by.into(), moment.precision()).filter(same_day);
            stepped.map_or(Value::Null, |it| value.with_moment(it))
        }
        _ => map_number(cx, value, |it| it.checked_add(STEP * Decimal::from(by)))?,
    };
    if stepped.is_null() { Err(RunError::new(format!("there is no value next to {value}"))) } else { Ok(stepped) }
}

/// The least or the greatest value of a type that has one.
pub(crate) fn extreme(cx: Context<'_>, of: System, greatest: bool) -> Option<Value<'_>> {
    const MOST: [i32; 7] = [9999, 12, 31, 23, 59, 59, 999];
    const LEAST: [i32; 7] = [1, 1, 1, 0, 0, 0, 0];
    let components = if greatest { &MOST } else { &LEAST };
    let decimal = || Decimal::from_i128_with_scale((10_i128.pow(28) - 1) * if greatest { 1 } else { -1 }, PLACES);
    Some(match of {
        System::Integer => if greatest { i32::MAX } else { i32::MIN }.into(),
        System::Long => if greatest { i64::MAX } else { i64::MIN }.into(),
        System::Decimal => decimal().into(),
        System::Quantity => cx.quantity(decimal(), "1"),
        System::DateTime => DateTime::new(components, Some(cx.offset))?.into(),
        System::Date => DateTime::new(components, None)?.date().into(),
        System::Time => Time::new(&components[3..])?.into(),
        _ => return None,
    })
}

/// Rounds away what a Decimal cannot hold.
pub(crate) fn tidy(value: Decimal) -> Decimal {
    value.round_dp_with_strategy(PLACES, RoundingStrategy::MidpointAwayFromZero).normalize()
}

pub(super) fn number(value: Value<'_>) -> Result<Decimal, RunError> {
    value.as_decimal().ok_or_else(|| RunError::operands(&[value]))
}

/// Not a number gives null, and infinity an error.
pub(super) fn real<'a>(value: f64) -> Outcome<'a> {
    if value.is_infinite() {
        return Err(RunError::new("the result is too large for a Decimal"));
    }
    Ok(Decimal::try_from(value).ok().map(tidy).into())
}

pub(super) fn as_quantity(value: Value<'_>) -> Result<Quantity<'_>, RunError> {
    if let Value::Quantity(it) = value { Ok(*it) } else { Ok(Quantity { value: number(value)?, unit: "1" }) }
}

fn float(value: Value<'_>) -> Result<f64, RunError> {
    Ok(number(value)?.as_f64())
}

/// Applies a function to two numbers or quantities. The result has the wider of their types.
fn in_one_unit<'a>(
    cx: Context<'a>,
    left: Value<'a>,
    right: Value<'a>,
    function: fn(Decimal, Decimal) -> Option<Decimal>,
) -> Outcome<'a> {
    let wider = match (left, right) {
        (Value::Null, _) | (_, Value::Null) => return Ok(Value::Null),
        (Value::Quantity(_), _) | (_, Value::Quantity(_)) => {
            let common = quantity::common(as_quantity(left)?, as_quantity(right)?, false);
            return Ok(common.and_then(|(a, b, unit)| Some(cx.quantity(function(a, b)?, unit))).into());
        }
        (Value::Decimal(_), _) | (Value::Long(_), Value::Integer(_)) => left,
        _ => right,
    };
    let (Some(a), Some(b)) = (left.as_decimal(), right.as_decimal()) else { return undefined(&[left, right]) };
    map_number(cx, wider, |_| function(a, b))
}

/// Changes the number in a value, keeping its type and unit.
fn map_number<'a>(cx: Context<'a>, value: Value<'a>, change: impl Fn(Decimal) -> Option<Decimal>) -> Outcome<'a> {
    let changed = change(as_quantity(value)?.value);
    Ok(match value {
        Value::Integer(_) => changed.and_then(|it| it.to_i32()).into(),
        Value::Long(_) => changed.and_then(|it| it.to_i64()).into(),
        Value::Quantity(quantity) => changed.map(|it| cx.quantity(it, quantity.unit)).into(),
        _ => changed.into(),
    })
}

fn uncertain<'a>(left: Value<'a>, right: Value<'a>, function: fn(i32, i32) -> Option<i32>) -> Outcome<'a> {
    let ends = |value| match value {
        Value::Integer(it) => Ok([it, it]),
        Value::Uncertain(low, high) => Ok([low, high]),
        _ => undefined(&[left, right]),
    };
    let ([a, b], [c, d]) = (ends(left)?, ends(right)?);
    let mut corners = [function(a, c), function(a, d), function(b, c), function(b, d)];
    corners.sort_unstable();
    Ok(corners[0].zip(corners[3]).map(|(low, high)| between(low, high)).into())
}

/// An Integer if the range leaves only one.
pub(super) fn between<'a>(low: i32, high: i32) -> Value<'a> {
    if low == high { Value::Integer(low) } else { Value::Uncertain(low, high) }
}

/// Moves a date or time. A fraction counts only of a second, and a time of day wraps around.
fn shift<'a>(value: Value<'a>, by: Quantity<'_>) -> Outcome<'a> {
    let Some((unit, count)) = quantity::duration_unit(by.unit) else {
        return Err(RunError::new(format!("'{}' is not a unit of time", by.unit)));
    };
    let (amount, unit) = match unit {
        Precision::Second => (by.value.checked_mul(Decimal::ONE_THOUSAND), Precision::Millisecond),
        _ => (by.value.trunc().checked_mul(count.into()), unit),
    };
    let moved = amount.and_then(|it| it.trunc().to_i64()).and_then(|it| value.moment()?.checked_add(it, unit));
    moved.map(|it| value.with_moment(it)).ok_or_else(|| RunError::new("a date falls outside the years 1 to 9999"))
}

fn power<'a>(cx: Context<'a>, base: Value<'a>, exponent: Value<'a>) -> Outcome<'a> {
    let (value, power) = (number(base)?, number(exponent)?);
    match power.to_i64().filter(|_| power.is_integer()) {
        Some(whole) if whole >= 0 => map_number(cx, base, |it| it.checked_powi(whole).map(tidy)),
        Some(whole) => Ok(value.checked_powi(whole).map(tidy).into()),
        None => Ok(real(value.as_f64().powf(power.as_f64())).unwrap_or_default()),
    }
}

/// How many digits a date or time of this precision is written with.
fn digits(value: Value<'_>, precision: Precision) -> i32 {
    [4, 6, 8, 10, 12, 14, 17][precision as usize] - if matches!(value, Value::Time(_)) { 8 } else { 0 }
}

/// The least or greatest value that an imprecise one may stand for, to a number of digits.
fn boundary<'a>(value: Value<'a>, wanted: Value<'a>, high: bool) -> Outcome<'a> {
    let wanted = wanted.as_decimal().and_then(|it| it.to_i32());
    if let Some(moment) = value.moment() {
        let finest = if matches!(value, Value::Date(_)) { Precision::Day } else { Precision::Millisecond };
        let named = |count| Precision::ALL.into_iter().find(|it| *it <= finest && digits(value, *it) == count);
        let precision = wanted.map_or(Some(finest), named);
        return Ok(precision.map(|it| value.with_moment(if high { moment.last(it) } else { moment.first(it) })).into());
    }
    let places = wanted.map_or(Some(PLACES), |it| u32::try_from(it).ok().filter(|it| *it <= PLACES));
    let Some(places) = places.filter(|_| !value.is_null()) else { return Ok(Value::Null) };
    let known = number(value)?;
    let mut result = known.trunc_with_scale(places);
    if high != known.is_sign_negative() && places > known.scale() {
        let mut nines = Decimal::new(1, known.scale()) - Decimal::new(1, places);
        nines.set_sign_negative(!high);
        result = result.saturating_add(nines);
    }
    Ok(result.into())
}
