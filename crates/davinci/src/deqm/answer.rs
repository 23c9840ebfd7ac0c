//! The Parameters and Bundles that the operations answer with.

use std::collections::HashSet;
use std::sync::atomic::{AtomicUsize, Ordering};

use payerd_fhir::{Fault, FaultKind, Json, Node, Resource, ResourceType, build, object};
use payerd_measure::{Heading, Reporter, Subject};

use super::{Call, Output};

/// The most that the Bundles of one answer may come to.
const MAX_BYTES: usize = 256 << 20;

pub(super) struct Answer<'a> {
    call: &'a Call<'a>,
    reporter: Option<Reporter>,
    stored_reporter: Option<Resource>,
    extensions: Vec<Json>,
    bytes: AtomicUsize,
}

impl<'a> Answer<'a> {
    pub fn new(call: &'a Call<'a>) -> Result<Self, Fault> {
        let (reporter, stored_reporter) = call.reporter()?;
        Ok(Self { call, reporter, stored_reporter, extensions: call.circumstances()?, bytes: AtomicUsize::new(0) })
    }

    pub fn heading<'h>(&'h self, id: &'h str) -> Heading<'h> {
        let (date, realm) = (self.call.now, self.call.measures.realm);
        Heading { id: Some(id), date, realm, reporter: self.reporter.as_ref(), extensions: &self.extensions }
    }

    /// An entry for a resource of our own making.
    pub fn entry(&self, resource: Json) -> Json {
        let [of, id] = ["resourceType", "id"].map(|it| resource.get(it).and_then(Json::as_str).unwrap_or_default());
        object! { "fullUrl": format!("{}/{of}/{id}", self.call.base), "resource": resource }
    }

    /// The subject, the reporter, and the resources of the subject's record that these references name.
    pub fn referenced<'s, 'r>(
        &'s self,
        subject: Subject<'s>,
        references: impl Iterator<Item = &'r str>,
    ) -> Vec<(ResourceType, Node<'s>)> {
        let own = subject.reference();
        let mut wanted: HashSet<&str> = references.map(|it| it as &str).collect();
        wanted.insert(&own);
        wanted.extend(self.reporter.as_ref().map(|it| &*it.reference));
        let reporter = self.stored_reporter.iter().map(|it| (it.resource_type(), it.root()));
        let is_wanted =
            |(of, it): &(ResourceType, Node<'_>)| it.str("id").is_some_and(|id| wanted.remove(&*format!("{of}/{id}")));
        subject.record.iter().copied().chain(reporter).filter(is_wanted).collect()
    }

    /// An entry for a resource as it is stored.
    pub fn stored_entry(&self, (of, resource): (ResourceType, Node<'_>)) -> Json {
        let url = format!("{}/{of}/{}", self.call.base, resource.str("id").unwrap_or_default());
        object! { "fullUrl": url, "resource": Json::verbatim(resource.text().to_owned()) }
    }

    /// A resource written out at once, because text takes far less memory. It counts towards the answer's limit.
    pub fn written(&self, resource: &Json) -> Result<Json, Fault> {
        let text = resource.to_string();
        if self.bytes.fetch_add(text.len(), Ordering::Relaxed) + text.len() > MAX_BYTES {
            let remedy = "ask for a smaller Group, or for individual reports with Prefer: respond-async";
            let message = format!("the answer would pass the limit of {} MiB; {remedy}", MAX_BYTES >> 20);
            return Err(Fault::new(FaultKind::TooLarge, message));
        }
        Ok(Json::verbatim(text))
    }

    /// A `return` parameter, or nothing if the Bundle has gone elsewhere.
    pub fn returned(&self, bundle: &Json) -> Result<Option<Json>, Fault> {
        match self.call.output {
            Output::Lines(sink) => sink.add(bundle.to_string()).map(|()| None),
            _ => Ok(Some(build::parameter("return", "resource", self.written(bundle)?))),
        }
    }

    pub fn bundle(&self, of: &str, entries: Vec<Json>) -> Json {
        let id = new_id();
        object! {
            "resourceType": "Bundle",
            "id": &id,
            "identifier": build::identifier("urn:ietf:rfc:3986", &format!("urn:uuid:{id}")),
            "type": of,
            "timestamp": self.call.now,
            "entry": entries,
        }
    }
}

pub(super) fn new_id() -> String {
    uuid::Uuid::new_v4().to_string()
}
