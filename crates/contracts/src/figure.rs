//! Arithmetic on numbers that may be missing.

use std::collections::BTreeSet;
use std::fmt;
use std::ops::{Add, Mul, Sub};

use rust_decimal::Decimal;

/// All that a metric needs and does not have.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Lacks(BTreeSet<String>);

/// A result has all the lacks of its operands.
#[derive(Debug, Clone)]
pub(crate) struct Figure(pub Result<Decimal, Lacks>);

impl Lacks {
    pub fn new(what: impl Into<String>) -> Self {
        Self(BTreeSet::from([what.into()]))
    }
}

impl fmt::Display for Lacks {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&Vec::from_iter(self.0.iter().map(String::as_str)).join("; "))
    }
}

impl Figure {
    pub fn of(number: impl Into<Decimal>) -> Self {
        Self(Ok(number.into()))
    }

    pub fn lacking(what: impl Into<String>) -> Self {
        Self(Err(Lacks::new(what)))
    }

    pub fn or_lacking(number: Option<impl Into<Decimal>>, what: &str) -> Self {
        number.map_or_else(|| Self::lacking(what), Self::of)
    }

    /// `name` is the divisor's, to say what is lacking if it is zero.
    pub fn over(self, divisor: Self, name: &str) -> Self {
        let is_zero = divisor.0.as_ref().is_ok_and(Decimal::is_zero);
        self.with(if is_zero { Self::lacking(format!("{name} above zero")) } else { divisor }, Decimal::checked_div)
    }

    /// 1 if it reaches the other, and else 0.
    pub fn reaches(self, other: Self) -> Self {
        self.with(other, |one, other| Some(u8::from(one >= other).into()))
    }

    pub fn at_most(self, limit: Option<Self>) -> Self {
        limit.into_iter().fold(self, |own, limit| own.with(limit, |one, other| Some(one.min(other))))
    }

    pub fn is_zero(&self) -> bool {
        self.0.as_ref().is_ok_and(Decimal::is_zero)
    }

    pub fn with(self, other: Self, operation: fn(Decimal, Decimal) -> Option<Decimal>) -> Self {
        match (self.0, other.0) {
            (Ok(one), Ok(other)) => Self::or_lacking(operation(one, other), "inputs small enough to work with"),
            (Err(one), Err(other)) => Self(Err(Lacks(&one.0 | &other.0))),
            (Err(lacks), _) | (_, Err(lacks)) => Self(Err(lacks)),
        }
    }
}

impl Add for Figure {
    type Output = Self;

    fn add(self, other: Self) -> Self {
        self.with(other, Decimal::checked_add)
    }
}

impl Sub for Figure {
    type Output = Self;

    fn sub(self, other: Self) -> Self {
        self.with(other, Decimal::checked_sub)
    }
}

impl Mul for Figure {
    type Output = Self;

    fn mul(self, other: Self) -> Self {
        self.with(other, Decimal::checked_mul)
    }
}
