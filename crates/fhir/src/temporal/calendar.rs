//! The proleptic Gregorian calendar, in years 1 to 9999.

use jiff::civil::{Date, date};

pub(super) const MILLISECONDS_PER_DAY: i64 = 86_400_000;
const SECONDS_PER_DAY: i64 = 86_400;
const EPOCH: Date = date(1970, 1, 1);

pub(super) fn days_in_month(year: i16, month: u8) -> u8 {
    date(year, month as i8, 1).days_in_month() as u8
}

/// Days since 1 January 1970.
pub(super) fn days_from_civil(year: i16, month: u8, day: u8) -> i64 {
    date(year, month as i8, day as i8).duration_since(EPOCH).as_secs() / SECONDS_PER_DAY
}

pub(super) fn civil_from_days(days: i64) -> Option<(i16, u8, u8)> {
    let date = EPOCH.checked_add(jiff::SignedDuration::from_secs(days.checked_mul(SECONDS_PER_DAY)?)).ok()?;
    (date.year() >= 1).then(|| (date.year(), date.month() as u8, date.day() as u8))
}
