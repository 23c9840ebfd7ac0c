//! An export's job: choosing the versions, and parting them into files.

use std::collections::{BTreeMap, BTreeSet, HashMap, HashSet};

use payerd_fhir::{
    DateTime, Fault, Issue, IssueType, Reference, ResourceKey, ResourceType, object, operation_outcome, resource_type,
};
use payerd_store::{Listed, View};

use super::order::{Associated, Order, Whose};
use crate::access::{Owners, has_owner};
use crate::jobs::{self, Contents, List, Production};

/// How many versions, and how many bytes of them, one stored line names.
const LINE_COUNT: usize = 1000;
const LINE_BYTES: usize = 2 << 20;

pub fn run(production: &mut Production<'_>) -> Result<(), Fault> {
    let order: Order = jobs::decode(&production.job.request)?;
    production.product.request.clone_from(&order.url);
    production.product.organized_by = order.is_by_patient.then(|| "Patient".to_owned());
    for message in &order.ignored {
        let outcome = operation_outcome(&[Issue::warning(IssueType::NotSupported, message)]);
        production.add(List::Error, "OperationOutcome", outcome.to_string())?;
    }
    production.app.store.view(|view| {
        let records = records(view, &order)?;
        Listing { production, view, order: &order, records }.run()
    })
}

/// The numbers of the resources in each patient's record, with those of the same person under other ids. None unless
/// the export is of chosen patients or is organized by patient.
type Records = Option<BTreeMap<String, Vec<i64>>>;

struct Listing<'l, 'p, 'v> {
    production: &'l mut Production<'p>,
    view: &'l mut View<'v>,
    order: &'l Order,
    records: Records,
}

