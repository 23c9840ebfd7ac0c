//! Required bindings.

use std::sync::Arc;

use payerd_fhir::r4::Type;
use payerd_fhir::{Coding, Node};
use payerd_terminology::{CodeSet, canonical_system};

/// A value set of up to this many codes is spelled out in a finding.
const MOST_LISTED: usize = 12;

pub(crate) struct Binding {
    pub(crate) value_set: String,
    pub(crate) codes: Arc<CodeSet>,
}

impl Binding {
    /// A type that holds no code is always admitted.
    #[inline]
    pub(crate) fn admits(&self, value: Node<'_>, of: Type) -> bool {
        is_member(&self.codes, value, of) != Some(false)
    }

    pub(crate) fn refusal(&self, value: Node<'_>) -> String {
        let codings: Vec<String> = (Coding::all(value).chain(Coding::read(value)).take(3))
            .map(|it| format!("\"{:.64}\" of {:.128}", it.code, it.system.unwrap_or("no system")))
            .collect();
        let mut message = match value.as_str() {
            Some(code) => format!("the code \"{code:.64}\" is not in"),
            None if codings.is_empty() => "there is no code from".to_owned(),
            None => format!("the code {} is not in", codings.join(", ")),
        };
        message += &format!(" the required value set {}", self.value_set);
        if (1..=MOST_LISTED).contains(&self.codes.len()) {
            message += &format!(" ({})", self.codes.iter().map(|(_, code)| code).collect::<Vec<_>>().join(", "));
        }
        message
    }
}

/// False if a value has codings, or is one, and none is from any of these systems.
pub(crate) fn may_be_from(systems: &[String], value: Node<'_>) -> bool {
    let is_from = |it: Node<'_>| it.str("system").is_some_and(|it| systems.iter().any(|of| of == canonical_system(it)));
    match value.get("coding") {
        Some(codings) => codings.items().any(is_from),
        None => value.get("system").is_none() || is_from(value),
    }
}

/// A CodeableConcept is a member when any one of its codings is. None for a value that cannot hold a code.
#[inline]
pub(crate) fn is_member(codes: &CodeSet, value: Node<'_>, of: Type) -> Option<bool> {
    let holds = |it: Coding<'_>| it.system.is_some_and(|system| codes.contains(system, it.code));
    match of.name() {
        "code" | "string" | "uri" => value.as_str().map(|code| codes.contains_code(code)),
        "CodeableConcept" => Some(Coding::all(value).any(holds)),
        "Coding" => Some(Coding::read(value).is_some_and(holds)),
        _ => Coding::read(value).map(holds),
    }
}
