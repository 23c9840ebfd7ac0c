//! Between actix and the handlers: media types, the size of bodies, and keeping work off the HTTP workers.

use std::io::{self, Read};
use std::net::TcpListener;
use std::sync::Arc;
use std::time::{Duration, Instant};

use actix_web::http::header::HeaderValue;
use actix_web::{HttpRequest, HttpResponse, HttpServer, web};
use futures_util::StreamExt;
use payerd_davinci::Version;
use payerd_fhir::{Document, Fault, FaultKind};

use super::lane::Lane;
use super::route::{Handler, Route};
use super::scribe::Scribe;
use super::{Request, Response, StatusCode};
use crate::access::{self, Access, Rule, origin};
use crate::app::App;
use crate::{console, exchange};

pub fn serve(app: Arc<App>, listener: TcpListener, tls: Option<rustls::ServerConfig>) -> io::Result<()> {
    let app = web::Data::new(Serving { lane: Lane::start()?, scribe: Scribe::start(app.store.clone())?, app });
    let factory = move || actix_web::App::new().app_data(app.clone()).default_service(web::to(respond));
    actix_web::rt::System::new().block_on(async {
        let server = HttpServer::new(factory).tcp_nodelay(true).shutdown_timeout(10);
        let server = match tls {
            Some(tls) => server.listen_rustls_0_23(listener, tls)?,
            None => server.listen(listener)?,
        };
        server.run().await
    })
}

struct Serving {
    app: Arc<App>,
    lane: Lane,
    scribe: Scribe,
}

/// How long a sender may pause in the middle of a body.
const BODY_PAUSE: Duration = Duration::from_secs(30);
/// For a route that a stranger may call.
const PUBLIC_BODY_BYTES: usize = 64 << 10;
/// A smaller answer fits in one packet as it is.
const MIN_PACKED_BYTES: usize = 1_400;
const FORM: &str = "application/x-www-form-urlencoded";

async fn respond(serving: web::Data<Serving>, head: HttpRequest, payload: web::Payload) -> HttpResponse {
    let request = read_head(&serving.app, &head);
    let cors = origin::headers(&serving.app.settings, &request);
    let (mut response, mut packed) = handle(&serving, request, payload).await.unwrap_or_else(|early| (early, None));
    if let Err(fault) = serving.scribe.store(std::mem::take(&mut response.entries)).await {
        (response, packed) = (fault.into(), None);
    }
    let mut builder = HttpResponse::build(response.status);
    for (name, value) in response.headers.into_iter().chain(cors) {
        if let Ok(value) = HeaderValue::try_from(value) {
            builder.append_header((name, value));
        }
    }
    match packed {
        Some(body) => {
            builder.append_header(("content-encoding", "gzip")).append_header(("vary", "accept-encoding")).body(body)
        }
        None => builder.body(response.bytes.unwrap_or(response.body.into_bytes())),
    }
}

/// Also gives the body in gzip, if it is to be sent so.
async fn handle(
    serving: &Serving,
    request: Request,
    payload: web::Payload,
) -> Result<(Response, Option<Vec<u8>>), Response> {
    let (app, started) = (Arc::clone(&serving.app), Instant::now());
    // Authentication uses the database and may call out.
    let (mut request, rule, handler) = match app.gate.as_ref().map(|_| app.clone()) {
        Some(app) => off_worker(move || receive(&app, request)).await?,
        None => receive(&app, request)?,
    };
    let (method, pattern) = (request.method.clone(), request.pattern.clone());
    let limit = if rule == Rule::Public { PUBLIC_BODY_BYTES } else { app.settings.limits.body_bytes };
    request.body = read_body(&request, payload, limit).await?;
    let work = move || {
        unpack_body(&mut request, limit)?;
        check_accept(&mut request)?;
        exchange::catch_up(&app, rule, &request)?;
        let pretty = request.take_query("_pretty").is_some_and(|it| it == "true");
        let mut response = access::guard(&app, rule, &request, || handler(&app, &request).inspect_err(log_outage));
        if pretty && let Ok(document) = Document::parse(&response.body) {
            response.body = document.root().to_json().pretty();
        }
        let packed = packed(&request, &response.body);
        Ok((response, packed))
    };
    let done = match rule {
        Rule::CdsClient => serving.lane.run(work).await.unwrap_or_else(|| Err(panicked())),
        _ => off_worker(work).await,
    };
    let (response, packed) = done.unwrap_or_else(|refusal| (refusal, None));
    // The pattern stands in for the path, which may identify a member.
    let status = response.status.as_u16();
    if response.status.is_server_error() {
        tracing::error!(%method, route = pattern, status, "a request failed");
    } else {
        tracing::debug!(%method, route = pattern, status, elapsed = ?started.elapsed());
    }
    Ok((response, packed))
}

