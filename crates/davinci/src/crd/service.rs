//! What an order asks for, from whom and when, in the terms of the determination.

use jiff::civil::Date;
use payerd_coverage::{Code, Npi, Service, Term};
use payerd_fhir::{DateTime, Node};

use super::Hook;
use super::envelope::Call;
use super::orders::Order;
use super::records::{Gap, Records, is};

const BILLING_OPTIONS: &str = "http://hl7.org/fhir/us/davinci-crd/StructureDefinition/ext-billing-options";
const CODED_PAYLOAD: &str =
    "http://hl7.org/fhir/5.0/StructureDefinition/extension-CommunicationRequest.payload.content";
const MAX_CODES: usize = 100;
/// The kinds of performer. Prices go by facility, so the earlier kind decides where an order names several.
const PERFORMER_TYPES: [&str; 5] =
    ["Organization", "Location", "HealthcareService", "PractitionerRole", "Practitioner"];

/// Fails only if the EHR fails to give the drug or device that the order is for, or the order has too many codes.
pub fn read(order: Order<'_>, call: &Call<'_>, records: &Records<'_>, utc_today: Date) -> Result<Service, Gap> {
    let resource = order.resource;
    let today = local_today(resource, utc_today);
    let (diagnoses, has_unread_diagnosis) = diagnoses(resource, records);
    let provider = provider(order, call, records);
    let term = order.appointment.and_then(when).or_else(|| when(resource)).unwrap_or_default();
    Ok(Service {
        alternatives: alternatives(resource, records)?,
        diagnoses,
        has_unread_diagnosis,
        is_visit: is(resource, "Appointment") || is(resource, "Encounter"),
        provider,
        date: term.nearest(today),
        today,
    })
}

/// A US evening is already tomorrow in UTC. An order written just now tells which day it is for the caller.
fn local_today(order: Node<'_>, utc_today: Date) -> Date {
    let written = ["authoredOn", "dateTime", "dateWritten", "created"].into_iter().find_map(|it| order.str(it));
    let written = written.and_then(DateTime::read).map(|it| *it.date().days().end());
    written.filter(|it| it.tomorrow().is_ok_and(|next| next == utc_today)).unwrap_or(utc_today)
}

/// The days on which the order says it is to be carried out.
fn when(order: Node<'_>) -> Option<Term> {
    let moment = ["occurrenceDateTime", "occurrenceTiming.event", "start"].into_iter().find_map(|it| order.at(it));
    if let Some(days) = moment.and_then(|it| DateTime::read(it.text())).map(|it| it.date().days()) {
        return Some(Term { first: Some(*days.start()), last: Some(*days.end()) });
    }
    let periods = [
        "occurrencePeriod",
        "occurrenceTiming.repeat.boundsPeriod",
        "requestedPeriod",
        "period",
        "dispenseRequest.validityPeriod",
    ];
    Term::read(Some(periods.into_iter().find_map(|it| order.at(it))?)).ok()
}

fn alternatives(order: Node<'_>, records: &Records<'_>) -> Result<Vec<Vec<Code>>, Gap> {
    let referenced = |member: &str, target: &str, element: &str| {
        let reference = order.get(member).and_then(|it| it.str("reference"));
        match reference.filter(|it| records.type_of(it, order) == Some(target)).map(|it| records.resolve(it, order)) {
            Some(Ok(resource)) => Ok(all(resource, &[element])),
            Some(Err(gap @ Gap::Failed(_))) => Err(gap),
            Some(Err(Gap::NoAccess(_))) | None => Ok(Vec::new()),
        }
    };
    let concepts = match order.str("resourceType").unwrap_or_default() {
        "ServiceRequest" => all(order, &["code"]),
        "DeviceRequest" => {
            [all(order, &["codeCodeableConcept"]), referenced("codeReference", "Device", "type")?].concat()
        }
        "MedicationRequest" => {
            [all(order, &["medicationCodeableConcept"]), referenced("medicationReference", "Medication", "code")?]
                .concat()
        }
        "NutritionOrder" => all(order, &["oralDiet.type", "supplement.type", "enteralFormula.baseFormulaType"]),
        "VisionPrescription" => all(order, &["lensSpecification.product"]),
        "CommunicationRequest" => {
            let is_coded = |it: &Node<'_>| it.str("url").is_some_and(|url| url.starts_with(CODED_PAYLOAD));
            let coded = all(order, &["payload.extension"]).into_iter().filter(is_coded);
            coded.filter_map(|it| it.get("valueCodeableConcept")).collect()
        }
        "Appointment" if order.get("serviceType").is_none() => all(order, &["appointmentType"]),
        "Appointment" => all(order, &["serviceType"]),
        _ => all(order, &["type"]),
    };
    let mut alternatives = Vec::new();
    for concept in concepts {
        let codes: Vec<Code> = Code::all(concept).collect();
        let options: Vec<_> = concept.extensions(BILLING_OPTIONS).chain(order.extensions(BILLING_OPTIONS)).collect();
        let billed = |option: Node<'_>| Code::all(option).chain(codes.iter().cloned()).collect::<Vec<_>>();
        if codes.len().max(alternatives.len() + options.len().max(1)) > MAX_CODES {
            return Err(Gap::Failed(format!("The order has more than {MAX_CODES} codes or billing options.")));
        }
        let before = alternatives.len();
        alternatives.extend(options.into_iter().filter_map(|it| it.get("valueCodeableConcept")).map(billed));
        if alternatives.len() == before {
            alternatives.push(codes);
        }
    }
    Ok(alternatives)
}

