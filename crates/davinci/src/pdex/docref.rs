//! `DocumentReference/$docref`: <https://hl7.org/fhir/us/core/OperationDefinition-docref.html>.

use payerd_coverage::Term;
use payerd_fhir::{Coding, DateTime, Fault, Json, Node, Parameters, Resource, object, resource_type};
use payerd_store::View;

/// The LOINC code of a Continuity of Care Document.
const CCD: &str = "34133-9";

/// A searchset of the patient's stored documents: those about care between the dates, or else the latest one.
/// `may_see` is asked about each. payerd writes no documents, so `on-demand` finds none.
pub fn docref(
    view: &mut View<'_>,
    (patient, parameters): (&str, &Parameters),
    base: &str,
    may_see: &mut dyn FnMut(&mut View<'_>, Node<'_>) -> Result<bool, Fault>,
) -> Result<Json, Fault> {
    parameters.refuse_others(&["patient", "start", "end", "type", "on-demand", "profile"])?;
    let [start, end] =
        ["start", "end"].map(|it| parameters.text(it).and_then(|text| text.map(|text| day(it, text)).transpose()));
    let (start, end) = (start?.map(|it| *it.start()), end?.map(|it| *it.end()));
    let (mut types, profiles) = (Vec::from_iter(parameters.all("type").flat_map(codes)), parameters.texts("profile")?);
    types.extend((types.is_empty() && profiles.is_empty()).then_some(CCD));
    let on_demand = parameters.parsed("on-demand")? == Some(true);
    let mut found: Vec<(Term, Resource)> = Vec::new();
    for document in view.patient_resources(patient, &[resource_type!(DocumentReference)])? {
        let root = document.root();
        let has_type = types.is_empty() || root.list("type").flat_map(Coding::all).any(|it| types.contains(&it.code));
        let mut claimed = root.list("meta").flat_map(|it| it.list("profile"));
        let has_profile = profiles.is_empty() || claimed.any(|it| profiles.contains(&it.text()));
        let care = care(root);
        let overlaps = start.is_none_or(|it| care.last.or(care.first).is_some_and(|last| it <= last))
            && end.is_none_or(|it| care.first.or(care.last).is_some_and(|first| first <= it));
        if has_type
            && has_profile
            && overlaps
            && !on_demand
            && root.str("status") == Some("current")
            && may_see(view, root)?
        {
            found.push((care, document));
        }
    }
    found.sort_by_key(|it| std::cmp::Reverse((it.0.last.or(it.0.first), it.1.root().str("date").map(str::to_owned))));
    found.truncate(if start.or(end).is_none() { 1 } else { usize::MAX });
    let entry = |(_, it): &(Term, Resource)| {
        object! { "fullUrl": it.key().map(|it| format!("{base}/{it}")), "resource": it, "search": object! { "mode": "match" } }
    };
    Ok(
        object! { "resourceType": "Bundle", "type": "searchset", "total": found.len(), "entry": Json::from_iter(found.iter().map(entry)) },
    )
}

/// The days that a document is about, or else the day that it was written.
fn care(document: Node<'_>) -> Term {
    let written = document.get("date").and_then(super::history::last_day);
    let period = document.at("context.period").and_then(|it| Term::read(Some(it)).ok());
    period.unwrap_or(Term { first: written, last: written })
}

fn day(name: &str, text: &str) -> Result<std::ops::RangeInclusive<jiff::civil::Date>, Fault> {
    let unreadable =
        || Fault::invalid(format!("the parameter {name} needs a date such as 2025-01-31, not \"{text:.40}\""));
    DateTime::read(&text.replace(' ', "+")).map(|it| it.date().days()).ok_or_else(unreadable)
}

/// From a Coding, a CodeableConcept, or a query's `system|code,…`.
fn codes(parameter: Node<'_>) -> Vec<&str> {
    let Some((_, value)) = parameter.choice("value") else { return Vec::new() };
    let written = value.as_str().into_iter().flat_map(|it| it.split(',')).filter_map(|it| it.rsplit('|').next());
    written.chain(Coding::read(value).into_iter().chain(Coding::all(value)).map(|it| it.code)).collect()
}
