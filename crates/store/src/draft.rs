//! A resource made ready for writing.

use std::fmt::Write;

use jiff::Timestamp;
use payerd_fhir::{Fault, Json, Node, Resource, ResourceKey};

use crate::index::Entries;

/// Holds all that can be worked out before the single writer is taken, so that many threads can make drafts.
#[derive(Debug)]
pub struct Draft {
    pub(crate) key: ResourceKey,
    pub(crate) entries: Entries,
    /// The JSON without `meta.versionId` and `meta.lastUpdated`.
    text: String,
    /// Where those two go.
    stamp_at: usize,
}

impl Draft {
    /// Under the resource's own id.
    pub fn of(resource: &Resource) -> Result<Self, Fault> {
        let key = resource.key();
        let key = key.ok_or_else(|| Fault::invalid(format!("a {} needs an id", resource.resource_type())))?;
        Ok(Self::new(key, resource.root()))
    }

    /// Under this id, whatever id the resource has.
    pub fn new(key: ResourceKey, resource: Node<'_>) -> Self {
        let mut text = String::with_capacity(resource.text().len() + 96);
        let mut stamp_at = 0;
        let (has_id, has_meta) = (resource.get("id").is_some(), resource.get("meta").is_some());
        text.push('{');
        for member in resource.values() {
            let name = member.name();
            if name != "id" && name != "meta" {
                write_member(member, &mut text);
            }
            let holds_id = name == if has_id { "id" } else { "resourceType" };
            if holds_id {
                separate(&mut text);
                text.push_str("\"id\":");
                Json::from(&key.id).write(&mut text);
            }
            if name == "meta" || (holds_id && !has_meta) {
                separate(&mut text);
                text.push_str("\"meta\":{");
                stamp_at = text.len();
                for kept in member.values().filter(|it| !matches!(it.name(), "versionId" | "lastUpdated")) {
                    write_member(kept, &mut text);
                }
                text.push('}');
            }
        }
        text.push('}');
        Self { entries: Entries::of(&key, resource), key, text, stamp_at }
    }

    pub fn key(&self) -> &ResourceKey {
        &self.key
    }

    /// The JSON as it is stored and served.
    pub(crate) fn stamped(&self, version: i64, updated: Timestamp) -> String {
        let (head, tail) = self.text.split_at(self.stamp_at);
        let comma = if tail.starts_with('}') { "" } else { "," };
        let mut text = String::with_capacity(self.text.len() + 80);
        write!(text, r#"{head}"versionId":"{version}","lastUpdated":"{updated:.3}"{comma}{tail}"#)
            .expect("a String takes any text");
        text
    }
}

fn write_member(member: Node<'_>, text: &mut String) {
    separate(text);
    match member.key() {
        Some(defined) => text.extend(["\"", defined.name(), "\""]),
        None => Json::from(member.name()).write(text),
    }
    text.push(':');
    member.write(text);
}

fn separate(text: &mut String) {
    if !text.ends_with('{') {
        text.push(',');
    }
}
