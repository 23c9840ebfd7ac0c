//! The rules that R4 states in prose, and so no StructureDefinition holds.

mod bundle;
mod codes;
mod conformance;
mod datatypes;
mod response;
mod terminology;
pub(crate) mod vital_signs;

use std::fmt;

use payerd_fhir::r4::Type;
use payerd_fhir::{IssueType, Node, key};
use rustc_hash::FxHashSet;

pub(crate) use self::datatypes::Datatype;
use crate::findings::{Findings, Harm, Place};
use crate::profile;
use crate::scope::Scope;

pub(crate) struct Rules<'a, 'f> {
    pub(crate) scope: Scope<'a>,
    pub(crate) findings: &'f mut Findings,
}

impl<'a> Rules<'a, '_> {
    pub(crate) fn resource(&mut self, resource: Node<'a>, of: Type, place: &Place<'_>) {
        match of.name() {
            "Bundle" => self.bundle(resource, place),
            "CapabilityStatement" => self.capability_statement(resource, place),
            "CodeSystem" => self.code_system(resource, place),
            "ConceptMap" => self.concept_map(resource, place),
            "Questionnaire" => self.questionnaire(resource, place),
            "QuestionnaireResponse" => self.response(resource, place),
            "SearchParameter" => self.search_parameter(resource, place),
            "StructureDefinition" => profile::check_derivation(resource, self.scope.definitions, self.findings, place),
            "ValueSet" => self.value_set(resource, place),
            _ => {}
        }
        self.contained(resource, place);
        if let Some(url) =
            resource.child(key!("url")).and_then(Node::as_str).filter(|_| of.element("publisher").is_some())
        {
            if !is_absolute(url) {
                self.convention(&place.child("url"), format_args!("the canonical URL \"{url:.128}\" must be absolute"));
            } else if url.contains('|') {
                self.convention(&place.child("url"), "a resource's own URL may not hold a version");
            }
        }
    }

    fn contained(&mut self, container: Node<'a>, place: &Place<'_>) {
        let mut ids = FxHashSet::default();
        for (resource, place) in each(container, "contained", place) {
            if let Some(id) = resource.str("id").filter(|it| !ids.insert(*it)) {
                self.fault(&place, format_args!("another contained resource has the id \"{id:.64}\""));
            }
        }
    }

    fn fault(&mut self, place: &Place<'_>, message: impl fmt::Display) {
        self.findings.fault(Harm::Form, IssueType::BusinessRule, place, message);
    }

    fn convention(&mut self, place: &Place<'_>, message: impl fmt::Display) {
        self.findings.fault(Harm::Convention, IssueType::Invalid, place, message);
    }
}

/// The items of a repeating element, each with its place.
fn each<'a, 'p>(parent: Node<'a>, name: &'p str, place: &'p Place<'p>) -> impl Iterator<Item = (Node<'a>, Place<'p>)> {
    parent.list(name).enumerate().map(move |(index, it)| (it, place.child(name).item(Some(index), None)))
}

/// Whether a URI starts with a scheme.
fn is_absolute(uri: &str) -> bool {
    uri.split_once(':').is_some_and(|(scheme, _)| {
        scheme.starts_with(|it: char| it.is_ascii_alphabetic())
            && scheme.bytes().all(|it| it.is_ascii_alphanumeric() || b"+-.".contains(&it))
    })
}
