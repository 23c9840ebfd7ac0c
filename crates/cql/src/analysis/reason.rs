//! Why logic gave a subject the result that it did, in terms of the subject's resources.

use payerd_fhir::{DateTime, r4};

use super::Requirement;
use crate::Value;

/// What to explain.
#[derive(Clone, Copy)]
pub struct Question<'q, 'a> {
    pub entry: usize,
    /// The item that should or should not be in the entry's list. None where the entry is true or false.
    pub episode: Option<Value<'a>>,
    /// Entries whose data is taken as given: what they retrieve is the occasion for care, not the care.
    pub given: &'q [usize],
}

#[derive(Debug, Clone, PartialEq, Eq)]
pub enum Reason {
    All(Vec<Reason>),
    Any(Vec<Reason>),
    One(Box<Finding>),
}

/// One thing that the logic looked for, and what the subject has of it.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Finding {
    pub requirement: Requirement,
    pub wanted: usize,
    /// How many resources meet the requirement.
    pub count: usize,
    pub is_met: bool,
    /// `Type/id` of a resource that meets it, or else of the one that comes nearest.
    pub resource: Option<String>,
    /// That resource's date, where the requirement has dates.
    pub date: Option<DateTime>,
    /// Never empty.
    pub details: Vec<Detail>,
}

#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Detail {
    pub cause: Cause,
    /// The element of the finding's resource that it is about, and what that holds.
    pub path: Option<String>,
    pub found: Option<Found>,
}

#[derive(Debug, Clone, PartialEq, Eq)]
pub enum Found {
    Date(DateTime),
    Text(String),
}

/// DEQM's care gap reasons, as far as logic can tell them.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Cause {
    NotFound,
    Present,
    InvalidAttribute,
    DateInRange,
    DateOutOfRange,
    ValueInRange,
    ValueOutOfRange,
    CountInRange,
    CountOutOfRange,
}

impl Reason {
    pub fn all(parts: impl IntoIterator<Item = Self>) -> Option<Self> {
        let flat = parts.into_iter().flat_map(|it| if let Self::All(inner) = it { inner } else { vec![it] });
        joined(flat, Self::All)
    }

    /// Keeps the alternatives that can be acted on, and of those the ones that take the fewest steps.
    pub fn any(parts: impl IntoIterator<Item = Self>) -> Option<Self> {
        let flat = parts.into_iter().flat_map(|it| if let Self::Any(inner) = it { inner } else { vec![it] });
        let parts: Vec<_> = flat.collect();
        let best = parts.iter().map(Self::effort).min()?;
        let best: Vec<_> = parts.into_iter().filter(|it| it.effort() == best).collect();
        // Of two ways to the same thing, the one with dates says more.
        let says_less = |reason: &Self| {
            best.iter().any(|other| match (reason, other) {
                (Self::One(ours), Self::One(theirs)) => {
                    let (ours, theirs) = (&ours.requirement, &theirs.requirement);
                    (ours.of, ours.main_codes(), ours.has_dates(), theirs.has_dates())
                        == (theirs.of, theirs.main_codes(), false, true)
                }
                _ => false,
            })
        };
        joined(best.iter().filter(|it| !says_less(it)).cloned(), Self::Any)
    }

    /// Whether it blames something that is on record, which no new resource could mend.
    pub(super) fn has_obstacle(&self) -> bool {
        self.findings().iter().any(|it| it.is_met)
    }

    pub fn findings(&self) -> Vec<&Finding> {
        match self {
            Self::All(parts) | Self::Any(parts) => parts.iter().flat_map(Self::findings).collect(),
            Self::One(finding) => vec![finding],
        }
    }

    /// The same with only the findings that are met, or only those that are not.
    pub(super) fn only(self, is_met: bool) -> Option<Self> {
        let kept = |parts: Vec<Self>| parts.into_iter().filter_map(move |it| it.only(is_met));
        match self {
            Self::All(parts) => Self::all(kept(parts)),
            Self::Any(parts) => Self::any(kept(parts)),
            Self::One(ref finding) => (finding.is_met == is_met).then_some(self),
        }
    }

    /// Whether anything is still to do, how many of the steps are vague, and how many there are.
    fn effort(&self) -> (bool, usize, usize) {
        match self {
            Self::All(parts) => parts
                .iter()
                .map(Self::effort)
                .fold((false, 0, 0), |all, it| (all.0 || it.0, all.1 + it.1, all.2 + it.2)),
            Self::Any(parts) => parts.iter().map(Self::effort).min().unwrap_or_default(),
            Self::One(it) if it.is_met => (false, 0, 0),
            Self::One(it) => {
                let is_plain = it.requirement.main_codes().is_some() && r4::has_patient_links(it.requirement.of);
                (true, usize::from(!is_plain), 1)
            }
        }
    }
}

impl Cause {
    pub fn code(self) -> &'static str {
        match self {
            Self::NotFound => "NotFound",
            Self::Present => "Present",
            Self::InvalidAttribute => "InvalidAttribute",
            Self::DateInRange => "DateInRange",
            Self::DateOutOfRange => "DateOutOfRange",
            Self::ValueInRange => "ValueInRange",
            Self::ValueOutOfRange => "ValueOutOfRange",
            Self::CountInRange => "CountInRange",
            Self::CountOutOfRange => "CountOutOfRange",
        }
    }
}

fn joined(parts: impl Iterator<Item = Reason>, join: fn(Vec<Reason>) -> Reason) -> Option<Reason> {
    let mut distinct = Vec::new();
    for part in parts {
        if !distinct.contains(&part) {
            distinct.push(part);
        }
    }
    if distinct.len() > 1 { Some(join(distinct)) } else { distinct.pop() }
}
