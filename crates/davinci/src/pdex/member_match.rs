//! `Patient/$member-match`: <https://hl7.org/fhir/us/davinci-hrex/OperationDefinition-member-match.html>.

use payerd_coverage::{Card, Person, match_member};
use payerd_fhir::build::{concept, parameter, parameters, reference};
use payerd_fhir::{Fault, FaultKind, Json, Node, Parameters, Reference, Resource, object, resource_type};
use payerd_store::{Transaction, View};

use super::guessing::{Guess, MOST_FAILURES, WINDOW};
use super::{Party, Settings, consent, has_code};
use crate::Context;
use crate::contents::is;
use crate::slips::refuse_misreadings;

/// Each number is a guess at a card, and each name one at a person.
const MOST_NUMBERS: usize = 10;
const MOST_NAMES: usize = 10;
const PARTS: [&str; 4] = ["MemberPatient", "CoverageToMatch", "CoverageToLink", "Consent"];

pub enum Matched {
    /// The Parameters to answer with.
    Member(Json),
    /// Too many cards have been tried for this person. With the words to say so.
    Stopped(String),
}

/// `caller` is the payer that the client is registered for, if it is.
pub fn member_match(
    body: &Resource,
    caller: Option<&Party>,
    settings: &Settings,
    context: Context<'_>,
) -> Result<Matched, Fault> {
    Parameters::new(body.clone())?.refuse_others(&PARTS)?;
    let asked = Asked::read(body.root(), "parameter")?;
    refuse_misreadings(context.validator, asked.resources())?;
    if let Some(name) = asked.stray_reference() {
        return Err(Fault::unprocessable(format!("{name} must be a local reference to MemberPatient")));
    }
    let refusal = |cause: &str| Fault::unprocessable(format!("the Consent cannot be honoured: {cause}"));
    // Before the match, so that these refusals tell nothing of who is a member.
    let payer = asked.consent.map(|it| consent::vet(it, caller, settings, context.today())).transpose();
    let payer = payer.map_err(refusal)?;
    let found = context.store.view(|view| asked.find(view, context))?;
    let member = found.as_ref().map(|it| it.id.as_str());
    match (context.store.write_together(|it| asked.settle(it, member, payer.as_ref(), context))?, found) {
        (Outcome::Stopped, _) => Ok(Matched::Stopped(format!(
            "{MOST_FAILURES} different cards have failed for this person within {} hours, so no more are tried",
            WINDOW.as_hours()
        ))),
        (Outcome::Withdrawn, _) => Err(refusal("a later instruction stands against it; a new one needs its dateTime")),
        (Outcome::Matched, Some(found)) => {
            (context.on_member)(&found.id);
            Ok(Matched::Member(parameters([
                parameter("MemberIdentifier", "valueIdentifier", found.identifier),
                parameter("MemberId", "valueReference", reference(format!("Patient/{}", found.id))),
            ])))
        }
        _ => Err(Fault::unprocessable("no single member matches this patient and this coverage")),
    }
}

/// One person to look for.
pub(super) struct Asked<'a> {
    pub patient: Node<'a>,
    coverage: Node<'a>,
    to_link: Option<Node<'a>>,
    pub consent: Option<Node<'a>>,
}

pub(super) struct Found {
    pub id: String,
    identifier: Json,
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Outcome {
    Matched,
    Nobody,
    /// The member has withdrawn or overruled the consent.
    Withdrawn,
    Stopped,
}

impl<'a> Asked<'a> {
    /// From the parameters or parts in `list`.
    pub fn read(holder: Node<'a>, list: &str) -> Result<Self, Fault> {
        let one = |name: &str, of: &str| match Vec::from_iter(
            holder.list(list).filter(|it| it.str("name") == Some(name)),
        )[..]
        {
            [] => Ok(None),
            [only] if only.get("resource").is_some_and(|it| is(it, of)) => Ok(only.get("resource")),
            _ => Err(Fault::invalid(format!("{name} must be given once, with a {of} as its resource"))),
        };
        let required = |name, of| one(name, of)?.ok_or_else(|| Fault::invalid(format!("{name} is required")));
        let asked = Self {
            patient: required(PARTS[0], "Patient")?,
            coverage: required(PARTS[1], "Coverage")?,
            to_link: one(PARTS[2], "Coverage")?,
            consent: one(PARTS[3], "Consent")?,
        };
        let numbers = asked.patient.list("identifier").chain(asked.coverage.list("identifier")).count();
        let long = |name: Node<'_>| ["family", "text"].iter().any(|it| name.str(it).is_some_and(|it| it.len() > 200));
        if numbers > MOST_NUMBERS
            || asked.patient.list("name").count() > MOST_NAMES
            || asked.patient.list("name").any(long)
        {
            let message =
                format!("a match takes {MOST_NUMBERS} identifiers, and {MOST_NAMES} names of up to 200 bytes");
            return Err(Fault::new(FaultKind::TooLarge, message));
        }
        Ok(asked)
    }

