//! Documentation Templates and Rules: <https://hl7.org/fhir/us/davinci-dtr/>.
//!
//! A policy's criteria become a form, whole or question by question. What the record showed at order time is filled
//! in, and the answers go to the same review as in CRD and PAS.

/// The URL of one of the guide's extensions.
macro_rules! dtr {
    ($name:literal) => {
        concat!("http://hl7.org/fhir/us/davinci-dtr/StructureDefinition/", $name)
    };
}

mod adaptive;
mod errors;
mod form;
mod occasion;
mod package;
mod resources;

pub use adaptive::next_question;
pub use errors::{log_errors, logged_errors};
pub use package::package;
