//! Coverage Requirements Discovery: <https://hl7.org/fhir/us/davinci-crd/>.
//!
//! A call is checked, its orders and their coverage are gathered from the prefetch or the EHR, and each order comes
//! back with the one determination in `ext-coverage-information`, and with the cards that its policies call for.

mod answer;
mod cards;
mod envelope;
mod hook;
pub(crate) mod information;
mod insurance;
mod options;
mod orders;
mod records;
mod reply;

use payerd_fhir::{Document, Fault, Json, Resource, object};
use payerd_store::{Determination, HookMessage, MessageKind, Store, Transaction};
use url::Url;

use self::envelope::Call;
pub use self::hook::{Hook, discovery};
use self::reply::Reply;
use crate::benefits::signals::Pending;
use crate::{Context, Judgement, Version};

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

/// A call with its answer or refusal, and each determination. It must be stored before the client is answered
/// (found-37, found-11).
pub struct CallRecord {
    instance: String,
    message: HookMessage,
    determinations: Vec<Determination>,
    signals: Vec<Pending>,
}

impl CallRecord {
    pub fn store(&self, transaction: &mut Transaction<'_>) -> Result<(), Fault> {
        transaction.add_determinations(&self.determinations)?;
        self.signals.iter().try_for_each(|it| it.store(transaction).map(drop))?;
        transaction.add_hook_message(MessageKind::Call, &self.instance, &self.message)
    }
}

/// Answers `POST /cds-services/{hook}`, or refuses it. Only a call whose envelope is unsound leaves no record.
pub fn call(
    hook: Hook,
    body: &Document,
    ehr: &dyn Ehr,
    context: Context<'_>,
) -> Result<(Result<String, Fault>, CallRecord), Fault> {
    let call = Call::read(hook, body.root())?;
    let version = call.requested_version.and_then(Version::parse).unwrap_or(context.version);
    let context = Context { version, ..context };
    let (response, determinations, signals) =
        match answer::with_answers(&call, ehr, context, |all, catalog| Reply::to(&call, all, catalog, context)) {
            Ok(reply) => (Ok(reply.response.to_string()), reply.determinations, reply.signals),
            Err(fault) => (Err(fault), Vec::new(), Vec::new()),
        };
    let answer = response.as_ref().map_or_else(|it| it.to_outcome().to_string(), String::clone);
    let message = HookMessage { service: hook.name().into(), request: without_token(body), answer: Some(answer) };
    Ok((response, CallRecord { instance: call.instance.to_owned(), message, determinations, signals }))
}

/// What a call would be told of each order, and why. Nothing is fetched, stored or issued.
pub fn explain(body: &Document, context: Context<'_>) -> Result<Vec<Judgement>, Fault> {
    struct Offline;

    impl Ehr for Offline {
        fn check(&self, _: &Url) -> Result<(), Fault> {
            Err(Fault::not_supported("nothing is fetched for an explanation"))
        }

        fn get_all(&self, _: &[Url], _: Option<&str>) -> Vec<Result<Resource, FetchError>> {
            Vec::new()
        }
    }

    let hook = body.root().str("hook").and_then(Hook::of);
    let call = Call::read(hook.ok_or_else(|| Fault::invalid("the request names none of the six hooks"))?, body.root())?;
    answer::with_answers(&call, &Offline, context, |all, _| Ok(all.into_iter().map(|it| it.judgement).collect()))
}

fn without_token(body: &Document) -> String {
    let kept = body.root().members().filter(|(name, _)| *name != "fhirAuthorization");
    Json::Object(kept.map(|(name, it)| (name.to_owned(), Json::verbatim(it.to_string()))).collect()).to_string()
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
