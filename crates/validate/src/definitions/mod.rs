//! The canonical resources that a validator holds. They are indexed on first use, so a run that checks only structure
//! pays nothing for them.

mod code_system;
pub(crate) mod packages;
mod tables;

use std::sync::{Arc, OnceLock};

use payerd_fhir::r4::{self, Type};
use payerd_fhir::{Canonical, Node};
use payerd_terminology::{Catalog, CodeSet, Origin, Terminology, TerminologyError, canonical_system};
use rustc_hash::FxHashMap;

pub(crate) use self::code_system::CodeSystem;
use self::packages::Package;
use self::tables::{Entry, Source};
use crate::profile::Profile;

pub(crate) struct Definitions {
    packages: Vec<Package>,
    index: OnceLock<Index>,
    terminology: OnceLock<Terminology>,
}

/// What a canonical URL stands for.
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub(crate) enum Definition {
    /// R4's own definition of a type, which is always the built-in table.
    Core(Type),
    Profile(usize),
}

#[derive(Default)]
struct Index {
    catalog: Catalog<usize>,
    structures: Vec<Structure>,
    /// The built-in definition of each URL, even where a package overrides it.
    built_in: Catalog<usize>,
    code_systems: FxHashMap<String, Vec<CodeSystem>>,
    /// ValueSets, Questionnaires and the other canonical resources.
    others: Catalog<Source>,
    /// What the loaded ImplementationGuides demand of every resource of a type.
    globals: Vec<(Type, Canonical)>,
}

struct Structure {
    source: Source,
    /// See [`Definitions::follow`].
    beside: Vec<String>,
    compiled: OnceLock<Result<Profile, String>>,
}

impl Definitions {
    pub(crate) fn new(packages: Vec<Package>) -> Self {
        Self { packages, index: OnceLock::new(), terminology: OnceLock::new() }
    }

    /// That very version, or the newest if none is named.
    pub(crate) fn find(&self, url: &str, version: Option<&str>) -> Option<Definition> {
        match url.strip_prefix(r4::STRUCTURE_BASE).and_then(Type::of) {
            Some(of) => version.is_none_or(|it| r4::VERSION.starts_with(it)).then_some(Definition::Core(of)),
            None => self.index().catalog.get(url, version).copied().map(Definition::Profile),
        }
    }

    pub(crate) fn built_in(&self, url: &str) -> Option<usize> {
        self.index().built_in.get(url, None).copied()
    }

    /// Whether this is one of HL7's extensions as built in, while a package depends on their first release.
    pub(crate) fn is_newer_than_wanted(&self, url: &str, definition: Definition) -> bool {
        self.packages.iter().any(|it| it.wants_first_extensions)
            && url.starts_with(r4::STRUCTURE_BASE)
            && self.built_in(url).map(Definition::Profile) == Some(definition)
    }

    /// Follows a link out of a definition. A guide's parts link to each other and to the guide's dependencies without
    /// a version, so the versions `beside` it, its own and then its dependencies', come before the newest.
    pub(crate) fn follow(&self, link: &str, beside: &[String]) -> Option<Definition> {
        match link.split_once('|') {
            Some((url, version)) => self.find(url, Some(version)),
            None => beside.iter().find_map(|it| self.find(link, Some(it))).or_else(|| self.find(link, None)),
        }
    }

    /// Like [`Definitions::follow`], for a value set.
    pub(crate) fn value_set(&self, link: &str, beside: &[String]) -> Result<Arc<CodeSet>, String> {
        let (named, terminology) = (Canonical::parse(link), self.terminology());
        let near = beside.iter().filter(|_| named.version.is_none()).find_map(|version| {
            let near = Canonical { url: named.url.clone(), version: Some(version.clone()) };
            match terminology.value_set(&near) {
                Err(TerminologyError::UnknownValueSet(unknown)) if unknown == near => None,
                other => Some(other),
            }
        });
        match near.unwrap_or_else(|| terminology.value_set(&named)).map_err(|error| error.to_string())? {
            codes if codes.missing() > 0 => Err(format!("the stored expansion of {link} is incomplete")),
            codes => Ok(codes),
        }
    }

