//! What a member's Consents allow: an opt-in for each other payer, and an opt-out for providers.

use std::collections::BTreeSet;

use jiff::Timestamp;
use jiff::civil::Date;
use payerd_coverage::{Term, utc_day};
use payerd_fhir::build::{coding, concept, reference};
use payerd_fhir::{DateTime, Fault, Json, Node, Reference, Resource, ResourceKey, object, resource_type};
use payerd_store::{Draft, Transaction, View};

use super::party::identifiers;
use super::{Party, Role, Settings, has_code};
use crate::contents::contained;
use crate::stable_id;

const POLICY: &str = "http://hl7.org/fhir/us/davinci-hrex/StructureDefinition-hrex-consent.html#";
/// The system of a tag that holds a hash of a Consent's terms as they came with a match. If the terms no longer have
/// that hash, the member or the plan has changed them.
const AS_MATCHED: &str = "urn:payerd:consent-as-matched";
/// The system of the identifier that stands in for a recipient who came with none.
const UNNAMED: &str = "urn:payerd:consent-recipient";

/// How much may be disclosed.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(super) enum Terms {
    /// Nothing that is labelled sensitive.
    Regular,
    Everything,
}

/// What a member's Consents let another payer have. A denial stands against every consent that was not given after it.
pub(super) fn for_payer(view: &mut View<'_>, member: &str, payer: &Party, today: Date) -> Result<Option<Terms>, Fault> {
    let (mut permits, mut denied) = (Vec::new(), None);
    for consent in view.patient_resources(member, &[resource_type!(Consent)])? {
        let (consent, is_named) = (consent.root(), names_recipient(view, consent.root(), payer)?);
        if is_denial(consent, today) && is_named.unwrap_or(policy(consent).is_some()) {
            denied = denied.max(written(consent));
        } else if let (Some(true), Ok(terms)) = (is_named, permitted(consent, today)) {
            permits.push((given(consent), terms));
        }
    }
    // The newest decides, and of two that are equally new the narrower.
    permits.retain(|it| denied.is_none() || it.0 > denied);
    Ok(permits.into_iter().max_by_key(|it| (it.0, std::cmp::Reverse(it.1))).map(|it| it.1))
}

/// Whether the newest of a member's Consents about sharing with providers denies it.
pub(super) fn has_opted_out(view: &mut View<'_>, member: &str, provider: &Party, today: Date) -> Result<bool, Fault> {
    let mut newest = None;
    for consent in view.patient_resources(member, &[resource_type!(Consent)])? {
        let (consent, denies) = (consent.root(), is_denial(consent.root(), today));
        let permits = is_plain_permit(consent)
            && has_code(consent, "category", "IDSCL")
            && term(consent).is_ok_and(|it| it.contains(today));
        let is_about_it = policy(consent).is_none() && names_recipient(view, consent, provider)? != Some(false);
        if is_about_it && (denies || permits) {
            let day = given(consent).or(written(consent)).map(utc_day);
            newest = newest.max(Some((day, written(consent), denies)));
        }
    }
    Ok(newest.is_some_and(|it| it.2))
}

/// What an HRex Consent permits today, or why it permits nothing.
pub(super) fn permitted(consent: Node<'_>, today: Date) -> Result<Terms, &'static str> {
    let terms = policy(consent).ok_or("it has neither of HRex's policies, #regular and #sensitive")?;
    if !is_plain_permit(consent) {
        return Err("it must be active, of the type permit, and limited by nothing but its policy and its period");
    }
    let is_current = term(consent).is_ok_and(|it| it.first.and(it.last).is_some() && it.contains(today));
    is_current.then_some(terms).ok_or("its period must have a start and an end, and include today")
}

/// The payer to whom a Consent that came with a match lets data go, or why it cannot be honoured.
pub(super) fn vet(
    consent: Node<'_>,
    caller: Option<&Party>,
    settings: &Settings,
    today: Date,
) -> Result<Party, &'static str> {
    if permitted(consent, today)? == Terms::Regular && !settings.sensitive_data_is_labelled {
        return Err("this plan cannot set sensitive data apart, and so needs the policy #sensitive");
    }
    recipient(consent, caller)
}

