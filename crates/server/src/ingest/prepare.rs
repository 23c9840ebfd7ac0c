//! From one record to the writes it asks for: parsing, unpacking Bundles, choosing ids and validating.

use std::collections::BTreeSet;

use payerd_davinci::submitters::Source;
use payerd_fhir::input::Record;
use payerd_fhir::{
    Canonical, Document, Fault, Issue, IssueType, Kind, Node, ParseOptions, Reference, Resource, ResourceKey,
    ResourceType, Severity, resource_type,
};
use payerd_store::{Draft, is_storable_id};
use payerd_validate::Depth;
use rayon::prelude::*;

use super::ids::{derived_id, fingerprint};
use super::placement::is_by_identifier;
use crate::Checks;
use crate::access::may_be_submitted;
use crate::checks::{is_measure_content, relocate};
use crate::links::Links;

#[derive(Default)]
pub struct Prepared {
    pub writes: Vec<Write>,
    pub errors: Vec<Issue>,
    pub warnings: Vec<Issue>,
    /// How many resources the errors keep out.
    pub refused: u64,
}

pub enum Write {
    /// With the URL and version of measure content.
    Put(Box<Draft>, Option<Canonical>),
    Delete(ResourceKey),
    /// Its id or its references depend on what is stored, so [`super::placement`] makes it a `Put`.
    Unplaced(ResourceKey, Resource),
}

impl Write {
    pub fn put(key: ResourceKey, resource: Node<'_>) -> Self {
        let canonical = is_measure_content(key.resource_type).then(|| Canonical::of(resource)).flatten();
        Self::Put(Box::new(Draft::new(key, resource)), canonical)
    }

    pub fn key(&self) -> &ResourceKey {
        match self {
            Self::Put(draft, _) => draft.key(),
            Self::Delete(key) | Self::Unplaced(key, _) => key,
        }
    }

    /// None until it has been placed.
    pub fn for_store(&self) -> Option<payerd_store::Write<'_>> {
        match self {
            Self::Put(draft, _) => Some(payerd_store::Write::Put(draft)),
            Self::Delete(key) => Some(payerd_store::Write::Delete(key)),
            Self::Unplaced(..) => None,
        }
    }
}

pub struct Preparer<'a> {
    pub checks: &'a Checks,
    pub depth: Depth,
    /// The only types to write, if there is such a limit.
    pub types: Option<&'a BTreeSet<ResourceType>>,
    /// None for the plan's own data.
    pub source: Option<&'a Source>,
}

