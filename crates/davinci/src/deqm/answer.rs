//! The Parameters and Bundles that the operations answer with.

use std::collections::HashSet;
use std::sync::atomic::{AtomicUsize, Ordering};

use payerd_fhir::{Fault, FaultKind, Json, Resource, build, object};
use payerd_measure::{Heading, Subject, Tally};

use super::Call;

/// The most that the Bundles of one answer may come to.
const MAX_BYTES: usize = 256 << 20;

pub(super) struct Answer<'a> {
    call: &'a Call<'a>,
    pub reporter: Option<Resource>,
    reporter_reference: Option<String>,
    bytes: AtomicUsize,
}

impl<'a> Answer<'a> {
    pub fn new(call: &'a Call<'a>) -> Result<Self, Fault> {
        let reporter = call.reporter()?;
        let reporter_reference = reporter.as_ref().and_then(Resource::key).map(|it| it.to_string());
        Ok(Self { call, reporter, reporter_reference, bytes: AtomicUsize::new(0) })
    }

    pub fn heading<'h>(&'h self, id: &'h str) -> Heading<'h> {
        Heading { id: Some(id), date: self.call.now, reporter: self.reporter_reference.as_deref() }
    }

    /// An entry for a resource of our own making.
    pub fn entry(&self, resource: Json) -> Json {
        let [of, id] = ["resourceType", "id"].map(|it| resource.get(it).and_then(Json::as_str).unwrap_or_default());
        object! { "fullUrl": format!("{}/{of}/{id}", self.call.base), "resource": resource }
    }

    /// Entries for the subject, the reporter, and the resources that these tallies' reports refer to.
    pub fn referenced<'t>(&self, subject: Subject<'_>, tallies: impl Iterator<Item = &'t Tally>) -> Vec<Json> {
        let own = subject.reference();
        let mut wanted: HashSet<&str> = tallies.flat_map(Tally::referenced_resources).collect();
        wanted.insert(&own);
        wanted.extend(self.reporter_reference.as_deref());
        let reporter = self.reporter.iter().map(|it| (it.resource_type(), it.root()));
        let entries = subject.record.iter().copied().chain(reporter).filter_map(|(of, resource)| {
            let key = wanted.take(format!("{of}/{}", resource.str("id")?).as_str())?;
            Some(object! { "fullUrl": format!("{}/{key}", self.call.base), "resource": Json::verbatim(resource.text().to_owned()) })
        });
        entries.collect()
    }

    /// A `return` parameter, written out at once because text takes far less memory.
    pub fn returned(&self, bundle: &Json) -> Result<Json, Fault> {
        let text = bundle.to_string();
        if self.bytes.fetch_add(text.len(), Ordering::Relaxed) + text.len() > MAX_BYTES {
            let message =
                format!("the answer would pass the limit of {} MiB; ask for a smaller Group", MAX_BYTES >> 20);
            return Err(Fault::new(FaultKind::TooLarge, message));
        }
        Ok(build::parameter("return", "resource", Json::verbatim(text)))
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
