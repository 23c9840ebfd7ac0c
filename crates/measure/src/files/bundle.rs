//! The resources in a Bundle, linked as CQL expects.

use payerd_fhir::{Document, Fault, Json, Node, ResourceType, key, resource_type};
use rustc_hash::FxHashMap;

use crate::subject::id;

const PLACEHOLDER: &str = "urn:uuid:";

/// Each entry's resource, with its type.
pub(crate) fn entries(bundle: Node<'_>) -> impl Iterator<Item = Result<(ResourceType, Node<'_>), Fault>> {
    let entries = bundle.child(key!("entry")).map(Node::items).unwrap_or_default().enumerate();
    entries.filter_map(|(at, entry)| {
        let resource = entry.child(key!("resource"))?;
        let of = ResourceType::read(resource).map_err(|it| it.at(&format!("Bundle.entry[{at}].resource")));
        Some(of.map(|of| (of, resource)))
    })
}

/// The Patient, if there is exactly one. A Bundle that has several is a heap of resources, not a record.
pub(crate) fn only_patient<'a>(record: &[(ResourceType, Node<'a>)]) -> Option<Node<'a>> {
    let patient = resource_type!(Patient);
    let mut patients = record.iter().filter(|it| it.0 == patient).map(|it| it.1);
    patients.next().filter(|_| patients.next().is_none())
}

/// Measure logic takes the end of a reference for an id, so each `urn:uuid:` reference becomes `Type/id`. A resource
/// with no id takes its UUID.
pub(crate) fn resolve_placeholders(document: &mut Document) -> Result<(), Fault> {
    let mut targets: FxHashMap<String, String> = FxHashMap::default();
    let mut lacks_ids = false;
    let mut all = Vec::new();
    placeholders(document.root(), &mut all);
    for (url, resource) in all {
        let Ok(of) = ResourceType::read(resource) else { continue };
        // A resource that the parser skipped has nothing but its type.
        let is_whole = of == resource_type!(Patient) || resource.values().nth(1).is_some();
        lacks_ids |= is_whole && id(resource).is_none() && of != resource_type!(Bundle);
        targets.insert(url.to_owned(), [of.name(), "/", id(resource).unwrap_or(&url[PLACEHOLDER.len()..])].concat());
    }
    if lacks_ids {
        let mut json = document.root().to_json();
        give_ids(&mut json);
        *document = Document::parse(json.to_string())?;
    }
    if !targets.is_empty() {
        document.replace_strings(key!("reference"), |it| targets.get(it).map(String::as_str));
    }
    Ok(())
}

/// The resources that go by a placeholder, in a Bundle, in the Bundles inside it, or in an array of Bundles.
fn placeholders<'a>(bundles: Node<'a>, found: &mut Vec<(&'a str, Node<'a>)>) {
    for entry in bundles.items().filter_map(|it| it.child(key!("entry"))).flat_map(Node::items) {
        let Some(resource) = entry.child(key!("resource")) else { continue };
        let url = entry.child(key!("fullUrl")).and_then(Node::as_str).filter(|it| it.starts_with(PLACEHOLDER));
        found.extend(url.map(|it| (it, resource)));
        if resource.child(key!("resourceType")).and_then(Node::as_str) == Some("Bundle") {
            placeholders(resource, found);
        }
    }
}

fn give_ids(json: &mut Json) {
    let uuid = json.get("fullUrl").and_then(Json::as_str).and_then(|it| it.strip_prefix(PLACEHOLDER)).map(Json::from);
    if let (Some(uuid), Some(resource)) = (uuid, json.get_mut("resource").filter(|it| it.get("id").is_none())) {
        resource.insert("id", uuid);
    }
    match json {
        Json::Array(items) => items.iter_mut().for_each(give_ids),
        Json::Object(members) => members.iter_mut().for_each(|it| give_ids(&mut it.1)),
        _ => {}
    }
}