async fn off_worker<T: Send + 'static>(
    work: impl FnOnce() -> Result<T, Response> + Send + 'static,
) -> Result<T, Response> {
    web::block(work).await.unwrap_or_else(|_| Err(panicked()))
}

fn panicked() -> Response {
    Fault::new(FaultKind::Internal, "payerd failed on this request; its log says where").into()
}

/// Finds the route and the caller, or else the response that the head alone decides.
fn receive(app: &App, mut request: Request) -> Result<(Request, Rule, Handler), Response> {
    let early = |request: &Request, rule, response| access::audited(app, rule, request, response);
    origin::check(&app.settings, &request).map_err(|it| early(&request, None, it.into()))?;
    if let Some(permission) = origin::preflight(&request) {
        return Err(permission);
    }
    let found = app.routes.find(&mut request);
    let &Route { rule, handler, .. } = found.map_err(|it| console::in_place_of(app, &request, it))?;
    request.access = access::identify(app, rule, &request).map_err(|it| early(&request, Some(rule), it))?;
    Ok((request, rule, handler))
}

/// Of all faults, only these are sure to quote no input.
fn log_outage(fault: &Fault) {
    if fault.kind == FaultKind::Unavailable {
        tracing::warn!(%fault);
    }
}

fn read_head(app: &App, head: &HttpRequest) -> Request {
    let base = match &app.settings.base_url {
        Some(base) => base.trim_end_matches('/').to_owned(),
        None => {
            let is_plain = |host: &&str| host.bytes().all(|it| it.is_ascii_alphanumeric() || b".-:[]".contains(&it));
            let host = head.headers().get("host").and_then(|it| it.to_str().ok()).filter(is_plain);
            format!("{}://{}/fhir", app.settings.scheme(), host.map_or_else(|| app.address.to_string(), str::to_owned))
        }
    };
    let target = head.uri().path_and_query().map_or("/", |it| it.as_str());
    let mut request = Request::new(head.method().clone(), base, target, Access::anonymous());
    // `/v2.0/fhir` is `/fhir` in another version of the guides, and only the base tells the two apart.
    if request.path.first().is_some_and(|it| Version::of_segment(it).is_some())
        && let Some((root, name)) = request.base.rsplit_once('/')
    {
        request.base = format!("{root}/{}/{name}", request.path.remove(0));
    }
    request.peer = head.peer_addr().map(|it| it.ip());
    let headers = head.headers().iter();
    request.headers =
        headers.map(|(name, it)| (name.to_string(), String::from_utf8_lossy(it.as_bytes()).into())).collect();
    request
}

async fn read_body(request: &Request, mut payload: web::Payload, limit: usize) -> Result<Vec<u8>, Response> {
    if request.header("content-length").and_then(|it| it.parse::<usize>().ok()).is_some_and(|it| it > limit) {
        return Err(too_large(limit));
    }
    let stalled = |_| Response::refusal(StatusCode::REQUEST_TIMEOUT, "the body stopped arriving");
    let mut body = Vec::new();
    while let Some(chunk) = tokio::time::timeout(BODY_PAUSE, payload.next()).await.map_err(stalled)? {
        let chunk = chunk.map_err(|error| Fault::invalid(format!("the body broke off: {error}")))?;
        if body.len() + chunk.len() > limit {
            return Err(too_large(limit));
        }
        body.extend_from_slice(&chunk);
    }
    Ok(body)
}

