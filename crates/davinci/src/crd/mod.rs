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
use payerd_store::Store;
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
    /// Answers `POST /cds-services/{hook}`. Each determination in the answer is on disk when this returns.
    pub fn call(&self, hook: Hook, body: &Document, context: Context<'_>) -> Result<Json, Fault> {
        let call = envelope::Call::read(hook, body.root())?;
        let actions = answer::system_actions(&call, &self.payer, context)?;
        let mut response = object! { "systemActions": actions };
        // The one member that CDS Hooks wants even when it is empty.
        response.insert("cards", Json::Array(Vec::new()));
        Ok(response)
    }
}

/// Checks a feedback request, and says how many cards it reports on.
pub fn feedback(body: &Document) -> Result<usize, Fault> {
    envelope::check_feedback(body.root()).map(|()| body.root().list("feedback").count())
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
