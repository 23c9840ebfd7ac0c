//! Where a validation is, and what it has found.

use std::fmt;

use payerd_fhir::r4::Type;
use payerd_fhir::{Issue, IssueType, Severity};
use rustc_hash::FxHashSet;

use crate::{Depth, Options};

/// The most errors, and the most warnings, reported for one resource.
pub const MAX_FINDINGS: usize = 500;

/// A FHIRPath location, kept on the stack and written out only for a finding.
#[derive(Clone, Copy)]
pub(crate) struct Place<'p> {
    parent: Option<&'p Place<'p>>,
    name: &'p str,
    index: Option<usize>,
    choice: Option<Type>,
}

/// What a fault does to a reader that goes on regardless.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Harm {
    /// The resource breaks a rule that much sound data breaks, so only a strict validation refuses it.
    Convention,
    /// The resource breaks a rule, but what it says is plain.
    Form,
    /// A reader would miss or misread something.
    Meaning,
}

#[derive(Default)]
pub(crate) struct Findings {
    tolerant: bool,
    pub(crate) is_strict: bool,
    /// Set inside an ordinary extension, which a reader is free to ignore.
    pub(crate) ignorable: bool,
    /// How many faults so far have left something unreadable.
    pub(crate) unreadable: usize,
    /// The addresses of the extensions that a profile has held to their definition.
    pub(crate) defined_extensions: FxHashSet<usize>,
    issues: Vec<Issue>,
    errors: usize,
    warnings: usize,
    unchecked: FxHashSet<String>,
}

impl<'p> Place<'p> {
    pub(crate) fn root(name: &'p str) -> Self {
        Self { parent: None, name, index: None, choice: None }
    }

    pub(crate) fn child(&'p self, name: &'p str) -> Self {
        Self { parent: Some(self), ..Self::root(name) }
    }

    pub(crate) fn item(self, index: Option<usize>, choice: Option<Type>) -> Self {
        Self { index, choice, ..self }
    }
}

impl fmt::Display for Place<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.parent.iter().try_for_each(|parent| write!(f, "{parent}."))?;
        f.write_str(self.name)?;
        self.index.iter().try_for_each(|index| write!(f, "[{index}]"))?;
        self.choice.iter().try_for_each(|of| write!(f, ".ofType({})", of.name()))
    }
}

impl Findings {
    pub(crate) fn new(options: &Options<'_>) -> Self {
        Self { tolerant: options.tolerant, is_strict: options.depth == Depth::Strict, ..Self::default() }
    }

    #[cold]
    pub(crate) fn fault(&mut self, harm: Harm, code: IssueType, place: &Place<'_>, message: impl fmt::Display) {
        self.unreadable += usize::from(harm == Harm::Meaning && code != IssueType::CodeInvalid);
        let excused = (harm == Harm::Convention && !self.is_strict)
            || (self.tolerant && (harm != Harm::Meaning || self.ignorable));
        self.push(if excused { Severity::Warning } else { Severity::Error }, code, place, &message);
    }

    #[cold]
    pub(crate) fn warn(&mut self, code: IssueType, place: &Place<'_>, message: impl fmt::Display) {
        self.push(Severity::Warning, code, place, &message);
    }

    /// Runs a check. If it `is_advice`, what leaves the meaning plain is only a warning.
    pub(crate) fn advising(&mut self, is_advice: bool, check: impl FnOnce(&mut Self)) {
        let outer = self.tolerant;
        self.tolerant |= is_advice;
        check(self);
        self.tolerant = outer;
    }

    /// Warns that something could not be checked, at the first place only.
    #[cold]
    pub(crate) fn unchecked(&mut self, code: IssueType, place: &Place<'_>, message: String) {
        if !self.unchecked.contains(&message) {
            self.warn(code, place, &message);
            self.unchecked.insert(message);
        }
    }

    pub(crate) fn first_error(self) -> Option<Issue> {
        self.issues.into_iter().find(Issue::is_error)
    }

    /// Errors first, each finding once.
    pub(crate) fn finish(mut self) -> Vec<Issue> {
        if self.issues.len() > 1 {
            let mut seen = FxHashSet::default();
            self.issues.retain(|it| seen.insert(it.clone()));
            self.issues.sort_by_key(|it| !it.is_error());
        }
        let left_out = self.errors.saturating_sub(MAX_FINDINGS) + self.warnings.saturating_sub(MAX_FINDINGS);
        if left_out > 0 {
            self.issues.push(Issue::warning(IssueType::TooLong, format!("{left_out} more findings are left out")));
        }
        self.issues
    }

    fn push(&mut self, severity: Severity, code: IssueType, place: &Place<'_>, message: &dyn fmt::Display) {
        let count = if severity == Severity::Error { &mut self.errors } else { &mut self.warnings };
        *count += 1;
        if *count <= MAX_FINDINGS {
            self.issues.push(Issue::new(severity, code, message.to_string()).at(place.to_string()));
        }
    }
}
