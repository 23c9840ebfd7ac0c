//! The items of a Claim or an ExplanationOfBenefit as claim lines.

use payerd_fhir::{Coding, DateTime, Node};
use payerd_pricing::Place;

use super::references::{contained, identifier_key, identifier_keys, key, npi, provider_key};
use super::{REFERENCE, Resources, amounts, billing_code, spelled};
use crate::codes::bill_types;
use crate::corrections::FHIR_VERSIONS;
use crate::paid::{BY_DRG, PHARMACY, UNPRICED};
use crate::table::Fault;
use crate::{Action, Basis, ClaimKind, CodeKind, Day, Entry, Id, MAX_STAY_DAYS, Part, Reason, Revision, is_commercial};

/// More items, diagnoses or procedures than this are refused, since each item is matched with all of them.
const MAX_ITEMS: usize = 2_000;

/// What all the lines of a claim share.
struct Claim<'a> {
    root: Node<'a>,
    items: Vec<Node<'a>>,
    kind: ClaimKind,
    bill_types: Option<[String; 2]>,
    /// The name of the item's element that points at a code, the code's sequence if any item does, and the code.
    codes: Vec<(&'static str, Option<i64>, Id)>,
}

pub(super) fn add(reader: &mut Resources, row: u32, root: Node<'_>, url: Option<&str>) {
    let is_explanation = root.str("resourceType") == Some("ExplanationOfBenefit");
    let own =
        root.str("id").map(|it| if is_explanation { format!("ExplanationOfBenefit/{it}") } else { it.to_owned() });
    let unnamed = || format!("unnamed {:x}", std::hash::BuildHasher::hash_one(&rustc_hash::FxBuildHasher, root.text()));
    let own = own.or(url.map(str::to_owned)).or_else(|| identifier_keys(root).next()).unwrap_or_else(unnamed);
    let id = root.get("claim").and_then(|it| key(it, "Claim")).unwrap_or_else(|| own.clone());
    let mut items = Vec::from_iter(root.list("item"));
    if items.is_empty() {
        items.push(root);
    }
    let count = items.len();
    if let Err(Fault { reason, detail }) = add_claim(reader, row, root, items, [&own, &id], url) {
        let detail = if detail.is_empty() { format!("claim {id}") } else { format!("claim {id}: {detail}") };
        (0..count).for_each(|_| reader.part.reject(row, reason, detail.clone(), String::new()));
    }
}

