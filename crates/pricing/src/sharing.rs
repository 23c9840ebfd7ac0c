//! How an allowed amount is split between the member and the plan.

use serde::{Deserialize, Serialize};

use crate::{Money, Share};

/// What a member is charged for one encounter: the deductible if it applies, then the copay, then coinsurance on
/// the rest.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(default, rename_all = "camelCase")]
pub struct Charge {
    pub copay: Money,
    /// Whether the copay is for each day of a stay.
    pub is_daily: bool,
    pub stay_maximum: Option<Money>,
    pub coinsurance: Share,
    pub has_deductible: bool,
}

/// A yearly amount for each member, and one for a household together. Whichever is reached first counts.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct Threshold {
    pub individual: Option<Money>,
    pub family: Option<Money>,
}

#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "camelCase")]
pub struct Limits {
    pub deductible: Threshold,
    pub out_of_pocket: Threshold,
}

/// What has been paid toward the limits. The deductible is part of the out-of-pocket amount.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "camelCase")]
pub struct Spent {
    pub deductible: Money,
    pub out_of_pocket: Money,
}

/// What is left of the limits.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, Serialize)]
#[serde(rename_all = "camelCase")]
pub struct Room {
    pub deductible: Money,
    /// None if there is no maximum.
    pub out_of_pocket: Option<Money>,
}

/// The four parts add up to the allowed amount.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct Split {
    pub deductible: Money,
    pub copay: Money,
    pub coinsurance: Money,
    pub plan: Money,
}

impl Charge {
    pub fn flat(copay: Money) -> Self {
        Self { copay, ..Self::default() }
    }

    /// Whether the member's share can be told without the allowed amount and the length of stay.
    pub fn is_fixed(&self, room: Room) -> bool {
        let owes_deductible = self.has_deductible && room.deductible > Money::ZERO;
        room.out_of_pocket == Some(Money::ZERO)
            || !(self.is_daily || owes_deductible || self.coinsurance != Share::NONE)
    }

    pub fn split(&self, allowed: Money, days: u32, room: Room) -> Split {
        let mut left = room.out_of_pocket.map_or(allowed, |it| it.min(allowed));
        let mut take = |wanted: Money| {
            let taken = wanted.min(left);
            left = left.less(taken);
            taken
        };
        let deductible = take(if self.has_deductible { room.deductible } else { Money::ZERO });
        let copay = self.copay.times(if self.is_daily { days } else { 1 });
        let copay = take(self.stay_maximum.map_or(copay, |it| it.min(copay)));
        let coinsurance = take(allowed.less(deductible + copay).split(self.coinsurance).0);
        Split { deductible, copay, coinsurance, plan: allowed.less(deductible + copay + coinsurance) }
    }
}

impl Limits {
    /// The household's spending includes the member's own.
    pub fn room(&self, own: Spent, household: Spent) -> Room {
        let left = |threshold: Threshold, part: fn(Spent) -> Money| {
            let both = [(threshold.individual, own), (threshold.family, household)];
            both.into_iter().filter_map(|(limit, spent)| Some(limit?.less(part(spent)))).min()
        };
        Room {
            deductible: left(self.deductible, |it| it.deductible).unwrap_or_default(),
            out_of_pocket: left(self.out_of_pocket, |it| it.out_of_pocket),
        }
    }
}

impl Split {
    pub fn member(&self) -> Money {
        self.deductible + self.copay + self.coinsurance
    }

    pub fn allowed(&self) -> Money {
        self.member() + self.plan
    }

    /// Spreads the member's part over the lines of an encounter, each given as its allowed amount and whether it is on
    /// a professional claim. What one kind of claim cannot bear falls on the other.
    pub fn allocate(&self, lines: &[(Money, bool)], professional_share: Share) -> Vec<Self> {
        let total = |kind: bool| lines.iter().filter(|it| it.1 == kind).map(|it| it.0).sum::<Money>();
        let professional =
            self.member().split(professional_share).0.max(self.member().less(total(false))).min(total(true));
        let (mut due, mut left) = ([self.member().less(professional), professional], *self);
        let take = |from: &mut Money, most: &mut Money| {
            let taken = (*from).min(*most);
            (*from, *most) = (from.less(taken), most.less(taken));
            taken
        };
        let of_line = |&(allowed, is_professional): &(Money, bool)| {
            let mut plan = allowed;
            let mut member = take(&mut due[usize::from(is_professional)], &mut plan);
            let [deductible, copay, coinsurance] =
                [&mut left.deductible, &mut left.copay, &mut left.coinsurance].map(|it| take(it, &mut member));
            Self { deductible, copay, coinsurance, plan }
        };
        lines.iter().map(of_line).collect()
    }
}

impl std::iter::Sum for Split {
    fn sum<I: Iterator<Item = Self>>(splits: I) -> Self {
        splits.fold(Self::default(), |sum, it| Self {
            deductible: sum.deductible + it.deductible,
            copay: sum.copay + it.copay,
            coinsurance: sum.coinsurance + it.coinsurance,
            plan: sum.plan + it.plan,
        })
    }
}

impl std::ops::AddAssign for Spent {
    fn add_assign(&mut self, other: Self) {
        self.deductible += other.deductible;
        self.out_of_pocket += other.out_of_pocket;
    }
}

impl From<Split> for Spent {
    fn from(split: Split) -> Self {
        Self { deductible: split.deductible, out_of_pocket: split.member() }
    }
}
