//! The price range of a treatment. The member pays more for care that buys little health per dollar (value), and for
//! care that a cheaper path would have matched (waste).

mod entry;
mod frontier;

use rust_decimal::Decimal;
use serde::{Deserialize, Serialize};

pub use self::entry::{Branch, Circumstances, Entry, Found, Model, Node, Specification};
pub use self::frontier::{Outcome, threshold, waste_beyond};
use crate::{Money, PriceRange, PricingError, require};

/// How a plan turns evidence into prices.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields, rename_all = "camelCase")]
pub struct Parameters {
    /// Per QALY. Up to this cost the member pays nothing for value.
    pub(crate) ce_floor: Money,
    /// Per QALY. From this cost the member pays `cs_inef` of each further dollar.
    pub(crate) ce_ceiling: Money,
    pub(crate) cs_inef: f64,
    pub(crate) cs_waste: f64,
    pub(crate) mortality_weight: f64,
    pub(crate) harm_multiplier: f64,
    pub(crate) early_multiplier: f64,
    pub(crate) min_overuse: f64,
    pub(crate) max_overuse: f64,
    pub(crate) price_min: Money,
    pub(crate) cs_min: f64,
    pub(crate) max_min_price: Money,
    pub(crate) max_price_range: Money,
    pub(crate) max_total_price: Money,
    pub(crate) copay_to_cost: f64,
    pub(crate) bound_power: f64,
    /// None is `max_min_price`.
    pub(crate) bound_scale: Option<Money>,
    pub(crate) hard_cap: bool,
    /// The power of a step's health gain that weights it on the efficient frontier.
    pub(crate) frontier_power: f64,
    /// Lets a member's own range lie above the population's.
    pub(crate) may_exceed_population: bool,
}

/// What is known of a treatment in one context.
#[derive(Debug, Clone, Default, PartialEq, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields, rename_all = "camelCase")]
pub struct Evidence {
    /// Lifetime QALYs from quality of life.
    pub(crate) qol: Option<f64>,
    /// Lifetime QALYs from near-term death.
    pub(crate) mortality: Option<f64>,
    /// In dollars, later care included, so it may be negative.
    pub(crate) cost: Option<Decimal>,
    /// The share of cases in which no treatment was best.
    pub(crate) unnecessary: f64,
    /// The share of needed cases that were done more than a year too soon.
    pub(crate) early: f64,
    pub(crate) alternatives: Vec<Alternative>,
    /// The competing treatments. If there are any, waste is measured against their efficient frontier.
    pub(crate) frontier: Vec<Outcome>,
    /// The sponsor's bounds on the minimum.
    pub(crate) bounds: Option<PriceRange>,
    pub(crate) last_year: Option<LastYear>,
}

#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
#[serde(deny_unknown_fields, rename_all = "camelCase")]
pub(crate) struct Alternative {
    pub family: String,
    /// The share of cases for which it was best and enough.
    pub share: f64,
    pub cost: Decimal,
    #[serde(default)]
    pub lacks_evidence: bool,
}

/// Keeps the minimum near last year's.
#[derive(Debug, Clone, Copy, PartialEq, Serialize, Deserialize)]
#[serde(deny_unknown_fields, rename_all = "camelCase")]
pub(crate) struct LastYear {
    pub min: Money,
    pub max_change: Money,
}

/// A range with the steps that led to it.
#[derive(Debug, Clone, Copy, PartialEq, Serialize)]
#[serde(rename_all = "camelCase")]
#[non_exhaustive]
pub struct Workings {
    /// In QALYs.
    pub benefit: f64,
    pub cost_per_qaly: Option<Money>,
    pub value: Money,
    pub waste: Money,
    pub raw: Money,
    pub range: PriceRange,
    /// No health impact was given, so none was assumed.
    pub needs_review: bool,
}

impl Parameters {
    pub fn check(&self) -> Result<(), PricingError> {
        let shares = [
            ("csInef", self.cs_inef),
            ("csWaste", self.cs_waste),
            ("csMin", self.cs_min),
            ("earlyMultiplier", self.early_multiplier),
            ("minOveruse", self.min_overuse),
            ("maxOveruse", self.max_overuse),
            ("copayToCost", self.copay_to_cost),
        ];
        shares.into_iter().try_for_each(|(name, value)| share(name, value))?;
        for (name, value) in [("mortalityWeight", self.mortality_weight), ("harmMultiplier", self.harm_multiplier)] {
            require((0.0..=100.0).contains(&value), name, value, "from 0 to 100")?;
        }
        let dollars = |it: Money| it.as_f64() / 100.0;
        require(self.min_overuse < self.max_overuse, "maxOveruse", self.max_overuse, "above minOveruse")?;
        require(self.ce_floor <= self.ce_ceiling, "ceCeiling", dollars(self.ce_ceiling), "at least ceFloor")?;
        require(
            self.bound_power > 0.0 && self.bound_power <= 10.0,
            "boundPower",
            self.bound_power,
            "above 0 and at most 10",
        )?;
        require(self.bound_scale.unwrap_or(self.max_min_price) > Money::ZERO, "boundScale", 0.0, "above 0")?;
        require((2.0..=3.0).contains(&self.frontier_power), "frontierPower", self.frontier_power, "from 2 to 3")
    }

