//! Which of the plan's members a submitted Patient is.

use std::collections::BTreeSet;

use payerd_coverage::{Card, Member, Person, match_member};
use payerd_fhir::{Date, Document, Fault, Issue, IssueType, Node, Precision, Resource, ResourceKey, resource_type};
use payerd_store::{Comparator, Criterion, PatientLink, Span, Store, Test, Unit, View};

use super::Source;
use crate::Payer;
use crate::payer::with_patient;

/// How many Patients are matched between two writes.
const AT_ONCE: usize = 500;

/// Whether two Patients agree in name and in birth date.
pub fn are_alike(left: Node<'_>, right: Node<'_>) -> bool {
    let (ours, theirs) = (Person::read(left), Person::read(right));
    let is_nameless = left.get("name").is_none() && right.get("name").is_none();
    left.str("birthDate") == right.str("birthDate") && (is_nameless || ours.may_be(&theirs))
}

/// The candidates who are the plan's members. A confined submitter's Patients never are, and those of other sources
/// only where the plan has none of its own.
pub(crate) fn members(found: Vec<(Resource, Member)>) -> Vec<Member> {
    let has_own = found.iter().any(|it| Source::code_of(it.0.root()).is_none());
    let counts =
        |it: &Resource| Source::code_of(it.root()).is_none() || (!has_own && !Source::is_kept_apart(it.root()));
    found.into_iter().filter(|it| counts(&it.0)).map(|it| it.1).collect()
}

/// The ids of the candidates whom a person and a card fit best. There are two if none stands out.
pub(crate) fn fitting(person: &Person, card: &Card, mut candidates: Vec<Member>) -> BTreeSet<String> {
    let mut found = BTreeSet::new();
    // Of records that fit equally well the first is chosen, so both orders are tried.
    for _ in 0..2 {
        found.extend(match_member(person, card, &candidates).member().map(str::to_owned));
        candidates.reverse();
    }
    found
}

/// Links each of these submitted Patients to the member that it is, and gives a warning for each that is in doubt.
/// A warning names no member, since the submitter reads it.
pub fn link_patients(store: &Store, payer: &Payer, patients: &[String]) -> Result<Vec<Issue>, Fault> {
    let mut warnings = Vec::new();
    for patients in patients.chunks(AT_ONCE) {
        let links: Vec<_> = store.view(|view| patients.iter().map(|it| find_link(view, payer, it)).collect())?;
        store.write(|it| {
            patients.iter().zip(&links).try_for_each(|(id, link)| it.link_patient(id, link.as_ref().map(|it| &it.0)))
        })?;
        for (link, doubt) in links.iter().flatten().filter(|it| !it.0.is_sure) {
            let message =
                format!("Patient/{} may be a member, but {doubt}; the record is stored and kept apart", link.patient);
            warnings.push(Issue::warning(IssueType::BusinessRule, message));
        }
    }
    Ok(warnings)
}

/// With the reason for any doubt.
fn find_link(view: &mut View<'_>, payer: &Payer, id: &str) -> Result<Option<(PatientLink, &'static str)>, Fault> {
    let of = resource_type!(Patient);
    let Some(patient) = view.read(&ResourceKey::new(of, id))?.filter(|it| Source::code_of(it.root()).is_some()) else {
        return Ok(None);
    };
    let link = |member: &str, is_sure| PatientLink { patient: id.to_owned(), member: member.to_owned(), is_sure };
    let (person, no_coverage) = (Person::read(patient.root()), Document::parse("{}")?);
    let coverages = view.patient_resources(id, &[resource_type!(Coverage)])?;
    let (mut sure, mut holder) = (BTreeSet::new(), None);
    for coverage in coverages.iter().map(Resource::root).chain([no_coverage.root()]) {
        let mut found = Vec::new();
        for candidate in payer.candidate_ids(view, patient.root(), coverage)? {
            let own = with_patient(view, &candidate)?.filter(|it| Source::code_of(it.0.root()).is_none());
            holder = holder.or(own.is_some().then_some(candidate));
            found.extend(own.map(|it| it.1));
        }
        sure.extend(fitting(&person, &Card::read(coverage), found));
    }
    Ok(match (&Vec::from_iter(sure)[..], holder) {
        ([only], _) => Some((link(only, true), "")),
        ([first, ..], _) => Some((link(first, false), "its identifiers fit more than one")),
        ([], Some(holder)) => Some((link(&holder, false), "the name or birth date does not confirm the identifier")),
        ([], None) => namesake(view, patient.root())?
            .map(|it| (link(&it, false), "no identifier confirms the name and birth date")),
    })
}

/// One of the plan's own Patients with this name and birth date.
fn namesake(view: &mut View<'_>, patient: Node<'_>) -> Result<Option<String>, Fault> {
    let Some(born) = patient.str("birthDate").and_then(Date::read).filter(|it| it.precision() == Precision::Day) else {
        return Ok(None);
    };
    let (of, day) =
        (resource_type!(Patient), Test::Span(Comparator::Within, Span::date(born.to_date_time()), Unit::default()));
    let born_then = view.find(of, &[Criterion::named(of, "birthdate", day)?])?;
    let is_namesake = |it: &&Resource| {
        Source::code_of(it.root()).is_none() && patient.get("name").is_some() && are_alike(patient, it.root())
    };
    Ok(born_then.iter().find(is_namesake).and_then(Resource::id).map(str::to_owned))
}
