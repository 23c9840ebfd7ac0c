//! The StructureDefinitions and terminology that a validator holds.

use std::sync::{Arc, OnceLock};

use payerd_fhir::r4::{self, Type};
use payerd_fhir::{Canonical, Node, Resource};
use payerd_terminology::{Catalog, CodeSet, Origin, Terminology, TerminologyError};

use crate::profile::Profile;

#[derive(Default)]
pub(crate) struct Definitions {
    catalog: Catalog<usize>,
    held: Vec<(Resource, OnceLock<Result<Profile, String>>)>,
    pub(crate) terminology: Terminology,
}

/// What a canonical URL stands for.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Definition {
    /// R4's own definition of a type, which is always the built-in table.
    Core(Type),
    Profile(usize),
}

impl Definitions {
    pub(crate) fn add(&mut self, origin: Origin, resource: Resource) {
        match Canonical::of(resource.root()) {
            Some(canonical) if resource.resource_type().name() == "StructureDefinition" => {
                self.catalog.insert(canonical, origin, self.held.len());
                self.held.push((resource, OnceLock::new()));
            }
            _ => self.terminology.add_from(origin, resource),
        }
    }

    /// That very version, or the newest if none is named.
    pub(crate) fn find(&self, url: &str, version: Option<&str>) -> Option<Definition> {
        match url.strip_prefix(r4::STRUCTURE_BASE).and_then(Type::of) {
            Some(of) => version.is_none_or(|it| r4::VERSION.starts_with(it)).then_some(Definition::Core(of)),
            None => self.catalog.get(url, version).copied().map(Definition::Profile),
        }
    }

    /// Follows a link out of a definition whose own version is `beside`. A guide's parts share one version and link
    /// to each other without it, so that version comes before the newest.
    pub(crate) fn follow(&self, link: &str, beside: Option<&str>) -> Option<Definition> {
        match link.split_once('|') {
            Some((url, version)) => self.find(url, Some(version)),
            None => self.find(link, beside).or_else(|| self.find(link, None)),
        }
    }

    /// Like [`Definitions::follow`], for a value set.
    pub(crate) fn value_set(&self, link: &str, beside: Option<&str>) -> Result<Arc<CodeSet>, String> {
        let named = Canonical::parse(link);
        let first = Canonical { version: named.version.clone().or(beside.map(str::to_owned)), ..named.clone() };
        let codes = match self.terminology.value_set(&first) {
            Err(TerminologyError::UnknownValueSet(unknown)) if unknown == first => self.terminology.value_set(&named),
            other => other,
        };
        match codes.map_err(|error| error.to_string())? {
            codes if codes.missing() > 0 => Err(format!("the stored expansion of {link} is incomplete")),
            codes => Ok(codes),
        }
    }

    pub(crate) fn source(&self, profile: usize) -> Node<'_> {
        self.held[profile].0.root()
    }

    /// None for a logical model.
    pub(crate) fn type_of(&self, definition: Definition) -> Option<Type> {
        match definition {
            Definition::Core(of) => Some(of),
            Definition::Profile(profile) => Type::of(self.source(profile).str("type")?),
        }
    }

    /// The error is a whole sentence on why the profile cannot be used.
    pub(crate) fn compiled(&self, profile: usize) -> Result<&Profile, &String> {
        self.held[profile].1.get_or_init(|| Profile::compile(self, profile)).as_ref()
    }
}
