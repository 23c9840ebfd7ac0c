//! Adjudication. A household's claims are grouped into encounters, each encounter gets a ruling from the one
//! determination, and all are then settled in order of service date. So no total depends on the order of arrival,
//! and the accumulators are never adjusted, only worked out again.
//!
//! The types here are stored as JSON, so their members' names are a format.

mod encounters;
mod ruling;
mod settlement;

use std::collections::BTreeMap;

use jiff::civil::Date;
use payerd_fhir::Decimal;
use payerd_pricing::sharing::Split;
use payerd_pricing::{Money, Place};
use serde::{Deserialize, Serialize};

pub use self::encounters::Encounter;
use crate::{Accumulators, Card, Case, Catalog, Code, Member, Npi, Term, Terms};

#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub struct Claim {
    /// The id of the member's Patient.
    pub member: String,
    pub card: Card,
    pub kind: ClaimKind,
    /// The facility's first.
    pub provider: Vec<Npi>,
    /// The first and the last day of an inpatient stay.
    pub stay: Option<(Date, Date)>,
    pub diagnoses: Vec<Code>,
    /// Those of the whole claim, which can trigger a family as a line's codes can.
    pub procedures: Vec<Code>,
    /// Its type of bill and the like, which only rules can test.
    pub facts: Vec<Code>,
    /// The numbers of the prior authorizations that it names.
    pub authorizations: Vec<String>,
    pub lines: Vec<Line>,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub enum ClaimKind {
    Facility,
    Professional,
    Pharmacy,
}

#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
pub struct Line {
    pub sequence: u32,
    pub codes: Vec<Code>,
    pub modifiers: Vec<Code>,
    pub date: Date,
    pub place: Place,
    pub units: Decimal,
    pub charged: Money,
}

/// A claim that stands, and how it came out.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Entry {
    pub id: String,
    /// Of two equal lines, the one that arrived later is the duplicate.
    pub(crate) arrival: u32,
    pub claim: Claim,
    /// One for each line.
    pub outcomes: Vec<Outcome>,
}

#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Outcome {
    pub verdict: Verdict,
    pub family: Option<String>,
    /// All zero unless it is paid.
    pub split: Split,
    pub is_out_of_network: bool,
    pub text: String,
    /// The id of the quote that was honoured.
    pub quote: Option<String>,
    /// The numbers of the authorizations that it drew on.
    pub authorizations: Vec<String>,
    pub versions: Vec<String>,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
#[non_exhaustive]
pub enum Verdict {
    Paid,
    /// For a person to look at. It is neither paid nor denied.
    Held,
    NotEnrolled,
    Duplicate,
    NotCovered,
    AddInRequired,
    AddInExpired,
    ProviderMismatch,
    LimitReached,
    AuthorizationRequired,
    AuthorizationUsed,
}

/// A price that was given for a named provider.
#[derive(Debug, Clone)]
pub struct Quote {
    pub id: String,
    pub made: Date,
    pub service: crate::Service,
    pub terms: Terms,
    pub needs_no_authorization: bool,
}

/// All that is known of the one member whose claims have changed.
#[derive(Debug, Clone, Copy)]
pub struct Dossier<'a> {
    pub member: &'a Member,
    /// Oldest first.
    pub quotes: &'a [Quote],
    pub cases: &'a [&'a Case],
    pub today: Date,
}

/// One household's claims.
#[derive(Debug, Clone, Default, PartialEq)]
pub struct Ledger {
    pub entries: BTreeMap<String, Entry>,
    /// By [`Encounter::id`].
    pub encounters: BTreeMap<String, Encounter>,
    pub accumulators: Accumulators,
}

impl Ledger {
    /// Adds a claim or replaces the one with its id, to be ruled on at the next [`Catalog::adjudicate`].
    pub fn put(&mut self, id: &str, claim: Claim) {
        let next = || self.entries.values().map(|it| it.arrival + 1).max().unwrap_or(0);
        let arrival = self.entries.get(id).map_or_else(next, |it| it.arrival);
        self.remove(id);
        self.entries.insert(id.to_owned(), Entry { id: id.to_owned(), arrival, claim, outcomes: Vec::new() });
    }

    pub fn remove(&mut self, id: &str) {
        self.reopen(id);
        self.entries.remove(id);
    }

    /// Drops the rulings that a claim has a part in. Any other encounter keeps its ruling, whatever has changed since.
    pub fn reopen(&mut self, id: &str) {
        self.encounters.retain(|_, it| it.lines.iter().all(|line| line.0 != id));
    }

    /// Drops a member's rulings on these days and for these families.
    pub fn reopen_families(&mut self, member: &str, term: Term, families: &[&str]) {
        let is_affected = |it: &Encounter| {
            it.rulings
                .iter()
                .filter_map(|it| it.family.as_ref())
                .any(|it| families.iter().any(|wanted| wanted.eq_ignore_ascii_case(it)))
        };
        self.encounters.retain(|_, it| !(it.member == member && term.contains(it.first) && is_affected(it)));
    }
}

impl Catalog {
    /// Rules on the member's encounters that are new or have changed, and settles the whole household again.
    pub fn adjudicate(&self, ledger: &mut Ledger, dossier: Dossier<'_>) {
        let member = dossier.member.id();
        let mut earlier = BTreeMap::from_iter(ledger.encounters.extract_if(.., |_, it| it.member == member));
        for mut encounter in encounters::group(&ledger.entries, member) {
            encounter.rulings = match earlier.remove(&encounter.id).filter(|it| it.lines == encounter.lines) {
                Some(unchanged) => unchanged.rulings,
                None => self.rule(&encounter, &ledger.entries, dossier),
            };
            ledger.encounters.insert(encounter.id.clone(), encounter);
        }
        settlement::settle(ledger, dossier.cases);
    }
}

impl Verdict {
    pub fn code(self) -> &'static str {
        match self {
            Self::Paid => "paid",
            Self::Held => "held",
            Self::NotEnrolled => "not-enrolled",
            Self::Duplicate => "duplicate",
            Self::NotCovered => "not-covered",
            Self::AddInRequired => "add-in-required",
            Self::AddInExpired => "add-in-expired",
            Self::ProviderMismatch => "provider-mismatch",
            Self::LimitReached => "limit-reached",
            Self::AuthorizationRequired => "authorization-required",
            Self::AuthorizationUsed => "authorization-used",
        }
    }

    /// Whether the member lacked the benefit, which starts outreach.
    pub fn is_uncovered(self) -> bool {
        matches!(
            self,
            Self::NotCovered | Self::AddInRequired | Self::AddInExpired | Self::ProviderMismatch | Self::LimitReached
        )
    }
}
