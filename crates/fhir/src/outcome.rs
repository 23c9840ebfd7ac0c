//! Findings and failures, and the OperationOutcome that reports them.

use std::fmt;

use crate::{Json, ParseError, object};

/// One finding. The message may quote input, so it goes to the sender and never to a log.
#[derive(Debug, Clone, PartialEq, Eq, Hash)]
pub struct Issue {
    pub severity: Severity,
    pub code: IssueType,
    pub message: String,
    /// A FHIRPath expression, such as `Patient.name[0].given`.
    pub location: Option<String>,
}

/// Ordered from least to most severe.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub enum Severity {
    Information,
    Warning,
    Error,
}

/// The codes of <https://hl7.org/fhir/R4/valueset-issue-type.html> that payerd gives.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
pub enum IssueType {
    Invalid,
    Structure,
    Required,
    Value,
    Invariant,
    Forbidden,
    Processing,
    NotSupported,
    Duplicate,
    NotFound,
    Deleted,
    TooLong,
    CodeInvalid,
    Extension,
    BusinessRule,
    Conflict,
    Transient,
    TooCostly,
    NoStore,
    Throttled,
    Exception,
    Incomplete,
    Informational,
}

/// A failed request or command: what kind of failure, and every finding behind it.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Fault {
    pub kind: FaultKind,
    pub issues: Vec<Issue>,
}

/// The server turns a kind into an HTTP status, and the command line into an exit status.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum FaultKind {
    /// The request is malformed.
    Invalid,
    /// The request is well formed, but breaks a profile or names content that cannot be used.
    Unprocessable,
    NotFound,
    Gone,
    Conflict,
    PreconditionFailed,
    Forbidden,
    TooLarge,
    /// The request is fine, but asks for something that payerd does not do.
    NotSupported,
    /// Something that payerd depends on failed; trying again may work.
    Unavailable,
    /// Our own fault.
    Internal,
}

/// An OperationOutcome must have an issue, so one without findings says that there are none.
pub fn operation_outcome(issues: &[Issue]) -> Json {
    let all_well = [Issue::new(Severity::Information, IssueType::Informational, "No issues found")];
    let issues = if issues.is_empty() { &all_well } else { issues };
    object! { "resourceType": "OperationOutcome", "issue": Json::from_iter(issues.iter().map(Issue::to_json)) }
}

impl Issue {
    pub fn new(severity: Severity, code: IssueType, message: impl Into<String>) -> Self {
        Self { severity, code, message: message.into(), location: None }
    }

    pub fn error(code: IssueType, message: impl Into<String>) -> Self {
        Self::new(Severity::Error, code, message)
    }

    pub fn warning(code: IssueType, message: impl Into<String>) -> Self {
        Self::new(Severity::Warning, code, message)
    }

    #[must_use]
    pub fn at(self, location: impl Into<String>) -> Self {
        Self { location: Some(location.into()), ..self }
    }

    pub fn is_error(&self) -> bool {
        self.severity == Severity::Error
    }

    fn to_json(&self) -> Json {
        object! {
            "severity": self.severity.code(),
            "code": self.code.code(),
            "diagnostics": &self.message,
            "expression": [self.location.as_deref()],
        }
    }
}

impl Severity {
    pub fn code(self) -> &'static str {
        match self {
            Self::Information => "information",
            Self::Warning => "warning",
            Self::Error => "error",
        }
    }
}

impl IssueType {
    pub fn code(self) -> &'static str {
        match self {
            Self::Invalid => "invalid",
            Self::Structure => "structure",
            Self::Required => "required",
            Self::Value => "value",
            Self::Invariant => "invariant",
            Self::Forbidden => "forbidden",
            Self::Processing => "processing",
            Self::NotSupported => "not-supported",
            Self::Duplicate => "duplicate",
            Self::NotFound => "not-found",
            Self::Deleted => "deleted",
            Self::TooLong => "too-long",
            Self::CodeInvalid => "code-invalid",
            Self::Extension => "extension",
            Self::BusinessRule => "business-rule",
            Self::Conflict => "conflict",
            Self::Transient => "transient",
            Self::TooCostly => "too-costly",
            Self::NoStore => "no-store",
            Self::Throttled => "throttled",
            Self::Exception => "exception",
            Self::Incomplete => "incomplete",
            Self::Informational => "informational",
        }
    }
}

impl Fault {
    /// A failure with one finding.
    pub fn new(kind: FaultKind, message: impl Into<String>) -> Self {
        let code = match kind {
            FaultKind::Invalid => IssueType::Invalid,
            FaultKind::Unprocessable => IssueType::Processing,
            FaultKind::NotFound => IssueType::NotFound,
            FaultKind::Gone => IssueType::Deleted,
            FaultKind::Conflict | FaultKind::PreconditionFailed => IssueType::Conflict,
            FaultKind::Forbidden => IssueType::Forbidden,
            FaultKind::TooLarge => IssueType::TooLong,
            FaultKind::NotSupported => IssueType::NotSupported,
            FaultKind::Unavailable => IssueType::Transient,
            FaultKind::Internal => IssueType::Exception,
        };
        Self::coded(kind, code, message)
    }

    /// A failure whose code says more than its kind does.
    pub fn coded(kind: FaultKind, code: IssueType, message: impl Into<String>) -> Self {
        Self { kind, issues: vec![Issue::error(code, message)] }
    }

    /// Whether the database could not be reached, or had no room.
    pub fn is_outage(&self) -> bool {
        self.issues.iter().any(|it| it.code == IssueType::NoStore)
    }

    /// A failure with several findings. The most severe come first, because clients often read only the first.
    pub fn with_issues(kind: FaultKind, mut issues: Vec<Issue>) -> Self {
        issues.sort_by_key(|it| std::cmp::Reverse(it.severity));
        Self { kind, issues }
    }

    pub fn invalid(message: impl Into<String>) -> Self {
        Self::new(FaultKind::Invalid, message)
    }

    pub fn unprocessable(message: impl Into<String>) -> Self {
        Self::new(FaultKind::Unprocessable, message)
    }

    pub fn not_found(message: impl Into<String>) -> Self {
        Self::new(FaultKind::NotFound, message)
    }

    pub fn not_supported(message: impl Into<String>) -> Self {
        Self::new(FaultKind::NotSupported, message)
    }

    /// Gives this location to the findings that have none.
    #[must_use]
    pub fn at(mut self, location: &str) -> Self {
        for issue in &mut self.issues {
            issue.location.get_or_insert_with(|| location.to_owned());
        }
        self
    }

    pub fn to_outcome(&self) -> Json {
        operation_outcome(&self.issues)
    }
}

impl From<ParseError> for Fault {
    fn from(error: ParseError) -> Self {
        Self { kind: FaultKind::Invalid, issues: vec![Issue::error(IssueType::Structure, error.to_string())] }
    }
}

impl fmt::Display for Issue {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match &self.location {
            Some(location) => write!(f, "{location}: {}", self.message),
            None => f.write_str(&self.message),
        }
    }
}

impl fmt::Display for Fault {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.issues.iter().map(Issue::to_string).collect::<Vec<_>>().join("\n"))
    }
}

impl std::error::Error for Fault {}
