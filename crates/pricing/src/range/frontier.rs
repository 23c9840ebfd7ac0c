//! Waste measured against the efficient frontier of a condition's treatments.

use serde::{Deserialize, Serialize};

use crate::{Money, PricingError, require};

#[derive(Debug, Clone, Copy, PartialEq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Outcome {
    pub cost: Money,
    /// In QALYs.
    pub health: f64,
}

/// What a QALY costs along the treatments that no other beats on both cost and health, starting from doing nothing.
pub fn threshold(treatments: &[Outcome], power: f64) -> Result<Money, PricingError> {
    for it in treatments {
        require((-50.0..=50.0).contains(&it.health), "a treatment's health", it.health, "from -50 to 50")?;
        require(it.cost > Money::ZERO, "a treatment's cost", 0.0, "above 0")?;
    }
    let mut sorted = treatments.to_vec();
    sorted.sort_by(|one, other| one.cost.cmp(&other.cost).then(other.health.total_cmp(&one.health)));
    let (mut last, mut weights, mut slopes) = (Outcome { cost: Money::ZERO, health: 0.0 }, 0.0, 0.0);
    for next in sorted {
        let gain = next.health - last.health;
        if gain > 0.0 {
            weights += gain.powf(power);
            slopes += gain.powf(power) * gain / next.cost.less(last.cost).as_f64();
            last = next;
        }
    }
    match slopes > 0.0 {
        true => Ok(Money::rounded(weights / slopes)),
        false => Err(PricingError::Unusable("no treatment on the frontier improves health".into())),
    }
}

/// The part of a treatment's cost that its health gain does not earn at this price per QALY.
pub fn waste_beyond(threshold: Money, treatment: Outcome) -> Money {
    treatment.cost.less(Money::rounded(treatment.health * threshold.as_f64()))
}
