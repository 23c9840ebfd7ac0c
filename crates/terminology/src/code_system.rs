//! The concepts of a CodeSystem, and the filters of `ValueSet.compose` over them.

use payerd_fhir::Node;
use rustc_hash::{FxHashMap, FxHashSet};

pub struct Concepts<'a> {
    pub code_system: Node<'a>,
    concepts: Vec<(&'a str, Node<'a>)>,
    children: Relatives<'a>,
    parents: Relatives<'a>,
}

type Relatives<'a> = FxHashMap<&'a str, Vec<&'a str>>;

impl<'a> Concepts<'a> {
    pub fn read(code_system: Node<'a>) -> Self {
        let (concepts, children, parents) = Default::default();
        let mut concepts = Self { code_system, concepts, children, parents };
        concepts.gather(code_system);
        concepts
    }

    /// Whether a code that it lacks is known not to exist.
    pub fn is_complete(&self) -> bool {
        self.code_system.str("content") == Some("complete")
    }

    /// The `concept` element of a code, in other letter case too if the system allows that.
    pub fn find(&self, code: &str) -> Option<Node<'a>> {
        let is_loose = self.code_system.get("caseSensitive").and_then(Node::as_bool) == Some(false);
        self.concepts.iter().find(|it| it.0 == code || (is_loose && it.0.eq_ignore_ascii_case(code))).map(|it| it.1)
    }

    pub fn iter(&self) -> impl Iterator<Item = (&'a str, Node<'a>)> {
        self.concepts.iter().copied()
    }

    pub fn parents(&self, code: &str) -> &[&'a str] {
        self.parents.get(code).map_or(&[], Vec::as_slice)
    }

    pub fn children(&self, code: &str) -> &[&'a str] {
        self.children.get(code).map_or(&[], Vec::as_slice)
    }

    /// A code and everything below it.
    pub fn descendants(&self, code: &'a str) -> FxHashSet<&'a str> {
        closure(&self.children, code)
    }

    /// A code and everything above it.
    pub fn ancestors(&self, code: &'a str) -> FxHashSet<&'a str> {
        closure(&self.parents, code)
    }

    /// The codes that pass every filter. The error says which filter is not supported.
    pub(crate) fn select(&self, filters: impl Iterator<Item = Node<'a>>) -> Result<Vec<&'a str>, String> {
        let mut selected = self.concepts.clone();
        for filter in filters {
            let [property, operator, value] = ["property", "op", "value"].map(|it| filter.str(it).unwrap_or_default());
            let unsupported = || format!("the filter \"{property} {operator} {value}\" is not supported");
            let is_declared = self.code_system.list("property").any(|it| it.str("code") == Some(property));
            if !is_declared && !["concept", "code", "display", "parent", "child"].contains(&property) {
                return Err(unsupported());
            }
            let values_of = |code: &'a str, concept: Node<'a>| match property {
                "concept" | "code" => vec![code],
                "display" => Vec::from_iter(concept.str("display")),
                "parent" => self.parents(code).to_vec(),
                "child" => self.children(code).to_vec(),
                _ => values(concept, property).collect(),
            };
            let mut keep = |wanted: bool, test: &dyn Fn(&str) -> bool| {
                selected.retain(|(code, concept)| values_of(code, *concept).into_iter().any(test) == wanted);
            };
            match operator {
                "=" => keep(true, &|it| it == value),
                "in" | "not-in" => keep(operator == "in", &|it| value.split(',').any(|listed| listed.trim() == it)),
                "exists" => keep(value == "true", &|_| true),
                "is-a" | "descendent-of" | "is-not-a" | "generalizes" => {
                    let family =
                        if operator == "generalizes" { self.ancestors(value) } else { self.descendants(value) };
                    keep(operator != "is-not-a", &|it| {
                        family.contains(it) && (operator != "descendent-of" || it != value)
                    });
                }
                "regex" => {
                    let pattern = regex::Regex::new(&format!("^(?:{value})$")).map_err(|_| unsupported())?;
                    keep(true, &|it| pattern.is_match(it));
                }
                _ => return Err(unsupported()),
            }
        }
        Ok(selected.into_iter().map(|(code, _)| code).collect())
    }

    fn gather(&mut self, parent: Node<'a>) {
        for concept in parent.list("concept") {
            let Some(code) = concept.str("code") else { continue };
            self.concepts.push((code, concept));
            let parents = values(concept, "parent").chain(values(concept, "subsumedBy")).chain(parent.str("code"));
            for (parent, child) in parents.map(|it| (it, code)).chain(values(concept, "child").map(|it| (code, it))) {
                if !self.parents(child).contains(&parent) {
                    self.children.entry(parent).or_default().push(child);
                    self.parents.entry(child).or_default().push(parent);
                }
            }
            self.gather(concept);
        }
    }
}

/// Whether a concept's properties say that it is no longer in use.
pub fn is_inactive(concept: Node<'_>) -> bool {
    values(concept, "inactive").any(|it| it == "true")
        || values(concept, "status").any(|it| matches!(it, "retired" | "inactive"))
}

fn closure<'a>(relatives: &Relatives<'a>, root: &'a str) -> FxHashSet<&'a str> {
    let (mut family, mut waiting) = (FxHashSet::default(), vec![root]);
    while let Some(code) = waiting.pop() {
        if family.insert(code) {
            waiting.extend(relatives.get(code).into_iter().flatten());
        }
    }
    family
}

fn values<'a>(concept: Node<'a>, property: &'a str) -> impl Iterator<Item = &'a str> {
    let named = concept.list("property").filter(move |it| it.str("code") == Some(property));
    named.filter_map(|it| it.choice("value")).map(|(_, value)| value.str("code").unwrap_or(value.text()))
}
