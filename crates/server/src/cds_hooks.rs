//! The routes under `/cds-services`, and the stored record of what they took and gave.

use std::thread;
use std::time::{Duration, Instant};

use payerd_davinci::crd::{self, Ehr, FetchError, Hook};
use payerd_davinci::{Context, Version};
use payerd_fhir::{Document, Fault, Json, Resource, object};
use payerd_store::MessageKind;
use serde::Deserialize;
use url::Url;

use crate::access::{Permission, Principal, Rule};
use crate::app::App;
use crate::http::{Method, Request, Response, Routes};
use crate::outbound::{Call, Outbound};
use crate::prior_auth::with_context;

/// The `[crd]` section of the configuration file.
#[derive(Debug, Clone, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct Settings {
    /// How long one call may wait for the EHR, over all its fetches.
    fetch_timeout_ms: u32,
}

/// What these routes keep between requests, as `App::crd`.
pub struct State {
    fetch_timeout: Duration,
}

pub fn add_routes(routes: &mut Routes) {
    routes.add(Method::GET, "/cds-services", Rule::CdsClient, |_, request| {
        Ok(Response::json(crd::discovery(Version::of_base(&request.base))))
    });
    routes.add(Method::POST, "/cds-services/{id}", Rule::CdsClient, call);
    routes.add(Method::POST, "/cds-services/{id}/feedback", Rule::CdsClient, |app, request| {
        crd::feedback(hook(request)?, &Document::parse(request.text()?)?, &app.store)?;
        Ok(Response::json(object! {}))
    });
    let staff = Rule::Everything(Permission::Read);
    routes.add(Method::GET, "/hook-calls/{id}", staff, |app, request| messages(app, request, MessageKind::Call));
    routes.add(Method::GET, "/hook-feedback/{id}", staff, |app, request| messages(app, request, MessageKind::Feedback));
    routes.add(Method::GET, "/coverage-assertions/{id}", staff, |app, request| {
        let assertion = crd::assertion(&app.store, request.segment("id").unwrap_or_default())?;
        let member = assertion.get("member").and_then(|it| it.as_str()?.strip_prefix("Patient/"));
        member.into_iter().for_each(|it| request.access.touch_patient(it));
        Ok(Response::json(assertion))
    });
}

impl State {
    pub fn new(settings: &Settings) -> Result<Self, Fault> {
        if settings.fetch_timeout_ms == 0 {
            return Err(Fault::invalid("crd.fetch_timeout_ms must be above 0"));
        }
        Ok(Self { fetch_timeout: Duration::from_millis(settings.fetch_timeout_ms.into()) })
    }
}

impl Default for Settings {
    /// CRD wants an answer within five seconds.
    fn default() -> Self {
        Self { fetch_timeout_ms: 4000 }
    }
}

const MAX_FETCHED_BYTES: usize = 4 << 20;

fn call(app: &App, request: &Request) -> Result<Response, Fault> {
    let client = Principal::registration(request.access.principal(), app)?;
    let outbound = Principal::outbound_for(client.as_ref(), app);
    let ehr = Fetcher { outbound: &outbound, deadline: Instant::now() + app.crd.fetch_timeout };
    let (hook, body) = (hook(request)?, Document::parse(request.text()?)?);
    let registered = client.and_then(|it| Version::parse(&it.crd_version?));
    with_context(app, request, |context| {
        let context = Context { version: registered.unwrap_or(context.version), ..context };
        let (answer, record) = crd::call(hook, &body, &ehr, context)?;
        Ok(answer.map_or_else(Response::from, Response::json).once_stored(move |it| record.store(it)))
    })
}

fn messages(app: &App, request: &Request, kind: MessageKind) -> Result<Response, Fault> {
    let id = request.segment("id").unwrap_or_default();
    let found = app.store.view(|view| view.hook_messages(kind, id))?;
    if found.is_empty() {
        return Err(Fault::not_found(format!("nothing was received under the id \"{id:.64}\"")));
    }
    let listed = found.into_iter().map(|(received, it)| {
        object! {
            "received": received,
            "service": it.service,
            "request": Json::verbatim(it.request),
            "answer": it.answer.map(Json::verbatim),
        }
    });
    Ok(Response::json(Json::from_iter(listed)))
}

fn hook(request: &Request) -> Result<Hook, Fault> {
    let id = request.segment("id").unwrap_or_default();
    Hook::of(id).ok_or_else(|| Fault::not_found(format!("there is no service \"{id:.64}\"; see GET /cds-services")))
}

struct Fetcher<'a> {
    outbound: &'a Outbound,
    deadline: Instant,
}

impl Ehr for Fetcher<'_> {
    fn check(&self, base: &Url) -> Result<(), Fault> {
        self.outbound.check(base)
    }

    fn get_all(&self, urls: &[Url], token: Option<&str>) -> Vec<Result<Resource, FetchError>> {
        thread::scope(|scope| {
            let start = |url| thread::Builder::new().spawn_scoped(scope, move || self.get(url, token));
            let fetches: Vec<_> = urls.iter().map(start).collect();
            let results = fetches.into_iter().map(|it| it.ok()?.join().ok());
            results
                .map(|it| it.unwrap_or_else(|| Err(FetchError::Failed("the fetch could not be run".into()))))
                .collect()
        })
    }
}

impl Fetcher<'_> {
    fn get(&self, url: &Url, token: Option<&str>) -> Result<Resource, FetchError> {
        let failed = |fault: Fault| FetchError::Failed(fault.to_string());
        let token = token.map(|it| (url.clone(), it.to_owned()));
        // Another allowed host is another provider's server, and has no say about this one's patient.
        let call = Call { token, deadline: Some(self.deadline), stays_on_host: true, ..Call::get(url.clone()) };
        let answer = self.outbound.send(&call).map_err(failed)?;
        match answer.status() {
            200 => answer.text(MAX_FETCHED_BYTES).and_then(Resource::parse).map_err(failed),
            status => Err(FetchError::Status(status)),
        }
    }
}
