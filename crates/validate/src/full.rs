//! What the walk adds at [`Depth::Full`](crate::Depth::Full): profiles and the targets of references.

use payerd_fhir::r4::{self, Type};
use payerd_fhir::{Canonical, IssueType, Node, key};
use payerd_fhirpath::Host;

use crate::definitions::{Definition, Definitions};
use crate::findings::{Findings, Harm, Place};
use crate::profile;
use crate::rules::vital_signs;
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
        match definitions.follow(claim, &[]) {
            _ if demanded.iter().any(|it| it.url == claim) => {}
            Some(it) if wanted.contains(&it) => {}
            Some(it) if !findings.is_strict && is_a_guess(claim, it, definitions) => {
                findings.advising(true, |findings| profile::check(it, resource, scope, findings, place));
            }
            Some(it) => wanted.push(it),
            None => {
                let message = format!("the profile {claim:.300} is not loaded, so it was not checked");
                findings.unchecked(IssueType::NotFound, &place.child("meta.profile").item(Some(index), None), message);
            }
        }
    }
    let is_sign = findings.is_strict && resource.of.name() == "Observation";
    let sign = resource.value.filter(|_| is_sign).and_then(vital_signs::profile_of);
    let sign = sign.and_then(|it| definitions.find(&[r4::STRUCTURE_BASE, it].concat(), None));
    let globals = definitions.globals(resource.of).filter_map(|it| definitions.find(&it.url, it.version.as_deref()));
    for implied in globals.chain(sign) {
        wanted.extend((!wanted.contains(&implied)).then_some(implied));
    }
    for definition in wanted {
        profile::check(definition, resource, scope, findings, place);
    }
}

/// Quality data claims QI-Core without saying which version, and the versions differ much. That is no ground to refuse
/// a write, unless the operator has chosen a version by loading it.
fn is_a_guess(claim: &str, found: Definition, definitions: &Definitions) -> bool {
    claim.starts_with("http://hl7.org/fhir/us/qicore/")
        && definitions.built_in(claim).map(Definition::Profile) == Some(found)
}

/// Holds a Reference to R4.
pub(crate) fn reference(
    reference: Node<'_>,
    allowed: &[Type],
    scope: &Scope<'_>,
    findings: &mut Findings,
    place: &Place<'_>,
) {
    target(reference, allowed, "R4", scope, findings, place);
    let text = reference.child(key!("reference")).map_or("", Node::text);
    if text.split('?').next().is_some_and(|it| it.contains(' ')) {
        findings.fault(Harm::Convention, IssueType::Value, &place.child("reference"), "a URL may not hold a space");
    }
    if let Some(stated) = reference.child(key!("type")).and_then(|it| Type::of(it.text()))
        && let Some(found) = scope.target_type(reference).filter(|it| !it.is_a(stated))
    {
        let message = format_args!("the type is given as {}, but this refers to {}", stated.name(), found.name());
        findings.fault(Harm::Form, IssueType::Structure, &place.child("type"), message);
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
    if !allowed.is_empty()
        && let Some(found) = scope.target_type(reference).filter(|found| !allowed.iter().any(|it| found.is_a(*it)))
    {
        let allowed = allowed.iter().map(|it| it.name()).collect::<Vec<_>>().join(", ");
        let message = format_args!("this refers to {}, but {demanded_by} allows only {allowed}", found.name());
        findings.fault(Harm::Form, IssueType::Structure, place, message);
    }
}
