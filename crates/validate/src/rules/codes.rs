//! A code against its system: <https://hl7.org/fhir/R4/terminologies.html>.

use payerd_fhir::{IssueType, Node, key};
use payerd_terminology::Origin;

use super::{Rules, is_absolute};
use crate::definitions::CodeSystem;
use crate::findings::{Harm, Place};

impl<'a> Rules<'a, '_> {
    pub(super) fn coding(&mut self, coding: Node<'a>, place: &Place<'_>) {
        let [system, version, code] =
            [key!("system"), key!("version"), key!("code")].map(|it| coding.child(it).and_then(Node::as_str));
        let Some(system) = system else { return };
        if self.system(system, &place.child("system"))
            && let Some(code) = code
            && self.code(system, version, code, &place.child("code")).is_none()
        {
            let message = format!("the code system {system:.300} is not loaded, so its codes were not checked");
            self.findings.unchecked(IssueType::NotFound, place, message);
        }
    }

    /// Whether a URL can name a code system.
    pub(super) fn system(&mut self, system: &str, place: &Place<'_>) -> bool {
        let definitions = self.scope.definitions;
        let is_supplement = |it: &CodeSystem| it.origin == Origin::Loaded && it.root().get("supplements").is_some();
        let fault = match definitions.code_systems(system) {
            _ if !is_absolute(system) => "must be an absolute URL",
            [] if definitions.other("ValueSet", system, &[]).is_some() => "is a value set, not a code system",
            held if held.iter().any(is_supplement) => "is a supplement, not a code system",
            _ => return true,
        };
        self.convention(place, format_args!("the system \"{system:.128}\" {fault}"));
        false
    }

    /// Whether the code exists; None if that cannot be told. With no version named, any version will do.
    pub(super) fn code(&mut self, system: &str, version: Option<&str>, code: &str, place: &Place<'_>) -> Option<bool> {
        let held = self.scope.definitions.code_systems(system).iter();
        let mut held = held.filter(|it| version.is_none() || it.root().str("version") == version);
        if held.clone().any(|it| it.has(code) == Some(true)) {
            return Some(true);
        }
        // HL7 may have added the code since the built-in list was drawn up.
        let is_loaded = held.rfind(|it| it.has(code).is_some())?.origin == Origin::Loaded;
        let message = format_args!("the code system {system} has no code \"{code:.64}\"");
        self.findings.fault(
            if is_loaded { Harm::Form } else { Harm::Convention },
            IssueType::CodeInvalid,
            place,
            message,
        );
        Some(false)
    }
}
