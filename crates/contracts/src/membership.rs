//! The days on which someone is attributed or covered, and the months that they make.

use std::fmt;

use jiff::civil::Date;

/// A run of days with both ends included.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub struct Span {
    pub first: Date,
    pub last: Date,
}

/// A set of days. Spans may overlap, and a day is in the set once.
#[derive(Debug, Clone, Default, PartialEq, Eq)]
pub struct Days(Vec<Span>);

impl Span {
    pub(crate) fn contains(self, day: Date) -> bool {
        (self.first..=self.last).contains(&day)
    }

    /// The first days of months that fall in it.
    pub(crate) fn months(self) -> impl Iterator<Item = Date> {
        let all = std::iter::successors(Some(self.first.first_of_month()), |it| it.last_of_month().tomorrow().ok());
        all.skip_while(move |it| *it < self.first).take_while(move |it| *it <= self.last)
    }

    pub fn is_whole_months(self) -> bool {
        self.first == self.first.first_of_month() && self.last == self.last.last_of_month()
    }

    pub fn shared_with(self, other: Self) -> Option<Self> {
        Some(Self { first: self.first.max(other.first), last: self.last.min(other.last) })
            .filter(|it| it.first <= it.last)
    }
}

impl fmt::Display for Span {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{} to {}", self.first, self.last)
    }
}

impl Days {
    pub fn add(&mut self, span: Span) {
        self.0.push(span);
    }

    pub fn contains(&self, day: Date) -> bool {
        self.0.iter().any(|it| it.contains(day))
    }

    pub fn meets(&self, span: Span) -> bool {
        self.within(span).next().is_some()
    }

    pub(crate) fn within(&self, span: Span) -> impl Iterator<Item = Span> {
        self.0.iter().filter_map(move |it| it.shared_with(span))
    }
}

impl FromIterator<Span> for Days {
    fn from_iter<I: IntoIterator<Item = Span>>(spans: I) -> Self {
        Self(spans.into_iter().collect())
    }
}
