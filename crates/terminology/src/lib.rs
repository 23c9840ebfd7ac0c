//! Code systems and value sets. A value set is expanded once, into a [`CodeSet`] that threads share.
//!
//! What cannot be expanded is an error that names the cause. It never becomes an empty set.

mod aliases;
mod catalog;
mod code;
mod code_set;
mod code_system;
mod concept_map;
mod displays;
mod expand;
pub mod systems;

use std::sync::{Arc, PoisonError, RwLock};

use payerd_fhir::{Canonical, Fault, Node, Resource};
use rustc_hash::FxHashMap;

pub use aliases::canonical_system;
pub use catalog::{Catalog, Origin};
pub use code::{Code, CodeIndex, has_stems, normalize, written_codes};
pub use code_set::CodeSet;
pub use code_system::{Concepts, is_inactive};
pub use concept_map::{Translation, translate};

/// The ValueSets, CodeSystems and ConceptMaps that were added, and the value sets that R4 requires.
#[derive(Debug, Default)]
pub struct Terminology {
    value_sets: Catalog<Resource>,
    code_systems: Catalog<Resource>,
    concept_maps: Catalog<Resource>,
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
    /// Takes a ValueSet, CodeSystem or ConceptMap, replacing one of the same URL and version. It ignores all else.
    pub fn add(&mut self, resource: Resource) {
        self.add_from(Origin::Loaded, resource);
    }

    pub fn add_from(&mut self, origin: Origin, resource: Resource) {
        let Some(mut canonical) = Canonical::of(resource.root()) else { return };
        match resource.resource_type().name() {
            "ValueSet" => self.value_sets.insert(canonical, origin, resource),
            "ConceptMap" => self.concept_maps.insert(canonical, origin, resource),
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

    /// The codes of a value set that need not have been added.
    pub fn expand(&self, value_set: Node<'_>) -> Result<CodeSet, TerminologyError> {
        let canonical = Canonical::of(value_set).unwrap_or_else(|| Canonical::parse("(without a url)"));
        expand::expand_resource(self, &canonical, value_set, &[])
    }

    pub fn value_set_resource(&self, canonical: &Canonical) -> Option<Node<'_>> {
        self.value_sets.get(&canonical.url, canonical.version.as_deref()).map(Resource::root)
    }

    pub fn code_system(&self, canonical: &Canonical) -> Option<Concepts<'_>> {
        let held = self.code_systems.get(canonical_system(&canonical.url), canonical.version.as_deref());
        held.map(|it| Concepts::read(it.root()))
    }

    pub fn concept_map(&self, canonical: &Canonical) -> Option<Node<'_>> {
        self.concept_maps.get(&canonical.url, canonical.version.as_deref()).map(Resource::root)
    }

    /// The newest version of each.
    pub fn concept_maps(&self) -> impl Iterator<Item = Node<'_>> {
        self.concept_maps.newest().map(Resource::root)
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

/// A copy shares the resources, and expands them afresh.
impl Clone for Terminology {
    fn clone(&self) -> Self {
        let [value_sets, code_systems, concept_maps] =
            [&self.value_sets, &self.code_systems, &self.concept_maps].map(Catalog::clone);
        Self { value_sets, code_systems, concept_maps, expanded: RwLock::default() }
    }
}

impl From<TerminologyError> for Fault {
    fn from(error: TerminologyError) -> Self {
        Self::unprocessable(error.to_string())
    }
}
