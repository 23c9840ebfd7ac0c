//! Which resources a call asks about.

use payerd_fhir::{Fault, FaultKind, Issue, IssueType, Node, Reference, ResourceType, resource_type};
use payerd_validate::Validator;

use super::Hook;
use super::envelope::Call;
use super::records::Records;
use crate::contents::{Gap, Source, is, subject};
use crate::order::Order;
use crate::slips::refuse_misreadings;

const MAX_ORDERS: usize = 200;
pub(crate) const ORDER_TYPES: [&str; 6] = [
    "ServiceRequest",
    "DeviceRequest",
    "MedicationRequest",
    "NutritionOrder",
    "VisionPrescription",
    "CommunicationRequest",
];
const ALTERNATE_REFERENCE: &str = "http://hl7.org/fhir/StructureDefinition/alternate-reference";

/// The orders in a call's context, leaving out prohibitions. Those named by reference may have to be fetched.
pub(crate) fn find<'a>(call: &Call<'a>, records: &'a Records<'_>) -> Result<Vec<Order<'a>>, Fault> {
    let mut orders: Vec<Order<'a>> = match call.hook {
        Hook::OrderSign | Hook::OrderSelect => carried(call)?.into_iter().map(|(_, it)| Order::new(it)).collect(),
        Hook::AppointmentBook => carried(call)?.into_iter().flat_map(|(_, it)| booked(it, records)).collect(),
        Hook::OrderDispatch => {
            let dispatched_to = call.context.str("performer");
            dispatched(call, records)?.into_iter().map(|it| Order { dispatched_to, ..Order::new(it) }).collect()
        }
        Hook::EncounterStart | Hook::EncounterDischarge => {
            let id = call.context.str("encounterId").unwrap_or_default();
            match records.read(resource_type!(Encounter), id.strip_prefix("Encounter/").unwrap_or(id)) {
                Ok(encounter) => vec![Order::new(encounter)],
                // A secondary hook owes no answer, and there is nothing to put one on.
                Err(Gap::Failed(_)) => Vec::new(),
                Err(_) if records.patient().is_ok() && records.coverages().is_ok() => Vec::new(),
                Err(gap) => return Err(gap.refusal()),
            }
        }
    };
    let mut seen = std::collections::HashSet::new();
    orders.retain(|it| seen.insert(it.resource.address()) && !it.is_prohibition());
    within_limit(orders.len())?;
    Ok(orders)
}

/// Refuses a call whose own orders break FHIR's rules in a way that changes their meaning.
pub(crate) fn check_carried(call: &Call<'_>, validator: &Validator) -> Result<(), Fault> {
    let mut issues = Vec::new();
    for (place, order) in carried(call)? {
        let placed = |issue: Issue| Issue { message: format!("in {place}: {}", issue.message), ..issue };
        issues.extend(validator.misreadings(order).into_iter().map(placed));
        if !is(order, "Appointment") && subject(order).is_none() {
            issues.push(placed(Issue::error(IssueType::Required, "the order does not say which patient it is for")));
        }
    }
    if issues.is_empty() { Ok(()) } else { Err(Fault::with_issues(FaultKind::Invalid, issues)) }
}

/// The same for the orders that came in the prefetch or from the EHR. Unknown elements are kept as they came (resp-37).
pub(crate) fn check_referenced<'a>(
    call: &Call<'_>,
    orders: impl Iterator<Item = Order<'a>>,
    validator: &Validator,
) -> Result<(), Fault> {
    let is_carried = matches!(call.hook, Hook::OrderSign | Hook::OrderSelect);
    refuse_misreadings(validator, orders.filter(|_| !is_carried).map(|it| it.resource))
}

/// The orders or appointments in the context's own Bundle that are to be judged, each with its place.
fn carried<'a>(call: &Call<'a>) -> Result<Vec<(String, Node<'a>)>, Fault> {
    let (name, types) = match call.hook {
        Hook::OrderSign | Hook::OrderSelect => ("draftOrders", &ORDER_TYPES[..]),
        Hook::AppointmentBook => ("appointments", &["Appointment"][..]),
        _ => return Ok(Vec::new()),
    };
    let mut unmatched: Vec<&str> = call.context.list("selections").map(Node::text).collect();
    let selections = (call.hook == Hook::OrderSelect).then(|| unmatched.clone());
    within_limit(unmatched.len())?;
    let mut found = Vec::new();
    for (at, entry) in call.context.list(name).flat_map(|it| it.list("entry")).enumerate() {
        let place = format!("context.{name}.entry[{at}]");
        let resource = entry.get("resource").ok_or_else(|| Fault::invalid(format!("{place} has no resource")))?;
        let resource_type = ResourceType::read(resource).map_err(|it| Fault::invalid(format!("in {place}: {it}")))?;
        let is_named = |text: &&str| {
            let key = Reference::parse(text).key().filter(|it| it.resource_type == resource_type);
            entry.str("fullUrl") == Some(text) || key.is_some_and(|it| resource.str("id") == Some(&it.id))
        };
        unmatched.retain(|it| !is_named(it));
        if types.contains(&resource_type.name()) && selections.as_ref().is_none_or(|it| it.iter().any(is_named)) {
            found.push((place, resource));
            within_limit(found.len())?;
        }
    }
    match unmatched.first().filter(|_| selections.is_some()) {
        Some(stray) => Err(Fault::invalid(format!("context.selections: {stray:.200} is not in draftOrders"))),
        None => Ok(found),
    }
}

/// The answer goes on the requests behind an appointment, or on the appointment if none of them can be had.
fn booked<'a>(appointment: Node<'a>, records: &'a Records<'_>) -> Vec<Order<'a>> {
    let references = appointment.list("basedOn").take(MAX_ORDERS).filter_map(|it| {
        let alternate = it.extensions(ALTERNATE_REFERENCE).find_map(|it| it.get("valueReference"));
        alternate.unwrap_or(it).str("reference").filter(|it| !it.starts_with('#'))
    });
    let requests = references.filter(|it| is_order(it, appointment, records));
    let requests = requests.filter_map(|it| records.resolve(it, appointment).ok());
    let orders: Vec<_> = requests.map(|it| Order { appointment: Some(appointment), ..Order::new(it) }).collect();
    if orders.is_empty() { vec![Order::new(appointment)] } else { orders }
}

fn dispatched<'a>(call: &Call<'a>, records: &'a Records<'_>) -> Result<Vec<Node<'a>>, Fault> {
    let references = call.context.list("dispatchedOrders").chain(call.context.list("order"));
    let references: Vec<&str> = references.map(Node::text).collect();
    within_limit(references.len())?;
    if let Some(other) = references.iter().find(|it| !is_order(it, call.context, records)) {
        let types = ORDER_TYPES.join(", ");
        return Err(Fault::unprocessable(format!("the dispatched order {other:.200} is not one of {types}")));
    }
    // All are asked for before any gap counts, so that they are fetched together.
    let orders: Vec<_> = references.iter().map(|it| records.resolve(it, call.context)).collect();
    orders.into_iter().map(|it| it.map_err(Gap::refusal)).collect()
}

fn is_order(reference: &str, holder: Node<'_>, records: &Records<'_>) -> bool {
    records.type_of(reference, holder).is_some_and(|it| ORDER_TYPES.contains(&it))
}

fn within_limit(orders: usize) -> Result<(), Fault> {
    let refusal = || Fault::new(FaultKind::TooLarge, format!("one call may ask about at most {MAX_ORDERS} orders"));
    if orders > MAX_ORDERS { Err(refusal()) } else { Ok(()) }
}
