//! A gap's reasons as GuidanceResponses.

use payerd_cql::analysis::{Detail, Finding};
use payerd_fhir::{Json, build, object};

use super::{Gap, Opening, sentence};
use crate::needs::data_requirement;
use crate::{Artifact, Heading, Measure, Realm};

/// The most findings that one episode's reason is given in.
const MOST_FINDINGS: usize = 50;

impl Gap {
    /// One for each thing that would close the gap, or that opened it. They have no ids yet.
    pub fn guidance(&self, measure: &Measure, subject: &str, heading: Heading<'_>) -> Vec<Json> {
        let mut responses = Vec::new();
        for opening in &self.openings {
            let findings = opening.reason.iter().flat_map(|it| it.findings()).take(MOST_FINDINGS).map(Some);
            for finding in findings.chain(opening.reason.is_none().then_some(None)) {
                let is_met = finding.map_or(opening.is_harm, |it| it.is_met);
                let visit = opening.episode.as_ref().filter(|it| it.starts_with("Encounter/"));
                responses.push(object! {
                    "resourceType": "GuidanceResponse",
                    "meta": heading.realm.claim(Artifact::GapsGuidance),
                    "moduleCanonical": &measure.canonical,
                    "status": if is_met { "success" } else { "data-required" },
                    "subject": build::reference(subject),
                    "encounter": visit.map(build::reference),
                    "occurrenceDateTime": heading.date,
                    "reasonCode": reasons(opening, finding, heading.realm),
                    "note": [finding.map(|it| object! { "text": sentence::note(it) })],
                    "dataRequirement": [finding.map(|it| data_requirement(&it.requirement))],
                });
            }
        }
        responses
    }
}

fn reasons(opening: &Opening, finding: Option<&Finding>, realm: Realm) -> Json {
    let coded = |code: &str| build::concept(&realm.url(Artifact::ReasonCodes), code);
    let Some(finding) = finding else { return [coded(if opening.is_harm { "Present" } else { "NotFound" })].into() };
    let reason = |detail: &Detail| {
        let place = finding.resource.as_ref().map(|resource| {
            // The extension needs a path even where the whole resource is meant, and then it is that of the code.
            let path = detail.path.as_deref().or(finding.requirement.main_codes().map(|it| it.0)).unwrap_or("id");
            let parts = [
                build::extension("reference", "valueReference", build::reference(resource)),
                build::extension("path", "valueString", path),
            ];
            object! { "url": realm.url(Artifact::ReasonDetail), "extension": parts }
        });
        coded(detail.cause.code()).with("extension", [place])
    };
    finding.details.iter().map(reason).collect()
}
