//! Whom a request is about, and their records in the store.

use std::collections::{BTreeMap, BTreeSet};
use std::sync::Mutex;

use payerd_fhir::{Fault, Node, Reference, Resource, ResourceKey, ResourceType, is_valid_id, resource_type};
use payerd_measure::{Calculator, Subject, owners, shared_resources};
use payerd_store::View;
use rayon::prelude::*;

use super::Call;

/// How many subjects one thread takes at a time, and how many ids are held at once.
const CHUNK: usize = 16;
const PAGE: usize = 4096;

pub(super) enum Selection {
    Everyone,
    One(ResourceKey),
    Group(BTreeSet<ResourceKey>),
}

impl Call<'_> {
    pub(super) fn selection(&self, calculator: &Calculator) -> Result<Selection, Fault> {
        let selection = match (self.parameters.text("subject")?, self.resource("subjectGroup", "Group")?) {
            (Some(_), Some(_)) => return Err(Fault::invalid("give subject or subjectGroup, not both")),
            (None, None) => Selection::Everyone,
            (None, Some(group)) => members(group)?,
            (Some(subject), None) => match subject_key(subject)? {
                key if key.resource_type == resource_type!(Group) => {
                    (self.may_read)(key.resource_type, None)?;
                    members(self.store.read(&key)?.ok_or_else(|| unknown(&key))?.root())?
                }
                key => Selection::One(key),
            },
        };
        let patient = match &selection {
            Selection::One(key) if key.resource_type == resource_type!(Patient) => Some(key.id.as_str()),
            _ => None,
        };
        let types = calculator.subject_types();
        calculator.resource_types().into_iter().try_for_each(|of| (self.may_read)(of, patient))?;
        let unfit = selection.keys().find(|it| !types.contains(&it.resource_type)).map(|key| {
            let types = Vec::from_iter(types.iter().map(|it| it.name())).join(" or ");
            Fault::invalid(format!("{key} cannot be a subject: the measure is about a {types}"))
        });
        unfit.map_or(Ok(selection), Err)
    }

    /// Visits the subjects on all cores. Each state serves one thread at a time, and all of them come back.
    pub(super) fn visit<S: Default + Send, R: Send>(
        &self,
        selection: &Selection,
        calculator: &Calculator,
        visit: impl Fn(&mut S, Subject<'_>) -> Result<Option<R>, Fault> + Sync,
    ) -> Result<(Vec<R>, Vec<S>), Fault> {
        let (wanted, states) = (calculator.resource_types(), Mutex::new(Vec::new()));
        let idle = || states.lock().unwrap_or_else(std::sync::PoisonError::into_inner);
        let mut results = Vec::new();
        let mut visit_all = |keys: &[ResourceKey], scanned: &Scanned| {
            let chunks = keys.par_chunks(CHUNK).map(|keys| {
                let mut state = idle().pop().unwrap_or_default();
                let found = self.store.view(|view| {
                    let each =
                        keys.iter().map(|key| with_record(view, key, &wanted, scanned, |it| visit(&mut state, it)));
                    each.filter_map(Result::transpose).collect::<Result<Vec<R>, Fault>>()
                });
                idle().push(state);
                found
            });
            chunks.collect::<Result<Vec<_>, Fault>>().map(|it| results.extend(it.into_iter().flatten()))
        };
        for of in calculator.subject_types() {
            let chosen: Vec<_> = selection.keys().filter(|it| it.resource_type == of).cloned().collect();
            let is_everyone = matches!(selection, Selection::Everyone);
            if of != resource_type!(Patient) && (is_everyone || !chosen.is_empty()) {
                let scanned = self.store.view(|view| scan(view, of, (!is_everyone).then_some(&chosen), &wanted))?;
                let exists = |(key, record): &(&ResourceKey, &Vec<Resource>)| {
                    record.iter().any(|it| it.key().as_ref() == Some(key))
                };
                let keys =
                    if is_everyone { scanned.iter().filter(exists).map(|it| it.0.clone()).collect() } else { chosen };
                visit_all(&keys, &scanned)?;
            } else if is_everyone {
                let mut ids = self.store.patient_ids(None, PAGE)?;
                while let Some(last) = ids.last().cloned() {
                    visit_all(&Vec::from_iter(ids.into_iter().map(|id| ResourceKey::new(of, id))), &Scanned::new())?;
                    ids = self.store.patient_ids(Some(&last), PAGE)?;
                }
            } else {
                visit_all(&chosen, &Scanned::new())?;
            }
        }
        let states = std::mem::take(&mut *idle());
        Ok((results, states))
    }
}

