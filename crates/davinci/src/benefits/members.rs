//! A member with all that prices depend on: state, clinical record and accumulators.

use std::collections::BTreeSet;

use payerd_coverage::guidance::{Event, MemberState, Preferences};
use payerd_coverage::{Accumulators, Catalog, Code, Member, Record};
use payerd_fhir::{DateTime, Fault, Json, Node, Resource, object, resource_type};
use payerd_store::View;

use super::records::{Kept, shown};
use super::{enrollments, signals};
use crate::contents::name_of;
use crate::{Context, payer};

impl Kept for MemberState {
    const KIND: &str = "member-state";
}

impl Kept for Accumulators {
    const KIND: &str = "accumulators";
}

/// The member's state, add-ins, balances, enrollments and notices.
pub fn show(id: &str, context: Context<'_>) -> Result<Json, Fault> {
    let catalog = context.payer.catalog(context.store)?;
    context.store.view(|view| {
        // Without the clinical record, which is for those who may read it.
        let mut member = find(view, id)?;
        add_accumulators(view, &mut member)?;
        let balance = catalog.balance(&member, &member.own_membership(), context.today()).ok();
        Ok(object! {
            "member": id,
            "balance": shown(&balance)?,
            "addIns": shown(&member.holdings())?,
            "enrollments": shown(&enrollments::Enrollment::all(view, id)?)?,
            "notices": shown(&signals::Sent::all(view, id)?)?,
            "state": shown(&member.state)?,
        })
    })
}

pub fn set_preferences(id: &str, preferences: Preferences, context: Context<'_>) -> Result<Json, Fault> {
    at_most(preferences.favored_providers.len().max(preferences.channels.len()))?;
    change(id, context, |state| state.preferences = preferences)
}

pub fn set_social(id: &str, facts: BTreeSet<String>, context: Context<'_>) -> Result<Json, Fault> {
    at_most(facts.len())?;
    facts.iter().try_for_each(|it| super::check_name("a fact", it))?;
    change(id, context, |state| state.social = facts)
}

/// Notes that the member does not want an add-in that was offered.
pub fn decline(id: &str, add_in: &str, context: Context<'_>) -> Result<Json, Fault> {
    let was_offered = context.store.view(|view| state(view, id))?.was_offered(add_in);
    if !was_offered {
        return Err(Fault::unprocessable(format!("the add-in \"{add_in:.64}\" has not been offered to the member")));
    }
    change(id, context, |state| state.decline(add_in, context.today()))
}

pub(crate) fn state(view: &mut View<'_>, id: &str) -> Result<MemberState, Fault> {
    Ok(MemberState::find(view, id, "")?.unwrap_or_default())
}

/// Adds the accumulators, and the clinical record if some plan's prices depend on it.
pub(crate) fn complete(view: &mut View<'_>, catalog: &Catalog, member: &mut Member) -> Result<(), Fault> {
    add_accumulators(view, member)?;
    if catalog.reads_records() { add_record(view, catalog, member) } else { Ok(()) }
}

/// With everything.
pub(super) fn load(view: &mut View<'_>, catalog: &Catalog, id: &str) -> Result<Member, Fault> {
    let mut member = find(view, id)?;
    fill(view, catalog, &mut member).map(|()| member)
}

/// Adds the accumulators and the clinical record, in place of any that the member has.
pub(super) fn fill(view: &mut View<'_>, catalog: &Catalog, member: &mut Member) -> Result<(), Fault> {
    member.state.history.retain(|it| !it.source.starts_with(RECORD));
    add_accumulators(view, member)?;
    add_record(view, catalog, member)
}

/// Stores the state, without what the clinical record has added to it.
pub(super) fn save(transaction: &mut payerd_store::Transaction<'_>, member: &Member) -> Result<(), Fault> {
    let mut state = member.state.clone();
    state.history.retain(|it| !it.source.starts_with(RECORD));
    state.keep(transaction, member.id(), "")
}

const RECORD: &str = "record:";

pub(super) fn find(view: &mut View<'_>, id: &str) -> Result<Member, Fault> {
    payer::member(view, id)?.ok_or_else(|| Fault::not_found(format!("there is no Patient/{id:.64}")))
}

fn change(id: &str, context: Context<'_>, edit: impl FnOnce(&mut MemberState)) -> Result<Json, Fault> {
    context.store.write_together(|transaction| {
        let mut member = find(transaction, id)?;
        edit(&mut member.state);
        save(transaction, &member)?;
        Ok(object! { "preferences": shown(&member.state.preferences)?, "social": shown(&member.state.social)? })
    })
}

fn at_most(count: usize) -> Result<(), Fault> {
    if count > 50 { Err(Fault::unprocessable("a list may have at most 50 entries")) } else { Ok(()) }
}

pub(super) fn add_accumulators(view: &mut View<'_>, member: &mut Member) -> Result<(), Fault> {
    for household in member.households() {
        member.accumulators.extend(Accumulators::find(view, &household, "")?.map(|it| (household, it)));
    }
    Ok(())
}

/// Current conditions, completed procedures and active prescriptions.
fn add_record(view: &mut View<'_>, catalog: &Catalog, member: &mut Member) -> Result<(), Fault> {
    let types = [resource_type!(Condition), resource_type!(Procedure), resource_type!(MedicationRequest)];
    let record = view.patient_resources(member.id(), &types)?;
    member.state.history.extend(record.iter().filter_map(|it| event(it, catalog)));
    member.state.history.sort();
    Ok(())
}

/// One with no date counts as having always been so.
fn event(resource: &Resource, catalog: &Catalog) -> Option<Event> {
    let root = resource.root();
    let (counts, concept, days): (_, _, &[&str]) = match resource.resource_type().name() {
        "Condition" => (Record::is_current(root), "code", &["onsetDateTime", "recordedDate"]),
        "Procedure" => {
            (root.str("status") == Some("completed"), "code", &["performedDateTime", "performedPeriod.start"])
        }
        _ => (root.str("status") == Some("active"), "medicationCodeableConcept", &["authoredOn"]),
    };
    let codes = Vec::from_iter(Code::all(root.get(concept).filter(|_| counts)?));
    let date = days.iter().find_map(|it| root.at(it).and_then(Node::as_str).and_then(DateTime::read));
    Some(Event {
        date: date.map_or(jiff::civil::date(1900, 1, 1), |it| *it.date().days().start()),
        source: format!("{RECORD}{}", name_of(root)?),
        families: if resource.resource_type() == resource_type!(Condition) {
            Vec::new()
        } else {
            catalog.families_of(&codes)
        },
        codes,
    })
}
