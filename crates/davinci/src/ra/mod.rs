//! Risk Adjustment: <https://hl7.org/fhir/us/davinci-ra/STU2.1/>.

mod assessor;
mod call;
mod claims;
mod codes;
mod conditions;
mod digital;
mod evaluate;
mod members;
mod models;
mod record;
mod refresh;
pub mod remarks;
mod report;
mod risk_gap;
mod settings;
mod shape;
pub mod sheet;
pub mod submission;

pub(crate) use assessor::Assessor;
pub use call::{Call, Evaluate};
pub use evaluate::evaluate_measure;
pub use members::{GapRow, MemberScore};
pub(crate) use models::is_model_measure;
pub use record::Unscorable;
pub use report::report;
pub use risk_gap::risk_gap;
pub use settings::{Risk, Settings};
pub use shape::is_gap_report;

/// A clinical evaluation period. Its diagnoses are paid for in the year after its end.
pub type Days = std::ops::RangeInclusive<jiff::civil::Date>;

fn payment_year(period: &Days) -> i16 {
    period.end().year().saturating_add(1)
}
