//! Enrollment: a member's choices, held to what the sponsor offers, and what they come to.

use std::collections::{BTreeMap, BTreeSet};

use jiff::civil::Date;
use payerd_fhir::build::{self, concept, extension, period, reference};
use payerd_fhir::{Fault, Json, object};
use payerd_pricing::premium::{Bill, Payroll, Subsidy};
use payerd_pricing::{Money, Rank};
use serde::{Deserialize, Serialize};

use super::{Model, Scope};
use crate::Catalog;
use crate::catalog::{Plan, Tier};
use crate::design::AddInKind;
use crate::member::{COVERAGE_CLASS, ENROLLED_NETWORK};
use crate::read::days_after;

/// It is stored as JSON, as is the quote, so their members' names are a format.
#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
#[serde(deny_unknown_fields, rename_all = "camelCase")]
#[non_exhaustive]
pub struct Choice {
    pub(crate) plan: String,
    pub start: Date,
    pub(crate) months: u32,
    pub(crate) coverage_type: Option<String>,
    pub(crate) network: Option<String>,
    pub(crate) region: Option<String>,
    #[serde(default)]
    pub(crate) copays: BTreeMap<String, Money>,
    #[serde(default)]
    pub(crate) add_ins: BTreeSet<String>,
    #[serde(default)]
    pub(crate) hra_spent: Money,
}

#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "camelCase")]
#[non_exhaustive]
pub struct EnrollmentQuote {
    pub(crate) core_cost: Money,
    pub add_in_costs: BTreeMap<String, Money>,
    #[serde(flatten)]
    pub payroll: Payroll,
    pub(crate) is_pre_tax: bool,
    /// None if the sponsor has set every cost.
    pub(crate) model: Option<Model>,
}

impl Choice {
    pub fn last_day(&self) -> Date {
        days_after(self.start.saturating_add(jiff::Span::new().months(self.months.min(120))), -1)
    }
}

impl Catalog {
    pub fn quote_enrollment(&self, choice: &Choice) -> Result<EnrollmentQuote, Fault> {
        let plan = self.plan_on(&choice.plan, choice.start)?;
        let (offer, months) = (&plan.design.offer, choice.months);
        if !offer.months.contains(&months) {
            return Err(not_offered(&format!("a term of {months} months"), &offer.months));
        }
        let people = multiple("coverageType", choice.coverage_type.as_ref(), &offer.coverage_types)?;
        let breadth = multiple("network", choice.network.as_ref(), &offer.networks)?;
        let mut model = None;
        let mut modelled = || -> Result<Model, Fault> {
            let scope = Scope { months, region: choice.region.clone(), day: choice.start };
            Ok(model.insert(self.model(&choice.plan, &scope)?).clone())
        };
        let core =
            offer.core_monthly_cost.map_or_else(|| modelled().map(|it| it.core_cost), |it| Ok(it.times(months)))?;
        let core_cost = Money::rounded(core.as_f64() * people * breadth);
        let (mut items, mut add_in_costs) = (vec![(core_cost, offer.core_subsidy)], BTreeMap::new());
        for name in &choice.add_ins {
            let (cost, subsidy) = add_in_cost(plan, name, months, &mut modelled)?;
            items.push((cost, subsidy));
            add_in_costs.insert(name.clone(), cost);
        }
        let copays =
            choice.copays.iter().map(|(family, copay)| self.changed_copay(plan, family, *copay, choice, people));
        let bill = Bill {
            items,
            months,
            pay_periods_per_month: offer.pay_periods_per_month,
            copays: copays.collect::<Result<_, _>>()?,
            credit: offer.saving_goes_to,
            hra_contribution: offer.hra_contribution,
            hra_spent: choice.hra_spent,
        };
        let payroll = bill.payroll().map_err(|it| Fault::unprocessable(it.to_string()))?;
        Ok(EnrollmentQuote { core_cost, add_in_costs, payroll, is_pre_tax: offer.is_pre_tax, model })
    }