    /// Leaves out the alternatives that `is_closed`, such as those that the member has tried.
    pub fn calculate(&self, evidence: &Evidence, is_closed: &dyn Fn(&str) -> bool) -> Result<Workings, PricingError> {
        self.check()?;
        let cost = evidence.checked_cost()?;
        let benefit = evidence.qol.unwrap_or(0.0) + self.mortality_weight * evidence.mortality.unwrap_or(0.0);
        let is_harmful = benefit < 0.0;
        if is_harmful && cost < 0.0 {
            return Err(PricingError::Unusable(
                "a treatment that both harms and saves money needs a range by hand".into(),
            ));
        }
        let benefit = if is_harmful { benefit } else { benefit.max(0.0001) };
        let (value, waste) = match is_harmful || cost <= 0.0 {
            true => (0.0, 0.0),
            false => (self.value(benefit, cost), self.waste(evidence, benefit, cost, is_closed)?),
        };
        let raw = if is_harmful { self.harm_multiplier * cost } else { value + self.cs_waste * waste };
        let min = evidence.limited(Money::rounded(self.bounded(raw).max(self.cs_min * cost)).max(self.price_min));
        let spread = Money::rounded(self.copay_to_cost * cost).min(self.max_price_range);
        Ok(Workings {
            benefit: (benefit * 1e6).round() / 1e6,
            cost_per_qaly: (!is_harmful && cost > 0.0).then(|| Money::rounded(cost / benefit)),
            value: Money::rounded(value),
            waste: Money::rounded(waste),
            raw: Money::rounded(raw),
            range: PriceRange::new(min, min + spread)?.map(|it| it.min(self.max_total_price)),
            needs_review: evidence.qol.is_none() && evidence.mortality.is_none(),
        })
    }

    /// The area under the member's share of each further cent, which climbs from the floor to the ceiling.
    fn value(&self, benefit: f64, cost: f64) -> f64 {
        let (floor, ceiling) = (self.ce_floor.as_f64() * benefit, self.ce_ceiling.as_f64() * benefit);
        let climbed = if ceiling > floor { ((cost - floor) / (ceiling - floor)).clamp(0.0, 1.0) } else { 0.0 };
        self.cs_inef * ((ceiling - floor) * climbed * climbed / 2.0 + (cost - ceiling).max(0.0))
    }

    fn waste(
        &self,
        evidence: &Evidence,
        benefit: f64,
        cost: f64,
        is_closed: &dyn Fn(&str) -> bool,
    ) -> Result<f64, PricingError> {
        if !evidence.frontier.is_empty() {
            let threshold = threshold(&evidence.frontier, self.frontier_power)?;
            return Ok(waste_beyond(threshold, Outcome { cost: Money::rounded(cost), health: benefit }).as_f64());
        }
        let overuse =
            ((evidence.unnecessary - self.min_overuse) / (self.max_overuse - self.min_overuse)).clamp(0.0, 1.0);
        let open = evidence.alternatives.iter().filter(|it| !it.lacks_evidence && !is_closed(&it.family));
        let avoidable: f64 = open.map(|it| it.share * (cost - cents(it.cost)).max(0.0)).sum();
        Ok(((overuse + evidence.early * self.early_multiplier) * cost + avoidable).min(cost))
    }

    fn bounded(&self, raw: f64) -> f64 {
        let (cap, scale) = (self.max_min_price.as_f64(), self.bound_scale.unwrap_or(self.max_min_price).as_f64());
        if self.hard_cap { raw.min(cap) } else { cap * -(-(raw / scale).powf(self.bound_power)).exp_m1() }
    }
}

impl Evidence {
    /// In cents, once every input is found within its bounds.
    fn checked_cost(&self) -> Result<f64, PricingError> {
        for (name, qalys) in [("qol", self.qol), ("mortality", self.mortality)] {
            qalys.map_or(Ok(()), |it| require((-50.0..=50.0).contains(&it), name, it, "from -50 to 50"))?;
        }
        let cost = self.cost.ok_or_else(|| PricingError::Unusable("no cost is given, and claims give none".into()))?;
        for cost in self.alternatives.iter().map(|it| it.cost).chain([cost]) {
            require(cost.abs() <= Decimal::from(1_000_000), "a cost", cost.as_f64(), "within $1,000,000 of zero")?;
        }
        share("unnecessary", self.unnecessary)?;
        share("early", self.early)?;
        self.alternatives.iter().try_for_each(|it| share("an alternative's share", it.share))?;
        let total = self.unnecessary + self.alternatives.iter().map(|it| it.share).sum::<f64>();
        require(total <= 1.0 + 1e-9, "the sum of unnecessary and the alternatives' shares", total, "at most 1")?;
        Ok(cents(cost))
    }

    fn limited(&self, min: Money) -> Money {
        let min = self.last_year.map_or(min, |it| min.clamp(it.min.less(it.max_change), it.min + it.max_change));
        self.bounds.map_or(min, |it| min.clamp(it.min(), it.max()))
    }
}

impl Default for Parameters {
    fn default() -> Self {
        let dollars = |it: u32| Money::from_cents(it * 100);
        Self {
            ce_floor: dollars(35_000),
            ce_ceiling: dollars(105_000),
            cs_inef: 0.3,
            cs_waste: 0.3,
            mortality_weight: 3.0,
            harm_multiplier: 3.0,
            early_multiplier: 0.5,
            min_overuse: 0.1,
            max_overuse: 0.9,
            price_min: Money::ZERO,
            cs_min: 0.0,
            max_min_price: dollars(6_000),
            max_price_range: dollars(6_000),
            max_total_price: dollars(12_000),
            copay_to_cost: 0.4,
            bound_power: 1.0,
            bound_scale: None,
            hard_cap: false,
            frontier_power: 2.5,
            may_exceed_population: false,
        }
    }
}

fn share(name: &'static str, value: f64) -> Result<(), PricingError> {
    require((0.0..=1.0).contains(&value), name, value, "from 0 to 1")
}

fn cents(dollars: Decimal) -> f64 {
    dollars.as_f64() * 100.0
}
