//! The console over HTTP: its routes, its forms' token, and the headers that keep its pages to themselves.

mod form;
mod host;

use payerd_console::{ASSETS, Answer, Area, Call, Fields, Frame, Page, ROUTES, Sources, Upload};
use payerd_fhir::{Fault, FaultKind};
use serde::Deserialize;
use url::Url;
use url::form_urlencoded::{Serializer, byte_serialize};

use crate::access::{Access, Rule, forbidden, session};
use crate::app::App;
use crate::http::{Method, Request, Response, Routes, StatusCode, status_of};
use crate::prior_auth::with_context;
pub use host::{JOB_KIND, run};

pub const ROOT: &str = "/console";
const POLICY: &str = "default-src 'none'; script-src 'self'; style-src 'self'; img-src 'self'; connect-src 'self'; \
    form-action 'self'; base-uri 'self'; frame-ancestors 'none'";

/// The `[console]` section of the configuration file.
#[derive(Debug, Clone, Default, Deserialize)]
#[serde(default, deny_unknown_fields)]
#[non_exhaustive]
pub struct ConsoleSettings {
    /// Whether the console may place orders, which are stored like any others.
    pub try_it: bool,
}

pub fn add_routes(routes: &mut Routes) {
    for route in ROUTES {
        let method = if route.is_post { Method::POST } else { Method::GET };
        routes.add(method, &format!("{ROOT}{}", route.pattern), Rule::Console(route.area), serve);
    }
    routes.add(Method::GET, "/console/assets/{file}", Rule::Public, |_, request| {
        let (_, kind, text) = ASSETS
            .iter()
            .find(|it| Some(it.0) == request.segment("file"))
            .ok_or_else(|| Fault::not_found("there is no such file"))?;
        Ok(guarded(Response::typed(kind, (*text).to_owned()), POLICY, "max-age=300"))
    });
    routes.add(Method::GET, "/console/sign-in", Rule::Public, |app, request| {
        Ok(or_failure(app, request, session::begin(app, request)))
    });
    routes.add(Method::GET, "/console/signed-in", Rule::Public, |app, request| {
        Ok(or_failure(app, request, session::finish(app, request)))
    });
    routes.add(Method::GET, "/console/signed-out", Rule::Public, |app, request| {
        Ok(render(app, request, Area::Home, &Page::signed_out()))
    });
    routes.add(Method::POST, "/console/sign-out", Rule::Console(Area::Home), |app, request| {
        fields(request).and_then(|_| session::end(app, request))
    });
}

/// A page that says what went wrong.
pub fn failure(app: &App, request: &Request, area: Area, fault: &Fault) -> Response {
    if fault.kind == FaultKind::Forbidden {
        request.access.note_refusal(&fault.to_string());
    }
    render(app, request, area, &Page::failure(fault))
}

/// A person who has mistyped an address gets a page, and a program the response as it is.
pub fn in_place_of(app: &App, request: &Request, unrouted: Response) -> Response {
    match request.path.first().is_some_and(|it| *it == ROOT[1..]) {
        true => failure(app, request, Area::Home, &Fault::not_found("the console has no page at this address")),
        false => unrouted,
    }
}

/// To a path within the console.
pub fn redirect(request: &Request, path: &str) -> Response {
    see_other(&format!("{}/{path}", root(request)))
}

pub fn see_other(url: &str) -> Response {
    guarded(Response::empty(StatusCode::SEE_OTHER).with_header("location", url), POLICY, "no-store")
}

/// The path and query of the request, from the console's own path.
pub fn here(request: &Request) -> String {
    let segments =
        request.path.iter().skip(1).map(|it| String::from_iter(byte_serialize(it.as_bytes())).replace('+', "%20"));
    let query = Serializer::new(String::new()).extend_pairs(&request.query).finish();
    format!("{}{}{query}", Vec::from_iter(segments).join("/"), if query.is_empty() { "" } else { "?" })
}

