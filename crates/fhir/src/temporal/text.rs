//! Dates and times as ISO 8601 text.
//!
//! Reading is as wide as FHIRPath and CQL need: a time may stop at the hour or minute and may lack an offset.
//! The validator holds resources to FHIR's narrower rules.

use std::fmt;
use std::str::FromStr;

use super::{Date, DateTime, Precision, TemporalError, Time};

/// What comes before each component, and its number of digits.
const LAYOUT: [(&str, usize); 7] = [("", 4), ("-", 2), ("-", 2), ("T", 2), (":", 2), (":", 2), (".", 3)];

impl DateTime {
    /// Like `parse`, without the cost of an error. Digits past the millisecond are dropped.
    pub fn read(text: &str) -> Option<Self> {
        let mut components = [0; 7];
        let (count, rest) = read_components(text.as_bytes(), 0, &mut components)?;
        let rest = if count <= 3 { rest.strip_prefix(b"T").or(rest.is_empty().then_some(rest))? } else { rest };
        let offset = match rest {
            [] => None,
            [b'Z'] => Some(0),
            [sign @ (b'+' | b'-'), h1, h2, b':', m1, m2] => {
                let minutes = digits(&[*h1, *h2])? * 60 + digits(&[*m1, *m2]).filter(|it| *it < 60)?;
                Some(if *sign == b'-' { -minutes } else { minutes } as i16)
            }
            _ => return None,
        };
        Self::new(&components[..count], offset)
    }
}

impl Date {
    /// Like `parse`, without the cost of an error.
    pub fn read(text: &str) -> Option<Self> {
        DateTime::read(text).filter(|_| !text.as_bytes().contains(&b'T')).map(Self)
    }
}

impl Time {
    /// Like `parse`, without the cost of an error.
    pub fn read(text: &str) -> Option<Self> {
        let mut components = [1970, 1, 1, 0, 0, 0, 0];
        let (count, rest) = read_components(text.as_bytes(), 3, &mut components)?;
        DateTime::new(&components[..count], None).filter(|_| rest.is_empty())?.time()
    }
}

/// Reads components from the one at `first` on. Returns the index after the last one read, and the unread text.
#[inline(always)]
fn read_components<'a>(mut text: &'a [u8], first: usize, components: &mut [i32; 7]) -> Option<(usize, &'a [u8])> {
    components[first] = digits(text.split_off(..LAYOUT[first].1)?)?;
    for index in first + 1..6 {
        match text {
            [found, digit, ..] if *found == LAYOUT[index].0.as_bytes()[0] && digit.is_ascii_digit() => {
                components[index] = digits(&text.split_off(..3)?[1..])?;
            }
            _ => return Some((index, text)),
        }
    }
    // A leap second is valid FHIR. It is read as the last second of its minute.
    components[5] -= i32::from(components[5] == 60);
    let Some(fraction) = text.strip_prefix(b".") else { return Some((6, text)) };
    let length = fraction.iter().take_while(|it| it.is_ascii_digit()).count();
    let kept = length.min(3);
    components[6] = digits(&fraction[..kept]).filter(|_| length > 0)? * [0, 100, 10, 1][kept];
    Some((7, &fraction[length..]))
}

#[inline(always)]
fn digits(text: &[u8]) -> Option<i32> {
    text.iter().try_fold(0, |sum, digit| digit.is_ascii_digit().then(|| sum * 10 + i32::from(digit - b'0')))
}

fn write_components(value: DateTime, first: usize, f: &mut fmt::Formatter<'_>) -> fmt::Result {
    let components = value.components();
    for (index, (separator, width)) in LAYOUT.iter().enumerate().take(value.precision as usize + 1).skip(first) {
        write!(f, "{}{:0width$}", if index == first { "" } else { separator }, components[index])?;
    }
    Ok(())
}

impl fmt::Display for DateTime {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write_components(*self, 0, f)?;
        match self.offset.filter(|_| self.precision >= Precision::Hour) {
            None => Ok(()),
            Some(0) => f.write_str("Z"),
            Some(it) => write!(f, "{}{:02}:{:02}", if it < 0 { '-' } else { '+' }, it.abs() / 60, it.abs() % 60),
        }
    }
}

impl fmt::Display for Date {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write_components(self.0, 0, f)
    }
}

impl fmt::Display for Time {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write_components(self.0, 3, f)
    }
}

macro_rules! from_str {
    ($($target:ty: $expected:literal),*) => {$(
        impl FromStr for $target {
            type Err = TemporalError;

            fn from_str(text: &str) -> Result<Self, TemporalError> {
                Self::read(text).ok_or_else(|| TemporalError { text: text.to_owned(), expected: $expected })
            }
        }
    )*};
}

from_str!(
    DateTime: "date or time (YYYY, YYYY-MM, YYYY-MM-DD or YYYY-MM-DDThh:mm:ssZ)",
    Date: "date (YYYY, YYYY-MM or YYYY-MM-DD)",
    Time: "time (hh:mm:ss)"
);
