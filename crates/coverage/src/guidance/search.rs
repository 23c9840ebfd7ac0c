//! "Is it covered?", and which add-in to recommend.

use std::collections::BTreeSet;

use jiff::civil::Date;
use payerd_fhir::Fault;
use payerd_pricing::graph::{Advice, Graph};
use payerd_pricing::range::Circumstances;
use payerd_pricing::{Money, PriceRange};
use serde::Serialize;

use super::providers::{Market, Shopper, span};
use super::{Area, Offer, OnDay, Sort, terms};
use crate::catalog::Tier;
use crate::design::AddInKind;
use crate::read::days_after;
use crate::sales::add_in::AddIn;
use crate::{Catalog, Covered, Determination, InfoNeeded, Member, Npi, PriceKind, ReasonCode, Service, Source, code};

const MAX_RESULTS: usize = 20;
const MAX_ALTERNATIVES: usize = 5;

#[derive(Debug, Clone)]
pub struct Query<'a> {
    /// A condition, treatment, drug, specialty or code.
    pub term: &'a str,
    pub provider: Option<Npi>,
    pub area: Area,
    /// The middle of the area, unless that is given. With neither, the member's own ZIP code is.
    pub zip: Option<&'a str>,
    pub sort: Sort,
    /// Of providers for each family.
    pub limit: usize,
    pub date: Date,
    pub today: Date,
}

#[derive(Debug, Clone, PartialEq, Serialize)]
#[serde(rename_all = "camelCase")]
#[non_exhaustive]
pub struct Findings {
    /// False says nothing about coverage.
    pub is_match: bool,
    pub conditions: Vec<String>,
    pub results: Vec<Finding>,
    pub(crate) versions: Vec<String>,
}

#[derive(Debug, Clone, PartialEq, Serialize)]
#[serde(rename_all = "camelCase")]
#[non_exhaustive]
pub struct Finding {
    #[serde(flatten)]
    pub summary: Summary,
    pub explanation: String,
    pub authorization: Option<&'static str>,
    /// What an episode costs, from the cheapest provider to the dearest.
    pub market: Option<PriceRange>,
    pub named: Option<Offer>,
    pub(crate) favored: Vec<Offer>,
    pub provider_count: usize,
    pub providers: Vec<Offer>,
    pub alternatives: Vec<Summary>,
}

#[derive(Debug, Clone, PartialEq, Serialize)]
#[serde(rename_all = "camelCase")]
#[non_exhaustive]
pub struct Summary {
    pub family: String,
    pub name: String,
    pub status: Status,
    /// Within the area, or the plan's whole range if no provider is known there.
    pub price: Option<PriceRange>,
    pub best: Option<Offer>,
    /// Whether it comes next on the path that is suggested from where the member stands.
    pub is_next_step: bool,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize)]
#[serde(rename_all = "kebab-case")]
#[non_exhaustive]
pub enum Status {
    Covered,
    CoveredByAddIn,
    AddInAvailable,
    NotCovered,
    ProviderNotCovered,
    MoreInformationNeeded,
}

#[derive(Debug, Clone, PartialEq, Serialize)]
#[serde(rename_all = "camelCase")]
#[non_exhaustive]
pub struct Recommendation {
    pub add_in: String,
    pub(crate) kind: AddInKind,
    pub(crate) price: Option<PriceRange>,
    pub(crate) best: Option<Offer>,
    pub(crate) providers: Vec<Offer>,
    /// The step that the member's path suggests first, if it is another.
    pub(crate) alternative: Option<Summary>,
}

impl<'a> Query<'a> {
    pub fn new(term: &'a str, today: Date) -> Self {
        Self {
            term,
            provider: None,
            area: Area::default(),
            zip: None,
            sort: Sort::default(),
            limit: 10,
            date: today,
            today,
        }
    }
}

impl Catalog {
    /// For somebody who is not enrolled.
    pub fn search_plan(&self, plan: &str, query: &Query<'_>) -> Result<Findings, Fault> {
        self.search(&Member::prospect(&self.plan_on(plan, query.date)?.id)?, query)
    }

    pub fn search(&self, member: &Member, query: &Query<'_>) -> Result<Findings, Fault> {
        self.guide(member, query, |guide| {
            let (mut families, conditions) =
                terms::find(query.term, &guide.shopper.plan.families.ontology, guide.graph);
            let treatments =
                conditions.iter().flat_map(|it| guide.graph.treatments_of(it)).map(|it| guide.graph.family_of(it));
            let others = BTreeSet::from_iter(treatments.filter(|it| !families.contains(it)));
            families.extend(others);
            let results =
                Vec::from_iter(families.iter().filter_map(|it| guide.finding(it, &conditions)).take(MAX_RESULTS));
            let (plan, graph) = (guide.shopper.plan, Source::numbered("coverage-graph", self.graph_version));
            let sources = [&plan.source, &plan.families.source, &graph]
                .into_iter()
                .chain(&plan.design_source)
                .chain(&self.book(query.date).1.source);
            Ok(Findings {
                is_match: !results.is_empty() || !conditions.is_empty(),
                conditions: conditions.into_iter().map(str::to_owned).collect(),
                results,
                versions: sources.map(ToString::to_string).collect(),
            })
        })
    }

