//! Selling an add-in to a member.

use std::collections::BTreeMap;

use jiff::civil::Date;
use payerd_fhir::{Decimal, Fault, FaultKind, Json};
use payerd_pricing::Money;
use serde::Serialize;

use super::add_in::AddIn;
use crate::catalog::Plan;
use crate::design::{self, AddInKind};
use crate::member::Enrollment;
use crate::read::days_after;
use crate::{Accumulators, Catalog, Member, Npi, ReasonCode, Service, Source, Term, Terms, code};

#[derive(Debug, Clone)]
pub struct Purchase<'a> {
    /// The id that its Coverage is to have.
    pub id: &'a str,
    pub add_in: &'a str,
    pub provider: Option<Npi>,
    pub practitioner: Option<Npi>,
    /// What the member was offered for this add-in at this provider, and on which day.
    pub quoted: Option<(Terms, Date)>,
    /// What it costs before any subsidy, if it is chosen at enrollment. It then lasts the whole term.
    pub enrolled_at: Option<Money>,
    pub day: Date,
}

/// An add-in as its holder sees it.
#[derive(Debug, Clone, PartialEq, Eq, Serialize)]
#[serde(rename_all = "camelCase")]
#[non_exhaustive]
pub struct Holding {
    pub id: String,
    pub add_in: String,
    pub first: Option<Date>,
    pub last: Option<Date>,
    pub provider: Option<Npi>,
    pub copay: Option<Money>,
    pub payroll: Money,
    pub(crate) units: Option<u32>,
    pub used: Decimal,
    /// Of a chronic add-in: the most that the member pays, by family.
    pub lowers: BTreeMap<String, Money>,
}

impl Catalog {
    /// The Coverage that holds the locked terms.
    pub fn sell(&self, member: &Member, purchase: &Purchase<'_>) -> Result<Json, Fault> {
        let Purchase { add_in: name, day, .. } = *purchase;
        let (membership, service) =
            (member.own_membership(), Service::of_family(name, purchase.provider.as_ref(), day, day));
        let (enrollment, plan) = self.standing(&membership, &service)?;
        let family = plan.families.get(name);
        let name = family.map_or(name, |it| &it.id);
        let offer = plan.design.add_in(name);
        if !offer.is_on_offer || (family.is_none() && offer.kind != AddInKind::Chronic) {
            return Err(Fault::unprocessable(format!("the plan offers no add-in \"{name:.64}\"")));
        }
        let mut add_in = blank(purchase, name, enrollment, plan)?;
        let held = member.add_ins.iter().flatten().filter(|it| it.benefit == add_in.benefit && it.base == add_in.base);
        if let Some(other) = held.clone().find(|it| {
            it.term.last.is_none_or(|it| it >= day) && add_in.term.last.is_none_or(|last| it.term.first <= Some(last))
        }) {
            return Err(Fault::new(
                FaultKind::Conflict,
                format!("the member holds this add-in already, as Coverage/{}", other.id),
            ));
        }
        let ended = held.filter_map(|it| it.term.last).filter(|it| *it < day).max();
        add_in.term.first = add_in.term.first.max(ended.map(|it| days_after(it, 1)));
        let Some(family) = family else {
            add_in.copays = offer.copays.iter().map(|(family, copay)| (code::normalize(family), *copay)).collect();
            add_in.payroll = offer
                .subsidy
                .leaves(purchase.enrolled_at.unwrap_or(offer.fixed_payroll(enrollment.term.as_ref().ok(), day)));
            return Ok(add_in.to_coverage(&enrollment.resource, &Vec::from_iter(plan.design_source.clone())));
        };
        let answer = self.determine(&membership, &service);
        if !answer.has_reason(ReasonCode::AddInRequired) {
            return Err(Fault::unprocessable(format!("no add-in is sold for this: {}", answer.explanation())));
        }
        let quoted = purchase.quoted.as_ref().map(|(terms, made)| {
            match day <= days_after(*made, plan.design.claims.quote_days.into()) {
                true => Ok(terms),
                false => Err(Fault::unprocessable(format!(
                    "the quote of {made} held for {} days; ask for a new one",
                    plan.design.claims.quote_days
                ))),
            }
        });
        let terms = quoted.transpose()?.or(answer.terms.as_ref());
        let needs_provider = offer.kind == AddInKind::Procedure && purchase.enrolled_at.is_none();
        match (terms, &purchase.provider) {
            (_, None) if needs_provider => {
                return Err(Fault::unprocessable("this add-in is sold for one provider; name its NPI"));
            }
            (None, Some(npi)) => {
                return Err(Fault::unprocessable(format!(
                    "the add-in has no price at {:.20}, which must be in network",
                    npi.as_str()
                )));
            }
            _ => {}
        }
        let unpriced = || offer.subsidy.leaves(offer.fixed_payroll(enrollment.term.as_ref().ok(), day));
        add_in.payroll = purchase
            .enrolled_at
            .map(|it| offer.subsidy.leaves(it))
            .or(terms.map(|it| it.payroll))
            .unwrap_or_else(unpriced);
        add_in.copay = terms.map(|it| it.charge.copay);
        add_in.services = plan.families.triggers_of(&family.lineage[0]).cloned().collect();
        let own_fees =
            plan.design.claims.fees.iter().filter(|it| it.provider.is_some() && it.provider == purchase.provider);
        add_in.fees = own_fees.flat_map(|fee| fee.codes.iter().map(|it| (it.clone(), fee.amount))).collect();
        let graph = Source::numbered("coverage-graph", self.graph_version);
        Ok(add_in.to_coverage(&enrollment.resource, &[answer.sources, vec![graph]].concat()))
    }
}

