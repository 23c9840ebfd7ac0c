//! Quality measures: reading a Measure, deciding who is in each population, scoring, MeasureReports and care gaps.
//!
//! A [`Calculator`] is built once from [`Content`] and shared between threads. It turns each [`Subject`] into a
//! [`Tally`] for each measure. Tallies add up, and a tally becomes a MeasureReport.

mod calculator;
mod composite;
mod content;
mod datum;
pub mod deck;
mod definition;
mod explain;
pub mod files;
mod gap;
mod membership;
mod needs;
mod parameters;
mod period;
mod realm;
mod report;
mod score;
mod strata;
mod subject;
mod subtotal;
mod supplemental;
mod tally;

pub use calculator::{Calculator, Detail, Options, Workspace};
pub use content::{Content, is_contract};
pub(crate) use definition::PopulationKind;
pub use definition::{Group, Label, Measure, Notation};
pub use explain::{Coverage, Depth, Explainer, Explanation, MarkedLogic, Run, Tracing};
pub use gap::{Gap, GapFinder, GapStatus, MeasureGaps, OUTREACH_COLUMNS, OutreachRow};
pub use needs::Needs;
pub use parameters::Bindings;
pub use payerd_cql::{Mode, Profiles, RunError};
pub use period::{Period, Zone};
pub use realm::{Artifact, Realm};
pub use report::{Heading, Reporter, criteria_reference};
pub use subject::{Subject, owners, shared_resources};
pub use subtotal::Subtotal;
pub use tally::{Tally, Total};
