//! The few X12 codes that are acted on or answered with. X12 licenses its lists and their wording; none is shipped.

use payerd_coverage::{DenialReason, Item, Status};
use payerd_fhir::build::{concept, extension};
use payerd_fhir::{Json, Node};

const BASE: &str = "https://codesystem.x12.org";

/// A business error, which is answered with 200.
#[derive(Debug, Clone)]
pub(crate) struct Rejection {
    pub cause: Cause,
    /// Where in the Claim.
    pub path: String,
    pub text: String,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum Cause {
    Input,
    MemberId,
    NoMember,
    NoRequest,
    /// The request may no longer be changed.
    Closed,
}

impl Rejection {
    pub fn new(cause: Cause, path: impl Into<String>, text: impl Into<String>) -> Self {
        Self { cause, path: path.into(), text: text.into() }
    }
}

impl Cause {
    pub fn code(self) -> Json {
        let code = match self {
            Self::Input | Self::Closed => "33",
            Self::MemberId => "72",
            Self::NoMember => "75",
            Self::NoRequest => "AA",
        };
        concept(&format!("{BASE}/005010/901"), code)
    }

    /// Whether to correct it and send it again.
    pub fn follow_up(self) -> Json {
        concept(&format!("{BASE}/005010/889"), if self == Self::Closed { "N" } else { "C" })
    }
}

/// The `reviewActionCode` of an item. With no status, the item was not judged.
pub(crate) fn action(status: Option<&Status>) -> Json {
    as_action(action_code(status))
}

/// That of a whole request: pended while any item is, and approved in part if some is approved and some denied.
pub(crate) fn overall(items: &[Item]) -> Json {
    as_action(overall_code(items))
}

pub(crate) fn overall_code(items: &[Item]) -> &'static str {
    let codes = Vec::from_iter(items.iter().map(|it| action_code(Some(&it.status))));
    let has = |code: &&str| codes.contains(code);
    match ["A4", "A6", "A1", "A3", "NA", "C"].into_iter().find(has) {
        Some("A6" | "A1") if has(&"A3") => "A2",
        other => other.unwrap_or("CT"),
    }
}

pub(crate) fn action_code(status: Option<&Status>) -> &'static str {
    match status {
        Some(Status::Approved(_)) => "A1",
        Some(Status::Denied { .. }) => "A3",
        Some(Status::Waiting { .. } | Status::InReview) => "A4",
        Some(Status::Modified { .. }) => "A6",
        Some(Status::Cancelled) => "C",
        Some(Status::NotNeeded { .. }) => "NA",
        _ => "CT",
    }
}

fn as_action(code: &str) -> Json {
    extension(pas!("reviewActionCode"), "valueCodeableConcept", action_concept(code))
}

pub(crate) fn action_concept(code: &str) -> Json {
    concept(&format!("{BASE}/005010/306"), code)
}

pub(crate) fn reason(status: &Status) -> Option<Json> {
    let code = match status {
        Status::Denied { reason: DenialReason::NotCovered, .. } => "0M",
        Status::Denied { reason: DenialReason::OverLimit, .. } => "0L",
        Status::Denied { reason: DenialReason::InformationNotReceived, .. } => "0H",
        Status::Denied { .. } => "0F",
        Status::Waiting { .. } => "0U",
        Status::InReview => "0V",
        _ => return None,
    };
    Some(concept(&format!("{BASE}/external/886"), code))
}

/// Whether a system is one of X12's lists, whose codes name a kind of care and no service.
pub(crate) fn is_list(system: &str) -> bool {
    system.contains("x12.org")
}

/// Whether a CodeableConcept has one of these codes.
pub(crate) fn has_code(concept: Option<Node<'_>>, codes: &[&str]) -> bool {
    concept.into_iter().flat_map(|it| it.list("coding")).any(|it| it.str("code").is_some_and(|it| codes.contains(&it)))
}

/// Whether this extension of an element has one of these codes.
pub(crate) fn says(holder: Node<'_>, extension: &str, codes: &[&str]) -> bool {
    holder.extensions(extension).any(|it| has_code(it.get("valueCodeableConcept"), codes))
}