    /// The add-in for the condition or family whose id is the term. None if the member needs none, if none is on
    /// offer, or if evidence does not support it.
    pub fn recommend(&self, member: &Member, query: &Query<'_>) -> Result<Option<Recommendation>, Fault> {
        self.guide(member, query, |guide| {
            let (graph, ontology) = (guide.graph, &guide.shopper.plan.families.ontology);
            if let Some((condition, _)) = graph.conditions.get_key_value(query.term) {
                let next =
                    guide.advise(condition).and_then(|it| guide.add_in_for(graph.family_of(it.next()), &[condition]));
                return Ok(next.or_else(|| guide.chronic_add_in(condition)));
            }
            if ontology.family(query.term).is_none() {
                return Err(Fault::not_found(format!(
                    "\"{:.64}\" is neither a condition nor a family of the plan",
                    query.term
                )));
            }
            let own = || {
                graph
                    .conditions_of(query.term)
                    .filter(|it| guide.has_condition(it))
                    .find_map(|it| guide.chronic_add_in(it))
            };
            Ok(guide
                .add_in_for(query.term, &[])
                .or_else(|| own().filter(|_| guide.tier(query.term) == Some(Tier::Core))))
        })
    }

    fn guide<T>(
        &self,
        member: &Member,
        query: &Query<'_>,
        work: impl FnOnce(&Guide<'_>) -> Result<T, Fault>,
    ) -> Result<T, Fault> {
        let (membership, book) = (member.own_membership(), self.book(query.date).1);
        let (enrollment, plan) =
            self.standing(&membership, &Service { date: query.date, ..Service::unspecified(query.today) })?;
        let place = |zip: &str| {
            let local = || {
                book.tables.locations.values().filter(|it| it.zip.as_deref() == Some(zip)).find_map(|it| it.position)
            };
            book.tables.zip_codes.get(zip).copied().or_else(local)
        };
        let unknown = |zip| {
            Fault::unprocessable(format!(
                "the ZIP code \"{zip:.10}\" is not on the plan's map; give a latitude and a longitude"
            ))
        };
        let asked = query.zip.map(|it| place(it).ok_or_else(|| unknown(it))).transpose()?;
        let area = Area { middle: query.area.middle.or(asked).or_else(|| place(member.zip.as_ref()?)), ..query.area };
        let shopper = Shopper { catalog: self, membership: &membership, enrollment, plan, area };
        let history = member.state.tried(days_after(query.date, 1)).collect();
        work(&Guide { shopper: &shopper, graph: &book.graph, member, history, query })
    }
}

struct Guide<'a> {
    shopper: &'a Shopper<'a>,
    graph: &'a Graph,
    member: &'a Member,
    history: Vec<&'a str>,
    query: &'a Query<'a>,
}

impl<'a> Guide<'a> {
    fn finding(&self, family: &str, asked: &[&str]) -> Option<Finding> {
        let condition = self.condition_for(family, asked);
        let advice = condition.and_then(|it| self.advise(it));
        let (mut summary, market, answer) = self.summary(family, advice.as_ref())?;
        let is_open = summary.status != Status::NotCovered;
        let named = self.query.provider.as_ref().filter(|_| is_open).map(|it| market.named(it));
        if named.as_ref().is_some_and(|it| !it.is_covered) && summary.status != Status::MoreInformationNeeded {
            summary.status = Status::ProviderNotCovered;
        }
        let next = advice.as_ref().map(|it| self.graph.family_of(it.next()));
        let others =
            condition.filter(|_| answer.covered == Covered::No).into_iter().flat_map(|it| self.graph.treatments_of(it));
        let others = BTreeSet::from_iter(others.map(|it| self.graph.family_of(it)).filter(|it| Some(*it) != next));
        let alternatives = next.into_iter().chain(others).filter(|it| *it != family && asked.is_empty());
        let alternatives = alternatives.filter_map(|it| self.summary(it, advice.as_ref())).map(|it| it.0);
        let favored = self.member.state.preferences.favored_providers.iter().filter(|_| is_open);
        Some(Finding {
            summary,
            explanation: answer.explanation(),
            authorization: answer.authorization.map(|it| it.code()),
            market: market.costs(),
            named,
            favored: favored.map(|it| market.named(it)).filter(|it| it.rank.is_some()).collect(),
            provider_count: if is_open { market.count() } else { 0 },
            providers: market.first(self.query.sort, if is_open { self.query.limit } else { 0 }),
            alternatives: alternatives.filter(|it| it.status != Status::NotCovered).take(MAX_ALTERNATIVES).collect(),
        })
    }

