//! What has been counted, for one subject or for many.

use payerd_fhir::{DateTime, Issue, IssueType};
use rustc_hash::FxHashMap;
use serde::{Deserialize, Serialize};

use crate::RunError;
use crate::datum::Datum;
use crate::definition::{Group, MAX_POPULATIONS, PopulationKind};

/// One measure's results.
#[derive(Debug, Clone, Default, Serialize, Deserialize)]
pub struct Tally {
    /// None for a group whose subjects are of another type.
    pub(crate) groups: Vec<Option<GroupTally>>,
    /// How many subjects have each value of each supplemental data element.
    #[serde(with = "pairs")]
    pub(crate) supplemental_counts: FxHashMap<(usize, Datum), u64>,
    /// For one subject: each supplemental data element's values.
    pub(crate) supplemental: Vec<(usize, Datum)>,
    /// For one subject: `Type/id` of each resource that the logic retrieved, with the ids of the criteria that did.
    pub(crate) evaluated: Vec<(String, Vec<String>)>,
    pub(crate) warnings: Vec<String>,
}

/// The tallies of many subjects added up, and the subjects that failed.
#[derive(Debug, Clone, Default, Serialize, Deserialize)]
pub struct Total {
    pub(crate) tally: Tally,
    pub subjects: u64,
    pub failed: u64,
    failures: Vec<String>,
}

#[derive(Debug, Clone, Default, Serialize, Deserialize)]
pub(crate) struct GroupTally {
    pub counts: Counts,
    /// By stratifier, and the value of each of its parts.
    #[serde(with = "pairs")]
    pub strata: FxHashMap<(usize, Vec<Datum>), Counts>,
    /// For one subject: each observation's population, value and episode.
    pub observations: Vec<(usize, Datum, Option<String>)>,
    /// For one subject: when the care is due at the latest.
    pub due: Option<DateTime>,
}

#[derive(Debug, Clone, Default, Serialize, Deserialize)]
pub(crate) struct Counts {
    /// In the order of the group's populations.
    pub members: [u64; MAX_POPULATIONS],
    /// How often each population observed each value. A median needs them all, and they repeat a lot.
    #[serde(with = "pairs")]
    pub observed: FxHashMap<(usize, Datum), u64>,
    /// The counts of a weighted composite's components.
    pub components: Vec<Counts>,
}

/// How many warnings, and how many failures, a total spells out.
const MOST_MESSAGES: usize = 100;

impl Tally {
    /// `Type/id` of each resource that the subject's individual report refers to.
    pub fn referenced_resources(&self) -> impl Iterator<Item = &str> {
        let supplemental =
            self.supplemental.iter().filter_map(|it| if let Datum::Resource(key) = &it.1 { Some(key) } else { None });
        self.evaluated.iter().map(|it| &it.0).chain(supplemental).map(String::as_str)
    }

    /// Whether anyone is in any population.
    pub fn counts_anyone(&self) -> bool {
        self.groups.iter().flatten().any(|it| it.counts.members.iter().any(|it| *it > 0))
    }

    /// The count of one of a group's populations.
    pub(crate) fn count(&self, group: usize, population: usize) -> Option<u64> {
        Some(self.groups.get(group)?.as_ref()?.counts.members[population])
    }

    /// The same within a stratum, which is named by its code or text. Those of components have `, ` between them.
    pub(crate) fn stratum_count(&self, group: usize, stratifier: usize, value: &str, population: usize) -> u64 {
        let name = |it: &Datum| it.codes().first().and_then(|it| it.code.clone()).unwrap_or_else(|| it.text());
        let strata = self.groups.get(group).into_iter().flatten().flat_map(|it| &it.strata);
        let named = strata.filter(|((at, values), _)| {
            *at == stratifier && Vec::from_iter(values.iter().map(name)).join(", ") == value
        });
        named.map(|it| it.1.members[population]).sum()
    }

    /// The numbers that one of a group's observations found for the subject.
    pub(crate) fn observations(&self, group: usize, population: usize) -> Vec<payerd_fhir::Decimal> {
        let all = self.groups.get(group).into_iter().flatten().flat_map(|it| &it.observations);
        all.filter(|it| it.0 == population).filter_map(|it| Some(it.1.amount()?.0)).collect()
    }

