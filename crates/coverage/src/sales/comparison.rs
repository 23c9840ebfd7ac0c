//! The cost calculator: a typical year with some conditions, under this plan and under others.

use std::collections::{BTreeMap, BTreeSet};

use jiff::civil::Date;
use payerd_fhir::Fault;
use payerd_pricing::calculator::{self, Item, OtherPlan};
use payerd_pricing::sharing::{Charge, Spent};
use payerd_pricing::tables::YearlyUse;
use payerd_pricing::{Money, Rank, Share};
use serde::{Deserialize, Serialize};

use crate::Catalog;
use crate::catalog::{Plan, Tier};
use crate::design::AddInKind;

#[derive(Debug, Clone, Deserialize)]
#[serde(deny_unknown_fields, rename_all = "camelCase")]
pub struct Scenario {
    pub(crate) conditions: BTreeSet<String>,
    #[serde(default)]
    pub(crate) other_plans: Vec<OtherPlan>,
    /// This plan's, for a year.
    pub(crate) premium: Option<Money>,
}

#[derive(Debug, Clone, PartialEq, Serialize)]
#[serde(rename_all = "camelCase")]
#[non_exhaustive]
pub struct Comparison {
    pub(crate) services: BTreeMap<String, YearlyUse>,
    /// Services that this plan does not place or price. They are left out under every plan.
    pub(crate) unpriced: Vec<String>,
    pub(crate) total_allowed: Money,
    /// This plan first.
    pub(crate) plans: Vec<YearlyCost>,
}

#[derive(Debug, Clone, PartialEq, Eq, Serialize)]
#[serde(rename_all = "camelCase")]
pub(crate) struct YearlyCost {
    pub name: String,
    pub member_pays: Money,
    pub premium: Option<Money>,
}

impl Catalog {
    pub fn compare(&self, plan: &str, scenario: &Scenario, day: Date) -> Result<Comparison, Fault> {
        let (plan, mut services) = (self.plan_on(plan, day)?, BTreeMap::<String, YearlyUse>::new());
        if scenario.conditions.is_empty() {
            return Err(Fault::invalid("conditions must name at least one condition"));
        }
        for name in &scenario.conditions {
            let condition = plan.families.ontology.condition(name);
            let condition = condition
                .ok_or_else(|| Fault::unprocessable(format!("\"{name:.64}\" is not a condition of the plan")))?;
            let year = self.book(day).1.tables.conditions.get(&condition.id).and_then(|it| it.typical_year.as_ref());
            let year = year.ok_or_else(|| {
                Fault::unprocessable(format!("fewer than 11 members have {name}, so no typical year is shown"))
            })?;
            for (family, more) in &year.services {
                let sum = services.entry(family.clone()).or_default();
                let (count, spending) =
                    (sum.count + more.count, sum.count * sum.allowed.as_f64() + more.count * more.allowed.as_f64());
                *sum = YearlyUse { count, allowed: Money::rounded(spending / count) };
            }
        }
        let (mut items, mut unpriced) = (Vec::new(), Vec::new());
        for (family, used) in &services {
            match self.item(plan, family, *used, day) {
                Some(item) => items.push(item),
                None => unpriced.push(family.clone()),
            }
        }
        let member_pays = calculator::yearly_cost(&items, plan.limits[0].room(Spent::default(), Spent::default()));
        let other = |it: &OtherPlan| YearlyCost {
            name: it.name.clone(),
            member_pays: it.yearly_cost(&items),
            premium: it.premium,
        };
        let own = YearlyCost { name: plan.name.clone(), member_pays, premium: scenario.premium };
        let plans = [own].into_iter().chain(scenario.other_plans.iter().map(other)).collect();
        Ok(Comparison { services, unpriced, total_allowed: calculator::total_allowed(&items), plans })
    }

    fn item(&self, plan: &Plan, family: &str, used: YearlyUse, day: Date) -> Option<Item> {
        let family = plan.families.get(family)?;
        let (tier, terms) = (plan.tier(&Vec::from_iter(&family.lineage))?, plan.design.add_in(&family.id));
        if tier == Tier::Excluded || (tier == Tier::AddIn && !terms.is_on_offer) {
            return Some(Item { used, charge: None, payroll: Money::ZERO });
        }
        let charge = self.usual_charge(plan, family, Rank::MIDDLE, day)?;
        if tier == Tier::Core {
            return Some(Item { used, charge: Some(charge), payroll: Money::ZERO });
        }
        let (copay, payroll) =
            charge.copay.split(if terms.kind == AddInKind::Procedure { plan.copay_share } else { Share::ALL });
        // One purchase serves as many uses as it has units.
        let uses = terms.units.map_or(used.count, |it| used.count.min(it.into())).max(1.0);
        let fixed = Money::rounded(terms.fixed_payroll(None, day).as_f64() / uses);
        Some(Item { used, charge: Some(Charge { copay, ..charge }), payroll: terms.subsidy.leaves(payroll + fixed) })
    }
}
