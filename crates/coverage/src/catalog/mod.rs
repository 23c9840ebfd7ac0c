//! The operator's plans, families, policies and provider contracts, read into types.

mod family;
mod loader;
mod network;
mod plan;
mod policy;

use payerd_fhir::{Fault, Resource, ResourceKey, ResourceType, resource_type};

pub(crate) use self::family::Family;
use self::loader::Loader;
pub(crate) use self::network::{Contract, Directory};
pub(crate) use self::plan::{OutOfNetwork, Plan, Plans, Tier};
pub(crate) use self::policy::Policies;
use crate::DataError;

/// Where the current resources come from.
pub trait Library {
    fn all(&self, resource_type: ResourceType) -> Result<Vec<Resource>, Fault>;
    /// Every version of a canonical resource.
    fn with_url(&self, resource_type: ResourceType, url: &str) -> Result<Vec<Resource>, Fault>;
    fn read(&self, key: &ResourceKey) -> Result<Option<Resource>, Fault>;
}

/// Immutable, and meant to be shared. A faulty resource spoils only the answers that it could have changed.
#[derive(Debug)]
pub struct Catalog {
    pub(crate) plans: Plans,
    pub(crate) policies: Policies,
    pub(crate) directory: Directory,
    faults: Vec<DataError>,
}

impl Catalog {
    /// The types that [`Catalog::load`] reads. A catalog is out of date once a resource of one of them changes.
    pub fn resource_types() -> [ResourceType; 8] {
        [
            resource_type!(InsurancePlan),
            resource_type!(PlanDefinition),
            resource_type!(CodeSystem),
            resource_type!(ValueSet),
            resource_type!(OrganizationAffiliation),
            resource_type!(PractitionerRole),
            resource_type!(Organization),
            resource_type!(Practitioner),
        ]
    }

    /// Fails only if the library does.
    pub fn load(library: &dyn Library) -> Result<Self, Fault> {
        let mut loader = Loader::new(library);
        let plans = Plans::load(&mut loader);
        let policies = Policies::load(&mut loader, &plans);
        let directory = Directory::load(&mut loader);
        Ok(Self { plans, policies, directory, faults: loader.finish()? })
    }

    /// The resources that could not be used.
    pub fn faults(&self) -> &[DataError] {
        &self.faults
    }

    /// The Organizations that own or administer a plan.
    pub fn payers(&self) -> &[Resource] {
        &self.plans.payers
    }
}
