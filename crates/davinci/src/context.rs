//! What one call of CRD, DTR, PAS or CDex may use, and the version of the guides that it speaks.

use jiff::Timestamp;
use jiff::civil::Date;
use payerd_store::Store;
use payerd_validate::Validator;
use serde::{Deserialize, Serialize};

use crate::Payer;
use crate::deqm::Measures;

#[derive(Clone, Copy)]
pub struct Context<'a> {
    pub store: &'a Store,
    pub validator: &'a Validator,
    pub payer: &'a Payer,
    /// For the care gaps that are shown as cards.
    pub measures: Option<&'a Measures>,
    /// Refuses a slip against a profile, which otherwise draws a warning.
    pub is_strict: bool,
    /// Who calls. Empty if the server has no authentication.
    pub sender: &'a str,
    /// The FHIR base that was called.
    pub base: &'a str,
    pub version: Version,
    /// Is told the id of each member whose data an answer shows.
    pub on_member: &'a dyn Fn(&str),
    pub now: Timestamp,
}

/// CRD, DTR and PAS move in step, so one number stands for all three.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
#[non_exhaustive]
pub enum Version {
    #[serde(rename = "2.0")]
    V2_0,
    #[serde(rename = "2.1")]
    V2_1,
    #[default]
    #[serde(rename = "2.2")]
    V2_2,
}

impl Context<'_> {
    pub fn today(&self) -> Date {
        payerd_coverage::utc_day(self.now)
    }
}

impl Version {
    const ALL: [Self; 3] = [Self::V2_0, Self::V2_1, Self::V2_2];

    /// Reads `2.1`, with or without a patch number.
    pub fn parse(text: &str) -> Option<Self> {
        let is_named = |it: &Self| text.strip_prefix(it.name()).is_some_and(|it| it.is_empty() || it.starts_with('.'));
        Self::ALL.into_iter().find(is_named)
    }

    /// Reads a path's segment, such as `v2.1`.
    pub fn of_segment(segment: &str) -> Option<Self> {
        Self::ALL.into_iter().find(|it| segment.strip_prefix('v') == Some(it.name()))
    }

    /// The version that a FHIR base names, as `…/v2.1/fhir` does.
    pub fn of_base(base: &str) -> Option<Self> {
        Self::of_segment(base.rsplit('/').nth(1)?)
    }

    pub fn name(self) -> &'static str {
        ["2.0", "2.1", "2.2"][self as usize]
    }

    /// The release of CRD and of PAS.
    pub(crate) fn release(self) -> &'static str {
        ["2.0.1", "2.1.0", "2.2.1"][self as usize]
    }
}
