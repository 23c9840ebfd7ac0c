//! Search parameters (`S` rows) and the Patient compartment (`P` rows).

use std::sync::LazyLock;

use rustc_hash::FxHashMap;

use super::{Type, commas, rows};
use crate::{Key, Node, ResourceType};

const TABLE: &str = include_str!("../../generated/search.tsv");

#[derive(Debug)]
pub struct SearchParameter {
    pub code: &'static str,
    /// `token`, `reference` and so on.
    pub kind: &'static str,
    /// The end of the URL, after `http://hl7.org/fhir/SearchParameter/`.
    pub id: &'static str,
    pub bases: Vec<&'static str>,
    pub targets: Vec<&'static str>,
    /// FHIRPath for all the bases together. Empty for a parameter that has none, such as `_text`.
    pub expression: &'static str,
    /// A composite's parts: FHIRPath from what `expression` finds.
    pub components: Vec<&'static str>,
}

/// The parameters of a type, those it inherits included.
pub fn search_parameters(of: ResourceType) -> impl Iterator<Item = &'static SearchParameter> {
    of.definition()
        .ancestry()
        .filter_map(|it| PARAMETERS.by_base.get(it.name()))
        .flatten()
        .map(|at| &PARAMETERS.all[*at])
}

/// The codes of the search parameters that put a resource of this type in a patient's compartment.
pub fn patient_compartment(of: ResourceType) -> &'static [&'static str] {
    PARAMETERS.compartment.get(of.name()).map_or(&[], Vec::as_slice)
}

/// The References that say whose record a resource is part of. They may point at a Group or a Device instead.
///
/// This is narrower than the compartment: a policy's subscriber or an observation's performer is not its subject.
pub fn patient_links(of: ResourceType, resource: Node<'_>) -> Vec<Node<'_>> {
    let mut links = Vec::new();
    for path in PATIENT_PATHS.get(&of).into_iter().flatten() {
        follow(resource, path, &mut links);
    }
    links
}

/// Whether the type has an element for [`patient_links`] to find.
pub fn has_patient_links(of: ResourceType) -> bool {
    PATIENT_PATHS.contains_key(&of)
}

/// The one member of a resource under which all its [`patient_links`] lie, if there is such a member.
pub fn patient_link_member(of: ResourceType) -> Option<Key> {
    let mut heads = PATIENT_PATHS.get(&of)?.iter().filter_map(|it| it.first().copied());
    heads.next().filter(|first| heads.all(|it| it == *first))
}

fn follow<'a>(node: Node<'a>, path: &[Key], found: &mut Vec<Node<'a>>) {
    let Some((head, rest)) = path.split_first() else { return found.push(node) };
    for child in node.child(*head).map(Node::items).unwrap_or_default() {
        follow(child, rest, found);
    }
}

#[derive(Default)]
struct Parameters {
    all: Vec<SearchParameter>,
    by_base: FxHashMap<&'static str, Vec<usize>>,
    compartment: FxHashMap<&'static str, Vec<&'static str>>,
}

static PARAMETERS: LazyLock<Parameters> = LazyLock::new(|| {
    let mut table = Parameters::default();
    for row in rows::<8>(TABLE) {
        match row {
            ["P", name, codes, ..] => drop(table.compartment.insert(name, commas(codes))),
            [_, code, kind, id, bases, targets, expression, components] => {
                let (bases, targets) = (commas(bases), commas(targets));
                let components = components.split_terminator('$').collect();
                for base in &bases {
                    table.by_base.entry(base).or_default().push(table.all.len());
                }
                table.all.push(SearchParameter { code, kind, id, bases, targets, expression, components });
            }
        }
    }
    table
});

/// The paths of each type's `patient` parameter, or of `subject` where it has no other.
static PATIENT_PATHS: LazyLock<FxHashMap<ResourceType, Vec<Vec<Key>>>> = LazyLock::new(|| {
    let paths = |of: ResourceType| {
        let named = |code| search_parameters(of).find(|it| it.code == code && it.targets.contains(&"Patient"));
        let branches = named("patient").or_else(|| named("subject"))?.expression.split('|');
        Some((of, branches.filter_map(|it| reference_path(of.definition(), it)).collect()))
    };
    ResourceType::all().filter_map(paths).collect()
});

/// The keys of an expression such as `Observation.subject.where(resolve() is Patient)`, if it starts at this type.
fn reference_path(of: Type, expression: &str) -> Option<Vec<Key>> {
    let path = expression.trim().split(".where(").next()?;
    path.strip_prefix(of.name())?.strip_prefix('.')?.split('.').map(Key::of).collect()
}
