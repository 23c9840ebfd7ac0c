//! A request for prior authorization as PDex's ExplanationOfBenefit.
//!
//! Writing one costs as much as deciding the request. So a change is only noted, and they are written many to a commit:
//! in the background, and before any request that could read them.

use std::time::{Duration, Instant};

use payerd_coverage::{Case, DenialReason, Item, Npi, Status};
use payerd_fhir::build::{concept, extension, identifier, period, reference};
use payerd_fhir::{Decimal, Fault, Json, Resource, ResourceKey, object, resource_type};
use payerd_store::{Criterion, Draft, Store, Token, View, Write};
use payerd_terminology::systems::{CPT, HCPCS};

use super::basis::absent;
use crate::benefits::claims::insurer;
use crate::cases::File;
use crate::pas::{NUMBERS, x12};

pub(super) const WHEN: &str = pdex!("StructureDefinition/base-ext-when-adjudicated");
const UNITS: &str = pdex!("CodeSystem/PDexAdjudicationDiscriminator");

/// So many to a transaction, which keeps a hook from waiting long for the writer.
const AT_ONCE: usize = 12;

/// Brings the ExplanationOfBenefit of each request that has changed up to date. The work is spread evenly over `span`,
/// since a burst of it would hold up the hooks.
pub fn publish_authorizations(store: &Store, span: Duration) -> Result<(), Fault> {
    let (began, all) = (Instant::now(), store.view(|view| view.unpublished())?);
    for (done, ids) in (0..).step_by(AT_ONCE).zip(all.chunks(AT_ONCE)) {
        std::thread::sleep(span.mul_f64(f64::from(done) / all.len() as f64).saturating_sub(began.elapsed()));
        let drafts: Vec<_> = store.view(|view| {
            let files: Vec<_> =
                ids.iter().filter_map(|it| File::read(view, it).transpose()).collect::<Result<_, _>>()?;
            files.into_iter().map(|file| Ok((draft(view, &file)?, file.case))).collect()
        })?;
        store.write_together(|transaction| {
            let mut writes = Vec::new();
            for (draft, case) in &drafts {
                let is_newest = transaction.take_unpublished(&case.id, case.revision)?;
                writes.extend(draft.as_ref().filter(|_| is_newest).map(Write::Put));
            }
            transaction.load(&writes).map(drop)
        })?;
    }
    Ok(())
}

/// A request whose patient could not be confirmed as a member is in nobody's record.
fn draft(view: &mut View<'_>, file: &File) -> Result<Option<Draft>, Fault> {
    let (case, Some(id)) = (&file.case, &file.case.member) else { return Ok(None) };
    let key = ResourceKey::new(resource_type!(ExplanationOfBenefit), format!("authorization-{}", case.id));
    let (Some(first), Some(member)) = (case.items.first(), crate::payer::member(view, id)?) else {
        return Ok(None);
    };
    let coverage = member.nearest_coverage(&case.card, first.service.date).map(|it| it.0);
    let asker = first.service.requester.first();
    let provider = party(view, first.service.provider.first().or(asker).or(case.providers.first()))?;
    let grants = || case.items.iter().filter_map(Item::grant);
    let is_over = |it: &Item| matches!(it.status, Status::Cancelled | Status::Moved { .. });
    let open = case.items.iter().filter(|it| it.is_open()).count();
    let is_urgent = case.items.iter().any(|it| it.clocks.last().is_some_and(|it| it.is_expedited));
    let level = concept("https://codesystem.x12.org/005010/1338", if is_urgent { "U" } else { "R" });
    let kind = file.echo.as_ref().and_then(|it| it.claim_type.clone()).map(Json::verbatim);
    let usual = if first.is_drug { "pharmacy" } else { "professional" };
    let notes = Vec::from_iter(case.items.iter().filter_map(|it| Some((it.sequence, note(it)?))));
    let diagnoses = std::collections::BTreeSet::from_iter(
        case.items.iter().flat_map(|it| &it.service.diagnoses).map(|it| (it.system(), it.spelled())),
    );
    let diagnosis = |((system, code), sequence): ((&str, String), u32)| {
        object! { "sequence": sequence, "diagnosisCodeableConcept": concept(system, &code) }
    };
    let explanation = object! {
        "resourceType": "ExplanationOfBenefit",
        "meta": object! { "profile": [pdex!("StructureDefinition/pdex-priorauthorization")] },
        "extension": [extension(pdex!("StructureDefinition/extension-levelOfServiceCode"), "valueCodeableConcept", level)],
        "identifier": [identifier(NUMBERS, &case.id)],
        "status": if case.items.iter().all(is_over) { "cancelled" } else { "active" },
        "type": kind.unwrap_or_else(|| concept("http://terminology.hl7.org/CodeSystem/claim-type", usual)),
        "use": "preauthorization",
        "patient": reference(format!("Patient/{id}")),
        "created": case.received,
        "insurer": insurer(coverage),
        "provider": provider,
        "enterer": file.echo.as_ref().and_then(|it| it.enterer.clone()).map(Json::verbatim),
        "facility": file.echo.as_ref().and_then(|it| it.facility.clone()).map(Json::verbatim),
        "priority": concept("http://terminology.hl7.org/CodeSystem/processpriority", if is_urgent { "stat" } else { "normal" }),
        "outcome": if open == 0 { "complete" } else if open == case.items.len() { "queued" } else { "partial" },
        "preAuthRef": [&case.id],
        "preAuthRefPeriod": [period(grants().map(|it| it.first).min(), grants().map(|it| it.last).max())],
        "careTeam": [asker.map(|it| object! { "sequence": 1, "provider": by_npi(it) })],
        "diagnosis": Json::from_iter(diagnoses.into_iter().zip(1..).map(diagnosis)),
        "insurance": [object! { "focal": true, "coverage": coverage.and_then(Resource::key).map_or_else(|| absent("unknown"), reference) }],
        "item": Json::from_iter(case.items.iter().map(|it| item(file, it))),
        "adjudication": [review(x12::overall_code(&case.items), None, changed(case, None))],
        "total": totals(case),
        "processNote": Json::from_iter(notes.into_iter().map(|(number, text)| object! { "number": number, "text": text })),
    };
    Ok(Some(Draft::new(key, Resource::from_json(&explanation)?.root())))
}

