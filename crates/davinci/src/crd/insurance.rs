//! Which of the patient's coverages an order falls under, and whether it is ours to answer for.

use payerd_coverage::{Catalog, MemberId, Membership};
use payerd_fhir::{Fault, FaultKind, Identifier, Node, Reference, Resource};
use payerd_store::View;

use super::envelope::Call;
use super::records::{Records, patient_id};
use crate::Context;
use crate::contents::{Gap, Source, is};

const MAX_PAYORS: usize = 20;

/// The EHR's Coverage, and how the EHR refers to it.
pub(crate) struct Insurance<'a> {
    pub coverage: Node<'a>,
    pub reference: String,
}

/// The outer error refuses the call; the inner one says that the EHR could not be asked or did not answer.
pub(crate) fn choose<'a>(
    order: Node<'a>,
    call: &Call<'_>,
    records: &'a Records<'_>,
) -> Result<Result<Insurance<'a>, Gap>, Fault> {
    let is_usable = |it: &Node<'_>| it.get("beneficiary").and_then(patient_id).is_none_or(|id| id == call.patient_id);
    let several = || Fault::invalid("the patient has several active coverages; name one in the order's insurance");
    let mut named = named(order, records);
    match (named.next(), named.next()) {
        (Some(_), Some(_)) => return Err(several()),
        (Some(reference), None) => {
            // The search usually holds it, and an EHR need not support reading a Coverage by id.
            if !reference.starts_with('#') && records.coverages().is_err() && !records.is_complete() {
                return Ok(Err(Gap::Failed(String::new())));
            }
            return match records.resolve(reference, order) {
                Ok(coverage) if is_usable(&coverage) => Ok(Ok(Insurance { coverage, reference: reference.to_owned() })),
                Ok(_) => Err(Fault::invalid(format!("{reference:.200} covers another patient"))),
                Err(gap) => Ok(Err(gap)),
            };
        }
        (None, _) => {}
    }
    let mut coverages = match records.coverages() {
        Ok(coverages) => coverages,
        Err(gap) => return Ok(Err(gap)),
    };
    coverages.retain(is_usable);
    let is_current = |it: &Node<'_>| {
        it.str("status") == Some("active") && it.at("type.coding.code").and_then(Node::as_str) != Some("pay")
    };
    if coverages.iter().any(is_current) {
        coverages.retain(is_current);
    }
    match coverages[..] {
        [] => Err(Fault::invalid("the EHR has no Coverage for the patient")),
        [coverage] => {
            let id =
                coverage.str("id").ok_or_else(|| Fault::unprocessable("the Coverage has no id to refer to it by"))?;
            Ok(Ok(Insurance { coverage, reference: format!("Coverage/{id}") }))
        }
        _ => Err(several()),
    }
}

/// The references to a Coverage in an order's `insurance`.
pub(crate) fn named<'a>(order: Node<'a>, records: &Records<'_>) -> impl Iterator<Item = &'a str> {
    let references = order.list("insurance").filter_map(|it| it.str("reference"));
    references.filter(move |it| records.type_of(it, order) == Some("Coverage"))
}

/// Refuses a Coverage that identifies its payer as someone else. One that identifies none passes, unless strictly.
pub(crate) fn check_payer(
    view: &mut View<'_>,
    coverage: Node<'_>,
    records: &Records<'_>,
    catalog: &Catalog,
    membership: &Membership<'_>,
    context: Context<'_>,
) -> Result<(), Fault> {
    if coverage.list("payor").count() > MAX_PAYORS {
        let message = format!("a Coverage may name at most {MAX_PAYORS} payors");
        return Err(Fault::new(FaultKind::TooLarge, message).at("Coverage.payor"));
    }
    let stated: Vec<Identifier<'_>> = coverage.list("payor").flat_map(identifiers).collect();
    let organization = |payor: Node<'_>| match Reference::read(payor)? {
        Reference::Literal { resource_type, id, .. } => records.at_hand(resource_type, id),
        _ => records.resolve(payor.str("reference")?, coverage).ok(),
    };
    let organizations = coverage.list("payor").filter_map(organization).filter(|it| is(*it, "Organization"));
    let implied: Vec<Identifier<'_>> = organizations.flat_map(identifiers).collect();
    if stated.is_empty() && implied.is_empty() {
        let refusal = || Fault::invalid("the Coverage does not identify its payer").at("Coverage.payor");
        return if context.is_strict { Err(refusal()) } else { Ok(()) };
    }

    let payors = membership.payors();
    let keys = payors.iter().filter_map(|it| Reference::read(*it)?.key());
    let keys = keys.filter(|key| catalog.payers().iter().all(|it| it.key().as_ref() != Some(key)));
    let stored: Vec<Resource> = keys.filter_map(|it| view.read(&it).transpose()).collect::<Result<_, _>>()?;
    let holders = catalog.payers().iter().chain(&stored).map(Resource::root).chain(payors.iter().copied());
    let ours: Vec<Identifier<'_>> = holders.flat_map(identifiers).collect();
    let is_ours =
        |theirs: &Identifier<'_>| ours.iter().any(|it| MemberId::new(it.value) == MemberId::new(theirs.value));
    // An EHR gives its Organizations numbers of its own, so only one from a system that we use can contradict us.
    let contradicts = |theirs: &Identifier<'_>| ours.iter().any(|it| it.system == theirs.system);
    let foreign = stated.first().filter(|_| !ours.is_empty()).or_else(|| implied.iter().find(|it| contradicts(it)));
    match foreign.filter(|_| !stated.iter().chain(&implied).any(is_ours)) {
        Some(it) => {
            Err(Fault::invalid(format!("the payer identifier \"{:.64}\" is not ours", it.value)).at("Coverage.payor"))
        }
        None => Ok(()),
    }
}

fn identifiers(holder: Node<'_>) -> impl Iterator<Item = Identifier<'_>> {
    holder.list("identifier").filter_map(Identifier::read)
}
