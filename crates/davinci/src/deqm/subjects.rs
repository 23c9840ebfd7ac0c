//! Whom a request is about, and going through their records.

use std::collections::BTreeSet;
use std::sync::Mutex;
use std::time::Instant;

use payerd_fhir::{
    Fault, FaultKind, IssueType, Node, Reference, ResourceKey, ResourceType, is_valid_id, resource_type,
};
use payerd_measure::{Calculator, Subject};
use payerd_store::{Criterion, Test, View};
use rayon::prelude::*;

use super::record::{Records, unknown};
use super::{Call, Chunk, Output, Part};

/// How many subjects one thread takes at a time, and how many ids are held at once.
const HANDFUL: usize = 16;
const PAGE: usize = 4096;

pub(super) enum Selection {
    Everyone,
    One(ResourceKey),
    Group(BTreeSet<ResourceKey>),
}

impl Call<'_> {
    /// Whom the parameters name.
    pub(super) fn chosen(&self) -> Result<Selection, Fault> {
        let selection = match (self.parameters.text("subject")?, self.resource("subjectGroup", &["Group"])?) {
            (Some(_), Some(_)) => return Err(Fault::invalid("give subject or subjectGroup, not both")),
            (None, None) => Selection::Everyone,
            (None, Some(group)) => Selection::Group(group_members(group)?),
            (Some(subject), None) => match subject_key(subject)? {
                key if key.resource_type == resource_type!(Group) => {
                    (self.may_read)(key.resource_type, None)?;
                    Selection::Group(group_members(self.store.read(&key)?.ok_or_else(|| unknown(&key))?.root())?)
                }
                key => Selection::One(key),
            },
        };
        self.under_care(selection)
    }

    /// The same, if the measures fit them and the caller may read their records.
    pub(super) fn selection(&self, calculator: &Calculator) -> Result<Selection, Fault> {
        let selection = self.chosen()?;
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

    /// Keeps the patients whose general practitioner and managing organization are those that the request names.
    fn under_care(&self, selection: Selection) -> Result<Selection, Fault> {
        let is_everyone = matches!(selection, Selection::Everyone);
        let reporter =
            self.named_reporter()?.filter(|it| is_everyone && it.resource_type != resource_type!(Organization));
        let practitioner = self.key("practitioner", &["Practitioner", "PractitionerRole"])?.or(reporter);
        let organization = self.key("organization", &["Organization"])?;
        if organization.is_some() && !is_everyone {
            return Err(Fault::invalid("give a subject or an organization, not both"));
        }
        let (of, mut criteria) = (resource_type!(Patient), Vec::new());
        for (code, key) in [("general-practitioner", practitioner), ("organization", organization)] {
            let test = key.map(|it| Test::Reference { id: it.id, of: Some(it.resource_type), base: None });
            criteria.extend(test.map(|it| Criterion::named(of, code, it)).transpose()?);
        }
        if criteria.is_empty() {
            return Ok(selection);
        }
        (self.may_read)(of, None)?;
        let found =
            self.store.view(|view| view.find_ids(of, &criteria))?.into_iter().map(|id| ResourceKey::new(of, id));
        let found: BTreeSet<_> = found.collect();
        match selection {
            Selection::Everyone => self.store.view(|view| as_members(view, found)).map(Selection::Group),
            Selection::Group(keys) => Ok(Selection::Group(&keys & &found)),
            Selection::One(key) if found.contains(&key) => Ok(Selection::One(key)),
            Selection::One(key) => {
                self.store.read(&key)?.ok_or_else(|| unknown(&key))?;
                Err(Fault::invalid(format!("{key} does not have that practitioner as generalPractitioner")))
            }
        }
    }

    /// Visits the subjects on all cores. Each state serves one thread at a time, and all of them come back. A record
    /// has the types that the calculator reads, and those in `also`.
    pub(super) fn visit<S: Default + Send, R: Send>(
        &self,
        selection: &Selection,
        (calculator, also): (&Calculator, &[ResourceType]),
        visit: impl Fn(&mut S, Subject<'_>) -> Result<Option<R>, Fault> + Sync,
    ) -> Result<(Vec<R>, Vec<S>), Fault> {
        if let Output::Rehearsal = self.output {
            let missing = selection
                .keys()
                .find_map(|key| self.store.read(key).is_ok_and(|it| it.is_none()).then(|| unknown(key)));
            return missing.map_or(Ok((Vec::new(), Vec::new())), Err);
        }
        let wanted = calculator.resource_types().into_iter().chain(also.iter().copied()).collect();
        let (mut records, states) = (self.store.view(|view| Records::new(view, wanted))?, Mutex::new(Vec::new()));
        let idle = || states.lock().unwrap_or_else(std::sync::PoisonError::into_inner);
        let is_everyone = matches!(selection, Selection::Everyone);
        let (mut results, began) = (Vec::new(), Instant::now());
        let chunk = if let Part::Chunk(chunk) = self.part() { chunk } else { &Chunk::default() };
        let visit_one = |view: &mut View<'_>, records: &Records, state: &mut S, key: &ResourceKey| {
            self.check_time(began)?;
            // A submitted Patient who is a member is counted as that member.
            let is_alias = is_everyone
                && records.has_links
                && key.resource_type == resource_type!(Patient)
                && is_alias(view, key)?;
            if is_alias { Ok(None) } else { records.with(view, key, |it| visit(state, it)) }
        };
        let mut visit_all = |keys: &[ResourceKey], records: &Records| {
            let chunks = keys.par_chunks(HANDFUL).map(|keys| {
                let mut state = idle().pop().unwrap_or_default();
                let found = self.store.view(|view| {
                    let each = keys.iter().map(|key| visit_one(view, records, &mut state, key));
                    each.filter_map(Result::transpose).collect::<Result<Vec<R>, Fault>>()
                });
                idle().push(state);
                if let Output::Lines(sink) = self.output {
                    sink.advance(keys.len())?;
                }
                found
            });
            chunks.collect::<Result<Vec<_>, Fault>>().map(|it| results.extend(it.into_iter().flatten()))
        };
        for of in calculator.subject_types() {
            let chosen: Vec<_> =
                selection.keys().filter(|it| it.resource_type == of && chunk.holds(it)).cloned().collect();
            if of != resource_type!(Patient) && ((is_everyone && chunk.after.is_none()) || !chosen.is_empty()) {
                let found = self.store.view(|view| records.scan(view, of, (!is_everyone).then_some(&chosen)))?;
                visit_all(if is_everyone { &found } else { &chosen }, &records)?;
            } else if of == resource_type!(Patient) && is_everyone {
                let page = |after: Option<&str>| -> Result<Vec<ResourceKey>, Fault> {
                    let keys = self.store.patient_ids(after, PAGE)?.into_iter().map(|id| ResourceKey::new(of, id));
                    Ok(keys.take_while(|it| chunk.holds(it)).collect())
                };
                let mut keys = page(chunk.after.as_deref())?;
                while let Some(last) = keys.last() {
                    visit_all(&keys, &records)?;
                    keys = page(Some(&last.id))?;
                }
            } else {
                visit_all(&chosen, &records)?;
            }
        }
        let states = std::mem::take(&mut *idle());
        Ok((results, states))
    }

    /// A job may take any time.
    fn check_time(&self, began: Instant) -> Result<(), Fault> {
        let is_past = |it: &_| matches!(self.output, Output::Inline) && began.elapsed() > *it;
        let Some(limit) = self.measures.time_limit.filter(is_past) else { return Ok(()) };
        let message =
            format!("the evaluation passed the limit of {limit:?}; send Prefer: respond-async, or fewer subjects");
        Err(Fault::coded(FaultKind::TooLarge, IssueType::TooCostly, message))
    }
}

