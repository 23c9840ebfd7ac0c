//! Quantities, and conversion among the UCUM units of time, mass, length, volume and amount.

use std::borrow::Cow;
use std::fmt;

use payerd_fhir::{Decimal, Node, Precision, key};

use crate::{Error, fail};

#[derive(Debug, Clone)]
pub struct Quantity<'a> {
    pub value: Decimal,
    /// A UCUM code, or a calendar word such as `days`.
    pub unit: Cow<'a, str>,
}

impl<'a> Quantity<'a> {
    /// None if the element has no value.
    pub(crate) fn read(quantity: Node<'a>) -> Result<Option<Self>, Error> {
        let Some(number) = quantity.child(key!("value")) else { return Ok(None) };
        let Some(value) = number.as_decimal() else {
            return fail(format!("\"{:.40}\" cannot be read as a decimal", number.text()));
        };
        let unit = quantity.child(key!("code")).or_else(|| quantity.child(key!("unit"))).map_or("1", Node::text);
        Ok(Some(Self { value, unit: unit.into() }))
    }

    /// The value in another unit. None if the two measure different things.
    pub(crate) fn value_in(&self, unit: &str) -> Result<Option<Decimal>, Error> {
        if self.unit == unit {
            return Ok(Some(self.value));
        }
        let Some(((ours, from), (theirs, to))) = scale(&self.unit).zip(scale(unit)) else {
            return Err(Error::Unsupported(format!("converting '{:.40}' to '{unit:.40}'", self.unit)));
        };
        if ours != theirs {
            return Ok(None);
        }
        match self.value.checked_mul(from).and_then(|it| it.checked_div(to)) {
            None => fail("the quantity is too large to convert"),
            converted => Ok(converted),
        }
    }

    /// Both values in the smaller of the two units, in which neither is rounded.
    pub(crate) fn align(&self, other: &Self) -> Result<Option<(Decimal, Decimal, Cow<'a, str>)>, Error> {
        let size = |it: &Self| scale(&it.unit).map(|(_, size)| size);
        let unit = if self.unit != other.unit && size(other) < size(self) { &other.unit } else { &self.unit };
        Ok(self.value_in(unit)?.zip(other.value_in(unit)?).map(|(ours, theirs)| (ours, theirs, unit.clone())))
    }

    /// The step that date arithmetic takes for one of this unit. UCUM's mean year and month are not steps.
    pub(crate) fn calendar_step(&self) -> Option<(i64, Precision)> {
        Some(match calendar_word(&self.unit).unwrap_or(&self.unit) {
            "year" => (1, Precision::Year),
            "month" => (1, Precision::Month),
            "wk" => (7, Precision::Day),
            "d" => (1, Precision::Day),
            "h" => (1, Precision::Hour),
            "min" => (1, Precision::Minute),
            "s" => (1, Precision::Second),
            "ms" => (1, Precision::Millisecond),
            _ => return None,
        })
    }
}

/// The UCUM code of a calendar word. A calendar year or month has none, and stands for itself.
pub(crate) fn calendar_word(word: &str) -> Option<&'static str> {
    Some(match word.strip_suffix('s').unwrap_or(word) {
        "year" => "year",
        "month" => "month",
        "week" => "wk",
        "day" => "d",
        "hour" => "h",
        "minute" => "min",
        "second" => "s",
        "millisecond" => "ms",
        _ => return None,
    })
}

/// The powers of time, mass, length, amount and calendar months.
type Dimension = [i32; 5];

/// What a unit measures, and its size. Reads units joined by `.` and `/`, each with a prefix and a one-digit power.
fn scale(unit: &str) -> Option<(Dimension, Decimal)> {
    let (mut dimension, mut size, mut sign) = ([0; 5], Decimal::ONE, 1);
    for term in calendar_word(unit).unwrap_or(unit).split_inclusive(['.', '/']) {
        let name = term.trim_end_matches(['.', '/']);
        let name = name.split_once('{').filter(|it| it.1.ends_with('}')).map_or(name, |it| it.0);
        if !matches!(name, "" | "1") {
            let stem = name.strip_suffix(['2', '3']);
            let power = stem.map_or(1, |_| if name.ends_with('2') { 2 } else { 3 });
            let (axis, exponent, factor) = prefixed(stem.unwrap_or(name))?;
            for _ in 0..power {
                dimension[axis] += sign * exponent;
                size = if sign > 0 { size.checked_mul(factor) } else { size.checked_div(factor) }?;
            }
        }
        sign = if term.ends_with('/') { -1 } else { 1 };
    }
    (!size.is_zero()).then_some((dimension, size))
}

/// The axis of a [`Dimension`], the power on it, and the size.
fn prefixed(name: &str) -> Option<(usize, i32, Decimal)> {
    let metric = |name| match name {
        "s" => Some((0, 1, Decimal::ONE)),
        "g" => Some((1, 1, Decimal::ONE)),
        "m" => Some((2, 1, Decimal::ONE)),
        "L" | "l" => Some((2, 3, Decimal::new(1, 3))),
        "mol" => Some((3, 1, Decimal::ONE)),
        _ => None,
    };
    let (axis, digits, places) = match name {
        "%" => return Some((0, 0, Decimal::new(1, 2))),
        "min" => (0, 60, 0),
        "h" => (0, 3600, 0),
        "d" => (0, 86_400, 0),
        "wk" => (0, 604_800, 0),
        "mo" => (0, 2_629_800, 0),
        "a" => (0, 31_557_600, 0),
        "[lb_av]" => (1, 45_359_237, 5),
        "[oz_av]" => (1, 28_349_523_125, 9),
        "[in_i]" => (2, 254, 4),
        "[ft_i]" => (2, 3048, 4),
        "month" => (4, 1, 0),
        "year" => (4, 12, 0),
        _ => {
            return metric(name).or_else(|| {
                let (prefix, rest) = name.split_at_checked(1)?;
                let places = ["k", "d", "c", "m", "u", "n", "p"].iter().zip([0, 4, 5, 6, 9, 12, 15]);
                let (_, places) = places.into_iter().find(|(it, _)| **it == prefix)?;
                metric(rest).map(|(axis, power, size)| (axis, power, size * Decimal::new(1000, places).normalize()))
            });
        }
    };
    Some((axis, 1, Decimal::new(digits, places)))
}

impl fmt::Display for Quantity<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let quote = if calendar_word(&self.unit).is_some() { "" } else { "'" };
        write!(f, "{} {quote}{}{quote}", self.value, self.unit)
    }
}
