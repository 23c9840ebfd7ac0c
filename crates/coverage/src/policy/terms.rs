//! Spans of time, limits and tests, in the words that a plan's staff write.

use std::fmt;
use std::ops::{Bound, RangeBounds};
use std::str::FromStr;

use jiff::civil::Date;
use payerd_fhir::Decimal;

/// Such as `6 months`.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct Span {
    pub(crate) count: u16,
    /// `day`, `week`, `month` or `year`.
    pub(crate) unit: &'static str,
}

/// Such as `2 per 12 months`.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct Limit {
    pub units: Decimal,
    /// With none, it holds for each request alone.
    pub per: Option<Span>,
}

/// Such as `yes`, `>= 18` or `18 to 64`.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Test {
    Is(bool),
    Within(Bound<Decimal>, Bound<Decimal>),
}

impl Span {
    pub(crate) const fn days(count: u16) -> Self {
        Self { count, unit: "day" }
    }

    pub(crate) fn before(self, day: Date) -> Date {
        day.saturating_sub(self.calendar())
    }

    /// The last day of a span that starts on this one.
    pub(crate) fn last_day(self, first: Date) -> Date {
        first.saturating_add(self.calendar()).yesterday().unwrap_or(first).max(first)
    }

    fn calendar(self) -> jiff::Span {
        let (span, count) = (jiff::Span::new(), i64::from(self.count));
        match self.unit {
            "day" => span.days(count),
            "week" => span.weeks(count),
            "month" => span.months(count),
            _ => span.years(count),
        }
    }
}

impl Test {
    pub(crate) fn passes(self, number: Decimal) -> bool {
        matches!(self, Self::Within(low, high) if (low, high).contains(&number))
    }

    /// Whether some value passes both.
    pub(crate) fn agrees_with(self, other: Self) -> bool {
        let (Self::Within(low, high), Self::Within(other_low, other_high)) = (self, other) else {
            return self == other;
        };
        let leaves_room = |low, high| match (low, high) {
            (Bound::Included(low), Bound::Included(high)) => low <= high,
            (Bound::Included(low) | Bound::Excluded(low), Bound::Included(high) | Bound::Excluded(high)) => low < high,
            _ => true,
        };
        [low, other_low].into_iter().all(|low| leaves_room(low, high) && leaves_room(low, other_high))
    }

    pub(crate) fn yes_or_no(text: &str) -> Option<bool> {
        match text.to_lowercase().as_str() {
            "yes" | "y" | "true" => Some(true),
            "no" | "n" | "false" => Some(false),
            _ => None,
        }
    }
}

impl FromStr for Span {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        let lower = text.trim().to_lowercase();
        let (count, unit) = lower.split_at(lower.find(|it: char| !it.is_ascii_digit()).unwrap_or(lower.len()));
        let count = if count.is_empty() && !unit.ends_with('s') { Some(1) } else { count.parse().ok() };
        let unit = ["day", "week", "month", "year"].into_iter().find(|it| unit.trim().trim_end_matches('s') == *it);
        match count.filter(|it| (1..=9999).contains(it)).zip(unit) {
            Some((count, unit)) => Ok(Self { count, unit }),
            None => Err(format!("is \"{text:.40}\", not a span such as 60 days, 6 months or 5 years")),
        }
    }
}

impl FromStr for Limit {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        let lower = text.to_lowercase();
        let split = lower.split_once(" per ").or_else(|| lower.split_once(" every "));
        let (units, per) = split.map_or((&*lower, None), |(units, per)| (units, Some(per.trim())));
        let units =
            number(units.trim_end_matches(['s', ' ']).trim_end_matches("unit")).filter(|it| it.is_sign_positive());
        match (units, per.filter(|it| *it != "request").map(str::parse).transpose()) {
            (Some(units), Ok(per)) => Ok(Self { units, per }),
            _ => Err(format!("is \"{text:.40}\", not a limit such as 2, or 1 per 5 years")),
        }
    }
}

