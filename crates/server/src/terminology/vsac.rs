//! A client for the National Library of Medicine's Value Set Authority Center:
//! <https://www.nlm.nih.gov/vsac/support/usingvsac/vsacfhirapi.html>.

use std::time::Duration;

use base64::prelude::{BASE64_STANDARD, Engine};
use payerd_fhir::{Canonical, Fault, FaultKind, Json, Node, Resource, resource_type};
use url::Url;

use crate::outbound::{Call, Host, Outbound};

pub const BASE: &str = "https://cts.nlm.nih.gov/fhir";

const PAGE_CODES: usize = 1_000;
const MAX_PAGE_BYTES: usize = 64 << 20;
const MAX_CODES: usize = 1_000_000;
/// NLM allows 20 requests a second.
const PAUSE: Duration = Duration::from_millis(60);
const TRIES: u32 = 4;

pub struct Vsac {
    base: Url,
    authorization: String,
    outbound: Outbound,
}

impl Vsac {
    /// The key goes to the host of `base` and to no other.
    pub fn new(base: &str, api_key: &str) -> Result<Self, Fault> {
        let unusable = || Fault::invalid(format!("{base} is not an http or https URL"));
        let base = Url::parse(&format!("{}/", base.trim_end_matches('/'))).map_err(|_| unusable())?;
        let outbound = Outbound::new(vec![Host::of(&base).ok_or_else(unusable)?]);
        Ok(Self {
            base,
            authorization: format!("Basic {}", BASE64_STANDARD.encode(format!("apikey:{api_key}"))),
            outbound,
        })
    }

    /// The OID in a URL that VSAC serves.
    pub fn oid(url: &str) -> Option<&str> {
        let at_vsac = || url.split_once("://cts.nlm.nih.gov/fhir/ValueSet/").map(|it| it.1);
        url.strip_prefix("urn:oid:")
            .or_else(at_vsac)
            .filter(|it| it.bytes().all(|it| it.is_ascii_digit() || it == b'.'))
    }

    /// The value set with all its pages of codes, under the URL that it was asked for by. A refused key is a
    /// [`FaultKind::Forbidden`].
    pub fn expand(&self, wanted: &Canonical) -> Result<Json, Fault> {
        let oid = Self::oid(&wanted.url).ok_or_else(|| Fault::not_found("it is not one of VSAC's"))?;
        let first = self.page(oid, wanted.version.as_deref(), 0)?;
        let version = first.root().str("version");
        if wanted.version.is_some() && version != wanted.version.as_deref() {
            return Err(Fault::not_found(format!("VSAC gave the version {}", version.unwrap_or("(none)"))));
        }
        let total = first.root().at("expansion.total").and_then(Node::as_i64).map(|it| it as usize);
        let mut all = codes(&first);
        let mut is_last_full = all.len() >= PAGE_CODES;
        while total.map_or(is_last_full, |it| all.len() < it) {
            let page = self.page(oid, wanted.version.as_deref(), all.len())?;
            let more = codes(&page);
            let is_stuck = more.first() == all.first() || (more.is_empty() && total.is_some());
            if is_stuck || page.root().str("version") != version || all.len() > MAX_CODES {
                return Err(Fault::new(
                    FaultKind::Unavailable,
                    format!("VSAC's pages broke off after {} codes", all.len()),
                ));
            }
            is_last_full = more.len() >= PAGE_CODES;
            all.extend(more);
        }
        let mut whole = first.root().to_json().with("url", &wanted.url);
        let expansion =
            std::mem::take(whole.entry("expansion")).with("offset", Json::Null).with("parameter", Json::Null);
        Ok(whole.with("expansion", expansion.with("total", all.len()).with("contains", all)))
    }

    fn page(&self, oid: &str, version: Option<&str>, offset: usize) -> Result<Resource, Fault> {
        let mut url =
            self.base.join(&format!("ValueSet/{oid}/$expand")).map_err(|it| Fault::invalid(it.to_string()))?;
        url.query_pairs_mut()
            .extend_pairs([("offset", offset.to_string()), ("count", PAGE_CODES.to_string())])
            .extend_pairs(version.map(|it| ("valueSetVersion", it)));
        let mut call = Call { stays_on_host: true, ..Call::get(url) };
        call.headers.push(("authorization", self.authorization.clone()));
        let mut tried = 0;
        loop {
            std::thread::sleep(PAUSE * 4_u32.pow(tried));
            tried += 1;
            let answer = self.outbound.send(&call)?;
            return match answer.status() {
                200 => Some(Resource::parse(answer.text(MAX_PAGE_BYTES)?)?)
                    .filter(|it| it.resource_type() == resource_type!(ValueSet) && it.root().get("expansion").is_some())
                    .ok_or_else(|| Fault::new(FaultKind::Unavailable, "VSAC's answer is not an expansion")),
                401 | 403 => Err(Fault::new(FaultKind::Forbidden, "VSAC refused the API key")),
                404 => Err(Fault::not_found("VSAC does not have it")),
                429 | 500.. if tried < TRIES => continue,
                status => Err(Fault::new(FaultKind::Unavailable, format!("VSAC answered {status}"))),
            };
        }
    }
}

fn codes(page: &Resource) -> Vec<Json> {
    page.root().list("expansion").flat_map(|it| it.list("contains")).map(Node::to_json).collect()
}
