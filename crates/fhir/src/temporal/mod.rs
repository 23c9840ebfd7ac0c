//! Dates and times that know how precise they are. FHIR, FHIRPath and CQL share them.
//!
//! `==` compares the written form. Use `compare` to compare in time.

mod calendar;
mod text;

use std::cmp::Ordering;

use calendar::{MILLISECONDS_PER_DAY, civil_from_days, days_from_civil, days_in_month};
use serde::{Deserialize, Serialize};

/// A point in years 1 to 9999, known to some precision. Components past the precision hold their least value.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub struct DateTime {
    year: i16,
    month: u8,
    day: u8,
    hour: u8,
    minute: u8,
    second: u8,
    millisecond: u16,
    precision: Precision,
    /// Minutes east of UTC.
    offset: Option<i16>,
}

/// A year, a month or a day.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub struct Date(DateTime);

/// A time of day, known to the hour or better.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub struct Time(DateTime);

/// Ordered from coarse to fine.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash, PartialOrd, Ord, Serialize, Deserialize)]
pub enum Precision {
    Year,
    Month,
    Day,
    Hour,
    Minute,
    Second,
    Millisecond,
}

#[derive(Debug, Clone, PartialEq, Eq, thiserror::Error)]
#[error("\"{text:.40}\" is not a valid {expected}")]
pub struct TemporalError {
    text: String,
    expected: &'static str,
}

impl Precision {
    pub const ALL: [Self; 7] =
        [Self::Year, Self::Month, Self::Day, Self::Hour, Self::Minute, Self::Second, Self::Millisecond];

    /// The unit's length, with a year as 365 days and a month as 30.
    pub fn milliseconds(self) -> i64 {
        const DAY: i64 = MILLISECONDS_PER_DAY;
        [365 * DAY, 30 * DAY, DAY, 3_600_000, 60_000, 1000, 1][self as usize]
    }
}

impl DateTime {
    /// From the year onward: as many components as are given set the precision. None if there is no such moment.
    pub fn new(components: &[i32], offset: Option<i16>) -> Option<Self> {
        let precision = *Precision::ALL.get(components.len().checked_sub(1)?)?;
        let component = |at: usize, least: i32, most: i32| {
            Some(components.get(at).copied().unwrap_or(least)).filter(|it| (least..=most).contains(it))
        };
        let (year, month) = (component(0, 1, 9999)? as i16, component(1, 1, 12)? as u8);
        offset.is_none_or(|it| it.unsigned_abs() <= 14 * 60).then_some(Self {
            year,
            month,
            day: component(2, 1, days_in_month(year, month).into())? as u8,
            hour: component(3, 0, 23)? as u8,
            minute: component(4, 0, 59)? as u8,
            second: component(5, 0, 59)? as u8,
            millisecond: component(6, 0, 999)? as u16,
            precision,
            offset,
        })
    }

    /// An instant in UTC, to the millisecond. None before the year 1.
    pub fn from_timestamp(instant: jiff::Timestamp) -> Option<Self> {
        Self::from_local_milliseconds(instant.as_millisecond(), Precision::Millisecond, Some(0))
    }

    /// The system's clock, in UTC.
    pub fn now() -> Self {
        Self::from_timestamp(jiff::Timestamp::now()).expect("the clock is past the year 1")
    }

    pub fn precision(self) -> Precision {
        self.precision
    }

    /// Minutes east of UTC.
    pub fn offset(self) -> Option<i16> {
        self.offset
    }

    /// One component, if the value is that precise.
    pub fn get(self, component: Precision) -> Option<i32> {
        (component <= self.precision).then(|| self.components()[component as usize])
    }

    /// The date as written, whatever the offset.
    pub fn date(self) -> Date {
        Date(Self { offset: None, ..self.truncate(Precision::Day) })
    }

    pub fn time(self) -> Option<Time> {
        (self.precision >= Precision::Hour).then_some(Time(Self { year: 1970, month: 1, day: 1, offset: None, ..self }))
    }

    /// The same clock reading with another offset.
    #[must_use]
    pub fn with_offset(self, offset: Option<i16>) -> Self {
        Self { offset, ..self }
    }

    /// The same instant on another clock. A value with no offset or no hour is returned as it is.
    #[must_use]
    pub fn to_offset(self, offset: i16) -> Self {
        match self.offset {
            Some(own) if own != offset && self.precision >= Precision::Hour => {
                let local = self.local_milliseconds() + i64::from(offset - own) * 60_000;
                Self::from_local_milliseconds(local, self.precision, Some(offset)).unwrap_or(self)
            }
            _ => self,
        }
    }

    /// Forgets the components finer than this precision.
    #[must_use]
    pub fn truncate(mut self, precision: Precision) -> Self {
        self.precision = self.precision.min(precision);
        self.fill(Self { month: 1, day: 1, hour: 0, minute: 0, second: 0, millisecond: 0, ..self });
        self
    }

    /// The first value of this precision that `self` covers.
    #[must_use]
    pub fn first(self, precision: Precision) -> Self {
        Self { precision, ..self.truncate(precision) }
    }

    /// The last value of this precision that `self` covers.
    #[must_use]
    pub fn last(mut self, precision: Precision) -> Self {
        let month = if self.precision == Precision::Year { 12 } else { self.month };
        let day = days_in_month(self.year, month);
        self.fill(Self { month, day, hour: 23, minute: 59, second: 59, millisecond: 999, ..self });
        Self { precision: Precision::Millisecond, ..self }.truncate(precision)
    }

