//! What an order asks for, from whom and when, in the terms of the determination.

use jiff::civil::Date;
use payerd_coverage::{Code, Determination, Npi, ReasonCode, Record, Service, Term};
use payerd_fhir::{DateTime, Decimal, Node};

use crate::contents::{Gap, Source, is};

/// R4's DeviceRequest has no `doNotPerform`, and borrows R5's.
const DO_NOT_PERFORM: &str = "http://hl7.org/fhir/5.0/StructureDefinition/extension-DeviceRequest.doNotPerform";
const BILLING_OPTIONS: &str = "http://hl7.org/fhir/us/davinci-crd/StructureDefinition/ext-billing-options";
const CODED_PAYLOAD: &str =
    "http://hl7.org/fhir/5.0/StructureDefinition/extension-CommunicationRequest.payload.content";
/// The most codes, billing options, reasons or performers of one order, and the most codes or NPIs read of each.
const MAX_ITEMS: usize = 100;
/// The kinds of performer. Prices go by facility, so the earlier kind decides where an order names several.
const PERFORMER_TYPES: [&str; 5] =
    ["Organization", "Location", "HealthcareService", "PractitionerRole", "Practitioner"];

/// A resource that asks for a service: a request, an appointment with no request behind it, or an encounter.
#[derive(Clone, Copy)]
pub(crate) struct Order<'a> {
    pub resource: Node<'a>,
    /// The booking that says when and where a request is to be carried out.
    pub appointment: Option<Node<'a>>,
    /// The reference to a performer that takes the place of the order's own.
    pub dispatched_to: Option<&'a str>,
}

impl<'a> Order<'a> {
    pub fn new(resource: Node<'a>) -> Self {
        Self { resource, appointment: None, dispatched_to: None }
    }

    /// Fails if the drug or device that the order is for fails to come, if the order's days cannot be read, or if it
    /// lists too much. The requester is left to [`Order::requester`], since it may cost a fetch.
    pub fn service(self, records: &dyn Source, utc_today: Date) -> Result<Service, Gap> {
        let resource = self.resource;
        let today = local_today(resource, utc_today);
        let (diagnoses, has_unread_diagnosis) = diagnoses(resource, records)?;
        let provider = provider(self, records)?;
        let term = self.appointment.and_then(when).or_else(|| when(resource)).transpose();
        let term = term.map_err(|cause| Gap::Failed(format!("The order's days cannot be read: {cause}.")))?;
        let term = term.unwrap_or_default();
        Ok(Service {
            alternatives: alternatives(resource, records)?,
            diagnoses,
            has_unread_diagnosis,
            is_visit: is(resource, "Appointment") || is(resource, "Encounter"),
            provider,
            units: units(resource),
            date: term.nearest(today),
            last_day: term.last,
            ..Service::unspecified(today)
        })
    }

    pub fn requester(self, records: &dyn Source) -> Vec<Npi> {
        let parties = all(self.resource, &["requester", "orderer", "prescriber"]).into_iter().take(1);
        parties.flat_map(|it| npis(it, self.resource, records).unwrap_or_default()).collect()
    }

    pub fn is_prohibition(self) -> bool {
        self.resource.get("doNotPerform").and_then(Node::as_bool) == Some(true)
            || self.resource.list("modifierExtension").any(|it| prohibition(it) == Some(true))
    }

    /// The answer for an order whose meaning a modifier extension may change.
    pub fn doubt(self) -> Option<Determination> {
        self.resource.list("modifierExtension").find(|it| prohibition(*it).is_none()).map(not_understood)
    }
}

pub(crate) fn not_understood(modifier: Node<'_>) -> Determination {
    let url = modifier.str("url").unwrap_or("with no url");
    let text = format!("The order has the modifier extension {url:.200}, which is not understood.");
    Determination::cannot_tell(ReasonCode::Technical, text)
}

/// What a modifier extension says, if it is the one that stands for `doNotPerform`.
fn prohibition(modifier: Node<'_>) -> Option<bool> {
    modifier.get("valueBoolean").filter(|_| modifier.str("url") == Some(DO_NOT_PERFORM))?.as_bool()
}

/// With refills. An order that gives no quantity is for one.
fn units(order: Node<'_>) -> Decimal {
    let number = |path: &str| order.at(path)?.as_decimal().filter(|it| *it > Decimal::ZERO);
    let each = number("quantityQuantity.value").or(number("dispenseRequest.quantity.value")).unwrap_or(Decimal::ONE);
    each.saturating_mul(
        number("dispenseRequest.numberOfRepeatsAllowed").unwrap_or_default().saturating_add(Decimal::ONE),
    )
}

/// A US evening is already tomorrow in UTC. An order written just now tells which day it is for the caller.
pub(crate) fn local_today(order: Node<'_>, utc_today: Date) -> Date {
    let written = ["authoredOn", "dateTime", "dateWritten", "created"].into_iter().find_map(|it| order.str(it));
    let written = written.and_then(DateTime::read).map(|it| *it.date().days().end());
    written.filter(|it| it.tomorrow().is_ok_and(|next| next == utc_today)).unwrap_or(utc_today)
}

