//! Between actix and the handlers: letting a request in, keeping its work off the HTTP workers, and its record.

use std::io;
use std::net::TcpListener;
use std::sync::Arc;
use std::time::{Duration, Instant};

use actix_web::http::header::HeaderValue;
use actix_web::{HttpRequest, HttpResponse, HttpServer, web};
use payerd_davinci::Version;
use payerd_fhir::{Document, Fault, FaultKind};
use tracing::Span;

use super::lane::Lane;
use super::route::Route;
use super::scribe::Scribe;
use super::{Method, Request, Response, StatusCode, body};
use crate::access::{self, Access, Rule, origin};
use crate::app::App;
use crate::limits::Class;
use crate::operations::shutdown;
use crate::{console, exchange};

/// Returns once the process has been told to end, and the requests that were under way have been answered.
pub fn serve(app: Arc<App>, listener: TcpListener, tls: Option<rustls::ServerConfig>) -> io::Result<()> {
    let serving = Serving { lane: Lane::start()?, scribe: Scribe::start(app.store.clone())?, app: Arc::clone(&app) };
    let serving = web::Data::new(serving);
    let factory = move || actix_web::App::new().app_data(serving.clone()).default_service(web::to(respond));
    actix_web::rt::System::new().block_on(async {
        let server = HttpServer::new(factory).tcp_nodelay(true).keep_alive(KEEP_ALIVE);
        let server = server.shutdown_timeout(app.settings.shutdown.drain_seconds.into());
        let server = server.shutdown_signal(shutdown::wanted(app)?);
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

/// What is noted of a request. The route's pattern stands in for the path, which may identify a member.
struct Trace {
    id: String,
    span: Span,
    method: Method,
    route: Option<String>,
    began: Instant,
}

/// For a route that a stranger may call.
const PUBLIC_BODY_BYTES: usize = 64 << 10;
/// Longer than a load balancer keeps an idle connection, or it would now and then send a request as we close.
const KEEP_ALIVE: Duration = Duration::from_secs(75);

async fn respond(serving: web::Data<Serving>, head: HttpRequest, payload: web::Payload) -> HttpResponse {
    let request = read_head(&serving.app, &head);
    let (cors, mut trace) = (origin::headers(&serving.app.settings, &request), Trace::new(&request));
    let mut response = handle(&serving, request, payload, &mut trace).await.unwrap_or_else(|early| early);
    if let Err(fault) = serving.scribe.store(std::mem::take(&mut response.entries)).await {
        trace.span.in_scope(|| log_outage(&fault));
        response = fault.into();
    }
    if response.status == StatusCode::SERVICE_UNAVAILABLE {
        response = response.with_header("retry-after", "2");
    }
    trace.end(&serving.app, response.status);
    let mut builder = HttpResponse::build(response.status);
    for (name, value) in response.headers.into_iter().chain(cors).chain([("x-request-id", trace.id)]) {
        if let Ok(value) = HeaderValue::try_from(value) {
            builder.append_header((name, value));
        }
    }
    builder.body(response.bytes.unwrap_or(response.body.into_bytes()))
}

async fn handle(
    serving: &Serving,
    mut request: Request,
    payload: web::Payload,
    trace: &mut Trace,
) -> Result<Response, Response> {
    let (app, span) = (Arc::clone(&serving.app), trace.span.clone());
    let &Route { rule, handler, .. } = route(&serving.app, &mut request)?;
    trace.route = Some(request.pattern.clone());
    let (class, mut ticket) = (Class::of(rule), app.admission.enter(Class::of(rule))?);
    // Authentication uses the database and may call out.
    let mut request = match app.gate.as_ref().map(|_| (app.clone(), span.clone())) {
        Some((app, span)) => off_worker(move || within(&app, class, &span, || identify(&app, rule, request))).await?,
        None => identify(&app, rule, request)?,
    };
    let limit = if rule.is_public() { PUBLIC_BODY_BYTES } else { app.settings.limits.body_bytes };
    request.body = body::read(&request, payload, limit, &mut ticket).await?;
    ticket.wait_for_turn().await?;
    // The ticket goes with the work, which goes on even if the caller hangs up.
    let work = move || {
        within(&app, class, &span, || {
            body::unpack(&mut request, limit, &mut ticket)?;
            body::check_accept(&mut request)?;
            exchange::catch_up(&app, rule, &request).inspect_err(log_outage)?;
            let is_pretty = request.take_query("_pretty").is_some_and(|it| it == "true");
            let response = access::guard(&app, rule, &request, || handler(&app, &request).inspect_err(log_outage));
            Ok(presented(&request, response, is_pretty))
        })
    };
    match class {
        Class::Hook => serving.lane.run(work).await.unwrap_or_else(|| Err(panicked())),
        _ => off_worker(work).await,
    }
}

/// The route, or else the response that the head alone decides.
fn route<'a>(app: &'a App, request: &mut Request) -> Result<&'a Route, Response> {
    origin::check(&app.settings, request).map_err(|it| turned_away(app, None, request, it.into()))?;
    if let Some(permission) = origin::preflight(request) {
        return Err(permission);
    }
    app.routes.find(request).map_err(|it| console::in_place_of(app, request, it))
}

fn identify(app: &App, rule: Rule, mut request: Request) -> Result<Request, Response> {
    request.access = access::identify(app, rule, &request).map_err(|it| turned_away(app, Some(rule), &request, it))?;
    if rule != Rule::Probe {
        app.rates.count(&request)?;
    }
    Ok(request)
}

fn turned_away(app: &App, rule: Option<Rule>, request: &Request, refusal: Response) -> Response {
    app.rates.count_refusal(request).map_or_else(|it| it, |()| access::audited(app, rule, request, refusal))
}

fn presented(request: &Request, mut response: Response, is_pretty: bool) -> Response {
    if is_pretty && let Ok(document) = Document::parse(&response.body) {
        response.body = document.root().to_json().pretty();
    }
    let Some(packed) = body::packed(request, &response.body) else { return response };
    let response = Response { bytes: Some(packed), ..response };
    response.with_header("content-encoding", "gzip").with_header("vary", "accept-encoding")
}

/// Runs a request's blocking work so that its log lines bear its id, and with the haste that its class is due.
fn within<T>(app: &App, class: Class, span: &Span, work: impl FnOnce() -> T) -> T {
    span.in_scope(|| match class {
        Class::Hook => app.store.hurried(work),
        _ => work(),
    })
}

async fn off_worker<T: Send + 'static>(
    work: impl FnOnce() -> Result<T, Response> + Send + 'static,
) -> Result<T, Response> {
    web::block(work).await.unwrap_or_else(|_| Err(panicked()))
}

