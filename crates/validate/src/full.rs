//! What the walk adds at [`Depth::Full`](crate::Depth::Full): profiles, extensions' definitions and the targets of
//! references.

use payerd_fhir::r4::Type;
use payerd_fhir::{Canonical, IssueType, Node, Reference, key};
use payerd_fhirpath::{Host, Typed};

use crate::definitions::Definition;
use crate::findings::{Findings, Harm, Place};
use crate::profile;
use crate::scope::Scope;

/// Holds a resource to the profiles it claims and to those demanded of it.
pub(crate) fn profiles<'a>(demanded: &[Canonical], scope: Scope<'a>, findings: &mut Findings, place: &Place<'_>) {
    let (definitions, resource) = (scope.definitions, scope.resource());
    let mut wanted: Vec<Definition> = Vec::new();
    for profile in demanded {
        match definitions.find(&profile.url, profile.version.as_deref()) {
            None => findings.fault(
                Harm::Meaning,
                IssueType::NotFound,
                place,
                format_args!("the profile {profile} is not loaded"),
            ),
            Some(Definition::Profile(it)) if let Err(cause) = definitions.compiled(it) => {
                findings.fault(Harm::Meaning, IssueType::NotSupported, place, cause);
            }
            Some(it) if definitions.type_of(it).map(Type::name) == Some("Extension") || wanted.contains(&it) => {}
            Some(it) => wanted.push(it),
        }
    }
    let claims = resource.value.and_then(|it| it.child(key!("meta"))?.child(key!("profile"))).map(Node::items);
    for (index, claim) in claims.unwrap_or_default().enumerate().filter_map(|(index, it)| Some((index, it.as_str()?))) {
        // A claim without a version is met by the version that was demanded.
        match definitions.follow(claim, None) {
            _ if demanded.iter().any(|it| it.url == claim) => {}
            Some(it) if wanted.contains(&it) => {}
            Some(it) => wanted.push(it),
            None => {
                let message = format!("the profile {claim:.300} is not loaded, so it was not checked");
                findings.unchecked(IssueType::NotFound, &place.child("meta.profile").item(Some(index), None), message);
            }
        }
    }
    for definition in wanted {
        profile::check(definition, resource, scope, findings, place);
    }
}

/// Holds an extension to its definition, unless a profile has already held it to a version of its choosing.
pub(crate) fn extension<'a>(
    extension: Typed<'a>,
    is_part: bool,
    demanded: &[Canonical],
    scope: Scope<'a>,
    findings: &mut Findings,
    place: &Place<'_>,
) {
    let Some(node) = extension.value.filter(|it| !findings.defined_extensions.contains(&it.address())) else { return };
    let Some(url) = node.child(key!("url")).and_then(Node::as_str) else { return };
    let version = demanded.iter().find(|it| it.url == url).and_then(|it| it.version.as_deref());
    match scope.definitions.find(url, version) {
        Some(definition) => profile::check(definition, extension, scope, findings, place),
        None if url.contains(':') => {
            let message = format!("the extension {url:.300} is not loaded, so it was not checked");
            findings.unchecked(IssueType::Extension, place, message);
        }
        None if is_part => {}
        None => {
            let message = format_args!("\"{url:.64}\" is not an absolute URL, which an extension needs");
            findings.fault(Harm::Form, IssueType::Extension, &place.child("url"), message);
        }
    }
}

/// Holds a Reference to the types it may point at. `demanded_by` is R4 or a profile.
pub(crate) fn target(
    reference: Node<'_>,
    allowed: &[Type],
    demanded_by: &str,
    scope: &Scope<'_>,
    findings: &mut Findings,
    place: &Place<'_>,
) {
    let found = match Reference::read(reference) {
        Some(Reference::Literal { resource_type, .. } | Reference::Conditional { resource_type, .. }) => {
            Some(resource_type.definition())
        }
        Some(Reference::Contained(id)) => scope.contained(id).and_then(|it| Typed::resource(it.value?)).map(|it| it.of),
        Some(Reference::Opaque(_)) | None => reference.child(key!("type")).and_then(|it| Type::of(it.text())),
    };
    if let Some(found) = found.filter(|found| !allowed.is_empty() && !allowed.iter().any(|it| found.is_a(*it))) {
        let allowed = allowed.iter().map(|it| it.name()).collect::<Vec<_>>().join(", ");
        let message = format_args!("this refers to {}, but {demanded_by} allows only {allowed}", found.name());
        findings.fault(Harm::Form, IssueType::Structure, place, message);
    }
}