impl Listing<'_, '_, '_> {
    fn run(&mut self) -> Result<(), Fault> {
        let within = self.records.as_ref().map(|it| HashSet::<i64>::from_iter(it.values().flatten().copied()));
        let (provenance, mut types) = (resource_type!(Provenance), self.order.types());
        // It goes by all the others.
        types.sort_by_key(|it| *it == provenance);
        let mut exported = HashMap::new();
        for (at, &of) in types.iter().enumerate() {
            let [since, until] = self.order.times();
            let (mut current, deleted): (Vec<_>, Vec<_>) =
                self.view.list(of, since, until)?.into_iter().partition(|it| it.bytes.is_some());
            if since.is_some() {
                self.add_deletions(&deleted)?;
            }
            if current.is_empty() {
                continue;
            }
            self.production.report(format!("{at} of {} types listed", types.len()))?;
            let filters = self.order.filters(self.production.app, of)?;
            let mut passing = HashSet::new();
            filters.iter().try_for_each(|it| self.view.matches(of, it).map(|it| passing.extend(it)))?;
            let associated = self
                .order
                .provenance
                .filter(|_| of == provenance)
                .map(|it| self.provenances(it, &exported))
                .transpose()?;
            let chosen = associated.as_ref().or(within.as_ref().filter(|_| has_owner(of)));
            current.retain(|it| {
                (filters.is_empty() || passing.contains(&it.resource))
                    && chosen.is_none_or(|all| all.contains(&it.resource))
            });
            if self.order.provenance.is_some() || self.order.is_by_patient {
                exported.extend(current.iter().map(|it| (it.resource, *it)));
            }
            if !self.order.is_by_patient {
                self.add_type(of, &current)?;
            }
        }
        for (patient, numbers) in self.records.iter().flatten().filter(|_| self.order.is_by_patient) {
            let listed: Vec<_> = numbers.iter().filter_map(|it| exported.get(it)).copied().collect();
            if !listed.is_empty() {
                let contents = Contents { list: List::Output, of: None, is_listed: true };
                self.production.add_line(contents, format!("{};Patient/{patient}", line(&listed)), size(&listed))?;
            }
        }
        Ok(())
    }

    fn add_type(&mut self, of: ResourceType, mut listed: &[Listed]) -> Result<(), Fault> {
        while !listed.is_empty() {
            let mut bytes = 0;
            let fits = |it: &&Listed| {
                bytes += size(&[**it]).1;
                bytes <= LINE_BYTES
            };
            let (now, later) = listed.split_at(listed.iter().take(LINE_COUNT).take_while(fits).count().max(1));
            let contents = Contents { list: List::Output, of: Some(of.to_string()), is_listed: true };
            self.production.add_line(contents, line(now), size(now))?;
            listed = later;
        }
        Ok(())
    }

    fn add_deletions(&mut self, deleted: &[Listed]) -> Result<(), Fault> {
        let mut keys = Vec::new();
        self.view.each_listed(&Vec::from_iter(deleted.iter().map(|it| it.sequence)), |it| {
            keys.push(it.key);
            Ok(())
        })?;
        for key in keys {
            if self.was_chosen(&key)? {
                let entry = object! { "request": object! { "method": "DELETE", "url": key.to_string() } };
                let bundle = object! { "resourceType": "Bundle", "type": "transaction", "entry": [entry] };
                self.production.add(List::Deleted, "Bundle", bundle.to_string())?;
            }
        }
        Ok(())
    }

    /// Whether a deleted resource was in the record of one of the patients.
    fn was_chosen(&mut self, key: &ResourceKey) -> Result<bool, Fault> {
        let (Whose::Chosen(patients), true) = (&self.order.whose, has_owner(key.resource_type)) else {
            return Ok(true);
        };
        for owner in Owners::stored(self.view, key, None)?.unwrap_or_default().keys() {
            if patients.contains(&owner.id) || self.view.member_of(&owner.id)?.is_some_and(|it| patients.contains(&it))
            {
                return Ok(true);
            }
        }
        Ok(false)
    }

    /// The numbers of the Provenances of the exported resources: all of them, or each one's latest.
    fn provenances(&mut self, which: Associated, exported: &HashMap<i64, Listed>) -> Result<HashSet<i64>, Fault> {
        let mut by_target: BTreeMap<ResourceKey, BTreeSet<(Option<i64>, ResourceKey)>> = BTreeMap::new();
        self.view.for_each(resource_type!(Provenance), &[], |provenance| {
            let recorded = provenance.root().str("recorded").and_then(DateTime::read).map(DateTime::epoch_milliseconds);
            for target in provenance.root().list("target").filter_map(|it| Reference::read(it)?.key()) {
                by_target.entry(target).or_default().extend(provenance.key().map(|it| (recorded, it)));
            }
        })?;
        let mut numbers = HashSet::new();
        for (target, all) in by_target {
            if self.view.resource_number(&target)?.is_some_and(|it| exported.contains_key(&it)) {
                for (_, key) in all.iter().rev().take(if which == Associated::Latest { 1 } else { all.len() }) {
                    numbers.extend(self.view.resource_number(key)?);
                }
            }
        }
        Ok(numbers)
    }
}

fn records(view: &mut View<'_>, order: &Order) -> Result<Records, Fault> {
    let (patients, joins) = match &order.whose {
        Whose::Chosen(patients) => (Vec::from_iter(patients.iter().cloned()), true),
        _ if order.is_by_patient => (view.patient_ids(None, usize::MAX)?, false),
        _ => return Ok(None),
    };
    let mut records = BTreeMap::new();
    for patient in patients {
        let mut numbers = view.numbers_in_record(&patient)?;
        for other in if joins { view.patients_of(&patient)? } else { Vec::new() } {
            numbers.extend(view.numbers_in_record(&other)?);
        }
        records.insert(patient, numbers);
    }
    Ok(Some(records))
}

fn line(listed: &[Listed]) -> String {
    Vec::from_iter(listed.iter().map(|it| it.sequence.to_string())).join(" ")
}

fn size(listed: &[Listed]) -> (u64, usize) {
    (listed.len() as u64, listed.iter().map(|it| it.bytes.unwrap_or(0).unsigned_abs() as usize).sum())
}