fn item(file: &File, item: &Item) -> Json {
    let (grant, service) = (item.grant(), &item.service);
    let line = file.echo.as_ref().and_then(|it| it.lines.get(&item.sequence));
    let traces = line.into_iter().flat_map(|it| &it.traces).map(|it| Json::verbatim(it.1.clone()));
    let mut extensions = Vec::from_iter(traces.map(|it| extension(pas!("itemTraceNumber"), "valueIdentifier", it)));
    extensions.push(extension(pas!("authorizationNumber"), "valueString", line.and_then(|it| it.previous.as_ref())));
    extensions.push(extension(pas!("administrationReferenceNumber"), "valueString", &file.case.id));
    let mut adjudication =
        vec![review(x12::action_code(Some(&item.status)), Some(item), changed(&file.case, Some(item)))];
    if let Some(grant) = grant {
        let instead = grant.instead.as_ref().map(|it| object! { "coding": [it.to_coding()] });
        let detail = [
            extension(
                "productOrServiceCode",
                "valueCodeableConcept",
                instead.or_else(|| line?.product.clone().map(Json::verbatim)),
            ),
            extension("quantity", "valueQuantity", units(grant.units)),
        ];
        let provider = [extension("provider", "valueReference", service.provider.first().map(by_npi))];
        extensions.extend([
            extension(pas!("itemPreAuthIssueDate"), "valueDate", grant.issued),
            extension(pas!("itemPreAuthPeriod"), "valuePeriod", period(grant.first, grant.last)),
            extension(pas!("itemAuthorizedDetail"), "extension", detail),
            extension(pas!("itemAuthorizedProvider"), "extension", provider),
        ]);
        adjudication.push(object! { "category": concept(UNITS, "allowedunits"), "value": grant.units });
    }
    if grant.is_some() || !item.used.is_zero() {
        adjudication.push(object! { "category": concept(UNITS, "consumedunits"), "value": item.used });
    }
    if let Status::Denied { reason, .. } = item.status {
        let code = match reason {
            DenialReason::NotCovered => "96",
            DenialReason::OverLimit => "119",
            DenialReason::InformationNotReceived => "226",
            _ => "50",
        };
        let reason = concept("https://x12.org/codes/claim-adjustment-reason-codes", code);
        adjudication.push(object! { "category": concept(UNITS, "denialreason"), "reason": reason });
    }
    let category = line.and_then(|it| it.category.as_deref()).or(item.is_drug.then_some("88"));
    object! {
        "extension": extensions,
        "sequence": item.sequence,
        "category": category.map(|it| concept("https://x12.org/codes/service-type-codes", it)),
        "productOrService": product(item),
        "servicedPeriod": period(service.date, service.last_day.unwrap_or(service.date).max(service.date)),
        "quantity": units(service.units),
        "noteNumber": [note(item).map(|_| item.sequence)],
        "adjudication": adjudication,
    }
}

