//! A subject's results beside the report that was expected. Only what that report states is compared.

use std::collections::BTreeMap;
use std::fmt;

use payerd_fhir::{Coding, Decimal, Fault, Node};

use crate::{Group, Label, Measure, PopulationKind, Tally};

#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Difference {
    /// The group, any stratifier, and the population.
    pub(crate) place: String,
    pub(crate) expected: String,
    pub(crate) found: String,
}

pub(super) fn differences(measure: &Measure, tally: &Tally, expected: Node<'_>) -> Result<Vec<Difference>, Fault> {
    if expected.at("group.population").is_none() {
        return Err(Fault::invalid("the expected MeasureReport has no populations"));
    }
    let mut differences = Vec::new();
    for (position, stated) in expected.list("group").enumerate() {
        let at = counterpart(measure.groups.iter().map(|it| &it.label), stated, position, "group")?;
        let group = &measure.groups[at];
        let name = group.label.id.clone().unwrap_or_else(|| format!("group {}", at + 1));
        let mut comparison = Comparison { group, place: name.clone(), differences: &mut differences };
        comparison.counts(stated, |it| tally.count(at, it).unwrap_or(0))?;
        comparison.observations(stated, |it| tally.observations(at, it))?;
        for (position, stated) in stated.list("stratifier").enumerate() {
            let stratifier = counterpart(group.stratifiers.iter().map(|it| &it.label), stated, position, "stratifier")?;
            // MADiE adds a `false` stratum with the counts turned round, which says nothing new.
            for stratum in stated.list("stratum").filter(|it| stratum_value(*it) != "false") {
                let value = stratum_value(stratum);
                let label = group.stratifiers[stratifier].label.id.as_deref().unwrap_or("stratifier");
                comparison.place = format!("{name}, {label} = {value}");
                comparison.counts(stratum, |it| tally.stratum_count(at, stratifier, &value, it))?;
            }
        }
    }
    Ok(differences)
}

struct Comparison<'c> {
    group: &'c Group,
    place: String,
    differences: &'c mut Vec<Difference>,
}

impl Comparison<'_> {
    fn counts(&mut self, stated: Node<'_>, found: impl Fn(usize) -> u64) -> Result<(), Fault> {
        let mut seen: Vec<&str> = Vec::new();
        for population in stated.list("population").filter(|it| !code(*it).ends_with("-observation")) {
            let code = code(population);
            let alike = self.group.populations.iter().enumerate().filter(|it| it.1.kind.code() == code);
            let at = alike.map(|it| it.0).nth(seen.iter().filter(|it| **it == code).count());
            seen.push(code);
            let at = at.ok_or_else(|| Fault::invalid(format!("{}: the measure has no \"{code:.64}\"", self.place)))?;
            self.compare(code, count(population)?.normalize().to_string(), found(at).to_string());
        }
        Ok(())
    }

    /// MADiE gives each observed value as the count of a population of its own, in any order.
    fn observations(&mut self, stated: Node<'_>, found: impl Fn(usize) -> Vec<Decimal>) -> Result<(), Fault> {
        let all = self.group.populations.iter().enumerate();
        let observing: Vec<_> = all.filter_map(|(at, it)| Some((at, self.group.observed_kind(it)?))).collect();
        let mut expected: BTreeMap<PopulationKind, Vec<Decimal>> = observing.iter().map(|it| (it.1, vec![])).collect();
        for population in stated.list("population") {
            let Some(kind) = code(population).strip_suffix("-observation") else { continue };
            let kind = PopulationKind::of(kind).or(observing.first().map(|it| it.1));
            let value = count(population)?;
            expected.entry(kind.unwrap_or(PopulationKind::MeasurePopulation)).or_default().push(value);
        }
        if expected.values().all(Vec::is_empty) {
            return Ok(());
        }
        for (kind, values) in expected {
            let ours = observing.iter().filter(|it| it.1 == kind).flat_map(|it| found(it.0)).collect();
            self.compare(&format!("{} observations", kind.code()), listed(values), listed(ours));
        }
        Ok(())
    }

    fn compare(&mut self, what: &str, expected: String, found: String) {
        if expected != found {
            self.differences.push(Difference { place: format!("{}, {what}", self.place), expected, found });
        }
    }
}

/// The measure's part with the same id, or else the one in the same place.
fn counterpart<'m>(
    mut labels: impl ExactSizeIterator<Item = &'m Label>,
    stated: Node<'_>,
    position: usize,
    what: &str,
) -> Result<usize, Fault> {
    let in_place = (position < labels.len()).then_some(position);
    let by_id = labels.position(|it| it.id.is_some() && it.id.as_deref() == stated.str("id"));
    by_id.or(in_place).ok_or_else(|| Fault::invalid(format!("the measure has no {what} number {}", position + 1)))
}

/// No count is a count of zero.
fn count(population: Node<'_>) -> Result<Decimal, Fault> {
    let text = population.get("count").map_or("0", Node::text);
    text.parse().map_err(|_| Fault::invalid(format!("the expected count {text:.20} is not a number")))
}

fn code(population: Node<'_>) -> &str {
    population.get("code").and_then(|it| Coding::all(it).next()).map_or("", |it| it.code)
}

/// As [`Tally::stratum_count`] takes it. A stratum with no value is the one that meets the criterion.
fn stratum_value(stratum: Node<'_>) -> String {
    let concepts = stratum.list("component").chain([stratum]).filter_map(|it| it.get("value"));
    let texts: Vec<_> = concepts.filter_map(crate::definition::code).collect();
    if texts.is_empty() { "true".to_owned() } else { texts.join(", ") }
}

fn listed(mut values: Vec<Decimal>) -> String {
    values.sort_unstable();
    format!("[{}]", Vec::from_iter(values.iter().map(|it| it.normalize().to_string())).join(", "))
}

impl fmt::Display for Difference {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}: expected {}, found {}", self.place, self.expected, self.found)
    }
}
