//! `Measure/$bulk-submit-data`: reading the request, asking the provider for an export, and reporting the outcome.
//!
//! See DEQM's bulk import and <https://hl7.org/fhir/uv/bulkdata/export.html>.

mod kick_off;
mod manifest;
mod progress;
mod submission;

pub use kick_off::KickOff;
pub use manifest::{ExportFile, Manifest};
pub use progress::{Progress, outcome_manifest};
pub use submission::{ExportType, Submission};