/// The value of `Set-Cookie`. With no age it lasts until the browser is closed.
pub fn cookie(request: &Request, name: &str, value: &str, seconds: Option<u32>) -> String {
    let secure = if request.base.starts_with("https:") { "; Secure" } else { "" };
    let age = seconds.map(|it| format!("; Max-Age={it}")).unwrap_or_default();
    format!("{name}={value}; Path={}; HttpOnly; SameSite=Lax{secure}{age}", root(request))
}

fn serve(app: &App, request: &Request) -> Result<Response, Fault> {
    let is_post = request.method == Method::POST;
    let route =
        ROUTES.iter().find(|it| it.is_post == is_post && request.pattern().strip_prefix(ROOT) == Some(it.pattern));
    let (route, user) = route.zip(request.access.user()).ok_or_else(|| forbidden("nobody is signed in"))?;
    let (fields, host) = (fields(request)?, host::Server { app, request });
    let [id, part] = ["id", "part"].map(|it| request.segment(it).unwrap_or_default());
    let answer = with_context(app, request, |context| {
        let sources = Sources { context, measures: &app.measures, risk: &app.risk };
        (route.handler)(&Call { sources, host: &host, user: &user, id, part, fields: &fields })
    })?;
    Ok(match answer {
        Answer::Page(page) => render(app, request, route.area, &page),
        Answer::Redirect(path) => redirect(request, &path),
        Answer::Download(file) => download(file),
    })
}

/// A form must hold the token that follows from the browser's cookie, which another site can neither read nor guess.
fn fields(request: &Request) -> Result<Fields, Fault> {
    let fields = form::read(request)?;
    let expected = request.cookie(session::COOKIE).map(|it| session::derived("form", it));
    if request.method == Method::POST
        && !fields.texts.iter().any(|it| it.0 == "csrf" && Some(&it.1) == expected.as_ref())
    {
        return Err(forbidden(
            "the form is out of date, or did not come from this console, so nothing was changed; load its page again",
        ));
    }
    Ok(fields)
}

fn or_failure(app: &App, request: &Request, answer: Result<Response, Fault>) -> Response {
    answer.unwrap_or_else(|it| failure(app, request, Area::Home, &it))
}

/// Without authentication, the first page gives the browser a cookie for its forms.
fn render(app: &App, request: &Request, area: Area, page: &Page) -> Response {
    let held = request.cookie(session::COOKIE);
    let new = (held.is_none() && app.gate.is_none()).then(session::secret).and_then(Result::ok);
    let token = held.or(new.as_deref()).map(|it| session::derived("form", it)).unwrap_or_default();
    let user = if app.gate.is_none() { Access::default().user() } else { request.access.user() };
    let frame = Frame { root: &root(request), here: &here(request), area, user: user.as_ref(), token: &token };
    let response = frame.render(page).map_or_else(Response::from, |it| {
        Response::typed("text/html; charset=utf-8", it).with_status(page.refusal.map_or(StatusCode::OK, status_of))
    });
    let response = new
        .iter()
        .fold(response, |response, it| response.with_header("set-cookie", cookie(request, session::COOKIE, it, None)));
    guarded(response, POLICY, "no-store")
}

fn download(Upload { name, bytes }: Upload) -> Response {
    let name = name.replace(|it: char| !it.is_ascii_alphanumeric() && !"-._".contains(it), "_");
    let mut response = Response::typed("application/octet-stream", String::new())
        .with_header("content-disposition", format!("attachment; filename=\"{name}\""));
    response.bytes = Some(bytes);
    guarded(response, "default-src 'none'; sandbox", "no-store")
}

fn guarded(response: Response, policy: &str, cache: &str) -> Response {
    response
        .with_header("content-security-policy", policy)
        .with_header("x-content-type-options", "nosniff")
        .with_header("referrer-policy", "same-origin")
        .with_header("cache-control", cache)
}

/// The console lies beside the FHIR base, also behind a proxy that adds a prefix.
fn root(request: &Request) -> String {
    Url::parse(&request.base)
        .and_then(|it| it.join(&ROOT[1..]))
        .map_or_else(|_| ROOT.to_owned(), |it| it.path().to_owned())
}
