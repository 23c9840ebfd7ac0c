//! Which web pages may call the server, and by which name: <https://fetch.spec.whatwg.org/#http-cors-protocol>.
//!
//! A browser on the operator's machine can reach loopback on behalf of any page, either across origins or under a
//! name that was pointed at 127.0.0.1. So a server without authentication refuses both.

use payerd_fhir::Fault;
use serde::Deserialize;
use url::{Host, Url};

use super::forbidden;
use crate::Settings;
use crate::http::{Method, Request, Response, StatusCode};

/// An entry of `access.origins`.
#[derive(Debug, Clone, Deserialize)]
#[serde(try_from = "String")]
pub struct Allowed(String);

pub fn check(settings: &Settings, request: &Request) -> Result<(), Fault> {
    // Without `base_url` the audience of tokens is taken from Host, so that must be ours.
    let is_named = settings.access.is_some() && settings.base_url.is_some();
    let is_local = |host: &str| {
        Url::parse(&format!("http://{host}")).is_ok_and(|it| is_loopback(&it))
            && !host.contains(['/', '@', '#', '?', '\\'])
    };
    if !is_named && !request.header("host").is_none_or(is_local) {
        return Err(forbidden("Host must be a loopback name, unless [access] and base_url are configured"));
    }
    let is_refused = match request.header("origin") {
        Some(origin) => {
            let is_own = Url::parse(&request.base).is_ok_and(|it| it.origin().ascii_serialization() == origin);
            !is_own && allowed(settings, request).is_none()
        }
        // An image or a script tag sends no Origin.
        None => {
            matches!(request.header("sec-fetch-site"), Some("cross-site" | "same-site"))
                && request.header("sec-fetch-dest") != Some("document")
        }
    };
    if is_refused {
        return Err(forbidden("a cross-origin request needs authentication, and its origin in access.origins"));
    }
    Ok(())
}

/// The answer, if the request is a browser's question whether it may send another.
pub fn preflight(request: &Request) -> Option<Response> {
    request.header("access-control-request-method").filter(|_| request.method == Method::OPTIONS)?;
    let headers = request.header("access-control-request-headers").unwrap_or("authorization");
    let response = Response::empty(StatusCode::NO_CONTENT)
        .with_header("access-control-allow-methods", "GET, HEAD, POST, PUT, PATCH, DELETE")
        .with_header("access-control-allow-headers", headers);
    Some(response.with_header("access-control-max-age", "600"))
}

/// For every response to this request, refusals included, so that a page can read them.
pub fn headers(settings: &Settings, request: &Request) -> Vec<(&'static str, String)> {
    const EXPOSED: &str = "content-location, etag, last-modified, location, retry-after, www-authenticate, \
        preference-applied, x-export-status, x-progress, x-request-id";
    let mut headers = Vec::from_iter(settings.access.as_ref().map(|_| ("vary", "origin".to_owned())));
    if let Some(origin) = allowed(settings, request) {
        headers.push(("access-control-allow-origin", origin.to_owned()));
        headers.push(("access-control-expose-headers", EXPOSED.to_owned()));
    }
    headers
}

pub(super) fn is_loopback(url: &Url) -> bool {
    match url.host() {
        Some(Host::Domain(name)) => name == "localhost",
        Some(Host::Ipv4(address)) => address.is_loopback(),
        Some(Host::Ipv6(address)) => address.is_loopback(),
        None => false,
    }
}

fn allowed<'a>(settings: &Settings, request: &'a Request) -> Option<&'a str> {
    let listed = &settings.access.as_ref()?.origins;
    request.header("origin").filter(|origin| listed.iter().any(|it| it.0 == "*" || it.0 == *origin))
}

impl TryFrom<String> for Allowed {
    type Error = String;

    fn try_from(text: String) -> Result<Self, String> {
        match Url::parse(&text) {
            _ if text == "*" => Ok(Self(text)),
            Ok(url) if url.origin().is_tuple() && url.path() == "/" && !text.contains(['*', '?']) => {
                Ok(Self(url.origin().ascii_serialization()))
            }
            _ => Err(format!("\"{text}\" is not * or an origin, such as https://app.example.org")),
        }
    }
}
