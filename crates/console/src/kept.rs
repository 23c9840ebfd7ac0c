//! What tasks leave for pages to show. Each can be worked out again, so a newer one simply replaces it.

use jiff::Timestamp;
use payerd_davinci::benefits::Kept;
use payerd_davinci::policies::Replay;
use payerd_measure::OutreachRow;
use serde::{Deserialize, Serialize};

use crate::Upload;

/// How many gaps are kept, and shown, together.
pub(crate) const GAPS_A_PAGE: usize = 100;

/// A measure's results, under its id and the year.
#[derive(Debug, Serialize, Deserialize)]
pub struct Rates {
    pub(crate) year: i16,
    pub(crate) computed: Timestamp,
    /// The summary MeasureReport, or why there is none.
    pub(crate) report: Result<String, String>,
    /// None if the measure has no gaps.
    pub(crate) gaps: Option<usize>,
}

/// A page of open gaps, under [`gaps_owner`] and its number.
#[derive(Debug, Serialize, Deserialize)]
pub(crate) struct Gaps(pub Vec<OutreachRow>);

/// The public figures on prior authorization, under the year.
#[derive(Debug, Serialize, Deserialize)]
pub struct Metrics {
    pub(crate) computed: Timestamp,
    pub(crate) tables: Vec<(String, Vec<Vec<String>>)>,
    pub(crate) csv: String,
    pub(crate) html: String,
}

/// The sheet of policies that a user has last uploaded, under the user's id.
#[derive(Debug, Serialize, Deserialize)]
pub(crate) struct Proposal {
    /// Tells it from the user's next upload.
    pub id: String,
    pub file: Upload,
    /// The change counter of the policies that it was compared with.
    pub seen: i64,
    /// Each with its place, as are the remarks.
    pub errors: Vec<(String, String)>,
    pub remarks: Vec<(String, String)>,
    pub changes: Vec<PolicyChange>,
    pub unchanged: usize,
    pub replay: Option<Replay>,
    pub published: Option<Timestamp>,
}

#[derive(Debug, Serialize, Deserialize)]
pub(crate) struct PolicyChange {
    pub title: String,
    pub is_new: bool,
    pub removed: Vec<String>,
    pub added: Vec<String>,
}

/// The sheet that a contract's reports were last worked out with, under the contract's id.
#[derive(Debug, Serialize, Deserialize)]
pub(crate) struct ContractInputs(pub Upload);

impl Kept for Rates {
    const KIND: &str = "console-rates";
}

impl Kept for Gaps {
    const KIND: &str = "console-gaps";
}

impl Kept for Metrics {
    const KIND: &str = "console-metrics";
}

impl Kept for Proposal {
    const KIND: &str = "console-proposal";
}

impl Kept for ContractInputs {
    const KIND: &str = "console-contract-inputs";
}

pub(crate) fn gaps_owner(measure: &str, year: i16) -> String {
    format!("{measure}|{year}")
}

/// An id that sorts as its number does.
pub(crate) fn page_id(number: usize) -> String {
    format!("{number:08}")
}
