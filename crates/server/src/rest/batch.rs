//! Links in a batch. Its entries succeed or fail alone, so only `urn:uuid:` placeholders join them, and an entry
//! that uses the placeholder of a refused one is refused too.

use std::collections::{HashMap, HashSet};

use payerd_fhir::{Fault, Kind, Node};

use super::Interaction;
use crate::links::Links;

/// Finds where each placeholder leads. An entry that repeats one becomes a fault.
pub fn link(entries: &[Node<'_>], interactions: &mut [Result<Interaction, Fault>]) -> Links {
    let mut links = Links::default();
    for (entry, interaction) in entries.iter().zip(interactions) {
        if let (Some(placeholder), Ok(Interaction::Write(write))) = (placeholder(*entry), &interaction)
            && write.can_be_linked()
            && !links.add_url(placeholder, &write.key)
        {
            *interaction = Err(Fault::invalid("an earlier entry of the batch has the same fullUrl"));
        }
    }
    links
}

/// The entries that refer, directly or through others, to those at the places `refused`.
pub fn orphans(entries: &[Node<'_>], mut refused: Vec<usize>) -> Vec<(usize, Fault)> {
    let mut users: HashMap<&str, Vec<usize>> = HashMap::new();
    for (at, entry) in entries.iter().enumerate().filter(|_| !refused.is_empty()) {
        entry.list("resource").for_each(|it| references(it, &mut |url| users.entry(url).or_default().push(at)));
    }
    let (mut seen, mut orphans) = (HashSet::<usize>::from_iter(refused.iter().copied()), Vec::new());
    while let Some(target) = refused.pop() {
        let using = placeholder(entries[target]).and_then(|it| users.remove(it)).unwrap_or_default();
        for at in using.into_iter().filter(|it| seen.insert(*it)) {
            orphans
                .push((at, Fault::invalid(format!("the entry refers to Bundle.entry[{target}], which was refused"))));
            refused.push(at);
        }
    }
    orphans
}

fn placeholder(entry: Node<'_>) -> Option<&str> {
    entry.str("fullUrl").filter(|it| it.starts_with("urn:uuid:"))
}

fn references<'a>(node: Node<'a>, found: &mut impl FnMut(&'a str)) {
    match node.kind() {
        Kind::Object => {
            node.str("reference").and_then(|it| it.split('#').next()).into_iter().for_each(&mut *found);
            node.values().for_each(|it| references(it, found));
        }
        Kind::Array => node.items().for_each(|it| references(it, found)),
        _ => {}
    }
}
