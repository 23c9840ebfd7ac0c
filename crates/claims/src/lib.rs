//! Claims as the pricing batch needs them: compact lines, grouped by member, with voids and replacements applied.
//!
//! A [`Reader`] takes files and resources in any order, and the [`Claims`] that it gives do not depend on that order.
//! Every line that came in is either in them or among their [`Rejection`]s.

mod codes;
mod corrections;
mod day;
mod fhir;
mod lines;
mod model;
mod names;
mod order;
pub mod paid;
mod part;
mod reader;
mod rejection;
pub mod table;
mod words;

pub use codes::{CodeKind, parse_code};
pub use day::Day;
pub use fhir::tax_id;
pub use model::{ClaimCode, ClaimKind, Claims, Id, Line, Member, Provider, Sex, Shard};
pub use names::{Interner, Names};
pub use part::{Action, Entry, Part, Revision};
pub use reader::{Options, Reader, claim_files};
pub use rejection::{Basis, Reason, Rejection};
pub use words::is_commercial;

/// A longer stay is taken for a mistyped date, which would swallow all the care of those years.
const MAX_STAY_DAYS: i32 = 3 * 366;

/// Why a whole file cannot be used. A fault in one line is a [`Rejection`].
#[derive(Debug, Clone, PartialEq, Eq, thiserror::Error)]
pub enum ReadError {
    #[error("cannot read {0}")]
    Unreadable(String),
    #[error(transparent)]
    Content(#[from] payerd_sheet::SheetError),
}

/// Is told how far a run has come, from any thread.
pub trait Progress: Sync {
    /// A step begins, and the one before it has ended.
    fn step(&self, _name: &'static str) {}
    /// So many more lines have been through the present step.
    fn advance(&self, _lines: usize) {}
}

impl Progress for () {}

impl ReadError {
    pub fn at(place: impl Into<String>, message: impl Into<String>) -> Self {
        Self::Content(payerd_sheet::SheetError { place: place.into(), message: message.into() })
    }

    fn io(path: &std::path::Path, cause: &std::io::Error) -> Self {
        Self::Unreadable(format!("{}: {cause}", path.display()))
    }
}
