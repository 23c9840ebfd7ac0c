//! Pages of results, and places among them.

use std::fmt;
use std::str::FromStr;

use payerd_fhir::Fault;

use crate::resources::Numbering;
use crate::{Version, View};

const MAX_PAGE_BYTES: usize = 32 << 20;

#[derive(Debug, Clone)]
pub struct Page {
    pub versions: Vec<Version>,
    /// Where the next page starts, if there is one.
    pub next: Option<Cursor>,
    /// How many there are on all pages together, if that came to light on the way.
    pub total: Option<i64>,
}

/// A place in a list of results. It names the last one given, not a count, so others' writes do not move it.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Cursor {
    pub(crate) number: i64,
    /// What that one was sorted by. Empty where it had no value.
    pub(crate) keys: Vec<Vec<u8>>,
}

impl Cursor {
    pub(crate) fn at(number: i64) -> Self {
        Self { number, keys: Vec::new() }
    }
}

impl View<'_> {
    /// Reads versions until the page is full. Any that are left over mean that there is a next page.
    pub(crate) fn page(&mut self, by: Numbering, mut places: Vec<Cursor>, limit: u32) -> Result<Page, Fault> {
        let numbers = Vec::from_iter(places.iter().map(|it| it.number).take(limit as usize));
        let (mut versions, mut bytes) = (Vec::new(), 0);
        self.rows(by, &numbers, |row| {
            bytes += row.content.as_ref().map_or(0, String::len);
            versions.push(row.into_version()?);
            Ok(bytes <= MAX_PAGE_BYTES)
        })?;
        let next = (1..places.len()).contains(&versions.len()).then(|| places.swap_remove(versions.len() - 1));
        Ok(Page { versions, next, total: None })
    }
}

/// The number, then each key in hexadecimal after a full stop.
impl fmt::Display for Cursor {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.number.fmt(f)?;
        self.keys.iter().try_for_each(|key| {
            f.write_str(".")?;
            key.iter().try_for_each(|byte| write!(f, "{byte:02x}"))
        })
    }
}

impl FromStr for Cursor {
    type Err = std::num::ParseIntError;

    fn from_str(text: &str) -> Result<Self, Self::Err> {
        let mut parts = text.split('.');
        let number = parts.next().unwrap_or_default().parse()?;
        let byte = |pair: &[u8]| u8::from_str_radix(&String::from_utf8_lossy(pair), 16);
        let keys = parts.map(|it| it.as_bytes().chunks(2).map(byte).collect());
        Ok(Self { number, keys: keys.collect::<Result<_, _>>()? })
    }
}
