//! What coverage costs over a term, and what of that comes out of the member's pay.

use rust_decimal::Decimal;
use serde::{Deserialize, Serialize};

use crate::{Money, PricingError, Share, require};

/// How past costs are carried over a term.
#[derive(Debug, Clone, Copy, PartialEq, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct Projection {
    /// The yearly growth of costs.
    pub trend: f64,
    /// The share of the premium that pays for other things than care.
    pub load: f64,
}

/// What a sponsor pays of a cost. It never exceeds the cost.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "camelCase")]
pub enum Subsidy {
    Amount(Money),
    Share(Share),
}

/// Where the saving from higher copays goes, and the cost of lower ones comes from.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub enum Credit {
    /// The health reimbursement account.
    #[default]
    Hra,
    Deduction,
}

/// One enrollment's costs over its term.
#[derive(Debug, Clone, Default)]
pub struct Bill {
    /// The core and each add-in.
    pub items: Vec<(Money, Subsidy)>,
    pub months: u32,
    pub pay_periods_per_month: u32,
    /// For each copay that was changed: the uses expected over the term, the default copay and the chosen one.
    pub copays: Vec<(f64, Money, Money)>,
    pub credit: Credit,
    pub hra_contribution: Money,
    pub hra_spent: Money,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "camelCase")]
#[non_exhaustive]
pub struct Payroll {
    pub total: Money,
    pub member_cost: Money,
    /// In dollars. It is negative for copays below the default.
    pub(crate) saving: Decimal,
    pub monthly: Money,
    pub deduction: Money,
    /// With the cents that are left over.
    pub last_deduction: Money,
    pub(crate) deductions: u32,
    pub hra_balance: Money,
}

impl Projection {
    pub fn check(&self) -> Result<(), PricingError> {
        require((-0.5..=1.0).contains(&self.trend), "the trend", self.trend, "from -0.5 to 1")?;
        require((0.0..1.0).contains(&self.load), "the load", self.load, "from 0 to under 1")
    }

    /// In cents, the cost of insuring one use a year over a term. A part of a year counts in proportion.
    pub fn per_use(&self, expected: Money, member_pays: impl Fn(Money) -> Money, months: u32) -> f64 {
        let of_year = |year: u32| {
            let cost = expected.as_f64() * (1.0 + self.trend).powf(year.into());
            let part = f64::from((months - 12 * year).min(12)) / 12.0;
            part * (cost - member_pays(Money::rounded(cost)).as_f64()).max(0.0)
        };
        (0..months.div_ceil(12)).map(of_year).sum::<f64>() / (1.0 - self.load)
    }
}

impl Subsidy {
    /// What is left for the member.
    pub fn leaves(self, cost: Money) -> Money {
        match self {
            Self::Amount(amount) => cost.less(amount),
            Self::Share(share) => cost.split(share).1,
        }
    }
}

impl Bill {
    pub fn payroll(&self) -> Result<Payroll, PricingError> {
        require((1..=120).contains(&self.months), "the term in months", self.months.into(), "from 1 to 120")?;
        let periods = self.pay_periods_per_month;
        require((1..=5).contains(&periods), "the number of pay periods in a month", periods.into(), "from 1 to 5")?;
        let saving: f64 =
            self.copays.iter().map(|(uses, usual, chosen)| uses * (chosen.as_f64() - usual.as_f64())).sum();
        let (gain, loss) = (Money::rounded(saving), Money::rounded(-saving));
        let mut member_cost: Money = self.items.iter().map(|(cost, subsidy)| subsidy.leaves(*cost)).sum();
        let (mut paid_in, mut paid_out) = (self.hra_contribution, self.hra_spent);
        match self.credit {
            Credit::Hra => (paid_in, paid_out) = (paid_in + gain, paid_out + loss),
            Credit::Deduction => member_cost = (member_cost + loss).less(gain),
        }
        if paid_out > paid_in {
            return Err(PricingError::Unusable(format!(
                "the choice would overdraw the HRA by {}",
                paid_out.less(paid_in)
            )));
        }
        let deductions = self.months * periods;
        let (deduction, last_deduction) = member_cost.divide(deductions);
        Ok(Payroll {
            total: self.items.iter().map(|it| it.0).sum(),
            member_cost,
            saving: gain.dollars() - loss.dollars(),
            monthly: member_cost.divide(self.months).0,
            deduction,
            last_deduction,
            deductions,
            hra_balance: paid_in.less(paid_out),
        })
    }
}

impl Default for Projection {
    fn default() -> Self {
        Self { trend: 0.06, load: 0.0 }
    }
}

impl Default for Subsidy {
    fn default() -> Self {
        Self::Amount(Money::ZERO)
    }
}
