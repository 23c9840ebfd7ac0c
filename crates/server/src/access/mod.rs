//! Who is calling, what they may do, and the record of what they did.
//!
//! Every request passes through [`identify`] and then [`guard`], which holds it to its route's [`Rule`], looks over
//! the answer and stores an AuditEvent. A server without an `[access]` section has no [`Gate`], and lets whoever
//! reaches it on loopback do anything.

mod audit;
mod bearer;
mod caller;
mod clients;
mod disclosure;
mod jwt;
mod key_cache;
mod keys;
mod openid;
pub mod origin;
mod party;
mod record;
mod rule;
mod scope;
pub mod session;
mod smart;
mod submitter;

use std::time::Duration;

pub use caller::{Access, Principal, outside_record};
pub use clients::{Keys, Registration};
pub use party::admit_submitted;
use payerd_fhir::{Fault, FaultKind, object};
pub use record::{Owners, has_owner, is_shared};
pub use rule::{Rule, admit};
pub use scope::Permission;
use serde::Deserialize;
pub use smart::{TOKEN_PATH, add_routes, with_security};
pub use submitter::may_be_submitted;

use crate::app::App;
use crate::console;
use crate::http::{Request, Response, StatusCode};

/// The `[access]` section of the configuration file. Its presence turns authentication on.
#[derive(Debug, Clone, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct Settings {
    /// The web origins whose pages may call the server, or `*`.
    origins: Vec<origin::Allowed>,
    /// How long an access token lasts.
    token_seconds: u16,
    /// The bearer token that `/metrics` asks for.
    metrics_token: Option<String>,
    openid: Option<openid::Settings>,
    console: Option<session::Settings>,
}

/// What a server with authentication keeps between requests, as `App::gate`.
pub struct Gate {
    token_lifetime: Duration,
    openid: Option<openid::Provider>,
    keys: key_cache::KeyCache,
}

/// Works out who sent a request, before its body is read. A refusal is a 401.
pub fn identify(app: &App, rule: Rule, request: &Request) -> Result<Access, Response> {
    let Some(gate) = &app.gate else { return Ok(Access::default()) };
    let caller = match rule {
        Rule::Public | Rule::Probe => return Ok(Access::anonymous()),
        Rule::Console(_) => return session::identify(app, request),
        Rule::CdsClient => bearer::cds_client(app, gate, request),
        _ => bearer::token_holder(app, gate, request),
    };
    caller.map_err(|fault| if fault.kind == FaultKind::Forbidden { challenge(request, &fault) } else { fault.into() })
}

/// With authentication on, a refusal unless the request bears `access.metrics_token`.
pub fn admit_monitor(app: &App, request: &Request) -> Result<(), Response> {
    let Some(settings) = &app.settings.access else { return Ok(()) };
    // Comparing digests tells nothing of the token by the time that it takes.
    let digest = |text: &str| session::derived("metrics", text);
    let given = request.header("authorization").and_then(|it| it.split_once(' '));
    let given = given.filter(|it| it.0.eq_ignore_ascii_case("bearer")).map(|it| digest(it.1.trim()));
    if given.is_some() && given == settings.metrics_token.as_deref().map(digest) {
        return Ok(());
    }
    app.rates.count_refusal(request)?;
    Err(challenge(request, &forbidden("this needs access.metrics_token as its bearer token")))
}

/// Runs a handler if the rule lets the caller in. Nothing is answered that could not be put on record.
pub fn guard(app: &App, rule: Rule, request: &Request, handler: impl FnOnce() -> Result<Response, Fault>) -> Response {
    let refusal = |fault: Fault| match rule {
        Rule::Console(area) => console::failure(app, request, area, &fault),
        _ => fault.into(),
    };
    let answer = admit(app, rule, request).and_then(|()| handler());
    let answer = answer.and_then(|it| party::shape(app, request, it));
    let answer = answer.and_then(|it| disclosure::inspect(app, rule, request, &it).map(|()| it));
    audited(app, Some(rule), request, answer.unwrap_or_else(refusal))
}

/// Adds to a response the AuditEvent that it calls for.
pub fn audited(app: &App, rule: Option<Rule>, request: &Request, response: Response) -> Response {
    let is_refusal = matches!(response.status, StatusCode::UNAUTHORIZED | StatusCode::FORBIDDEN);
    let is_protected = rule.is_some_and(|it| !it.is_public());
    if app.gate.is_none() || !(is_protected || is_refusal || request.access.refusal().is_some()) {
        return response;
    }
    audit::record(request, response).unwrap_or_else(Response::from)
}

impl Gate {
    pub fn new(settings: &Settings) -> Result<Self, Fault> {
        if !(1..=3600).contains(&settings.token_seconds) {
            return Err(Fault::invalid("access.token_seconds must be from 1 to 3600"));
        }
        if settings.metrics_token.as_ref().is_some_and(|it| it.len() < 16) {
            return Err(Fault::invalid("access.metrics_token must have at least 16 characters"));
        }
        settings.console.iter().try_for_each(|it| it.check(settings.openid.is_some()))?;
        Ok(Self {
            token_lifetime: Duration::from_secs(settings.token_seconds.into()),
            openid: settings.openid.as_ref().map(openid::Provider::new).transpose()?,
            keys: key_cache::KeyCache::default(),
        })
    }
}

impl Default for Settings {
    fn default() -> Self {
        Self { origins: Vec::new(), token_seconds: 300, metrics_token: None, openid: None, console: None }
    }
}

pub fn forbidden(message: impl Into<String>) -> Fault {
    Fault::new(FaultKind::Forbidden, message)
}

/// <https://www.rfc-editor.org/rfc/rfc6750#section-3>
fn challenge(request: &Request, fault: &Fault) -> Response {
    let issue = object! { "severity": "error", "code": "login", "diagnostics": fault.to_string() };
    let scheme = if request.header("authorization").is_some() { r#"Bearer error="invalid_token""# } else { "Bearer" };
    Response::fhir(object! { "resourceType": "OperationOutcome", "issue": [issue] })
        .with_status(StatusCode::UNAUTHORIZED)
        .with_header("www-authenticate", scheme)
}