    pub(crate) fn warn(&mut self, warning: String) {
        if self.warnings.len() < MOST_MESSAGES && !self.warnings.contains(&warning) {
            self.warnings.push(warning);
        }
    }

    fn add(&mut self, other: &Self) {
        self.groups.resize_with(self.groups.len().max(other.groups.len()), || None);
        for (ours, theirs) in self.groups.iter_mut().zip(&other.groups) {
            let Some(theirs) = theirs else { continue };
            let ours = ours.get_or_insert_default();
            ours.counts.add(&theirs.counts);
            add_all(&mut ours.strata, &theirs.strata, Counts::add);
        }
        add_all(&mut self.supplemental_counts, &other.supplemental_counts, |ours, theirs| *ours += theirs);
        other.warnings.iter().for_each(|it| self.warn(it.clone()));
    }
}

impl Total {
    /// `subject` is called only to name one that failed.
    pub fn add(&mut self, result: &Result<Tally, RunError>, subject: impl FnOnce() -> String) {
        self.subjects += 1;
        match result {
            Ok(tally) => self.tally.add(tally),
            Err(error) => {
                self.failed += 1;
                if self.failures.len() < MOST_MESSAGES {
                    self.failures.push(format!("{}: {error}", subject()));
                }
            }
        }
    }

    pub fn merge(&mut self, other: &Self) {
        self.tally.add(&other.tally);
        self.subjects += other.subjects;
        self.failed += other.failed;
        self.failures.extend(other.failures.iter().take(MOST_MESSAGES - self.failures.len()).cloned());
    }

    pub fn warnings(&self) -> &[String] {
        &self.tally.warnings
    }

    pub(crate) fn errors(&self) -> Vec<Issue> {
        let count =
            format!("{} of {} subjects could not be evaluated, and are in no count", self.failed, self.subjects);
        let messages = (self.failed > 0).then_some(&count).into_iter().chain(&self.failures);
        messages.map(|it| Issue::error(IssueType::Processing, it)).collect()
    }
}

impl Counts {
    pub fn add(&mut self, other: &Self) {
        self.members.iter_mut().zip(other.members).for_each(|(ours, theirs)| *ours += theirs);
        add_all(&mut self.observed, &other.observed, |ours, theirs| *ours += theirs);
        self.components.resize_with(self.components.len().max(other.components.len()), Self::default);
        self.components.iter_mut().zip(&other.components).for_each(|(ours, theirs)| ours.add(theirs));
    }

    /// The members of all the group's populations of this kind.
    pub fn of(&self, group: &Group, kind: PopulationKind) -> u64 {
        group.populations.iter().zip(self.members).filter(|it| it.0.kind == kind).map(|it| it.1).sum()
    }

    /// The denominator less its exclusions and exceptions, and the numerator less its exclusions.
    pub fn effective(&self, group: &Group) -> (u64, u64) {
        use PopulationKind::{Denominator, DenominatorException, DenominatorExclusion, Numerator, NumeratorExclusion};
        let count = |kind| self.of(group, kind);
        (
            count(Denominator) - count(DenominatorExclusion) - count(DenominatorException),
            count(Numerator) - count(NumeratorExclusion),
        )
    }
}

fn add_all<K: Clone + Eq + std::hash::Hash, V: Default>(
    ours: &mut FxHashMap<K, V>,
    theirs: &FxHashMap<K, V>,
    add: fn(&mut V, &V),
) {
    for (key, value) in theirs {
        match ours.get_mut(key) {
            Some(known) => add(known, value),
            None => add(ours.entry(key.clone()).or_default(), value),
        }
    }
}

/// A map as a list of pairs, since JSON's keys can only be text.
mod pairs {
    use std::hash::Hash;

    use rustc_hash::FxHashMap;
    use serde::{Deserialize, Deserializer, Serialize, Serializer};

    pub fn serialize<S: Serializer>(
        map: &FxHashMap<impl Serialize, impl Serialize>,
        serializer: S,
    ) -> Result<S::Ok, S::Error> {
        serializer.collect_seq(map)
    }

    pub fn deserialize<'de, D: Deserializer<'de>, K: Deserialize<'de> + Eq + Hash, V: Deserialize<'de>>(
        deserializer: D,
    ) -> Result<FxHashMap<K, V>, D::Error> {
        Vec::<(K, V)>::deserialize(deserializer).map(FxHashMap::from_iter)
    }
}
