//! Follows the references between the operator's resources.

use std::sync::Arc;

use payerd_cql::{Libraries, LibraryId, Plan, Request, Settings};
use payerd_fhir::{Canonical, Coding, Fault, Node, Reference, Resource, ResourceType, compare_versions, resource_type};
use payerd_terminology::Terminology;
use rustc_hash::FxHashSet;

use super::Library;
use crate::{Code, DataError, Logic, Named, Source};

/// A failure of the library is held back until [`Loader::finish`], so that it is never taken for a fault in the data.
pub(crate) struct Loader<'a> {
    library: &'a dyn Library,
    failure: Option<Fault>,
    faults: Vec<DataError>,
    /// Only what the catalog refers to: the store may hold thousands of value sets for measures.
    terminology: Terminology,
    loaded: FxHashSet<(ResourceType, String)>,
    /// Read only if some policy has logic.
    libraries: Option<Arc<Libraries>>,
}

impl<'a> Loader<'a> {
    pub fn new(library: &'a dyn Library) -> Self {
        Self {
            library,
            failure: None,
            faults: Vec::new(),
            terminology: Terminology::default(),
            loaded: FxHashSet::default(),
            libraries: None,
        }
    }

    /// In order of id.
    pub fn all(&mut self, resource_type: ResourceType) -> Vec<Resource> {
        let mut resources = self.held_back(self.library.all(resource_type));
        resources.sort_by(|left, right| left.id().cmp(&right.id()));
        resources
    }

    pub fn follow(&mut self, reference: Node<'_>) -> Option<Resource> {
        self.held_back(self.library.read(&Reference::read(reference)?.key()?))
    }

    /// The version that the canonical names, or else the latest that is not a draft.
    pub fn canonical(&mut self, resource_type: ResourceType, canonical: &Canonical) -> Option<Resource> {
        let versions = self.held_back(self.library.with_url(resource_type, &canonical.url));
        let version = |it: &Resource| it.root().str("version").unwrap_or_default().to_owned();
        let is_final = |it: &Resource| it.root().str("status") != Some("draft");
        let fitting = versions.into_iter().filter(|it| canonical.version.as_ref().is_none_or(|v| *v == version(it)));
        fitting.max_by(|a, b| is_final(a).cmp(&is_final(b)).then_with(|| compare_versions(&version(a), &version(b))))
    }

    /// The code of a Coding, or the codes of the value set at a URL, whose versions are added to `sources`.
    pub fn codes(&mut self, value: Node<'_>, sources: &mut Vec<Source>) -> Result<Vec<Code>, String> {
        let Some(url) = value.as_str() else {
            let code = Coding::read(value).and_then(Code::of);
            return Ok(vec![code.ok_or_else(|| format!("{value} is not a Coding with a system and a code"))?]);
        };
        self.value_set(url, sources)
    }

    pub fn value_set(&mut self, url: &str, sources: &mut Vec<Source>) -> Result<Vec<Code>, String> {
        let canonical = Canonical::parse(url);
        self.load_terminology(resource_type!(ValueSet), &canonical.url);
        let codes = self.terminology.value_set(&canonical).map_err(|it| it.to_string())?;
        if codes.is_empty() {
            return Err(format!("the value set {canonical} has no codes"));
        }
        let versions = self.held_back(self.library.with_url(resource_type!(ValueSet), &canonical.url));
        let used =
            versions.iter().map(Source::of).filter(|it| canonical.version.is_none() || it.version == canonical.version);
        sources.extend(used.max_by(|a, b| {
            compare_versions(a.version.as_deref().unwrap_or_default(), b.version.as_deref().unwrap_or_default())
        }));
        Ok(codes.iter().map(|(system, code)| Code::new(system, code)).collect())
    }

