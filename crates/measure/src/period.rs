//! The measurement period, and the time zone that it is read in.

use std::str::FromStr;

use jiff::tz::{Offset, TimeZone};
use payerd_fhir::{DateTime, Fault, Json, Precision, build};

/// From a first to a last millisecond, both included.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
pub struct Period {
    pub(crate) start: DateTime,
    pub(crate) end: DateTime,
}

/// UTC unless the caller names another. The host's zone is never used.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Zone(TimeZone);

impl Period {
    /// A partial date widens: the start to its first instant, and the end to its last.
    pub(crate) fn new(start: DateTime, end: DateTime, zone: &Zone) -> Result<Self, Fault> {
        let (start, end) =
            (zone.place(start.first(Precision::Millisecond)), zone.place(end.last(Precision::Millisecond)));
        if start.epoch_milliseconds() > end.epoch_milliseconds() {
            return Err(Fault::invalid(format!("the period ends ({end}) before it starts ({start})")));
        }
        Ok(Self { start, end })
    }

    pub(crate) fn starts_after(self, instant: DateTime) -> bool {
        self.start.epoch_milliseconds() > instant.epoch_milliseconds()
    }

    /// Whether it shares a moment with a period as FHIR states one. An end that is not given is endless.
    pub fn overlaps(self, other: payerd_fhir::Period) -> bool {
        other.start.is_none_or(|it| self.ends_after(it))
            && other.end.is_none_or(|it| !self.starts_after(it.last(Precision::Millisecond)))
    }

    pub(crate) fn ends_after(self, instant: DateTime) -> bool {
        self.end.epoch_milliseconds() > instant.epoch_milliseconds()
    }

    pub fn to_json(self) -> Json {
        build::period(self.start, self.end)
    }
}

impl Zone {
    /// The same instant on this zone's clock.
    pub(crate) fn local(&self, instant: DateTime) -> DateTime {
        let timestamp = jiff::Timestamp::from_millisecond(instant.epoch_milliseconds());
        timestamp.map_or(instant, |it| instant.to_offset(minutes(self.0.to_offset(it))))
    }

    /// Gives a clock reading this zone's offset, unless it has its own.
    pub(crate) fn place(&self, reading: DateTime) -> DateTime {
        if reading.offset().is_some() {
            return reading;
        }
        let part = |component| reading.get(component).unwrap_or(0) as i8;
        let clock = reading.date().days().start().at(part(Precision::Hour), part(Precision::Minute), 0, 0);
        reading.with_offset(Some(self.0.to_zoned_datetime(clock).map_or(0, |it| minutes(it.offset()))))
    }
}

impl Default for Zone {
    fn default() -> Self {
        Self(TimeZone::UTC)
    }
}

/// An IANA name such as `America/Denver`, `Z`, or an offset such as `-07:00`.
impl FromStr for Zone {
    type Err = Fault;

    fn from_str(text: &str) -> Result<Self, Fault> {
        let offset = DateTime::read(&format!("2000-01-01T00:00{text}")).and_then(DateTime::offset);
        let fixed = offset.and_then(|it| Offset::from_seconds(i32::from(it) * 60).ok()).map(TimeZone::fixed);
        fixed.or_else(|| TimeZone::get(text).ok()).map(Self).ok_or_else(|| {
            Fault::invalid(format!(
                "\"{text:.60}\" is not a time zone such as America/Denver, or an offset such as -07:00"
            ))
        })
    }
}

fn minutes(offset: Offset) -> i16 {
    (offset.seconds() / 60) as i16
}
