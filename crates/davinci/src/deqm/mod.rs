//! Data Exchange for Quality Measures: <https://hl7.org/fhir/us/davinci-deqm/STU5/>.

mod answer;
mod care_gaps;
mod evaluate;
mod measures;
mod request;
mod subjects;

use payerd_fhir::{DateTime, Fault, Parameters, ResourceType};
use payerd_measure::Zone;
use payerd_store::Store;

pub use care_gaps::care_gaps;
pub use evaluate::evaluate;
pub use measures::{Measures, Settings};

/// Refuses unless the caller may read a type: for the one patient with this id, or else for everyone.
pub type MayRead<'c> = dyn Fn(ResourceType, Option<&str>) -> Result<(), Fault> + Sync + 'c;

/// One request for an operation on Measure.
pub struct Call<'c> {
    pub measures: &'c Measures,
    pub store: &'c Store,
    /// The address of `/fhir`.
    pub base: &'c str,
    /// The id of the Measure in the request's path.
    pub instance: Option<&'c str>,
    pub parameters: &'c Parameters,
    pub may_read: &'c MayRead<'c>,
    pub zone: Zone,
    pub now: DateTime,
}
