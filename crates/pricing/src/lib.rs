//! What a member pays: a provider's [`Rank`] and a family's [`PriceRange`] go through the plan's [`Curve`].
//!
//! This crate knows nothing of FHIR, HTTP or SQL. Money is whole cents; floats are rounded once, half up.

mod curve;
mod money;
pub mod ontology;
mod place;
pub mod tables;

pub use curve::{Curve, CurveParameters, PriceRange, Rank, Scaling};
pub use money::{Money, Share};
pub use place::{Place, Position};

/// A value outside its bounds. The message names the value and the rule.
#[derive(Debug, Clone, PartialEq, thiserror::Error)]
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
