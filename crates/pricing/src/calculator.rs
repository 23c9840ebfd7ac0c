//! What a typical year with some conditions costs a member, under this plan and under others.

use serde::{Deserialize, Serialize};

use crate::sharing::{Charge, Room};
use crate::tables::YearlyUse;
use crate::{Money, Share};

/// A competing plan with a deductible.
#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
#[serde(deny_unknown_fields, rename_all = "camelCase")]
pub struct OtherPlan {
    pub name: String,
    #[serde(default)]
    pub deductible: Money,
    #[serde(default)]
    pub coinsurance: Share,
    pub out_of_pocket_maximum: Option<Money>,
    /// For a year. It is shown beside the cost of care, and not added to it.
    pub premium: Option<Money>,
}

/// One service of the year, and how this plan charges for it.
#[derive(Debug, Clone, Copy)]
pub struct Item {
    pub used: YearlyUse,
    /// None if it is not covered. The member then pays it all, outside the limits.
    pub charge: Option<Charge>,
    /// For each use of an add-in.
    pub payroll: Money,
}

impl OtherPlan {
    pub fn yearly_cost(&self, items: &[Item]) -> Money {
        let charge = Charge { coinsurance: self.coinsurance, has_deductible: true, ..Charge::default() };
        let room = Room { deductible: self.deductible, out_of_pocket: self.out_of_pocket_maximum };
        charge.split(total_allowed(items), 1, room).member()
    }
}

pub fn total_allowed(items: &[Item]) -> Money {
    Money::rounded(items.iter().map(|it| it.used.count * it.used.allowed.as_f64()).sum())
}

/// Under this plan. The deductible is spread over the services that it applies to, in proportion to their cost.
pub fn yearly_cost(items: &[Item], room: Room) -> Money {
    let is_subject = |it: &&Item| it.charge.is_some_and(|it| it.has_deductible);
    let subject: f64 = items.iter().filter(is_subject).map(|it| it.used.count * it.used.allowed.as_f64()).sum();
    let deducted = if subject > 0.0 { (room.deductible.as_f64() / subject).min(1.0) } else { 0.0 };
    let (mut within, mut beyond) = (0.0, 0.0);
    for Item { used: YearlyUse { count, allowed }, charge, payroll } in items {
        beyond += count * (payroll.as_f64() + if charge.is_none() { allowed.as_f64() } else { 0.0 });
        let Some(charge) = charge else { continue };
        let whole = if charge.has_deductible { deducted } else { 0.0 };
        within += count
            * (whole * allowed.as_f64() + (1.0 - whole) * charge.split(*allowed, 1, Room::default()).member().as_f64());
    }
    let within = Money::rounded(within);
    room.out_of_pocket.map_or(within, |it| it.min(within)) + Money::rounded(beyond)
}
