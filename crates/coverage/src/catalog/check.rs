//! What is wrong with a set of policies that can all be read: overlaps, and criteria that nobody could meet.

use std::collections::BTreeMap;

use jiff::civil::Date;

use super::Catalog;
use super::policy::Policy;
use crate::{Code, Criterion, DataError, Kind, Rules, Test};

const OLDEST: u8 = 125;

impl Catalog {
    /// The faults, and then what is likely a mistake.
    pub fn check(&self) -> Vec<DataError> {
        let mut found = self.faults.clone();
        for (entry, policy) in self.policies.versions.iter().enumerate() {
            let Ok(rules) = &policy.rules else { continue };
            let remarks = impossible(rules).into_iter().chain(self.overlaps(entry, policy));
            found.extend(remarks.map(|it| rules.source.fault(it)));
        }
        found
    }

    fn overlaps(&self, entry: usize, policy: &Policy) -> Vec<String> {
        let (mut shared, mut unplaced) = (BTreeMap::<usize, Vec<&str>>::new(), Vec::new());
        for code in &policy.codes {
            let mut is_placed = false;
            for plan in self.plans.all().filter(|it| policy.is_for(it)) {
                let family = plan.families.classify(std::slice::from_ref(code), &[], None).map(|it| it.0);
                is_placed |= family.is_some() || plan.lists(code) || plan.families.codes.contains(code);
                let keys: Vec<&Code> =
                    [code].into_iter().chain(family.into_iter().flat_map(|it| &it.lineage)).collect();
                for other in self.policies.by_code.find(keys) {
                    let theirs = &self.policies.versions[other];
                    // Two that list the same code are reported once.
                    let is_mirror = other < entry && theirs.codes.contains(code);
                    if theirs.history != policy.history
                        && theirs.is_for(plan)
                        && !is_mirror
                        && self.share_a_day(entry, other)
                    {
                        shared.entry(other).or_default().push(code.value());
                    }
                }
            }
            unplaced.extend((!is_placed).then(|| code.value()));
        }
        let overlaps = shared.into_iter().map(|(other, codes)| {
            format!(
                "it overlaps {} on {}; the demands of both apply",
                self.policies.versions[other].sources[0].resource,
                listed(codes)
            )
        });
        let twins = self.policies.histories[policy.history]
            .iter()
            .filter(|it| **it > entry)
            .map(|it| &self.policies.versions[*it]);
        let twins = twins.filter(|it| it.term.map(|it| it.first) == policy.term.map(|it| it.first));
        let twins =
            twins.map(|it| format!("it starts on the same day as {}, another version of it", it.sources[0].resource));
        let unplaced = (!unplaced.is_empty()).then(|| {
            format!(
                "none of its plans has a benefit for {}, so every request for them goes to a reviewer",
                listed(unplaced)
            )
        });
        overlaps.chain(twins).chain(unplaced).collect()
    }

    /// Which version is in force changes only on the day that one starts, or the day after one ends.
    fn share_a_day(&self, one: usize, other: usize) -> bool {
        let versions =
            [one, other].into_iter().flat_map(|it| &self.policies.histories[self.policies.versions[it].history]);
        let terms = versions.filter_map(|it| self.policies.versions[*it].term);
        let mut days = terms.flat_map(|it| {
            [it.first.unwrap_or(Date::MIN), it.last.and_then(|it| it.tomorrow().ok()).unwrap_or(Date::MIN)]
        });
        days.any(|day| self.policies.is_in_force(one, day) && self.policies.is_in_force(other, day))
    }
}

fn impossible(rules: &Rules) -> Vec<String> {
    let can_meet = |one: &Criterion, other: &Criterion| match one.kind {
        Kind::Age => (0..=OLDEST).any(|it| one.test.passes(it.into()) && other.test.passes(it.into())),
        _ => one.test.agrees_with(other.test),
    };
    let hopeless = rules.criteria.iter().filter(|it| !can_meet(it, it));
    let mut found = Vec::from_iter(hopeless.map(|it| format!("nobody can meet \"{}\" ({})", it.text, it.test)));
    let required =
        Vec::from_iter(rules.groups().into_iter().filter(|it| it.len() == 1 && can_meet(it[0], it[0])).map(|it| it[0]));
    for (at, one) in required.iter().enumerate() {
        for other in required[at + 1..].iter().filter(|it| is_same_matter(one, it) && !can_meet(one, it)) {
            found.push(format!(
                "nobody can meet both \"{}\" ({}) and \"{}\" ({})",
                one.text, one.test, other.text, other.test
            ));
        }
    }
    found.extend(
        rules.limit.filter(|it| it.units.is_zero()).map(|it| format!("no request is within the limit of {it}")),
    );
    let unasked =
        rules.criteria.iter().filter(|it| matches!(it.kind, Kind::Answer) && !rules.questionnaires.is_empty());
    let unasked = unasked.filter(|it| it.question.as_ref().is_some_and(|it| !it.is_the_plans));
    found.extend(unasked.map(|it| {
        format!("nobody can meet \"{}\": the plan's own form is used, and it names no linkId there", it.text)
    }));
    found
}

fn is_same_matter(one: &Criterion, other: &Criterion) -> bool {
    match (&one.kind, &other.kind) {
        (Kind::Age, Kind::Age) => true,
        (Kind::Result { codes, unit, .. }, Kind::Result { codes: others, unit: other_unit, .. }) => {
            unit == other_unit && codes.signature() == others.signature()
        }
        (Kind::Answer, Kind::Answer) => {
            let is_alike = matches!(one.test, Test::Is(_)) == matches!(other.test, Test::Is(_));
            is_alike
                && one
                    .question
                    .as_ref()
                    .zip(other.question.as_ref())
                    .is_some_and(|(a, b)| a.link_id == b.link_id || a.text == b.text)
        }
        _ => false,
    }
}

fn listed(mut codes: Vec<&str>) -> String {
    codes.sort_unstable();
    codes.dedup();
    match codes.len().saturating_sub(10) {
        0 => codes.join(", "),
        more => format!("{} and {more} more", codes[..10].join(", ")),
    }
}