/// The days on which the order says it is to be carried out.
fn when(order: Node<'_>) -> Option<Result<Term, String>> {
    let moment = ["occurrenceDateTime", "occurrenceTiming.event", "start"].into_iter().find_map(|it| order.at(it));
    if let Some(days) = moment.and_then(|it| DateTime::read(it.text())).map(|it| it.date().days()) {
        return Some(Ok(Term { first: Some(*days.start()), last: Some(*days.end()) }));
    }
    let periods = [
        "occurrencePeriod",
        "occurrenceTiming.repeat.boundsPeriod",
        "requestedPeriod",
        "period",
        "dispenseRequest.validityPeriod",
    ];
    periods.into_iter().find_map(|it| order.at(it)).map(|it| Term::read(Some(it)))
}

fn alternatives(order: Node<'_>, records: &dyn Source) -> Result<Vec<Vec<Code>>, Gap> {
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
        within_limit(codes.len().max(alternatives.len() + options.len().max(1)), "codes or billing options")?;
        let before = alternatives.len();
        alternatives.extend(options.into_iter().filter_map(|it| it.get("valueCodeableConcept")).map(billed));
        if alternatives.len() == before {
            alternatives.push(codes);
        }
    }
    Ok(alternatives)
}

/// The codes of the order's reasons, and whether some reason has none that can be read.
fn diagnoses(order: Node<'_>, records: &dyn Source) -> Result<(Vec<Code>, bool), Gap> {
    let mut reasons: Vec<Option<Node<'_>>> = order.list("reasonCode").map(Some).collect();
    let references = all(order, &["reasonReference", "diagnosis.condition"]);
    within_limit(reasons.len() + references.len(), "reasons")?;
    for reference in references.into_iter().filter_map(|it| it.str("reference")) {
        if records.type_of(reference, order).is_none_or(|it| it == "Condition") {
            let condition = records.resolve(reference, order).ok();
            if condition.is_none_or(Record::is_current) {
                reasons.push(condition.and_then(|it| it.get("code")));
            }
        }
    }
    let read = |reason: Option<Node<'_>>| reason.into_iter().flat_map(Code::all).take(MAX_ITEMS + 1).collect();
    let codes: Vec<Vec<Code>> = reasons.into_iter().map(read).collect();
    within_limit(codes.iter().map(Vec::len).max().unwrap_or(0), "codes for one reason")?;
    Ok((codes.concat(), codes.iter().any(Vec::is_empty)))
}

/// The NPIs of the party that decides the price. None if that party cannot be read: a guess could be out of network.
fn provider(order: Order<'_>, records: &dyn Source) -> Result<Vec<Npi>, Gap> {
    if let Some(performer) = order.dispatched_to {
        return Ok(npis_at(performer, order.resource, records).unwrap_or_default());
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
        let references = all(holder, &paths);
        within_limit(references.len(), "performers or participants")?;
        for reference in references {
            let kind = reference.str("reference").and_then(|it| records.type_of(it, holder)).or(reference.str("type"));
            let precedence = PERFORMER_TYPES.iter().position(|it| kind.is_none_or(|kind| kind == *it));
            parties.extend(precedence.map(|it| (it, npis(reference, holder, records))));
        }
    }
    parties.sort_by_key(|(precedence, _)| *precedence);
    let deciding = parties.into_iter().map(|(_, npis)| npis).find(|it| !it.as_ref().is_ok_and(Vec::is_empty));
    Ok(deciding.and_then(Result::ok).unwrap_or_default())
}

pub(crate) fn npis(reference: Node<'_>, holder: Node<'_>, records: &dyn Source) -> Result<Vec<Npi>, Gap> {
    let stated: Vec<Npi> = Npi::all(reference).take(MAX_ITEMS).collect();
    match reference.str("reference") {
        Some(target) if stated.is_empty() => npis_at(target, holder, records),
        _ => Ok(stated),
    }
}

/// A party's own NPIs, and those of the organization and practitioner that it stands for.
fn npis_at(reference: &str, holder: Node<'_>, records: &dyn Source) -> Result<Vec<Npi>, Gap> {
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
    let behind: Vec<_> = behind.take(MAX_ITEMS).filter(is_followed).map(|it| npis(it, scope, records)).collect();
    let behind: Vec<Vec<Npi>> = behind.into_iter().collect::<Result<_, _>>()?;
    Ok(Npi::all(party).take(MAX_ITEMS).chain(behind.concat()).collect())
}

fn within_limit(count: usize, what: &str) -> Result<(), Gap> {
    if count > MAX_ITEMS { Err(Gap::Failed(format!("The order has more than {MAX_ITEMS} {what}."))) } else { Ok(()) }
}

/// Every value at these dotted paths, except in participants who have declined.
fn all<'a>(holder: Node<'a>, paths: &[&str]) -> Vec<Node<'a>> {
    let step = |nodes: Vec<Node<'a>>, name: &str| {
        nodes.into_iter().flat_map(|it| it.list(name)).filter(|it| it.str("status") != Some("declined")).collect()
    };
    paths.iter().flat_map(|path| path.split('.').fold(vec![holder], step)).collect()
}

/// Drugs are outside CMS-0057-F, and are ordered by another type of resource.
pub(crate) fn is_drug(code: &Code) -> bool {
    let is_injection = code.system().contains("HCPCS") && code.value().starts_with('J');
    is_injection || code.system().ends_with("/rxnorm") || code.system().ends_with("/sid/ndc")
}
