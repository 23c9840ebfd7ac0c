//! The Provenance that payerd supplies: where a member's resource came from, and that the plan transmits it.

use std::collections::HashSet;

use jiff::Timestamp;
use payerd_fhir::build::{concept, extension, reference};
use payerd_fhir::{Fault, Json, Node, Reference, Resource, ResourceKey, key, object, r4, resource_type};
use payerd_store::{Version, View};

use super::Settings;
use super::content::{is_directory, is_exchanged};
use crate::submitters::Source;

/// A supplied Provenance is not stored. Its id is this and the sequence number of its target's version.
const ID: &str = "transmitted-";

/// One for each of the matches that is a member's resource, and that none of the `included` Provenances is about.
pub fn supplied(
    view: &mut View<'_>,
    matches: &[Version],
    included: &[Version],
    settings: &Settings,
) -> Result<Vec<Json>, Fault> {
    let (mut covered, mut all) = (HashSet::new(), Vec::new());
    for stored in included.iter().filter(|it| it.key.resource_type == resource_type!(Provenance)) {
        let stored = Resource::parse(stored.content.clone().unwrap_or_default())?;
        covered.extend(stored.root().list("target").filter_map(|it| Reference::read(it)?.key()));
    }
    for version in matches.iter().filter(|it| !covered.contains(&it.key)) {
        let sequence = view.sequence_of(&version.key)?.unwrap_or_default();
        all.extend(of_version(view, version, sequence, settings)?);
    }
    Ok(all)
}

/// The supplied Provenance that has this key, if one has.
pub fn read(view: &mut View<'_>, key: &ResourceKey, settings: &Settings) -> Result<Option<Json>, Fault> {
    let number = key.id.strip_prefix(ID).filter(|_| key.resource_type == resource_type!(Provenance));
    let Some(sequence) = number.and_then(|it| it.parse().ok()) else { return Ok(None) };
    view.version_at(sequence)?.map_or(Ok(None), |it| of_version(view, &it, sequence, settings))
}

/// The plan, as a Reference. None if it is not configured, and the member has no Coverage that names it.
pub(super) fn plan(view: &mut View<'_>, member: &str, settings: &Settings) -> Result<Option<Json>, Fault> {
    if let Some(organization) = &settings.organization {
        return Ok(Some(reference(organization)));
    }
    let coverages = view.patient_resources(member, &[resource_type!(Coverage)])?;
    let own = coverages.iter().map(Resource::root).filter(|it| Source::code_of(*it).is_none());
    let is_organization = |it: &Node<'_>| {
        Reference::read(*it).and_then(Reference::key).is_none_or(|it| it.resource_type == resource_type!(Organization))
    };
    Ok(own.rev().flat_map(|it| it.list("payor")).find(is_organization).map(Node::to_json))
}

/// Who sent a stored resource to the plan, and the system that it says it is from.
pub(super) fn origin(resource: Node<'_>) -> [Option<&str>; 2] {
    [Source::code_of(resource), resource.child(key!("meta")).and_then(|it| it.str("source"))]
}

/// The author is the sender, or else the transmitter itself. All that payerd holds has come to it as FHIR R4.
pub(super) fn provenance(
    id: &str,
    targets: impl IntoIterator<Item = String>,
    [sender, system]: [Option<&str>; 2],
    transmitter: &Json,
    recorded: Timestamp,
) -> Json {
    let author = sender.map_or_else(|| transmitter.clone(), |it| object! { "display": it });
    let format = concept(pdex!("CodeSystem/ProvenancePayerDataSource"), "hl7fhirr4");
    let agent = |system: &str, code: &str, who: &Json| object! { "type": concept(system, code), "who": who.clone() };
    object! {
        "resourceType": "Provenance",
        "id": id,
        "meta": object! { "profile": [pdex!("StructureDefinition/pdex-provenance")] },
        "target": Json::from_iter(targets.into_iter().map(reference)),
        "recorded": recorded,
        "agent": [
            agent("http://terminology.hl7.org/CodeSystem/provenance-participant-type", "author", &author),
            agent("http://hl7.org/fhir/us/core/CodeSystem/us-core-provenance-participant-type", "transmitter", transmitter),
        ],
        "entity": [object! {
            "extension": [extension(pdex!("StructureDefinition/ProvenanceSourceFrom"), "valueCodeableConcept", format)],
            "role": "source",
            "what": system.map_or(author, |it| object! { "display": it }),
        }],
    }
}

fn of_version(
    view: &mut View<'_>,
    version: &Version,
    sequence: i64,
    settings: &Settings,
) -> Result<Option<Json>, Fault> {
    let of = version.key.resource_type;
    let is_members =
        (is_exchanged(of) || of == resource_type!(Consent)) && !is_directory(of) && of != resource_type!(Provenance);
    let Some(resource) = version.content.clone().filter(|_| is_members).map(Resource::parse).transpose()? else {
        return Ok(None);
    };
    let linked = r4::patient_links(of, resource.root()).into_iter().filter_map(|it| Reference::read(it)?.key());
    let patient =
        [version.key.clone()].into_iter().chain(linked).find(|it| it.resource_type == resource_type!(Patient));
    let Some(patient) = patient else { return Ok(None) };
    let member = view.member_of(&patient.id)?.unwrap_or(patient.id);
    let (id, target) = (format!("{ID}{sequence}"), [version.key.to_string()]);
    Ok(plan(view, &member, settings)?.map(|it| provenance(&id, target, origin(resource.root()), &it, version.updated)))
}
