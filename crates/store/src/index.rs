//! What is indexed about a resource.

use std::collections::BTreeSet;

use payerd_fhir::{Node, Reference, ResourceKey, ResourceType, r4, resource_type};

use crate::search::{Indexed, Span, key};

/// The index rows of one resource, but for the time of its writing.
#[derive(Debug, Default)]
pub(crate) struct Entries {
    pub patients: BTreeSet<String>,
    pub values: Vec<(i32, Vec<u8>)>,
}

/// The ids of the patients in whose records a resource lies.
pub(crate) fn patients(key: &ResourceKey, resource: Node<'_>) -> BTreeSet<String> {
    let links = r4::patient_links(key.resource_type, resource).into_iter();
    let owners = links.filter_map(|it| Reference::read(it)?.key()).chain([key.clone()]);
    owners.filter(|it| it.resource_type == resource_type!(Patient) && is_storable_id(&it.id)).map(|it| it.id).collect()
}

/// Published content has ids that FHIR does not allow. These are the ones that both databases can index.
pub fn is_storable_id(id: &str) -> bool {
    id.len() <= 255 && !id.contains('\0')
}

impl Entries {
    pub(crate) fn of(key: &ResourceKey, resource: Node<'_>) -> Self {
        let mut values = Vec::new();
        for path in &Indexed::of(key.resource_type).paths {
            path.keys(resource, &mut |mut key| {
                if key::is_indexed(&key) {
                    key.truncate(key::MAX_BYTES);
                    values.push((path.id, key));
                }
            });
        }
        values.sort_unstable();
        values.dedup();
        Self { patients: patients(key, resource), values }
    }
}

/// The value of `_lastUpdated`.
pub(crate) fn stamp(of: ResourceType, milliseconds: i64) -> (i32, Vec<u8>) {
    (Indexed::of(of).last_updated, key::span(Span::instant(milliseconds), [""; 3]))
}
