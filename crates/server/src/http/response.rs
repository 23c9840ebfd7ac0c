//! A response as handlers give it, and the one place where a fault gets its status.

use payerd_fhir::{Fault, FaultKind, Issue, IssueType, operation_outcome};
use payerd_store::{Store, Transaction};

use super::StatusCode;
use super::scribe::Entry;

pub struct Response {
    pub status: StatusCode,
    pub headers: Vec<(&'static str, String)>,
    pub body: String,
    /// A body that need not be text, in place of `body`.
    pub bytes: Option<Vec<u8>>,
    /// See [`Response::once_stored`].
    pub(super) entries: Vec<Entry>,
}

impl Response {
    /// 200 with a FHIR resource.
    pub fn fhir(resource: impl ToString) -> Self {
        Self::typed("application/fhir+json; charset=utf-8", resource.to_string())
    }

    /// 200 with JSON that is not a FHIR resource.
    pub fn json(value: impl ToString) -> Self {
        Self::typed("application/json", value.to_string())
    }

    pub fn typed(content_type: &str, body: String) -> Self {
        Self { body, ..Self::empty(StatusCode::OK) }.with_header("content-type", content_type)
    }

    pub fn empty(status: StatusCode) -> Self {
        Self { status, headers: Vec::new(), body: String::new(), bytes: None, entries: Vec::new() }
    }

    /// A refusal on grounds of HTTP itself, for which there is no [`FaultKind`].
    pub fn refusal(status: StatusCode, message: impl Into<String>) -> Self {
        Self::fhir(operation_outcome(&[Issue::error(IssueType::NotSupported, message)])).with_status(status)
    }

    /// Holds the response back until `entry` is on disk. If it cannot be stored, that fault is the answer.
    #[must_use]
    pub fn once_stored(mut self, entry: impl Fn(&mut Transaction<'_>) -> Result<(), Fault> + Send + 'static) -> Self {
        self.entries.push(Box::new(entry));
        self
    }

    /// Stores now what the response waits for, and gives its body.
    pub fn settle(self, store: &Store) -> Result<String, Fault> {
        store.write(|transaction| self.entries.iter().try_for_each(|it| it(transaction))).map(|()| self.body)
    }

    /// Adds a header whose value is a time.
    #[must_use]
    pub fn with_time(self, name: &'static str, time: jiff::Timestamp) -> Self {
        self.with_header(name, time.strftime("%a, %d %b %Y %H:%M:%S GMT").to_string())
    }

    #[must_use]
    pub fn with_status(self, status: StatusCode) -> Self {
        Self { status, ..self }
    }

    #[must_use]
    pub fn with_header(mut self, name: &'static str, value: impl Into<String>) -> Self {
        self.headers.push((name, value.into()));
        self
    }
}

impl From<Fault> for Response {
    fn from(fault: Fault) -> Self {
        Self::fhir(fault.to_outcome()).with_status(status_of(fault.kind))
    }
}

pub fn status_of(kind: FaultKind) -> StatusCode {
    match kind {
        FaultKind::Invalid => StatusCode::BAD_REQUEST,
        FaultKind::Forbidden => StatusCode::FORBIDDEN,
        FaultKind::NotFound => StatusCode::NOT_FOUND,
        FaultKind::Conflict => StatusCode::CONFLICT,
        FaultKind::Gone => StatusCode::GONE,
        FaultKind::PreconditionFailed => StatusCode::PRECONDITION_FAILED,
        FaultKind::TooLarge => StatusCode::PAYLOAD_TOO_LARGE,
        // Not 501: clients retry a 5xx, and trying again cannot help.
        FaultKind::Unprocessable | FaultKind::NotSupported => StatusCode::UNPROCESSABLE_ENTITY,
        FaultKind::Internal => StatusCode::INTERNAL_SERVER_ERROR,
        FaultKind::Unavailable => StatusCode::SERVICE_UNAVAILABLE,
    }
}
