//! A request for prior authorization through its life: its items, their clocks and their decisions.

mod action;
mod metrics;

use jiff::civil::Date;
use jiff::{SignedDuration, Timestamp};
use payerd_fhir::Decimal;
use serde::{Deserialize, Serialize};

pub use self::action::{Action, DenialReason};
pub use self::metrics::{Metrics, Tally};
use crate::{
    Authorization, Card, Code, Covered, Determination, Limit, Named, Npi, ReasonCode, Review, Service, Span, Verdict,
};

/// How long an approval lasts where no policy says.
pub(crate) const USUAL_APPROVAL: Span = Span::days(90);
/// The clocks of CMS-0057-F.
const EXPEDITED: SignedDuration = SignedDuration::from_hours(72);
const STANDARD: SignedDuration = SignedDuration::from_hours(7 * 24);

/// It is stored as JSON, so its members' names are a format.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Case {
    pub id: String,
    /// From 1 once it is stored.
    pub revision: u32,
    /// Who sent it. Empty if the server had no authentication.
    pub sender: String,
    /// The id of the member's Patient, if the member could be confirmed.
    pub member: Option<String>,
    pub card: Card,
    /// Everyone who orders or renders one of its items.
    pub providers: Vec<Npi>,
    pub received: Timestamp,
    pub items: Vec<Item>,
    pub events: Vec<Event>,
}

#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Item {
    pub sequence: u32,
    pub service: Service,
    pub is_drug: bool,
    pub status: Status,
    pub review: Review,
    /// Why it is covered or not.
    pub reasons: Vec<String>,
    /// The URLs of the policies that need it authorized.
    pub policies: Vec<String>,
    /// The canonicals of their forms.
    pub forms: Vec<String>,
    /// The versions of the resources that it was judged by.
    pub(crate) versions: Vec<String>,
    /// The last day of an approval, unless a reviewer sets another.
    pub usual_last_day: Date,
    /// The units that have been delivered.
    pub used: Decimal,
    /// One for each time it was asked for. The last is the present one.
    pub clocks: Vec<Clock>,
    /// The request under which it was first approved, at order time.
    pub inherited_from: Option<String>,
}

#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
#[serde(tag = "is", rename_all = "kebab-case")]
#[non_exhaustive]
pub enum Status {
    Approved(Grant),
    /// Approved, but not as it was asked for.
    Modified {
        grant: Grant,
        text: String,
    },
    Denied {
        reason: DenialReason,
        text: String,
    },
    /// For the provider to send more.
    Waiting {
        text: String,
        documents: Vec<Named>,
        wants_form: bool,
    },
    InReview,
    NotNeeded {
        text: String,
    },
    Cancelled,
    /// Its approval has passed to another request.
    Moved {
        to: String,
    },
}

#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Grant {
    pub number: String,
    pub issued: Date,
    pub first: Date,
    pub last: Date,
    pub units: Decimal,
    /// What is approved in place of the service that was asked for.
    pub instead: Option<Named>,
}

#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Clock {
    pub(crate) received: Timestamp,
    pub is_expedited: bool,
    pub due: Timestamp,
    pub is_extended: bool,
    pub decision: Option<Decision>,
}

#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Decision {
    pub at: Timestamp,
    pub(crate) outcome: Outcome,
    /// None if the software decided.
    pub reviewer: Option<String>,
    /// Whether an appeal overturned it. None if there has been no appeal.
    pub(crate) is_overturned: Option<bool>,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub(crate) enum Outcome {
    Approved,
    Modified,
    Denied,
}

#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Event {
    pub at: Timestamp,
    pub by: String,
    pub text: String,
}

/// One item as a provider asks for it, with what the determination and the review made of it.
#[derive(Debug, Clone)]
pub struct Asked {
    pub sequence: u32,
    pub service: Service,
    pub is_drug: bool,
    pub is_expedited: bool,
    pub answer: Determination,
    pub review: Review,
}

impl Case {
    pub fn new(id: String, sender: &str, member: Option<String>, card: Card, received: Timestamp) -> Self {
        let (providers, items, events) = Default::default();
        Self { id, revision: 0, sender: sender.to_owned(), member, card, providers, received, items, events }
    }

    pub fn item(&self, sequence: u32) -> Option<&Item> {
        self.items.iter().find(|it| it.sequence == sequence)
    }

    pub fn item_mut(&mut self, sequence: u32) -> Option<&mut Item> {
        self.items.iter_mut().find(|it| it.sequence == sequence)
    }

