//! A subject's gaps as rows of an outreach list.

use payerd_fhir::Node;

use super::{GapFinder, GapStatus};
use crate::{Notation, Subject, Workspace};

/// A cell for each of [`OUTREACH_COLUMNS`].
pub type OutreachRow = [String; 14];

pub const OUTREACH_COLUMNS: [&str; 14] = [
    "patient",
    "family_name",
    "given_names",
    "birth_date",
    "phone",
    "measure",
    "measure_url",
    "group",
    "notation",
    "status",
    "reason",
    "closed_by",
    "episodes",
    "evidence",
];

impl GapFinder {
    pub fn outreach(
        &self,
        subject: Subject<'_>,
        statuses: &[GapStatus],
        workspaces: &mut [Workspace; 2],
    ) -> Vec<OutreachRow> {
        let patient = subject.resource;
        let name = patient.list("name").find(|it| it.str("use") == Some("official")).or(patient.list("name").next());
        let phone = patient.list("telecom").find(|it| it.str("system") == Some("phone")).and_then(|it| it.str("value"));
        let (text, mut rows) = (|it: Option<&str>| it.unwrap_or_default().to_owned(), Vec::new());
        for found in self.find(subject, statuses, workspaces) {
            let measure = &self.calculator().measures()[found.measure];
            for gap in &found.gaps {
                let group = &measure.groups[gap.group];
                let mut evidence: Vec<_> = gap.evidence().collect();
                evidence.sort_unstable();
                evidence.dedup();
                rows.push([
                    text(patient.str("id")),
                    text(name.and_then(|it| it.str("family"))),
                    Vec::from_iter(name.iter().flat_map(|it| it.list("given")).map(Node::text)).join(" "),
                    text(patient.str("birthDate")),
                    text(phone),
                    measure.title.clone(),
                    measure.canonical.to_string(),
                    text(group.label.id.as_deref()),
                    group.notation.unwrap_or(Notation::Increase).code().to_owned(),
                    gap.status.code().to_owned(),
                    gap.sentence(),
                    gap.remedy(),
                    Vec::from_iter(gap.episodes()).join(" "),
                    evidence.join(" "),
                ]);
            }
        }
        rows
    }
}
