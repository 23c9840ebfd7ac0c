//! Calls to other servers, made only to the hosts that the operator allows.
//!
//! Calls block. To make several at once, make each on a thread of its own.

mod host;
#[cfg(test)]
mod tests;

use std::io::{self, Cursor, Read};
use std::sync::{Arc, LazyLock, OnceLock};
use std::time::{Duration, Instant};

use actix_web::web::Bytes;
use flate2::read::MultiGzDecoder;
pub use host::Host;
use payerd_fhir::{Fault, FaultKind, input};
use reqwest::{Client, Method, RequestBuilder};
use tokio::runtime::Runtime;
use url::Url;

/// Clones share the connections.
#[derive(Clone)]
pub(crate) struct Outbound {
    allowed: Vec<Host>,
    /// How the operator would allow another host.
    remedy: &'static str,
    /// For http and for https. Reading the system's certificates is slow, and plain http must work without any.
    clients: Arc<[OnceLock<Result<Client, String>>; 2]>,
}

#[derive(Clone)]
pub(crate) struct Call {
    pub url: Url,
    pub headers: Vec<(&'static str, String)>,
    /// Those that a partner has asked for, which may hold its credentials.
    pub partner_headers: Vec<(String, String)>,
    /// What to POST: FHIR JSON, unless `headers` has a content type. A call without it is a GET.
    pub body: Option<String>,
    /// A bearer token and the address it was issued for. It is sent only to that scheme, host and port.
    pub token: Option<(Url, String)>,
    /// For the whole call: connecting, redirects and reading the body.
    pub deadline: Option<Instant>,
    /// Refuses a redirect to another scheme, host or port, even an allowed one.
    pub stays_on_host: bool,
}

/// An answer of any status. Its body streams through [`Read`] as it was sent, gzipped or not, and reading fails if it
/// breaks off.
pub(crate) struct Answer {
    response: reqwest::Response,
    unread: Cursor<Bytes>,
    deadline: Option<Instant>,
}

impl Outbound {
    pub fn new(allowed: Vec<Host>) -> Self {
        Self { allowed, remedy: "--allow-host", clients: Arc::default() }
    }

    /// Calls to these hosts in place of the allowed ones.
    pub fn only(&self, allowed: Vec<Host>) -> Self {
        Self { allowed, remedy: "payerd client add --replace --allow-host", clients: self.clients.clone() }
    }

    /// A [`FaultKind::Forbidden`] unless the URL may be called.
    pub fn check(&self, url: &Url) -> Result<(), Fault> {
        let message = match Host::of(url) {
            _ if !url.username().is_empty() || url.password().is_some() => "a URL may not hold a password".to_owned(),
            Some(host) if self.allowed.contains(&host) => return Ok(()),
            Some(host) => {
                format!("payerd may not call {host}; its operator can allow that with {} {host}", self.remedy)
            }
            None => "payerd calls only http and https URLs".to_owned(),
        };
        Err(Fault::new(FaultKind::Forbidden, message))
    }

    /// Follows redirects, checking each before connecting. No answer in time is a [`FaultKind::Unavailable`].
    pub fn send(&self, call: &Call) -> Result<Answer, Fault> {
        let (mut url, mut body) = (call.url.clone(), call.body.as_ref());
        for _ in 0..=MAX_REDIRECTS {
            if call.stays_on_host && url.origin() != call.url.origin() {
                return Err(unavailable(&call.url, &"it redirected to another host"));
            }
            self.check(&url)?;
            let method = if body.is_some() { Method::POST } else { Method::GET };
            let mut request = self.client(&url)?.request(method, url.clone());
            for (name, value) in &call.headers {
                request = request.header(*name, value);
            }
            for (name, value) in call.partner_headers.iter().filter(|_| url.origin() == call.url.origin()) {
                request = request.header(name, value);
            }
            if let Some(body) = body {
                if call.headers.iter().all(|it| it.0 != "content-type") {
                    request = request.header("content-type", "application/fhir+json");
                }
                request = request.body(body.clone());
            }
            if let Some((_, token)) = call.token.as_ref().filter(|(issued_for, _)| issued_for.origin() == url.origin())
            {
                request = request.bearer_auth(token);
            }
            let response =
                wait(call.deadline, exchange(request, body.is_none())).map_err(|it| unavailable(&url, &it))?;
            let answer = Answer { response, unread: Cursor::default(), deadline: call.deadline };
            match (answer.status(), answer.header("location").and_then(|it| url.join(it).ok())) {
                (303, Some(next)) => (url, body) = (next, None),
                (301 | 302 | 307 | 308, Some(next)) => url = next,
                _ => return Ok(answer),
            }
        }
        Err(unavailable(&call.url, &format!("it redirected more than {MAX_REDIRECTS} times")))
    }

