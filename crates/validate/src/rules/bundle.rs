//! The rules of a Bundle: <https://hl7.org/fhir/R4/bundle.html> and <https://hl7.org/fhir/R4/documents.html>.

use payerd_fhir::{IssueType, Node, Reference, key};
use rustc_hash::{FxHashMap, FxHashSet};

use super::{Rules, each, is_absolute};
use crate::findings::Place;

/// What a Composition names and its document must hold. Sections are followed to any depth. A message must
/// hold its focus.
const HELD_BY_DOCUMENT: [&str; 7] = ["subject", "encounter", "author", "custodian", "party", "focus", "entry"];

impl<'a> Rules<'a, '_> {
    pub(super) fn bundle(&mut self, bundle: Node<'a>, place: &Place<'_>) {
        let kind = bundle.str("type").unwrap_or_default();
        let mut relations = FxHashSet::default();
        for (link, place) in each(bundle, "link", place) {
            let is_paging = |it: &&str| matches!(*it, "self" | "first" | "previous" | "prev" | "next" | "last");
            if let Some(relation) = link.str("relation").filter(is_paging).filter(|it| !relations.insert(*it)) {
                self.convention(&place, format_args!("there may be only one {relation} link"));
            }
        }
        for (entry, place) in each(bundle, "entry", place) {
            let Some(resource) = entry.get("resource") else { continue };
            self.identity(entry, resource, kind, &place);
            if kind == "searchset" {
                self.search_result(entry, resource, &place);
            }
            if matches!(
                (kind, resource.str("resourceType")),
                ("document", Some("Composition")) | ("message", Some("MessageHeader"))
            ) {
                self.holds(bundle, resource, &place.child("resource"));
            }
        }
        if kind == "document" {
            self.strays(bundle, place);
        }
    }

    fn identity(&mut self, entry: Node<'a>, resource: Node<'a>, kind: &str, place: &Place<'_>) {
        let Some(url) = entry.str("fullUrl") else {
            let is_result = kind == "searchset" && resource.str("resourceType") != Some("OperationOutcome");
            if is_result || matches!(kind, "document" | "message") {
                self.convention(place, format_args!("an entry of a {kind} needs a fullUrl"));
            }
            return;
        };
        let place = place.child("fullUrl");
        match Reference::parse(url) {
            _ if !is_absolute(url) => self.convention(&place, format_args!("\"{url:.128}\" is not an absolute URL")),
            Reference::Literal { resource_type, id, .. }
                if resource.str("resourceType") != Some(resource_type.name())
                    || resource.str("id").is_some_and(|it| it != id) =>
            {
                self.convention(&place, format_args!("this names {resource_type}/{id:.64}, which the resource is not"));
            }
            _ => {}
        }
    }

    fn search_result(&mut self, entry: Node<'a>, resource: Node<'a>, place: &Place<'_>) {
        let is_outcome = resource.str("resourceType") == Some("OperationOutcome");
        match entry.at("search.mode").and_then(Node::as_str) {
            Some("outcome") if !is_outcome => {
                self.fault(place, "an entry of the mode outcome must be an OperationOutcome")
            }
            _ if !is_outcome && resource.get("id").is_none() => self.convention(place, "a search result needs an id"),
            _ => {}
        }
    }

    fn holds(&mut self, bundle: Node<'a>, parent: Node<'a>, place: &Place<'_>) {
        let is_message = parent.str("resourceType") == Some("MessageHeader");
        for name in HELD_BY_DOCUMENT.into_iter().filter(|it| !is_message || *it == "focus") {
            let is_list = parent.get(name).is_some_and(|it| it.kind() == payerd_fhir::Kind::Array);
            for (index, reference) in parent.list(name).enumerate() {
                let Some(text) = reference.str("reference").filter(|it| !it.starts_with('#')) else { continue };
                let place = place.child(name).item(is_list.then_some(index), None);
                match self.scope.targets.entries(bundle, text).len() {
                    0 => self.convention(&place, format_args!("the Bundle does not hold {text:.128}")),
                    1 => {}
                    count => self.convention(&place, format_args!("{count} entries of the Bundle match {text:.128}")),
                }
            }
        }
        for (part, place) in each(parent, "section", place).chain(each(parent, "attester", place)) {
            self.holds(bundle, part, &place);
        }
    }

    /// Each entry of a document is linked to its Composition, by references in either direction.
    fn strays(&mut self, bundle: Node<'a>, place: &Place<'_>) {
        let resources = || bundle.list("entry").filter_map(|it| it.get("resource"));
        let mut links: FxHashMap<usize, Vec<usize>> = FxHashMap::default();
        for resource in resources() {
            let names = [key!("reference"), key!("url"), key!("valueUri"), key!("valueUrl"), key!("valueCanonical")];
            let texts = names.into_iter().flat_map(|it| resource.descendants(it)).filter_map(Node::as_str);
            for target in texts.filter_map(|it| self.scope.targets.entries(bundle, it).first().copied()) {
                links.entry(resource.address()).or_default().push(target.address());
                links.entry(target.address()).or_default().push(resource.address());
            }
        }
        let (mut reached, mut waiting) = (FxHashSet::default(), Vec::from_iter(resources().next().map(Node::address)));
        while let Some(next) = waiting.pop() {
            reached.insert(next);
            waiting.extend(links.remove(&next).unwrap_or_default());
        }
        for (entry, place) in each(bundle, "entry", place) {
            let Some(stray) = entry.get("resource").filter(|it| !reached.contains(&it.address())) else { continue };
            let message = "nothing links this entry to the document's Composition";
            // These may be named by canonical URL or from a narrative, or be another version of a linked entry.
            if stray.get("url").or(stray.get("data")).or(stray.at("meta.versionId")).is_some() {
                self.findings.warn(IssueType::Informational, &place, message);
            } else {
                self.convention(&place, message);
            }
        }
    }
}
