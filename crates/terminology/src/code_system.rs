//! The concepts of a CodeSystem, and the filters of `ValueSet.compose` over them.

use payerd_fhir::Node;
use rustc_hash::{FxHashMap, FxHashSet};

pub(crate) struct Concepts<'a> {
    concepts: Vec<(&'a str, Node<'a>)>,
    children: FxHashMap<&'a str, Vec<&'a str>>,
    properties: Vec<&'a str>,
}

impl<'a> Concepts<'a> {
    pub(crate) fn read(code_system: Node<'a>) -> Self {
        let properties = code_system.list("property").filter_map(|it| it.str("code")).collect();
        let mut concepts = Self { concepts: Vec::new(), children: FxHashMap::default(), properties };
        concepts.gather(code_system);
        concepts
    }

    /// The codes that pass every filter. The error says which filter is not supported.
    pub(crate) fn select(&self, filters: impl Iterator<Item = Node<'a>>) -> Result<Vec<&'a str>, String> {
        let mut selected = self.concepts.clone();
        for filter in filters {
            let [property, operator, value] = ["property", "op", "value"].map(|it| filter.str(it).unwrap_or_default());
            match (property, operator) {
                ("concept" | "code", "is-a" | "descendent-of" | "is-not-a") => {
                    let family = self.family(value);
                    selected.retain(|(code, _)| match operator {
                        "is-a" => family.contains(code),
                        "descendent-of" => family.contains(code) && *code != value,
                        _ => !family.contains(code),
                    });
                }
                (_, "=") if self.properties.contains(&property) => {
                    selected.retain(|(_, concept)| values(*concept, property).any(|it| it == value));
                }
                _ => return Err(format!("the filter \"{property} {operator} {value}\" is not supported")),
            }
        }
        Ok(selected.into_iter().map(|(code, _)| code).collect())
    }

    fn gather(&mut self, parent: Node<'a>) {
        for concept in parent.list("concept") {
            let Some(code) = concept.str("code") else { continue };
            self.concepts.push((code, concept));
            let parents = values(concept, "parent").chain(values(concept, "subsumedBy")).chain(parent.str("code"));
            for parent in parents {
                self.children.entry(parent).or_default().push(code);
            }
            for child in values(concept, "child") {
                self.children.entry(code).or_default().push(child);
            }
            self.gather(concept);
        }
    }

    /// A code and everything below it.
    fn family(&self, root: &'a str) -> FxHashSet<&'a str> {
        let (mut family, mut waiting) = (FxHashSet::default(), vec![root]);
        while let Some(code) = waiting.pop() {
            if family.insert(code) {
                waiting.extend(self.children.get(code).into_iter().flatten());
            }
        }
        family
    }
}

fn values<'a>(concept: Node<'a>, property: &'a str) -> impl Iterator<Item = &'a str> {
    let named = concept.list("property").filter(move |it| it.str("code") == Some(property));
    named.filter_map(|it| it.choice("value")).map(|(_, value)| value.str("code").unwrap_or(value.text()))
}