    /// Milliseconds from 1970 to the first instant covered. A value with no offset is taken as UTC.
    pub fn epoch_milliseconds(self) -> i64 {
        self.local_milliseconds() - i64::from(self.offset.unwrap_or(0)) * 60_000
    }

    /// Calendar arithmetic: a month after 31 January is the last day of February. An amount in a unit finer than
    /// the value's precision is first cut down to whole units of that precision. None outside years 1 to 9999.
    pub fn checked_add(self, amount: i64, unit: Precision) -> Option<Self> {
        let (amount, unit) = match (unit, self.precision) {
            (Precision::Month, Precision::Year) => (amount / 12, Precision::Year),
            (unit, own) if unit > own => (amount.checked_mul(unit.milliseconds())? / own.milliseconds(), own),
            _ => (amount, unit),
        };
        if unit > Precision::Month {
            let local = self.local_milliseconds().checked_add(amount.checked_mul(unit.milliseconds())?)?;
            return Self::from_local_milliseconds(local, self.precision, self.offset);
        }
        let months = amount.checked_mul(if unit == Precision::Year { 12 } else { 1 })?;
        let months = months.checked_add(i64::from(self.year) * 12 + i64::from(self.month) - 1)?;
        let year = i16::try_from(months.div_euclid(12)).ok().filter(|it| (1..=9999).contains(it))?;
        let month = months.rem_euclid(12) as u8 + 1;
        Some(Self { year, month, day: self.day.min(days_in_month(year, month)), ..self })
    }

    /// Compares the clock readings down to `precision`, ignoring offsets: bring both to one offset first.
    ///
    /// None if they agree as far as one of them goes and the other goes further. Seconds and milliseconds count as
    /// one component, so `:30` equals `:30.000`.
    #[inline]
    pub fn compare(self, other: Self, precision: Precision) -> Option<Ordering> {
        let reach = |it: Self| if it.precision == Precision::Second { Precision::Millisecond } else { it.precision };
        let (ours, theirs) = (reach(self).min(precision), reach(other).min(precision));
        let shift = [48, 40, 32, 26, 18, 10, 0][ours.min(theirs) as usize];
        let order = (self.packed() >> shift).cmp(&(other.packed() >> shift));
        (order.is_ne() || ours == theirs).then_some(order)
    }

    #[inline]
    fn packed(self) -> u64 {
        let date = (self.year as u64) << 48 | u64::from(self.month) << 40 | u64::from(self.day) << 32;
        let time = u64::from(self.hour) << 26 | u64::from(self.minute) << 18 | u64::from(self.second) << 10;
        date | time | u64::from(self.millisecond)
    }

    fn components(self) -> [i32; 7] {
        let [month, day, hour, minute, second] =
            [self.month, self.day, self.hour, self.minute, self.second].map(i32::from);
        [self.year.into(), month, day, hour, minute, second, self.millisecond.into()]
    }

    /// Takes the components past this value's precision from another.
    fn fill(&mut self, from: Self) {
        let own = self.precision;
        let pick = |component: Precision, ours: u8, theirs: u8| if component > own { theirs } else { ours };
        self.month = pick(Precision::Month, self.month, from.month);
        self.day = pick(Precision::Day, self.day, from.day);
        self.hour = pick(Precision::Hour, self.hour, from.hour);
        self.minute = pick(Precision::Minute, self.minute, from.minute);
        self.second = pick(Precision::Second, self.second, from.second);
        if own < Precision::Millisecond {
            self.millisecond = from.millisecond;
        }
    }

    fn local_milliseconds(self) -> i64 {
        let seconds = (i64::from(self.hour) * 60 + i64::from(self.minute)) * 60 + i64::from(self.second);
        days_from_civil(self.year, self.month, self.day) * MILLISECONDS_PER_DAY
            + seconds * 1000
            + i64::from(self.millisecond)
    }

    fn from_local_milliseconds(local: i64, precision: Precision, offset: Option<i16>) -> Option<Self> {
        let (year, month, day) = civil_from_days(local.div_euclid(MILLISECONDS_PER_DAY))?;
        let time = local.rem_euclid(MILLISECONDS_PER_DAY);
        let [hour, minute, second] = [time / 3_600_000, time / 60_000 % 60, time / 1000 % 60].map(|it| it as u8);
        let millisecond = (time % 1000) as u16;
        Some(Self { year, month, day, hour, minute, second, millisecond, precision, offset }.truncate(precision))
    }
}

impl Date {
    /// The same value as a [`DateTime`] with no offset, which has the arithmetic.
    pub fn to_date_time(self) -> DateTime {
        self.0
    }

    pub fn precision(self) -> Precision {
        self.0.precision
    }

    /// The first and the last calendar day covered.
    pub fn days(self) -> std::ops::RangeInclusive<jiff::civil::Date> {
        let civil = |it: DateTime| jiff::civil::date(it.year, it.month as i8, it.day as i8);
        civil(self.0)..=civil(self.0.last(Precision::Day))
    }
}

impl Time {
    /// From the hour onward: as many components as are given set the precision.
    pub fn new(components: &[i32]) -> Option<Self> {
        DateTime::new(&[&[1970, 1, 1], components].concat(), None)?.time()
    }

    /// This time on 1 January 1970, as a [`DateTime`], which has the arithmetic.
    pub fn to_date_time(self) -> DateTime {
        self.0
    }

    pub fn precision(self) -> Precision {
        self.0.precision
    }
}
