//! Amounts of US dollars, and shares of them.

use std::fmt;

use rust_decimal::prelude::ToPrimitive;
use rust_decimal::{Decimal, RoundingStrategy};

use crate::{PricingError, require};

/// Whole US cents, never negative. Printed as `$1,234.50`.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub struct Money(u64);

/// A fraction from 0 to 1.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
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
    pub const ALL: Self = Self(Decimal::ONE);

    pub fn new(fraction: Decimal) -> Result<Self, PricingError> {
        let within = (Decimal::ZERO..=Decimal::ONE).contains(&fraction);
        require(within, "a share", fraction.as_f64(), "from 0 to 1").map(|()| Self(fraction))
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
