//! Where a member stands on a condition's paths, what comes next, and which provider is likely to cost least in all.

use std::collections::BTreeMap;

use super::{Graph, Path};
use crate::ontology::Ontology;
use crate::tables::PriceTables;
use crate::{Money, Scaling};

/// The next step from a member's node.
#[derive(Debug, Clone, PartialEq)]
pub struct Advice<'a> {
    pub is_key: bool,
    /// How many of its steps have been taken.
    pub(crate) taken: usize,
    pub(crate) path: &'a Path,
    /// All that lead on from the node under the plan.
    open: Vec<&'a Path>,
}

/// In cents: what a provider's practice is likely to cost from here, and that blended with the next episode's cost.
/// Each path is given as its probability and its remaining cost. The next treatment is `step` of `steps`, from 1.
pub fn longitudinal_value(paths: &[(f64, Money)], episode: Money, step: usize, steps: usize) -> (f64, f64) {
    let total: f64 = paths.iter().map(|it| it.0).sum();
    let propensity = match total > 0.0 {
        true => paths.iter().map(|(chance, cost)| chance / total * cost.as_f64()).sum(),
        false => episode.as_f64(),
    };
    let weight = step as f64 / steps as f64;
    (propensity, (1.0 - weight) * propensity + weight * episode.as_f64())
}

impl Advice<'_> {
    pub fn next(&self) -> &str {
        &self.path.steps[self.taken]
    }
}

impl Graph {
    /// `history` holds the member's families in order of date. None if no path leads on that `is_open` throughout.
    pub fn advise(&self, condition: &str, history: &[&str], is_open: &dyn Fn(&str) -> bool) -> Option<Advice<'_>> {
        let paths = self.paths(condition);
        let reached = |path: &Path| {
            let mut history = history.iter();
            path.steps.iter().take_while(|step| history.any(|it| *it == self.family_of(step))).count()
        };
        let node = paths.iter().rev().map(|it| &it.steps[..reached(it)]).max_by_key(|it| it.len())?;
        let (taken, is_key) = (node.len(), self.is_key(condition, node));
        let onward = paths.iter().filter(|it| it.steps.len() > taken && it.steps.starts_with(node));
        let open = Vec::from_iter(onward.filter(|it| it.steps[taken..].iter().all(|it| is_open(self.family_of(it)))));
        let takers = |path: &Path| {
            open.iter().filter(|it| it.steps[taken] == path.steps[taken]).map(|it| it.members).sum::<f64>()
        };
        let path = match is_key {
            true => open.iter().min_by_key(|it| (it.value, self.cost(&it.steps[taken..]), &it.steps)),
            false => open.iter().min_by(|one, other| takers(other).total_cmp(&takers(one))),
        };
        Some(Advice { is_key, taken, path: path.copied()?, open })
    }

    /// The same node with this family as the next step, on the most frequent path that has it further on.
    pub fn assuming<'a>(&'a self, advice: &Advice<'a>, family: &str) -> Option<Advice<'a>> {
        let find = |path: &&'a Path| {
            let at = path.steps[advice.taken..].iter().position(|it| self.family_of(it) == family)?;
            Some((at, *path))
        };
        let (at, path) = advice.open.iter().filter_map(find).min_by_key(|it| it.0)?;
        let taken = advice.taken + at;
        let open = advice.open.iter().copied().filter(|it| it.steps.starts_with(&path.steps[..=taken])).collect();
        Some(Advice { is_key: advice.is_key, taken, path, open: if at == 0 { advice.open.clone() } else { open } })
    }

    /// Whether the choice after these steps strongly affects later cost.
    pub fn is_key(&self, condition: &str, node: &[String]) -> bool {
        let (mut members, mut next) = (0.0, BTreeMap::<&String, (f64, f64)>::new());
        for path in self.paths(condition).iter().filter(|it| it.steps.starts_with(node)) {
            members += path.members;
            if let Some(step) = path.steps.get(node.len()) {
                let (takers, spending) = next.entry(step).or_default();
                *takers += path.members;
                *spending += path.members * self.cost(&path.steps[node.len()..]).as_f64();
            }
        }
        let common = next.values().filter(|it| it.0 >= self.settings.key_share * members);
        let mut costs = Vec::from_iter(common.map(|(takers, spending)| spending / takers));
        costs.sort_unstable_by(f64::total_cmp);
        matches!(costs[..], [least, .., most] if most > 0.0 && most >= self.settings.key_ratio * least)
    }

    /// In cents, the expected longitudinal value of each provider of one region, given with its episode cost. It is
    /// a cost, so the lowest is best. A provider's own pattern is blended with the region's by its credibility.
    pub fn values(&self, advice: &Advice<'_>, providers: &[(&str, Money)], tables: &PriceTables) -> Vec<f64> {
        let count = |path: &Path, location: &str| path.by_location.get(location).copied().unwrap_or(0.0);
        let mut regional =
            Vec::from_iter(advice.open.iter().map(|path| providers.iter().map(|it| count(path, it.0)).sum::<f64>()));
        if regional.iter().all(|it| *it == 0.0) {
            regional = advice.open.iter().map(|it| it.members).collect();
        }
        let (total, costs) = (
            regional.iter().sum::<f64>(),
            Vec::from_iter(advice.open.iter().map(|it| self.cost(&it.steps[advice.taken..]))),
        );
        let value = |&(location, episode): &(&str, Money)| {
            let own: f64 = advice.open.iter().map(|it| count(it, location)).sum();
            let credibility = (0.2 * own).min(1.0);
            let chance = |at: usize| {
                credibility * count(advice.open[at], location) / own.max(f64::MIN_POSITIVE)
                    + (1.0 - credibility) * regional[at] / total
            };
            let paths = Vec::from_iter(costs.iter().enumerate().map(|(at, cost)| (chance(at), *cost)));
            let multiplier = tables.locations.get(location).and_then(|it| it.multiplier).unwrap_or(1.0);
            multiplier * longitudinal_value(&paths, episode, advice.taken + 1, advice.path.steps.len()).1
        };
        providers.iter().map(value).collect()
    }
}

/// Ranks again, by longitudinal value, the families that ask for it. Gives those that lie on no frequent path, and so
/// keep their ranks by episode cost.
pub fn rank_by_paths(tables: &mut PriceTables, ontology: &Ontology, scaling: Scaling) -> Vec<String> {
    let wanted =
        ontology.families().iter().filter_map(|it| Some((&it.id, ontology.condition(it.ranked_by_paths.as_ref()?)?)));
    let (mut graph, mut left) = (None, Vec::new());
    for (family, condition) in wanted {
        let graph = graph.get_or_insert_with(|| Graph::new([ontology], tables));
        let Some(advice) = graph.advise(&condition.id, &[], &|_| true).and_then(|it| graph.assuming(&it, family))
        else {
            left.push(family.clone());
            continue;
        };
        let Some(mut table) = tables.families.remove(family) else { continue };
        for skus in table.skus.chunk_by_mut(|one, other| one.region == other.region) {
            let values =
                graph.values(&advice, &Vec::from_iter(skus.iter().map(|it| (it.location.as_str(), it.cost))), tables);
            let mean = values.iter().sum::<f64>() / values.len() as f64;
            let factors = Vec::from_iter(values.iter().map(|it| if mean > 0.0 { it / mean } else { 1.0 }));
            for ((sku, rank), factor) in skus.iter_mut().zip(scaling.ranks(&factors)).zip(&factors) {
                (sku.factor, sku.rank) = (Scaling::rounded(*factor), rank);
            }
        }
        tables.families.insert(family.clone(), table);
    }
    left
}
