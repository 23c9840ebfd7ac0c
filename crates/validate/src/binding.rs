//! Required bindings.

use std::sync::Arc;

use payerd_fhir::r4::{Type, TypeKind};
use payerd_fhir::{Coding, Node};
use payerd_terminology::CodeSet;

/// A value set of up to this many codes is spelled out in a finding.
const MOST_LISTED: usize = 12;

pub(crate) struct Binding {
    pub(crate) value_set: String,
    pub(crate) codes: Arc<CodeSet>,
}

impl Binding {
    /// A CodeableConcept is admitted when any one of its codings is. A type that holds no code always is.
    #[inline]
    pub(crate) fn admits(&self, value: Node<'_>, of: Type) -> bool {
        let holds = |it: Coding<'_>| it.system.is_some_and(|system| self.codes.contains(system, it.code));
        if of.kind() == TypeKind::Primitive {
            return value.as_str().is_none_or(|code| self.codes.contains_code(code));
        }
        match of.name() {
            "CodeableConcept" => Coding::all(value).any(holds),
            "Coding" => Coding::read(value).is_some_and(holds),
            _ => Coding::read(value).is_none_or(holds),
        }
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