    /// The systems that a value set draws on, which may be known when its codes are not.
    pub(crate) fn systems_of(&self, link: &str, beside: &[String]) -> Option<Vec<String>> {
        let includes = self.other("ValueSet", link, beside)?.get("compose")?.get("include")?.items();
        includes.map(|it| Some(canonical_system(it.str("system")?.split('|').next()?).to_owned())).collect()
    }

    /// Like [`Definitions::follow`], for a resource that is neither a StructureDefinition nor a CodeSystem.
    pub(crate) fn other(&self, of: &str, link: &str, beside: &[String]) -> Option<Node<'_>> {
        let others = &self.index().others;
        let found = match link.split_once('|') {
            Some((url, version)) => others.get(url, Some(version)),
            None => beside.iter().find_map(|it| others.get(link, Some(it))).or_else(|| others.get(link, None)),
        };
        found.map(Source::root).filter(|it| it.str("resourceType") == Some(of))
    }

    pub(crate) fn terminology(&self) -> &Terminology {
        self.terminology.get_or_init(|| self.read_terminology())
    }

    /// Every version that is held.
    pub(crate) fn code_systems(&self, url: &str) -> &[CodeSystem] {
        self.index().code_systems.get(url).map_or(&[], Vec::as_slice)
    }

    pub(crate) fn globals(&self, of: Type) -> impl Iterator<Item = &Canonical> {
        self.index().globals.iter().filter(move |it| it.0 == of).map(|it| &it.1)
    }

    pub(crate) fn source(&self, profile: usize) -> Node<'_> {
        self.index().structures[profile].source.root()
    }

    pub(crate) fn beside(&self, profile: usize) -> &[String] {
        &self.index().structures[profile].beside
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
        self.index().structures[profile].compiled.get_or_init(|| Profile::compile(self, profile)).as_ref()
    }

    fn index(&self) -> &Index {
        self.index.get_or_init(|| {
            let mut index = Index::default();
            tables::entries().for_each(|it| index.add(it, Origin::BuiltIn, &[]));
            // Our own code systems list only the codes that the profiles need.
            let written = packages::built_in().iter().filter(|it| it.resource_type().name() != "CodeSystem");
            written.filter_map(Entry::of).for_each(|it| index.add(it, Origin::BuiltIn, &[]));
            for Package { resources, dependencies, .. } in &self.packages {
                resources.iter().filter_map(Entry::of).for_each(|it| index.add(it, Origin::Loaded, dependencies));
            }
            index
        })
    }

    fn read_terminology(&self) -> Terminology {
        let mut terminology = Terminology::default();
        for entry in tables::entries().filter(Entry::can_be_expanded) {
            terminology.add_from(Origin::BuiltIn, entry.source.resource().clone());
        }
        packages::built_in().iter().for_each(|it| terminology.add_from(Origin::BuiltIn, it.clone()));
        self.packages.iter().flat_map(|it| &it.resources).for_each(|it| terminology.add(it.clone()));
        terminology
    }
}

impl Index {
    fn add(&mut self, Entry { of, canonical, source }: Entry, origin: Origin, dependencies: &[String]) {
        match of {
            "StructureDefinition" => {
                let beside = canonical.version.iter().chain(dependencies).cloned().collect();
                if origin == Origin::BuiltIn {
                    self.built_in.insert(canonical.clone(), origin, self.structures.len());
                }
                self.catalog.insert(canonical, origin, self.structures.len());
                self.structures.push(Structure { source, beside, compiled: OnceLock::new() });
            }
            "CodeSystem" => self.code_systems.entry(canonical.url).or_default().push(CodeSystem::new(source, origin)),
            "ImplementationGuide" => {
                let read = |it: Node<'_>| Some((Type::of(it.str("type")?)?, Canonical::parse(it.str("profile")?)));
                self.globals.extend(source.root().list("global").filter_map(read));
            }
            _ => self.others.insert(canonical, origin, source),
        }
    }
}