impl FromStr for Test {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        let unreadable =
            || format!("is \"{text:.40}\", not a test such as yes, no, >= 18, < 7.5, 18 to 64 or exactly 2");
        let lower = text.trim().to_lowercase();
        if let Some(wanted) = Self::yes_or_no(&lower) {
            return Ok(Self::Is(wanted));
        }
        if let Some((low, high)) = lower.split_once(" to ") {
            let (low, high) = number(low).zip(number(high)).ok_or_else(unreadable)?;
            return Ok(Self::Within(Bound::Included(low), Bound::Included(high)));
        }
        let (mut low, mut high) = (Bound::Unbounded, Bound::Unbounded);
        for clause in lower.split(" and ").map(str::trim) {
            let after = |words: &[&str]| words.iter().find_map(|it| number(clause.strip_prefix(it)?));
            let exact = after(&["exactly"]).map(Bound::Included);
            let from =
                after(&[">=", "≥", "at least"]).map(Bound::Included).or(after(&[">", "over"]).map(Bound::Excluded));
            let to =
                after(&["<=", "≤", "at most"]).map(Bound::Included).or(after(&["<", "under"]).map(Bound::Excluded));
            match (from.or(exact), to.or(exact)) {
                (None, None) => return Err(unreadable()),
                (Some(_), _) if low != Bound::Unbounded => return Err(unreadable()),
                (_, Some(_)) if high != Bound::Unbounded => return Err(unreadable()),
                (from, to) => (low, high) = (from.unwrap_or(low), to.unwrap_or(high)),
            }
        }
        Ok(Self::Within(low, high))
    }
}

/// A decimal comma is read, unless it could as well be parting thousands.
fn number(text: &str) -> Option<Decimal> {
    let text = text.trim();
    let is_ambiguous = text.split_once(',').is_some_and(|it| it.1.len() == 3);
    let is_plain = text.bytes().all(|it| it.is_ascii_digit() || b"-.,".contains(&it));
    text.replace(',', ".").parse().ok().filter(|_| is_plain && !is_ambiguous)
}

impl fmt::Display for Span {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{} {}{}", self.count, self.unit, if self.count == 1 { "" } else { "s" })
    }
}

impl fmt::Display for Limit {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self.per {
            Some(span) => write!(f, "{} per {span}", self.units),
            None => write!(f, "{} per request", self.units),
        }
    }
}

impl fmt::Display for Test {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let clause = |bound, sign: &str| match bound {
            Bound::Included(number) => Some(format!("{sign}= {number}")),
            Bound::Excluded(number) => Some(format!("{sign} {number}")),
            Bound::<Decimal>::Unbounded => None,
        };
        match *self {
            Self::Is(wanted) => f.write_str(if wanted { "yes" } else { "no" }),
            Self::Within(low, high) => {
                f.write_str(&Vec::from_iter(clause(low, ">").into_iter().chain(clause(high, "<"))).join(" and "))
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;
    use proptest::test_runner::RngSeed;

    use super::*;

    #[test]
    fn terms_are_read_as_staff_write_them() {
        let test = |text: &str| text.parse::<Test>().map_or("?".to_owned(), |it| it.to_string());
        let written =
            ["Yes", "18 to 64", "at least 7,5", "<88", "exactly 2", "> 1 and ≤ 2", "> 1,500", "2", "> 1 and > 2"];
        let read = ["yes", ">= 18 and <= 64", ">= 7.5", "< 88", ">= 2 and <= 2", "> 1 and <= 2", "?", "?", "?"];
        assert_eq!(written.map(test), read);
        let limit = |text: &str| text.parse::<Limit>().map_or("?".to_owned(), |it| it.to_string());
        let written = ["2", "12 units per Year", "1 every 5 years", "1 per months", "-1"];
        assert_eq!(written.map(limit), ["2 per request", "12 per 1 year", "1 per 5 years", "?", "?"]);
        let first = jiff::civil::date(2027, 1, 1);
        assert_eq!("6 months".parse::<Span>().unwrap().last_day(first), jiff::civil::date(2027, 6, 30));
    }

    proptest! {
        #![proptest_config(ProptestConfig { rng_seed: RngSeed::Fixed(1), failure_persistence: None, ..ProptestConfig::default() })]

        #[test]
        fn two_tests_agree_exactly_when_a_number_passes_both(texts in ["(>|>=) [0-4] and (<|<=) [0-4]", "(<|<=|>|>=|exactly) [0-4]"]) {
            let [one, other] = texts.map(|it| it.parse::<Test>().unwrap());
            prop_assert_eq!(one.to_string().parse(), Ok(one));
            let witness = (-2..12).map(|it| Decimal::new(it * 5, 1)).any(|it| one.passes(it) && other.passes(it));
            prop_assert_eq!(one.agrees_with(other), witness);
        }

        #[test]
        fn no_text_panics(text in "\\PC{0,6}[0-9]{0,6} ?(years|per day|to 9)?") {
            drop((text.parse::<Test>(), text.parse::<Limit>()));
            if let Ok(span) = text.parse::<Span>() {
                prop_assert!(span.before(Date::MIN) <= span.last_day(Date::MAX));
            }
        }
    }
}
