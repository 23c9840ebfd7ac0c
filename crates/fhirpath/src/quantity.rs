//! Quantities, and conversion among UCUM units.

use std::borrow::Cow;
use std::fmt;

use payerd_fhir::{Decimal, Node, Precision, key};

use crate::{Error, fail};

const MAX_UNIT_LENGTH: usize = 128;
const TOO_LARGE: &str = "the quantity is too large to convert";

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
        let [from, to] = [&*self.unit, unit].map(|it| calendar_word(it).unwrap_or(it));
        let converted = match (from, to) {
            _ if from == to => Some(self.value),
            ("year", "month") => self.value.checked_mul(12.into()),
            ("month", "year") => self.value.checked_div(12.into()),
            ("year" | "month", _) | (_, "year" | "month") => return Ok(None),
            _ => return convert(self.value, from, to),
        };
        converted.map_or_else(|| fail(TOO_LARGE), |it| Ok(Some(it)))
    }

    /// Both values in the smaller of the two units, in which neither is rounded.
    pub(crate) fn align(&self, other: &Self) -> Result<Option<(Decimal, Decimal, Cow<'a, str>)>, Error> {
        let ratio = Self { value: Decimal::ONE, unit: self.unit.clone() }.value_in(&other.unit)?;
        let unit = if ratio > Some(Decimal::ONE) { &other.unit } else { &self.unit };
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

/// None if the two units measure different things.
fn convert(value: Decimal, from: &str, to: &str) -> Result<Option<Decimal>, Error> {
    let read = |unit: &str| {
        let parsed = octofhir_ucum::parse_expression(Some(unit).filter(|it| it.len() <= MAX_UNIT_LENGTH)?).ok()?;
        octofhir_ucum::evaluate(&parsed).ok()
    };
    let Some((ours, theirs)) = read(from).zip(read(to)) else {
        return Err(Error::Unsupported(format!("converting '{from:.40}' to '{to:.40}'")));
    };
    if !ours.is_commensurable(&theirs) {
        return Ok(None);
    }
    let converted = || {
        if ours.special.is_some() || theirs.special.is_some() {
            // Temperatures and the like are not a matter of one factor.
            let converted = octofhir_ucum::convert(value.try_into().ok()?, from, to).ok()?;
            return Some(Decimal::try_from(converted).ok()?.round_dp(8));
        }
        let number = octofhir_ucum::Number::parse(&value.to_string())?;
        let text = number.checked_mul(ours.factor)?.checked_div(theirs.factor)?.to_string();
        let converted: Decimal = text.parse().or_else(|_| Decimal::from_scientific(&text)).ok()?;
        // The last digits of a factor such as 1/60 are rounding, and would make equal quantities differ.
        converted.round_sf(20).or(Some(converted))
    };
    converted().map_or_else(|| fail(TOO_LARGE), |it: Decimal| Ok(Some(it.normalize())))
}

impl fmt::Display for Quantity<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let quote = if calendar_word(&self.unit).is_some() { "" } else { "'" };
        write!(f, "{} {quote}{}{quote}", self.value, self.unit)
    }
}
