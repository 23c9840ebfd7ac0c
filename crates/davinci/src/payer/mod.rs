//! The payer's own data, kept in step with the store: the catalog, and who has which member id.

mod cards;
mod snapshot;

use std::collections::BTreeSet;
use std::sync::atomic::{AtomicI64, Ordering};
use std::sync::{Arc, PoisonError, RwLock};

use payerd_coverage::{Card, Catalog, Member, Person};
use payerd_fhir::{Fault, Identifier, Node, Resource, resource_type};
use payerd_store::{Criterion, Store, Token, View};

use self::cards::CardIndex;
pub(crate) use self::snapshot::Snapshot;
use crate::benefits::{members, setup};
use crate::submitters;

/// Kept between calls, for one store.
#[derive(Default)]
pub struct Payer {
    /// With the change counter that it was read at.
    catalog: RwLock<Option<(i64, Arc<Catalog>)>>,
    /// The store's last change when the catalog was last found fresh.
    checked: AtomicI64,
    cards: RwLock<CardIndex>,
    tables: setup::Tables,
}

impl Payer {
    pub fn catalog(&self, store: &Store) -> Result<Arc<Catalog>, Fault> {
        let last = store.glance(|view| view.last_change())?;
        if last <= self.checked.load(Ordering::SeqCst)
            && let Some((_, catalog)) = &*self.catalog.read().unwrap_or_else(PoisonError::into_inner)
        {
            return Ok(Arc::clone(catalog));
        }
        store.view(|view| {
            let catalog = self.refreshed(view)?;
            self.checked.fetch_max(last, Ordering::SeqCst);
            Ok(catalog)
        })
    }

    fn refreshed(&self, view: &mut View<'_>) -> Result<Arc<Catalog>, Fault> {
        let counter = view.change_counter(&Catalog::resource_types())?;
        let fresh = |cached: &Option<(i64, Arc<Catalog>)>| {
            cached.as_ref().filter(|(read_at, _)| *read_at >= counter).map(|(_, it)| Arc::clone(it))
        };
        if let Some(catalog) = fresh(&self.catalog.read().unwrap_or_else(PoisonError::into_inner)) {
            return Ok(catalog);
        }
        let mut cached = self.catalog.write().unwrap_or_else(PoisonError::into_inner);
        if let Some(catalog) = fresh(&cached) {
            return Ok(catalog);
        }
        let pricing = setup::pricing(view, &self.tables)?;
        let catalog = Arc::new(Catalog::load_priced(&Snapshot::new(view), &pricing)?);
        for fault in catalog.faults() {
            tracing::warn!(resource = fault.resource, cause = ?fault.message, "coverage data cannot be used");
        }
        *cached = Some((counter, Arc::clone(&catalog)));
        Ok(catalog)
    }

    /// Every member who has one of the numbers on the EHR's Patient or Coverage.
    pub(crate) fn candidates(
        &self,
        view: &mut View<'_>,
        patient: Node<'_>,
        coverage: Node<'_>,
    ) -> Result<Vec<Member>, Fault> {
        let ids = self.candidate_ids(view, patient, coverage)?;
        let found = ids.iter().filter_map(|id| with_patient(view, id).transpose()).collect::<Result<_, _>>()?;
        let (mut found, catalog) =
            (submitters::members(found), self.catalog.read().unwrap_or_else(PoisonError::into_inner).clone());
        if let Some((_, catalog)) = catalog {
            found.iter_mut().try_for_each(|it| members::complete(view, &catalog, it))?;
        }
        Ok(found)
    }

    /// The ids of all Patients with one of those numbers, the plan's own or not.
    pub(crate) fn candidate_ids(
        &self,
        view: &mut View<'_>,
        patient: Node<'_>,
        coverage: Node<'_>,
    ) -> Result<BTreeSet<Box<str>>, Fault> {
        let (last, cards) = (view.last_change()?, || self.cards.read().unwrap_or_else(PoisonError::into_inner));
        if cards().checked < last {
            self.cards.write().unwrap_or_else(PoisonError::into_inner).catch_up(view, last)?;
        }
        let mut ids = cards().holders(&Card::read(coverage), &Person::read(patient));

        let on_card = coverage.list("identifier").filter_map(|it| it.str("value")).chain(coverage.str("subscriberId"));
        let on_card = on_card.map(|value| Identifier { system: None, value });
        let on_patient = patient.list("identifier").filter_map(Identifier::read).filter(|it| it.system.is_some());
        let token =
            |it: Identifier<'_>| Token { system: it.system.map(str::to_owned), code: Some(it.value.to_owned()) };
        let mut values: Vec<Token> = on_card.chain(on_patient).take(MAX_IDENTIFIERS).map(token).collect();
        values.dedup_by(|one, other| (&one.system, &one.code) == (&other.system, &other.code));
        if !values.is_empty() {
            let of = resource_type!(Patient);
            ids.extend(view.find_ids(of, &[Criterion::identifier(of, values)?])?.into_iter().map(Box::from));
        }
        Ok(ids)
    }
}

const MAX_IDENTIFIERS: usize = 50;

pub(crate) fn member(view: &mut View<'_>, id: &str) -> Result<Option<Member>, Fault> {
    Ok(with_patient(view, id)?.map(|it| it.1))
}

pub(crate) fn with_patient(view: &mut View<'_>, id: &str) -> Result<Option<(Resource, Member)>, Fault> {
    let record = view.patient_resources(id, &[resource_type!(Patient), resource_type!(Coverage)])?;
    let (patients, coverages): (Vec<_>, Vec<_>) =
        record.into_iter().partition(|it| it.resource_type() == resource_type!(Patient));
    let Some(patient) = patients.into_iter().find(|it| it.id() == Some(id)) else { return Ok(None) };
    let mut member = Member::read(&patient, &coverages);
    member.state = members::state(view, id)?;
    Ok(Some((patient, member)))
}
