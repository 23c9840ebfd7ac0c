//! The coverage graph: conditions, the treatments on their paths, and the providers of each treatment.
//!
//! It is built from an ontology and price tables, and changed by [`Action`]s.

mod action;
mod advice;

use std::collections::{BTreeMap, BTreeSet};

use serde::{Deserialize, Serialize};

pub use self::action::Action;
pub use self::advice::{Advice, longitudinal_value, rank_by_paths};
use crate::Money;
use crate::ontology::Ontology;
use crate::tables::{Location, PriceTables};

#[derive(Debug, Clone, Default, PartialEq, Serialize)]
pub struct Graph {
    pub settings: Settings,
    pub conditions: BTreeMap<String, Condition>,
    pub treatments: BTreeMap<String, Treatment>,
}

#[derive(Debug, Clone, Copy, PartialEq, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields, rename_all = "camelCase")]
pub struct Settings {
    /// The most frequent paths are kept until they hold this share of the members.
    pub(crate) target_share: f64,
    /// If given, every path with at least this share is kept instead.
    pub(crate) minimum_share: Option<f64>,
    /// A node is key if two next steps each take this share of its members, and one costs `key_ratio` times the other.
    pub(crate) key_share: f64,
    pub(crate) key_ratio: f64,
    /// A query of providers becomes a fixed list after so many uses.
    pub static_after: u32,
}

#[derive(Debug, Clone, Default, PartialEq, Serialize)]
pub struct Condition {
    pub name: String,
    pub terms: Vec<String>,
    /// The broader condition that contains it.
    pub within: Option<String>,
    pub treatments: BTreeSet<String>,
    /// The most frequent first. [`Graph::paths`] gives those that count.
    #[serde(skip)]
    paths: Vec<Path>,
}

#[derive(Debug, Clone, Default, PartialEq, Serialize)]
pub struct Treatment {
    /// The family that it is covered and priced as.
    pub family: String,
    /// The expected cost of an episode.
    pub(crate) cost: Money,
    /// Locations, each with its own expected cost.
    pub providers: BTreeMap<String, Money>,
    /// Finds further providers when they are needed.
    pub query: Option<Filter>,
}

/// A location passes if it meets every part that is given.
#[derive(Debug, Clone, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields, rename_all = "camelCase")]
pub struct Filter {
    pub(crate) attributes: Vec<String>,
    pub(crate) tin: Option<String>,
    pub(crate) zip_prefix: Option<String>,
}

#[derive(Debug, Clone, PartialEq, Serialize)]
#[serde(rename_all = "camelCase")]
pub struct Path {
    pub steps: Vec<String>,
    /// Fractional once a step has been split.
    pub members: f64,
    pub(crate) value: Value,
    pub(crate) by_location: BTreeMap<String, f64>,
}

/// A clinician's label. The better is the lesser.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub enum Value {
    High,
    #[default]
    Medium,
    Low,
}

impl Graph {
    pub fn new<'a>(ontologies: impl IntoIterator<Item = &'a Ontology>, tables: &PriceTables) -> Self {
        let mut graph = Self::default();
        for ontology in ontologies {
            for family in ontology.families() {
                let table = tables.families.get(&family.id);
                let skus = table.into_iter().flat_map(|it| &it.skus);
                let treatment = Treatment {
                    family: family.id.clone(),
                    cost: table.map(|it| it.mean_cost).unwrap_or_default(),
                    providers: skus.map(|it| (it.location.clone(), it.recent_mean.unwrap_or(it.cost))).collect(),
                    query: None,
                };
                graph.treatments.insert(family.id.clone(), treatment);
            }
            for condition in ontology.conditions() {
                let counted = tables.conditions.get(&condition.id).into_iter().flat_map(|it| &it.paths);
                let known = counted.filter(|it| it.steps.iter().all(|step| graph.treatments.contains_key(step)));
                let paths = Vec::from_iter(known.map(|it| Path {
                    steps: it.steps.clone(),
                    members: it.members.into(),
                    value: Value::default(),
                    by_location: it.by_location.iter().map(|(id, count)| (id.clone(), f64::from(*count))).collect(),
                }));
                let listed =
                    condition.treatments.iter().filter_map(|it| Some(&ontology.families()[ontology.family(it)?].id));
                let treatments = listed.chain(paths.iter().flat_map(|it| &it.steps)).cloned().collect();
                let (name, terms) = (condition.name.clone(), condition.search_terms.clone());
                graph
                    .conditions
                    .insert(condition.id.clone(), Condition { name, terms, within: None, treatments, paths });
            }
        }
        graph
    }

    /// The frequent paths of a condition.
    pub fn paths(&self, condition: &str) -> &[Path] {
        let all = self.conditions.get(condition).map_or(&[][..], |it| &it.paths);
        let (total, mut held) = (all.iter().map(|it| it.members).sum::<f64>(), 0.0);
        let is_kept = |path: &&Path| {
            let is_short = held < self.settings.target_share * total - 1e-9;
            held += path.members;
            self.settings.minimum_share.map_or(is_short, |it| path.members >= it * total)
        };
        &all[..all.iter().take_while(is_kept).count()]
    }

    /// Those of a condition and of the conditions that it directly or indirectly contains.
    pub fn treatments_of(&self, condition: &str) -> BTreeSet<&String> {
        let inside = self.conditions.iter().filter(|(id, _)| self.lineage(id).any(|it| it == condition));
        inside.flat_map(|(_, it)| &it.treatments).collect()
    }

    /// The conditions that a treatment of this family is linked to.
    pub fn conditions_of<'a>(&'a self, family: &'a str) -> impl Iterator<Item = &'a String> {
        let treats = move |it: &Condition| it.treatments.iter().any(|it| self.family_of(it) == family);
        self.conditions.iter().filter(move |(_, it)| treats(it)).map(|(id, _)| id)
    }

    pub fn family_of<'a>(&'a self, treatment: &'a str) -> &'a str {
        self.treatments.get(treatment).map_or(treatment, |it| &it.family)
    }

    /// The locations that give some treatment of this family, each with its expected cost.
    pub fn providers<'a>(&'a self, family: &str, tables: &'a PriceTables) -> BTreeMap<&'a str, Money> {
        let mut found = BTreeMap::new();
        for treatment in self.treatments.values().filter(|it| it.family == family) {
            let queried =
                treatment.query.iter().flat_map(|query| tables.locations.values().filter(|it| query.accepts(it)));
            found.extend(queried.map(|it| (it.id.as_str(), treatment.cost)));
            found.extend(treatment.providers.iter().map(|(id, cost)| (id.as_str(), *cost)));
        }
        found
    }

    /// A condition, then ever broader ones.
    fn lineage<'a>(&'a self, condition: &'a str) -> impl Iterator<Item = &'a str> {
        std::iter::successors(Some(condition), |it| self.conditions.get(*it)?.within.as_deref())
    }

    fn cost(&self, steps: &[String]) -> Money {
        steps.iter().filter_map(|it| self.treatments.get(it)).map(|it| it.cost).sum()
    }
}

impl Filter {
    fn accepts(&self, location: &Location) -> bool {
        self.attributes.iter().all(|it| location.attributes.contains(&it.to_lowercase()))
            && (self.tin.is_none() || self.tin == location.tin)
            && self.zip_prefix.as_ref().is_none_or(|it| location.zip.as_ref().is_some_and(|zip| zip.starts_with(it)))
    }
}

impl Default for Settings {
    fn default() -> Self {
        Self { target_share: 0.6, minimum_share: None, key_share: 0.05, key_ratio: 1.5, static_after: 100 }
    }
}
