//! The result of an interaction, as an HTTP response or as an entry of a response Bundle.

use jiff::Timestamp;
use payerd_fhir::{Issue, Json, ResourceKey, object, operation_outcome};
use payerd_store::{Change, Version};

use crate::http::{Request, Response, StatusCode};

pub enum Reply {
    Read(Version),
    /// The client already has this version.
    NotModified(Version),
    /// With the validator's warnings.
    Written(Version, Vec<Issue>),
    /// What a conditional create found already there.
    Existing(Version),
    Deleted,
    Bundle(Json),
}

/// What the client wants back from a write: `Prefer: return=…`.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Return {
    Minimal,
    Representation,
    OperationOutcome,
}

impl Return {
    pub fn preferred(request: &Request) -> Option<Self> {
        request.preferences().find_map(|it| match it.as_str() {
            "return=minimal" => Some(Self::Minimal),
            "return=representation" => Some(Self::Representation),
            "return=operationoutcome" => Some(Self::OperationOutcome),
            _ => None,
        })
    }
}

impl Reply {
    pub fn written(&self) -> Option<&Version> {
        if let Self::Written(version, _) = self { Some(version) } else { None }
    }

    pub fn into_response(self, base: &str, wanted: Return) -> Response {
        let parts = self.into_parts(wanted);
        let mut response = match parts.resource.or(parts.outcome) {
            Some(body) => Response::fhir(body).with_status(parts.status),
            None => Response::empty(parts.status),
        };
        if let Some((etag, updated)) = parts.stamp {
            let updated = updated.strftime("%a, %d %b %Y %H:%M:%S GMT").to_string();
            response.headers.extend([("etag", etag), ("last-modified", updated)]);
        }
        response.headers.extend(parts.location.map(|it| ("location", format!("{base}/{it}"))));
        response
    }

    pub fn into_entry(self, base: &str, wanted: Return) -> Json {
        let parts = self.into_parts(wanted);
        let (etag, updated) = parts.stamp.unzip();
        object! {
            "fullUrl": parts.key.map(|it| format!("{base}/{}", path(&it))),
            "resource": parts.resource,
            "response": object! {
                "status": parts.status.to_string(),
                "location": parts.location,
                "etag": etag,
                "lastModified": updated,
                "outcome": parts.outcome,
            },
        }
    }

    fn into_parts(self, wanted: Return) -> Parts {
        match self {
            Self::Read(version) => Parts::of(version, StatusCode::OK),
            Self::NotModified(version) => Parts { resource: None, ..Parts::of(version, StatusCode::NOT_MODIFIED) },
            Self::Written(version, warnings) => Parts::written(status_of(version.change), version, &warnings, wanted),
            Self::Existing(version) => Parts::written(StatusCode::OK, version, &[], wanted),
            Self::Deleted => Parts { status: StatusCode::NO_CONTENT, ..Parts::default() },
            Self::Bundle(bundle) => Parts { resource: Some(bundle), ..Parts::default() },
        }
    }
}

pub fn status_of(change: Change) -> StatusCode {
    match change {
        Change::Create | Change::UpdateAsCreate => StatusCode::CREATED,
        Change::Update => StatusCode::OK,
        Change::Delete => StatusCode::NO_CONTENT,
    }
}

/// An entry of a page.
pub fn entry(version: Version, base: &str) -> Json {
    object! { "fullUrl": format!("{base}/{}", path(&version.key)), "resource": version.content.map(Json::verbatim) }
}

pub fn etag(version: &Version) -> String {
    format!("W/\"{}\"", version.number)
}

/// Whether the list in `If-Match` or `If-None-Match` names this version. Clients differ on `W/` and the quotes.
pub fn is_listed(version: &Version, tags: &str) -> bool {
    let mut tags = tags.split(',').map(|it| it.trim().trim_start_matches("W/").trim_matches('"'));
    tags.any(|it| it == "*" || it.parse() == Ok(version.number))
}

/// `Type/id`, safe in a URL even if the id came in by a tolerant load.
pub fn path(key: &ResourceKey) -> String {
    let id: String = url::form_urlencoded::byte_serialize(key.id.as_bytes()).collect();
    format!("{}/{}", key.resource_type, id.replace('+', "%20"))
}

#[derive(Default)]
struct Parts {
    status: StatusCode,
    key: Option<ResourceKey>,
    resource: Option<Json>,
    outcome: Option<Json>,
    location: Option<String>,
    /// The ETag and the time of the version.
    stamp: Option<(String, Timestamp)>,
}

impl Parts {
    fn written(status: StatusCode, version: Version, warnings: &[Issue], wanted: Return) -> Self {
        let location = Some(format!("{}/_history/{}", path(&version.key), version.number));
        let parts = Self::of(version, status);
        let resource = parts.resource.filter(|_| wanted == Return::Representation);
        let outcome = (wanted == Return::OperationOutcome).then(|| operation_outcome(warnings));
        Self { resource, outcome, location, key: None, ..parts }
    }

    fn of(version: Version, status: StatusCode) -> Self {
        let stamp = Some((etag(&version), version.updated));
        Self { status, stamp, key: Some(version.key), resource: version.content.map(Json::verbatim), ..Self::default() }
    }
}
