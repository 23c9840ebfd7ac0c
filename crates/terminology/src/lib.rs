//! Code systems and value sets. A value set is expanded once, into a [`CodeSet`] that threads share.
//!
//! What cannot be expanded is an error that names the cause. It never becomes an empty set.

mod aliases;
mod catalog;
mod code_set;
mod code_system;
mod expand;

use std::sync::{Arc, PoisonError, RwLock};

use payerd_fhir::{Canonical, Fault, Resource};
use rustc_hash::FxHashMap;

pub use aliases::canonical_system;
pub use catalog::{Catalog, Origin};
pub use code_set::CodeSet;

/// The ValueSets and CodeSystems that were added, and the value sets that R4 requires.
#[derive(Debug, Default)]
pub struct Terminology {
    value_sets: Catalog<Resource>,
    code_systems: Catalog<Resource>,
    expanded: RwLock<FxHashMap<Canonical, Arc<CodeSet>>>,
}

#[derive(Debug, Clone, PartialEq, Eq, thiserror::Error)]
pub enum TerminologyError {
    #[error("the value set {0} is not loaded")]
    UnknownValueSet(Canonical),
    #[error("the value set {value_set} needs the whole code system {system}, which is not loaded")]
    UnknownCodeSystem { value_set: Canonical, system: Canonical },
    #[error("the value set {value_set} cannot be expanded: {cause}")]
    CannotExpand { value_set: Canonical, cause: String },
}

impl Terminology {
    /// Takes a ValueSet or a CodeSystem, replacing one of the same URL and version. Anything else is ignored.
    pub fn add(&mut self, resource: Resource) {
        self.add_from(Origin::Loaded, resource);
    }

    pub fn add_from(&mut self, origin: Origin, resource: Resource) {
        let Some(mut canonical) = Canonical::of(resource.root()) else { return };
        match resource.resource_type().name() {
            "ValueSet" => self.value_sets.insert(canonical, origin, resource),
            "CodeSystem" => {
                canonical.url = canonical_system(&canonical.url).to_owned();
                self.code_systems.insert(canonical, origin, resource);
            }
            _ => return,
        }
        self.expanded.get_mut().unwrap_or_else(PoisonError::into_inner).clear();
    }

    /// The codes of a value set; of its newest version if none is named. A stored expansion is used as it stands,
    /// so see [`CodeSet::is_empty`] and [`CodeSet::missing`].
    pub fn value_set(&self, canonical: &Canonical) -> Result<Arc<CodeSet>, TerminologyError> {
        self.nested_value_set(canonical, &[])
    }

    /// `within` holds the value sets whose expansion waits on this one.
    fn nested_value_set(&self, canonical: &Canonical, within: &[&Canonical]) -> Result<Arc<CodeSet>, TerminologyError> {
        if let Some(known) = self.expanded.read().unwrap_or_else(PoisonError::into_inner).get(canonical) {
            return Ok(Arc::clone(known));
        }
        let codes = Arc::new(expand::expand(self, canonical, within)?);
        let mut expanded = self.expanded.write().unwrap_or_else(PoisonError::into_inner);
        Ok(Arc::clone(expanded.entry(canonical.clone()).or_insert(codes)))
    }
}

impl From<TerminologyError> for Fault {
    fn from(error: TerminologyError) -> Self {
        Self::unprocessable(error.to_string())
    }
}
