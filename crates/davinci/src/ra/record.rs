//! One member's record, read as what the models need.

use std::collections::BTreeSet;
use std::fmt;

use jiff::ToSpan;
use jiff::civil::Date;
use payerd_fhir::{
    Coding, DateTime, Fault, Issue, IssueType, Node, Resource, ResourceKey, ResourceType, resource_type,
};
use payerd_risk::{
    Basis, Diagnosis, Doubt, Eligibility, Entitlement, Evidence, Model, Person, Review, Segment, Sex, Version,
};
use payerd_store::View;
use payerd_terminology::{canonical_system, systems};

use super::{Days, Risk, claims, conditions, payment_year};
use crate::submitters::Source;

const BIRTH_SEX: &str = "http://hl7.org/fhir/us/core/StructureDefinition/us-core-birthsex";
/// The system of a Patient's tags for what CMS tells a plan and FHIR has no place for: `CFA`, `orec-1`, `medicaid`.
const TAG: &str = "urn:payerd:risk:status";

/// The member's resources, and those that have been submitted of the same person under other ids.
pub(super) struct Record {
    pub id: String,
    pub patient: Resource,
    resources: Vec<Resource>,
    /// From here on they are under other ids.
    own: usize,
}

/// What the claims and conditions say.
#[derive(Default)]
pub(super) struct Facts {
    pub evidence: Vec<Evidence>,
    /// By the evidence's `source`.
    pub sources: Vec<ResourceKey>,
    /// Claims and Conditions that have a diagnosis, but none in ICD-10-CM; and claims without a date.
    pub uncoded: usize,
    pub undated: usize,
}

/// Why a member cannot be scored. It names the Patient, and holds no other data.
#[derive(Debug, Clone, PartialEq, Eq, thiserror::Error)]
#[error("{0}")]
pub struct Unscorable(String);

impl Record {
    pub fn read(view: &mut View<'_>, id: &str) -> Result<Option<Self>, Fault> {
        let Some(patient) = view.read(&ResourceKey::new(resource_type!(Patient), id))? else { return Ok(None) };
        let types = [
            resource_type!(Coverage),
            resource_type!(Claim),
            resource_type!(ExplanationOfBenefit),
            resource_type!(Condition),
            resource_type!(MeasureReport),
        ];
        let mut resources = view.patient_resources(id, &types)?;
        // A record also holds what the member only asserted or was paid for.
        let keep =
            |found: &mut Vec<Resource>, id: &str| found.retain(|it| subject(it.root()).is_some_and(|it| it == id));
        keep(&mut resources, id);
        let own = resources.len();
        for other in view.patients_of(id)? {
            let mut theirs = view.patient_resources(&other, &types)?;
            keep(&mut theirs, &other);
            resources.extend(theirs);
        }
        Ok(Some(Self { id: id.to_owned(), patient, resources, own }))
    }

    pub fn all(&self, of: ResourceType) -> impl Iterator<Item = &Resource> {
        self.resources.iter().filter(move |it| it.resource_type() == of)
    }

    pub fn own(&self, of: ResourceType) -> impl Iterator<Item = &Resource> {
        self.resources[..self.own].iter().filter(move |it| it.resource_type() == of)
    }

    pub fn person(&self, payment_year: i16) -> Result<Person, Unscorable> {
        let patient = self.patient.root();
        let born = patient.str("birthDate").and_then(payerd_fhir::Date::read).map(payerd_fhir::Date::days);
        let age = born.and_then(|it| {
            let [oldest, youngest] = [it.start(), it.end()].map(|it| Person::age_in(payment_year, *it));
            oldest.filter(|_| oldest == youngest)
        });
        let at_birth = || Sex::parse(patient.extensions(BIRTH_SEX).next()?.str("valueCode")?);
        let sex = patient.str("gender").and_then(Sex::parse).or_else(at_birth);
        let mut person = Person::new(
            age.ok_or_else(|| Unscorable::new(&self.id, "its birthDate does not tell an age"))?,
            sex.ok_or_else(|| Unscorable::new(&self.id, "the models need a gender or birth sex of male or female"))?,
        );
        let tags = patient.get("meta").into_iter().flat_map(|it| it.list("tag")).filter_map(Coding::read);
        for Coding { code, .. } in tags.filter(|it| it.system == Some(TAG)) {
            match (Segment::parse(code), code.strip_prefix("orec-").and_then(Entitlement::parse)) {
                (Some(segment), _) if person.segment.is_none() => person.segment = Some(segment),
                (_, Some(entitlement)) if person.entitlement.is_none() => person.entitlement = Some(entitlement),
                _ if code == "medicaid" => person.has_medicaid = true,
                _ => {
                    return Err(Unscorable::new(
                        &self.id,
                        format!("one of its tags of {TAG} is unknown, or one too many"),
                    ));
                }
            }
        }
        Ok(person)
    }

