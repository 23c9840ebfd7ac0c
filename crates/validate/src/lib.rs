//! Validation of resources against R4.
#![allow(dead_code)]

mod binding;
mod findings;
mod primitive;
mod shape;
mod walk;

use std::path::PathBuf;

use payerd_fhir::{Canonical, Fault, Issue, IssueType, Node, ResourceType};

use findings::{Findings, Harm, Place};

pub struct Validator {}

#[derive(Debug, Clone, Copy, Default)]
pub struct Options<'a> {
    pub depth: Depth,
    pub profiles: &'a [Canonical],
    pub tolerant: bool,
}

#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
pub enum Depth {
    Structure,
    #[default]
    Full,
}

impl Validator {
    pub fn new(packages: &[PathBuf]) -> Result<Self, Fault> {
        if packages.is_empty() { Ok(Self {}) } else { Err(Fault::not_supported("packages are not supported")) }
    }

    pub fn knows_profile(&self, _profile: &Canonical) -> bool {
        false
    }

    pub fn validate(&self, resource: Node<'_>, options: &Options<'_>) -> Vec<Issue> {
        let place = Place::root(ResourceType::read(resource).map_or("Resource", ResourceType::name));
        let mut walk = walk::Walk { findings: Findings::new(options.tolerant) };
        walk.resource(resource, &place);
        for profile in options.profiles.iter().filter(|_| options.depth == Depth::Full) {
            walk.findings.fault(Harm::Meaning, IssueType::NotFound, &place, format!("unknown profile {profile}"));
        }
        walk.findings.finish()
    }
}
