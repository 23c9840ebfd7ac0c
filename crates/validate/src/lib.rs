//! Validation of resources against R4 and against profiles.
//!
//! One walk visits every value and holds it to R4. A profile is compiled on first use into a tree of only what it
//! adds to R4, and a second pass follows that tree. No profile has code of its own.

mod binding;
mod definitions;
mod extension;
mod findings;
mod full;
mod invariant;
mod primitive;
mod profile;
mod rules;
mod scope;
mod shape;
mod targets;
mod walk;

use std::path::PathBuf;

use payerd_fhir::{Canonical, Fault, Issue, Node, ResourceType};

pub use definitions::packages::MAX_PACKAGE_BYTES;
use definitions::{Definitions, packages};
pub use findings::MAX_FINDINGS;
use findings::Place;
use targets::Targets;
use walk::{Unknown, Walk};

pub struct Validator {
    definitions: Definitions,
}

#[derive(Debug, Clone, Copy, Default)]
pub struct Options<'a> {
    pub depth: Depth,
    /// Profiles to meet at [`Depth::Full`], besides those the resource claims. An extension's definition here picks
    /// the version to which that extension is held.
    pub profiles: &'a [Canonical],
    /// Makes a warning of each fault that leaves the meaning plain, such as a missing element or a time with no zone.
    pub tolerant: bool,
}

#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
pub enum Depth {
    /// R4's members, types, cardinalities, primitive formats and required codes.
    Structure,
    /// Also invariants, references, extensions, profiles, codes, and the rules that R4 states in prose. A breach that
    /// is no reason to turn data away, such as a relative canonical URL, is a warning.
    #[default]
    Full,
    /// The same with those breaches as errors, and with vital signs held to R4's profiles: HL7's verdict.
    Strict,
}

impl Validator {
    /// The built-in profiles, overridden by packages: each a `.tgz`, a folder or one canonical resource.
    pub fn new(packages: &[PathBuf]) -> Result<Self, Fault> {
        let packages = packages.iter().map(|it| packages::read(it)).collect::<Result<_, _>>()?;
        Ok(Self { definitions: Definitions::new(packages) })
    }

    pub fn knows_profile(&self, profile: &Canonical) -> bool {
        self.definitions.find(&profile.url, profile.version.as_deref()).is_some()
    }

    /// All that is built in or came in a package. The server's terminology operations start from it.
    pub fn terminology(&self) -> &payerd_terminology::Terminology {
        self.definitions.terminology()
    }

    /// Every finding, errors first, each with its FHIRPath location.
    pub fn validate(&self, resource: Node<'_>, options: &Options<'_>) -> Vec<Issue> {
        self.walk(resource, options, Unknown::Refused)
    }

    /// The errors that would mislead a reader who passes over the members that R4 lacks. A member that is one of R4's
    /// in other letter case is such an error.
    pub fn misreadings(&self, resource: Node<'_>) -> Vec<Issue> {
        let options = Options { depth: Depth::Structure, tolerant: true, profiles: &[] };
        let mut issues = self.walk(resource, &options, Unknown::PassedOver);
        issues.retain(Issue::is_error);
        issues
    }

    fn walk(&self, resource: Node<'_>, options: &Options<'_>, unknown: Unknown) -> Vec<Issue> {
        let place = Place::root(ResourceType::read(resource).map_or("Resource", ResourceType::name));
        let targets = Targets::default();
        let mut walk = Walk::new(&self.definitions, &targets, options, unknown);
        walk.resource(resource, false, &place);
        walk.findings.finish()
    }
}
