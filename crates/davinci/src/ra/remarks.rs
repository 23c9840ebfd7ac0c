//! What providers say of a gap. A remark is all that they may add to a report, and it changes no status.

use payerd_fhir::{Fault, FaultKind, Issue, IssueType, Json, Node, Resource};

use super::codes::{definition, extensions};
use super::shape::{REMARK, add_extension, difference, items};

/// An error for each group of a MeasureReport with a remark that does not say who made it.
pub fn check(report: Node<'_>) -> Vec<Issue> {
    let is_author = |it: Node<'_>| matches!(it.str("url"), Some("author" | "authorOrganization" | "authorSoftware"));
    let is_signed = |group: Node<'_>| extensions(group, REMARK).all(|it| it.list("extension").any(is_author));
    let message = "a remark needs an author, an authorOrganization or an authorSoftware";
    let issue = |at| Issue::error(IssueType::Required, message).at(format!("MeasureReport.group[{at}].extension"));
    report.list("group").enumerate().filter(|it| !is_signed(it.1)).map(|it| issue(it.0)).collect()
}

/// The next version of a stored report, from one that was sent to take its place. That may add remarks and change
/// nothing else. Its `meta` and narrative are passed over.
pub fn next_version(stored: Node<'_>, sent: Node<'_>) -> Result<Resource, Fault> {
    if let Some(name) = difference(stored, sent, &["id", "meta", "text", "group"]) {
        return Err(changed(name));
    }
    if !stored.list("group").map(|it| it.str("id")).eq(sent.list("group").map(|it| it.str("id"))) {
        return Err(changed("group"));
    }
    let mut next = stored.to_json();
    for (at, (ours, theirs)) in stored.list("group").zip(sent.list("group")).enumerate() {
        expect_unchanged(ours, theirs, at)?;
        if !extensions(ours, REMARK).all(|it| extensions(theirs, REMARK).any(|kept| kept == it)) {
            let message = "this would change or remove a remark; read the report again, and add to it";
            return Err(Fault::new(FaultKind::Conflict, message).at(&format!("MeasureReport.group[{at}].extension")));
        }
        add(&mut items(&mut next, "group")[at], ours, theirs);
    }
    Resource::from_json(&next)
}

/// Refuses a group that differs from the stored one in more than its remarks.
pub(super) fn expect_unchanged(stored: Node<'_>, sent: Node<'_>, at: usize) -> Result<(), Fault> {
    let url = definition(REMARK);
    let [ours, theirs] =
        [stored, sent].map(|it| Vec::from_iter(it.list("extension").filter(|it| it.str("url") != Some(&url))));
    let are_alike = ours.len() == theirs.len() && ours.iter().all(|it| theirs.contains(it));
    match difference(stored, sent, &["extension"]).or((!are_alike).then_some("extension")) {
        Some(name) => Err(changed(&format!("group[{at}].{name}"))),
        None => Ok(()),
    }
}

/// Adds to a copy of a stored group the remarks of another that it lacks.
pub(super) fn add(copy: &mut Json, stored: Node<'_>, sent: Node<'_>) {
    let is_new = |remark: &Node<'_>| extensions(stored, REMARK).all(|it| it != *remark);
    extensions(sent, REMARK).filter(is_new).for_each(|it| add_extension(copy, it.to_json()));
}

pub(super) fn changed(element: &str) -> Fault {
    let message = format!(
        "only remarks may be added to a coding gap report, and its {element:.100} differs from the stored one's; \
         evidence goes to Measure/$submit-data"
    );
    Fault::unprocessable(message).at(&format!("MeasureReport.{element:.100}"))
}
