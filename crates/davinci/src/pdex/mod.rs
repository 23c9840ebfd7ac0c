//! Payer Data Exchange: <https://hl7.org/fhir/us/davinci-pdex/>.
//!
//! A [`Party`] is another payer or a provider. Its [`Reach`] follows from the stored Consents and Groups each time it
//! is needed, so a change to either takes effect at once.

/// One of the guide's canonical URLs.
macro_rules! pdex {
    ($path:literal) => {
        concat!("http://hl7.org/fhir/us/davinci-pdex/", $path)
    };
}

mod authorization;
mod basis;
mod bulk_member_match;
mod consent;
mod content;
mod data_export;
mod docref;
mod documents;
mod guessing;
mod history;
mod member_match;
mod party;
pub mod provenance;
mod reach;
mod roster;
pub mod transfer;

use payerd_fhir::{Coding, Fault, Node, Reference};
use serde::Deserialize;

pub use authorization::publish_authorizations;
pub use bulk_member_match::{bulk_member_match, check_bulk_match};
pub use content::{is_directory, is_exchanged};
pub use data_export::{DataExport, ExportKind, Wanted};
pub use docref::docref;
pub use member_match::{Matched, member_match};
pub use party::{Party, Role};
pub use reach::Reach;

/// The `[exchange]` section of the configuration file.
#[derive(Debug, Clone, Default, Deserialize)]
#[serde(default, deny_unknown_fields)]
#[non_exhaustive]
pub struct Settings {
    /// `Organization/id`: the plan, as the transmitter in Provenance. By default, the payor of the member's Coverage.
    pub(crate) organization: Option<String>,
    /// Whether every sensitive resource has a security label. If not, a consent to the rest alone is refused.
    pub sensitive_data_is_labelled: bool,
    /// The providers whose contracts let them see amounts, each as an NPI or as `system|value`.
    pub(crate) amounts_for: Vec<String>,
}

impl Settings {
    pub fn check(&self) -> Result<(), Fault> {
        let is_organization =
            |it: &String| Reference::parse(it).key().is_some_and(|it| it.resource_type.name() == "Organization");
        if !self.organization.iter().all(is_organization) {
            return Err(Fault::invalid("exchange.organization must be Organization/id"));
        }
        let unreadable = |it: Fault| Fault::invalid(format!("exchange.amounts_for: {it}"));
        self.amounts_for.iter().try_for_each(|it| Party::new(Role::Provider, it).map(drop).map_err(unreadable))
    }
}

/// Whether one of the CodeableConcepts under this name has the code, in whichever system.
fn has_code(holder: Node<'_>, name: &str, code: &str) -> bool {
    holder.list(name).flat_map(Coding::all).any(|it| it.code == code)
}
