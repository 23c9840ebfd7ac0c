//! Handshakes and notifications: written with the change that causes them, and sent from the outbox.

use jiff::Timestamp;
use payerd_fhir::build::{parameter, parameters, reference};
use payerd_fhir::{Fault, FaultKind, Json, Resource, object};
use payerd_store::{Subscription, Transaction};

use super::terms::{TOPIC, Terms};
use crate::cases::File;
use crate::contents::new_urn;
use crate::outbox::{Attempt, Letter, Receipt};
use crate::{Version, pas};

/// The kinds of errand, each with how many hours it is tried for.
const HANDSHAKE: (&str, i64) = ("handshake", 1);
const EVENT: (&str, i64) = ("event-notification", 7 * 24);
const LANE: &str = "subscription:";

pub(crate) fn lane(id: &str) -> String {
    format!("{LANE}{id}")
}

pub(crate) fn greet(
    transaction: &mut Transaction<'_>,
    subscription: &Subscription,
    now: Timestamp,
) -> Result<(), Fault> {
    let body = notification(subscription, status(subscription, "requested", HANDSHAKE.0), None, now);
    transaction.add_errand(&lane(&subscription.id), HANDSHAKE.0, &body)
}

/// Has the request's present state sent to each subscription that is for it.
pub(crate) fn notify(transaction: &mut Transaction<'_>, file: &File, now: Timestamp) -> Result<(), Fault> {
    let Some(echo) = &file.echo else { return Ok(()) };
    for mut subscription in transaction.subscriptions(&file.case.sender)? {
        let resource = Resource::parse(subscription.content.as_str())?;
        let terms = Terms::read(resource.root())?;
        let is_live = matches!(resource.root().str("status"), Some("requested" | "active")) && !terms.has_ended(now);
        if !is_live || !terms.is_for(&echo.organizations) {
            continue;
        }
        subscription.events += 1;
        let id = uuid::Uuid::new_v4().to_string();
        let version = Version::of_base(&subscription.base).unwrap_or_default();
        let (focus, content) = match terms.is_full {
            true => (format!("Bundle/{id}"), pas::current(file, version, now).map(|it| it.with("id", id))),
            false => (format!("ClaimResponse/{}", file.case.id), None),
        };
        let url = format!("{}/{focus}", subscription.base);
        let event = [
            parameter("event-number", "valueString", subscription.events.to_string()),
            parameter("timestamp", "valueInstant", now),
            parameter("focus", "valueReference", reference(&url)),
        ];
        let mut status = status(&subscription, "active", EVENT.0);
        status.push("parameter", parameter("notification-event", "part", event));
        let body = notification(&subscription, status, Some(entry(url, content, "PUT", focus)), now);
        transaction.save_subscription(&subscription)?;
        transaction.add_errand(&lane(&subscription.id), EVENT.0, &body)?;
    }
    Ok(())
}

pub(crate) fn deliver(attempt: Attempt<'_>) -> Result<(), Fault> {
    let Attempt { errand, store, courier } = attempt;
    let id = errand.lane.trim_start_matches(LANE);
    let Some(subscription) = store.view(|view| view.subscription(id))? else {
        return store.write_together(|it| it.finish_errand(errand).map(drop));
    };
    let resource = Resource::parse(subscription.content.as_str())?;
    let Terms { endpoint: url, headers, .. } = Terms::read(resource.root())?;
    let sent = courier
        .send(&subscription.owner, Letter { url, headers, body: Some(errand.content.clone()), is_plain_json: false });
    let (_, hours) = if errand.kind == HANDSHAKE.0 { HANDSHAKE } else { EVENT };
    let failure = sent.and_then(Receipt::if_successful).err();
    if let Some(fault) = &failure {
        tracing::warn!(subscription = id, attempts = errand.attempts + 1, %fault, "a notification was not taken");
        if fault.kind != FaultKind::Forbidden && !attempt.is_older_than(hours) {
            return attempt.try_later();
        }
    }
    store.write_together(|transaction| {
        let is_ours = transaction.finish_errand(errand)?;
        let Some(mut subscription) = transaction.subscription(id)?.filter(|_| is_ours) else { return Ok(()) };
        let content = Resource::parse(subscription.content.as_str())?.root().to_json();
        subscription.content = match &failure {
            Some(fault) => {
                transaction.clear_lane(&errand.lane)?;
                content.with("status", "error").with("error", fault.to_string()).to_string()
            }
            None => content.with("status", "active").to_string(),
        };
        transaction.save_subscription(&subscription)
    })
}

pub(crate) fn status(subscription: &Subscription, status: &str, kind: &str) -> Json {
    parameters([
        parameter("subscription", "valueReference", reference(address(subscription))),
        parameter("topic", "valueCanonical", TOPIC),
        parameter("status", "valueCode", status),
        parameter("type", "valueCode", kind),
        parameter("events-since-subscription-start", "valueString", subscription.events.to_string()),
    ])
}

fn notification(subscription: &Subscription, status: Json, focus: Option<Json>, now: Timestamp) -> String {
    let first = entry(new_urn(), Some(status), "GET", format!("{}/$status", address(subscription)));
    object! { "resourceType": "Bundle", "type": "history", "timestamp": now, "entry": [Some(first), focus] }.to_string()
}

fn entry(url: String, resource: Option<Json>, method: &str, target: String) -> Json {
    object! {
        "fullUrl": url,
        "resource": resource,
        "request": object! { "method": method, "url": target },
        "response": object! { "status": "200" },
    }
}

fn address(subscription: &Subscription) -> String {
    format!("{}/Subscription/{}", subscription.base, subscription.id)
}
