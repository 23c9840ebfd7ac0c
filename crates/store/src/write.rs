//! Writing resources.

use std::collections::HashSet;

use payerd_fhir::{Fault, ResourceKey, resource_type};

use crate::database::damaged;
use crate::index::{Entries, stamp};
use crate::resources::{VersionRow, parse};
use crate::rows::{Placed, Rows};
use crate::{Change, Draft, Transaction, Version};

/// One of the writes of [`Transaction::load`].
#[derive(Debug, Clone, Copy)]
pub enum Write<'a> {
    Put(&'a Draft),
    Delete(&'a ResourceKey),
}

impl Transaction<'_> {
    /// Stores a resource under an id that the server has just made up.
    pub fn create(&mut self, draft: &Draft) -> Result<Version, Fault> {
        self.append_one(Step { write: Write::Put(draft), previous: None, change: Change::Create })
    }

    /// Stores the next version of a resource, or its first.
    pub fn update(&mut self, draft: &Draft) -> Result<Version, Fault> {
        let previous = self.latest_row(&draft.key)?;
        self.append_one(Step::new(Write::Put(draft), previous))
    }

    /// None if there was nothing to delete.
    pub fn delete(&mut self, key: &ResourceKey) -> Result<Option<Version>, Fault> {
        let previous = self.latest_row(key)?.filter(|it| it.content.is_some());
        previous.map(|it| self.append_one(Step::new(Write::Delete(key), Some(it)))).transpose()
    }

    /// Many writes in order, at far less than their cost one by one. One that would change nothing is passed over,
    /// and has no place in the result.
    pub fn load(&mut self, writes: &[Write<'_>]) -> Result<Vec<Change>, Fault> {
        Ok(self.load_versions(writes)?.iter().map(|it| it.change).collect())
    }

    /// As [`Self::load`], but gives the versions that it made.
    pub fn load_versions(&mut self, mut writes: &[Write<'_>]) -> Result<Vec<Version>, Fault> {
        let mut changes = Vec::new();
        while !writes.is_empty() {
            let mut keys = HashSet::new();
            let (distinct, rest) = writes.split_at(writes.iter().take_while(|it| keys.insert(it.key())).count());
            let mut stored = self.latest_rows(keys)?;
            let steps = distinct.iter().map(|it| Step::new(*it, stored.remove(it.key())));
            changes.extend(self.append(steps.filter(Step::changes_something).collect())?);
            writes = rest;
        }
        Ok(changes)
    }

    fn append_one(&mut self, step: Step<'_>) -> Result<Version, Fault> {
        self.append(vec![step])?.pop().ok_or_else(|| damaged("version"))
    }

    /// No two steps may write the same resource.
    fn append(&mut self, steps: Vec<Step<'_>>) -> Result<Vec<Version>, Fault> {
        let last = match self.last_sequence {
            Some(last) => last,
            None => self.last_change()?,
        };
        let (mut versions, mut stamps, mut replaced) = (Vec::new(), Vec::new(), Vec::new());
        for Step { write, previous, change } in &steps {
            let (key, number) = (write.key(), previous.as_ref().map_or(1, |it| it.version + 1));
            let content = write.draft().map(|it| it.stamped(number, self.now));
            versions.push(Version { key: key.clone(), number, updated: self.now, change: *change, content });
            stamps.push(stamp(key.resource_type, self.now.as_millisecond()));
            replaced.push(match previous {
                Some(VersionRow { content: Some(old), updated, .. }) => {
                    Some((Entries::of(key, parse(old.clone())?.root()), stamp(key.resource_type, *updated)))
                }
                _ => None,
            });
        }
        // The id may now be another person's. Whoever submitted the Patient has it matched again.
        for step in
            steps.iter().filter(|it| it.previous.is_some() && it.write.key().resource_type == resource_type!(Patient))
        {
            self.link_patient(&step.write.key().id, None)?;
        }
        let mut rows = Rows::default();
        for (at, (step, sequence)) in steps.iter().zip(last + 1..).enumerate() {
            let resource = step.previous.as_ref().map_or(sequence, |it| it.resource);
            let member = match step.write.draft() {
                Some(draft) => draft.entries.patients.first(),
                None => step.previous.as_ref().map(|it| &it.member),
            };
            let place = Placed { sequence, resource, version: &versions[at], member: member.map_or("", |it| it) };
            replaced[at].iter().for_each(|(entries, stamp)| rows.stale.add(place, entries, stamp));
            step.write.draft().into_iter().for_each(|it| rows.fresh.add(place, &it.entries, &stamps[at]));
            rows.versions.push(place);
        }
        rows.store(self.connection)?;
        self.last_sequence = Some(last + steps.len() as i64);
        Ok(versions)
    }
}

impl<'a> Write<'a> {
    fn key(self) -> &'a ResourceKey {
        match self {
            Self::Put(draft) => &draft.key,
            Self::Delete(key) => key,
        }
    }

    fn draft(self) -> Option<&'a Draft> {
        if let Self::Put(draft) = self { Some(draft) } else { None }
    }
}

struct Step<'a> {
    write: Write<'a>,
    previous: Option<VersionRow>,
    change: Change,
}

impl<'a> Step<'a> {
    fn new(write: Write<'a>, previous: Option<VersionRow>) -> Self {
        let change = match write {
            Write::Delete(_) => Change::Delete,
            Write::Put(_) if previous.as_ref().is_some_and(|it| it.content.is_some()) => Change::Update,
            Write::Put(_) => Change::UpdateAsCreate,
        };
        Self { write, previous, change }
    }

    fn changes_something(&self) -> bool {
        match (self.write, &self.previous) {
            (Write::Put(draft), Some(previous)) => !previous.says_the_same_as(draft),
            (Write::Put(_), None) => true,
            (Write::Delete(_), previous) => previous.as_ref().is_some_and(|it| it.content.is_some()),
        }
    }
}
