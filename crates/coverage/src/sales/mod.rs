//! Plans as they are sold: what they cost, enrolling in them, and buying add-ins.

pub(crate) mod add_in;
mod comparison;
mod enrollment;
mod model;
mod purchase;

pub use comparison::{Comparison, Scenario};
pub use enrollment::{Choice, EnrollmentQuote};
pub use model::{Model, Scope};
pub use purchase::{Holding, Purchase};
