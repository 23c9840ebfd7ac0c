//! Equality, equivalence and order.

use std::cmp::Ordering;

use payerd_fhir::{DateTime, Decimal, Precision};
use payerd_terminology::canonical_system;
use rust_decimal::RoundingStrategy;

use super::{BOOLEAN, Context, Operator, Truth, and, boundary, lenient, not, quantity, strict, undefined};
use crate::{Code, RunError, Tuple, Value, model};

pub(super) static OPERATORS: &[Operator] = &[
    strict("Equal", 2, BOOLEAN, |cx, it| Ok(equal(cx, it[0], it[1]).into())),
    strict("NotEqual", 2, BOOLEAN, |cx, it| Ok(not(equal(cx, it[0], it[1])).into())),
    lenient("Equivalent", 2, BOOLEAN, |cx, it| Ok(equivalent(cx, it[0], it[1]).into())),
    strict("Less", 2, BOOLEAN, |cx, it| Ok(less(cx, it[0], it[1])?.into())),
    strict("Greater", 2, BOOLEAN, |cx, it| Ok(less(cx, it[1], it[0])?.into())),
    strict("LessOrEqual", 2, BOOLEAN, |cx, it| Ok(not(less(cx, it[1], it[0])?).into())),
    strict("GreaterOrEqual", 2, BOOLEAN, |cx, it| Ok(not(less(cx, it[0], it[1])?).into())),
];

/// None if either is null or their precisions or units leave it open. Dates are compared to the context's precision.
#[inline]
pub(crate) fn compare(cx: Context<'_>, left: Value<'_>, right: Value<'_>) -> Result<Option<Ordering>, RunError> {
    use Value::{Date, DateTime, Element, Extended, Integer, Null, Quantity, String, Time, Uncertain};
    Ok(match (left, right) {
        (DateTime(a), DateTime(b)) => compare_moments(cx, a, b),
        (Integer(a), Integer(b)) => Some(a.cmp(&b)),
        (Null, _) | (_, Null) => None,
        (String(a), String(b)) => Some(a.cmp(b)),
        (Date(_) | DateTime(_), Date(_) | DateTime(_)) | (Time(_), Time(_)) => {
            left.moment().zip(right.moment()).and_then(|(a, b)| compare_moments(cx, a, b))
        }
        (Quantity(a), Quantity(b)) => quantity::common(*a, *b, false).map(|(a, b, _)| a.cmp(&b)),
        (Uncertain(..), _) | (_, Uncertain(..)) => {
            let (Some(a), Some(b)) = (range(left), range(right)) else { return undefined(&[left, right]) };
            (a.1 < b.0 || a.0 > b.1).then(|| a.0.cmp(&b.0))
        }
        (Element(..) | Extended(_), _) | (_, Element(..) | Extended(_)) => return compare_fhir(cx, left, right),
        _ => match (left.as_decimal(), right.as_decimal()) {
            (Some(a), Some(b)) => Some(a.cmp(&b)),
            _ => return undefined(&[left, right]),
        },
    })
}

#[inline]
pub(crate) fn less(cx: Context<'_>, left: Value<'_>, right: Value<'_>) -> Result<Truth, RunError> {
    match compare(cx, left, right)? {
        Some(order) => Ok(Some(order.is_lt())),
        // Ranges that touch have no order, yet the later is certainly not less.
        None => Ok(range(left).zip(range(right)).filter(|(a, b)| a.0 >= b.1).map(|_| false)),
    }
}

pub(crate) fn equal<'a>(cx: Context<'a>, left: Value<'a>, right: Value<'a>) -> Truth {
    use Value::{Boolean, Code, Concept, Element, Extended, Interval, List, Null, Ratio, String, Tuple, Vocabulary};
    match (left, right) {
        (String(a), String(b)) => Some(a == b),
        (Null, _) | (_, Null) => None,
        (Boolean(a), Boolean(b)) => Some(a == b),
        (Element(_, a), Element(_, b)) if a.address() == b.address() => Some(true),
        (Element(of, a), Element(other, b)) if !model::is_primitive(of) => Some(of == other && a == b),
        (Element(..) | Extended(_), _) | (_, Element(..) | Extended(_)) => {
            let (a, b) = (model::to_system(cx, left).ok()?, model::to_system(cx, right).ok()?);
            if a.fhir_type().is_some() || b.fhir_type().is_some() { Some(false) } else { equal(cx, a, b) }
        }
        (Code(a), Code(b)) => equal_codes(a, b),
        (Concept(a), Concept(b)) if a.codes.len() == b.codes.len() => {
            let codes = a.codes.iter().zip(b.codes).map(|(a, b)| equal_codes(a, b));
            codes.fold(equal_parts(cx, a.display.into(), b.display.into()), and)
        }
        (Ratio(a), Ratio(b)) => {
            a.iter().zip(b).map(|(a, b)| equal(cx, Value::Quantity(a), Value::Quantity(b))).fold(Some(true), and)
        }
        (Vocabulary(a), Vocabulary(b)) => Some((a.id, a.version) == (b.id, b.version)),
        (Interval(a), Interval(b)) => boundary::same_ends(Context { precision: None, ..cx }, a, b).ok()?,
        (List(a), List(b)) if a.len() == b.len() => {
            a.iter().zip(b).map(|(a, b)| equal_parts(cx, *a, *b)).fold(Some(true), and)
        }
        // Elements are compared in order, and the first that is not equal decides.
        (Tuple(a), Tuple(b)) if same_names(a, b) => {
            let mut parts = a.fields().map(|(name, value)| equal_parts(cx, value, b.get(name)));
            parts.find(|it| *it != Some(true)).unwrap_or(Some(true))
        }
        _ => match compare(Context { precision: None, ..cx }, left, right) {
            Ok(order) => order.map(Ordering::is_eq),
            Err(_) => Some(false),
        },
    }
}

