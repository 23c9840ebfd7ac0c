//! The ways one resource names another: <https://hl7.org/fhir/R4/references.html>.

use std::cmp::Ordering;
use std::fmt;

use crate::{Node, ResourceType, key};

/// A resource's type and id, printed as `Patient/123`.
#[derive(Debug, Clone, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub struct ResourceKey {
    pub resource_type: ResourceType,
    pub id: String,
}

/// The text of `Reference.reference`, taken apart.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Reference<'a> {
    /// `#id`. The id is empty when a contained resource refers to its container.
    Contained(&'a str),
    /// `[base/]Type/id[/_history/version]`. The base has no trailing slash.
    Literal { base: Option<&'a str>, resource_type: ResourceType, id: &'a str, version: Option<&'a str> },
    /// `Type?query`, which a transaction resolves by searching.
    Conditional { resource_type: ResourceType, query: &'a str },
    /// Anything else, such as `urn:uuid:…`. It can only match a Bundle entry's `fullUrl`.
    Opaque(&'a str),
}

/// A canonical URL with an optional version, printed as `url|version`.
#[derive(Debug, Clone, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub struct Canonical {
    pub url: String,
    pub version: Option<String>,
}

pub fn is_valid_id(id: &str) -> bool {
    (1..=64).contains(&id.len()) && id.bytes().all(|it| it.is_ascii_alphanumeric() || it == b'-' || it == b'.')
}

/// Orders business versions: numbers by value (`0.10.0` after `0.9.003`), and a pre-release before its release.
pub fn compare_versions(left: &str, right: &str) -> Ordering {
    fn parts(version: &str) -> (Vec<Result<u64, &str>>, bool, &str) {
        let (release, label) = version.split_once('-').unwrap_or((version, ""));
        (release.split('.').map(|it| it.parse().map_err(|_| it)).collect(), label.is_empty(), label)
    }
    parts(left).cmp(&parts(right))
}

impl ResourceKey {
    pub fn new(resource_type: ResourceType, id: impl Into<String>) -> Self {
        Self { resource_type, id: id.into() }
    }
}

impl<'a> Reference<'a> {
    pub fn parse(text: &'a str) -> Self {
        if let Some(id) = text.strip_prefix('#') {
            return Self::Contained(id);
        }
        // By far the commonest form is settled in one pass.
        let mut marks = text.bytes().enumerate().filter(|it| matches!(it.1, b'/' | b'?'));
        if let (Some((at, b'/')), None) = (marks.next(), marks.next())
            && let Some(resource_type) = ResourceType::of(&text[..at]).filter(|_| at + 1 < text.len())
        {
            return Self::Literal { base: None, resource_type, id: &text[at + 1..], version: None };
        }
        let parsed = match text.split_once('?') {
            Some((name, query)) => ResourceType::of(name).map(|it| Self::Conditional { resource_type: it, query }),
            None => Self::literal(text),
        };
        parsed.unwrap_or(Self::Opaque(text))
    }

    /// Reads a Reference element. None if it has no `reference`.
    pub fn read(reference: Node<'a>) -> Option<Self> {
        reference.child(key!("reference"))?.as_str().map(Self::parse)
    }

    /// The type and id of a literal reference, whatever its base and version.
    pub fn key(self) -> Option<ResourceKey> {
        if let Self::Literal { resource_type, id, .. } = self {
            Some(ResourceKey::new(resource_type, id))
        } else {
            None
        }
    }

    fn literal(text: &'a str) -> Option<Self> {
        let (mut rest, mut id) = text.rsplit_once('/')?;
        let mut version = None;
        if let Some(current) = rest.strip_suffix("/_history") {
            version = Some(id);
            (rest, id) = current.rsplit_once('/')?;
        }
        let (base, name) = rest.rsplit_once('/').map_or((None, rest), |(base, name)| (Some(base), name));
        Some(Self::Literal { base, resource_type: ResourceType::of(name).filter(|_| !id.is_empty())?, id, version })
    }
}

impl Canonical {
    pub fn parse(text: &str) -> Self {
        let (url, version) = text.split_once('|').unwrap_or((text, ""));
        Self { url: url.to_owned(), version: (!version.is_empty()).then(|| version.replace("%20", " ")) }
    }

    /// The `url` and `version` of a canonical resource.
    pub fn of(resource: Node<'_>) -> Option<Self> {
        Some(Self { url: resource.str("url")?.to_owned(), version: resource.str("version").map(str::to_owned) })
    }
}

impl fmt::Display for ResourceKey {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}/{}", self.resource_type, self.id)
    }
}

impl fmt::Display for Canonical {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.url)?;
        self.version.iter().try_for_each(|version| write!(f, "|{version}"))
    }
}
