//! Keeping a client that is registered as a payer or a provider to its own members, Groups and reports.

use payerd_davinci::pdex::{Party, Reach, Role, is_directory, is_exchanged, provenance};
use payerd_davinci::ra;
use payerd_fhir::{Document, Fault, Json, MAX_DEPTH, Node, ParseOptions, Resource, ResourceKey, ResourceType};
use payerd_store::View;

use super::{Access, Owners, Permission, Rule, forbidden};
use crate::app::App;
use crate::http::{Request, Response};

const CODING_GAPS: [&str; 5] = ["$report", "$ra.evaluate-measure", "$risk-gap", "$submit-remark-data", "$submit-data"];

/// Whether a scope is one that PDex proposes for this role. It stands for all that the client has registered.
pub fn is_own_scope(scope: &str, role: Role) -> bool {
    let filter = scope.strip_prefix("system").and_then(|it| it.get(1..)?.strip_prefix("Group.")?.split_once("?code="));
    let code = filter.and_then(|it| it.1.rsplit('|').next());
    let operation = scope.strip_prefix("http://hl7.org/fhir/us/davinci-pdex/OperationDefinition/");
    match role {
        Role::Payer => code == Some("match") || matches!(operation, Some("bulk-member-match" | "BulkMemberMatch")),
        Role::Provider => code == Some("pdexprovidergroup"),
    }
}

/// Refuses what could reach further. The route's own rule applies as well.
pub fn admit(app: &App, rule: Rule, request: &Request, party: &Party) -> Result<(), Fault> {
    let operation = request.path.last().map_or("", String::as_str);
    let is_by_id =
        matches!(request.interaction(), Some("read" | "vread" | "history-instance")) || operation == "$everything";
    let is_allowed = match (rule, request.key()) {
        (Rule::Public | Rule::EachEntry | Rule::JobOwner | Rule::OfPatient(..), _) => true,
        (Rule::Matcher, _) => party.role == Role::Payer,
        (Rule::OnType(Permission::Search), None) => request.interaction() == Some("search-type"),
        (Rule::OnType(Permission::Read), _) if matches!(request.path[1].as_str(), "ValueSet" | "CodeSystem") => true,
        (Rule::OnType(Permission::Read), Some(key)) if is_by_id => is_open(app, request, &key)?,
        // The handlers of these ask about each member.
        _ if CODING_GAPS.contains(&operation) => party.role == Role::Provider,
        // A write to a coding gap report can only add remarks.
        (Rule::OnType(Permission::Update), Some(key)) => {
            app.store.read(&key)?.is_some_and(|it| ra::is_gap_report(it.root())) && is_open(app, request, &key)?
        }
        (Rule::Roster, Some(key)) => is_open(app, request, &key)?,
        _ => false,
    };
    let message = "this client is kept to its own members, Groups and reports, and this request reaches further";
    is_allowed.then_some(()).ok_or_else(|| forbidden(message))
}

/// Refuses what a provider submits unless it is clinical data on its own members. Anything else could widen its reach.
pub fn admit_submitted<'r>(app: &App, access: &Access, sent: impl Iterator<Item = &'r Resource>) -> Result<(), Fault> {
    let Some(mut reach) = access.reach() else { return Ok(()) };
    app.store.view(|view| {
        for resource in sent {
            let of = resource.resource_type();
            let is_clinical = match of.name() {
                "Coverage" | "ExplanationOfBenefit" | "Provenance" => false,
                name => name == "MeasureReport" || is_exchanged(of),
            };
            if !is_clinical || !(is_directory(of) || reach.is_in_reach(view, of, resource.root())?) {
                return Err(forbidden(format!(
                    "this client submits clinical data on its own members, and a {of} is not that"
                )));
            }
        }
        Ok(())
    })
}

/// Takes out of an answer what the party may not see, as its members' Consents now stand.
pub fn shape(app: &App, request: &Request, mut response: Response) -> Result<Response, Fault> {
    let Some(mut reach) = request.access.reach() else { return Ok(response) };
    let options = ParseOptions { max_depth: MAX_DEPTH + 16, ..ParseOptions::default() };
    let is = |kind: &str| response.headers.iter().any(|it| it.0 == "content-type" && it.1.starts_with(kind));
    if is("application/fhir+json") {
        let body = Document::parse_with(&response.body, &options)?;
        let shown = app.store.view(|view| shown(view, &mut reach, body.root()))?;
        response.body = shown.ok_or_else(|| forbidden("the answer is not for this client"))?.to_string();
    } else if is("application/fhir+ndjson") {
        // A file was shaped when it was made, but a member may have withdrawn since.
        let mut kept = String::new();
        app.store.view(|view| {
            for line in response.body.lines() {
                let resource = Document::parse_with(line, &options)?;
                let of = ResourceType::read(resource.root())?;
                if Owners::of(of, resource.root()).keys().next().is_none()
                    || reach.is_in_reach(view, of, resource.root())?
                {
                    kept.extend([line, "\n"]);
                }
            }
            Ok(())
        })?;
        response.body = kept;
    }
    Ok(response)
}

/// False alike for what is another's and for what does not exist.
fn is_open(app: &App, request: &Request, key: &ResourceKey) -> Result<bool, Fault> {
    app.store.view(|view| {
        let supplied =
            provenance::read(view, key, &app.settings.exchange)?.as_ref().map(Resource::from_json).transpose()?;
        match (view.read(key)?.or(supplied), request.access.reach()) {
            (Some(resource), Some(mut reach)) => reach.may_see(view, resource.root()),
            _ => Ok(false),
        }
    })
}

fn shown(view: &mut View<'_>, reach: &mut Reach, resource: Node<'_>) -> Result<Option<Json>, Fault> {
    let of = ResourceType::read(resource)?;
    let version = resource.at("meta.versionId").and_then(|it| it.text().parse().ok());
    match (of.name(), resource.str("id").zip(version)) {
        ("OperationOutcome", None) => Ok(Some(resource.to_json())),
        ("Bundle", None) => holder(view, reach, resource, "entry").map(Some),
        ("Parameters", None) => holder(view, reach, resource, "parameter").map(Some),
        (_, stored) => {
            // `_elements` and `_summary` may have left out whom it is about.
            let is_partial =
                resource.list("meta").flat_map(|it| it.list("tag")).any(|it| it.str("code") == Some("SUBSETTED"));
            let whole =
                stored.filter(|_| is_partial).map(|(id, number)| view.version(&ResourceKey::new(of, id), number));
            let whole = whole.transpose()?.flatten().and_then(|it| it.content).map(Resource::parse).transpose()?;
            let may_see = reach.may_see(view, whole.as_ref().map_or(resource, Resource::root))?;
            may_see.then(|| reach.shown(view, resource)).transpose()
        }
    }
}

/// A Bundle or a Parameters. The answer to a batch keeps an entry for each request.
fn holder(view: &mut View<'_>, reach: &mut Reach, holder: Node<'_>, list: &str) -> Result<Json, Fault> {
    let is_batch = holder.str("type").is_some_and(|it| it.ends_with("-response"));
    let (mut kept, mut total) = (Vec::new(), holder.get("total"));
    for entry in holder.list(list) {
        match entry.get("resource").map(|it| shown(view, reach, it)).transpose()? {
            Some(None) if !is_batch => total = None,
            resource => kept.push(entry.to_json().with("resource", resource.flatten())),
        }
    }
    Ok(holder.to_json().with("total", total).with(list, kept))
}
