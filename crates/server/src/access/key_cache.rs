//! JWK Sets fetched by URL, kept no longer than their `Cache-Control` allows.

use std::collections::HashMap;
use std::sync::{Arc, Mutex, PoisonError};
use std::time::{Duration, Instant};

use payerd_fhir::{Fault, FaultKind};
use url::Url;

use super::keys::KeySet;
use super::origin::is_loopback;
use crate::outbound::{Call, Host, Outbound};

/// Its URLs are the operator's, never a caller's, so it stays small.
#[derive(Default)]
pub struct KeyCache(Mutex<HashMap<Url, Arc<Slot>>>);

/// The text at a URL, and how long it may be kept.
pub struct Fetched {
    pub text: String,
    lifetime: Duration,
}

#[derive(Default)]
struct Slot {
    /// With the time until which it may be used.
    held: Mutex<Option<(Arc<KeySet>, Instant)>>,
    /// Locked during a fetch, so that callers who need one share it.
    last: Mutex<Option<Attempt>>,
}

struct Attempt {
    ended: Instant,
    result: Result<Arc<KeySet>, Fault>,
}

impl KeyCache {
    /// The set known by this URL. One that lacks the key is fetched again, since its owner may have added it.
    pub fn get(
        &self,
        name: &Url,
        key_id: &str,
        fetch: impl FnOnce() -> Result<Fetched, Fault>,
    ) -> Result<Arc<KeySet>, Fault> {
        let asked = Instant::now();
        let slot = self.0.lock().unwrap_or_else(PoisonError::into_inner).entry(name.clone()).or_default().clone();
        let held = || slot.held.lock().unwrap_or_else(PoisonError::into_inner);
        let fresh = held().clone().filter(|(_, until)| asked < *until).map(|(keys, _)| keys);
        if let Some(keys) = fresh.as_ref().filter(|it| it.has(key_id)) {
            return Ok(keys.clone());
        }
        let mut last = slot.last.lock().unwrap_or_else(PoisonError::into_inner);
        if let Some(Attempt { ended, result }) = &*last
            && (*ended > asked || (ended.elapsed() < PAUSE && (fresh.is_some() || result.is_err())))
        {
            return result.clone();
        }
        let result = fetch().and_then(|Fetched { text, lifetime }| {
            let keys = Arc::new(KeySet::parse(&text)?);
            *held() = Some((keys.clone(), asked + lifetime));
            Ok(keys)
        });
        let result = result.map_err(|cause| {
            tracing::warn!(host = name.authority(), "an issuer's keys cannot be had");
            Fault::new(FaultKind::Unavailable, format!("the issuer's keys cannot be had: {cause}"))
        });
        *last = Some(Attempt { ended: Instant::now(), result: result.clone() });
        result
    }
}

/// A URL from which keys can be trusted: https, or http on loopback.
pub fn trusted_url(text: &str) -> Result<Url, Fault> {
    let is_safe = |url: &Url| url.scheme() == "https" || (url.scheme() == "http" && is_loopback(url));
    let url = Url::parse(text).ok().filter(|it| is_safe(it) && it.username().is_empty() && it.password().is_none());
    url.ok_or_else(|| Fault::invalid(format!("\"{text:.200}\" must be an https URL, or an http one on loopback")))
}

/// The operator named the URL, so its host needs no other permission.
pub fn fetch(outbound: &Outbound, url: &Url) -> Result<Fetched, Fault> {
    let headers = vec![("accept", "application/json".to_owned())];
    let call =
        Call { headers, deadline: Some(Instant::now() + TIMEOUT), stays_on_host: true, ..Call::get(url.clone()) };
    let answer = outbound.only(Host::of(url).into_iter().collect()).send(&call)?;
    if answer.status() != 200 {
        return Err(Fault::unprocessable(format!("{} answered with status {}", url.authority(), answer.status())));
    }
    let age = Duration::from_secs(answer.header("age").and_then(|it| it.parse().ok()).unwrap_or(0));
    let lifetime = lifetime(answer.list("cache-control")).saturating_sub(age);
    Ok(Fetched { text: answer.text(MAX_BYTES)?, lifetime })
}

/// Between fetches that a failure or an unknown key brings about.
const PAUSE: Duration = Duration::from_secs(1);
const TIMEOUT: Duration = Duration::from_secs(5);
const MAX_BYTES: usize = 1 << 20;

fn lifetime<'a>(cache_control: impl Iterator<Item = &'a str>) -> Duration {
    let limits = cache_control.filter_map(|directive| match directive.to_ascii_lowercase().as_str() {
        "no-store" | "no-cache" => Some(0),
        other => other.strip_prefix("max-age=").map(|it| it.trim_matches('"').parse().unwrap_or(0)),
    });
    Duration::from_secs(limits.min().unwrap_or(300).min(3600))
}
