//! An extension against its definition: <https://hl7.org/fhir/R4/defining-extensions.html#context>.

use payerd_fhir::r4::{Type, TypeKind};
use payerd_fhir::{Canonical, IssueType, Node, key};
use payerd_fhirpath::{Expression, Host, Typed, Value};

use crate::definitions::Definition;
use crate::findings::{Findings, Harm, Place};
use crate::profile;
use crate::scope::Scope;

/// A value on the way from the outermost resource to an extension, with the name of its element.
#[derive(Clone, Copy)]
pub(crate) struct Step<'a> {
    pub(crate) name: &'static str,
    pub(crate) value: Typed<'a>,
}

/// `lineage` ends with what holds the extension.
pub(crate) fn check<'a>(
    Step { name, value: extension }: Step<'a>,
    lineage: &[Step<'a>],
    demanded: &[Canonical],
    scope: Scope<'a>,
    findings: &mut Findings,
    place: &Place<'_>,
) {
    let Some((node, url)) = extension.value.zip(url_of(extension)) else { return };
    let version = demanded.iter().find(|it| it.url == url).and_then(|it| it.version.as_deref());
    let definition = scope.definitions.find(url, version);
    if let Some(Definition::Profile(profile)) = definition {
        placement(profile, name == "modifierExtension", lineage, scope, findings, place);
    }
    match definition {
        // A profile has already held it to a version of its choosing.
        _ if findings.defined_extensions.contains(&node.address()) => {}
        Some(definition) => findings.advising(scope.definitions.is_newer_than_wanted(url, definition), |findings| {
            profile::check(definition, extension, scope, findings, place);
        }),
        None if url.contains('|') => {
            let message = "an extension's URL may not have a version";
            findings.fault(Harm::Form, IssueType::Extension, &place.child("url"), message);
        }
        None if url.contains(':') => {
            let message = format!("the extension {url:.300} is not loaded, so it was not checked");
            findings.unchecked(IssueType::Extension, place, message);
        }
        None if lineage.last().is_some_and(|it| it.value.of == extension.of) => {}
        None => {
            let message = format_args!("\"{url:.64}\" is not an absolute URL, which an extension needs");
            findings.fault(Harm::Form, IssueType::Extension, &place.child("url"), message);
        }
    }
}

fn placement<'a>(
    profile: usize,
    as_modifier: bool,
    lineage: &[Step<'a>],
    scope: Scope<'a>,
    findings: &mut Findings,
    place: &Place<'_>,
) {
    let source = scope.definitions.source(profile);
    let url = source.str("url").unwrap_or_default();
    if scope.definitions.compiled(profile).is_ok_and(|it| it.is_modifier != as_modifier) {
        let (is, element) = if as_modifier { ("is not", "extension") } else { ("is", "modifierExtension") };
        let message = format_args!("{url} {is} a modifier, so it belongs in {element}");
        findings.fault(Harm::Convention, IssueType::Extension, place, message);
    }
    let is_allowed = |source: Node<'_>| {
        source.get("context").is_none() || source.list("context").any(|it| admits(it, lineage, &scope))
    };
    // Contexts widen over time, and a package may bring an older definition than the built-in one.
    if !is_allowed(source)
        && !scope.definitions.built_in(url).is_some_and(|it| is_allowed(scope.definitions.source(it)))
    {
        let contexts: Vec<&str> = source.list("context").filter_map(|it| it.str("expression")).collect();
        let message = format_args!("{url} is not allowed here, only on {:.500}", contexts.join(", "));
        findings.fault(Harm::Convention, IssueType::Extension, place, message);
    }
}

/// A context that cannot be evaluated admits everything.
fn admits(context: Node<'_>, lineage: &[Step<'_>], scope: &Scope<'_>) -> bool {
    let expression = context.str("expression").unwrap_or_default();
    match context.str("type") {
        Some("element") => is_at(expression.rsplit('#').next().unwrap_or_default(), lineage),
        Some("extension") => {
            let url = expression.split(['#', '|']).next();
            lineage.iter().any(|it| it.value.of.name() == "Extension" && url_of(it.value) == url)
        }
        _ => {
            let holder = lineage.last().and_then(|it| it.value.object()).map(Node::address);
            let is_holder =
                |it: &Value<'_>| matches!(it, Value::Element(it) if it.object().map(Node::address) == holder);
            let Ok(path) = Expression::compile(expression) else { return true };
            let resource = scope.resource();
            path.evaluate(resource, &resource).map_or(true, |found| found.iter().any(is_holder))
        }
    }
}

/// A path may start at the type of any value above: `HumanName.family` and `Patient.name.family` are both met.
fn is_at(mut path: &str, lineage: &[Step<'_>]) -> bool {
    for Step { name, value } in lineage.iter().rev() {
        if is_named(value.of, path) {
            return true;
        }
        let Some((above, last)) = path.rsplit_once('.') else { return false };
        let suffix = last.split([':', '[']).next().and_then(|it| it.strip_prefix(name));
        if !suffix.is_some_and(|it| it.is_empty() || it.eq_ignore_ascii_case(value.of.name())) {
            return false;
        }
        path = above;
    }
    false
}

fn is_named(of: Type, name: &str) -> bool {
    match name {
        // HL7's own extensions use it to mean anywhere.
        "Element" | "Base" | "*" => true,
        "CanonicalResource" | "MetadataResource" => {
            of.kind() == TypeKind::Resource && of.element("publisher").is_some()
        }
        _ => of.ancestry().any(|it| it.name() == name),
    }
}

pub(crate) fn url_of(extension: Typed<'_>) -> Option<&str> {
    extension.value?.child(key!("url"))?.as_str()
}