/// The payer that a Consent from elsewhere names, which must be the caller if that is a payer.
pub(super) fn recipient(consent: Node<'_>, caller: Option<&Party>) -> Result<Party, &'static str> {
    let first = actors(consent, "IRCP").next().ok_or("it names no recipient (an actor with the role IRCP)")?;
    let names_of = |actor| identifiers(actor).chain(target(consent, actor).into_iter().flat_map(identifiers));
    let names = BTreeSet::from_iter(actors(consent, "IRCP").flat_map(names_of));
    match caller {
        // A reference into the caller's own server cannot be checked, and is taken as the caller's word.
        Some(caller) if names.is_empty() || caller.goes_by(&names) => Ok(caller.clone()),
        Some(_) => Err("its recipient is not the payer that this client is registered for"),
        None => {
            let unnamed = || format!("{UNNAMED}|{}", first.str("reference").or(first.str("display")).unwrap_or("?"));
            Ok(Party::named(Role::Payer, BTreeSet::from([names_of(first).next().unwrap_or_else(unnamed)])))
        }
    }
}

/// Puts a Consent that came with a match in the member's record. It does not replace one that the member has since
/// changed or deleted, unless it was given after that.
pub(super) fn keep(
    transaction: &mut Transaction<'_>,
    consent: Node<'_>,
    member: &str,
    payer: &Party,
) -> Result<(), Fault> {
    let key = ResourceKey::new(resource_type!(Consent), stable_id(&["consent", member, &payer.to_string()]));
    if let Some(latest) = transaction.latest(&key)? {
        let stored = latest.content.map(Resource::parse).transpose()?;
        let is_as_matched = stored.is_some_and(|it| {
            let mut tags = it.root().list("meta").flat_map(|it| it.list("tag"));
            tags.any(|tag| tag.str("code") == Some(&fingerprint(&it.root().to_json())))
        });
        if !is_as_matched && given(consent) <= Some(latest.updated) {
            return Ok(());
        }
    }
    let own = localised(consent, member, payer);
    let meta = object! { "tag": [coding(AS_MATCHED, &fingerprint(&own))] };
    let draft = Draft::new(key, Resource::from_json(&own.with("meta", meta))?.root());
    transaction.load(&[payerd_store::Write::Put(&draft)]).map(drop)
}

/// The References of the actors who have this role.
pub(super) fn actors<'a>(consent: Node<'a>, role: &'static str) -> impl Iterator<Item = Node<'a>> + use<'a> {
    let all = consent.list("provision").flat_map(|it| it.list("actor"));
    all.filter(move |it| has_code(*it, "role", role)).filter_map(|it| it.get("reference"))
}

pub(super) fn actor(role: &'static str, reference: Json) -> Json {
    let system = if role == "IRCP" { "v3-ParticipationType" } else { "provenance-participant-type" };
    object! { "role": concept(&format!("http://terminology.hl7.org/CodeSystem/{system}"), role), "reference": reference }
}