    fn client(&self, url: &Url) -> Result<&Client, Fault> {
        let secure = url.scheme() == "https";
        let client = self.clients[usize::from(secure)].get_or_init(|| {
            // This fails only if a provider is already installed.
            #[allow(deprecated, reason = "ring lacks post-quantum key exchange, but builds with only a C compiler")]
            let _ = rustls::crypto::ring::default_provider().install_default();
            // A system proxy would carry requests to a host that nobody allowed.
            let builder = Client::builder().no_proxy().no_gzip().redirect(reqwest::redirect::Policy::none());
            let builder = builder.user_agent(concat!("payerd/", env!("CARGO_PKG_VERSION")));
            if secure { builder } else { builder.tls_certs_only([]) }.build().map_err(cause)
        });
        client.as_ref().map_err(|it| unavailable(url, it))
    }
}

impl Call {
    /// A GET that accepts FHIR JSON.
    pub fn get(url: Url) -> Self {
        let headers = vec![("accept", "application/fhir+json".to_owned())];
        Self {
            url,
            headers,
            partner_headers: Vec::new(),
            body: None,
            token: None,
            deadline: None,
            stays_on_host: false,
        }
    }
}

impl Answer {
    pub fn status(&self) -> u16 {
        self.response.status().as_u16()
    }

    /// Where the answer came from, after any redirects.
    pub fn url(&self) -> &Url {
        self.response.url()
    }

    pub fn header(&self, name: &str) -> Option<&str> {
        self.response.headers().get(name)?.to_str().ok()
    }

    /// The items of a header that is a list, which may come in several lines.
    pub fn list(&self, name: &str) -> impl Iterator<Item = &str> {
        let lines = self.response.headers().get_all(name).into_iter().filter_map(|it| it.to_str().ok());
        lines.flat_map(|it| it.split(',')).map(str::trim)
    }

    /// False if only the closing of the connection ends the body, so that a break looks like the end.
    pub fn is_framed(&self) -> bool {
        self.is_gzipped() || self.header("content-length").or(self.header("transfer-encoding")).is_some()
    }

    /// The last byte that has arrived.
    pub fn last_byte(&self) -> Option<u8> {
        self.unread.get_ref().last().copied()
    }

    /// The whole body, which may be no longer than `limit` bytes once unpacked.
    pub fn text(mut self, limit: usize) -> Result<String, Fault> {
        let mut body = Vec::new();
        let source: Box<dyn Read> =
            if self.is_gzipped() { Box::new(MultiGzDecoder::new(&mut self)) } else { Box::new(&mut self) };
        let read = source.take(limit as u64 + 1).read_to_end(&mut body);
        if read.map_err(|it| unavailable(self.url(), &it))? > limit {
            return Err(Fault::new(
                FaultKind::TooLarge,
                format!("the answer is longer than the limit of {limit} bytes"),
            ));
        }
        Ok(input::decode(&body)?)
    }

    fn is_gzipped(&self) -> bool {
        self.list("content-encoding").any(|it| it.eq_ignore_ascii_case("gzip") || it.eq_ignore_ascii_case("x-gzip"))
    }
}

impl Read for Answer {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        while self.unread.position() == self.unread.get_ref().len() as u64 {
            match wait(self.deadline, self.response.chunk())? {
                Some(chunk) => self.unread = Cursor::new(chunk),
                None => break,
            }
        }
        self.unread.read(buffer)
    }
}

const MAX_REDIRECTS: usize = 5;
/// The longest wait for an answer to begin, or for more of its body.
const MAX_SILENCE: Duration = Duration::from_secs(60);

static RUNTIME: LazyLock<io::Result<Runtime>> = LazyLock::new(|| {
    tokio::runtime::Builder::new_multi_thread().worker_threads(1).thread_name("outbound").enable_all().build()
});

/// A server may close a kept connection just as it is used again, and reqwest does not repeat what it has begun to send.
/// A GET is safe to repeat: <https://www.rfc-editor.org/rfc/rfc9110#section-9.2.2>.
async fn exchange(request: RequestBuilder, may_repeat: bool) -> reqwest::Result<reqwest::Response> {
    let spare = request.try_clone().filter(|_| may_repeat);
    match (request.send().await, spare) {
        (Err(error), Some(spare)) if error.is_request() && !error.is_connect() => spare.send().await,
        (result, _) => result,
    }
}

fn wait<T>(deadline: Option<Instant>, step: impl Future<Output = reqwest::Result<T>>) -> io::Result<T> {
    let allowed = deadline.map_or(MAX_SILENCE, |it| it.saturating_duration_since(Instant::now()).min(MAX_SILENCE));
    let late = || io::Error::new(io::ErrorKind::TimedOut, "it did not answer in time");
    if allowed.is_zero() {
        return Err(late());
    }
    let runtime = RUNTIME.as_ref().map_err(|it| io::Error::other(it.to_string()))?;
    let finished = runtime.block_on(async { tokio::time::timeout(allowed, step).await });
    finished.map_err(|_| late())?.map_err(|it| io::Error::other(cause(it)))
}

/// The innermost cause, which says the most. The URL is left out because its query may identify a member.
fn cause(error: reqwest::Error) -> String {
    let error: &dyn std::error::Error = &error.without_url();
    std::iter::successors(Some(error), |it| it.source()).last().unwrap_or(error).to_string()
}

fn unavailable(url: &Url, cause: &dyn std::fmt::Display) -> Fault {
    Fault::new(FaultKind::Unavailable, format!("the call to {} failed: {cause}", url.authority()))
}
