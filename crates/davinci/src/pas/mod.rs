//! Prior Authorization Support: <https://hl7.org/fhir/us/davinci-pas/>.
//!
//! A Bundle is read into a `Request`, each item is judged as CRD would judge its order, and the case is
//! stored with an `Echo` of what later answers must repeat.

/// The URL of one of the guide's extensions.
macro_rules! pas {
    ($name:literal) => {
        concat!("http://hl7.org/fhir/us/davinci-pas/StructureDefinition/extension-", $name)
    };
}

mod dossier;
mod echo;
mod inquire;
mod item;
mod more_information;
mod request;
mod response;
mod submit;
pub(crate) mod x12;

pub(crate) use dossier::{ATTACHMENT, Dossier, FETCHED};
pub(crate) use echo::Echo;
pub use inquire::inquire;
pub(crate) use request::Request;
pub(crate) use response::{NUMBERS, current};
pub use submit::{explain, submit};
