//! Faults in a request: those that change its meaning, and those that only break a profile.

use payerd_fhir::{Canonical, Fault, FaultKind, Issue, IssueType, Node, Severity};
use payerd_validate::{Depth, Options, Validator};

use crate::Context;

const MAX_SLIPS: usize = 10;

#[derive(Debug, Default)]
pub(crate) struct Slips(Vec<Issue>);

impl Slips {
    pub fn add(&mut self, place: &str, message: impl Into<String>) {
        self.0.push(Issue::error(IssueType::Invalid, message).at(place));
    }

    /// Holds a resource to R4, to the profiles it claims, and to this one if the validator has it in this version.
    pub fn check(&mut self, resource: Node<'_>, profile: Option<String>, context: Context<'_>) {
        let profile = profile.map(|url| Canonical { url, version: Some(context.version.release().to_owned()) });
        let profile = profile.filter(|it| context.validator.knows_profile(it));
        let options = Options { depth: Depth::Full, profiles: profile.as_slice(), tolerant: false };
        self.0.extend(context.validator.validate(resource, &options).into_iter().filter(Issue::is_error));
    }

    /// The warnings to answer with, or under the strict setting a refusal.
    pub fn settle(self, context: Context<'_>) -> Result<Vec<Issue>, Fault> {
        if context.is_strict && !self.0.is_empty() {
            return Err(Fault::with_issues(FaultKind::Unprocessable, self.0));
        }
        Ok(self.0.into_iter().take(MAX_SLIPS).map(|it| Issue { severity: Severity::Warning, ..it }).collect())
    }
}

/// Refuses resources that break FHIR's rules in a way that changes their meaning.
pub(crate) fn refuse_misreadings<'a>(
    validator: &Validator,
    all: impl IntoIterator<Item = Node<'a>>,
) -> Result<(), Fault> {
    let issues = Vec::from_iter(all.into_iter().flat_map(|it| validator.misreadings(it)));
    if issues.is_empty() { Ok(()) } else { Err(Fault::with_issues(FaultKind::Invalid, issues)) }
}
