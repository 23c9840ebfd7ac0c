//! Invariants: R4's, and those of profiles.

use std::sync::OnceLock;

use payerd_fhir::r4::Constraint;
use payerd_fhir::{IssueType, Node, Severity};
use payerd_fhirpath::{Error, Expression, Typed};

use crate::findings::{Findings, Harm, Place};
use crate::scope::Scope;

/// The walk checks `ele-1` itself, `txt-2` is one test with `txt-1`, and `dom-6` only advises a narrative.
const LEFT_OUT: [&str; 3] = ["ele-1", "txt-2", "dom-6"];

/// What R4 means, where its published expression says something else or cannot be evaluated in good time.
const CORRECTIONS: [(&str, &str); 6] = [
    // The code is `noshow`.
    ("app-4", "cancelationReason.exists() implies (status = 'noshow' or status = 'cancelled')"),
    // As published it compares a CodeableConcept with a string.
    (
        "con-3",
        "clinicalStatus.exists() or verificationStatus.coding.exists(code = 'entered-in-error') \
         or category.coding.where(code = 'problem-list-item').empty()",
    ),
    // As published it applies `as` to a collection.
    (
        "dom-3",
        "contained.where(descendants().where(($this is Reference and reference = '#') or ($this is canonical and $this = '#')).empty())\
         .select('#' & id).subsetOf(%resource.descendants().select(ofType(Reference).reference.combine(where($this is uri))))",
    ),
    // FHIR's type is `boolean`.
    ("que-7", "operator = 'exists' implies (answer is boolean)"),
    // As published it lists all contained resources for each reference.
    ("ref-1", "reference.startsWith('#').not() or reference.resolve().exists()"),
    // As published it applies `in` to a collection.
    ("tim-9", "offset.empty() or (when.exists() and when.all(($this in ('C' | 'CM' | 'CD' | 'CV')).not()))"),
];

/// Words for the invariants whose expression tells a reader little.
const EXPLANATIONS: [(&str, &str); 4] = [
    ("dom-3", "a contained resource must be referred to, or refer to its container"),
    ("ext-1", "an extension must have either a value or extensions"),
    ("ref-1", "a reference that starts with # must name a contained resource"),
    ("txt-1", "a narrative must be a well-formed div with some content, and only basic formatting"),
];

pub(crate) struct Invariant {
    is_error: bool,
    key: String,
    rule: String,
    text: String,
    compiled: OnceLock<Result<Expression, Error>>,
}

impl Invariant {
    pub(crate) fn of_r4(constraint: &Constraint) -> Option<Self> {
        let listed = |table: &[(&str, &'static str)]| table.iter().find(|it| it.0 == constraint.key).map(|it| it.1);
        let text = listed(&CORRECTIONS).unwrap_or(constraint.expression);
        let rule = listed(&EXPLANATIONS).map_or_else(|| format!("this must hold: {text}"), str::to_owned);
        (!LEFT_OUT.contains(&constraint.key))
            .then(|| Self::new(constraint.severity == Severity::Error, constraint.key, rule, text))
    }

    /// Reads `ElementDefinition.constraint`. None if it has no expression.
    pub(crate) fn read(constraint: Node<'_>, profile: &str) -> Option<Self> {
        let text = constraint.str("expression")?;
        let rule = format!("{} ({profile})", constraint.str("human").unwrap_or(text));
        Some(Self::new(constraint.str("severity") != Some("warning"), constraint.str("key")?, rule, text))
    }

    /// An empty result is no violation.
    pub(crate) fn check<'a>(&'a self, value: Typed<'a>, scope: &Scope<'a>, findings: &mut Findings, place: &Place<'_>) {
        let Self { key, rule, .. } = self;
        match self.expression().and_then(|it| it.test(value, scope)) {
            Ok(Some(true) | None) => {}
            Ok(Some(false)) if self.is_error => {
                findings.fault(Harm::Form, IssueType::Invariant, place, format_args!("{key}: {rule}"))
            }
            Ok(Some(false)) => findings.warn(IssueType::Invariant, place, format_args!("{key}: {rule}")),
            Err(cause) => findings.unchecked(IssueType::NotSupported, place, format!("{key} was not checked: {cause}")),
        }
    }

    fn new(is_error: bool, key: &str, rule: String, text: &str) -> Self {
        Self { is_error, key: key.to_owned(), rule, text: text.to_owned(), compiled: OnceLock::new() }
    }

    fn expression(&self) -> Result<&Expression, Error> {
        self.compiled.get_or_init(|| Expression::compile(&self.text)).as_ref().map_err(Error::clone)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_invariant_of_r4_compiles() {
        let stated = payerd_fhir::r4::types()
            .flat_map(|of| of.constraints().chain(of.elements().flat_map(|it| &it.constraints)));
        let invariants: rustc_hash::FxHashMap<_, _> =
            stated.filter_map(Invariant::of_r4).map(|it| (it.text.clone(), it)).collect();
        assert!(invariants.len() > 150);
        for invariant in invariants.values() {
            assert_eq!(invariant.expression().err(), None, "{}", invariant.key);
        }
    }
}
