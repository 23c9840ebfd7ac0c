//! Units: UCUM, and CQL's calendar durations.

use std::str::FromStr;

use payerd_fhir::{Decimal, Precision};

use super::Context;
use super::arithmetic::tidy;
use crate::{Quantity, Value};

/// Each calendar word, its UCUM code, and its length in a date's units.
const CALENDAR: [(&str, &str, Precision, i64); 8] = [
    ("year", "a", Precision::Year, 1),
    ("month", "mo", Precision::Month, 1),
    ("week", "wk", Precision::Day, 7),
    ("day", "d", Precision::Day, 1),
    ("hour", "h", Precision::Hour, 1),
    ("minute", "min", Precision::Minute, 1),
    ("second", "s", Precision::Second, 1),
    ("millisecond", "ms", Precision::Millisecond, 1),
];

/// The date component that a unit of time counts in, and how many of those it is.
pub(crate) fn duration_unit(unit: &str) -> Option<(Precision, i64)> {
    let word = unit.strip_suffix('s').unwrap_or(unit);
    CALENDAR.iter().find(|it| it.0 == word || it.1 == unit).map(|it| (it.2, it.3))
}

/// The calendar word for a UCUM unit of time; any other unit as it is.
pub(crate) fn calendar_word(unit: &str) -> &str {
    CALENDAR.iter().find(|it| it.1 == unit).map_or(unit, |it| it.0)
}

/// The UCUM code for a calendar word; any other unit as it is.
pub fn ucum_code(unit: &str) -> &str {
    let word = unit.strip_suffix('s').unwrap_or(unit);
    CALENDAR.iter().find(|it| it.0 == word).map_or(unit, |it| it.1)
}

pub(crate) fn is_valid_unit(unit: &str) -> bool {
    octofhir_ucum::validate(ucum_code(unit)).is_ok()
}

/// Both values in the finer of the two units, and that unit. None if one cannot be turned into the other.
///
/// A calendar year or month has no fixed length, so only `roughly` can it be set against other units of time.
pub(crate) fn common<'a>(
    left: Quantity<'a>,
    right: Quantity<'a>,
    roughly: bool,
) -> Option<(Decimal, Decimal, &'a str)> {
    if left.unit == right.unit {
        return Some((left.value, right.value, left.unit));
    }
    if is_indefinite(left.unit) != is_indefinite(right.unit) && !roughly {
        return None;
    }
    if convert(Quantity { value: Decimal::ONE, unit: left.unit }, right.unit)? > Decimal::ONE {
        Some((convert(left, right.unit)?, right.value, right.unit))
    } else {
        Some((left.value, convert(right, left.unit)?, left.unit))
    }
}

/// The quantity's value in another unit.
pub fn convert(quantity: Quantity<'_>, unit: &str) -> Option<Decimal> {
    let (from, to) = (ucum_code(quantity.unit), ucum_code(unit));
    if from == to {
        return Some(quantity.value);
    }
    if let (Some(ours), Some(theirs)) = (duration_unit(from), duration_unit(to)) {
        let (above, below) = match (ours.0, theirs.0) {
            (Precision::Year, Precision::Month) => (12, 1),
            (Precision::Month, Precision::Year) => (1, 12),
            _ => (milliseconds(quantity.unit, ours), milliseconds(unit, theirs)),
        };
        return quantity.value.checked_mul(above.into())?.checked_div(below.into()).map(|it| it.normalize());
    }
    let [ours, theirs] = [from, to].map(|it| octofhir_ucum::evaluate(&octofhir_ucum::parse_expression(it).ok()?).ok());
    let (ours, theirs) = ours.zip(theirs).filter(|(ours, theirs)| ours.is_commensurable(theirs))?;
    if ours.special.is_some() || theirs.special.is_some() {
        // Temperatures and the like are not a matter of one factor.
        let converted = octofhir_ucum::convert(quantity.value.try_into().ok()?, from, to).ok()?;
        return Decimal::try_from(converted).ok().map(tidy);
    }
    let value = octofhir_ucum::Number::parse(&quantity.value.to_string())?;
    let converted = value.checked_mul(ours.factor)?.checked_div(theirs.factor)?.to_string();
    let converted = Decimal::from_str(&converted).or_else(|_| Decimal::from_scientific(&converted)).ok()?;
    // The last digits of a factor such as 1/60 are rounding, and would make equal quantities differ.
    converted.round_sf(20).or(Some(converted)).map(|it| it.normalize())
}

