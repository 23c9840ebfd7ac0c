//! What the plan knows of a member beyond enrollment.

use std::collections::{BTreeMap, BTreeSet};

use jiff::civil::Date;
use payerd_pricing::range::Circumstances;
use payerd_terminology::written_codes;
use serde::{Deserialize, Serialize};

use crate::{Catalog, Code, Member, Npi};

/// The oldest events beyond this number are forgotten.
const MAX_EVENTS: usize = 2_000;

/// It is stored as JSON, so its members' names are a format.
#[derive(Debug, Clone, Default, PartialEq, Serialize, Deserialize)]
#[serde(default, rename_all = "camelCase")]
#[non_exhaustive]
pub struct MemberState {
    /// In order of date.
    pub history: Vec<Event>,
    /// The latest of each score that a range may depend on.
    pub(crate) measures: BTreeMap<String, f64>,
    /// By rule, the last time that it fired.
    pub(crate) firings: BTreeMap<String, Firing>,
    /// By add-in.
    pub(crate) outreach: BTreeMap<String, Outreach>,
    pub preferences: Preferences,
    /// Facts such as a stage of life, which an encounter type's rules can test.
    pub social: BTreeSet<String>,
}

/// Care that was given, or a diagnosis that was made.
#[derive(Debug, Clone, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub struct Event {
    pub date: Date,
    /// The signal or the resource that told of it.
    pub source: String,
    #[serde(with = "written_codes")]
    pub codes: Vec<Code>,
    pub families: Vec<String>,
}

#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub(crate) struct Firing {
    pub target: String,
    pub probability: f64,
    pub date: Date,
}

#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) struct Outreach {
    pub notified: Option<Date>,
    /// The notices since the member last answered.
    pub attempts: usize,
    pub declined: Option<Date>,
}

#[derive(Debug, Clone, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields, rename_all = "camelCase")]
#[non_exhaustive]
pub struct Preferences {
    /// Each notice that goes unanswered moves on to the next. With none, all in their usual order.
    pub channels: Vec<Channel>,
    pub(crate) wants_no_offers: bool,
    /// They are always shown in a search.
    pub favored_providers: Vec<Npi>,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub enum Channel {
    App,
    Email,
    Text,
    Mail,
    Phone,
}

/// A member as things stood before a day began, so that an encounter's own claims do not change its price.
pub(crate) struct OnDay<'a> {
    pub member: &'a Member,
    pub day: Date,
}

impl MemberState {
    /// Replaces what the same source told before.
    pub(crate) fn record(&mut self, event: Event) {
        self.forget(&event.source);
        self.history.insert(self.history.partition_point(|it| *it < event), event);
        self.history.drain(..self.history.len().saturating_sub(MAX_EVENTS));
    }

    pub fn forget(&mut self, source: &str) {
        self.history.retain(|it| it.source != source);
    }

    pub fn was_offered(&self, add_in: &str) -> bool {
        self.outreach.contains_key(add_in)
    }

    pub fn decline(&mut self, add_in: &str, day: Date) {
        let outreach = self.outreach.entry(add_in.to_owned()).or_default();
        (outreach.declined, outreach.attempts) = (Some(day), 0);
    }

    /// The families of the care that was given before a day, in order.
    pub(crate) fn tried(&self, day: Date) -> impl Iterator<Item = &str> {
        self.before(day).flat_map(|it| &it.families).map(String::as_str)
    }

    fn before(&self, day: Date) -> impl Iterator<Item = &Event> {
        self.history.iter().take_while(move |it| it.date < day)
    }
}

impl Catalog {
    /// The families that a procedure or a drug belongs to under any plan.
    pub fn families_of(&self, codes: &[Code]) -> Vec<String> {
        let found = self.plans.all().filter_map(|it| it.families.classify(codes, &[], None));
        BTreeSet::from_iter(found.map(|it| &it.0.id)).into_iter().cloned().collect()
    }
}

impl Preferences {
    pub(crate) fn channel(&self, attempts: usize) -> Channel {
        const USUAL: &[Channel] = &[Channel::App, Channel::Email, Channel::Text, Channel::Mail, Channel::Phone];
        let channels = if self.channels.is_empty() { USUAL } else { &self.channels };
        channels[attempts.min(channels.len() - 1)]
    }
}

impl Circumstances for OnDay<'_> {
    fn has_tried(&self, family: &str) -> bool {
        self.member.state.tried(self.day).any(|it| it == family)
    }

    fn has(&self, codes: &[Code]) -> bool {
        self.member.state.before(self.day).flat_map(|it| &it.codes).any(|it| it.is_among(codes))
    }

    fn measure(&self, name: &str) -> Option<f64> {
        if name == "age" {
            self.member.age(self.day).map(f64::from)
        } else {
            self.member.state.measures.get(name).copied()
        }
    }
}
