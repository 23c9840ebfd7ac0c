//! Care gaps: what a subject's populations mean for the care still owed.

mod finder;
mod guidance;
mod outreach;
mod sentence;

use payerd_cql::analysis::Reason;
use payerd_fhir::{DateTime, Precision};

use crate::definition::{CompositeMethod, PopulationKind, Scoring, codes};
use crate::tally::Counts;
use crate::{Group, Notation, Tally};
pub use finder::{GapFinder, MeasureGaps};
pub use outreach::{OUTREACH_COLUMNS, OutreachRow};

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum GapStatus {
    Open,
    Closed,
    /// It will open unless someone acts.
    Prospective,
    NotApplicable,
}

codes!(GapStatus {
    "open-gap" => Self::Open,
    "closed-gap" => Self::Closed,
    "prospective-gap" => Self::Prospective,
    "not-applicable" => Self::NotApplicable,
});

/// A subject's standing in one group of a measure.
#[derive(Debug, Clone)]
pub struct Gap {
    /// The group's place in its measure.
    pub group: usize,
    pub status: GapStatus,
    /// When the care is due, if the measure says.
    pub(crate) due: Option<DateTime>,
    /// One for the subject or for each episode that opens the gap. Empty unless it is open or prospective.
    openings: Vec<Opening>,
}

#[derive(Debug, Clone)]
struct Opening {
    /// `Type/id`.
    episode: Option<String>,
    /// Whether the trouble is something that happened, as against care that did not.
    is_harm: bool,
    /// None where no one resource would change the result.
    reason: Option<Reason>,
}

impl GapStatus {
    pub const OWED: [Self; 2] = [Self::Open, Self::Prospective];
}

impl Gap {
    /// `Type/id` of each episode that opens it.
    pub fn episodes(&self) -> impl Iterator<Item = &str> {
        self.openings.iter().filter_map(|it| it.episode.as_deref())
    }

    /// `Type/id` of each resource that opens it or nearly closes it, with repeats.
    pub fn evidence(&self) -> impl Iterator<Item = &str> {
        self.openings
            .iter()
            .flat_map(|it| &it.reason)
            .flat_map(Reason::findings)
            .filter_map(|it| it.resource.as_deref())
    }
}

impl Group {
    /// Only a group with a numerator and a denominator has gaps.
    pub fn has_gaps(&self) -> bool {
        use CompositeMethod::{AllOrNothing, Opportunity};
        matches!(self.scoring, Scoring::Proportion | Scoring::Ratio | Scoring::Composite(AllOrNothing | Opportunity))
    }

    /// The gap in a subject's individual tally, where this group is number `at`. One episode can open it.
    fn gap(&self, tally: &Tally, at: usize, now: DateTime) -> Option<Gap> {
        let result = tally.groups.get(at)?.as_ref().filter(|_| self.has_gaps())?;
        let is_open = self.is_open(&result.counts);
        let has_time = |due: DateTime| now.epoch_milliseconds() < due.last(Precision::Millisecond).epoch_milliseconds();
        let status = match is_open {
            _ if result.counts.of(self, PopulationKind::Initial) == 0 => GapStatus::NotApplicable,
            true if result.due.is_some_and(has_time) => GapStatus::Prospective,
            true => GapStatus::Open,
            false => GapStatus::Closed,
        };
        Some(Gap { group: at, status, due: result.due, openings: Vec::new() })
    }

    fn is_open(&self, counts: &Counts) -> bool {
        let (eligible, in_numerator) = counts.effective(self);
        match self.notation.unwrap_or(Notation::Increase) {
            Notation::Increase => in_numerator < eligible,
            Notation::Decrease => eligible > 0 && in_numerator > 0,
        }
    }
}
