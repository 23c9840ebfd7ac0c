//! References become keys as they are read. What a key stands for is known only when all has been read.

use payerd_fhir::{Identifier, Node, Reference};
use rustc_hash::FxHashMap;

use crate::Provider;

#[derive(Default)]
pub(crate) struct AllAliases {
    pub members: Aliases,
    pub claims: Aliases,
    pub providers: Aliases,
    pub codes: Aliases,
}

/// Other names of things. A name that two things have stands for neither.
#[derive(Default)]
pub(crate) struct Aliases(FxHashMap<Box<str>, Option<Box<str>>>);

impl AllAliases {
    pub fn absorb(&mut self, other: Self) {
        let pairs = [(&mut self.members, other.members), (&mut self.claims, other.claims)];
        for (own, other) in
            pairs.into_iter().chain([(&mut self.providers, other.providers), (&mut self.codes, other.codes)])
        {
            other.0.into_iter().for_each(|(name, key)| own.add(name, key));
        }
    }
}

impl Aliases {
    pub(crate) fn add_all(&mut self, names: impl IntoIterator<Item = String>, key: &str) {
        names.into_iter().filter(|it| it != key).for_each(|it| self.add(it.into(), Some(key.into())));
    }

    pub fn resolve<'a>(&'a self, mut name: &'a str) -> &'a str {
        // An identifier may name an explanation, whose claim is named by a URL.
        for _ in 0..3 {
            let Some(Some(key)) = self.0.get(name) else { break };
            name = key;
        }
        name
    }

    fn add(&mut self, name: Box<str>, key: Option<Box<str>>) {
        let known = self.0.entry(name).or_insert_with(|| key.clone());
        known.take_if(|it| Some(&*it) != key.as_ref());
    }
}

/// The id of a resource of the `usual` type, `Type/id` for another, a URN, or `system|value`.
pub(super) fn key(reference: Node<'_>, usual: &str) -> Option<String> {
    match Reference::read(reference) {
        Some(Reference::Literal { resource_type, id, .. }) if resource_type.name() == usual => Some(id.to_owned()),
        Some(Reference::Literal { resource_type, id, .. }) => Some(format!("{}/{id}", resource_type.name())),
        Some(Reference::Conditional { query, .. }) => Some(query.trim_start_matches("identifier=").replace("%7C", "|")),
        Some(Reference::Opaque(text)) => Some(text.to_owned()),
        Some(Reference::Contained(_)) | None => identifier_key(reference.get("identifier")?),
    }
}

/// The NPI, where the reference itself gives it.
pub(super) fn provider_key(reference: Node<'_>) -> Option<String> {
    let key = npi(reference).map(str::to_owned).or_else(|| key(reference, ""))?;
    let searched = key.split_once('|').filter(|it| is_npi(Identifier { system: Some(it.0), value: it.1 }));
    Some(searched.map_or(&*key, |it| it.1).to_owned())
}

pub(super) fn contained<'a>(reference: Node<'_>, container: Node<'a>) -> Option<Node<'a>> {
    let id = reference.str("reference")?.strip_prefix('#')?;
    container.list("contained").find(|it| it.str("id") == Some(id))
}

pub(super) fn npi(holder: Node<'_>) -> Option<&str> {
    holder.list("identifier").filter_map(Identifier::read).find(|it| is_npi(*it)).map(|it| it.value)
}

pub(super) fn identifier_keys(resource: Node<'_>) -> impl Iterator<Item = String> {
    resource.list("identifier").filter_map(identifier_key)
}

pub(super) fn identifier_key(identifier: Node<'_>) -> Option<String> {
    Identifier::read(identifier).map(|it| format!("{}|{}", it.system.unwrap_or_default(), it.value))
}

fn is_npi(identifier: Identifier<'_>) -> bool {
    let is_system = |it: &str| it.ends_with("/sid/us-npi") || it == "urn:oid:2.16.840.1.113883.4.6";
    Provider::is_npi(identifier.value) && identifier.system.is_none_or(is_system)
}
