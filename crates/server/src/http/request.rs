//! A request as handlers see it.

use std::net::IpAddr;

use payerd_fhir::{Fault, Parameters, Resource, ResourceKey, ResourceType, input};

use super::Method;
use crate::access::Access;

#[derive(Debug)]
pub struct Request {
    pub method: Method,
    /// The address of `/fhir`, without a trailing slash.
    pub base: String,
    /// The decoded segments of the path.
    pub path: Vec<String>,
    /// Decoded names and values, without `_format` and `_pretty`.
    pub query: Vec<(String, String)>,
    /// Names are in lower case.
    pub headers: Vec<(String, String)>,
    /// Unpacked, and within the size limit.
    pub body: Vec<u8>,
    pub access: Access,
    /// The other end of the connection, which may be a proxy.
    pub peer: Option<IpAddr>,
    /// The pattern of the route that matched.
    pub(super) pattern: String,
    pub(super) interaction: Option<&'static str>,
}

impl Request {
    /// A request that this one holds, such as a Bundle's entry, by the same caller. The target is an encoded path,
    /// with or without a query.
    pub fn inner(&self, method: Method, target: &str) -> Self {
        Self::new(method, self.base.clone(), target, self.access.clone())
    }

    /// Stands for a caller who was let in earlier, when a job reads what that caller asked for.
    pub fn admitted(base: &str) -> Self {
        Self::new(Method::GET, base.to_owned(), "/fhir", Access::default())
    }

    pub fn prefers(&self, preference: &str) -> bool {
        self.preferences().any(|it| it == preference)
    }

    /// The URL that was called.
    pub fn url(&self) -> String {
        let query = url::form_urlencoded::Serializer::new(String::new()).extend_pairs(&self.query).finish();
        let url = format!("{}/{}?{query}", self.base, self.path.get(1..).unwrap_or_default().join("/"));
        url.trim_end_matches('?').to_owned()
    }

    pub(super) fn new(method: Method, base: String, target: &str, access: Access) -> Self {
        let (path, query) = target.split_once('?').unwrap_or((target, ""));
        let path = path.split('/').filter(|it| !it.is_empty()).map(percent_decoded).collect();
        let (headers, body, pattern, interaction, peer) = Default::default();
        let mut request =
            Self { method, base, path, query: Vec::new(), headers, body, access, peer, pattern, interaction };
        request.add_query(query.as_bytes());
        request
    }

    /// The segment that `{name}` stands for in the route's pattern.
    pub fn segment(&self, name: &str) -> Option<&str> {
        let is_named = |part: &str| part.strip_prefix('{').and_then(|it| it.strip_suffix('}')) == Some(name);
        let at = self.pattern.split('/').skip(1).position(is_named)?;
        self.path.get(at).map(String::as_str)
    }

    /// The type in a path such as `/fhir/Patient/…`.
    pub fn resource_type(&self) -> Option<ResourceType> {
        ResourceType::of(self.path.get(1)?)
    }

    /// The resource in a path such as `/fhir/Patient/{id}/…`.
    pub fn key(&self) -> Option<ResourceKey> {
        Some(ResourceKey::new(self.resource_type()?, self.segment("id")?))
    }

    /// That of the route that matched.
    pub fn pattern(&self) -> &str {
        &self.pattern
    }

    pub fn cookie(&self, name: &str) -> Option<&str> {
        let all = self.headers.iter().filter(|it| it.0 == "cookie").flat_map(|it| it.1.split(';'));
        all.filter_map(|it| it.trim().split_once('=')).find(|it| it.0 == name).map(|it| it.1)
    }

    /// The code of the REST interaction that the route serves, if it serves one.
    pub fn interaction(&self) -> Option<&'static str> {
        self.interaction
    }

    /// The name must be in lower case.
    pub fn header(&self, name: &str) -> Option<&str> {
        self.headers.iter().find(|(it, _)| it == name).map(|(_, value)| value.as_str())
    }

    /// Each preference in `Prefer`, such as `return=minimal`, in lower case and without spaces or quotes.
    pub fn preferences(&self) -> impl Iterator<Item = String> {
        let headers = self.headers.iter().filter(|(name, _)| name == "prefer");
        headers
            .flat_map(|(_, value)| value.split([',', ';']))
            .map(|it| it.replace([' ', '\t', '"'], "").to_ascii_lowercase())
    }

    /// The body, however it was encoded. An empty one is an error.
    pub fn text(&self) -> Result<String, Fault> {
        if self.body.is_empty() {
            return Err(Fault::invalid("the request has no JSON body or resource"));
        }
        Ok(input::decode(&self.body)?)
    }

    /// A body that is JSON, but not FHIR. An error names the member that is wrong.
    pub fn json<T: serde::de::DeserializeOwned>(&self) -> Result<T, Fault> {
        let text = self.text()?;
        let mut reader = serde_json::Deserializer::from_str(&text);
        let read = serde_path_to_error::deserialize(&mut reader)
            .map_err(|it| Fault::invalid(format!("{:.500}", it.to_string())))?;
        reader.end().map(|()| read).map_err(|it| Fault::invalid(it.to_string()))
    }

    pub fn resource(&self) -> Result<Resource, Fault> {
        Resource::parse(self.text()?)
    }

    /// An operation's input: the Parameters in the body, if there is one, together with the query.
    pub fn parameters(&self) -> Result<Parameters, Fault> {
        if self.body.is_empty() {
            return Parameters::from_query(&self.query);
        }
        let mut resource = self.resource()?;
        if !self.query.is_empty() {
            let mut both = resource.root().to_json();
            both.insert("parameter", Vec::from_iter(resource.root().list("parameter")));
            for (name, value) in &self.query {
                both.push("parameter", payerd_fhir::object! { "name": name, "valueString": value });
            }
            resource = Resource::from_json(&both)?;
        }
        Parameters::new(resource)
    }

    pub(super) fn add_query(&mut self, encoded: &[u8]) {
        self.query.extend(url::form_urlencoded::parse(encoded).into_owned());
    }

    /// Removes a parameter from the query, and gives its first value.
    pub(super) fn take_query(&mut self, name: &str) -> Option<String> {
        let taken: Vec<_> = self.query.extract_if(.., |(it, _)| it == name).collect();
        taken.into_iter().next().map(|(_, value)| value)
    }
}

/// The decoder of forms, kept from reading the three characters that mean nothing in a path.
fn percent_decoded(segment: &str) -> String {
    let plain = segment.replace('+', "%2B").replace('&', "%26").replace('=', "%3D");
    url::form_urlencoded::parse(plain.as_bytes()).map(|(text, _)| text).collect()
}
