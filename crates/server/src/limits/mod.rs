//! How much the server takes on, and from whom. Past a limit a request is refused at once, and told when to come back.

mod admission;
mod rate;

use payerd_fhir::{Fault, FaultKind, IssueType};
use serde::Deserialize;

use crate::http::{Response, StatusCode};
pub use admission::{Admission, Class, Ticket};
pub use rate::Rates;

/// The `[limits]` section of the configuration file.
#[derive(Debug, Clone, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct Limits {
    /// For a request body, before and after it is unpacked, and for a line of a bulk download.
    pub body_bytes: usize,
    pub bundle_entries: usize,
    /// For an evaluation that a caller waits for.
    pub evaluation_seconds: u32,
    /// Of each class, at one time.
    open_requests: usize,
    /// For one caller. None stands for the default, which holds only if callers can be told apart.
    requests_per_second: Option<u32>,
}

impl Limits {
    pub fn check(&self) -> Result<(), Fault> {
        let zero = [
            ("body_bytes", self.body_bytes == 0),
            ("bundle_entries", self.bundle_entries == 0),
            ("evaluation_seconds", self.evaluation_seconds == 0),
            ("open_requests", self.open_requests == 0),
            ("requests_per_second", self.requests_per_second == Some(0)),
        ];
        zero.iter().find(|it| it.1).map_or(Ok(()), |it| Err(Fault::invalid(format!("limits.{} must be above 0", it.0))))
    }
}

impl Default for Limits {
    fn default() -> Self {
        Self {
            body_bytes: 64 << 20,
            bundle_entries: 50_000,
            evaluation_seconds: 120,
            open_requests: 512,
            requests_per_second: None,
        }
    }
}

/// 429: this caller has asked too often.
pub fn throttled(message: impl Into<String>, seconds: u32) -> Response {
    overloaded(message).with_status(StatusCode::TOO_MANY_REQUESTS).with_header("retry-after", seconds.to_string())
}

/// 503: all callers together have.
fn overloaded(message: impl Into<String>) -> Response {
    Fault::coded(FaultKind::Unavailable, IssueType::Throttled, message).into()
}