/// The codes of the order's reasons, and whether some reason has none that can be read.
fn diagnoses(order: Node<'_>, records: &Records<'_>) -> (Vec<Code>, bool) {
    let mut reasons: Vec<Option<Node<'_>>> = order.list("reasonCode").map(Some).collect();
    let references = all(order, &["reasonReference", "diagnosis.condition"]);
    for reference in references.into_iter().filter_map(|it| it.str("reference")) {
        if records.type_of(reference, order).is_none_or(|it| it == "Condition") {
            reasons.push(records.resolve(reference, order).ok().and_then(|it| it.get("code")));
        }
    }
    let codes: Vec<Vec<Code>> = reasons.into_iter().map(|it| it.into_iter().flat_map(Code::all).collect()).collect();
    (codes.concat(), codes.iter().any(Vec::is_empty))
}

/// The NPIs of the party that decides the price. None if that party cannot be read: a guess could be out of network.
fn provider(order: Order<'_>, call: &Call<'_>, records: &Records<'_>) -> Vec<Npi> {
    if call.hook == Hook::OrderDispatch {
        let performer = call.context.str("performer").unwrap_or_default();
        return npis_at(performer, order.resource, records).unwrap_or_default();
    }
    let paths = [
        "performer",
        "dispenseRequest.performer",
        "locationReference",
        "sender",
        "serviceProvider",
        "location.location",
        "participant.individual",
        "participant.actor",
    ];
    let mut parties = Vec::new();
    for holder in order.appointment.into_iter().chain([order.resource]) {
        for reference in all(holder, &paths) {
            let kind = reference.str("reference").and_then(|it| records.type_of(it, holder)).or(reference.str("type"));
            let precedence = PERFORMER_TYPES.iter().position(|it| kind.is_none_or(|kind| kind == *it));
            parties.extend(precedence.map(|it| (it, npis(reference, holder, records))));
        }
    }
    parties.sort_by_key(|(precedence, _)| *precedence);
    let deciding = parties.into_iter().map(|(_, npis)| npis).find(|it| !it.as_ref().is_ok_and(Vec::is_empty));
    deciding.and_then(Result::ok).unwrap_or_default()
}

fn npis(reference: Node<'_>, holder: Node<'_>, records: &Records<'_>) -> Result<Vec<Npi>, Gap> {
    let stated: Vec<Npi> = Npi::all(reference).collect();
    match reference.str("reference") {
        Some(target) if stated.is_empty() => npis_at(target, holder, records),
        _ => Ok(stated),
    }
}

/// A party's own NPIs, and those of the organization and practitioner that it stands for.
fn npis_at(reference: &str, holder: Node<'_>, records: &Records<'_>) -> Result<Vec<Npi>, Gap> {
    if !records.type_of(reference, holder).is_some_and(|it| PERFORMER_TYPES.contains(&it)) {
        return Ok(Vec::new());
    }
    let party = records.resolve(reference, holder)?;
    let scope = if reference.starts_with('#') { holder } else { party };
    // Following only these two types, which lead no further, rules out a loop.
    let is_plain = |reference: &str, holder: Node<'_>| {
        matches!(records.type_of(reference, holder), Some("Organization" | "Practitioner"))
    };
    let is_followed =
        |it: &Node<'_>| !is_plain(reference, holder) && it.str("reference").is_none_or(|it| is_plain(it, scope));
    let behind = all(party, &["managingOrganization", "providedBy", "organization", "practitioner"]).into_iter();
    let behind: Vec<_> = behind.filter(is_followed).map(|it| npis(it, scope, records)).collect();
    let behind: Vec<Vec<Npi>> = behind.into_iter().collect::<Result<_, _>>()?;
    Ok(Npi::all(party).chain(behind.concat()).collect())
}

/// Every value at these dotted paths, except in participants who have declined.
fn all<'a>(holder: Node<'a>, paths: &[&str]) -> Vec<Node<'a>> {
    let step = |nodes: Vec<Node<'a>>, name: &str| {
        nodes.into_iter().flat_map(|it| it.list(name)).filter(|it| it.str("status") != Some("declined")).collect()
    };
    paths.iter().flat_map(|path| path.split('.').fold(vec![holder], step)).collect()
}
