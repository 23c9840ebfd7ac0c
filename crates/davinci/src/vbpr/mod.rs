//! Value-Based Performance Reporting: <https://hl7.org/fhir/us/davinci-vbpr/>, 1.0.0 and 1.1.0.
//!
//! The guide has no operations, and says nothing of how a report is worked out. Both are our own.

mod attribution;
mod contract;
mod member;
mod operation;
mod performance;
mod quality;
mod reports;
mod survey;

use payerd_fhir::{Date, DateTime, Node};
use payerd_measure::Zone;
use payerd_store::Store;

use crate::deqm::Measures;
use crate::ra::Risk;

pub use operation::contract_report;
pub use reports::{Line, Reports};

/// A canonical URL of the guide's.
macro_rules! guide_url {
    ($path:literal) => {
        concat!("http://hl7.org/fhir/us/davinci-vbpr/", $path)
    };
}
use guide_url;

/// On a contract, and on a quality report, whose profile allows no `subject`.
pub(crate) const ATTRIBUTION_LIST: &str = payerd_coverage::own_url!("StructureDefinition/attribution-list");

/// What reports are worked out from.
#[derive(Clone, Copy)]
pub struct Sources<'a> {
    pub store: &'a Store,
    pub measures: &'a Measures,
    pub risk: &'a Risk,
}

/// What to report on.
#[derive(Debug, Clone)]
#[non_exhaustive]
pub struct Request<'a> {
    /// The Measure's canonical URL, id or name.
    pub(crate) contract: &'a str,
    /// `Group/id`, in place of the contract's own attribution list.
    pub subject: Option<&'a str>,
    /// By default the contract's term, as far as its months have been paid through.
    pub start: Option<Date>,
    pub end: Option<Date>,
    /// Today unless it is given.
    pub paid_through: Option<Date>,
    /// `Organization/id`.
    pub reporter: Option<&'a str>,
    /// The name and content of each sheet of inputs. A later one wins.
    pub sheets: Vec<(String, Vec<u8>)>,
    /// That of the quality measures.
    pub zone: Zone,
    pub(crate) now: DateTime,
}

impl<'a> Request<'a> {
    pub fn new(contract: &'a str) -> Self {
        let (subject, start, end, paid_through, reporter, sheets, zone) = Default::default();
        Self { contract, subject, start, end, paid_through, reporter, sheets, zone, now: DateTime::now() }
    }
}

/// The Reference to the Group that a contract, a performance report or a quality report is about.
pub(crate) fn attribution_list(resource: Node<'_>) -> Option<Node<'_>> {
    resource.get("subject").or_else(|| resource.extensions(ATTRIBUTION_LIST).next()?.get("valueReference"))
}
