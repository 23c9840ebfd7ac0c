//! The Libraries and ValueSets that travel with a form.

use base64::prelude::{BASE64_STANDARD, Engine};
use jiff::Timestamp;
use payerd_coverage::{Named, Needs, Prefill};
use payerd_fhir::build::concept;
use payerd_fhir::{Canonical, Json, Resource, key, object};

/// A value set with fewer codes than this is expanded (oper-15).
const SMALL: usize = 40;

pub(crate) fn library(prefill: &Prefill) -> Json {
    let content = |kind: &str, text: &str| object! { "contentType": kind, "data": BASE64_STANDARD.encode(text) };
    let depends =
        prefill.libraries.iter().chain(&prefill.value_sets).map(|it| object! { "type": "depends-on", "resource": it });
    object! {
        "resourceType": "Library",
        "url": &prefill.canonical.url,
        "version": prefill.canonical.version.as_ref(),
        "name": &prefill.name,
        "status": "active",
        "type": concept("http://terminology.hl7.org/CodeSystem/library-type", "logic-library"),
        "relatedArtifact": Json::from_iter(depends),
        "content": [content("text/cql", &prefill.cql), content("application/elm+json", &prefill.elm.to_string())],
    }
}

pub(crate) fn stored(needs: &Needs) -> impl Iterator<Item = &Resource> {
    needs.libraries.iter().chain(needs.value_sets.iter().map(|it| &it.0))
}

pub(crate) fn needed(needs: &Needs, now: Timestamp) -> impl Iterator<Item = Json> {
    let value_sets = needs.value_sets.iter().map(move |(resource, codes)| value_set(resource, codes, now));
    needs.libraries.iter().map(Json::from).chain(value_sets)
}

/// Gives each canonical that names one of these resources its version (oper-16).
pub(crate) fn pin(json: &mut Json, to: &[Canonical]) {
    match json {
        Json::Array(items) => items.iter_mut().for_each(|it| pin(it, to)),
        Json::Object(members) => {
            for (name, value) in members {
                let is_canonical =
                    matches!(name.as_str(), "valueCanonical" | "answerValueSet" | "resource" | "valueSet");
                match to.iter().find(|it| is_canonical && value.as_str() == Some(&it.url)) {
                    Some(pinned) => *value = pinned.into(),
                    None => pin(value, to),
                }
            }
        }
        _ => {}
    }
}

/// One that draws on other value sets is expanded too, since those do not travel with it.
fn value_set(resource: &Resource, codes: &[Named], now: Timestamp) -> Json {
    let is_nested = resource.root().descendants(key!("valueSet")).next().is_some();
    let expansion = object! { "timestamp": now, "total": codes.len(), "contains": Json::from_iter(codes.iter().map(Named::to_coding)) };
    if codes.len() < SMALL || is_nested { Json::from(resource).with("expansion", expansion) } else { resource.into() }
}
