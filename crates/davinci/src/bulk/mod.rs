//! Taking in bulk data: reading each form of request, asking the provider for an export, and reporting the outcome.
//!
//! See DEQM's bulk import and <https://hl7.org/fhir/uv/bulkdata/export.html>.

mod bulk_submit;
mod import;
mod kick_off;
mod manifest;
mod progress;
mod submission;
mod submit_data;

pub use bulk_submit::{Name, Notice};
pub use import::{EXPORT_PARAMETERS, require_ndjson};
pub use kick_off::KickOff;
pub use manifest::{ExportFile, Manifest};
pub use progress::{Progress, outcome_manifest};
pub use submission::{ExportType, Pull, Stage, Submission, type_list};
pub(crate) use submit_data::measure_named;
