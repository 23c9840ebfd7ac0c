//! The words for a value set's codes. A [`CodeSet`] leaves them out, since matching has no use for them.

use payerd_fhir::{Canonical, Node};
use rustc_hash::{FxHashMap, FxHashSet};

use crate::{CodeSet, Terminology, canonical_system};

/// By system and code.
pub type Displays<'a> = FxHashMap<(&'a str, &'a str), &'a str>;

impl Terminology {
    /// What the value set and those that it includes say, and for the rest of its codes what their systems do.
    pub fn displays<'a>(&'a self, value_set: Option<Node<'a>>, codes: &'a CodeSet) -> Displays<'a> {
        let (mut displays, mut seen) = (Displays::default(), FxHashSet::default());
        let mut pending = Vec::from_iter(value_set);
        while let Some(value_set) = pending.pop() {
            value_set.list("expansion").for_each(|it| add_stored(it, &mut displays));
            for rule in value_set.list("compose").flat_map(|it| it.list("include")) {
                rule.list("concept").for_each(|it| add(rule.str("system"), it, &mut displays));
                let included = rule.list("valueSet").filter(|it| seen.insert(it.text()));
                pending.extend(included.filter_map(|it| self.value_set_resource(&Canonical::parse(it.text()))));
            }
        }
        for system in codes.systems() {
            let concepts = self.code_system(&Canonical::parse(system));
            concepts.iter().flat_map(|it| it.iter()).for_each(|(_, it)| add(Some(system), it, &mut displays));
        }
        displays
    }
}

fn add_stored<'a>(parent: Node<'a>, displays: &mut Displays<'a>) {
    for entry in parent.list("contains") {
        add(entry.str("system"), entry, displays);
        add_stored(entry, displays);
    }
}

fn add<'a>(system: Option<&'a str>, concept: Node<'a>, displays: &mut Displays<'a>) {
    if let (Some(system), Some(code), Some(display)) = (system, concept.str("code"), concept.str("display")) {
        displays.entry((canonical_system(system), code)).or_insert(display);
    }
}