/// The guide's binding has CPT and HCPCS alone, the latter under https. Any other code stands beside "not applicable".
fn product(item: &Item) -> Json {
    let codes = || item.service.alternatives.iter().flatten();
    let coding = |system: &str, code: &str| payerd_fhir::build::coding(system, code);
    let system = |it: &str| if it == HCPCS { HCPCS.replacen("http", "https", 1) } else { it.to_owned() };
    let is_bound = codes().any(|it| [CPT, HCPCS].contains(&it.system()));
    let neither =
        (!is_bound).then(|| coding("http://terminology.hl7.org/CodeSystem/data-absent-reason", "not-applicable"));
    object! { "coding": Json::from_iter(codes().map(|it| coding(&system(it.system()), &it.spelled())).chain(neither)) }
}

/// The guide hangs the decision on an amount, and an authorization agrees to none.
fn review(action: &str, item: Option<&Item>, when: jiff::Timestamp) -> Json {
    let parts = [
        extension(
            pdex!("StructureDefinition/extension-reviewActionCode"),
            "valueCodeableConcept",
            x12::action_concept(action),
        ),
        extension("number", "valueString", item.and_then(Item::grant).map(|it| &it.number)),
        extension("reasonCode", "valueCodeableConcept", item.and_then(|it| x12::reason(&it.status))),
    ];
    object! {
        "extension": [
            extension(pdex!("StructureDefinition/extension-reviewAction"), "extension", parts),
            extension(WHEN, "valueDateTime", when),
        ],
        "category": concept("http://terminology.hl7.org/CodeSystem/adjudication", "submitted"),
        "amount": absent("not-applicable"),
    }
}

/// When an item, or any, last got its status. Only a decision has a time of its own.
fn changed(case: &Case, only: Option<&Item>) -> jiff::Timestamp {
    let time = |item: &Item| match item.clocks.last().and_then(|it| it.decision.as_ref()) {
        Some(decision) if item.status != Status::Cancelled => decision.at,
        _ => case.events.last().map_or(case.received, |it| it.at),
    };
    only.map_or_else(|| case.items.iter().map(time).max().unwrap_or(case.received), time)
}

fn totals(case: &Case) -> Json {
    let total = |code: &str, of: fn(&Item) -> Decimal| {
        let sum = case.items.iter().map(of).fold(Decimal::ZERO, Decimal::saturating_add);
        object! {
            "extension": [extension(pdex!("StructureDefinition/PriorAuthorizationUtilization"), "valueQuantity", units(sum))],
            "category": concept(pdex!("CodeSystem/PriorAuthorizationValueCodes"), code),
            "amount": absent("not-applicable"),
        }
    };
    let eligible = |item: &Item| item.grant().map_or(Decimal::ZERO, |it| it.units);
    [total("submitted", |it| it.service.units), total("eligible", eligible), total("utilized", |it| it.used)].into()
}

/// What the provider was told of a denial or a change.
fn note(item: &Item) -> Option<&str> {
    if let Status::Denied { text, .. } | Status::Modified { text, .. } = &item.status { Some(text) } else { None }
}

/// With a reference to the plan's own record of it, if there is one.
fn party(view: &mut View<'_>, npi: Option<&Npi>) -> Result<Json, Fault> {
    let Some(npi) = npi else { return Ok(absent("unknown")) };
    let token =
        Token { system: Some("http://hl7.org/fhir/sid/us-npi".to_owned()), code: Some(npi.as_str().to_owned()) };
    for of in [resource_type!(Organization), resource_type!(Practitioner)] {
        if let [only] = &view.find_ids(of, &[Criterion::identifier(of, vec![token.clone()])?])?[..] {
            return Ok(by_npi(npi).with("reference", format!("{of}/{only}")));
        }
    }
    Ok(by_npi(npi))
}

fn by_npi(npi: &Npi) -> Json {
    object! { "identifier": npi.to_identifier() }
}

fn units(count: Decimal) -> Json {
    object! { "value": count, "unit": "unit" }
}