    pub fn resources(&self) -> impl Iterator<Item = Node<'a>> + use<'a> {
        [self.patient, self.coverage].into_iter().chain(self.to_link).chain(self.consent)
    }

    /// The first element that should refer to the patient, and does not.
    pub fn stray_reference(&self) -> Option<&'static str> {
        let is_patient = |text: &str| match Reference::parse(text) {
            Reference::Literal { base: None, resource_type, id, .. } => {
                resource_type == resource_type!(Patient) && self.patient.str("id").is_none_or(|it| it == id)
            }
            Reference::Contained(id) => self.patient.str("id") == Some(id),
            _ => false,
        };
        self.references().find(|it| !is_patient(it.1)).map(|it| it.0)
    }

    /// Whether the Coverages and the Consent are about one person.
    pub fn is_consistent(&self) -> bool {
        self.references().all(|one| self.references().all(|other| one.1 == other.1))
    }

    /// The one member whom the card and the demographics fit.
    pub fn find(&self, view: &mut View<'_>, context: Context<'_>) -> Result<Option<Found>, Fault> {
        let candidates = context.payer.candidates(view, self.patient, self.coverage)?;
        let card = Card::read(self.coverage);
        let Some(id) = match_member(&Person::read(self.patient), &card, &candidates).only_holder() else {
            return Ok(None);
        };
        let record = view.patient_resources(id, &[resource_type!(Patient)])?;
        let mut identifiers = record.iter().flat_map(|it| it.root().list("identifier"));
        let is_number =
            |it: &Node<'_>| it.get("value").is_some() && ["UMB", "MB"].iter().any(|code| has_code(*it, "type", code));
        let own = || object! { "system": format!("{}/Patient", context.base), "value": id };
        let unique = concept("http://hl7.org/fhir/us/davinci-hrex/CodeSystem/hrex-temp", "UMB");
        let identifier = identifiers.find(is_number).map_or_else(own, Node::to_json).with("type", unique);
        Ok(Some(Found { id: id.to_owned(), identifier }))
    }

    /// Counts a failure, or keeps the Consent if there is a payer for it.
    pub fn settle(
        &self,
        transaction: &mut Transaction<'_>,
        member: Option<&str>,
        payer: Option<&Party>,
        context: Context<'_>,
    ) -> Result<Outcome, Fault> {
        let guess = Guess::new(context.sender, &Person::read(self.patient), &Card::read(self.coverage), context.now);
        if !guess.admit(transaction, member.is_none())? {
            tracing::warn!(caller = context.sender, "a member match was stopped after repeated failures");
            return Ok(Outcome::Stopped);
        }
        let Some(member) = member else { return Ok(Outcome::Nobody) };
        let Some((consent, payer)) = self.consent.zip(payer) else { return Ok(Outcome::Matched) };
        consent::keep(transaction, consent, member, payer)?;
        let terms = consent::for_payer(transaction, member, payer, context.today())?;
        Ok(if terms.is_some() { Outcome::Matched } else { Outcome::Withdrawn })
    }

    fn references(&self) -> impl Iterator<Item = (&'static str, &'a str)> + use<'a> {
        let links = [
            ("CoverageToMatch.beneficiary", self.coverage.get("beneficiary")),
            ("CoverageToLink.beneficiary", self.to_link.and_then(|it| it.get("beneficiary"))),
            ("Consent.patient", self.consent.and_then(|it| it.get("patient"))),
        ];
        links.into_iter().filter_map(|(name, link)| Some((name, link?.str("reference")?)))
    }
}