/// A Consent from another server, with no reference that could be taken for one to a resource of ours.
fn localised(consent: Node<'_>, member: &str, payer: &Party) -> Json {
    let patient = consent.at("patient.reference").map(Node::text);
    let local = |link: Node<'_>| match link.str("reference") {
        text if text.is_some() && text == patient => reference(format!("Patient/{member}")),
        text => object! { "identifier": link.get("identifier"), "display": link.str("display").or(text) },
    };
    let named = actors(consent, "IRCP").find_map(|it| it.str("display"));
    let recipient = actor("IRCP", object! { "identifier": payer.identifier(), "display": named });
    let all = actors(consent, "performer").map(|it| actor("performer", local(it))).chain([recipient]);
    let source = consent.get("sourceReference");
    let document = source.and_then(|it| target(consent, it));
    object! {
        "resourceType": "Consent",
        "contained": [document.map(|it| it.to_json().with("subject", Json::Null))],
        "identifier": consent.get("identifier"),
        "status": "active",
        "scope": consent.get("scope"),
        "category": consent.get("category"),
        "patient": reference(format!("Patient/{member}")),
        "dateTime": consent.get("dateTime"),
        "performer": Json::from_iter(consent.list("performer").map(local)),
        "sourceAttachment": consent.get("sourceAttachment"),
        "sourceReference": source.map(|it| if document.is_some() { it.to_json() } else { local(it) }),
        "policy": consent.get("policy"),
        "provision": consent.get("provision").map(|it| it.to_json().with("actor", Json::from_iter(all))),
    }
}

fn fingerprint(consent: &Json) -> String {
    let parts = ["status", "policy", "provision"].map(|it| consent.get(it).map(Json::to_string).unwrap_or_default());
    stable_id(&parts.each_ref().map(String::as_str))
}

fn target<'a>(holder: Node<'a>, reference: Node<'_>) -> Option<Node<'a>> {
    if let Reference::Contained(id) = Reference::read(reference)? { contained(holder, id) } else { None }
}

/// None if it names no recipient at all.
fn names_recipient(view: &mut View<'_>, consent: Node<'_>, party: &Party) -> Result<Option<bool>, Fault> {
    let mut is_named = None;
    for actor in actors(consent, "IRCP") {
        let within = BTreeSet::from_iter(target(consent, actor).into_iter().flat_map(identifiers));
        is_named = is_named.max(Some(party.goes_by(&within) || party.is(view, actor)?));
    }
    Ok(is_named)
}

/// The narrower, if it has both.
fn policy(consent: Node<'_>) -> Option<Terms> {
    let terms = |policy: Node<'_>| match policy.str("uri")?.strip_prefix(POLICY)? {
        "regular" => Some(Terms::Regular),
        "sensitive" => Some(Terms::Everything),
        _ => None,
    };
    consent.list("policy").filter_map(terms).min()
}

fn is_active(consent: Node<'_>, kind: &str) -> bool {
    consent.str("status") == Some("active") && consent.at("provision.type").is_some_and(|it| it.text() == kind)
}

fn is_plain_permit(consent: Node<'_>) -> bool {
    const LIMITS: [&str; 8] =
        ["securityLabel", "purpose", "class", "code", "dataPeriod", "data", "provision", "modifierExtension"];
    let is_limited = |holder: Node<'_>| LIMITS.iter().any(|it| holder.get(it).is_some());
    is_active(consent, "permit")
        && consent.get("modifierExtension").is_none()
        && !consent.list("provision").any(is_limited)
}

/// A denial of some things only, or one whose period cannot be read, counts as a denial of all.
fn is_denial(consent: Node<'_>, today: Date) -> bool {
    is_active(consent, "deny")
        && has_code(consent, "scope", "patient-privacy")
        && term(consent).ok().is_none_or(|it| it.contains(today))
}

fn term(consent: Node<'_>) -> Result<Term, String> {
    Term::read(consent.at("provision.period"))
}

/// When the member gave it. A date stands for its first moment, and a time that has yet to come for none.
fn given(consent: Node<'_>) -> Option<Timestamp> {
    let times = ["dateTime", "provision.period.start"].into_iter().filter_map(|it| instant(consent.at(it)?));
    times.into_iter().find(|it| *it <= Timestamp::now())
}

fn written(consent: Node<'_>) -> Option<Timestamp> {
    instant(consent.at("meta.lastUpdated")?)
}

pub(super) fn instant(value: Node<'_>) -> Option<Timestamp> {
    Timestamp::from_millisecond(DateTime::read(value.text())?.epoch_milliseconds()).ok()
}
