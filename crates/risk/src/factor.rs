//! CMS states every factor and score to three places, so each is a whole number of thousandths.

use std::fmt;
use std::iter::Sum;
use std::ops::{Add, Sub};
use std::str::FromStr;

use serde::{Deserialize, Deserializer, de};

#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Factor(i64);

impl Factor {
    pub const ZERO: Self = Self(0);
    pub const ONE: Self = Self(1000);

    pub const fn from_thousandths(thousandths: i64) -> Self {
        Self(thousandths)
    }

    pub const fn thousandths(self) -> i64 {
        self.0
    }

    /// Appends what `Display` gives, several times faster.
    pub fn write(self, out: &mut String) {
        let (size, digit) = (self.0.unsigned_abs(), |it: u64| char::from(b'0' + (it % 10) as u8));
        if self.0 < 0 {
            out.push('-');
        }
        let whole = size / 1000;
        out.extend((0..=whole.checked_ilog10().unwrap_or(0)).rev().map(|place| digit(whole / 10_u64.pow(place))));
        out.extend(['.', digit(size / 100), digit(size / 10), digit(size)]);
    }

    /// Rounded half up. Neither is negative.
    pub(crate) fn times(self, other: Self) -> Self {
        Self((self.0 * other.0 + 500) / 1000)
    }

    /// Rounded half up. The divisor is positive.
    pub(crate) fn over(self, divisor: Self) -> Self {
        Self((self.0 * 2000 + divisor.0) / (2 * divisor.0))
    }
}

impl FromStr for Factor {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        let (whole, fraction) = text.split_once('.').unwrap_or((text, ""));
        let has_digits = !whole.is_empty() || !fraction.is_empty();
        let fraction = fraction.trim_end_matches('0');
        let digits = whole.bytes().chain(fraction.bytes());
        if !has_digits || whole.len() > 3 || fraction.len() > 3 || !digits.clone().all(|it| it.is_ascii_digit()) {
            return Err(format!("\"{text:.20}\" is not a number from 0 to 999 with at most three decimal places"));
        }
        let number = digits.fold(0, |sum, digit| sum * 10 + i64::from(digit - b'0'));
        Ok(Self(number * 10_i64.pow(3 - fraction.len() as u32)))
    }
}

impl<'de> Deserialize<'de> for Factor {
    /// A float prints as the shortest text that gives it, which is the text that was written.
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        f64::deserialize(deserializer)?.to_string().parse().map_err(de::Error::custom)
    }
}

impl fmt::Display for Factor {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let mut text = String::new();
        self.write(&mut text);
        f.write_str(&text)
    }
}

impl Add for Factor {
    type Output = Self;

    fn add(self, other: Self) -> Self {
        Self(self.0 + other.0)
    }
}

impl Sub for Factor {
    type Output = Self;

    fn sub(self, other: Self) -> Self {
        Self(self.0 - other.0)
    }
}

impl Sum for Factor {
    fn sum<I: Iterator<Item = Self>>(all: I) -> Self {
        all.fold(Self::ZERO, Add::add)
    }
}
