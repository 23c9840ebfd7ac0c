//! Read, vread, search and history.

use jiff::Timestamp;
use payerd_fhir::{DateTime, Fault, FaultKind, Json, ResourceKey, object};
use payerd_store::{Change, HistoryScope, Version, View};

use super::paging::Paging;
use super::reply::{Reply, entry, etag, is_listed, path, status_of};
use super::search::Search;
use super::subset::Subset;
use crate::http::Request;

pub enum Query {
    Read { key: ResourceKey, version: Option<String>, if_none_match: Option<String>, subset: Subset },
    Search(Search),
    History { scope: HistoryScope, since: Option<Timestamp>, paging: Paging },
}

impl Query {
    pub fn read(key: ResourceKey, request: &Request) -> Result<Self, Fault> {
        let version = request.segment("version").map(str::to_owned);
        let (subset, _) = Subset::read(key.resource_type, request.query.iter().map(|it| (&*it.0, &*it.1)).collect())?;
        Ok(Self::Read { key, version, if_none_match: request.header("if-none-match").map(str::to_owned), subset })
    }

    pub fn history(scope: HistoryScope, request: &Request) -> Result<Self, Fault> {
        let (paging, filters) = Paging::read(&request.query)?;
        let mut since = None;
        for (name, value) in filters {
            if name != "_since" {
                return Err(Fault::invalid(format!("history takes _since and _count, not \"{name:.64}\"")));
            }
            since = since.max(Some(instant(value)?));
        }
        Ok(Self::History { scope, since, paging })
    }

    pub fn run(&self, view: &mut View<'_>, base: &str) -> Result<Reply, Fault> {
        match self {
            Self::Read { key, version, if_none_match, subset } => {
                let found = existing(view, key, version.as_deref())?;
                let is_cached = if_none_match.as_ref().is_some_and(|it| is_listed(&found, it));
                Ok(if is_cached { Reply::NotModified(found) } else { Reply::Read(subset.apply(found, true)?) })
            }
            Self::Search(search) => search.run(view, base).map(Reply::Bundle),
            Self::History { scope, since, paging } => {
                let url = match scope {
                    HistoryScope::System => format!("{base}/_history"),
                    HistoryScope::Type(of) => format!("{base}/{of}/_history"),
                    HistoryScope::Instance(key) => {
                        view.latest(key)?.ok_or_else(|| unknown(key))?;
                        format!("{base}/{}/_history", path(key))
                    }
                };
                let page = view.history(scope, *since, paging.after.as_ref(), paging.count)?;
                let total = paging.total(&page, || view.history_count(scope, *since))?;
                let entries = page.versions.into_iter().map(|it| history_entry(it, base)).collect();
                Ok(Reply::Bundle(paging.bundle("history", &url, total, page.next, entries)))
            }
        }
    }
}

/// The named or the current version, which is not a deletion.
pub fn existing(view: &mut View<'_>, key: &ResourceKey, version: Option<&str>) -> Result<Version, Fault> {
    let found = match version {
        None => view.latest(key)?.ok_or_else(|| unknown(key))?,
        Some(version) => {
            let found = version.parse().map_or(Ok(None), |number| view.version(key, number))?;
            found.ok_or_else(|| Fault::not_found(format!("{key} has no version {version:.64}")))?
        }
    };
    if found.content.is_none() {
        return Err(Fault::new(FaultKind::Gone, format!("{key} was deleted")));
    }
    Ok(found)
}

fn unknown(key: &ResourceKey) -> Fault {
    Fault::not_found(format!("there is no {key}"))
}

/// The value of `_since`.
pub fn instant(value: &str) -> Result<Timestamp, Fault> {
    // An offset's plus sign arrives as a space unless the client escaped it.
    let instant = DateTime::read(&value.replace(' ', "+")).map(DateTime::epoch_milliseconds);
    let unreadable =
        || Fault::invalid(format!("_since needs a time such as 2025-01-31T12:00:00Z, not \"{value:.40}\""));
    instant.and_then(|it| Timestamp::from_millisecond(it).ok()).ok_or_else(unreadable)
}

fn history_entry(version: Version, base: &str) -> Json {
    let (method, url) = match version.change {
        Change::Create => ("POST", version.key.resource_type.to_string()),
        Change::Update | Change::UpdateAsCreate => ("PUT", path(&version.key)),
        Change::Delete => ("DELETE", path(&version.key)),
    };
    let status = status_of(version.change).to_string();
    let response = object! { "status": status, "etag": etag(&version), "lastModified": version.updated };
    entry(version, base).with("request", object! { "method": method, "url": url }).with("response", response)
}
