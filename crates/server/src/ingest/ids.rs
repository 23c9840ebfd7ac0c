//! Ids for resources that come without one. They follow from the content, so loading a file again changes nothing.
//!
//! Databases hold these ids: a change to the method would make the next load store everything twice.

use payerd_fhir::{Kind, Node};
use ring::digest::{Context, SHA256};

/// A hash of JSON that white space and the order of members do not affect.
pub fn fingerprint(json: Node<'_>) -> Context {
    let mut hash = Context::new(&SHA256);
    add(&mut hash, json);
    hash
}

/// `place` tells apart the entries of one Bundle.
pub fn derived_id(fingerprint: Context, place: usize) -> String {
    payerd_davinci::stable_id_after(fingerprint, &[&place.to_string()])
}

fn add(hash: &mut Context, json: Node<'_>) {
    add_text(hash, json.name());
    let mut children: Vec<Node<'_>> = match json.kind() {
        Kind::Object => json.values().collect(),
        Kind::Array => json.items().collect(),
        _ => return add_text(hash, json.text()),
    };
    // The items of an array have no names, so they keep their order.
    children.sort_by_key(|it| it.name());
    hash.update(b"(");
    children.into_iter().for_each(|it| add(hash, it));
    hash.update(b")");
}

fn add_text(hash: &mut Context, text: &str) {
    hash.update(format!("{}:{text}", text.len()).as_bytes());
}
