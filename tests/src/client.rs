//! Blocking HTTP calls.

use std::sync::LazyLock;
use std::time::Duration;

use reqwest::header::HeaderMap;
use serde_json::Value;
use tokio::runtime::Runtime;

#[derive(Debug)]
pub struct Reply {
    pub status: u16,
    pub text: String,
    /// Null if the body is not JSON.
    pub json: Value,
    headers: HeaderMap,
}

/// A body is sent as FHIR JSON unless the headers name another type.
pub fn send(method: &str, url: &str, headers: &[(&str, &str)], body: impl Into<Vec<u8>>) -> Reply {
    try_send(method, url, headers, body).expect("the server answers")
}

/// An error if no whole answer came.
pub fn try_send(method: &str, url: &str, headers: &[(&str, &str)], body: impl Into<Vec<u8>>) -> reqwest::Result<Reply> {
    static RUNTIME: LazyLock<Runtime> = LazyLock::new(|| Runtime::new().expect("a runtime starts"));
    static CLIENT: LazyLock<reqwest::Client> = LazyLock::new(http_client);
    let body = body.into();
    let mut request = CLIENT.request(method.parse().expect("a valid method"), url);
    if !body.is_empty() && !headers.iter().any(|(name, _)| name.eq_ignore_ascii_case("content-type")) {
        request = request.header("content-type", "application/fhir+json");
    }
    for (name, value) in headers {
        request = request.header(*name, *value);
    }
    RUNTIME.block_on(async {
        let response = request.body(body).send().await?;
        let (status, headers) = (response.status().as_u16(), response.headers().clone());
        let text = response.text().await?;
        Ok(Reply { status, json: serde_json::from_str(&text).unwrap_or_default(), text, headers })
    })
}

/// Polls the job that a 202 points to until it has ended.
pub fn finished(accepted: &Reply) -> Reply {
    let poll = || {
        std::thread::sleep(Duration::from_millis(100));
        send("GET", accepted.header("content-location"), &[], "")
    };
    std::iter::repeat_with(poll).take(6000).find(|it| it.status != 202).expect("the job ends")
}

/// A client for plain HTTP that ignores proxies, follows no redirect and keeps no connections.
pub fn http_client() -> reqwest::Client {
    #[allow(deprecated, reason = "ring lacks post-quantum key exchange, but builds with only a C compiler")]
    let _ = rustls::crypto::ring::default_provider().install_default();
    let builder = reqwest::Client::builder()
        .no_proxy()
        .tls_certs_only([])
        .pool_max_idle_per_host(0)
        .redirect(reqwest::redirect::Policy::none());
    builder.timeout(Duration::from_secs(300)).build().expect("a client can be built")
}

impl Reply {
    /// Fails the test if the header is missing.
    #[track_caller]
    pub fn header(&self, name: &str) -> &str {
        let value = self.headers.get(name).and_then(|it| it.to_str().ok());
        value.unwrap_or_else(|| panic!("no {name} header in {self:?}"))
    }

    /// Each value of a header that may come several times, or not at all.
    pub fn headers(&self, name: &str) -> Vec<&str> {
        self.headers.get_all(name).iter().filter_map(|it| it.to_str().ok()).collect()
    }

    /// Fails the test, showing the body, unless this is the status.
    #[track_caller]
    pub fn expect(self, status: u16) -> Self {
        assert_eq!(self.status, status, "{}", self.text);
        self
    }

    /// Fails the test unless this is an OperationOutcome with this status, led by an error, that holds these words.
    #[track_caller]
    pub fn expect_refusal(self, status: u16, words: &str) -> Self {
        let reply = self.expect(status);
        assert_eq!(reply.json["resourceType"], "OperationOutcome", "{}", reply.text);
        assert_eq!(reply.json["issue"][0]["severity"], "error", "{}", reply.text);
        assert!(reply.text.contains(words), "no \"{words}\" in {}", reply.text);
        reply
    }
}
