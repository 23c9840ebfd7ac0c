//! When each member was covered.

use std::path::Path;

use payerd_claims::table::{self, Formats};
use payerd_claims::{Day, ReadError, Reason};
use payerd_sheet::Layout;
use rustc_hash::FxHashMap;

payerd_claims::columns! {
    Member: ["member", "member_id", "patient_id", "person_id"],
    Start: ["start", "start_date", "enrollment_start_date", "effective_date", "from"],
    End: ["end", "end_date", "enrollment_end_date", "termination_date", "term_date", "through", "to"],
}

/// Each member's spans are in order, and neither overlap nor touch.
#[derive(Debug, Clone, Default)]
pub struct Enrollment(FxHashMap<String, Vec<(Day, Day)>>);

impl Enrollment {
    /// A span with no end is still open.
    pub fn read(path: &Path, formats: &Formats) -> Result<Self, ReadError> {
        let spans = table::read_all(path, Layout::new(COLUMNS, 3, 0), formats, |row| {
            let start =
                row.day(Column::Start)?.ok_or_else(|| row.fault(Column::Start, Reason::NoDate, "it is empty"))?;
            match row.day(Column::End)?.unwrap_or(Day::MAX) {
                end if end < start => Err(row.fault(Column::End, Reason::BadDate, "the span ends before it starts")),
                end => Ok((row.required(Column::Member, Reason::NoMember)?.to_owned(), start, end)),
            }
        })?;
        Ok(spans.into_iter().collect())
    }

    pub(crate) fn spans(&self, member: &str) -> &[(Day, Day)] {
        self.0.get(member).map_or(&[], Vec::as_slice)
    }

    /// Of all members together, within a period.
    pub(crate) fn days(&self, (first, last): (Day, Day)) -> i64 {
        self.0.values().flatten().map(|it| i64::from(it.1.min(last) - it.0.max(first) + 1).max(0)).sum()
    }
}

impl FromIterator<(String, Day, Day)> for Enrollment {
    fn from_iter<I: IntoIterator<Item = (String, Day, Day)>>(spans: I) -> Self {
        let (mut spans, mut all) = (Vec::from_iter(spans), Self::default());
        spans.sort_unstable_by_key(|it| it.1);
        for (member, start, end) in spans {
            let own = all.0.entry(member).or_default();
            match own.last_mut().filter(|it| start <= it.1 + 1) {
                Some(last) => last.1 = last.1.max(end),
                None => own.push((start, end)),
            }
        }
        all
    }
}
