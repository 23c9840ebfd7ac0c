//! One subject's record in the store.

use std::collections::{BTreeMap, BTreeSet, HashSet};

use payerd_fhir::{Fault, Node, Resource, ResourceKey, ResourceType, resource_type};
use payerd_measure::{Subject, owners, shared_resources};
use payerd_store::View;

/// Gathers the resources of some types, subject by subject.
pub(super) struct Records {
    pub wanted: BTreeSet<ResourceType>,
    /// Whether any submitted Patient has been found to be a member.
    pub has_links: bool,
    /// The records of subjects that are not Patients.
    scanned: BTreeMap<ResourceKey, Vec<Resource>>,
}

impl Records {
    pub fn new(view: &mut View<'_>, wanted: BTreeSet<ResourceType>) -> Result<Self, Fault> {
        Ok(Self { wanted, has_links: view.has_patient_links()?, scanned: BTreeMap::new() })
    }

    /// The store keeps only patients' resources together, so those of other subjects are found by reading every one.
    /// Gives the subjects that exist, of those chosen or else of all.
    pub fn scan(
        &mut self,
        view: &mut View<'_>,
        subject_type: ResourceType,
        chosen: Option<&[ResourceKey]>,
    ) -> Result<Vec<ResourceKey>, Fault> {
        self.scanned.clear();
        for &of in &self.wanted {
            view.for_each(of, &[], |resource| {
                let keys =
                    owners(subject_type, of, resource.root()).into_iter().map(|id| ResourceKey::new(subject_type, id));
                for key in keys.filter(|key| chosen.is_none_or(|it| it.binary_search(key).is_ok())) {
                    self.scanned.entry(key).or_default().push(resource.clone());
                }
            })?;
        }
        let exists =
            |(key, record): &(&ResourceKey, &Vec<Resource>)| record.iter().any(|it| it.key().as_ref() == Some(key));
        Ok(self.scanned.iter().filter(exists).map(|it| it.0.clone()).collect())
    }

    pub fn with<R>(
        &self,
        view: &mut View<'_>,
        key: &ResourceKey,
        work: impl FnOnce(Subject<'_>) -> Result<R, Fault>,
    ) -> Result<R, Fault> {
        let of = key.resource_type;
        let own = match self.scanned.get(key) {
            _ if of == resource_type!(Patient) => self.of_patient(view, &key.id)?,
            found => found.cloned().unwrap_or_default(),
        };
        let mut record: Vec<_> = own.iter().map(typed).collect();
        let (_, resource) = *record.iter().find(|it| it.0 == of).ok_or_else(|| unknown(key))?;
        let shared = shared_resources(of, record.iter().copied(), &self.wanted, |it| view.read(it))?;
        record.extend(shared.iter().map(typed));
        work(Subject { of, resource, record: &record })
    }

    /// With what has been submitted of the same person under other ids.
    fn of_patient(&self, view: &mut View<'_>, id: &str) -> Result<Vec<Resource>, Fault> {
        let mut types = Vec::from_iter(self.wanted.iter().copied());
        let mut record = view.patient_resources(id, &types)?;
        if !self.has_links {
            return Ok(record);
        }
        let member = view.member_of(id)?.unwrap_or_else(|| id.to_owned());
        let others: Vec<_> = view.patients_of(&member)?.into_iter().chain([member]).filter(|it| it != id).collect();
        types.retain(|it| *it != resource_type!(Patient));
        for other in &others {
            record.extend(view.patient_resources(other, &types)?);
        }
        if !others.is_empty() {
            let mut seen = HashSet::new();
            record.retain(|it| seen.insert(it.key()));
        }
        Ok(record)
    }
}

pub(super) fn typed(resource: &Resource) -> (ResourceType, Node<'_>) {
    (resource.resource_type(), resource.root())
}

pub(super) fn unknown(key: &ResourceKey) -> Fault {
    Fault::not_found(format!("there is no {key}"))
}