    /// A value set with its codes, in order.
    pub fn expansion(&mut self, canonical: &Canonical) -> Result<(Resource, Vec<Named>), String> {
        self.load_terminology(resource_type!(ValueSet), &canonical.url);
        let codes = self.terminology.value_set(canonical).map_err(|it| it.to_string())?;
        let stored = self.terminology.value_set_resource(canonical);
        let resource = stored
            .and_then(|it| Resource::from_node(it).ok())
            .ok_or_else(|| format!("the value set {canonical} is not loaded"))?;
        let displays = self.terminology.displays(stored, &codes);
        let named = codes
            .iter()
            .map(|it| Named { display: displays.get(&it).map(|it| (*it).to_owned()), ..Named::new(it.0, it.1) });
        Ok((resource, named.collect()))
    }

    pub fn logic_library(&mut self, canonical: &Canonical) -> Result<(Arc<Libraries>, LibraryId), String> {
        if self.libraries.is_none() {
            let mut libraries = Libraries::default();
            for library in self.all(resource_type!(Library)) {
                libraries.add(library);
            }
            self.libraries = Some(Arc::new(libraries));
        }
        let found = self.libraries.clone().and_then(|all| all.find(canonical).map(|id| (all, id)));
        found.ok_or_else(|| format!("the library {canonical} is not loaded"))
    }

    /// Compiles one definition. Its library is added to `sources`.
    pub fn logic(
        &mut self,
        canonical: &Canonical,
        definition: &str,
        sources: &mut Vec<Source>,
    ) -> Result<Logic, String> {
        let (libraries, library) = self.logic_library(canonical)?;
        for value_set in libraries.declared_value_sets(library).map_err(|it| it.to_string())? {
            self.load_terminology(resource_type!(ValueSet), &value_set.url);
        }
        let settings = Settings::default();
        let plan = Plan::compile(
            &libraries,
            &self.terminology,
            &settings,
            &[Request { library, name: definition, parameters: 0 }],
        );
        let plan = plan.map_err(|errors| Vec::from_iter(errors.iter().map(ToString::to_string)).join("; "))?;
        if !plan.gives_boolean(0) || plan.takes_operand(0) {
            return Err(format!("\"{definition}\" must be a definition that gives a Boolean"));
        }
        let resource = libraries.resource(library);
        sources.push(Source::of(resource));
        Ok(Logic {
            library: Canonical::of(resource.root()).unwrap_or_else(|| canonical.clone()),
            library_name: libraries.name(library).to_owned(),
            definition: definition.to_owned(),
            plan: Arc::new(plan),
        })
    }

    /// Notes a fault in a resource.
    pub fn fault(&mut self, source: &Source, message: String) -> DataError {
        let fault = source.fault(message);
        self.faults.push(fault.clone());
        fault
    }

    pub fn finish(self) -> Result<Vec<DataError>, Fault> {
        self.failure.map_or(Ok(self.faults), Err)
    }

    fn load_terminology(&mut self, resource_type: ResourceType, url: &str) {
        let mut wanted = vec![(resource_type, url.to_owned())];
        while let Some(next) = wanted.pop() {
            if !self.loaded.insert(next.clone()) {
                continue;
            }
            for resource in self.held_back(self.library.with_url(next.0, &next.1)) {
                let compose = resource.root().list("compose");
                for part in compose.flat_map(|it| it.list("include").chain(it.list("exclude"))) {
                    let value_sets = part.list("valueSet").map(|it| Canonical::parse(it.text()).url);
                    wanted.extend(value_sets.map(|url| (resource_type!(ValueSet), url)));
                    let system = part.str("system").filter(|_| part.get("concept").is_none());
                    wanted.extend(system.map(|url| (resource_type!(CodeSystem), url.to_owned())));
                }
                self.terminology.add(resource);
            }
        }
    }

    fn held_back<T: Default>(&mut self, result: Result<T, Fault>) -> T {
        result.unwrap_or_else(|failure| {
            self.failure.get_or_insert(failure);
            T::default()
        })
    }
}
