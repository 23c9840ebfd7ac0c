//! A member's Conditions as evidence.

use payerd_fhir::{Coding, Fault, Resource};
use payerd_risk::Basis;
use payerd_store::View;

use super::record::{Facts, code, days, diagnoses, key_of};

/// It is dated by its encounter, or else by when it was recorded or began.
pub(super) fn add(
    view: &mut View<'_>,
    facts: &mut Facts,
    condition: &Resource,
    is_submitted: bool,
) -> Result<(), Fault> {
    let root = condition.root();
    let encounter = root.get("encounter").and_then(key_of).map(|it| view.read(&it)).transpose()?.flatten();
    let of_encounter = ["period.end", "period.start"].map(|it| encounter.as_ref()?.root().at(it));
    let own = ["recordedDate", "onsetDateTime", "onsetPeriod.start"].map(|it| root.at(it));
    let date = of_encounter.into_iter().chain(own).flatten().find_map(days).map(|it| *it.start());

    let is_encounters = root.get("encounter").is_some()
        || root.list("category").flat_map(Coding::all).any(|it| it.code == "encounter-diagnosis");
    let is_over = matches!(code(root.get("clinicalStatus")), "inactive" | "remission" | "resolved");
    let basis = match code(root.get("verificationStatus")) {
        "entered-in-error" => return Ok(()),
        "refuted" => Basis::Refutation,
        "confirmed" | "" if is_encounters && is_submitted => Basis::Submission,
        "confirmed" | "" if is_encounters && date.is_some() => Basis::Assessment,
        "confirmed" | "" if is_over => Basis::PastProblem,
        "confirmed" | "" if is_submitted => Basis::Submission,
        "confirmed" | "" => Basis::Problem,
        _ if is_over => return Ok(()),
        _ => Basis::Suspicion,
    };
    facts.add(condition, root.get("code").into_iter().flat_map(diagnoses).collect(), date, basis);
    Ok(())
}
