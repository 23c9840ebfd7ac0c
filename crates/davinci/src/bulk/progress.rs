//! How far a submission has come, and what its sender is told.

use jiff::Timestamp;
use payerd_fhir::{Fault, Issue, IssueType, Json, Severity, object};
use serde::{Deserialize, Serialize};

use super::ExportFile;

/// Stored after each step, so that a restarted server goes on from there.
#[derive(Debug, Clone, Default, Serialize, Deserialize)]
#[serde(default)]
pub struct Progress {
    /// How many pulls are done. The next three members are about the one after those.
    pub pulls_done: usize,
    /// Where the provider reports on the export, once it has been started.
    pub status_url: Option<String>,
    /// Known once the manifest has been read.
    pub files: Option<Vec<ExportFile>>,
    pub files_done: usize,
    /// Over all pulls, as are the next two.
    pub files_read: usize,
    pub stored: u64,
    pub refused: u64,
    /// Why the job failed.
    pub failure: Option<String>,
}

impl Progress {
    /// For the `X-Progress` header.
    pub fn describe(&self) -> String {
        match &self.files {
            Some(files) => format!("{} of {} files, {} resources stored", self.files_done, files.len(), self.stored),
            None if self.status_url.is_some() => "waiting for the provider's export".to_owned(),
            None if self.pulls_done > 0 => format!("{} resources stored; waiting for the submitter", self.stored),
            None => "queued".to_owned(),
        }
    }

    pub fn summary(&self) -> Issue {
        let Self { stored, refused, files_read, .. } = self;
        let message = format!("stored {stored} resources from {files_read} files, and refused {refused}");
        Issue::new(Severity::Information, IssueType::Informational, message)
    }

    /// None unless the job failed. Polling again cannot help, so the fault is not a transient one.
    pub fn fault(&self) -> Option<Fault> {
        let mut fault = Fault::unprocessable(format!("the submission failed: {}", self.failure.as_ref()?));
        let message = "what was stored before the failure stays, and submitting again is harmless";
        fault.issues.extend([Issue::warning(IssueType::Incomplete, message), self.summary()]);
        Some(fault)
    }
}

/// The answer to the last poll. `files` gives the URL and the number of lines of each outcome file.
pub fn outcome_manifest(progress: &Progress, started: Timestamp, files: &[(String, i64)], needs_token: bool) -> Json {
    let files = files.iter().map(|(url, count)| object! { "type": "OperationOutcome", "url": url, "count": *count });
    object! {
        "transactionTime": started,
        "requiresAccessToken": needs_token,
        "outcome": Json::from_iter(files),
        "extension": object! { "stored": progress.stored, "refused": progress.refused },
    }
}
