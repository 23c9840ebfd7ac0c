//! A member's Claims and ExplanationOfBenefits as evidence. Unlike in pricing, amounts do not matter: CMS takes the
//! diagnoses of capitated and denied claims too.

use std::collections::{BTreeMap, BTreeSet};

use payerd_fhir::{Coding, DateTime, Identifier, Node, Resource, resource_type};
use payerd_risk::{Basis, Bill, Eligibility, EligibleProcedures};

use super::record::{Facts, code, days, diagnoses, key_of};

/// One edition of each claim that has been neither voided nor replaced. An explanation outranks its Claim, and a
/// cancelled Claim everything.
pub(super) fn in_force<'a>(resources: &[&'a Resource]) -> Vec<&'a Resource> {
    let is_void = |it: Node<'_>| matches!(it.str("status"), Some("cancelled" | "entered-in-error"));
    let is_final = |it: &&&Resource| it.root().str("use") == Some("claim") && it.root().str("status") != Some("draft");
    let mut editions = BTreeMap::<String, Vec<&Resource>>::new();
    let mut claim_called = BTreeMap::new();
    // Claims go first, so that an explanation finds its Claim by an identifier too.
    let mut resources = Vec::from_iter(resources.iter().filter(is_final).copied());
    resources.sort_by_key(|it| it.resource_type() != resource_type!(Claim));
    for resource in resources {
        let identifiers = resource.root().list("identifier").filter_map(identifier);
        let own = Vec::from_iter(resource.key().map(|it| it.to_string()).into_iter().chain(identifiers));
        let stated = Vec::from_iter(resource.root().get("claim").into_iter().flat_map(names));
        let known = stated.iter().find_map(|it| claim_called.get(it));
        let Some(claim) = known.or(stated.first()).or(own.first()).cloned() else { continue };
        for name in own.into_iter().chain(stated) {
            claim_called.entry(name).or_insert_with(|| claim.clone());
        }
        editions.entry(claim).or_default().push(resource);
    }
    let mut replaced = BTreeSet::new();
    for (claim, all) in &editions {
        for related in all.iter().flat_map(|it| it.root().list("related")) {
            let mut names =
                related.get("claim").into_iter().flat_map(names).chain(related.get("reference").and_then(identifier));
            let other = names.find_map(|it| claim_called.get(&it));
            match code(related.get("relationship")) {
                _ if other == Some(claim) => {}
                "prior" | "replaces" => replaced.extend(other),
                "replacedby" => replaced.extend([claim]),
                _ => {}
            }
        }
    }
    let rank = |it: &&Resource| {
        let created = it.root().str("created").and_then(DateTime::read).map(DateTime::epoch_milliseconds);
        let is_claim = it.resource_type() == resource_type!(Claim);
        (is_claim && is_void(it.root()), !is_claim, !is_void(it.root()), created)
    };
    let latest =
        editions.iter().filter(|it| !replaced.contains(it.0)).filter_map(|it| it.1.iter().copied().max_by_key(rank));
    latest.filter(|it| !is_void(it.root()) && it.root().str("outcome") != Some("error")).collect()
}

pub(super) fn eligibility(claim: Node<'_>, list: Option<&EligibleProcedures>) -> Eligibility {
    let stated = claim.list("supportingInfo").find(|it| code(it.get("category")) == "typeofbill");
    let concepts = stated.and_then(|it| it.get("code")).into_iter().chain(claim.get("subType"));
    let bill_type = concepts.flat_map(Coding::all).map(|it| it.code).find(|it| it.starts_with(char::is_numeric));
    let kinds = Vec::from_iter(claim.get("type").into_iter().flat_map(Coding::all).map(|it| it.code));
    let bill = if kinds.contains(&"institutional") {
        Bill::Institutional(bill_type)
    } else if kinds.iter().any(|it| matches!(*it, "pharmacy" | "oral")) {
        Bill::Other
    } else {
        bill_type.map_or(Bill::Professional, |it| Bill::Institutional(Some(it)))
    };
    let procedures = claim.list("item").filter_map(|it| it.get("productOrService")).flat_map(Coding::all);
    bill.eligibility(&Vec::from_iter(procedures.map(|it| it.code)), list)
}

/// CMS dates a claim by its last day. An admitting diagnosis or a reason for the visit is only a guess, and CMS does
/// not take it.
pub(super) fn add(facts: &mut Facts, claim: &Resource, eligibility: Eligibility) {
    let root = claim.root();
    let is_guess = |entry: &Node<'_>| {
        let mut types = entry.list("type").flat_map(Coding::all).peekable();
        types.peek().is_some() && types.all(|it| matches!(it.code, "admitting" | "patientreasonforvisit"))
    };
    let entries = Vec::from_iter(root.list("diagnosis").filter(|it| !is_guess(it)));
    let concepts = Vec::from_iter(entries.iter().filter_map(|it| concept(root, *it)));
    // A diagnosis that refers to a stored Condition is evidence as that Condition.
    let referred = Vec::from_iter(entries.iter().filter_map(|it| key_of(it.get("diagnosisReference")?)));
    let of_conditions = facts.evidence.iter().filter(|it| referred.contains(&facts.sources[it.source]));
    let codes =
        BTreeSet::from_iter(concepts.into_iter().flat_map(diagnoses).chain(of_conditions.map(|it| it.diagnosis)));
    let last_day = |value: Node<'_>| {
        let days = days(value.get("end").or(value.get("start")).unwrap_or(value))?;
        (days.start() == days.end()).then(|| *days.end())
    };
    let served = root.list("item").filter_map(|it| last_day(it.choice("serviced")?.1)).max();
    let billed = root.get("billablePeriod").and_then(last_day);
    match if code(root.get("type")) == "institutional" { billed.or(served) } else { served.or(billed) } {
        _ if entries.is_empty() => {}
        None => facts.undated += 1,
        date => facts.add(claim, codes, date, Basis::Claim(eligibility)),
    }
}

/// The entry's own, or that of the contained Condition to which it refers.
fn concept<'a>(claim: Node<'a>, entry: Node<'a>) -> Option<Node<'a>> {
    entry.get("diagnosisCodeableConcept").or_else(|| {
        let id = entry.at("diagnosisReference.reference")?.as_str()?.strip_prefix('#')?;
        claim.list("contained").find(|it| it.str("id") == Some(id))?.get("code")
    })
}

fn names(reference: Node<'_>) -> impl Iterator<Item = String> {
    key_of(reference).map(|it| it.to_string()).into_iter().chain(reference.get("identifier").and_then(identifier))
}

fn identifier(identifier: Node<'_>) -> Option<String> {
    Identifier::read(identifier).map(|it| format!("{}|{}", it.system.unwrap_or_default(), it.value))
}