    /// None if the plan does not have the family.
    fn summary(&self, id: &str, advice: Option<&Advice<'_>>) -> Option<(Summary, Market<'a>, Determination)> {
        let family = self.shopper.plan.families.get(id)?;
        let service = Service::of_family(&family.id, None, self.query.date, self.query.today);
        let answer = self.shopper.catalog.determine(self.shopper.membership, &service);
        let mut market = Market::new(self.shopper, family, service);
        let bought_for = self.held(&family.id).map(|it| it.provider.as_ref()).collect::<Option<Vec<_>>>();
        if let Some(providers) = bought_for.filter(|it| !it.is_empty() && !answer.has_reason(ReasonCode::Core)) {
            market.keep_to(&providers);
        }
        if let Some(assumed) = advice.and_then(|it| self.graph.assuming(it, &family.id)) {
            market.weigh(&assumed);
        }
        let status = status(&answer);
        let inside = answer.prices.iter().filter(|it| it.kind != PriceKind::OutOfNetwork).map(|it| it.amount);
        let summary = Summary {
            family: family.id.clone(),
            name: family.name.clone(),
            status,
            price: market.prices().or_else(|| span(inside)),
            best: market.best().filter(|it| it.is_covered),
            is_next_step: advice.is_some_and(|it| self.graph.family_of(it.next()) == family.id),
        };
        Some((summary, market, answer))
    }

    fn add_in_for(&self, family: &str, asked: &[&str]) -> Option<Recommendation> {
        let Finding { summary, providers, alternatives, .. } = self.finding(family, asked)?;
        let terms = self.shopper.plan.design.add_in(&summary.family);
        let is_held = summary.status == Status::CoveredByAddIn || self.holds(&summary.family);
        let is_wanted = self.tier(family) == Some(Tier::AddIn) && terms.is_on_offer && terms.has_evidence && !is_held;
        let (add_in, alternative) = (summary.family, alternatives.into_iter().find(|it| it.is_next_step));
        is_wanted.then_some(Recommendation {
            add_in,
            kind: terms.kind,
            price: summary.price,
            best: summary.best,
            providers,
            alternative,
        })
    }

    fn chronic_add_in(&self, condition: &str) -> Option<Recommendation> {
        let mut all =
            self.shopper.plan.design.add_ins.iter().filter(|(_, it)| it.condition.as_deref() == Some(condition));
        let (name, terms) =
            all.find(|(name, it)| it.kind == AddInKind::Chronic && it.is_on_offer && !self.holds(name))?;
        let cost: Money =
            terms.subsidy.leaves(terms.fixed_payroll(self.shopper.enrollment.term.as_ref().ok(), self.query.today));
        let (price, providers) = (Some(PriceRange::flat(cost)), Vec::new());
        Some(Recommendation { add_in: name.clone(), kind: terms.kind, price, best: None, providers, alternative: None })
    }

    fn advise(&self, condition: &str) -> Option<Advice<'a>> {
        let is_sold = |family: &str| self.shopper.plan.design.add_in(family).is_on_offer;
        let is_open = |family: &str| {
            self.tier(family).is_some_and(|it| it == Tier::Core || (it == Tier::AddIn && is_sold(family)))
        };
        self.graph.advise(condition, &self.history, &is_open)
    }

    /// One that was asked for, or else one that the member has, or else the only one that the family treats.
    fn condition_for<'f>(&self, family: &'f str, asked: &[&str]) -> Option<&'f String>
    where
        'a: 'f,
    {
        let all = Vec::from_iter(self.graph.conditions_of(family));
        let found =
            all.iter().find(|it| asked.contains(&it.as_str())).or_else(|| all.iter().find(|it| self.has_condition(it)));
        found.or(all.first().filter(|_| all.len() == 1)).copied()
    }

    fn has_condition(&self, id: &str) -> bool {
        let known = OnDay { member: self.member, day: days_after(self.query.date, 1) };
        self.shopper.plan.families.ontology.condition(id).is_some_and(|it| known.has(&it.diagnoses))
    }

    fn holds(&self, add_in: &str) -> bool {
        self.held(add_in).next().is_some()
    }

    fn held(&self, add_in: &str) -> impl Iterator<Item = &AddIn> {
        let benefit = code::normalize(add_in);
        self.member
            .add_ins
            .iter()
            .flatten()
            .filter(move |it| it.benefit == benefit && it.term.contains(self.query.date))
    }

    fn tier(&self, family: &str) -> Option<Tier> {
        self.shopper.plan.tier(&Vec::from_iter(&self.shopper.plan.families.get(family)?.lineage))
    }
}

/// Of an answer with no provider, for which being in network goes without saying.
fn status(answer: &Determination) -> Status {
    let is_covered = answer.covered == Covered::Yes || answer.info_needed == Some(InfoNeeded::Performer);
    match answer.covered {
        _ if is_covered && answer.has_reason(ReasonCode::Core) => Status::Covered,
        _ if is_covered => Status::CoveredByAddIn,
        Covered::No if answer.has_reason(ReasonCode::AddInRequired) => Status::AddInAvailable,
        Covered::No => Status::NotCovered,
        _ => Status::MoreInformationNeeded,
    }
}