impl Selection {
    fn keys(&self) -> impl Iterator<Item = &ResourceKey> {
        let (one, group) = match self {
            Self::Everyone => (None, None),
            Self::One(key) => (Some(key), None),
            Self::Group(keys) => (None, Some(keys)),
        };
        one.into_iter().chain(group.into_iter().flatten())
    }
}

/// The records of subjects that are not Patients.
type Scanned = BTreeMap<ResourceKey, Vec<Resource>>;

/// The store keeps only patients' resources together, so those of other subjects are found by reading every one.
fn scan(
    view: &mut View<'_>,
    subject_type: ResourceType,
    chosen: Option<&[ResourceKey]>,
    wanted: &BTreeSet<ResourceType>,
) -> Result<Scanned, Fault> {
    let mut records = Scanned::new();
    for &of in wanted {
        view.for_each(of, &[], |resource| {
            let keys =
                owners(subject_type, of, resource.root()).into_iter().map(|id| ResourceKey::new(subject_type, id));
            for key in keys.filter(|key| chosen.is_none_or(|it| it.binary_search(key).is_ok())) {
                records.entry(key).or_default().push(resource.clone());
            }
        })?;
    }
    Ok(records)
}

fn with_record<R>(
    view: &mut View<'_>,
    key: &ResourceKey,
    wanted: &BTreeSet<ResourceType>,
    scanned: &Scanned,
    work: impl FnOnce(Subject<'_>) -> Result<R, Fault>,
) -> Result<R, Fault> {
    let of = key.resource_type;
    let own = match scanned.get(key) {
        _ if of == resource_type!(Patient) => {
            view.patient_resources(&key.id, &Vec::from_iter(wanted.iter().copied()))?
        }
        found => found.cloned().unwrap_or_default(),
    };
    let mut record: Vec<_> = own.iter().map(typed).collect();
    let (_, resource) = *record.iter().find(|it| it.0 == of).ok_or_else(|| unknown(key))?;
    let shared = shared_resources(of, record.iter().copied(), wanted, |it| view.read(it))?;
    record.extend(shared.iter().map(typed));
    work(Subject { of, resource, record: &record })
}

fn typed(resource: &Resource) -> (ResourceType, Node<'_>) {
    (resource.resource_type(), resource.root())
}

/// A bare id is a Patient's.
fn subject_key(subject: &str) -> Result<ResourceKey, Fault> {
    let bare = || is_valid_id(subject).then(|| ResourceKey::new(resource_type!(Patient), subject));
    let key = Reference::parse(subject).key().or_else(bare);
    key.ok_or_else(|| Fault::invalid(format!("subject must be Patient/id or Group/id, not \"{subject:.100}\"")))
}

fn members(group: Node<'_>) -> Result<Selection, Fault> {
    if group.get("characteristic").is_some() && group.get("member").is_none() {
        return Err(Fault::not_supported(
            "a Group that is defined by characteristics is not supported; list its members",
        ));
    }
    let active =
        group.list("member").enumerate().filter(|it| it.1.get("inactive").and_then(Node::as_bool) != Some(true));
    let key = |(at, member): (usize, Node<'_>)| {
        let key = member.get("entity").and_then(Reference::read).and_then(Reference::key);
        key.ok_or_else(|| Fault::invalid("a member must be given as Type/id").at(&format!("Group.member[{at}].entity")))
    };
    active.map(key).collect::<Result<_, _>>().map(Selection::Group)
}

fn unknown(key: &ResourceKey) -> Fault {
    Fault::not_found(format!("there is no {key}"))
}
