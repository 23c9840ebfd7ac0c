//! Read, vread, search and history.

use jiff::Timestamp;
use payerd_fhir::{DateTime, Fault, FaultKind, Json, ResourceKey, ResourceType, object};
use payerd_store::{Change, Criterion, HistoryScope, Version, View};

use super::paging::Paging;
use super::reply::{Reply, etag, is_listed, path, status_of};
use super::search;
use crate::access::Permission;
use crate::http::Request;

pub enum Query {
    Read { key: ResourceKey, version: Option<String>, if_none_match: Option<String> },
    Search { of: ResourceType, criteria: Vec<Criterion>, paging: Paging },
    History { scope: HistoryScope, since: Option<Timestamp>, paging: Paging },
}

impl Query {
    pub fn read(key: ResourceKey, request: &Request) -> Self {
        let version = request.segment("version").map(str::to_owned);
        Self::Read { key, version, if_none_match: request.header("if-none-match").map(str::to_owned) }
    }

    pub fn search(of: ResourceType, request: &Request) -> Result<Self, Fault> {
        let (paging, filters) = Paging::read(&request.query)?;
        let mut criteria = search::criteria(of, &filters)?;
        criteria
            .extend(request.access.confinement(of, Permission::Search)?.map(|it| Criterion::Patient(vec![it.into()])));
        Ok(Self::Search { of, criteria, paging })
    }

    pub fn history(scope: HistoryScope, request: &Request) -> Result<Self, Fault> {
        let (paging, filters) = Paging::read(&request.query)?;
        let mut since = None;
        for (name, value) in filters {
            if name != "_since" {
                return Err(Fault::invalid(format!("history takes _since and _count, not \"{name:.64}\"")));
            }
            // An offset's plus sign arrives as a space unless the client escaped it.
            let instant = DateTime::read(&value.replace(' ', "+")).map(DateTime::epoch_milliseconds);
            let instant = instant.and_then(|it| Timestamp::from_millisecond(it).ok());
            let unreadable =
                || Fault::invalid(format!("_since needs a time such as 2025-01-31T12:00:00Z, not \"{value:.40}\""));
            since = since.max(Some(instant.ok_or_else(unreadable)?));
        }
        Ok(Self::History { scope, since, paging })
    }

    pub fn run(&self, view: &mut View<'_>, base: &str) -> Result<Reply, Fault> {
        match self {
            Self::Read { key, version, if_none_match } => {
                let found = existing(view, key, version.as_deref())?;
                let is_cached = if_none_match.as_ref().is_some_and(|it| is_listed(&found, it));
                Ok(if is_cached { Reply::NotModified(found) } else { Reply::Read(found) })
            }
            Self::Search { of, criteria, paging } => {
                let page = view.search(*of, criteria, paging.after, paging.count)?;
                let total = paging.total(&page, || view.count(*of, criteria))?;
                let entry = |it| entry(it, base).with("search", object! { "mode": "match" });
                Ok(Reply::Bundle(paging.bundle("searchset", &format!("{base}/{of}"), total, page, entry)))
            }
            Self::History { scope, since, paging } => {
                let url = match scope {
                    HistoryScope::System => format!("{base}/_history"),
                    HistoryScope::Type(of) => format!("{base}/{of}/_history"),
                    HistoryScope::Instance(key) => {
                        view.latest(key)?.ok_or_else(|| unknown(key))?;
                        format!("{base}/{}/_history", path(key))
                    }
                };
                let page = view.history(scope, *since, paging.after, paging.count)?;
                let total = paging.total(&page, || view.history_count(scope, *since))?;
                Ok(Reply::Bundle(paging.bundle("history", &url, total, page, |it| history_entry(it, base))))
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

fn entry(version: Version, base: &str) -> Json {
    object! { "fullUrl": format!("{base}/{}", path(&version.key)), "resource": version.content.map(Json::verbatim) }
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