    /// When the first of its open items must be decided.
    pub fn due(&self) -> Option<Timestamp> {
        self.items.iter().filter(|it| it.is_open()).filter_map(|it| Some(it.clocks.last()?.due)).min()
    }

    pub fn note(&mut self, at: Timestamp, by: &str, text: impl Into<String>) {
        self.events.push(Event { at, by: by.to_owned(), text: text.into() });
    }

    /// Decides what software may decide of an item, in place of any with its sequence. `others` are the member's
    /// other requests, whose approvals count toward limits.
    pub fn ask(&mut self, asked: Asked, others: &[&Self], now: Timestamp) {
        let Asked { sequence, service, is_drug, is_expedited, answer, mut review } = asked;
        let earlier = self.items.iter().position(|it| it.sequence == sequence).map(|at| self.items.remove(at));
        let needing = || answer.policies.iter().filter(|it| it.authorization);
        for rules in needing() {
            let Some(limit @ Limit { per: Some(span), .. }) = rules.limit else { continue };
            let all = others.iter().flat_map(|it| &it.items).chain(&self.items);
            let is_near =
                |it: &&Item| span.last_day(it.service.date.min(service.date)) >= it.service.date.max(service.date);
            let held = all.filter(|it| it.policies.contains(&rules.url)).filter(is_near).map(Item::units_held);
            let held = held.fold(Decimal::ZERO, Decimal::saturating_add);
            if !held.is_zero() && held.saturating_add(service.units) > limit.units {
                review.referrals.push(format!("{held} units are already approved, and the limit is {limit}."));
            }
        }
        let used = earlier.as_ref().map_or(Decimal::ZERO, |it| it.used);
        if !used.is_zero() {
            review.referrals.push(format!("The item was changed after {used} of its units were used."));
        }
        let was_referred = earlier.as_ref().is_some_and(|it| matches!(it.status, Status::Modified { .. }));
        review.is_manual |= was_referred;
        let was_open = earlier.as_ref().is_some_and(Item::is_open);
        let inherited_from = earlier.as_ref().and_then(|it| it.inherited_from.clone());
        let mut clocks = earlier.map(|it| it.clocks).unwrap_or_default();
        match clocks.last_mut().filter(|_| was_open) {
            Some(running) => running.hasten(is_expedited, now),
            None => clocks.push(Clock::start(is_expedited, now)),
        }
        for npi in service.provider.iter().chain(&service.requester) {
            self.add_provider(npi);
        }
        let last_days = needing().map(|it| it.approval.unwrap_or(USUAL_APPROVAL).last_day(service.date));
        let mut item = Item {
            sequence,
            is_drug,
            status: Status::InReview,
            review,
            reasons: answer.reasons.iter().map(|it| it.text.clone()).collect(),
            policies: needing().map(|it| it.url.clone()).collect(),
            forms: needing().flat_map(|it| it.forms()).map(|it| it.to_string()).collect(),
            versions: answer.sources.iter().map(ToString::to_string).collect(),
            usual_last_day: last_days.min().unwrap_or_else(|| USUAL_APPROVAL.last_day(service.date)),
            service,
            used,
            clocks,
            inherited_from,
        };
        item.settle(item.first_status(&answer, &self.id), None, now);
        self.items.push(item);
        self.items.sort_by_key(|it| it.sequence);
    }

    pub fn add_provider(&mut self, npi: &Npi) {
        if !self.providers.contains(npi) {
            self.providers.push(npi.clone());
        }
    }
}

impl Item {
    pub fn is_open(&self) -> bool {
        matches!(self.status, Status::Waiting { .. } | Status::InReview)
    }

    pub fn grant(&self) -> Option<&Grant> {
        match &self.status {
            Status::Approved(grant) | Status::Modified { grant, .. } => Some(grant),
            _ => None,
        }
    }

    /// Whether it is approved for all of this service, from this provider on this day.
    pub fn covers(&self, service: &Service) -> bool {
        let ours = &self.service;
        let is_approved = |codes: &Vec<Code>| ours.alternatives.iter().flatten().any(|it| codes.contains(it));
        let fits = |grant: &Grant| {
            let days = [service.date, service.last_day.unwrap_or(service.date)];
            grant.instead.is_none()
                && service.units <= grant.units
                && days.iter().all(|it| (grant.first..=grant.last).contains(it))
        };
        self.grant().is_some_and(fits)
            && !service.alternatives.is_empty()
            && service.alternatives.iter().all(is_approved)
            && (ours.provider.is_empty() || ours.provider.iter().any(|it| service.provider.contains(it)))
    }

