//! Which resources meet a search's criteria. The database is asked only for ranges of its indexes.
//!
//! A criterion that leaves few candidates, such as a patient, is followed by reading those and checking the rest in
//! memory. Otherwise every criterion's candidates are read from the index and intersected.

use std::collections::BTreeSet;

use diesel::prelude::*;
use payerd_fhir::{Canonical, Fault, FaultKind, Resource, ResourceType};

use super::test::Range;
use super::{Criterion, Parameter, SearchType, Test, key};
use crate::View;
use crate::database::Named;
use crate::resources::AT_ONCE;
use crate::schema::{patient_record, resource, search_value};

/// Reading this many resources costs less than reading a large part of an index.
pub(super) const FEW: usize = 1_500;
/// The most resources that one search may read to check them, and the most that a chain may lead through.
const MAX_CHECKED: usize = 200_000;
const MAX_LINKED: usize = 20_000;

/// The numbers of resources that may meet a criterion.
struct Candidates {
    /// Sorted.
    numbers: Vec<i64>,
    /// Whether each of them does.
    is_exact: bool,
}

impl View<'_> {
    /// The numbers of all the current resources that meet the criteria, in order.
    pub fn matches(&mut self, of: ResourceType, criteria: &[Criterion]) -> Result<Vec<i64>, Fault> {
        let mut criteria = self.matcher(of, criteria)?.0;
        criteria.sort_by_key(|it| match it {
            Criterion::Id(_) => 0,
            Criterion::Patient(_) => 1,
            Criterion::Value(parameter, _) if parameter.kind == SearchType::Reference => 2,
            _ => 3,
        });
        for at in 0..criteria.len() {
            if let Some(few) = self.candidates(of, &criteria[at], FEW)? {
                if few.is_exact {
                    criteria.remove(at);
                }
                return self.checked(few.numbers, &criteria);
            }
        }
        let (mut numbers, mut unsettled): (Option<Vec<i64>>, Vec<_>) = (None, Vec::new());
        for criterion in criteria {
            let is_few = numbers.as_ref().is_some_and(|it| it.len() <= FEW);
            let found = if is_few { None } else { self.candidates(of, &criterion, usize::MAX)? };
            unsettled.extend(found.as_ref().is_none_or(|it| !it.is_exact).then_some(criterion));
            match (&mut numbers, found) {
                (Some(numbers), Some(found)) => numbers.retain(|it| found.numbers.binary_search(it).is_ok()),
                (numbers, Some(found)) => *numbers = Some(found.numbers),
                (_, None) => {}
            }
        }
        let numbers = numbers.map_or_else(|| self.all_numbers(of), Ok)?;
        self.checked(numbers, &unsettled)
    }

    /// Up to `most` of a path's keys in a range, each with its resource's number.
    pub(super) fn scan(&mut self, path: i32, (from, to): &Range, most: usize) -> Result<Vec<(Vec<u8>, i64)>, Fault> {
        use search_value as row;
        let rows = row::table.filter(row::path.eq(path).and(row::value.ge(from)).and(row::value.lt(to)));
        let rows = rows.select((row::value, row::resource)).limit(most.try_into().unwrap_or(i64::MAX));
        self.connection.load(rows)
    }

    fn checked(&mut self, numbers: Vec<i64>, criteria: &[Criterion]) -> Result<Vec<i64>, Fault> {
        if criteria.is_empty() {
            return Ok(numbers);
        }
        refuse_past(MAX_CHECKED, numbers.len(), "would have to read")?;
        let mut kept = Vec::new();
        self.each_resource(&numbers, |number, resource| {
            kept.extend(criteria.iter().all(|it| it.is_met_by(&resource)).then_some(number))
        })?;
        Ok(kept)
    }

    /// None if finding them would take more than `most` rows, or if the index cannot tell.
    fn candidates(
        &mut self,
        of: ResourceType,
        criterion: &Criterion,
        most: usize,
    ) -> Result<Option<Candidates>, Fault> {
        let mut found = Candidates { numbers: Vec::new(), is_exact: true };
        match criterion {
            Criterion::Id(ids) => {
                for ids in ids.chunks(AT_ONCE) {
                    let rows = resource::table.filter(Named::new(of, ids));
                    let rows: Vec<(i64, bool)> =
                        self.connection.load(rows.select((resource::number, resource::deleted)))?;
                    found.numbers.extend(rows.into_iter().filter(|it| !it.1).map(|it| it.0));
                }
            }
            Criterion::Patient(ids) => {
                for id in ids {
                    use patient_record as row;
                    let rows = row::table.filter(row::patient.eq(id).and(row::resource_type.eq(of.name())));
                    found.numbers.extend(self.connection.load::<_, i64>(rows.select(row::resource))?);
                }
            }
            Criterion::Value(parameter, tests) => return self.passing(parameter, tests, most),
            Criterion::Composite(parameter, alternatives) => {
                // Its first component is nearly always a parameter in its own right too.
                let Some(first) = parameter.first_component(of) else { return Ok(None) };
                let tests: Vec<_> = alternatives.iter().filter_map(|it| it.first().cloned()).collect();
                return Ok(self.passing(first, &tests, most)?.map(|it| Candidates { is_exact: false, ..it }));
            }
            Criterion::Not(inner) if most == usize::MAX => {
                let Some(excluded) = self.candidates(of, inner, most)?.filter(|it| it.is_exact) else {
                    return Ok(None);
                };
                found.numbers = self.all_numbers(of)?;
                found.numbers.retain(|it| excluded.numbers.binary_search(it).is_err());
            }
            _ => return Ok(None),
        }
        Ok(Some(found.sorted()))
    }

    fn passing(&mut self, parameter: &Parameter, tests: &[Test], most: usize) -> Result<Option<Candidates>, Fault> {
        let (mut found, mut room) = (Candidates { numbers: Vec::new(), is_exact: true }, most);
        for test in tests {
            let Some(ranges) = test.ranges() else { return Ok(None) };
            for (path, range) in parameter.paths.iter().flat_map(|path| ranges.iter().map(move |it| (path, it))) {
                let rows = self.scan(path.id, range, room.saturating_add(1))?;
                let Some(left) = room.checked_sub(rows.len()) else { return Ok(None) };
                room = left;
                for (key, number) in rows {
                    let is_cut = key.len() == key::MAX_BYTES;
                    found.is_exact &= !is_cut;
                    found.numbers.extend((is_cut || (path.counts(&key) && test.accepts(&key))).then_some(number));
                }
            }
        }
        Ok(Some(found.sorted()))
    }

    fn all_numbers(&mut self, of: ResourceType) -> Result<Vec<i64>, Fault> {
        self.numbers(of, 0, i64::MAX)
    }

    /// A chain becomes the references that it allows, and a reverse chain the ids.
    pub(super) fn resolved(&mut self, of: ResourceType, criterion: &Criterion) -> Result<Criterion, Fault> {
        Ok(match criterion {
            Criterion::Chain(parameter, targets) => {
                let mut tests = Vec::new();
                for (target, criteria) in targets {
                    for found in self.linked(*target, criteria)? {
                        let id = found.id().unwrap_or_default().to_owned();
                        tests.push(Test::Reference { id, of: Some(*target), base: None });
                        let canonical = Canonical::of(found.root()).filter(|_| parameter.takes_canonicals());
                        tests.extend(canonical.map(|it| Test::Url(Canonical { version: None, ..it })));
                    }
                }
                Criterion::Value(parameter, tests)
            }
            Criterion::Has(source, parameter, criteria) => {
                let mut ids = BTreeSet::new();
                for found in self.linked(*source, criteria)? {
                    let (keys, urls) = parameter.references(found.root());
                    ids.extend(keys.into_iter().filter(|it| it.resource_type == of).map(|it| it.id));
                    for url in urls {
                        ids.extend(self.with_canonical(of, &url)?.iter().filter_map(|it| Some(it.id()?.to_owned())));
                    }
                }
                Criterion::Id(ids.into_iter().collect())
            }
            Criterion::Not(inner) => Criterion::Not(Box::new(self.resolved(of, inner)?)),
            other => other.clone(),
        })
    }

    fn linked(&mut self, of: ResourceType, criteria: &[Criterion]) -> Result<Vec<Resource>, Fault> {
        let numbers = self.matches(of, criteria)?;
        refuse_past(MAX_LINKED, numbers.len(), "has a chain that leads through")?;
        let mut found = Vec::new();
        self.each_resource(&numbers, |_, it| found.push(it)).map(|()| found)
    }
}

impl Candidates {
    fn sorted(mut self) -> Self {
        self.numbers.sort_unstable();
        self.numbers.dedup();
        self
    }
}

fn refuse_past(limit: usize, count: usize, what: &str) -> Result<(), Fault> {
    if count <= limit {
        return Ok(());
    }
    Err(Fault::new(
        FaultKind::TooLarge,
        format!("this search {what} {count} resources, and the limit is {limit}; narrow it"),
    ))
}
