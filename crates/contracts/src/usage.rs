//! Stays and visits, from claim lines.

use std::collections::BTreeSet;

use payerd_claims::Day;
use payerd_claims::paid::{Care, Payment};

/// From admission to discharge.
#[derive(Debug, Clone, Copy)]
pub(crate) struct Stay {
    pub start: Day,
    pub end: Day,
}

impl Stay {
    /// The day of discharge is not counted, unless it is the only one.
    pub fn days(self) -> u64 {
        u64::from((self.end - self.start).max(1).unsigned_abs())
    }
}

/// Lines that share a day are one stay, as in a transfer. So are one facility's bills for days that follow each other.
pub(crate) fn stays(lines: &[Payment], kinds: &[Care]) -> Vec<Stay> {
    let mut lines = Vec::from_iter(lines.iter().filter(|it| kinds.contains(&it.care)));
    lines.sort_by_key(|it| (it.start, it.end));
    let (mut stays, mut location) = (Vec::<Stay>::new(), None);
    for line in lines {
        match stays.last_mut().filter(|it| line.start - it.end <= i32::from(line.location == location)) {
            Some(stay) if line.end < stay.end => continue,
            Some(stay) => stay.end = line.end,
            None => stays.push(Stay { start: line.start, end: line.end }),
        }
        location = line.location;
    }
    stays
}

/// One a day, however many bill for it. One that ends in an admission is part of that stay.
pub(crate) fn emergency_days(lines: &[Payment], admissions: &[Stay]) -> BTreeSet<Day> {
    let days = lines.iter().filter(|it| it.care == Care::Emergency).map(|it| it.start);
    days.filter(|day| !admissions.iter().any(|it| (it.start..=it.end).contains(day))).collect()
}
