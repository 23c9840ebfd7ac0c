//! The copay function, which places a provider within a family's price range.

use serde::{Deserialize, Serialize};
use statrs::function::beta::beta_reg;

use crate::{Money, PricingError, require};

/// Where a provider stands among its peers for one family: 0 is the cheapest and 100 the dearest.
#[derive(Debug, Clone, Copy, PartialEq, PartialOrd, Serialize, Deserialize)]
#[serde(try_from = "f64", into = "f64")]
pub struct Rank(f64);

/// How a region's price factors become ranks.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub enum Scaling {
    /// The distinct factors, rounded to two decimals, are spaced evenly.
    #[default]
    Positions,
    /// In proportion to the distance from the lowest factor.
    MinMax,
}

/// The least and the most that a member pays for a family in network.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
#[serde(try_from = "Ends")]
pub struct PriceRange {
    min: Money,
    max: Money,
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct Ends {
    min: Money,
    max: Money,
}

/// How a plan spreads prices over ranks. The default is a straight line in steps of $5.
#[derive(Debug, Clone, Copy, Default, PartialEq)]
pub struct Curve(CurveParameters);

#[derive(Debug, Clone, Copy, PartialEq)]
pub struct CurveParameters {
    /// Ranks up to this one pay the minimum.
    pub slope_min: f64,
    /// Ranks from this one pay the maximum.
    pub slope_max: f64,
    /// With `beta`, the beta distribution whose quantiles shape the slope.
    pub alpha: f64,
    pub beta: f64,
    /// Prices are rounded to a multiple of this.
    pub step: Money,
}

impl Rank {
    /// What an in-network provider with no rank is priced at.
    pub const MIDDLE: Self = Self(50.0);

    pub fn new(rank: f64) -> Result<Self, PricingError> {
        require((0.0..=100.0).contains(&rank), "a rank", rank, "from 0 to 100").map(|()| Self(rank))
    }

    pub fn value(self) -> f64 {
        self.0
    }
}

impl TryFrom<f64> for Rank {
    type Error = PricingError;

    fn try_from(rank: f64) -> Result<Self, PricingError> {
        Self::new(rank)
    }
}

impl From<Rank> for f64 {
    fn from(rank: Rank) -> Self {
        rank.0
    }
}

impl Scaling {
    /// A factor as it is stored: to two decimals, half up.
    pub fn rounded(factor: f64) -> f64 {
        (factor * 100.0 + 0.5 + 1e-9).floor() / 100.0
    }

    /// The rank of each factor, which must be finite. If all are equal, all are in the middle.
    pub fn ranks(self, factors: &[f64]) -> Vec<Rank> {
        let value = |factor: &f64| if self == Self::Positions { Self::rounded(*factor) } else { *factor };
        let mut distinct = Vec::from_iter(factors.iter().map(value));
        distinct.sort_unstable_by(f64::total_cmp);
        distinct.dedup();
        let [lowest, .., highest] = distinct[..] else { return vec![Rank::MIDDLE; factors.len()] };
        let rank = |factor: f64| match self {
            Self::Positions => 100.0 * distinct.partition_point(|it| *it < factor) as f64 / (distinct.len() - 1) as f64,
            Self::MinMax => 100.0 * ((factor - lowest) / (highest - lowest)),
        };
        factors.iter().map(|it| Rank(rank(value(it)))).collect()
    }
}

impl TryFrom<Ends> for PriceRange {
    type Error = PricingError;

    fn try_from(ends: Ends) -> Result<Self, PricingError> {
        Self::new(ends.min, ends.max)
    }
}

impl PriceRange {
    /// Both ends changed by a function that keeps their order.
    #[must_use]
    pub(crate) fn map(self, change: impl Fn(Money) -> Money) -> Self {
        let min = change(self.min);
        Self { min, max: change(self.max).max(min) }
    }

    /// With neither end above the other range's.
    #[must_use]
    pub fn at_most(self, other: Self) -> Self {
        Self { min: self.min.min(other.min), max: self.max.min(other.max) }
    }

    pub fn new(min: Money, max: Money) -> Result<Self, PricingError> {
        if min <= max { Ok(Self { min, max }) } else { Err(PricingError::Range { min, max }) }
    }

    pub fn flat(copay: Money) -> Self {
        Self { min: copay, max: copay }
    }

    pub fn min(self) -> Money {
        self.min
    }

    pub fn max(self) -> Money {
        self.max
    }

    pub fn is_flat(self) -> bool {
        self.min == self.max
    }
}

impl Curve {
    pub fn new(parameters: CurveParameters) -> Result<Self, PricingError> {
        let CurveParameters { slope_min, slope_max, alpha, beta, step } = parameters;
        require((0.0..100.0).contains(&slope_min), "the slope's start", slope_min, "from 0 to under 100")?;
        let ends_later = slope_min < slope_max && slope_max <= 100.0;
        require(ends_later, "the slope's end", slope_max, "above its start and at most 100")?;
        for (name, shape) in [("alpha", alpha), ("beta", beta)] {
            require(shape > 0.0 && shape <= 1000.0, name, shape, "above 0 and at most 1000")?;
        }
        require(step > Money::ZERO, "the step", 0.0, "above 0")?;
        Ok(Self(parameters))
    }

    /// The member price before discounts. It lies in the range, and never falls as the rank rises.
    pub fn price(&self, range: PriceRange, rank: Rank) -> Money {
        let CurveParameters { slope_min, slope_max, step, .. } = self.0;
        let scaled = ((rank.0 - slope_min) / (slope_max - slope_min)).clamp(0.0, 1.0);
        let spread = range.max.less(range.min).cents() as f64;
        Money::nearest(range.min.cents() as f64 + self.shape(scaled) * spread, step).clamp(range.min, range.max)
    }

    /// The inverse of the cumulative beta distribution. Unlike Newton's method, a fixed number of bisections is
    /// monotonic in its argument whatever the rounding errors of the distribution function.
    fn shape(&self, quantile: f64) -> f64 {
        let CurveParameters { alpha, beta, .. } = self.0;
        if quantile == 0.0 || quantile == 1.0 || (alpha, beta) == (1.0, 1.0) {
            return quantile;
        }
        let (mut low, mut high) = (0.0, 1.0);
        for _ in 0..50 {
            let middle = f64::midpoint(low, high);
            if beta_reg(alpha, beta, middle) < quantile { low = middle } else { high = middle }
        }
        high
    }
}

impl Default for CurveParameters {
    fn default() -> Self {
        Self { slope_min: 0.0, slope_max: 100.0, alpha: 1.0, beta: 1.0, step: Money::from_cents(500) }
    }
}
