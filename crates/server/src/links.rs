//! Pointing the links between a Bundle's entries at the ids under which the entries are stored.
//!
//! See <https://hl7.org/fhir/R4/http.html#trules> and <https://hl7.org/fhir/R4/bundle.html#references>.

use std::collections::HashMap;

use payerd_fhir::r4::{Type, TypeKind};
use payerd_fhir::{Json, Key, Node, Reference, ResourceKey, ResourceType};

/// Where each entry will be stored, by the names that other entries may know it by.
#[derive(Default)]
pub struct Links {
    by_full_url: HashMap<String, ResourceKey>,
    /// By the type and id that the resource came with. None if several resources came with the same.
    by_old_key: HashMap<ResourceKey, Option<ResourceKey>>,
}

impl Links {
    /// False if an earlier entry has the same `fullUrl` and is stored elsewhere.
    pub fn add(&mut self, entry: Node<'_>, stored_as: &ResourceKey) -> bool {
        if let Some(id) = entry.at("resource.id").and_then(Node::as_str) {
            let known = self.by_old_key.entry(ResourceKey::new(stored_as.resource_type, id));
            known.or_insert_with(|| Some(stored_as.clone())).take_if(|it| it != stored_as);
        }
        entry.str("fullUrl").is_none_or(|it| self.add_url(it, stored_as))
    }

    /// As [`Self::add`], but the entry is known only by this URL.
    pub fn add_url(&mut self, full_url: &str, stored_as: &ResourceKey) -> bool {
        self.by_full_url.entry(full_url.to_owned()).or_insert_with(|| stored_as.clone()) == stored_as
    }

    /// An entry's resource with its links rewritten, and those of its references that now lead nowhere: placeholders
    /// that no entry has, and searches.
    pub fn rewrite(&self, entry: Node<'_>, resource: Node<'_>) -> (Json, Vec<String>) {
        let base = match entry.str("fullUrl").map(Reference::parse) {
            Some(Reference::Literal { base, .. }) => base,
            _ => None,
        };
        let mut rewriter = Rewriter { links: self, base, unresolved: Vec::new() };
        let mut json = resource.to_json();
        rewriter.resource(&mut json);
        (json, rewriter.unresolved)
    }
}

struct Rewriter<'a> {
    links: &'a Links,
    /// The server that the entry came from, against which its relative references are read.
    base: Option<&'a str>,
    unresolved: Vec<String>,
}

impl Rewriter<'_> {
    /// The links inside a Bundle are that Bundle's own.
    fn resource(&mut self, json: &mut Json) {
        let of = json.get("resourceType").and_then(Json::as_str).and_then(ResourceType::of);
        if let Some(of) = of.filter(|it| it.name() != "Bundle") {
            self.object(of.definition(), json);
        }
    }

    fn object(&mut self, of: Type, json: &mut Json) {
        let Json::Object(members) = json else { return };
        for (name, value) in members {
            let Some((_, variant)) = Key::of(name).and_then(|it| of.member(it)) else { continue };
            let values = match value {
                Json::Array(items) => items.as_mut_slice(),
                one => std::slice::from_mut(one),
            };
            for value in values {
                match value {
                    Json::String(text) => self.text(of, name, variant.of, text),
                    _ if variant.of.kind() == TypeKind::Resource => self.resource(value),
                    _ => self.object(variant.of, value),
                }
            }
        }
    }

    fn text(&mut self, parent: Type, name: &str, of: Type, text: &mut String) {
        let rewritten = match (parent.name(), name, of.name()) {
            ("Reference", "reference", _) => self.reference(text),
            (_, _, "xhtml") => Some(self.narrative(text)),
            // These name a code system or a definition. Rewriting them would change what codes and canonicals mean.
            (_, "system" | "url", "uri") => None,
            (_, _, "uri") if !text.starts_with("urn:uuid:") => None,
            (_, _, "uri" | "url") => self.links.by_full_url.get(text).map(ResourceKey::to_string),
            _ => None,
        };
        if let Some(rewritten) = rewritten {
            *text = rewritten;
        }
    }

    fn reference(&mut self, text: &str) -> Option<String> {
        let Links { by_full_url, by_old_key } = self.links;
        let (target, fragment) = text.split_at(text.find('#').unwrap_or(text.len()));
        let found = match Reference::parse(target) {
            Reference::Literal { base, resource_type, id, version } => {
                let old = ResourceKey::new(resource_type, id);
                let absolute = base.or(self.base).and_then(|base| by_full_url.get(&format!("{base}/{old}")));
                let relative = || by_full_url.get(&old.to_string()).or_else(|| by_old_key.get(&old)?.as_ref());
                let found = absolute.or_else(|| base.is_none().then(relative)?)?;
                // A version still holds if the reference already names the stored resource.
                (base.is_some() || version.is_none() || *found != old).then_some(found)?
            }
            other => {
                let found = by_full_url.get(target);
                if found.is_none()
                    && (target.starts_with("urn:uuid:") || matches!(other, Reference::Conditional { .. }))
                {
                    self.unresolved.push(text.to_owned());
                }
                found?
            }
        };
        Some(format!("{found}{fragment}"))
    }

    /// Rewrites the values of `href` and `src`.
    fn narrative(&self, div: &str) -> String {
        let mut out = String::with_capacity(div.len());
        for piece in div.split_inclusive(['"', '\'']) {
            let is_link = ["href=\"", "href='", "src=\"", "src='"].iter().any(|it| out.ends_with(it));
            let value = piece.trim_end_matches(['"', '\'']);
            match is_link.then(|| self.links.by_full_url.get(value)).flatten() {
                Some(key) => out.extend([&key.to_string(), &piece[value.len()..]]),
                None => out.push_str(piece),
            }
        }
        out
    }
}
