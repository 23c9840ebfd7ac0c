//! Holding a record to the criteria of the policies that apply. CRD, DTR and PAS all ask here.

mod evidence;
pub(crate) mod record;

use serde::{Deserialize, Serialize};

pub use self::record::{DOCUMENT_PREFIX, Record, Reply};
use crate::{Authorization, Covered, Determination, Named, ReasonCode, Rules, Service};

/// In rising order of strength within a group, where any one criterion is enough.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub enum Standing {
    /// The record or an answer contradicts it.
    Unmet,
    /// Nothing says either way.
    Missing,
    Met,
}

/// What was found for one criterion.
#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Finding {
    pub id: String,
    pub policy: String,
    pub criterion: String,
    pub group: Option<String>,
    pub standing: Standing,
    /// For a reviewer. It may come from the payer's own record, so a provider is not shown it.
    pub evidence: Vec<String>,
    /// What the record gives as the answer to the criterion's question.
    pub value: Option<Reply>,
}

#[derive(Debug, Clone, Default, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Review {
    pub findings: Vec<Finding>,
    /// The criteria, in words, that lack evidence.
    pub(crate) missing: Vec<String>,
    pub missing_documents: Vec<Named>,
    /// Why a person must decide, whatever else is sent.
    pub referrals: Vec<String>,
    /// Whether a person must decide once nothing is missing.
    pub(crate) is_manual: bool,
}

/// There is no verdict of "deny": software alone never finds care unnecessary.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Verdict {
    Approve,
    AskForMore,
    Refer,
}

impl Review {
    /// `earlier` holds what was found in a record that is no longer at hand. It stands in for `record`'s resources,
    /// and only `record`'s answers and documents are added to it.
    pub fn of(answer: &Determination, service: &Service, record: &Record<'_>, earlier: &[Finding]) -> Self {
        let mut review = Self::default();
        if answer.covered != Covered::Yes || answer.authorization != Some(Authorization::Needed) {
            review.referrals.push("Coverage could not be settled from the request.".into());
        }
        for reason in &answer.reasons {
            match reason.code {
                ReasonCode::OutOfNetwork => review.referrals.push("The provider is out of network.".into()),
                ReasonCode::FaultyData => review.referrals.push(reason.text.clone()),
                _ => {}
            }
        }
        for rules in &answer.policies {
            review.add(rules, service, record, earlier);
        }
        review
    }

    pub fn verdict(&self) -> Verdict {
        match () {
            () if !self.referrals.is_empty() => Verdict::Refer,
            () if !self.missing.is_empty() || !self.missing_documents.is_empty() => Verdict::AskForMore,
            () if self.is_manual => Verdict::Refer,
            () => Verdict::Approve,
        }
    }

    /// Takes what a later review found. A reason for referring stands, since only a person can set it aside.
    pub fn update(&mut self, mut later: Self) {
        later.referrals.retain(|it| !self.referrals.contains(it));
        self.referrals.append(&mut later.referrals);
        *self = Self { referrals: std::mem::take(&mut self.referrals), is_manual: self.is_manual, ..later };
    }

    pub fn finding(&self, id: &str) -> Option<&Finding> {
        self.findings.iter().find(|it| it.id == id)
    }

    fn add(&mut self, rules: &Rules, service: &Service, record: &Record<'_>, earlier: &[Finding]) {
        for group in rules.groups() {
            let findings = Vec::from_iter(group.iter().map(|it| evidence::find(it, rules, service, record, earlier)));
            let words = || Vec::from_iter(group.iter().map(|it| it.text.as_str())).join(", or ");
            let can_be_asked = group.iter().any(|it| it.question.is_some());
            match findings.iter().map(|it| it.standing).max().filter(|_| rules.authorization) {
                Some(Standing::Missing) if can_be_asked => self.missing.push(words()),
                Some(Standing::Missing | Standing::Unmet) => {
                    self.referrals.push(format!("Not shown to be met: {}.", words()))
                }
                Some(Standing::Met) | None => {}
            }
            self.findings.extend(findings);
        }
        if !rules.authorization {
            return;
        }
        self.is_manual |= rules.criteria.is_empty();
        for document in rules.documents.iter().filter(|it| !record.documents.contains(&it.to_code())) {
            if !self.missing_documents.contains(document) {
                self.missing_documents.push(document.clone());
            }
        }
        if let Some(limit) = rules.limit.filter(|it| service.units > it.units) {
            self.referrals.push(format!("{} units are asked for, and the limit is {limit}.", service.units));
        }
        let span = rules.approval.unwrap_or(crate::case::USUAL_APPROVAL);
        if service.last_day.is_some_and(|it| it > span.last_day(service.date)) {
            self.referrals.push(format!("The period asked for is longer than the {span} that an approval lasts."));
        }
    }
}
