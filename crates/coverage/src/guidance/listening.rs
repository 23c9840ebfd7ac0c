//! Early listening: from signals to a member's state, and from likely care to a notice of the add-in for it.

use std::collections::{BTreeMap, BTreeSet};

use jiff::civil::Date;
use payerd_pricing::range::Circumstances;
use payerd_terminology::written_codes;
use serde::{Deserialize, Serialize};

use super::state::Firing;
use super::{Channel, Event, OnDay, Query, Recommendation};
use crate::catalog::Plan;
use crate::design::{AddInKind, Rule};
use crate::read::days_after;
use crate::{Catalog, Code, Member, Npi, Service};

/// It is stored as JSON, so its members' names are a format.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
#[serde(deny_unknown_fields, rename_all = "camelCase")]
#[non_exhaustive]
pub struct Signal {
    /// A second signal with the same is ignored.
    pub id: String,
    pub kind: SignalKind,
    pub(crate) date: Date,
    #[serde(default, with = "written_codes")]
    pub codes: Vec<Code>,
    /// Families and conditions.
    #[serde(default)]
    pub families: Vec<String>,
    /// Those of the families that a provider asked about, or billed, and that the member is not covered for.
    #[serde(default)]
    pub uncovered: Vec<String>,
    pub provider: Option<Npi>,
    #[serde(default)]
    pub measures: BTreeMap<String, f64>,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
#[non_exhaustive]
pub enum SignalKind {
    Claim,
    Pharmacy,
    Problem,
    Eligibility,
    Authorization,
    Order,
    Appointment,
    Search,
    Call,
    Program,
}

/// For the member concerned, and never for the sponsor.
#[derive(Debug, Clone, PartialEq, Serialize)]
#[serde(rename_all = "camelCase")]
#[non_exhaustive]
pub struct Notice {
    pub kind: NoticeKind,
    pub(crate) channel: Channel,
    /// The condition or family that is likely, or that was denied.
    pub(crate) target: String,
    pub(crate) probability: f64,
    pub recommendation: Option<Recommendation>,
    #[serde(skip)]
    pub webhook: Option<String>,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize)]
#[serde(rename_all = "kebab-case")]
#[non_exhaustive]
pub enum NoticeKind {
    Offer,
    /// The add-in is one that the sponsor enrolls members in, and must now be sold.
    Enrolled,
    /// A claim was denied. It has a recommendation only if a purchase would reach back to it.
    Denial,
}

impl Signal {
    pub fn new(id: String, kind: SignalKind, date: Date) -> Self {
        let (codes, families, uncovered, provider, measures) = Default::default();
        Self { id, kind, date, codes, families, uncovered, provider, measures }
    }

    fn fits(&self, rule: &Rule) -> bool {
        (rule.kinds.is_empty() || rule.kinds.contains(&self.kind))
            && (self.codes.iter().any(|it| it.is_among(&rule.codes))
                || self.families.iter().any(|it| rule.families.contains(it)))
    }
}

impl SignalKind {
    /// Whether it tells of what has happened, and not of what may.
    fn is_history(self) -> bool {
        matches!(self, Self::Claim | Self::Pharmacy | Self::Problem)
    }
}

impl Catalog {
    /// False if a signal could change nothing for any member, so that it need not be stored.
    pub fn heeds(&self, signal: &Signal) -> bool {
        let mut rules = self.plans.all().flat_map(|it| it.design.listening.rules.values());
        signal.kind.is_history()
            || !signal.uncovered.is_empty()
            || !signal.measures.is_empty()
            || rules.any(|it| signal.fits(it))
    }

