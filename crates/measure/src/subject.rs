//! A subject's record, and which resources belong in it.

use std::collections::BTreeSet;

use payerd_fhir::{Node, Reference, Resource, ResourceKey, ResourceType, key, r4, resource_type};
use rustc_hash::FxHashSet;

#[derive(Clone, Copy)]
pub struct Subject<'a> {
    pub of: ResourceType,
    pub resource: Node<'a>,
    /// All that the logic can retrieve, the subject's own resource included.
    pub record: &'a [(ResourceType, Node<'a>)],
}

impl<'a> Subject<'a> {
    pub(crate) fn value(self) -> payerd_cql::Value<'a> {
        payerd_cql::Value::Element(self.of.definition(), self.resource)
    }

    /// `Type/id`.
    pub fn reference(&self) -> String {
        [self.of.name(), "/", id(self.resource).unwrap_or_default()].concat()
    }
}

/// The ids of the subjects in whose records a resource belongs.
///
/// For a Patient that is whose resource it is. For any other type of subject it is whoever the resource refers to.
pub fn owners<'a>(subject_type: ResourceType, of: ResourceType, resource: Node<'a>) -> Vec<&'a str> {
    if of == subject_type {
        return Vec::from_iter(id(resource));
    }
    let is_subject = |(target, id)| (target == subject_type).then_some(id);
    let mut ids: Vec<&str> = if subject_type == resource_type!(Patient) {
        r4::patient_links(of, resource).into_iter().flat_map(referenced).filter_map(is_subject).collect()
    } else {
        referenced(resource).filter_map(is_subject).collect()
    };
    ids.sort_unstable();
    ids.dedup();
    ids
}

/// Whether resources of this type may belong to nobody, as Medications and Locations do. A record holds those that
/// its own resources refer to.
pub(crate) fn is_shared(of: ResourceType, subject_type: ResourceType) -> bool {
    of != subject_type && (!r4::has_patient_links(of) || of == resource_type!(Device))
}

/// The shared resources of the wanted types that a record refers to, directly or through one another.
pub fn shared_resources<'a, E>(
    subject_type: ResourceType,
    record: impl Iterator<Item = (ResourceType, Node<'a>)> + Clone,
    wanted: &BTreeSet<ResourceType>,
    mut read: impl FnMut(&ResourceKey) -> Result<Option<Resource>, E>,
) -> Result<Vec<Resource>, E> {
    let types: Vec<_> = wanted.iter().copied().filter(|it| is_shared(*it, subject_type)).collect();
    let mut found = Vec::new();
    if types.is_empty() {
        return Ok(found);
    }
    let targets = |resource: Node<'_>| -> Vec<ResourceKey> {
        referenced(resource).filter(|it| types.contains(&it.0)).map(|(of, id)| ResourceKey::new(of, id)).collect()
    };
    let own = record.clone().filter(|it| types.contains(&it.0));
    let mut seen: FxHashSet<_> = own.filter_map(|(of, it)| Some(ResourceKey::new(of, id(it)?))).collect();
    let mut pending: Vec<_> = record.flat_map(|it| targets(it.1)).collect();
    while let Some(key) = pending.pop() {
        if seen.insert(key.clone())
            && let Some(resource) = read(&key)?
        {
            pending.extend(targets(resource.root()));
            found.push(resource);
        }
    }
    Ok(found)
}

pub(crate) fn id(resource: Node<'_>) -> Option<&str> {
    resource.child(key!("id"))?.as_str()
}

/// The type and id of each literal reference in a resource.
fn referenced(resource: Node<'_>) -> impl Iterator<Item = (ResourceType, &str)> {
    resource.descendants(key!("reference")).filter_map(|it| match Reference::parse(it.as_str()?) {
        Reference::Literal { resource_type, id, .. } => Some((resource_type, id)),
        _ => None,
    })
}
