//! The arithmetic of prices: what a treatment's [`range`] is, where a provider's [`Rank`] puts it on the plan's
//! [`Curve`], how a claim is split ([`sharing`]), and what a plan costs.
//!
//! This crate knows nothing of FHIR, HTTP or SQL. Money is whole cents; floats are rounded once, half up.

pub mod calculator;
mod curve;
pub mod graph;
mod money;
pub mod ontology;
mod place;
pub mod premium;
pub mod range;
pub mod sharing;
pub mod tables;

pub use curve::{Curve, CurveParameters, PriceRange, Rank, Scaling};
pub use money::{Money, Share};
pub use place::{Place, Position};

/// A value outside its bounds. The message names the value and the rule.
#[derive(Debug, Clone, PartialEq, thiserror::Error)]
#[non_exhaustive]
pub enum PricingError {
    #[error("{0} is not an amount of whole cents from $0 to $1,000,000,000")]
    Amount(rust_decimal::Decimal),
    #[error("the minimum price {min} is above the maximum {max}")]
    Range { min: Money, max: Money },
    #[error("{name} is {value}, but must be {rule}")]
    Bounds { name: &'static str, value: f64, rule: &'static str },
    /// Data that contradicts itself, or lacks what the calculation needs.
    #[error("{0}")]
    Unusable(String),
}

fn require(holds: bool, name: &'static str, value: f64, rule: &'static str) -> Result<(), PricingError> {
    if holds { Ok(()) } else { Err(PricingError::Bounds { name, value, rule }) }
}
