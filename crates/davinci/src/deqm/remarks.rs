//! What providers say of a gap, in a stored report's group. A remark never closes a gap.

use payerd_fhir::{Canonical, Issue, IssueType, Json, Node, Period, resource_type};
use payerd_measure::{Artifact, Measure, Subject};

/// An error for each remark of a MeasureReport that does not say who made it.
pub fn check(report: Node<'_>) -> Vec<Issue> {
    let has_author = |remark: &Node<'_>| {
        remark
            .list("extension")
            .any(|it| matches!(it.str("url"), Some("author" | "authorOrganization" | "authorSoftware")))
    };
    let unsigned = report.list("group").enumerate().filter(|it| !remarks(it.1).all(|it| has_author(&it)));
    let message = "a care gap remark needs an author, an authorOrganization or an authorSoftware";
    unsigned
        .map(|(at, _)| Issue::error(IssueType::Required, message).at(format!("MeasureReport.group[{at}].extension")))
        .collect()
}

/// Copies into a new report the remarks in the subject's stored reports on the same measure and time.
pub(super) fn carry_over(subject: Subject<'_>, measure: &Measure, report: &mut Json) {
    let is_alike = |it: &Node<'_>| {
        it.str("measure").is_some_and(|it| Canonical::parse(it).url == measure.canonical.url)
            && it.get("period").and_then(|it| Period::read(it).ok()).is_none_or(|it| measure.period.overlaps(it))
    };
    let stored =
        subject.record.iter().filter(|it| it.0 == resource_type!(MeasureReport)).map(|it| it.1).filter(is_alike);
    let Some(Json::Array(groups)) = report.get_mut("group") else { return };
    for (place, theirs) in stored.flat_map(|it| it.list("group").enumerate()) {
        let by_id = |id| groups.iter().position(|it| it.get("id").and_then(Json::as_str) == Some(id));
        let Some(ours) = theirs.str("id").map_or(Some(place), by_id).and_then(|at| groups.get_mut(at)) else {
            continue;
        };
        for remark in remarks(theirs).map(Node::to_json) {
            if !matches!(ours.get("extension"), Some(Json::Array(known)) if known.contains(&remark)) {
                ours.push("extension", remark);
            }
        }
    }
}

fn remarks(group: Node<'_>) -> impl Iterator<Item = Node<'_>> {
    group.list("extension").filter(|it| it.str("url").is_some_and(|it| Artifact::Remark.is_at(it)))
}
