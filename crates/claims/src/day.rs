//! Dates as numbers, for arithmetic on millions of them.

use std::fmt;
use std::ops::{Add, Sub};

use jiff::SignedDuration;
use jiff::civil::{Date, date};

/// Printed as `2027-01-31`.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub struct Day(i32);

const EPOCH: Date = date(1970, 1, 1);
const SECONDS: i64 = 86_400;

impl Day {
    /// 1 January 1970.
    pub const EPOCH: Self = Self(0);
    pub const MAX: Self = Self(2_932_896);

    pub fn date(self) -> Date {
        EPOCH.saturating_add(SignedDuration::from_secs(i64::from(self.0) * SECONDS))
    }

    /// The same day of a later or earlier month, or that month's last.
    #[must_use]
    pub fn plus_months(self, months: i16) -> Self {
        self.date().saturating_add(jiff::Span::new().months(months)).into()
    }

    /// In whole years. None before the birth, or if nobody gets so old.
    pub(crate) fn age_since(self, birth: Date) -> Option<u8> {
        let day = self.date();
        let years = day.year() - birth.year() - i16::from((day.month(), day.day()) < (birth.month(), birth.day()));
        u8::try_from(years).ok().filter(|it| *it < 130)
    }
}

impl From<Date> for Day {
    fn from(date: Date) -> Self {
        Self((date.duration_since(EPOCH).as_secs() / SECONDS) as i32)
    }
}

impl Add<i32> for Day {
    type Output = Self;

    #[inline]
    fn add(self, days: i32) -> Self {
        Self(self.0.saturating_add(days))
    }
}

impl Sub for Day {
    type Output = i32;

    #[inline]
    fn sub(self, earlier: Self) -> i32 {
        self.0.saturating_sub(earlier.0)
    }
}

impl fmt::Display for Day {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.date().fmt(f)
    }
}