impl Selection {
    pub fn keys(&self) -> impl Iterator<Item = &ResourceKey> {
        let (one, group) = match self {
            Self::Everyone => (None, None),
            Self::One(key) => (Some(key), None),
            Self::Group(keys) => (None, Some(keys)),
        };
        one.into_iter().chain(group.into_iter().flatten())
    }
}

/// Whether a Patient is linked to a member who is still stored.
fn is_alias(view: &mut View<'_>, patient: &ResourceKey) -> Result<bool, Fault> {
    let Some(member) = view.member_of(&patient.id)? else { return Ok(false) };
    Ok(view.read(&ResourceKey::new(patient.resource_type, member))?.is_some())
}

/// Each person once: a submitted Patient who is a member gives way to that member.
fn as_members(view: &mut View<'_>, patients: BTreeSet<ResourceKey>) -> Result<BTreeSet<ResourceKey>, Fault> {
    let member = |key: ResourceKey| {
        let member = if is_alias(view, &key)? { view.member_of(&key.id)? } else { None };
        Ok(ResourceKey { id: member.unwrap_or(key.id), ..key })
    };
    patients.into_iter().map(member).collect()
}

/// A bare id is a Patient's.
fn subject_key(subject: &str) -> Result<ResourceKey, Fault> {
    let bare = || is_valid_id(subject).then(|| ResourceKey::new(resource_type!(Patient), subject));
    let key = Reference::parse(subject).key().or_else(bare);
    key.ok_or_else(|| Fault::invalid(format!("subject must be Patient/id or Group/id, not \"{subject:.100}\"")))
}

/// Those that are not marked inactive.
pub fn group_members(group: Node<'_>) -> Result<BTreeSet<ResourceKey>, Fault> {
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
    active.map(key).collect()
}
