//! What an InsurancePlan says that members pay, and how much of a benefit they get.

use payerd_fhir::{Decimal, Node};
use payerd_pricing::sharing::{Charge, Limits};
use payerd_pricing::{Money, PriceRange, Share};

use crate::read::{first_code, money};

/// A charge whose copay may depend on the provider.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) struct Cost {
    pub range: PriceRange,
    /// Its copay is not read.
    pub charge: Charge,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum OutOfNetwork {
    Charged(Charge),
    NotCovered,
}

/// The most of a benefit that a member gets in a plan year.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) struct YearlyLimit {
    pub most: Decimal,
    pub of: Counted,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum Counted {
    Visits,
    Days,
    Units,
}

/// The costs of one benefit on one side of the network, as far as they have been read.
#[derive(Default)]
struct Stated {
    min: Option<Money>,
    max: Option<Money>,
    is_daily: bool,
    stay_maximum: Option<Money>,
    coinsurance: Option<Share>,
    has_deductible: Option<bool>,
    is_not_covered: bool,
}

/// The costs of a `specificCost.benefit`, in network and out.
pub(super) fn of_benefit(benefit: Node<'_>) -> Result<(Option<Cost>, Option<OutOfNetwork>), String> {
    let (mut inside, mut outside) = (Stated::default(), Stated::default());
    for cost in benefit.list("cost") {
        let applicability = first_code(cost, "applicability").unwrap_or("in-network");
        let side = if applicability == "in-network" { &mut inside } else { &mut outside };
        if side.add(applicability, cost)? {
            return Err(format!("{applicability} is priced twice"));
        }
    }
    let outside = match (outside.is_not_covered, outside.cost()?) {
        (true, Some(_)) => return Err("out-of-network is priced twice".into()),
        (true, None) => Some(OutOfNetwork::NotCovered),
        (false, cost) => cost.map(|it| OutOfNetwork::Charged(Charge { copay: it.range.min(), ..it.charge })),
    };
    Ok((inside.cost()?, outside))
}

/// From `plan.generalCost`: the limits in network, and out.
pub(super) fn limits(plan: Node<'_>) -> Result<[Limits; 2], String> {
    let mut limits = [Limits::default(); 2];
    for cost in plan.list("plan").flat_map(|it| it.list("generalCost")) {
        let code = first_code(cost, "type").unwrap_or_default();
        let (side, name) = code.strip_prefix("out-of-network-").map_or((0, code), |it| (1, it));
        let amount = match name {
            "deductible" => &mut limits[side].deductible.individual,
            "family-deductible" => &mut limits[side].deductible.family,
            "out-of-pocket-maximum" => &mut limits[side].out_of_pocket.individual,
            "family-out-of-pocket-maximum" => &mut limits[side].out_of_pocket.family,
            "premium" => continue,
            _ => return Err(format!("the general cost \"{code}\" is not supported")),
        };
        if amount.replace(money(cost.get("cost").ok_or_else(|| format!("{code} has no cost"))?)?).is_some() {
            return Err(format!("{code} is given twice"));
        }
    }
    Ok(limits)
}

impl Cost {
    pub fn of(range: PriceRange) -> Self {
        Self { range, charge: Charge::default() }
    }
}

impl YearlyLimit {
    pub(super) fn read(limit: Node<'_>) -> Result<Self, String> {
        let of = match first_code(limit, "code").unwrap_or_default() {
            "visits-per-year" => Counted::Visits,
            "days-per-year" => Counted::Days,
            "units-per-year" => Counted::Units,
            other => {
                return Err(format!("the limit \"{other}\" is not visits-per-year, days-per-year or units-per-year"));
            }
        };
        let most = limit.at("value.value").and_then(Node::as_decimal).filter(|it| *it > Decimal::ZERO);
        Ok(Self { most: most.ok_or("a limit needs a value above 0")?, of })
    }
}

impl Stated {
    /// Whether it says again what was said before.
    fn add(&mut self, applicability: &str, cost: Node<'_>) -> Result<bool, String> {
        let value = || cost.get("value").ok_or("a cost has no value");
        let kind = first_code(cost, "type").unwrap_or_default();
        Ok(match (applicability, kind) {
            ("in-network" | "out-of-network", "copay" | "daily-copay") => {
                let amount = money(value()?)?;
                self.is_daily = kind == "daily-copay";
                self.min.replace(amount).or(self.max.replace(amount)).is_some()
            }
            ("in-network", "minimum") => self.min.replace(money(value()?)?).is_some(),
            ("in-network", "maximum") => self.max.replace(money(value()?)?).is_some(),
            ("in-network" | "out-of-network", "stay-maximum") => self.stay_maximum.replace(money(value()?)?).is_some(),
            ("in-network" | "out-of-network", "coinsurance") => {
                self.coinsurance.replace(percentage(value()?)?).is_some()
            }
            ("in-network" | "out-of-network", "deductible" | "no-deductible") => {
                self.has_deductible.replace(kind == "deductible").is_some()
            }
            ("out-of-network", "not-covered") => std::mem::replace(&mut self.is_not_covered, true),
            _ => return Err(format!("the cost type \"{kind}\" is not supported for {applicability}")),
        })
    }

    fn cost(&self) -> Result<Option<Cost>, String> {
        let range = match (self.min, self.max) {
            (Some(min), Some(max)) => PriceRange::new(min, max).map_err(|it| it.to_string())?,
            (None, None) if self.coinsurance.is_none() && self.has_deductible != Some(true) => return Ok(None),
            (None, None) => PriceRange::flat(Money::ZERO),
            _ => return Err("a range needs both a minimum and a maximum".into()),
        };
        let charge = Charge {
            copay: Money::ZERO,
            is_daily: self.is_daily,
            stay_maximum: self.stay_maximum,
            coinsurance: self.coinsurance.unwrap_or_default(),
            has_deductible: self.has_deductible.unwrap_or(self.coinsurance.is_some()),
        };
        Ok(Some(Cost { range, charge }))
    }
}

/// The unit is required, since 0.2 could be a fifth or a five-hundredth.
fn percentage(quantity: Node<'_>) -> Result<Share, String> {
    let is_percent = ["code", "unit"].into_iter().any(|it| quantity.str(it) == Some("%"));
    let value = quantity.get("value").and_then(Node::as_decimal).filter(|_| is_percent);
    let value = value.ok_or("coinsurance needs a value with the unit %")?;
    Share::new(value / Decimal::ONE_HUNDRED).map_err(|_| format!("coinsurance is {value}%, but must be from 0 to 100"))
}