/// Undoes `Content-Encoding` and checks `Content-Type`. The form of a posted search joins the query.
fn unpack_body(request: &mut Request, limit: usize) -> Result<(), Response> {
    if request.body.is_empty() {
        return Ok(());
    }
    let unsupported = |message: String| Err(Response::refusal(StatusCode::UNSUPPORTED_MEDIA_TYPE, message));
    match request.header("content-encoding").map(str::to_ascii_lowercase).as_deref() {
        None | Some("identity") => {}
        Some("gzip" | "x-gzip") => {
            let mut plain = Vec::new();
            let read =
                flate2::read::MultiGzDecoder::new(&request.body[..]).take(limit as u64 + 1).read_to_end(&mut plain);
            if read.map_err(|error| Fault::invalid(format!("the body is not valid gzip: {error}")))? > limit {
                return Err(too_large(limit));
            }
            request.body = plain;
        }
        Some(other) => return unsupported(format!("the Content-Encoding {other:.40} is not supported; use gzip")),
    }
    let is_search = request.pattern.ends_with("/_search");
    match request.header("content-type").map(media_type) {
        Some(given) if is_search && given == FORM => {
            let form = std::mem::take(&mut request.body);
            request.add_query(&form);
            Ok(())
        }
        // These forms stay in the body, since the query goes on record.
        _ if has_secrets(request) => Ok(()),
        _ if is_search => unsupported(format!("the body of a search must be {FORM}")),
        Some(given) if !is_json(&given) => unsupported(format!(
            "the body must be JSON, sent as application/fhir+json or application/json, not {given:.80}"
        )),
        _ => Ok(()),
    }
}

/// Whether the request or its answer may hold a token.
fn has_secrets(request: &Request) -> bool {
    request.pattern == access::TOKEN_PATH || request.pattern.starts_with(console::ROOT)
}

/// A token is never packed, because the length of packed text can give a secret away.
fn packed(request: &Request, body: &str) -> Option<Vec<u8>> {
    let is_refused = |coding: &str| coding.split_once("q=").is_some_and(|it| it.1.trim().parse() == Ok(0.0));
    let mut accepted = request.header("accept-encoding")?.split(',').filter(|it| !is_refused(it)).map(media_type);
    if body.len() < MIN_PACKED_BYTES || has_secrets(request) || !accepted.any(|it| it == "gzip") {
        return None;
    }
    let mut packed = Vec::new();
    flate2::read::GzEncoder::new(body.as_bytes(), flate2::Compression::fast()).read_to_end(&mut packed).ok()?;
    Some(packed)
}

fn check_accept(request: &mut Request) -> Result<(), Response> {
    let acceptable = match (request.take_query("_format"), request.header("accept")) {
        (Some(format), _) => format.to_ascii_lowercase().contains("json"),
        (None, Some(accept)) => {
            !accept.split(',').map(media_type).all(|it| it.contains("xml") || it.contains("turtle"))
        }
        (None, None) => true,
    };
    acceptable.then_some(()).ok_or_else(|| Response::refusal(StatusCode::NOT_ACCEPTABLE, "payerd answers only in JSON"))
}

fn media_type(header: &str) -> String {
    header.split(';').next().unwrap_or_default().trim().to_ascii_lowercase()
}

fn is_json(media_type: &str) -> bool {
    matches!(
        media_type,
        "application/fhir+json"
            | "application/json"
            | "application/json-patch+json"
            | "application/json+fhir"
            | "text/json"
    )
}

fn too_large(limit: usize) -> Response {
    Fault::new(FaultKind::TooLarge, format!("the body is larger than the limit of {limit} bytes")).into()
}
