//! Keeping a client that is registered as a submitter to its own data and the plan's definitions.

use payerd_davinci::submitters::Source;
use payerd_fhir::{Fault, Node, ResourceType};

use super::record::{has_owner, is_shared};
use super::{Permission, Rule, forbidden};
use crate::app::App;
use crate::http::Request;

/// Patients' data, and the people, places and things that it refers to. A submitter defines nothing for the plan.
pub fn may_be_submitted(of: ResourceType) -> bool {
    const OTHERS: [&str; 9] = [
        "Organization",
        "Practitioner",
        "PractitionerRole",
        "Location",
        "Medication",
        "Substance",
        "Provenance",
        "Binary",
        "Group",
    ];
    (has_owner(of) && !matches!(of.name(), "AuditEvent" | "Contract")) || OTHERS.contains(&of.name())
}

/// Whether a submitter may see a stored resource.
pub fn may_see(source: &Source, of: ResourceType, resource: Node<'_>) -> bool {
    source.owns(resource) || (is_shared(of) && Source::code_of(resource).is_none())
}

/// Refuses what could reach further. The route's own rule applies as well.
pub fn admit(app: &App, rule: Rule, request: &Request, source: &Source) -> Result<(), Fault> {
    // These would tell of resources other than the matches.
    let reaches_out = |name: &str| {
        name.contains('.') || ["_has", "_include", "_revinclude", "_list"].iter().any(|it| name.starts_with(it))
    };
    let is_allowed = match (rule, request.resource_type(), request.interaction()) {
        (
            Rule::Public | Rule::CdsClient | Rule::EachEntry | Rule::Submitter | Rule::JobOwner | Rule::Partner(..),
            ..,
        ) => true,
        (Rule::Bulk(permission), ..) => permission.is_write(),
        (Rule::OnType(Permission::Search), _, Some("search-type")) => {
            !request.query.iter().any(|it| reaches_out(&it.0))
        }
        (Rule::OnType(Permission::Read), Some(of), _) if is_shared(of) && !may_be_submitted(of) => true,
        (Rule::OnType(Permission::Read), Some(of), Some("read" | "vread" | "history-instance")) => {
            let stored = request.key().map(|it| app.store.read(&it)).transpose()?.flatten();
            stored.is_some_and(|it| may_see(source, of, it.root()))
        }
        _ => false,
    };
    let message = "this client may submit data, and read or search plainly what it has submitted; this reaches further";
    is_allowed.then_some(()).ok_or_else(|| forbidden(message))
}
