//! The CQL engine. ELM is compiled once to an immutable [`Plan`], which any number of threads then run, each with an
//! [`Evaluator`] per subject. It knows nothing of measures: data, terminology and the clock are handed in.

pub mod analysis;
mod compile;
mod demand;
mod error;
mod eval;
mod library;
mod model;
mod operators;
mod plan;
mod presence;
mod trace;
mod types;
mod value;

pub use bumpalo::Bump;
pub use compile::{Mode, Parameters, Profiles, Request, Settings, supported_nodes};
pub use demand::Demand;
pub use error::{CompileError, CompileErrorKind, Place, RunError};
pub use eval::Evaluator;
pub use library::{Libraries, LibraryId};
pub use plan::Plan;
pub use trace::{Clause, Seen, Statement};
pub use value::{Code, Concept, Extended, Interval, Quantity, Tuple, Value, Vocabulary};

/// Units of measure, as CQL's quantities use them.
pub mod units {
    pub use crate::operators::quantity::{convert, ucum_code};
}
