//! The AuditEvents of requests: <https://hl7.org/fhir/R4/auditevent.html>.

use base64::prelude::{BASE64_STANDARD, Engine};
use jiff::Timestamp;
use payerd_fhir::build::{coding, identifier, reference};
use payerd_fhir::{Document, Fault, Json, Resource, ResourceKey, is_valid_id, object, resource_type};
use payerd_store::Draft;

use super::Principal;
use crate::http::{Request, Response};

/// The same response, held back until its events are on disk.
pub fn record(request: &Request, response: Response) -> Result<Response, Fault> {
    let events = events(request, &response)?;
    Ok(response.once_stored(move |transaction| events.iter().try_for_each(|it| transaction.create(it).map(drop))))
}

/// A request that touches more has several events.
const MAX_ENTITIES: usize = 1_000;
const MAX_QUERY_BYTES: usize = 4_096;
const SYSTEMS: &str = "https://payerd.example/fhir/NamingSystem";

fn events(request: &Request, response: &Response) -> Result<Vec<Draft>, Fault> {
    let mut touched = request.access.touched();
    touched.retain(|it| is_valid_id(&it.id));
    let common = event(request, response);
    let groups = touched.chunks(MAX_ENTITIES).chain(touched.is_empty().then_some(&[][..]));
    let draft = |group: &[ResourceKey]| {
        let mut event = common.clone();
        group.iter().for_each(|it| event.push("entity", object! { "what": reference(it) }));
        let key = ResourceKey::new(resource_type!(AuditEvent), uuid::Uuid::new_v4().to_string());
        Ok(Draft::new(key, Resource::from_json(&event)?.root()))
    };
    groups.map(draft).collect()
}

fn event(request: &Request, response: &Response) -> Json {
    let refusal = request.access.refusal().map(str::to_owned).or_else(|| refusal(response));
    let outcome = match response.status {
        status if status.is_server_error() => "8",
        status if status.is_client_error() || refusal.is_some() => "4",
        _ => "0",
    };
    let is_operation = request.path.last().is_some_and(|it| it.starts_with('$'));
    let interaction = request.interaction().or(is_operation.then_some("operation"));
    let action = match interaction {
        Some("create") => "C",
        Some("read" | "vread" | "history-instance") => "R",
        Some("update" | "patch") => "U",
        Some("delete") => "D",
        _ => "E",
    };
    let who = request.access.principal().map(|it| match it {
        Principal::Client(id) => identifier(&format!("{SYSTEMS}/client"), id),
        Principal::User(subject) => identifier(&format!("{SYSTEMS}/user"), subject),
    });
    object! {
        "resourceType": "AuditEvent",
        "type": coding("http://terminology.hl7.org/CodeSystem/audit-event-type", "rest"),
        "subtype": [interaction.map(|it| coding("http://hl7.org/fhir/restful-interaction", it))],
        "action": action,
        "recorded": Timestamp::now(),
        "outcome": outcome,
        "outcomeDesc": refusal.map_or_else(|| response.status.to_string(), |it| format!("{}: {it:.300}", response.status)),
        "agent": [object! {
            "who": object! { "identifier": who },
            "requestor": true,
            "network": request.peer.map(|it| object! { "address": it.to_string(), "type": "2" }),
        }],
        "source": object! { "observer": object! { "display": "payerd" } },
        "entity": [target(request)],
    }
}

/// The words of a 401 or a 403.
fn refusal(response: &Response) -> Option<String> {
    let body = matches!(response.status.as_u16(), 401 | 403).then(|| Document::parse(&response.body).ok())??;
    Some(body.root().at("issue.diagnostics")?.text().to_owned())
}

/// A stranger's query is left out: it was not run, and it may hold a token.
fn target(request: &Request) -> Json {
    let pairs = request.query.iter().filter(|it| request.access.principal().is_some() && it.0 != "access_token");
    let query = url::form_urlencoded::Serializer::new(String::new()).extend_pairs(pairs).finish();
    let path = request.path.join("/").replace(char::is_control, "?");
    object! {
        "description": format!("{:.16} /{path:.200}", request.method.as_str()),
        "query": (!query.is_empty()).then(|| BASE64_STANDARD.encode(&query[..query.len().min(MAX_QUERY_BYTES)])),
    }
}