    /// The base Coverage for a choice that has been quoted, still without its ids and its beneficiary.
    pub fn coverage_for(&self, choice: &Choice) -> Result<Json, Fault> {
        let plan = self.plan_on(&choice.plan, choice.start)?;
        let copay = |(family, amount): (&String, &Money)| {
            let kind = concept(plan.families.get(family)?.lineage[0].system(), family);
            Some(object! { "type": kind, "valueMoney": build::usd(amount.dollars()) })
        };
        let network = choice.network.as_ref().map(|it| reference(format!("Organization/{it}")));
        Ok(object! {
            "resourceType": "Coverage",
            "extension": [extension(ENROLLED_NETWORK, "valueReference", network)],
            "status": "active",
            "period": period(choice.start, choice.last_day()),
            "payor": [plan.owner.as_ref().map_or_else(|| object! { "display": &plan.name }, reference)],
            "class": [object! { "type": concept(COVERAGE_CLASS, "plan"), "value": &plan.name }],
            "costToBeneficiary": Json::from_iter(choice.copays.iter().map(copay)),
        })
    }

    /// The uses that are expected over the term, the usual copay and the chosen one.
    fn changed_copay(
        &self,
        plan: &Plan,
        family: &str,
        chosen: Money,
        choice: &Choice,
        people: f64,
    ) -> Result<(f64, Money, Money), Fault> {
        let offered = plan.design.offer.copays.get(family).map_or(&[][..], Vec::as_slice);
        let usual = plan.families.get(family).and_then(|it| self.usual_charge(plan, it, Rank::MIDDLE, choice.start));
        let Some(usual) = usual.filter(|_| offered.contains(&chosen)) else {
            return Err(not_offered(&format!("a copay of {chosen} for {family:.64}"), offered));
        };
        let table = self.book(choice.start).1.family(family);
        let table = table
            .ok_or_else(|| Fault::unprocessable(format!("the price tables do not say how often {family} is used")))?;
        Ok((table.frequency * people * f64::from(choice.months) / 12.0, usual.copay, chosen))
    }
}

fn add_in_cost(
    plan: &Plan,
    name: &str,
    months: u32,
    modelled: &mut dyn FnMut() -> Result<Model, Fault>,
) -> Result<(Money, Subsidy), Fault> {
    let terms = plan.design.add_in(name);
    let is_add_in = plan
        .families
        .get(name)
        .is_some_and(|it| it.id == name && plan.tier(&Vec::from_iter(&it.lineage)) == Some(Tier::AddIn));
    if !terms.is_on_offer || !(is_add_in || terms.kind == AddInKind::Chronic) {
        return Err(Fault::unprocessable(format!("the plan offers no add-in \"{name:.64}\"")));
    }
    let cost = match (terms.cost, terms.monthly_cost) {
        (None, None) if is_add_in => {
            let unknown =
                || Fault::unprocessable(format!("the add-in {name} has no cost in the design, and none from claims"));
            modelled()?.add_ins.remove(name).ok_or_else(unknown)?
        }
        (once, monthly) => once.unwrap_or_default() + monthly.unwrap_or_default().times(months),
    };
    Ok((cost, terms.subsidy))
}

fn multiple(name: &str, chosen: Option<&String>, offered: &BTreeMap<String, f64>) -> Result<f64, Fault> {
    let refused =
        || not_offered(&format!("the {name} \"{:.64}\"", chosen.map_or("", |it| it)), &Vec::from_iter(offered.keys()));
    match chosen {
        None if offered.is_empty() => Ok(1.0),
        _ => chosen.and_then(|it| offered.get(it)).copied().ok_or_else(refused),
    }
}

fn not_offered(what: &str, offered: &[impl ToString]) -> Fault {
    let offered = if offered.is_empty() {
        "none".to_owned()
    } else {
        Vec::from_iter(offered.iter().map(ToString::to_string)).join(", ")
    };
    Fault::unprocessable(format!("{what} is not on offer; the choices are: {offered}"))
}
