//! Whose data a resource is.

use payerd_fhir::{Fault, Json, Node, ResourceKey, ResourceType, build};
use payerd_store::{Criterion, Test, Token};
use serde::{Deserialize, Serialize};

/// The system of the tag that names the source of a resource. The plan's own resources have none.
const TAG: &str = "urn:payerd:source";
const CONFINED: &str = "submitter/";
const PAYER: &str = "payer/";

/// Someone other than the plan who sends data, with ids of their own.
#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
pub enum Source {
    /// A client that is confined to what it submits.
    Submitter(String),
    /// Any other caller who has shown a token.
    Caller(String),
    /// Where the data says that it is from, on a server without authentication.
    Stated(String),
    /// A member's previous payer, by its FHIR base.
    Payer(String),
}

impl Source {
    /// The code of its tag.
    pub fn code(&self) -> String {
        let code = match self {
            Self::Submitter(client) => format!("{CONFINED}{client}"),
            Self::Caller(principal) => principal.replacen(' ', "/", 1),
            Self::Payer(base) => format!("{PAYER}{base}"),
            Self::Stated(place) => format!("from/{place}"),
        };
        code.replace(char::is_whitespace, "%20")
    }

    /// The code of the source of a stored resource.
    pub fn code_of(resource: Node<'_>) -> Option<&str> {
        resource.get("meta")?.list("tag").find(|it| it.str("system") == Some(TAG))?.str("code")
    }

    /// Whether its resources always get ids of their own, and never stand for the plan's.
    pub fn is_confined(&self) -> bool {
        matches!(self, Self::Submitter(_) | Self::Payer(_))
    }

    /// Whether a stored resource is from such a source.
    pub fn is_kept_apart(resource: Node<'_>) -> bool {
        Self::code_of(resource).is_some_and(|it| it.starts_with(CONFINED) || it.starts_with(PAYER))
    }

    /// Whether a stored resource is part of a history that a previous payer sent.
    pub fn is_from_a_payer(resource: Node<'_>) -> bool {
        Self::code_of(resource).is_some_and(|it| it.starts_with(PAYER))
    }

    /// Where one of its resources lies if it does not keep its id.
    pub fn own_key(&self, sent: &ResourceKey) -> ResourceKey {
        ResourceKey::new(sent.resource_type, crate::stable_id(&[&self.code(), &sent.to_string()]))
    }

    pub fn owns(&self, resource: Node<'_>) -> bool {
        Self::code_of(resource) == Some(&self.code())
    }

    /// Puts a source's tag on a resource, or none, in place of any that it came with.
    pub fn tag(source: Option<&Self>, resource: &mut Json) {
        let mut meta = resource.get("meta").cloned().unwrap_or_default();
        let mut tags = if let Some(Json::Array(tags)) = meta.remove("tag") { tags } else { Vec::new() };
        tags.retain(|it| it.get("system").and_then(Json::as_str) != Some(TAG));
        tags.extend(source.map(|it| build::coding(TAG, &it.code())));
        *resource = std::mem::take(resource).with("meta", meta.with("tag", tags));
    }

    /// Finds its resources of a type.
    pub fn criterion(&self, of: ResourceType) -> Result<Criterion, Fault> {
        Criterion::named(of, "_tag", Test::Token(Token { system: Some(TAG.to_owned()), code: Some(self.code()) }))
    }
}
