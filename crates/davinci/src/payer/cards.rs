//! Who has which member id.

use std::collections::{BTreeSet, HashMap};

use payerd_coverage::{Card, MemberId, Person};
use payerd_fhir::{Fault, Node, Reference, Resource, ResourceKey, resource_type};
use payerd_store::{HistoryScope, View};

/// The Patients that a number has ever been on a Coverage of. The store cannot answer this, because numbers are
/// compared without their punctuation and `subscriberId` is no search parameter. A stale entry only adds a candidate.
#[derive(Default)]
pub(super) struct CardIndex {
    patients: HashMap<MemberId, Vec<Box<str>>>,
    counter: i64,
    /// The store's last change when it was last found fresh.
    pub checked: i64,
    /// The newest version of a Coverage that has been taken in.
    newest: Option<(ResourceKey, i64)>,
}

impl CardIndex {
    pub fn holders(&self, card: &Card, person: &Person) -> BTreeSet<Box<str>> {
        card.ids().chain(person.member_ids()).filter_map(|it| self.patients.get(it)).flatten().cloned().collect()
    }

    /// Takes in the Coverages written since last time, so that an enrollment costs one read and not a rebuild.
    pub fn catch_up(&mut self, view: &mut View<'_>, last: i64) -> Result<(), Fault> {
        let counter = view.change_counter(&[resource_type!(Coverage)])?;
        if self.counter >= counter {
            self.checked = self.checked.max(last);
            return Ok(());
        }
        let (mut after, mut newest, mut limit) = (None, None, 8);
        'pages: loop {
            let page = view.history(&HistoryScope::Type(resource_type!(Coverage)), None, after.as_ref(), limit)?;
            for version in page.versions {
                let mark = Some((version.key, version.number));
                if mark == self.newest {
                    break 'pages;
                }
                newest = newest.or(mark);
                if let Some(coverage) = version.content {
                    self.add(Resource::parse(coverage)?.root());
                }
            }
            (after, limit) = (page.next, 1000);
            if after.is_none() {
                break;
            }
        }
        (self.counter, self.checked, self.newest) = (counter, last, newest.or(self.newest.take()));
        Ok(())
    }

    fn add(&mut self, coverage: Node<'_>) {
        let Some(patient) = beneficiary(coverage) else { return };
        for id in Card::read(coverage).ids() {
            let patients = self.patients.entry(id.clone()).or_default();
            if !patients.iter().any(|it| **it == patient.id) {
                patients.push(patient.id.as_str().into());
            }
        }
    }
}

fn beneficiary(coverage: Node<'_>) -> Option<ResourceKey> {
    Reference::read(coverage.get("beneficiary")?)?.key()
}
