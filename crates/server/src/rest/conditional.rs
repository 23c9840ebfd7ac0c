//! The conditional references of a Bundle, such as `Practitioner?identifier=…`.
//!
//! They are resolved against the data as the Bundle will leave it, so one may name another entry's resource.

use std::collections::{BTreeSet, HashSet};

use payerd_fhir::{Fault, FaultKind, Reference, ResourceKey, ResourceType, key};

use super::premise::{Premise, query_of};
use super::write::Write;
use crate::app::App;
use crate::http::Request;

const MAX_REFERENCES: usize = 1_000;

/// Each distinct reference with what it leads to, and the searches that this rests on.
pub type Resolved = (Vec<(String, Result<ResourceKey, Fault>)>, Vec<Premise>);

/// With `is_atomic`, the writes count as done.
pub fn resolve(app: &App, request: &Request, writes: &[&Write], is_atomic: bool) -> Result<Resolved, Fault> {
    let resources = writes.iter().filter_map(|it| it.resource.as_ref());
    let texts = resources.flat_map(|it| it.root().descendants(key!("reference"))).filter_map(|it| it.as_str());
    let texts: BTreeSet<&str> =
        texts.filter(|it| matches!(Reference::parse(it), Reference::Conditional { .. })).collect();
    if texts.len() > MAX_REFERENCES {
        let message =
            format!("the Bundle has more than the limit of {MAX_REFERENCES} different conditional references");
        return Err(Fault::new(FaultKind::TooLarge, message));
    }
    let done: Vec<&Write> = writes.iter().copied().filter(|it| is_atomic && it.changes_something()).collect();
    let replaced = done.iter().map(|it| &it.key).collect();
    let (mut targets, mut premises) = (Vec::new(), Vec::new());
    for text in texts {
        let Reference::Conditional { resource_type, query } = Reference::parse(text) else { continue };
        let found = Premise::search(app, resource_type, request, &query_of(query)).and_then(|premise| {
            let found = matches(app, &premise, &done, &replaced)?;
            let target = only(text, resource_type, &found, premise.has_more);
            premises.push(premise);
            target
        });
        targets.push((text.to_owned(), found));
    }
    Ok((targets, premises))
}

fn matches(
    app: &App,
    premise: &Premise,
    done: &[&Write],
    replaced: &HashSet<&ResourceKey>,
) -> Result<Vec<ResourceKey>, Fault> {
    let is_met = app.store.view(|view| view.matcher(premise.of, &premise.criteria))?;
    let written = done
        .iter()
        .filter(|it| it.key.resource_type == premise.of && it.resource.as_ref().is_some_and(|it| is_met.accepts(it)));
    let stored = premise.found.iter().map(|it| &it.key).filter(|it| !replaced.contains(it));
    Ok(stored.chain(written.map(|it| &it.key)).cloned().collect())
}

fn only(text: &str, of: ResourceType, found: &[ResourceKey], has_more: bool) -> Result<ResourceKey, Fault> {
    let count = match found {
        [only] if !has_more => return Ok(only.clone()),
        [] if !has_more => "no",
        _ => "more than one",
    };
    Err(Fault::new(FaultKind::PreconditionFailed, format!("the reference {text:.200} matches {count} {of}")))
}
