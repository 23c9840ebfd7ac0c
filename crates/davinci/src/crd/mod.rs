//! Coverage Requirements Discovery 2.2: <https://hl7.org/fhir/us/davinci-crd/>.
//!
//! A call is checked, its orders and their coverage are gathered from the prefetch or the EHR, and each order comes
//! back with the one determination in `ext-coverage-information`.

mod answer;
mod envelope;
mod hook;
mod information;
mod insurance;
mod orders;
mod payer;
mod records;
mod service;

use payerd_fhir::{Document, Fault, Json, Resource, object};
use payerd_store::{HookMessage, MessageKind, Store};
use payerd_validate::Validator;
use url::Url;

pub use self::hook::{Hook, discovery};
use self::payer::Payer;

/// What is kept between calls: the catalog and the index of member ids, both in step with one store.
#[derive(Default)]
pub struct Crd {
    payer: Payer,
}

/// What one call may use.
#[derive(Clone, Copy)]
pub struct Context<'a> {
    pub store: &'a Store,
    pub validator: &'a Validator,
    pub ehr: &'a dyn Ehr,
    /// Is told the id of each member whose coverage an answer shows.
    pub on_member: &'a dyn Fn(&str),
    pub now: jiff::Timestamp,
}

/// The way to the caller's FHIR server.
pub trait Ehr {
    /// Says why, if this server may not be called.
    fn check(&self, base: &Url) -> Result<(), Fault>;
    /// One result for each URL, in order. All of a call's fetches share one deadline.
    fn get_all(&self, urls: &[Url], token: Option<&str>) -> Vec<Result<Resource, FetchError>>;
}

#[derive(Debug, Clone)]
pub enum FetchError {
    /// It answered with a status that is not success.
    Status(u16),
    /// It did not answer, or not with a resource.
    Failed(String),
}

impl Crd {
    /// Answers `POST /cds-services/{hook}`. A call whose envelope is sound is on disk when this returns, with its
    /// answer or refusal and each determination (found-37, found-11).
    pub fn call(&self, hook: Hook, body: &Document, context: Context<'_>) -> Result<Json, Fault> {
        let call = envelope::Call::read(hook, body.root())?;
        let mut determinations = Vec::new();
        let response = answer::answers(&call, &self.payer, context).map(|answers| {
            let actions: Vec<Json>;
            (actions, determinations) = answers.into_iter().unzip();
            let mut response = object! { "systemActions": actions };
            // The one member that CDS Hooks wants even when it is empty.
            response.insert("cards", Json::Array(Vec::new()));
            response
        });
        determinations.iter().filter_map(|it| it.member.as_deref()).for_each(context.on_member);
        let mut request = body.root().to_json();
        request.remove("fhirAuthorization");
        let answer = response.as_ref().map_or_else(|it| it.to_outcome().to_string(), Json::to_string);
        let message = HookMessage { service: hook.name().into(), request: request.to_string(), answer: Some(answer) };
        context.store.write(|transaction| {
            transaction.add_determinations(&determinations)?;
            transaction.add_hook_message(MessageKind::Call, call.instance, &message)
        })?;
        response
    }
}

/// Checks a feedback request, and stores each of its items under its card.
pub fn feedback(hook: Hook, body: &Document, store: &Store) -> Result<(), Fault> {
    envelope::check_feedback(body.root())?;
    store.write(|transaction| {
        body.root().list("feedback").try_for_each(|item| {
            let message = HookMessage { service: hook.name().into(), request: item.to_string(), answer: None };
            transaction.add_hook_message(MessageKind::Feedback, item.str("card").unwrap_or_default(), &message)
        })
    })
}

/// A stored answer, with its reasons and the versions it rests on.
pub fn assertion(store: &Store, id: &str) -> Result<Json, Fault> {
    let stored = store.determination(id)?;
    let stored = stored.ok_or_else(|| Fault::not_found(format!("no coverage assertion has the id \"{id:.64}\"")))?;
    Ok(object! {
        "id": stored.assertion_id,
        "made": stored.made,
        "member": stored.member.map(|it| format!("Patient/{it}")),
        "coverage": stored.coverage.map(|it| format!("Coverage/{it}")),
        "order": stored.order,
        "service": stored.service,
        "answer": stored.answer,
    })
}