fn add_claim(
    reader: &mut Resources,
    row: u32,
    root: Node<'_>,
    items: Vec<Node<'_>>,
    [own, id]: [&str; 2],
    url: Option<&str>,
) -> Result<(), Fault> {
    let fault = |reason: Reason, detail: &str| Fault { reason, detail: detail.to_owned() };
    if root.str("use").is_some_and(|it| it != "claim") || root.str("status") == Some("draft") {
        return Err(fault(Reason::NotFinal, "it is a draft, or its use is not \"claim\""));
    }
    reader.aliases.claims.add_all(identifier_keys(root).chain(url.map(str::to_owned)).chain([own.to_owned()]), id);
    // The space keeps it from being taken for another name of the claim.
    let edition = format!("{own} ");
    let revision = correct(&mut reader.part, root, id, &edition);
    if matches!(root.str("outcome"), Some("queued" | "error")) && revision.action != Action::Void {
        return Err(fault(Reason::NotFinal, "it has not been adjudicated"));
    }
    if items.len().max(root.list("diagnosis").count() + root.list("procedure").count()) > MAX_ITEMS {
        return Err(fault(Reason::Malformed, &format!("it has more than the limit of {MAX_ITEMS} items or codes")));
    }
    let unused = |reason: Reason, detail: &str| {
        if revision.action == Action::Void { fault(Reason::Voided, "") } else { fault(reason, detail) }
    };
    let member = member(reader, root, id).ok_or_else(|| unused(Reason::NoMember, "it names no patient"))?;
    let read_amounts = if reader.reads_payments { amounts::paid } else { amounts::of };
    let amounts = read_amounts(root, &items).map_err(|it| unused(Reason::BadAmount, &it))?;
    let amounts = amounts.ok_or_else(|| unused(Reason::Denied, "nothing was allowed"))?;

    let mut claim = Claim::new(&mut reader.part, root, items);
    if reader.reads_payments {
        let states = payment_states(root).chain(amounts.iter().any(|it| it.1 == Basis::Nothing).then_some(UNPRICED));
        claim.codes.extend(states.map(|it| ("", None, reader.part.code(CodeKind::State, it))));
    }
    let mut provider = |reference: Option<Node<'_>>| provider(reader, reference?, root, id);
    let (biller, facility) = (provider(root.get("provider")), provider(root.get("facility")));
    let places = Vec::from_iter(claim.items.iter().map(|it| provider(it.get("locationReference"))));
    let carers = Vec::from_iter(
        claim.items.iter().map(|it| claim.practitioner(*it)).map(|it| (provider(it), is_group(it, claim.kind))),
    );
    let is_other_payer = root
        .list("contained")
        .filter(|it| it.str("resourceType") == Some("Coverage"))
        .filter_map(|it| it.get("type"))
        .any(|it| it.str("text").into_iter().chain(Coding::all(it).map(|it| it.code)).any(|it| !is_commercial(it)));
    for (at, (item, (allowed, basis))) in claim.items.iter().zip(amounts).enumerate() {
        let (place, codes) = claim.place_and_codes(&mut reader.part, *item);
        match claim.days(*item, place) {
            Ok((start, end)) => reader.part.add(&Entry {
                row,
                member: &member,
                claim: id,
                number: at as u16 + 1,
                revision,
                start,
                end,
                allowed,
                basis,
                units: item
                    .at("quantity.value")
                    .and_then(|it| it.text().parse::<f64>().ok())
                    .map(|it| it.abs().round().max(1.0) as u16),
                kind: claim.kind,
                place,
                location: places[at].as_deref().or(facility.as_deref()).or(biller.as_deref()).unwrap_or_default(),
                practitioner: carers[at].0.as_deref().unwrap_or_default(),
                is_group: carers[at].1,
                is_other_payer,
                age: None,
                codes: &codes,
            }),
            Err(it) => {
                reader.part.reject(row, it.reason, format!("claim {id}, item {}: {}", at + 1, it.detail), String::new())
            }
        }
    }
    Ok(())
}

/// Notes the resource as an edition of its claim. An explanation outranks the Claim, and a cancelled Claim all.
fn correct<'a>(part: &mut Part, root: Node<'_>, id: &str, edition: &'a str) -> Revision<'a> {
    let is_explanation = root.str("resourceType") == Some("ExplanationOfBenefit");
    let is_void = matches!(root.str("status"), Some("cancelled" | "entered-in-error"));
    let version = FHIR_VERSIONS
        + match (is_explanation, is_void) {
            (false, false) => 0,
            (true, true) => 1,
            (true, false) => 2,
            (false, true) => 3,
        };
    for related in root.list("related") {
        match (related_name(related), code(related.get("relationship"))) {
            (Some(other), "prior" | "replaces") => part.link(id, &other),
            (Some(other), "replacedby") => part.link(&other, id),
            _ => {}
        }
    }
    let created = root.str("created").and_then(|it| it.parse::<DateTime>().ok()).filter(|_| !is_void);
    let revision = Revision {
        version,
        made: created.map_or(0, DateTime::epoch_milliseconds) / 1000,
        action: if is_void { Action::Void } else { Action::Original },
        explanation: if is_explanation { edition } else { "" },
    };
    part.revise(id, revision);
    revision
}

/// What a correction may call this explanation's claim.
pub(crate) fn claim_names(root: Node<'_>) -> impl Iterator<Item = String> {
    let own = root.str("id").map(|it| format!("ExplanationOfBenefit/{it}"));
    root.get("claim").and_then(|it| key(it, "Claim")).into_iter().chain(own).chain(identifier_keys(root))
}

/// The claims of which this explanation is a new edition.
pub(crate) fn corrected_names(root: Node<'_>) -> impl Iterator<Item = String> {
    let earlier = root.list("related").filter(|it| matches!(code(it.get("relationship")), "prior" | "replaces"));
    claim_names(root).chain(earlier.filter_map(related_name))
}

