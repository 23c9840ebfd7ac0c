//! A profile may only narrow its base: <https://hl7.org/fhir/R4/profiling.html#limitations>.

use payerd_fhir::r4::{BindingStrength, Type, TypeKind};
use payerd_fhir::{IssueType, Node};

use super::draft::{Draft, Statement, count};
use crate::definitions::{Definition, Definitions};
use crate::findings::{Findings, Harm, Place};

/// Holds the differential of a StructureDefinition to its base.
pub(crate) fn check_derivation(
    source: Node<'_>,
    definitions: &Definitions,
    findings: &mut Findings,
    place: &Place<'_>,
) {
    let is_r4 = source.str("fhirVersion").is_none_or(|it| it.starts_with("4.0"));
    let (Some(link), Some(of)) = (source.str("baseDefinition"), source.str("type").and_then(Type::of)) else { return };
    if source.str("derivation") != Some("constraint") || !is_r4 {
        return;
    }
    let beside = Vec::from_iter(source.str("version").map(str::to_owned));
    let base = match definitions.follow(link, &beside) {
        Some(Definition::Core(of)) => Ok(Draft::new(None, vec![of])),
        Some(Definition::Profile(base)) => Draft::of(definitions, base).map(|it| it.0),
        None => Err(format!("its base {link:.300} is not loaded")),
    };
    let mut faults: Vec<(Node<'_>, String)> = Vec::new();
    match base {
        Err(cause) => findings.unchecked(IssueType::NotFound, place, format!("the profile was not checked: {cause}")),
        Ok(base) if base.types != [of] => {
            let message = format_args!("the base is for {}, not {}", base.types[0].name(), of.name());
            findings.fault(Harm::Form, IssueType::BusinessRule, &place.child("type"), message);
        }
        Ok(mut base) => base.merge(source, "differential", &beside, &mut |draft, statement| {
            let fault = draft.map_or_else(|| stray(statement.node), |it| widening(it, statement));
            faults.extend(fault.map(|it| (statement.node, it)));
        }),
    }
    let mut faults = faults.into_iter().peekable();
    for (index, element) in source.at("differential").map(|it| it.list("element")).unwrap_or_default().enumerate() {
        if let Some((_, fault)) = faults.next_if(|it| it.0.address() == element.address()) {
            let place = place.child("differential.element").item(Some(index), None);
            findings.fault(Harm::Form, IssueType::BusinessRule, &place, fault);
        }
    }
}

fn stray(element: Node<'_>) -> Option<String> {
    // The value of a primitive is written as if it were a child.
    element.str("path").filter(|it| !it.ends_with(".value")).map(|it| format!("the base has no element {it:.128}"))
}

/// How a statement allows what the draft, as it stands, does not.
fn widening(base: &Draft<'_>, Statement { node, .. }: Statement<'_>) -> Option<String> {
    let number = |name| count(node.get(name)?);
    let element = base.element?;
    let least = if base.slice_name.is_empty() { base.min().max(element.min as usize) } else { base.min() };
    let most = base.max().or((!element.repeats).then_some(1));
    if number("min").is_some_and(|it| it < least) {
        return Some(format!("the minimum may not be less than the base's, {least}"));
    }
    if let Some(most) = most.filter(|most| node.get("max").is_some() && number("max").is_none_or(|it| it > *most)) {
        return Some(format!("the maximum may not be more than the base's, {most}"));
    }
    let is_foreign = |of: &Type| !base.types.iter().any(|it| of.is_a(*it) || it.is_a(*of));
    let mut types = node.list("type").filter_map(|it| Type::of(it.str("code")?));
    if let Some(of) = types.find(is_foreign) {
        return Some(format!("the base does not allow the type {}", of.name()));
    }
    for name in ["fixed", "pattern"] {
        let Some((suffix, value)) = node.choice(name) else { continue };
        let fits = |it: &Type| it.kind() == TypeKind::Primitive || it.ancestry().any(|it| it.name() == suffix);
        if !base.types.iter().any(fits) {
            return Some(format!("the element cannot hold a {suffix:.32}"));
        }
        if let Some(fixed) = base.latest("fixed").filter(|it| name == "fixed" && it.node != value) {
            return Some(format!("the base fixes the value to {}", fixed.node));
        }
    }
    let is_required =
        base.required_binding().is_some() || element.binding.is_some_and(|it| it.strength == BindingStrength::Required);
    let is_weaker = node.at("binding.strength").is_some_and(|it| it.text() != "required");
    (is_required && is_weaker).then(|| "the base's required binding may not be weakened".to_owned())
}