    pub fn facts(&self, view: &mut View<'_>, risk: &Risk) -> Result<Facts, Fault> {
        let mut facts = Facts::default();
        let (mut bills, mut sent_bills) = (Vec::new(), Vec::new());
        for (at, resource) in self.resources.iter().enumerate() {
            if matches!(resource.resource_type().name(), "Coverage" | "MeasureReport") {
                continue;
            }
            let is_delivered = resource.key().map(|it| view.is_delivered(&it)).transpose()? == Some(true);
            let is_submitted = is_delivered || at >= self.own || Source::is_kept_apart(resource.root());
            match resource.resource_type().name() {
                "Condition" => conditions::add(view, &mut facts, resource, is_submitted)?,
                _ if is_submitted => sent_bills.push(resource),
                _ => bills.push(resource),
            }
        }
        for claim in claims::in_force(&bills) {
            claims::add(&mut facts, claim, claims::eligibility(claim.root(), risk.procedures.as_ref()));
        }
        // A provider's copy of a claim is not the plan's claim.
        claims::in_force(&sent_bills).into_iter().for_each(|it| claims::add(&mut facts, it, Eligibility::Ineligible));
        Ok(facts)
    }
}

impl Facts {
    pub fn add(&mut self, source: &Resource, diagnoses: BTreeSet<Diagnosis>, date: Option<Date>, basis: Basis) {
        let Some(key) = source.key() else { return };
        self.uncoded += usize::from(diagnoses.is_empty());
        let source = self.sources.len();
        self.evidence.extend(diagnoses.into_iter().map(|diagnosis| Evidence { diagnosis, date, basis, source }));
        self.sources.push(key);
    }

    pub fn review(&self, risk: &Risk, version: Version, person: Person, period: &Days) -> Review<'_> {
        Review {
            model: Model::of(version, payment_year(period)),
            person,
            period: period.clone(),
            earliest: period.start().saturating_sub(i16::from(risk.settings.lookback_years).years()),
            evidence: &self.evidence,
        }
    }

    /// How many claims of some days may or may not count, for one reason.
    pub fn undecided(&self, days: &Days, doubt: Doubt) -> usize {
        let is_one = |it: &&Evidence| {
            it.basis == Basis::Claim(Eligibility::Unknown(doubt)) && it.date.is_some_and(|it| days.contains(&it))
        };
        BTreeSet::from_iter(self.evidence.iter().filter(is_one).map(|it| it.source)).len()
    }

    /// Of what could not be used.
    pub fn warnings(&self, days: &Days) -> Vec<Issue> {
        let undecided = [Doubt::NoProcedureList, Doubt::NoBillType]
            .map(|it| (self.undecided(days, it), format!("Claims that confirm nothing, since {it}")));
        let unread = [
            (self.uncoded, "Claims and Conditions that were passed over for lack of an ICD-10-CM code".to_owned()),
            (self.undated, "Claims that were passed over for lack of a whole date of service".to_owned()),
        ];
        let found = undecided.into_iter().chain(unread).filter(|it| it.0 > 0);
        found.map(|(count, what)| Issue::warning(IssueType::Incomplete, format!("{what}: {count}"))).collect()
    }
}

impl Unscorable {
    pub(super) fn new(patient: &str, cause: impl fmt::Display) -> Self {
        Self(format!("Patient/{patient} cannot be scored: {cause}"))
    }
}

/// The id of the Patient that a resource is about.
pub(super) fn subject(resource: Node<'_>) -> Option<String> {
    let about = ["subject", "patient", "beneficiary"].into_iter().find_map(|it| resource.get(it))?;
    key_of(about).filter(|it| it.resource_type == resource_type!(Patient)).map(|it| it.id)
}

pub(super) fn key_of(reference: Node<'_>) -> Option<ResourceKey> {
    payerd_fhir::Reference::read(reference)?.key()
}

/// A coding without a system counts, if it has the form.
pub(super) fn diagnoses(concept: Node<'_>) -> impl Iterator<Item = Diagnosis> {
    let is_icd = |it: &Coding<'_>| it.system.is_none_or(|it| canonical_system(it) == systems::ICD_10_CM);
    Coding::all(concept).filter(is_icd).filter_map(|it| Diagnosis::parse(it.code))
}

/// The days that a date or a time may stand for, as it is written.
pub(super) fn days(value: Node<'_>) -> Option<Days> {
    Some(value.as_str()?.parse::<DateTime>().ok()?.date().days())
}

/// The first code of a CodeableConcept, or nothing.
pub(super) fn code(concept: Option<Node<'_>>) -> &str {
    concept.and_then(|it| Coding::all(it).next()).map_or("", |it| it.code)
}