    /// Takes over the approval that was issued for the same service at order time, whose decision has been counted.
    pub fn inherit(&mut self, from: &mut Self, case: &str) {
        self.inherited_from = from.grant().map(|it| it.case().to_owned());
        self.status = std::mem::replace(&mut from.status, Status::Moved { to: case.to_owned() });
        (self.used, self.review) = (std::mem::take(&mut from.used), from.review.clone());
        self.clocks = std::mem::take(&mut from.clocks);
    }

    fn units_held(&self) -> Decimal {
        self.grant().map_or(self.used, |it| it.units)
    }

    /// Only a benefit that the member plainly does not have is denied without a person.
    fn first_status(&self, answer: &Determination, case: &str) -> Status {
        use ReasonCode::{AddInRequired, Excluded, NoActiveCoverage, ProviderMismatch};
        let is_plain = answer
            .reasons
            .iter()
            .any(|it| matches!(it.code, Excluded | AddInRequired | ProviderMismatch | NoActiveCoverage));
        match (answer.covered, answer.authorization, self.review.verdict()) {
            (Covered::No, ..) if is_plain => {
                Status::Denied { reason: DenialReason::NotCovered, text: self.reasons.join(" ") }
            }
            (_, Some(Authorization::NotNeeded), _) => {
                Status::NotNeeded { text: format!("No prior authorization is needed. {}", self.reasons.join(" ")) }
            }
            (.., Verdict::Approve) => Status::Approved(self.usual_grant(case, self.service.today)),
            (.., Verdict::AskForMore) => {
                let Review { missing, missing_documents, .. } = &self.review;
                let documents = missing_documents.iter().map(|it| format!("the document {}", it.label()));
                let text = format!(
                    "Evidence is needed for: {}.",
                    Vec::from_iter(missing.iter().cloned().chain(documents)).join("; ")
                );
                Status::Waiting { text, documents: missing_documents.clone(), wants_form: !missing.is_empty() }
            }
            (.., Verdict::Refer) => Status::InReview,
        }
    }

    fn usual_grant(&self, case: &str, issued: Date) -> Grant {
        let Service { date: first, units, last_day, .. } = self.service;
        let last = self.usual_last_day.max(last_day.unwrap_or(first));
        Grant { number: format!("{case}-A{}", self.sequence), issued, first, last, units, instead: None }
    }

    /// Sets the status, and stops the clock if it is a decision.
    fn settle(&mut self, status: Status, reviewer: Option<&str>, at: Timestamp) {
        let outcome = match status {
            Status::Approved(_) => Some(Outcome::Approved),
            Status::Modified { .. } => Some(Outcome::Modified),
            Status::Denied { .. } => Some(Outcome::Denied),
            _ => None,
        };
        if let Some((clock, outcome)) = self.clocks.last_mut().zip(outcome) {
            clock.decision = Some(Decision { at, outcome, reviewer: reviewer.map(str::to_owned), is_overturned: None });
        }
        self.status = status;
    }
}

impl Grant {
    /// The id of the request under which it was issued.
    pub fn case(&self) -> &str {
        self.number.split('-').next().unwrap_or_default()
    }
}

impl Status {
    /// As it is stored.
    pub fn code(&self) -> &'static str {
        match self {
            Self::Approved(_) => "approved",
            Self::Modified { .. } => "modified",
            Self::Denied { .. } => "denied",
            Self::Waiting { .. } => "waiting",
            Self::InReview => "in-review",
            Self::NotNeeded { .. } => "not-needed",
            Self::Cancelled => "cancelled",
            Self::Moved { .. } => "moved",
        }
    }
}

impl Clock {
    fn start(is_expedited: bool, now: Timestamp) -> Self {
        let due = now.saturating_add(if is_expedited { EXPEDITED } else { STANDARD }).unwrap_or(now);
        Self { received: now, is_expedited, due, is_extended: false, decision: None }
    }

    /// A request that becomes urgent is due within the short clock from then. No update makes it due later.
    pub(crate) fn hasten(&mut self, is_expedited: bool, now: Timestamp) {
        if is_expedited && !self.is_expedited {
            (self.is_expedited, self.due) = (true, self.due.min(Self::start(true, now).due));
        }
    }
}
