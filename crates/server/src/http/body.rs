//! The bodies of requests and responses: their size, their packing and their media types.

use std::io::{self, Read};
use std::time::Duration;

use actix_web::web;
use flate2::read::MultiGzDecoder;
use futures_util::StreamExt;
use payerd_fhir::{Fault, FaultKind};

use super::{Request, Response, StatusCode};
use crate::limits::Ticket;
use crate::{access, console};

/// How long a sender may pause in the middle of a body, and how long it may take over all of it.
const PAUSE: Duration = Duration::from_secs(30);
const LONGEST: Duration = Duration::from_secs(600);
/// A smaller answer fits in one packet as it is.
const MIN_PACKED_BYTES: usize = 1_400;
const FORM: &str = "application/x-www-form-urlencoded";

pub async fn read(
    request: &Request,
    mut payload: web::Payload,
    limit: usize,
    ticket: &mut Ticket,
) -> Result<Vec<u8>, Response> {
    let stated = request.header("content-length").and_then(|it| it.parse().ok()).unwrap_or(0);
    if stated > limit {
        return Err(too_large(limit));
    }
    ticket.hold(stated)?;
    let stalled = |_| Response::refusal(StatusCode::REQUEST_TIMEOUT, "the body stopped arriving, or came too slowly");
    let (mut body, now) = (Vec::with_capacity(stated), tokio::time::Instant::now);
    let end = now() + LONGEST;
    while let Some(chunk) = tokio::time::timeout_at(end.min(now() + PAUSE), payload.next()).await.map_err(stalled)? {
        let chunk = chunk.map_err(|error| Fault::invalid(format!("the body broke off: {error}")))?;
        let length = body.len() + chunk.len();
        if length > limit {
            return Err(too_large(limit));
        }
        if length > body.capacity() {
            let room = length.saturating_mul(2).min(limit);
            ticket.hold(room)?;
            body.reserve_exact(room - body.len());
        }
        body.extend_from_slice(&chunk);
    }
    Ok(body)
}

/// Undoes `Content-Encoding` and checks `Content-Type`. The form of a posted search joins the query.
pub fn unpack(request: &mut Request, limit: usize, ticket: &mut Ticket) -> Result<(), Response> {
    if request.body.is_empty() {
        return Ok(());
    }
    let unsupported = |message: String| Err(Response::refusal(StatusCode::UNSUPPORTED_MEDIA_TYPE, message));
    match request.header("content-encoding").map(str::to_ascii_lowercase).as_deref() {
        None | Some("identity") => {}
        Some("gzip" | "x-gzip") => request.body = inflated(&request.body, limit, ticket)?,
        Some(other) => return unsupported(format!("the Content-Encoding {other:.40} is not supported; use gzip")),
    }
    check_values(&request.body, limit)?;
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

/// A value takes more memory than its text, so a body of tiny values is refused before it is parsed.
fn check_values(body: &[u8], limit: usize) -> Result<(), Fault> {
    // FHIR has a value for every twenty bytes or so.
    let most = (limit / 12).max(1 << 20);
    if body.len() > most && body.iter().filter(|it| matches!(it, b',' | b'[' | b'{')).count() > most {
        return Err(Fault::new(FaultKind::TooLarge, format!("the body has more than the limit of {most} JSON values")));
    }
    Ok(())
}

/// A large body is unpacked twice: first only to measure it, so that one which is too large takes no memory.
fn inflated(packed: &[u8], limit: usize, ticket: &mut Ticket) -> Result<Vec<u8>, Response> {
    const SMALL_BYTES: usize = 256 << 10;
    let broken = |error| Fault::invalid(format!("the body is not valid gzip: {error}"));
    let (mut decoder, mut plain) = (MultiGzDecoder::new(packed).take(limit as u64 + 1), Vec::new());
    (&mut decoder).take(SMALL_BYTES as u64).read_to_end(&mut plain).map_err(broken)?;
    let length = plain.len() + io::copy(&mut decoder, &mut io::sink()).map_err(broken)? as usize;
    if length > limit {
        return Err(too_large(limit));
    }
    if length > plain.len() {
        ticket.hold(length)?;
        plain = vec![0; length];
        MultiGzDecoder::new(packed).read_exact(&mut plain).map_err(broken)?;
    }
    Ok(plain)
}

/// Whether the request or its answer may hold a token.
fn has_secrets(request: &Request) -> bool {
    request.pattern == access::TOKEN_PATH || request.pattern.starts_with(console::ROOT)
}

/// A token is never packed, because the length of packed text can give a secret away.
pub fn packed(request: &Request, body: &str) -> Option<Vec<u8>> {
    let is_refused = |coding: &str| coding.split_once("q=").is_some_and(|it| it.1.trim().parse() == Ok(0.0));
    let mut accepted = request.header("accept-encoding")?.split(',').filter(|it| !is_refused(it)).map(media_type);
    if body.len() < MIN_PACKED_BYTES || has_secrets(request) || !accepted.any(|it| it == "gzip") {
        return None;
    }
    let mut packed = Vec::new();
    flate2::read::GzEncoder::new(body.as_bytes(), flate2::Compression::fast()).read_to_end(&mut packed).ok()?;
    Some(packed)
}

pub fn check_accept(request: &mut Request) -> Result<(), Response> {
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
