//! The Groups that data is exchanged by: a payer's matched members, and a provider's attribution list.

use std::collections::{BTreeSet, HashMap};

use jiff::Timestamp;
use jiff::civil::Date;
use payerd_coverage::Term;
use payerd_fhir::build::extension;
use payerd_fhir::{Fault, Json, Node, Reference, Resource, ResourceType, object, resource_type};
use payerd_store::{Criterion, Test, View};

use super::party::names_of;
use super::{Party, Role, consent, has_code};
use crate::submitters::Source;

const TRANSMITTED: &str = pdex!("StructureDefinition/base-ext-last-transmission");
const TYPES: &str = pdex!("StructureDefinition/base-ext-last-types");
const FILTERS: &str = pdex!("StructureDefinition/base-ext-last-typefilter");
const OPTED_OUT: &str = pdex!("StructureDefinition/base-ext-members-opted-out");

/// What a provider was last sent of a member.
pub(super) struct Transmission {
    pub time: Timestamp,
    /// Separated by commas, as are the filters.
    pub types: String,
    pub filters: String,
}

/// Those whom a Group is for. One that is inactive, or that a submitter sent, is for nobody.
pub(super) fn holders(view: &mut View<'_>, group: Node<'_>, today: Date) -> Result<Vec<Party>, Fault> {
    let mut found = Vec::new();
    if group.get("active").and_then(Node::as_bool) == Some(false) || Source::is_kept_apart(group) {
        return Ok(found);
    }
    for characteristic in group.list("characteristic").filter(|it| holds(*it, "exclude", today)) {
        let roles = [("match", Role::Payer), ("pdexprovidergroup", Role::Provider)];
        let role = roles.into_iter().find(|it| has_code(characteristic, "code", it.0));
        if let Some(((_, role), holder)) = role.zip(characteristic.get("valueReference")) {
            found.push(Party::named(role, names_of(view, holder)?));
        }
    }
    Ok(found)
}

pub(super) fn is_held_by(view: &mut View<'_>, group: Node<'_>, party: &Party, today: Date) -> Result<bool, Fault> {
    Ok(holders(view, group, today)?.iter().any(|it| it.is_the_same_as(party)))
}

pub(super) fn groups_of(view: &mut View<'_>, party: &Party, today: Date) -> Result<Vec<Resource>, Fault> {
    let (of, mut own) = (resource_type!(Group), Vec::new());
    let criterion = referring(view, of, "characteristic-reference", party)?;
    for group in view.find(of, &[criterion])? {
        own.extend(is_held_by(view, group.root(), party, today)?.then_some(group));
    }
    Ok(own)
}

/// A search parameter refers to the party, by its identifier or to a resource that has it.
pub(super) fn referring(view: &mut View<'_>, of: ResourceType, code: &str, party: &Party) -> Result<Criterion, Fault> {
    let mut tests = Vec::from_iter(party.tokens().into_iter().map(Test::ReferenceIdentifier));
    for kind in [resource_type!(Organization), resource_type!(Practitioner), resource_type!(PractitionerRole)] {
        let ids = view.find_ids(kind, &[Criterion::identifier(kind, party.tokens())?])?;
        tests.extend(ids.into_iter().map(|id| Test::Reference { id, of: Some(kind), base: None }));
    }
    Criterion::any(of, code, tests)
}

/// The id of each Patient who is in the Group today, with that entry. A patient may have several.
pub(super) fn members(group: Node<'_>, today: Date) -> impl Iterator<Item = (String, Node<'_>)> {
    group.list("member").filter(move |it| holds(*it, "inactive", today)).filter_map(|it| Some((patient(it)?, it)))
}

pub(super) fn last_transmission(member: Node<'_>) -> Option<Transmission> {
    let value = |url| member.extensions(url).find_map(|it| it.choice("value")).map(|it| it.1);
    let text = |url| value(url).map(Node::text).unwrap_or_default().to_owned();
    Some(Transmission { time: consent::instant(value(TRANSMITTED)?)?, types: text(TYPES), filters: text(FILTERS) })
}

/// The Group with the transmission noted on these members.
pub(super) fn with_transmission(group: Node<'_>, sent: &BTreeSet<String>, last: &Transmission) -> Json {
    let noted = |member: Node<'_>| {
        let new = [
            extension(TRANSMITTED, "valueDateTime", format!("{:.3}", last.time)),
            extension(TYPES, "valueString", &last.types),
            extension(FILTERS, "valueString", &last.filters),
        ];
        match patient(member).is_some_and(|it| sent.contains(&it)) {
            true => with_extensions(member, &[TRANSMITTED, TYPES, FILTERS], new),
            false => member.to_json(),
        }
    };
    group.to_json().with("member", Json::from_iter(group.list("member").map(noted)))
}

/// An attribution list as its provider sees it: the members who have opted out are counted, and not named.
pub(super) fn without_opted_out(
    view: &mut View<'_>,
    group: Node<'_>,
    provider: &Party,
    today: Date,
) -> Result<Json, Fault> {
    let mut is_out = HashMap::new();
    for id in group.list("member").filter_map(patient) {
        is_out.insert(id.clone(), consent::has_opted_out(view, &id, provider, today)?);
    }
    let count = is_out.values().filter(|it| **it).count();
    if count == 0 {
        return Ok(group.to_json());
    }
    let kept = Vec::from_iter(group.list("member").filter(|it| patient(*it).is_none_or(|id| !is_out[&id])));
    Ok(with_extensions(group, &[OPTED_OUT], [extension(OPTED_OUT, "valueQuantity", object! { "value": count })])
        .with("text", Json::Null)
        .with("quantity", group.get("quantity").map(|_| kept.len()))
        .with("member", kept))
}

fn with_extensions(holder: Node<'_>, replaced: &[&str], new: impl IntoIterator<Item = Json>) -> Json {
    let others = holder.list("extension").filter(|it| it.str("url").is_none_or(|url| !replaced.contains(&url)));
    holder.to_json().with("extension", Json::from_iter(others.map(Node::to_json).chain(new)))
}

fn patient(member: Node<'_>) -> Option<String> {
    Reference::read(member.get("entity")?)?
        .key()
        .filter(|it| it.resource_type == resource_type!(Patient))
        .map(|it| it.id)
}

/// Whether an element's period includes the day, and its flag does not cancel it.
fn holds(element: Node<'_>, flag: &str, today: Date) -> bool {
    element.get(flag).and_then(Node::as_bool) != Some(true)
        && Term::read(element.get("period")).is_ok_and(|it| it.contains(today))
}
