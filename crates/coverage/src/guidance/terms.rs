//! From what a member types to families and conditions.

use payerd_pricing::graph::Graph;
use payerd_pricing::ontology::Ontology;

use crate::{Code, code};

/// How well a term fits. The better is the lesser.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
enum Fit {
    Whole,
    /// Each of its words begins a word of one name.
    Words,
}

/// The families and the conditions that fit best.
pub(super) fn find<'a>(term: &str, ontology: &'a Ontology, graph: &'a Graph) -> (Vec<&'a str>, Vec<&'a str>) {
    let (wanted, value) = (words(term), code::normalize(term.rsplit('|').next().unwrap_or(term)));
    let system = term.trim().parse::<Code>().ok();
    let is_code = |it: &Code| {
        let is_stem = code::has_stems(it.system()) && value.starts_with(it.value());
        (it.value() == value || is_stem) && system.as_ref().is_none_or(|own| own.system() == it.system())
    };
    let by_name = |names: &mut dyn Iterator<Item = &String>| names.filter_map(|it| fit(&wanted, &words(it))).min();
    let mut families = Vec::new();
    for (at, family) in ontology.families().iter().enumerate() {
        let has_code = ontology.types().iter().filter(|it| it.family == at).flat_map(|it| &it.triggers).any(is_code);
        let parts = graph.treatments.iter().filter(|it| it.1.family == family.id).map(|it| it.0);
        let named = by_name(&mut [&family.id, &family.name].into_iter().chain(&family.search_terms).chain(parts));
        families.extend(has_code.then_some(Fit::Whole).or(named).map(|it| (it, family.id.as_str())));
    }
    let mut conditions = Vec::new();
    for (id, condition) in &graph.conditions {
        let has_code = ontology.condition(id).is_some_and(|it| it.diagnoses.iter().any(is_code));
        let named = by_name(&mut [id, &condition.name].into_iter().chain(&condition.terms));
        conditions.extend(has_code.then_some(Fit::Whole).or(named).map(|it| (it, id.as_str())));
    }
    let best = families.iter().chain(&conditions).map(|it| it.0).min();
    let chosen =
        |found: Vec<(Fit, &'a str)>| found.into_iter().filter(|it| Some(it.0) == best).map(|it| it.1).collect();
    (chosen(families), chosen(conditions))
}

fn fit(wanted: &[String], name: &[String]) -> Option<Fit> {
    let begins = |word: &String| {
        let singular = word.strip_suffix('s').filter(|it| it.len() > 2).unwrap_or(word);
        name.iter().any(|it| it == word || (word.len() > 2 && it.starts_with(singular)))
    };
    match wanted {
        [] => None,
        _ if wanted == name => Some(Fit::Whole),
        _ => wanted.iter().all(begins).then_some(Fit::Words),
    }
}

fn words(text: &str) -> Vec<String> {
    text.split(|it: char| !it.is_alphanumeric()).filter(|it| !it.is_empty()).map(str::to_lowercase).collect()
}
