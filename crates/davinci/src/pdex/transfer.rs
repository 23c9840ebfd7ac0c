//! The new payer's side of a transfer: asking a previous payer for members, and keeping what it sends.

use std::collections::HashMap;

use jiff::Timestamp;
use payerd_coverage::utc_day;
use payerd_fhir::build::{concept, parameter, parts, reference};
use payerd_fhir::{Fault, Json, Node, Reference, Resource, ResourceKey, object, resource_type};
use payerd_store::{Draft, PatientLink, Transaction, View};

use super::bulk_member_match::SUBMITTED;
use super::party::names_of;
use super::{Party, Role, consent, has_code, provenance};
use crate::stable_id;
use crate::submitters::Source;

/// One of the plan's members, and the number on the card that the previous payer gave them.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Newcomer {
    /// The id of the Patient.
    pub member: String,
    pub card: String,
}

/// What the previous payer said of a member.
#[derive(Debug, Clone, PartialEq, Eq)]
pub enum Answer {
    /// With the id of its own Patient.
    Matched(String),
    NotMatched,
    ConsentRefused,
}

/// The output of its `$bulk-member-match`.
#[derive(Debug, Default)]
pub struct Answers {
    /// The id of the matched Group.
    pub group: Option<String>,
    /// By the id of our Patient.
    pub members: HashMap<String, Answer>,
}

impl Newcomer {
    /// The `MemberBundle` to send, or why there is none.
    pub fn bundle(
        &self,
        view: &mut View<'_>,
        previous: &Party,
        now: Timestamp,
    ) -> Result<Result<Json, &'static str>, Fault> {
        let Some(patient) = view.read(&ResourceKey::new(resource_type!(Patient), &self.member))? else {
            return Ok(Err("there is no such Patient"));
        };
        let Some((consent, recipient)) = self.consent(view, previous, now)? else {
            return Ok(Err(
                "no current Consent under an HRex policy names this payer as its source, and an identified recipient",
            ));
        };
        let (own, source) =
            (reference(format!("Patient/{}", self.member)), object! { "identifier": previous.identifier() });
        let number =
            object! { "type": concept("http://terminology.hl7.org/CodeSystem/v2-0203", "MB"), "value": &self.card };
        let coverage = object! {
            "resourceType": "Coverage",
            "identifier": [number],
            "status": "active",
            "beneficiary": own,
            "relationship": concept("http://terminology.hl7.org/CodeSystem/subscriber-relationship", "other"),
            "payor": [source.clone()],
        };
        let actors = [
            consent::actor("performer", source),
            consent::actor("IRCP", object! { "identifier": recipient.identifier() }),
        ];
        let provision = consent.root().get("provision").map(|it| it.to_json().with("actor", actors));
        let consent = consent.root().to_json().with("meta", Json::Null).with("provision", provision);
        Ok(Ok(parts(
            "MemberBundle",
            [
                parameter("MemberPatient", "resource", demographics(patient.root())),
                parameter("CoverageToMatch", "resource", coverage),
                parameter("Consent", "resource", consent),
            ],
        )))
    }

    /// The Consent under which the previous payer may send us the history, and what it calls us.
    fn consent(
        &self,
        view: &mut View<'_>,
        previous: &Party,
        now: Timestamp,
    ) -> Result<Option<(Resource, Party)>, Fault> {
        let today = utc_day(now);
        for stored in view.patient_resources(&self.member, &[resource_type!(Consent)])?.into_iter().rev() {
            let (root, mut is_from_it) = (stored.root(), false);
            for source in consent::actors(root, "performer") {
                is_from_it |= previous.is(view, source)?;
            }
            let Some(recipient) = consent::actors(root, "IRCP").next().filter(|_| is_from_it) else { continue };
            let us = Party::named(Role::Payer, names_of(view, recipient)?);
            let stands = consent::permitted(root, today).is_ok()
                && consent::for_payer(view, &self.member, &us, today)?.is_some();
            if stands && us.identifier().is_some() {
                return Ok(Some((stored.clone(), us)));
            }
        }
        Ok(None)
    }
}

impl Answers {
    /// Takes a line of the match's output: the Parameters, or one of its Groups.
    pub fn add(&mut self, line: Node<'_>) {
        line.list("parameter").filter_map(|it| it.get("resource")).for_each(|it| self.add(it));
        let is_matched = has_code(line, "code", "match");
        if is_matched {
            self.group = line.str("id").map(str::to_owned);
        }
        for entity in line.list("member").filter_map(|it| it.get("entity")) {
            let sent = entity
                .extensions(SUBMITTED)
                .find_map(|it| it.at("valueReference.reference"))
                .or(entity.get("reference"));
            let Some(ours) = sent.and_then(|it| it.text().strip_prefix('#')) else { continue };
            let answer = match Reference::read(entity).and_then(Reference::key) {
                Some(theirs) if is_matched => Answer::Matched(theirs.id),
                _ if has_code(line, "code", "consentconstraint") => Answer::ConsentRefused,
                _ => Answer::NotMatched,
            };
            self.members.insert(ours.to_owned(), answer);
        }
    }
}

/// Links the previous payer's Patient to the member, and says in a Provenance who sent the member's resources. Gives
/// how many there are.
pub fn conclude(
    transaction: &mut Transaction<'_>,
    (member, theirs): (&str, &str),
    (previous, source): (&Party, &Source),
    arrived: &std::collections::HashSet<ResourceKey>,
    now: Timestamp,
) -> Result<usize, Fault> {
    let patient = source.own_key(&ResourceKey::new(resource_type!(Patient), theirs)).id;
    let link = PatientLink { patient: patient.clone(), member: member.to_owned(), is_sure: true };
    transaction.link_patient(&patient, Some(&link))?;
    let types = Vec::from_iter(
        payerd_fhir::ResourceType::all().filter(|it| super::is_exchanged(*it) && *it != resource_type!(Provenance)),
    );
    let record =
        [transaction.patient_resources(member, &types)?, transaction.patient_resources(&patient, &types)?].concat();
    let targets = Vec::from_iter(
        record.iter().filter_map(Resource::key).filter(|it| arrived.contains(it)).map(|it| it.to_string()),
    );
    if !targets.is_empty() {
        let (id, payer) =
            (stable_id(&[&source.code(), &targets.join(" ")]), object! { "identifier": previous.identifier() });
        let mut json = provenance::provenance(&id, targets.iter().cloned(), [None, None], &payer, now);
        Source::tag(Some(source), &mut json);
        transaction.update(&Draft::of(&Resource::from_json(&json)?)?)?;
    }
    Ok(targets.len())
}

/// No more of a Patient than a match needs.
pub(super) fn demographics(patient: Node<'_>) -> Json {
    object! {
        "resourceType": "Patient",
        "id": patient.str("id"),
        "name": patient.get("name"),
        "gender": patient.str("gender").unwrap_or("unknown"),
        "birthDate": patient.get("birthDate"),
    }
}