    /// Updates the member's state, and gives the notices that are now due.
    pub fn listen(&self, member: &mut Member, signal: &Signal, today: Date) -> Vec<Notice> {
        member.state.measures.extend(signal.measures.clone());
        if signal.kind.is_history() {
            let given = signal.families.iter().filter(|it| !signal.uncovered.contains(it)).cloned().collect();
            member.state.record(Event {
                date: signal.date,
                source: signal.id.clone(),
                codes: signal.codes.clone(),
                families: given,
            });
        }
        let name = self.standing(&member.own_membership(), &Service::unspecified(today)).map(|it| it.1.id.clone());
        let Ok(plan) = name.and_then(|it| self.plan_on(&it, today)) else { return Vec::new() };
        let mut notices = Vec::new();
        for target in fire(plan, member, signal, today).into_iter().chain(&signal.uncovered).collect::<BTreeSet<_>>() {
            let Some(notice) = self.notice(plan, member, signal, target, today) else { continue };
            if let Some(offered) = &notice.recommendation {
                let outreach = member.state.outreach.entry(offered.add_in.clone()).or_default();
                (outreach.notified, outreach.attempts) = (Some(today), outreach.attempts + 1);
            }
            notices.push(notice);
        }
        notices
    }

    fn notice(&self, plan: &Plan, member: &Member, signal: &Signal, target: &String, today: Date) -> Option<Notice> {
        let (settings, state) = (&plan.design.listening, &member.state);
        let is_asked = signal.uncovered.contains(target);
        let misses = state.firings.values().filter(|it| it.target == *target).map(|it| 1.0 - it.probability);
        let probability = if is_asked { 1.0 } else { 1.0 - misses.product::<f64>() };
        if probability < settings.threshold - 1e-9 {
            return None;
        }
        let query = Query { provider: signal.provider.clone(), limit: 3, ..Query::new(target, today) };
        let recommendation =
            self.recommend(member, &query).ok().flatten().filter(|_| !state.preferences.wants_no_offers);
        let outreach =
            recommendation.as_ref().and_then(|it| state.outreach.get(&it.add_in)).copied().unwrap_or_default();
        let notice = |kind, recommendation| {
            let (channel, webhook) = (state.preferences.channel(outreach.attempts), settings.webhook.clone());
            Some(Notice { kind, channel, target: target.clone(), probability, recommendation, webhook })
        };
        if is_asked && signal.kind.is_history() {
            let reaches_back = days_after(signal.date, plan.design.claims.look_back_days.into()) >= today;
            return notice(NoticeKind::Denial, recommendation.filter(|_| reaches_back));
        }
        let terms = plan.design.add_in(&recommendation.as_ref()?.add_in);
        let is_within = |since: Option<Date>, days: u16| since.is_some_and(|it| today < days_after(it, days.into()));
        let is_refused = is_within(outreach.declined, settings.refusal_days)
            || (terms.kind == AddInKind::Chronic && outreach.declined.is_some());
        if !is_asked && (is_refused || is_within(outreach.notified, settings.pause_days)) {
            return None;
        }
        notice(
            if terms.is_automatic && outreach.declined.is_none() { NoticeKind::Enrolled } else { NoticeKind::Offer },
            recommendation,
        )
    }
}

/// Notes the rules that fire, forgets those that fired too long ago, and gives the targets of the first.
fn fire<'a>(plan: &'a Plan, member: &mut Member, signal: &Signal, today: Date) -> Vec<&'a String> {
    let settings = &plan.design.listening;
    let (oldest, mut targets) = (days_after(today, -i32::from(settings.memory_days)), Vec::new());
    member.state.firings.retain(|id, it| it.date >= oldest && settings.rules.contains_key(id));
    for (id, rule) in settings.rules.iter().filter(|it| signal.date >= oldest && signal.fits(it.1)) {
        let known = OnDay { member, day: days_after(today.max(signal.date), 1) };
        if rule.after.iter().all(|it| known.has_tried(it)) {
            let date = member.state.firings.get(id).map_or(signal.date, |it| it.date.max(signal.date));
            member
                .state
                .firings
                .insert(id.clone(), Firing { target: rule.target.clone(), probability: rule.probability, date });
            targets.push(&rule.target);
        }
    }
    targets
}