fn related_name(related: Node<'_>) -> Option<String> {
    related.get("claim").and_then(|it| key(it, "Claim")).or_else(|| identifier_key(related.get("reference")?))
}

fn payment_states(root: Node<'_>) -> impl Iterator<Item = &'static str> {
    let is_by_drg =
        information(root, "drg").is_some() || root.list("diagnosis").any(|it| it.get("packageCode").is_some());
    [(code(root.get("type")) == "pharmacy").then_some(PHARMACY), is_by_drg.then_some(BY_DRG)].into_iter().flatten()
}

fn member(reader: &mut Resources, root: Node<'_>, claim: &str) -> Option<String> {
    let reference = root.get("patient")?;
    let Some(patient) = contained(reference, root) else { return key(reference, "Patient") };
    let key = identifier_keys(patient).next().unwrap_or_else(|| format!("patient of {claim}"));
    reader.add_patient(&key, patient);
    Some(key)
}

fn provider(reader: &mut Resources, reference: Node<'_>, root: Node<'_>, claim: &str) -> Option<String> {
    let Some(resource) = contained(reference, root) else { return provider_key(reference) };
    let key = npi(resource).map(str::to_owned).or_else(|| identifier_keys(resource).next());
    let key = key.or(resource.str("name").map(str::to_owned)).unwrap_or_else(|| format!("provider of {claim}"));
    reader.add_provider(&key, resource);
    Some(key)
}

fn is_group(reference: Option<Node<'_>>, kind: ClaimKind) -> bool {
    let named = reference.and_then(|it| it.str("type").or(it.str("reference"))).unwrap_or_default();
    let is_biller = reference.is_some_and(|it| it.name() == "provider") && kind == ClaimKind::Facility;
    named.contains("Organization") || (is_biller && !named.contains("Practitioner"))
}

impl<'a> Claim<'a> {
    fn new(part: &mut Part, root: Node<'a>, items: Vec<Node<'a>>) -> Self {
        let kind = match code(root.get("type")) {
            "institutional" => ClaimKind::Facility,
            "pharmacy" | "oral" | "vision" => ClaimKind::Other,
            _ => ClaimKind::Professional,
        };
        let bill_type = information(root, "typeofbill").and_then(|it| it.get("code")).or(root.get("subType"));
        let mut codes = Vec::new();
        for (name, pointer, kind) in [
            ("procedure", "procedureSequence", CodeKind::Service),
            ("diagnosis", "diagnosisSequence", CodeKind::Diagnosis),
        ] {
            let pointed = Vec::from_iter(items.iter().flat_map(|it| it.list(pointer)).filter_map(Node::as_i64));
            for entry in root.list(name) {
                let sequence = entry.get("sequence").and_then(Node::as_i64).filter(|it| pointed.contains(it));
                let texts = match entry.choice(name) {
                    Some(("Reference", reference)) => Vec::from_iter(match contained(reference, root) {
                        Some(resource) => resource.get("code").and_then(billing_code),
                        None => key(reference, "").map(|it| format!("{REFERENCE}{it}")),
                    }),
                    other => other.into_iter().flat_map(|it| Coding::all(it.1)).map(spelled).collect(),
                };
                codes.extend(texts.iter().map(|it| (pointer, sequence, part.code(kind, it))));
            }
        }
        Self {
            root,
            items,
            kind,
            bill_types: bill_types(code(bill_type)).filter(|it| it[0].starts_with(char::is_numeric)),
            codes,
        }
    }

    fn place_and_codes(&self, part: &mut Part, item: Node<'_>) -> (Place, Vec<Id>) {
        let services = item.get("productOrService").into_iter().flat_map(Coding::all);
        let services = services
            .filter(|it| !it.system.is_some_and(|it| it.ends_with("data-absent-reason") || it.ends_with("NullFlavor")));
        let mut codes = Vec::from_iter(services.map(|it| part.code(CodeKind::Service, &spelled(it))));
        let (revenue, stated) = (code(item.get("revenue")), code(item.get("locationCodeableConcept")));
        codes.extend((!revenue.is_empty()).then(|| part.code(CodeKind::Revenue, revenue)));
        let applies = |(pointer, sequence, _): &&(&str, Option<i64>, Id)| {
            sequence.is_none() || item.list(pointer).any(|it| it.as_i64() == *sequence)
        };
        codes.extend(self.codes.iter().filter(applies).map(|it| it.2));
        codes.extend(item.list("modifier").flat_map(Coding::all).map(|it| part.code(CodeKind::Modifier, it.code)));
        codes.extend(self.bill_types.iter().flatten().map(|it| part.code(CodeKind::BillType, it)));
        codes.extend(stated.parse::<u8>().is_ok().then(|| part.code(CodeKind::Place, stated)));
        if self.root.list("insurance").chain([self.root]).any(|it| it.list("preAuthRef").next().is_some()) {
            codes.push(part.code(CodeKind::State, "authorized"));
        }
        let billed = || Place::of_bill(self.bill_types.as_ref().map_or("", |it| &it[0]), revenue);
        let by_subtype = || Place::parse(code(self.root.get("subType")));
        (Place::parse(stated).or_else(billed).or_else(by_subtype).unwrap_or_default(), codes)
    }

    /// The one who did it, or else the first on the team who did not just refer, or else the biller.
    fn practitioner(&self, item: Node<'a>) -> Option<Node<'a>> {
        let order = |it: &Node<'_>| {
            let is_named = item.list("careTeamSequence").any(|number| Some(number) == it.get("sequence"));
            (!is_named, !matches!(code(it.get("role")), "rendering" | "performing" | "operating"))
        };
        let team = self.root.list("careTeam").filter(|it| !matches!(code(it.get("role")), "referring" | "prescribing"));
        team.min_by_key(order).and_then(|it| it.get("provider")).or(self.root.get("provider"))
    }

    /// A line of an inpatient facility claim lasts as long as the stay.
    fn days(&self, item: Node<'_>, place: Place) -> Result<(Day, Day), Fault> {
        let (served, billed) = (item.choice("serviced"), self.root.get("billablePeriod"));
        let own = span(served.map(|it| it.1))?.map_or_else(|| span(billed), |it| Ok(Some(it)))?;
        let (start, end) =
            own.ok_or_else(|| Fault { reason: Reason::NoDate, detail: "it has no date of service".to_owned() })?;
        if place != Place::Inpatient {
            return Ok((start, end));
        }
        let admission = information(self.root, "admissionperiod").and_then(|it| it.get("timingPeriod"));
        let billed = billed.filter(|_| self.kind == ClaimKind::Facility && served.is_none_or(|it| it.0 != "Period"));
        let stay = span(admission.or(billed))?.filter(|it| (it.0..=it.1).contains(&start));
        let (start, end) = stay.map_or((start, end), |it| (it.0, it.1.max(end)));
        if end - start > MAX_STAY_DAYS {
            return Err(Fault { reason: Reason::BadDate, detail: format!("a stay from {start} to {end} is too long") });
        }
        Ok((start, end))
    }
}

/// Of a date or a Period, by the days as they are written.
fn span(value: Option<Node<'_>>) -> Result<Option<(Day, Day)>, Fault> {
    let fault = |detail: String| Fault { reason: Reason::BadDate, detail };
    let day = |it: Node<'_>| {
        let days = it.text().parse::<DateTime>().ok().map(|it| it.date().days()).filter(|it| it.start() == it.end());
        days.map(|it| Day::from(*it.start())).ok_or_else(|| fault(format!("\"{:.40}\" is not a whole date", it.text())))
    };
    let Some(value) = value else { return Ok(None) };
    let Some(start) = value.as_str().map(|_| value).or(value.get("start")).or(value.get("end")) else {
        return Ok(None);
    };
    let (start, end) = (day(start)?, day(value.get("end").unwrap_or(start))?);
    if end < start {
        Err(fault(format!("it ends on {end}, before it starts on {start}")))
    } else {
        Ok(Some((start, end)))
    }
}

fn information<'a>(root: Node<'a>, category: &str) -> Option<Node<'a>> {
    root.list("supportingInfo").find(|it| code(it.get("category")) == category)
}

/// The first code of a CodeableConcept, or nothing.
fn code(concept: Option<Node<'_>>) -> &str {
    concept.and_then(|it| Coding::all(it).next()).map_or("", |it| it.code)
}