fn panicked() -> Response {
    Fault::new(FaultKind::Internal, "payerd failed on this request; its log says where").into()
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

impl Trace {
    /// The caller's `X-Request-Id` is kept if it is plain: <https://hl7.org/fhir/R4/http.html#custom>.
    fn new(request: &Request) -> Self {
        let given = request.header("x-request-id").filter(|it| payerd_fhir::is_valid_id(it));
        let id = given.map_or_else(|| uuid::Uuid::new_v4().to_string(), str::to_owned);
        let span = tracing::error_span!("request", id);
        Self { id, span, method: request.method.clone(), route: None, began: Instant::now() }
    }

    fn end(&self, app: &App, status: StatusCode) {
        let (route, elapsed) = (self.route.as_deref(), self.began.elapsed());
        app.metrics.count_request(&self.method, route, status, elapsed);
        let (method, code, ms) = (route.map(|_| self.method.as_str()), status.as_u16(), elapsed.as_secs_f64() * 1e3);
        let (ms, _entered) = ((ms * 100.0).round() / 100.0, self.span.enter());
        if status == StatusCode::INTERNAL_SERVER_ERROR {
            tracing::error!(method, route, status = code, ms, "a request failed");
        } else if app.settings.log.requests {
            tracing::info!(method, route, status = code, ms, "a request was answered");
        }
    }
}
