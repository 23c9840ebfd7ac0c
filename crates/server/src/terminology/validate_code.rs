//! `$validate-code`. Where what is held cannot settle the question, that is an error and never a `false`.

use payerd_fhir::{Fault, Json, Node, build};
use payerd_terminology::canonical_system;

use super::{Call, Coded};

const CODES: [&str; 6] = ["url", "code", "system", "display", "coding", "codeableConcept"];

pub(super) fn in_value_set(call: &Call) -> Result<Json, Fault> {
    call.parameters.refuse_others(&[&CODES[..], &["valueSet", "valueSetVersion"]].concat())?;
    let ((value_set, codes), given) = (call.value_set()?, call.codes()?);
    let system_of = |it: &Coded<'_>| {
        codes.systems().find(|system| {
            it.system.is_none_or(|it| canonical_system(it) == *system) && codes.contains(system, it.code)
        })
    };
    let Some((found, system)) = given.iter().find_map(|it| Some((it, system_of(it)?))) else {
        if codes.missing() > 0 {
            let message =
                format!("the value set's stored expansion lacks {} codes, and this may be one", codes.missing());
            return Err(Fault::unprocessable(message));
        }
        return Ok(verdict(Some(format!("{} is not in the value set", named(&given))), None));
    };
    let display = call.terminology.displays(value_set, &codes).get(&(system, found.code)).copied();
    let concepts = call.terminology.code_system(&payerd_fhir::Canonical::parse(system));
    Ok(with_display(found, display, concepts.and_then(|it| it.find(found.code))))
}

pub(super) fn in_code_system(call: &Call) -> Result<Json, Fault> {
    call.parameters.refuse_others(&[&CODES[..], &["codeSystem", "version"]].concat())?;
    let given = call.codes()?;
    let concepts = call.code_system(&given)?;
    let url = concepts.code_system.str("url").unwrap_or_default();
    let mut own = given.iter().filter(|it| it.system.is_none_or(|it| canonical_system(it) == canonical_system(url)));
    match own.find_map(|it| Some((it, concepts.find(it.code)?))) {
        Some((found, concept)) => Ok(with_display(found, concept.str("display"), Some(concept))),
        None if concepts.is_complete() => Ok(verdict(Some(format!("{} is not in {url}", named(&given))), None)),
        None => {
            Err(Fault::unprocessable(format!("only a part of {url} is loaded, and {} is not in that", named(&given))))
        }
    }
}

/// A display that was given must be one of the code's, whatever its letter case.
fn with_display(found: &Coded<'_>, display: Option<&str>, concept: Option<Node<'_>>) -> Json {
    let designations = concept.into_iter().flat_map(|it| it.list("designation")).filter_map(|it| it.str("value"));
    let known: Vec<_> =
        display.into_iter().chain(concept.and_then(|it| it.str("display"))).chain(designations).collect();
    let wrong = found
        .display
        .filter(|given| !known.is_empty() && !known.iter().any(|it| it.to_lowercase() == given.to_lowercase()));
    verdict(wrong.map(|it| format!("\"{it:.200}\" is not a display of the code {:.100}", found.code)), display)
}

fn verdict(fault: Option<String>, display: Option<&str>) -> Json {
    build::parameters([
        build::parameter("result", "valueBoolean", fault.is_none()),
        build::parameter("message", "valueString", fault),
        build::parameter("display", "valueString", display),
    ])
}

fn named(codes: &[Coded<'_>]) -> String {
    let each = codes.iter().take(5).map(|it| format!("{:.200}|{:.100}", it.system.unwrap_or_default(), it.code));
    format!("the code {}", Vec::from_iter(each).join(" or "))
}