impl Member {
    /// The add-ins that are not cancelled.
    pub fn holdings(&self) -> Vec<Holding> {
        let holding = |it: &AddIn| Holding {
            id: it.id.clone(),
            add_in: it.name.clone(),
            first: it.term.first,
            last: it.term.last,
            provider: it.provider.clone(),
            copay: it.copay,
            payroll: it.payroll,
            units: it.units,
            lowers: it.copays.iter().map(|(family, most)| (family.to_lowercase(), *most)).collect(),
            used: self.accumulators.values().map(|all| all.used(&Accumulators::add_in(&it.id))).sum(),
        };
        self.add_ins.iter().flatten().map(holding).collect()
    }
}

impl design::AddIn {
    /// The last day of one that is bought on this day. It does not outlast the base coverage.
    fn last_day(&self, base: Option<&Term>, day: Date) -> Option<Date> {
        let months = self.months.or((self.kind == AddInKind::Procedure).then_some(3));
        let own = months.map(|it| days_after(day.saturating_add(jiff::Span::new().months(it)), -1));
        own.into_iter().chain(base.and_then(|it| it.last)).min()
    }

    /// What does not depend on the provider. A month that has begun counts whole, and an open end counts as a year.
    pub(crate) fn fixed_payroll(&self, base: Option<&Term>, day: Date) -> Money {
        let months = self
            .last_day(base, day)
            .and_then(|it| day.until((jiff::Unit::Month, it)).ok())
            .map_or(12, |it| it.get_months() + 1);
        self.cost.unwrap_or_default() + self.monthly_cost.unwrap_or_default().times(months.try_into().unwrap_or(0))
    }
}

/// With its term and units, and no prices yet.
fn blank(purchase: &Purchase<'_>, name: &str, enrollment: &Enrollment, plan: &Plan) -> Result<AddIn, Fault> {
    let (offer, base) = (plan.design.add_in(name), enrollment.term.clone().unwrap_or_default());
    let first = base.nearest(days_after(purchase.day, -i32::from(plan.design.claims.look_back_days)));
    let last = if purchase.enrolled_at.is_some() { base.last } else { offer.last_day(Some(&base), purchase.day) };
    Ok(AddIn {
        source: Source::numbered(name, 0),
        id: purchase.id.to_owned(),
        base: enrollment.resource.key().ok_or_else(|| Fault::unprocessable("the member's Coverage has no id"))?,
        name: name.to_owned(),
        benefit: code::normalize(name),
        term: Term { first: Some(first), last },
        provider: purchase.provider.clone().filter(|_| offer.kind != AddInKind::Chronic),
        practitioner: purchase.practitioner.clone(),
        copay: None,
        payroll: Money::ZERO,
        units: offer.units.or((offer.kind == AddInKind::Procedure).then_some(1)),
        services: Vec::new(),
        fees: Vec::new(),
        copays: Default::default(),
    })
}
