//! The figures that CMS-0057-F has a plan publish each year.

use jiff::SignedDuration;

use super::{Case, Clock, Outcome};
use crate::utc_day;

/// Each item counts as a request, in the year in UTC in which it was received. Drugs are outside the rule.
#[derive(Debug, Clone, Default)]
#[non_exhaustive]
pub struct Metrics {
    pub standard: Tally,
    pub expedited: Tally,
}

/// `approved`, `modified` and `denied` are the first decisions, before any appeal.
#[derive(Debug, Clone, Default)]
#[non_exhaustive]
pub struct Tally {
    pub approved: u64,
    pub modified: u64,
    pub denied: u64,
    pub undecided: u64,
    pub appealed: u64,
    pub approved_after_appeal: u64,
    pub extended: u64,
    pub approved_after_extension: u64,
    pub late: u64,
    waits: Vec<SignedDuration>,
}

impl Metrics {
    /// What was withdrawn undecided, or needed no authorization, does not count.
    pub fn add(&mut self, case: &Case, year: i16) {
        for item in case.items.iter().filter(|it| !it.is_drug) {
            for (at, clock) in item.clocks.iter().enumerate().filter(|it| utc_day(it.1.received).year() == year) {
                let tally = if clock.is_expedited { &mut self.expedited } else { &mut self.standard };
                tally.undecided += u64::from(item.is_open() && at + 1 == item.clocks.len());
                tally.add(clock);
            }
        }
    }
}

impl Tally {
    pub fn decided(&self) -> u64 {
        self.approved + self.modified + self.denied
    }

    pub fn mean_wait(&self) -> Option<SignedDuration> {
        let total = self.waits.iter().fold(SignedDuration::ZERO, |sum, it| sum.saturating_add(*it));
        total.checked_div(self.waits.len().try_into().ok()?)
    }

    pub fn median_wait(&self) -> Option<SignedDuration> {
        let mut waits = self.waits.clone();
        waits.sort_unstable();
        Some((waits[waits.len().checked_sub(1)? / 2] + waits[waits.len() / 2]) / 2)
    }

    fn add(&mut self, clock: &Clock) {
        let Some(decision) = &clock.decision else { return };
        match decision.outcome {
            Outcome::Approved => self.approved += 1,
            Outcome::Modified => self.modified += 1,
            Outcome::Denied => self.denied += 1,
        }
        self.appealed += u64::from(decision.is_overturned.is_some());
        self.approved_after_appeal += u64::from(decision.is_overturned == Some(true));
        self.extended += u64::from(clock.is_extended);
        self.approved_after_extension += u64::from(clock.is_extended && decision.outcome == Outcome::Approved);
        self.late += u64::from(decision.at > clock.due);
        self.waits.push(decision.at.duration_since(clock.received));
    }
}
