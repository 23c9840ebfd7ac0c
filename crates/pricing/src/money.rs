//! Amounts of US dollars, and shares of them.

use std::fmt;

use rust_decimal::prelude::ToPrimitive;
use rust_decimal::{Decimal, RoundingStrategy};
use serde::{Deserialize, Serialize};

use crate::{PricingError, require};

/// Whole US cents, never negative. Printed as `$1,234.50`.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, Hash, PartialOrd, Ord, Serialize, Deserialize)]
#[serde(try_from = "Decimal", into = "Decimal")]
pub struct Money(u64);

/// A fraction from 0 to 1.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(try_from = "Decimal", into = "Decimal")]
pub struct Share(Decimal);

impl Money {
    pub const ZERO: Self = Self(0);
    /// Far below 2^53, so that every amount is exact as a float.
    const MAX_CENTS: u64 = 100_000_000_000;

    pub const fn from_cents(cents: u32) -> Self {
        Self(cents as u64)
    }

    /// A fraction of a cent is refused, not rounded.
    pub fn from_dollars(dollars: Decimal) -> Result<Self, PricingError> {
        let cents = dollars.checked_mul(Decimal::ONE_HUNDRED).filter(|it| it.fract().is_zero());
        let cents = cents.and_then(|it| it.to_u64()).filter(|it| *it <= Self::MAX_CENTS);
        cents.map(Self).ok_or(PricingError::Amount(dollars))
    }

    /// A statistic in cents, rounded half up. What lies beyond the bounds becomes the bound.
    pub fn rounded(cents: f64) -> Self {
        Self::nearest(cents.min(Self::MAX_CENTS as f64), Self(1))
    }

    #[must_use]
    pub fn times(self, count: u32) -> Self {
        Self(self.0.saturating_mul(count.into()))
    }

    /// One of so many equal parts, rounded down, and the last part, which takes the cents left over.
    pub(crate) fn divide(self, parts: u32) -> (Self, Self) {
        let parts = u64::from(parts.max(1));
        (Self(self.0 / parts), Self(self.0 / parts + self.0 % parts))
    }

    /// In cents, for statistics.
    pub fn as_f64(self) -> f64 {
        self.0 as f64
    }

    pub fn cents(self) -> u64 {
        self.0
    }

    /// With two decimal places.
    pub fn dollars(self) -> Decimal {
        Decimal::from_i128_with_scale(self.0.into(), 2)
    }

    /// Takes off a discount, stopping at zero.
    #[must_use]
    pub fn less(self, discount: Self) -> Self {
        Self(self.0.saturating_sub(discount.0))
    }

    /// This share of the amount, rounded half up, and the remainder.
    pub fn split(self, share: Share) -> (Self, Self) {
        let first = (Decimal::from(self.0) * share.0).round_dp_with_strategy(0, RoundingStrategy::MidpointAwayFromZero);
        let first = Self(first.to_u64().unwrap_or(self.0));
        (first, self.less(first))
    }

    /// The multiple of `step` nearest to a number of cents, half up.
    pub(crate) fn nearest(cents: f64, step: Self) -> Self {
        // A tie that float error left just short of the half still rounds up.
        const SLACK: f64 = 1e-9;
        Self((cents / step.0 as f64 + 0.5 + SLACK) as u64 * step.0)
    }
}

impl Share {
    pub const NONE: Self = Self(Decimal::ZERO);
    pub const ALL: Self = Self(Decimal::ONE);

    pub fn new(fraction: Decimal) -> Result<Self, PricingError> {
        let within = (Decimal::ZERO..=Decimal::ONE).contains(&fraction);
        require(within, "a share", fraction.as_f64(), "from 0 to 1").map(|()| Self(fraction))
    }
}

impl std::ops::Add for Money {
    type Output = Self;

    fn add(self, other: Self) -> Self {
        Self(self.0.saturating_add(other.0))
    }
}

impl std::ops::AddAssign for Money {
    fn add_assign(&mut self, other: Self) {
        *self = *self + other;
    }
}

impl std::iter::Sum for Money {
    fn sum<I: Iterator<Item = Self>>(amounts: I) -> Self {
        amounts.fold(Self::ZERO, |sum, it| sum + it)
    }
}

impl fmt::Display for Share {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}%", (self.0 * Decimal::ONE_HUNDRED).normalize())
    }
}

impl TryFrom<Decimal> for Money {
    type Error = PricingError;

    fn try_from(dollars: Decimal) -> Result<Self, PricingError> {
        Self::from_dollars(dollars)
    }
}

impl From<Money> for Decimal {
    fn from(amount: Money) -> Self {
        amount.dollars()
    }
}

impl TryFrom<Decimal> for Share {
    type Error = PricingError;

    fn try_from(fraction: Decimal) -> Result<Self, PricingError> {
        Self::new(fraction)
    }
}

impl From<Share> for Decimal {
    fn from(share: Share) -> Self {
        share.0
    }
}

impl fmt::Display for Money {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let dollars = (self.0 / 100).to_string();
        f.write_str("$")?;
        for (at, digit) in dollars.char_indices() {
            let separator = if at > 0 && (dollars.len() - at).is_multiple_of(3) { "," } else { "" };
            write!(f, "{separator}{digit}")?;
        }
        write!(f, ".{:02}", self.0 % 100)
    }
}
