//! Subscriptions to the PAS topic, in the R5 Backport form: <https://hl7.org/fhir/uv/subscriptions-backport/>.
//!
//! A subscription is its maker's alone, and hears only of that sender's requests.

mod delivery;
mod terms;

use payerd_fhir::{Fault, FaultKind, Json, Node, Resource, object};
use payerd_store::{Subscription, View};
use url::Url;

pub(crate) use self::delivery::{deliver, notify};
pub use self::terms::TOPIC;
use self::terms::Terms;
use crate::Context;

const MAX_PER_SENDER: usize = 100;

/// Whether a Subscription is to a topic, which is the only kind that is acted on.
pub fn is_to_a_topic(subscription: Node<'_>) -> bool {
    subscription.str("criteria").is_some_and(|it| it.contains("SubscriptionTopic"))
}

/// Makes or replaces one, and has its handshake sent. Also says whether it is new.
pub fn save(
    id: &str,
    resource: &Resource,
    may_call: &dyn Fn(&Url) -> Result<(), Fault>,
    context: Context<'_>,
) -> Result<(String, bool), Fault> {
    let terms = Terms::check(resource.root(), context)?;
    may_call(&terms.endpoint).map_err(|it| Fault::unprocessable(it.to_string()).at("Subscription.channel.endpoint"))?;
    let is_off = resource.root().str("status") == Some("off");
    let mut content = resource.root().to_json().with("id", id).with("status", if is_off { "off" } else { "requested" });
    drop(["meta", "error"].map(|it| content.remove(it)));
    // An end that has passed is a slip in a copied sample: nobody asks for a subscription that is over.
    if terms.has_ended(context.now) {
        content.remove("end");
    }
    context.store.write(|transaction| {
        let earlier = own(transaction, id, context)?;
        if earlier.is_none() && transaction.subscriptions(context.sender)?.len() >= MAX_PER_SENDER {
            return Err(Fault::unprocessable(format!(
                "a sender may have {MAX_PER_SENDER} subscriptions; delete one first"
            )));
        }
        let subscription = Subscription {
            id: id.to_owned(),
            owner: context.sender.to_owned(),
            base: context.base.to_owned(),
            events: earlier.as_ref().map_or(0, |it| it.events),
            content: content.to_string(),
        };
        transaction.save_subscription(&subscription)?;
        if is_off {
            transaction.clear_lane(&delivery::lane(id))?;
        } else {
            delivery::greet(transaction, &subscription, context.now)?;
        }
        Ok((subscription.content, earlier.is_none()))
    })
}

pub fn read(id: &str, context: Context<'_>) -> Result<Option<String>, Fault> {
    Ok(context.store.view(|view| own(view, id, context))?.map(|it| it.content))
}

/// False if there is none.
pub fn delete(id: &str, context: Context<'_>) -> Result<bool, Fault> {
    context.store.write(|transaction| {
        let exists = own(transaction, id, context)?.is_some();
        transaction.delete_subscription(id)?;
        transaction.clear_lane(&delivery::lane(id)).map(|()| exists)
    })
}

/// The answer to `$status`.
pub fn status(id: &str, context: Context<'_>) -> Result<Json, Fault> {
    let found = context.store.view(|view| own(view, id, context))?;
    let subscription = found.ok_or_else(|| Fault::not_found(format!("there is no subscription {id:.64}")))?;
    let resource = Resource::parse(subscription.content.as_str())?;
    let status = delivery::status(&subscription, resource.root().str("status").unwrap_or_default(), "query-status");
    let entry =
        object! { "fullUrl": crate::contents::new_urn(), "resource": status, "search": object! { "mode": "match" } };
    Ok(
        object! { "resourceType": "Bundle", "type": "searchset", "timestamp": context.now, "total": 1, "entry": [entry] },
    )
}

fn own(view: &mut View<'_>, id: &str, context: Context<'_>) -> Result<Option<Subscription>, Fault> {
    match view.subscription(id)? {
        Some(it) if it.owner != context.sender => {
            Err(Fault::new(FaultKind::Forbidden, "the subscription is another sender's"))
        }
        found => Ok(found),
    }
}
