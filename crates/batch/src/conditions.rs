//! For each condition, the paths that members took through its treatments, and a typical member's year.

use std::cmp::Reverse;
use std::collections::BTreeMap;

use payerd_claims::{Day, Id};
use payerd_pricing::Money;
use payerd_pricing::ontology::Ontology;
use payerd_pricing::tables::{ConditionTable, PathCount, TypicalYear, YearlyUse};
use rayon::prelude::*;
use rustc_hash::FxHashMap;

use crate::market::Market;
use crate::{Encounter, Enrollment, Histories, History};

/// A smaller cohort could give away its members.
const SMALLEST_COHORT: u32 = 11;

/// Which families can be steps on each condition's paths.
pub(crate) struct Treatments(Vec<Vec<bool>>);

/// Of one condition.
#[derive(Clone, Default)]
struct Tally {
    /// The members on each path, and how many of them each site treated.
    paths: FxHashMap<Vec<usize>, (u32, FxHashMap<Id, u32>)>,
    cohort: u32,
    /// The cohort's encounters and their cents, by family.
    services: BTreeMap<Option<usize>, (u64, i64)>,
}

/// The last twelve months of the data, and the start of the quarter before them.
#[derive(Clone, Copy)]
struct Year {
    quarter_before: Day,
    first: Day,
    last: Day,
}

impl Treatments {
    pub fn new(ontology: &Ontology) -> Self {
        let listed = |ids: &[String]| {
            let families = Vec::from_iter(ids.iter().filter_map(|it| ontology.family(it)));
            Vec::from_iter((0..ontology.families().len()).map(|it| ids.is_empty() || families.contains(&it)))
        };
        Self(ontology.conditions().iter().map(|it| listed(&it.treatments)).collect())
    }

    pub fn is_step(&self, history: &History<'_>, encounter: &Encounter) -> bool {
        history.family(encounter).is_some_and(|family| history.conditions(encounter).any(|it| self.0[it][family]))
    }
}

pub(crate) fn tables(
    histories: &Histories<'_>,
    market: &Market,
    enrollment: Option<&Enrollment>,
    member_years: f64,
) -> BTreeMap<String, ConditionTable> {
    let (ontology, claims) = (histories.codes.ontology, histories.claims);
    let (treatments, last) = (Treatments::new(ontology), claims.period.unwrap_or_default().1);
    let year = Year { quarter_before: (last + 1).plus_months(-15), first: (last + 1).plus_months(-12), last };
    let empty = || vec![Tally::default(); ontology.conditions().len()];
    let tallies = histories.shards().fold(empty, |mut tallies, shard| {
        let mut diagnosed = Vec::new();
        for history in shard {
            diagnosed.clear();
            for (at, encounter) in history.encounters.iter().enumerate() {
                diagnosed.extend(history.conditions(encounter).map(|it| (it, at)));
            }
            diagnosed.sort_unstable();
            diagnosed.dedup();
            for own in diagnosed.chunk_by(|one, other| one.0 == other.0) {
                let (at, encounters) = (own[0].0, own.iter().map(|it| &history.encounters[it.1]));
                let steps = encounters
                    .clone()
                    .filter_map(|it| Some((history.family(it).filter(|it| treatments.0[at][*it])?, it.location)));
                tallies[at].add_path(steps.map(|it| (it.0, it.1.map(|it| market.site_id(it)))));
                let spans = enrollment.map(|it| it.spans(claims.members.get(history.member.id)));
                let is_enrolled = |(first, last): &(Day, Day)| {
                    spans.is_none_or(|all| all.iter().any(|it| it.0 <= *first && *last <= it.1))
                };
                if let Some(period) =
                    year.period(ontology.conditions()[at].is_chronic, encounters.map(|it| it.start)).filter(is_enrolled)
                {
                    tallies[at].add_year(&history, period);
                }
            }
        }
        tallies
    });
    let tallies = tallies.reduce(empty, |one, other| one.into_iter().zip(other).map(|it| it.0.plus(it.1)).collect());
    ontology
        .conditions()
        .iter()
        .zip(tallies)
        .map(|(it, tally)| (it.id.clone(), tally.table(ontology, market, member_years)))
        .collect()
}

impl Year {
    /// The days whose claims count, if a member with diagnoses on these days is in the cohort.
    fn period(self, is_chronic: bool, mut diagnosed: impl Iterator<Item = Day>) -> Option<(Day, Day)> {
        let first = diagnosed.find(|it| *it >= self.quarter_before)?;
        match (is_chronic, first < self.first) {
            (true, true) => Some((self.first, self.last)),
            (false, false) => Some((first, first.plus_months(9) + -1)).filter(|it| it.1 <= self.last),
            _ => None,
        }
    }
}

impl Tally {
    fn add_path(&mut self, steps: impl Iterator<Item = (usize, Option<Id>)>) {
        let (mut path, mut sites): (Vec<usize>, Vec<Option<Id>>) = steps.unzip();
        path.dedup();
        sites.sort_unstable();
        sites.dedup();
        if !path.is_empty() {
            let (members, by_site) = self.paths.entry(path).or_default();
            *members += 1;
            sites.into_iter().flatten().for_each(|it| *by_site.entry(it).or_default() += 1);
        }
    }

    fn add_year(&mut self, history: &History<'_>, (first, last): (Day, Day)) {
        self.cohort += 1;
        for encounter in history.encounters.iter().filter(|it| (first..=last).contains(&it.start)) {
            self.add_service(history.family(encounter), (1, encounter.cost));
        }
    }

    fn add_service(&mut self, family: Option<usize>, (count, cents): (u64, i64)) {
        let sums = self.services.entry(family).or_default();
        *sums = (sums.0 + count, sums.1.saturating_add(cents));
    }

    fn plus(mut self, other: Self) -> Self {
        for (path, (members, by_site)) in other.paths {
            let sums = self.paths.entry(path).or_default();
            sums.0 += members;
            by_site.into_iter().for_each(|(site, members)| *sums.1.entry(site).or_default() += members);
        }
        other.services.into_iter().for_each(|it| self.add_service(it.0, it.1));
        Self { cohort: self.cohort + other.cohort, ..self }
    }

    fn table(self, ontology: &Ontology, market: &Market, member_years: f64) -> ConditionTable {
        let id = |family: usize| ontology.families()[family].id.clone();
        let mut paths = Vec::from_iter(self.paths.into_iter().map(|(steps, (members, by_site))| PathCount {
            steps: steps.into_iter().map(id).collect(),
            members,
            by_location: by_site.into_iter().map(|it| (market.site(it.0).location.id.clone(), it.1)).collect(),
        }));
        paths.sort_unstable_by(|one, other| {
            (Reverse(one.members), &one.steps).cmp(&(Reverse(other.members), &other.steps))
        });
        let service = |(family, (count, cents)): (Option<usize>, (u64, i64))| {
            let used = YearlyUse {
                count: count as f64 / f64::from(self.cohort),
                allowed: Money::rounded(cents as f64 / count as f64),
            };
            (family.map_or(TypicalYear::UNCLASSIFIED.to_owned(), id), used)
        };
        let year = TypicalYear { members: self.cohort, services: self.services.into_iter().map(service).collect() };
        let frequency = crate::run::rate(paths.iter().map(|it| it.members as usize).sum(), member_years);
        ConditionTable { frequency, paths, typical_year: (self.cohort >= SMALLEST_COHORT).then_some(year) }
    }
}