impl Preparer<'_> {
    /// A record is a resource, a Bundle, or an array of them.
    pub fn record(&self, record: &Record) -> Prepared {
        let mut document = Document::default();
        if let Err(fault) = record.parse_into(&mut document, &ParseOptions::default()) {
            return fault.into();
        }
        let root = document.root();
        if root.kind() != Kind::Array {
            return self.item(root);
        }
        let items: Vec<Node<'_>> = root.items().collect();
        let parts = items.par_iter().enumerate().map(|(at, item)| {
            let mut part = self.item(*item);
            part.errors.iter_mut().for_each(|it| it.message = format!("item {} of the array: {}", at + 1, it.message));
            part
        });
        parts.reduce(Prepared::default, Prepared::and)
    }

    fn item(&self, item: Node<'_>) -> Prepared {
        match ResourceType::read(item) {
            Ok(of) if of == resource_type!(Bundle) => self.bundle(item),
            Ok(of) => {
                let id = own_id(item).map_or_else(|| derived_id(fingerprint(item), 0), str::to_owned);
                self.resource(ResourceKey::new(of, id), item)
            }
            Err(fault) => fault.into(),
        }
    }

    fn passed_over(&self, of: ResourceType) -> Option<Prepared> {
        self.types.filter(|it| !it.contains(&of))?;
        Some(Prepared::warning(of, format!("passed over, because the type {of} was not asked for")))
    }

    fn resource(&self, key: ResourceKey, resource: Node<'_>) -> Prepared {
        if let Some(passed_over) = self.passed_over(key.resource_type) {
            return passed_over;
        }
        if matches!(self.source, Some(Source::Submitter(_))) && !may_be_submitted(key.resource_type) {
            return Fault::invalid(format!(
                "a submitter sends patients' data, and a {} is not that",
                key.resource_type
            ))
            .into();
        }
        if !is_storable_id(&key.id) {
            let fault = Fault::invalid("the id is longer than 255 bytes, or holds the character U+0000");
            return fault.at(&format!("{}.id", key.resource_type)).into();
        }
        let issues = self.checks.before_write(key.resource_type, resource, self.depth);
        let issues = issues.into_iter().filter(|it| it.severity != Severity::Information);
        let (errors, warnings): (Vec<_>, _) = issues.partition(Issue::is_error);
        if !errors.is_empty() {
            return Prepared { errors, refused: 1, ..Prepared::default() };
        }
        let write = match self.source.is_some() || resource.text().contains("?identifier=") {
            true => Resource::from_node(resource).map(|it| Write::Unplaced(key, it)),
            false => Ok(Write::put(key, resource)),
        };
        write.map_or_else(Prepared::from, |it| Prepared { writes: vec![it], warnings, ..Prepared::default() })
    }

    /// The entries are stored, and the Bundle itself is not.
    pub fn bundle(&self, bundle: Node<'_>) -> Prepared {
        let mut entries: Vec<(usize, Node<'_>)> = bundle.list("entry").enumerate().collect();
        if entries.is_empty() {
            return Prepared::warning(
                resource_type!(Bundle),
                "the Bundle has no entry, so nothing was stored".to_owned(),
            );
        }
        entries.retain(|(_, it)| it.at("search.mode").and_then(Node::as_str) != Some("outcome"));
        if bundle.str("type") == Some("history") {
            entries.reverse();
        }
        let (mut links, mut seed) = (Links::default(), None);
        let mut keys = Vec::new();
        for &(at, entry) in &entries {
            let fallback = || derived_id(seed.get_or_insert_with(|| fingerprint(bundle)).clone(), at);
            let key = entry.get("resource").map(|resource| entry_key(entry, resource, fallback));
            if key.iter().flatten().any(|key| !links.add(entry, key)) {
                let fault = Fault::invalid("two resources have this fullUrl, so references to it are ambiguous");
                return Prepared {
                    refused: entries.len() as u64,
                    ..fault.at(&format!("Bundle.entry[{at}].fullUrl")).into()
                };
            }
            keys.push(key);
        }
        let parts = entries.par_iter().zip(keys).map(|(&(at, entry), key)| {
            let mut part = match (key, entry.get("resource")) {
                (Some(Ok(key)), Some(resource)) => self.entry(&links, entry, key, resource),
                (Some(Err(fault)), _) => fault.into(),
                _ => self.without_resource(entry),
            };
            relocate(&mut part.errors, &format!("Bundle.entry[{at}].resource"));
            part
        });
        let mut whole = parts.reduce(Prepared::default, Prepared::and);
        if bundle.str("type") == Some("transaction") && !whole.errors.is_empty() {
            whole.refused += std::mem::take(&mut whole.writes).len() as u64;
            whole
                .errors
                .push(Issue::error(IssueType::Processing, "the Bundle is a transaction, so none of it was stored"));
            whole.warnings.clear();
        }
        whole
    }

    fn without_resource(&self, entry: Node<'_>) -> Prepared {
        match (entry.at("request.method").and_then(Node::as_str), key_at(entry, "request.url")) {
            (Some("DELETE"), Some(key)) if is_storable_id(&key.id) => self
                .passed_over(key.resource_type)
                .unwrap_or_else(|| Prepared { writes: vec![Write::Delete(key)], ..Prepared::default() }),
            (Some("DELETE"), _) => Fault::not_supported("a DELETE must name one resource, as Type/id").into(),
            (Some("GET" | "HEAD"), _) => Prepared::default(),
            (None, _) if entry.get("response").is_some() => Prepared::default(),
            _ => Fault::invalid("the entry has no resource").into(),
        }
    }

    fn entry(&self, links: &Links, entry: Node<'_>, key: ResourceKey, resource: Node<'_>) -> Prepared {
        if key.resource_type == resource_type!(Bundle) {
            return self.bundle(resource);
        }
        let (rewritten, unresolved) = links.rewrite(entry, resource);
        let of = key.resource_type;
        let mut prepared =
            Resource::from_json(&rewritten).map_or_else(Prepared::from, |it| self.resource(key, it.root()));
        prepared.warnings.extend(unresolved.iter().filter(|it| !is_by_identifier(it)).map(|reference| {
            let message =
                format!("the reference {reference:.200} matches no entry of the Bundle, and is kept as it is");
            Issue::warning(IssueType::NotFound, message).at(of.name())
        }));
        prepared
    }
}

impl Prepared {
    fn and(mut self, later: Self) -> Self {
        self.writes.extend(later.writes);
        self.errors.extend(later.errors);
        self.warnings.extend(later.warnings);
        self.refused += later.refused;
        self
    }

    fn warning(of: ResourceType, message: String) -> Self {
        Self { warnings: vec![Issue::warning(IssueType::Incomplete, message).at(of.name())], ..Self::default() }
    }
}

impl From<Fault> for Prepared {
    fn from(fault: Fault) -> Self {
        Self { errors: fault.issues, refused: 1, ..Self::default() }
    }
}

/// A resource keeps its id. One without takes the id in its entry's URLs, or else the fallback.
fn entry_key(entry: Node<'_>, resource: Node<'_>, fallback: impl FnOnce() -> String) -> Result<ResourceKey, Fault> {
    let of = ResourceType::read(resource)?;
    let named_by = |path: &str| key_at(entry, path).filter(|it| it.resource_type == of).map(|it| it.id);
    let id = own_id(resource).map(str::to_owned).or_else(|| named_by("request.url")).or_else(|| named_by("fullUrl"));
    Ok(ResourceKey::new(of, id.unwrap_or_else(fallback)))
}

fn key_at(entry: Node<'_>, path: &str) -> Option<ResourceKey> {
    Reference::parse(entry.at(path)?.as_str()?).key()
}

fn own_id(resource: Node<'_>) -> Option<&str> {
    resource.str("id").filter(|it| !it.is_empty())
}
