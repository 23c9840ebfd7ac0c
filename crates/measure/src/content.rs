//! The Measures, Libraries and terminology that are loaded.

use std::collections::BTreeSet;

use payerd_cql::Libraries;
use payerd_fhir::{Canonical, Coding, Fault, Node, Resource, ResourceType, compare_versions, resource_type};
use payerd_terminology::{Origin, Terminology};

use crate::definition::{coded_extension, extensions};

#[derive(Default)]
pub struct Content {
    pub(crate) libraries: Libraries,
    pub(crate) terminology: Terminology,
    measures: Vec<Resource>,
    pins: BTreeSet<Canonical>,
}

impl Content {
    /// Empty content, in which these versions will be used wherever a reference states none.
    pub fn pinning(pins: BTreeSet<Canonical>) -> Self {
        Self { pins, ..Self::default() }
    }

    pub fn resource_types() -> [ResourceType; 4] {
        [resource_type!(Measure), resource_type!(Library), resource_type!(ValueSet), resource_type!(CodeSystem)]
    }

    /// Ignores a resource that is not of [`Content::resource_types`].
    pub fn add(&mut self, resource: Resource) {
        let is_pinned = self.is_pinned(resource.root());
        match resource.resource_type().name() {
            "Measure" => self.measures.push(resource),
            "Library" => {
                let library = self.libraries.add(resource);
                if is_pinned {
                    self.libraries.pin(library);
                }
            }
            _ => self.terminology.add_from(if is_pinned { Origin::Pinned } else { Origin::Loaded }, resource),
        }
    }

    /// By canonical URL, or as `Library/` and an id or name.
    pub fn library(&self, wanted: &Canonical) -> Result<&Resource, Fault> {
        let found = self.libraries.find(wanted).map(|it| self.libraries.resource(it));
        found.ok_or_else(|| Fault::not_found(format!("the library {wanted} is not loaded")))
    }

    /// Whether this very Measure is one of the content's.
    pub fn holds(&self, measure: &Resource) -> bool {
        self.measures.iter().any(|it| it.root().address() == measure.root().address())
    }

    fn is_pinned(&self, artifact: Node<'_>) -> bool {
        !self.pins.is_empty() && Canonical::of(artifact).is_some_and(|it| self.pins.contains(&it))
    }

    /// With no version, the newest active one, or else the newest of any status.
    pub fn measure(&self, wanted: &Canonical) -> Result<&Resource, Fault> {
        let has_version =
            |it: Node<'_>| wanted.version.as_deref().is_none_or(|version| it.str("version") == Some(version));
        let found = self.newest(|it| it.str("url") == Some(&wanted.url) && has_version(it));
        found.ok_or_else(|| Fault::not_found(format!("the measure {wanted} is not loaded")))
    }

    /// A measure by canonical URL, or else by `Measure/id`, id or name.
    pub fn measure_called(&self, name: &str) -> Result<&Resource, Fault> {
        let id = name.strip_prefix("Measure/").unwrap_or(name);
        self.measure(&Canonical::parse(name)).or_else(|fault| {
            self.newest(|it| it.str("id") == Some(id))
                .or_else(|| self.newest(|it| it.str("name") == Some(name)))
                .ok_or(fault)
        })
    }

    /// The measures of these names, each once, or with no names all that are current.
    pub fn chosen_measures(&self, names: &[String]) -> Result<Vec<&Resource>, Fault> {
        let mut measures = if names.is_empty() { self.current_measures() } else { Vec::new() };
        for name in names {
            let measure = self.measure_called(name)?;
            if !measures.iter().any(|it| std::ptr::eq(*it, measure)) {
                measures.push(measure);
            }
        }
        if measures.is_empty() {
            Err(Fault::not_found("the content holds no Measure that is not retired"))
        } else {
            Ok(measures)
        }
    }

    /// The value sets that a measure's libraries declare, and that are absent, cannot be expanded or are cut short.
    pub fn lacking_value_sets(&self, measure: &Resource) -> Result<BTreeSet<Canonical>, Fault> {
        let mut declared = BTreeSet::new();
        for url in library_urls(measure.root()) {
            let library = self.libraries.find(&Canonical::parse(url));
            let library = library.ok_or_else(|| Fault::unprocessable(format!("the library {url} is not loaded")))?;
            declared.extend(
                self.libraries.declared_value_sets(library).map_err(|it| Fault::unprocessable(it.to_string()))?,
            );
        }
        declared.retain(|it| !self.terminology.value_set(it).is_ok_and(|it| it.missing() == 0));
        Ok(declared)
    }

    /// The newest of the measures that match.
    pub fn newest(&self, matches: impl Fn(Node<'_>) -> bool) -> Option<&Resource> {
        self.measures.iter().filter(|it| matches(it.root())).max_by(|left, right| {
            let (left, right) = (left.root(), right.root());
            let standing = |it: Node<'_>| {
                (self.is_pinned(it), it.str("status") == Some("active"), it.str("status") != Some("retired"))
            };
            standing(left).cmp(&standing(right)).then_with(|| version_order(left, right))
        })
    }

    /// The newest version of each measure that is not retired, and is no contract.
    pub fn current_measures(&self) -> Vec<&Resource> {
        let is_current = |measure: &&Resource| {
            let root = measure.root();
            let newest = root.str("url").and_then(|url| self.newest(|it| it.str("url") == Some(url)));
            root.str("status") != Some("retired")
                && !is_contract(root)
                && newest.is_none_or(|it| std::ptr::eq(it, *measure))
        };
        self.measures.iter().filter(is_current).collect()
    }
}

/// The libraries that a Measure or its groups name.
pub(crate) fn library_urls(measure: Node<'_>) -> impl Iterator<Item = &str> {
    measure.list("library").chain(measure.list("group").flat_map(|it| extensions(it, "library"))).map(Node::text)
}

/// Whether a Measure is a value-based contract, by its profile, its extensions or its metrics.
pub fn is_contract(measure: Node<'_>) -> bool {
    let holders = measure.list("relatedArtifact").chain([measure]);
    let extensions = holders.flat_map(|it| it.list("extension")).filter_map(|it| it.str("url"));
    let codings = measure.list("group").filter_map(|it| it.get("code")).flat_map(Coding::all);
    let profiles = measure.get("meta").into_iter().flat_map(|it| it.list("profile")).map(Node::text);
    let mut urls = profiles.chain(extensions).chain(codings.filter_map(|it| it.system));
    urls.any(|it| it.starts_with("http://hl7.org/fhir/us/davinci-vbpr/"))
}

/// <https://hl7.org/fhir/R5/codesystem-version-algorithm.html>. The others all order numbers by their value.
fn version_order(left: Node<'_>, right: Node<'_>) -> std::cmp::Ordering {
    let algorithm = [left, right].into_iter().find_map(|it| coded_extension(it, "versionAlgorithm"));
    let [left, right] = [left, right].map(|it| it.str("version").unwrap_or_default());
    if matches!(algorithm, Some("alpha" | "date")) { left.cmp(right) } else { compare_versions(left, right) }
}