/// Equality of list items and tuple elements, where two nulls are equal.
pub(crate) fn equal_parts<'a>(cx: Context<'a>, left: Value<'a>, right: Value<'a>) -> Truth {
    if left.is_null() && right.is_null() { Some(true) } else { equal(cx, left, right) }
}

pub(crate) fn equivalent<'a>(cx: Context<'a>, left: Value<'a>, right: Value<'a>) -> bool {
    use Value::{Interval, List, Null, Quantity, Ratio, String, Tuple};
    if let (Some(a), Some(b)) = (left.codes(), right.codes()) {
        return a.iter().any(|a| b.iter().any(|b| same_code(a, b)));
    }
    match (left, right) {
        (Null, _) | (_, Null) => left.is_null() && right.is_null(),
        (String(a), String(b)) => folded(a).eq(folded(b)),
        (Value::Decimal(a), Value::Decimal(b)) => same_when_rounded(a, b),
        (Quantity(a), Quantity(b)) => quantity::common(*a, *b, true).is_some_and(|(a, b, _)| same_when_rounded(a, b)),
        // Multiplied crosswise, because rounded quotients would make 1:100 the same as 1:90.
        (Ratio([a, b]), Ratio([c, d])) => {
            equal(cx, quantity::multiply(cx, *a, *d), quantity::multiply(cx, *c, *b)) == Some(true)
        }
        (Interval(a), Interval(b)) => [boundary::start, boundary::end]
            .iter()
            .all(|end| matches!((end(cx, a), end(cx, b)), (Ok(a), Ok(b)) if equivalent(cx, a, b))),
        (List(a), List(b)) => a.len() == b.len() && a.iter().zip(b).all(|(a, b)| equivalent(cx, *a, *b)),
        (Tuple(a), Tuple(b)) => same_names(a, b) && a.fields().all(|(name, it)| equivalent(cx, it, b.get(name))),
        _ if left.fhir_type().is_some() || right.fhir_type().is_some() => {
            match (model::to_system(cx, left), model::to_system(cx, right)) {
                (Ok(a), Ok(b)) if a.fhir_type().is_none() && b.fhir_type().is_none() => equivalent(cx, a, b),
                _ => equal(cx, left, right) == Some(true),
            }
        }
        _ => equal(cx, left, right) == Some(true),
    }
}

/// Code equivalence: the same code in the same system, however that system is spelled.
#[inline]
pub(crate) fn same_code(left: &Code<'_>, right: &Code<'_>) -> bool {
    left.code == right.code
        && (left.system == right.system || left.system.map(canonical_system) == right.system.map(canonical_system))
}

/// Offsets matter only when hours are compared, and then both sides move to the evaluation's offset.
#[inline]
fn compare_moments(cx: Context<'_>, mut left: DateTime, mut right: DateTime) -> Option<Ordering> {
    let precision = cx.precision.unwrap_or(Precision::Millisecond);
    if precision >= Precision::Hour && left.offset() != right.offset() {
        (left, right) = (left.to_offset(cx.offset), right.to_offset(cx.offset));
    }
    left.compare(right, precision)
}

fn compare_fhir(cx: Context<'_>, left: Value<'_>, right: Value<'_>) -> Result<Option<Ordering>, RunError> {
    let (a, b) = (model::to_system(cx, left)?, model::to_system(cx, right)?);
    if a.fhir_type().is_some() || b.fhir_type().is_some() { undefined(&[left, right]) } else { compare(cx, a, b) }
}

fn range(value: Value<'_>) -> Option<(Decimal, Decimal)> {
    match value {
        Value::Uncertain(low, high) => Some((low.into(), high.into())),
        _ => value.as_decimal().map(|it| (it, it)),
    }
}

fn equal_codes<'a>(left: &Code<'a>, right: &Code<'a>) -> Truth {
    let parts = |it: &Code<'a>| [it.code, it.system, it.version, it.display];
    if left == right {
        return Some(true);
    }
    let differs = parts(left).iter().zip(&parts(right)).any(|(a, b)| a.is_some() && b.is_some() && a != b);
    differs.then_some(false)
}

fn same_names(left: &Tuple<'_>, right: &Tuple<'_>) -> bool {
    left.names.len() == right.names.len() && left.names.iter().all(|it| right.names.contains(it))
}

/// Equal at the precision of the less precise, not counting trailing zeros.
fn same_when_rounded(left: Decimal, right: Decimal) -> bool {
    let places = left.normalize().scale().min(right.normalize().scale());
    let round = |it: Decimal| it.round_dp_with_strategy(places, RoundingStrategy::MidpointAwayFromZero);
    round(left) == round(right)
}

fn folded(text: &str) -> impl Iterator<Item = char> {
    text.chars().map(|it| if it.is_whitespace() { ' ' } else { it }).flat_map(char::to_lowercase)
}
