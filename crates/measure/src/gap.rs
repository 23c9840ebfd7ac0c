//! Care gaps: what a subject's populations mean for the care still owed.

use payerd_fhir::{DateTime, Precision};

use crate::definition::{CompositeMethod, PopulationKind, Scoring, codes};
use crate::{Group, Notation, Tally};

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

#[derive(Debug, Clone, Copy)]
pub struct Gap {
    pub status: GapStatus,
    /// Whether the measure says when the care is due, which settles whether the gap is prospective.
    pub has_due_date: bool,
}

impl Group {
    /// Only a group with a numerator and a denominator has gaps.
    pub fn has_gaps(&self) -> bool {
        use CompositeMethod::{AllOrNothing, Opportunity};
        matches!(self.scoring, Scoring::Proportion | Scoring::Ratio | Scoring::Composite(AllOrNothing | Opportunity))
    }

    /// The gap in a subject's individual tally, where this group is number `at`. One episode can open it.
    pub fn gap(&self, tally: &Tally, at: usize, now: DateTime) -> Option<Gap> {
        let result = tally.groups.get(at)?.as_ref().filter(|_| self.has_gaps())?;
        let (eligible, in_numerator) = result.counts.effective(self);
        let is_open = match self.notation.unwrap_or(Notation::Increase) {
            Notation::Increase => in_numerator < eligible,
            Notation::Decrease => eligible > 0 && in_numerator > 0,
        };
        let has_time = |due: DateTime| now.epoch_milliseconds() < due.last(Precision::Millisecond).epoch_milliseconds();
        let status = match is_open {
            _ if result.counts.of(self, PopulationKind::Initial) == 0 => GapStatus::NotApplicable,
            true if result.due.is_some_and(has_time) => GapStatus::Prospective,
            true => GapStatus::Open,
            false => GapStatus::Closed,
        };
        Some(Gap { status, has_due_date: result.due.is_some() })
    }
}
