//! Data Exchange for Quality Measures: <https://hl7.org/fhir/us/davinci-deqm/STU5/>.

mod answer;
mod care_gaps;
mod chunks;
mod collect;
mod evaluate;
mod extras;
mod insight;
mod measures;
mod panel;
mod record;
pub mod remarks;
mod reminders;
mod reporter;
mod request;
mod standing;
mod subjects;
pub mod submit;

use payerd_fhir::{DateTime, Fault, Parameters, Resource, ResourceType};
use payerd_measure::{Subtotal, Zone};
use payerd_store::Store;
use payerd_validate::Validator;
use url::Url;

pub use care_gaps::care_gaps;
pub use chunks::{Chunk, Part, basis, chunks};
pub use collect::collect_data;
pub use evaluate::{evaluate, evaluate_measure};
pub use insight::{clause_coverage, data_requirements, explain, query_info};
pub use measures::{Measures, Settings};
pub(crate) use panel::Panel;
pub use reminders::Reminder;
pub use standing::outreach;
pub use subjects::group_members;

/// Refuses unless the caller may read a type: for the one patient with this id, or else for everyone.
pub type MayRead<'c> = dyn Fn(ResourceType, Option<&str>) -> Result<(), Fault> + Sync + 'c;

/// Reads a resource from another server, sending it these headers.
pub type Fetch<'c> = dyn Fn(&Url, &[(String, String)]) -> Result<Resource, Fault> + Sync + 'c;

/// One request for an operation on a Measure or a Library.
pub struct Call<'c> {
    pub measures: &'c Measures,
    pub store: &'c Store,
    pub validator: &'c Validator,
    /// The address of `/fhir`.
    pub base: &'c str,
    /// The type in the request's path, and the id if there is one.
    pub on: ResourceType,
    pub instance: Option<&'c str>,
    pub parameters: &'c Parameters,
    pub may_read: &'c MayRead<'c>,
    pub fetch: &'c Fetch<'c>,
    pub output: Output<'c>,
    pub zone: Zone,
    pub now: DateTime,
}

/// Where the Bundles of an answer go.
#[derive(Clone, Copy)]
pub enum Output<'c> {
    Inline,
    /// Nowhere: the request is checked, and no subject is evaluated.
    Rehearsal,
    Lines(&'c dyn Sink),
}

pub trait Sink: Sync {
    /// Takes one Bundle, on one line.
    fn add(&self, bundle: String) -> Result<(), Fault>;

    /// Is told that so many more subjects have been dealt with. An error ends the work.
    fn advance(&self, subjects: usize) -> Result<(), Fault>;

    /// How much of the work is asked for.
    fn part(&self) -> Part<'_> {
        Part::Whole
    }

    /// Takes what a chunk adds to a summary, in place of a Bundle.
    fn add_subtotal(&self, _: &Subtotal) -> Result<(), Fault> {
        Ok(())
    }
}
