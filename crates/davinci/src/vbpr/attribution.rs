//! An attribution list: who is attributed, when, and to whom.

use std::collections::BTreeMap;

use jiff::civil::Date;
use payerd_contracts::{Days, Span};
use payerd_coverage::Term;
use payerd_fhir::{Coding, Fault, Identifier, Node, Reference, Resource, ResourceKey, resource_type};
use payerd_store::{Criterion, Token, View};

const ATTRIBUTION: &str = "http://hl7.org/fhir/us/davinci-pdex/CodeSystem/PdexMemberAttributionCS";
const ATTRIBUTED_PROVIDER: &str = "http://hl7.org/fhir/us/davinci-atr/StructureDefinition/ext-attributedProvider";

pub(super) struct Attribution {
    pub key: ResourceKey,
    /// The Organization that the list is for.
    pub provider: Option<ResourceKey>,
    /// Those who are attributed on some day of the period, each once.
    pub members: Vec<(ResourceKey, Attributed)>,
}

#[derive(Default)]
pub(super) struct Attributed {
    pub days: Days,
    /// With the last day of the entry that names it. The latest counts.
    pub provider: Option<(Date, ResourceKey)>,
}

impl Attribution {
    /// An inactive member counts until its period's end. With no end it is not known when it left, so it does not count.
    pub fn read(view: &mut View<'_>, reference: &str, period: Span) -> Result<Self, Fault> {
        let key = Reference::parse(reference).key().filter(|it| it.resource_type == resource_type!(Group));
        let key =
            key.ok_or_else(|| Fault::invalid(format!("an attribution list is Group/id, not \"{reference:.100}\"")))?;
        let group =
            view.read(&key)?.ok_or_else(|| Fault::not_found(format!("the attribution list {key} is not stored")))?;
        let (has_links, mut members) = (view.has_patient_links()?, BTreeMap::<ResourceKey, Attributed>::new());
        for (at, entry) in group.root().list("member").enumerate() {
            let wrong =
                |cause: String| Fault::unprocessable(format!("{key}: {cause}")).at(&format!("Group.member[{at}]"));
            let term = Term::read(entry.get("period")).map_err(wrong)?;
            let patient = target(entry.get("entity")).filter(|it| it.resource_type == resource_type!(Patient));
            let mut patient = patient.ok_or_else(|| wrong("a member must be given as Patient/id".to_owned()))?;
            let has_left = entry.get("inactive").and_then(Node::as_bool) == Some(true) && term.last.is_none();
            let Some(days) = span(term).shared_with(period).filter(|_| !has_left) else { continue };
            if has_links && let Some(member) = view.member_of(&patient.id)? {
                patient.id = member;
            }
            let member = members.entry(patient).or_default();
            member.days.add(days);
            let provider = target(entry.extensions(ATTRIBUTED_PROVIDER).next().and_then(|it| it.get("valueReference")));
            member.provider = member.provider.take().max(provider.map(|it| (days.last, it)));
        }
        Ok(Self { provider: provider(view, &group)?, key, members: members.into_iter().collect() })
    }
}

pub(super) fn span(term: Term) -> Span {
    Span { first: term.first.unwrap_or(Date::MIN), last: term.last.unwrap_or(Date::MAX) }
}

pub(super) fn target(reference: Option<Node<'_>>) -> Option<ResourceKey> {
    Reference::read(reference?)?.key()
}

/// PDex's own example names it by NPI alone.
fn provider(view: &mut View<'_>, group: &Resource) -> Result<Option<ResourceKey>, Fault> {
    let is_provider = |it: &Node<'_>| {
        it.get("code").into_iter().flat_map(Coding::all).any(|it| it.is(ATTRIBUTION, "pdexprovidergroup"))
    };
    let reference = group.root().list("characteristic").find(is_provider).and_then(|it| it.get("valueReference"));
    let (of, identifier) =
        (resource_type!(Organization), reference.and_then(|it| Identifier::read(it.get("identifier")?)));
    let (None, Some(Identifier { system, value })) = (target(reference), identifier) else {
        return Ok(target(reference).filter(|it| it.resource_type == of));
    };
    let token = Token { system: system.map(str::to_owned), code: Some(value.to_owned()) };
    let mut found = view.find_ids(of, &[Criterion::identifier(of, vec![token])?])?;
    Ok(found.pop().filter(|_| found.is_empty()).map(|id| ResourceKey::new(of, id)))
}
