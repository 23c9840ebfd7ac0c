//! What the readers of the operator's resources share. They fail with a message, which [`Source::fault`] places.

use std::fmt;

use jiff::civil::Date;
use payerd_fhir::{Decimal, Node, Period, Resource};
use payerd_pricing::Money;

/// One version of a resource that an answer rests on. Printed as `InsurancePlan/gold/_history/3`.
#[derive(Debug, Clone, PartialEq, Eq, PartialOrd, Ord)]
pub struct Source {
    /// `Type/id`.
    pub resource: String,
    /// The store's version.
    pub(crate) version_id: Option<String>,
    /// The author's version, for the types that have one.
    pub(crate) version: Option<String>,
}

/// A resource of the operator's that cannot be used, and why.
#[derive(Debug, Clone, PartialEq, Eq, thiserror::Error)]
#[error("{resource} cannot be used: {message}")]
pub struct DataError {
    pub resource: String,
    pub message: String,
}

/// A run of days with both ends included. A missing end is open.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
pub struct Term {
    pub first: Option<Date>,
    pub last: Option<Date>,
}

impl Source {
    pub(crate) fn of(resource: &Resource) -> Self {
        Self {
            resource: format!("{}/{}", resource.resource_type(), resource.id().unwrap_or_default()),
            version_id: resource.root().at("meta.versionId").map(|it| it.text().to_owned()),
            version: resource.root().str("version").map(str::to_owned),
        }
    }

    /// For what is kept beside the resources.
    pub(crate) fn numbered(name: &str, version: u32) -> Self {
        Self { resource: name.to_owned(), version_id: Some(version.to_string()), version: None }
    }

    pub(crate) fn fault(&self, message: impl fmt::Display) -> DataError {
        DataError { resource: self.resource.clone(), message: message.to_string() }
    }
}

impl fmt::Display for Source {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.resource)?;
        self.version_id.iter().try_for_each(|it| write!(f, "/_history/{it}"))
    }
}

impl Term {
    /// The days of a Period, as written whatever their offsets. No Period is every day.
    pub fn read(period: Option<Node<'_>>) -> Result<Self, String> {
        let period = period.map(Period::read).transpose().map_err(|it| it.to_string())?.unwrap_or_default();
        let first = period.start.map(|it| *it.date().days().start());
        let last = period.end.map(|it| *it.date().days().end());
        match (first, last) {
            (Some(first), Some(last)) if last < first => Err(format!("the period ends on {last}, before {first}")),
            _ => Ok(Self { first, last }),
        }
    }

    pub fn contains(self, day: Date) -> bool {
        self.nearest(day) == day
    }

    /// The day of the term that is closest to this one.
    pub fn nearest(self, day: Date) -> Date {
        day.max(self.first.unwrap_or(day)).min(self.last.unwrap_or(Date::MAX))
    }
}

/// The day that an instant falls on in UTC, by which the plan keeps its dates.
pub fn utc_day(instant: jiff::Timestamp) -> Date {
    jiff::tz::TimeZone::UTC.to_datetime(instant).date()
}

/// So many days later, or earlier, stopping at the ends of the calendar.
pub(crate) fn days_after(day: Date, days: i32) -> Date {
    day.saturating_add(jiff::Span::new().days(days))
}

/// A draft is never in force. A retired resource still answers for its own dates, if it says when they ended.
pub(crate) fn is_published(resource: Node<'_>, period: &str) -> bool {
    match resource.str("status") {
        Some("draft") => false,
        Some("retired") => resource.get(period).is_some_and(|it| it.get("end").is_some()),
        _ => true,
    }
}

/// A Money, or a Quantity of dollars.
pub(crate) fn money(amount: Node<'_>) -> Result<Money, String> {
    match ["currency", "code", "unit"].into_iter().find_map(|it| amount.str(it)) {
        None | Some("USD" | "$") => {}
        Some(other) => return Err(format!("an amount is in \"{other}\", and only USD is supported")),
    }
    let dollars = amount.get("value").and_then(Node::as_decimal).ok_or("an amount has no value")?;
    Money::from_dollars(dollars).map_err(|it| it.to_string())
}

/// The URL and value of each part of a complex extension.
pub(crate) fn parts(extension: Node<'_>) -> impl Iterator<Item = Result<(&str, Node<'_>), String>> {
    extension.list("extension").map(|part| {
        let name = part.str("url").unwrap_or_default();
        part.choice("value").map(|(_, value)| (name, value)).ok_or_else(|| format!("\"{name}\" has no value"))
    })
}

pub(crate) fn number(name: &str, value: Node<'_>) -> Result<Decimal, String> {
    value.as_decimal().ok_or_else(|| format!("\"{name}\" must be a number"))
}

/// The value of the first extension with this URL.
pub(crate) fn extension_value<'a>(holder: Node<'a>, url: &str) -> Option<Node<'a>> {
    Some(holder.extensions(url).next()?.choice("value")?.1)
}

/// The first code of the CodeableConcept that is this member.
pub(crate) fn first_code<'a>(holder: Node<'a>, member: &str) -> Option<&'a str> {
    holder.get(member)?.at("coding.code")?.as_str()
}