pub(crate) fn multiply<'a>(cx: Context<'a>, left: Quantity<'a>, right: Quantity<'a>) -> Value<'a> {
    let Some(value) = left.value.checked_mul(right.value) else { return Value::Null };
    combined(cx, left.unit, right.unit, 1).map_or(Value::Null, |unit| cx.quantity(tidy(value), unit))
}

pub(crate) fn divide<'a>(cx: Context<'a>, left: Quantity<'a>, right: Quantity<'a>) -> Value<'a> {
    let (above, below, unit) = match common(left, right, true).filter(|_| right.unit != "1") {
        Some((above, below, _)) => (above, below, Some("1")),
        None => (left.value, right.value, combined(cx, left.unit, right.unit, -1)),
    };
    above.checked_div(below).zip(unit).map_or(Value::Null, |(it, unit)| cx.quantity(tidy(it), unit))
}

/// The unit `left` times `right` to the power `sign`, with equal terms merged: `cm` and `cm` give `cm2`. None if
/// it grows beyond reason, which is an overflow like a number's.
fn combined<'a>(cx: Context<'a>, left: &'a str, right: &'a str, sign: i32) -> Option<&'a str> {
    const MAX_BYTES: usize = 1000;
    match (left, right) {
        (unit, "1") => return Some(unit),
        ("1", unit) if sign == 1 => return Some(unit),
        _ if left.len() + right.len() > MAX_BYTES => return None,
        _ => {}
    }
    let mut merged: Vec<(&str, i32)> = Vec::new();
    for (atom, power) in terms(ucum_code(left), 1).into_iter().chain(terms(ucum_code(right), sign)) {
        match merged.iter_mut().find(|it| it.0 == atom) {
            Some(term) => term.1 += power,
            None => merged.push((atom, power)),
        }
    }
    merged.sort_by_key(|it| it.1 < 0);
    let mut unit = String::new();
    for (atom, power) in merged.into_iter().filter(|it| it.1 != 0) {
        let takes_exponent = atom.ends_with(|it: char| it.is_ascii_alphabetic() || it == ']');
        let repeats = if takes_exponent { 1 } else { power.abs() };
        for _ in 0..repeats {
            unit.push_str(if power < 0 {
                "/"
            } else if unit.is_empty() {
                ""
            } else {
                "."
            });
            unit.push_str(atom);
        }
        if takes_exponent && power.abs() > 1 {
            unit.push_str(&power.abs().to_string());
        }
    }
    Some(if unit.is_empty() { "1" } else { cx.arena.alloc_str(&unit) })
}

/// A unit's factors with their powers. Whatever is in brackets of any kind stays in one piece.
fn terms(unit: &str, sign: i32) -> Vec<(&str, i32)> {
    let (mut found, mut depth, mut start, mut direction) = (Vec::new(), 0, 0, sign);
    for (at, character) in unit.char_indices().chain([(unit.len(), '.')]) {
        match character {
            '(' | '[' | '{' => depth += 1,
            ')' | ']' | '}' => depth -= 1,
            '.' | '/' if depth == 0 => {
                let term = &unit[start..at];
                let atom = term.trim_end_matches(|it: char| it.is_ascii_digit()).trim_end_matches(['+', '-']);
                match term[atom.len()..].parse::<i8>() {
                    Ok(power) if atom.ends_with(|it: char| it.is_ascii_alphabetic() || it == ']') => {
                        found.push((atom, i32::from(power) * direction));
                    }
                    _ if matches!(term, "" | "1") => {}
                    _ => found.push((term, direction)),
                }
                (start, direction) = (at + 1, if character == '/' { -sign } else { sign });
            }
            _ => {}
        }
    }
    found
}

fn is_indefinite(unit: &str) -> bool {
    matches!(unit, "year" | "years" | "month" | "months")
}

/// UCUM's year is 365.25 days and its month a twelfth of that; the calendar's count as 365 and 30 days.
fn milliseconds(unit: &str, (component, count): (Precision, i64)) -> i64 {
    const JULIAN_YEAR: i64 = 31_557_600_000;
    match unit {
        "a" => JULIAN_YEAR,
        "mo" => JULIAN_YEAR / 12,
        _ => component.milliseconds() * count,
    }
}
