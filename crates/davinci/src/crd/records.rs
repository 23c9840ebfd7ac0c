//! The caller's resources: what the request carries, indexed by type and id, and what is fetched for it.
//!
//! Asking for something that is not here notes it as wanted. The reader then runs again after [`Records::fetch`],
//! so that everything missing at one depth is fetched at once.

use std::cell::RefCell;
use std::collections::{BTreeSet, HashMap};

use payerd_fhir::{Fault, FaultKind, Kind, Node, Reference, Resource, ResourceKey, ResourceType, resource_type};
use url::Url;

use super::envelope::Call;
use super::{Ehr, FetchError};

/// The most that one call may fetch.
const MAX_FETCHES: usize = 64;
const MAX_COVERAGE_PAGES: usize = 5;
/// How many contained resources are looked through for each reference.
const MAX_CONTAINED: usize = 100;

pub struct Records<'a> {
    call: &'a Call<'a>,
    ehr: &'a dyn Ehr,
    /// The EHR's base, or why it cannot be asked.
    base: Result<Url, String>,
    by_key: HashMap<(ResourceType, &'a str), Node<'a>>,
    by_url: HashMap<&'a str, Node<'a>>,
    /// None if the client did not search for them.
    coverages: Option<Vec<Node<'a>>>,
    fetched: HashMap<Query, Result<Resource, Gap>>,
    wanted: RefCell<BTreeSet<Query>>,
}

/// Why a resource cannot be had.
#[derive(Debug, Clone)]
pub enum Gap {
    /// There is nothing to query with.
    NoAccess(String),
    /// The query failed, or has yet to be made.
    Failed(String),
}

#[derive(Debug, Clone, PartialEq, Eq, Hash, PartialOrd, Ord)]
enum Query {
    Coverages,
    /// A later page of them.
    Page(Url),
    Read(ResourceKey),
}

impl<'a> Records<'a> {
    pub fn new(call: &'a Call<'a>, ehr: &'a dyn Ehr) -> Self {
        let base = call.fhir_server.ok_or_else(|| "the request names no fhirServer".to_owned()).and_then(|text| {
            let base = Url::parse(text.trim_end_matches('/')).map_err(|_| "fhirServer is not a URL")?;
            ehr.check(&base).map(|()| base).map_err(|it| it.to_string())
        });
        let (by_key, by_url, fetched, wanted) = Default::default();
        let mut records = Self { call, ehr, base, by_key, by_url, coverages: None, fetched, wanted };
        for bundle in ["draftOrders", "appointments"].into_iter().filter_map(|it| call.context.get(it)) {
            records.index(bundle);
        }
        for (key, value) in call.prefetch.into_iter().flat_map(Node::members) {
            records.index(value);
            // An empty result has no type to go by, so here alone the key counts.
            let has_failed = is(value, "OperationOutcome") || entries(value).any(|it| is(it, "OperationOutcome"));
            if key.to_ascii_lowercase().starts_with("coverage") && !has_failed {
                records.coverages.get_or_insert_default();
            }
        }
        records
    }

    pub fn patient(&self) -> Result<Node<'_>, Gap> {
        self.read(resource_type!(Patient), self.call.patient_id)
    }

    /// Whether the client looked for the patient, and says that there is none.
    pub fn denies_patient(&self) -> bool {
        let is_null = self.call.prefetch.and_then(|it| it.get("patient")).is_some_and(|it| it.kind() == Kind::Null);
        is_null && !self.by_key.contains_key(&(resource_type!(Patient), self.call.patient_id))
    }

    /// What a search for the patient's coverage gave.
    pub fn coverages(&self) -> Result<Vec<Node<'_>>, Gap> {
        if let Some(prefetched) = &self.coverages {
            return Ok(prefetched.clone());
        }
        let mut page = self.query(Query::Coverages)?;
        // A server may ignore a parameter, and then leaves it out of its self link.
        let is_filtered = link(page, "self").is_none_or(|it| it.contains("patient") || it.contains("beneficiary"));
        let is_theirs = |it: &Node<'_>| {
            is_filtered || it.get("beneficiary").and_then(patient_id).is_some_and(|id| id == self.call.patient_id)
        };
        let failed = |cause: &str| Gap::Failed(format!("the EHR's search for the patient's Coverage {cause}"));
        let mut found = Vec::new();
        for _ in 0..MAX_COVERAGE_PAGES {
            found.extend(entries(page).filter(|it| is(*it, "Coverage")).filter(is_theirs));
            let Some(next) = link(page, "next") else { return Ok(found) };
            let on_host = |base: &Url| {
                let search = Query::Coverages.url(base, self.call.patient_id);
                search.join(next).ok().filter(|it| it.origin() == base.origin())
            };
            let next = self.base.as_ref().ok().and_then(on_host).ok_or_else(|| failed("goes on at another host"))?;
            page = self.query(Query::Page(next))?;
        }
        Err(failed(&format!("has more than {MAX_COVERAGE_PAGES} pages")))
    }

    pub fn read(&self, resource_type: ResourceType, id: &str) -> Result<Node<'_>, Gap> {
        self.at_hand(resource_type, id).map_or_else(|| self.query(Query::Read(ResourceKey::new(resource_type, id))), Ok)
    }

    /// The target of a reference made in `holder`. Only the request's own `fhirServer` is ever asked for it.
    pub fn resolve<'r>(&'r self, reference: &str, holder: Node<'r>) -> Result<Node<'r>, Gap> {
        if let Some(found) = self.by_url.get(reference) {
            return Ok(*found);
        }
        let found = match Reference::parse(reference) {
            Reference::Contained(id) => {
                holder.list("contained").take(MAX_CONTAINED).find(|it| it.str("id") == Some(id))
            }
            Reference::Literal { base, resource_type, id, .. } => {
                if base.is_none() || base == self.call.fhir_server.map(|it| it.trim_end_matches('/')) {
                    return self.read(resource_type, id);
                }
                self.at_hand(resource_type, id)
            }
            _ => None,
        };
        found.ok_or_else(|| Gap::NoAccess(format!("{reference:.200} is neither in the request nor on its fhirServer")))
    }

    /// The type of a reference's target, without fetching it.
    pub fn type_of(&self, reference: &str, holder: Node<'_>) -> Option<&'static str> {
        match Reference::parse(reference) {
            Reference::Literal { resource_type, .. } => Some(resource_type.name()),
            _ => ResourceType::read(self.resolve(reference, holder).ok()?).ok().map(ResourceType::name),
        }
    }

    /// A resource that needs no fetch.
    pub fn at_hand(&self, resource_type: ResourceType, id: &str) -> Option<Node<'_>> {
        let searched = || {
            let bundle = self.fetched.get(&Query::Coverages)?.as_ref().ok()?.root();
            entries(bundle).find(|it| is(*it, resource_type.name()) && it.str("id") == Some(id))
        };
        self.by_key.get(&(resource_type, id)).copied().or_else(searched)
    }

    pub fn is_complete(&self) -> bool {
        self.wanted.borrow().is_empty()
    }

    /// Fetches all that has been asked for and was missing.
    pub fn fetch(&mut self) {
        let mut queries: Vec<Query> = self.wanted.take().into_iter().collect();
        let Ok(base) = &self.base else { return };
        let room = MAX_FETCHES.saturating_sub(self.fetched.len()).min(queries.len());
        for query in queries.split_off(room) {
            let message = format!("{query} was not fetched, because one call may fetch only {MAX_FETCHES} resources");
            self.fetched.insert(query, Err(Gap::Failed(message)));
        }
        let urls: Vec<Url> = queries.iter().map(|it| it.url(base, self.call.patient_id)).collect();
        let mut results = self.ehr.get_all(&urls, self.call.token).into_iter();
        for query in queries {
            let failed = |cause: &str| Gap::Failed(format!("{query} could not be fetched from the EHR: {cause}"));
            let result = match results.next().unwrap_or(Err(FetchError::Failed("no answer".into()))) {
                Ok(resource) if query.is_answered_by(&resource) => Ok(resource),
                Ok(_) => Err(failed("it answered with another resource")),
                Err(FetchError::Status(401 | 403)) if self.call.token.is_none() => {
                    Err(Gap::NoAccess(format!("{query} was not prefetched, and the request has no fhirAuthorization")))
                }
                Err(FetchError::Status(status)) => Err(failed(&format!("it answered with status {status}"))),
                Err(FetchError::Failed(cause)) => Err(failed(&cause)),
            };
            self.fetched.insert(query, result);
        }
    }

    fn query(&self, query: Query) -> Result<Node<'_>, Gap> {
        match (self.fetched.get(&query), &self.base) {
            (Some(result), _) => result.as_ref().map(Resource::root).map_err(Gap::clone),
            (None, Err(cause)) => Err(Gap::NoAccess(format!("{query} was not prefetched, and {cause}"))),
            (None, Ok(_)) => {
                self.wanted.borrow_mut().insert(query);
                Err(Gap::Failed(String::new()))
            }
        }
    }

    fn index(&mut self, value: Node<'a>) {
        let Ok(resource_type) = ResourceType::read(value) else { return };
        let is_new = value
            .str("id")
            .is_none_or(|id| self.by_key.entry((resource_type, id)).or_insert(value).address() == value.address());
        if resource_type == resource_type!(Coverage) && is_new {
            self.coverages.get_or_insert_default().push(value);
        }
        for entry in value.list("entry").filter(|_| resource_type == resource_type!(Bundle)) {
            let Some(resource) = entry.get("resource") else { continue };
            self.by_url.extend(entry.str("fullUrl").map(|url| (url, resource)));
            self.index(resource);
        }
    }
}

impl Gap {
    /// CDS Hooks' 412, for data without which no answer can be given.
    pub fn refusal(self) -> Fault {
        let (Self::NoAccess(message) | Self::Failed(message)) = self;
        Fault::new(FaultKind::PreconditionFailed, message)
    }
}

impl Query {
    fn url(&self, base: &Url, patient_id: &str) -> Url {
        let mut url = base.clone();
        let segments = match self {
            Self::Coverages => vec!["Coverage"],
            Self::Page(url) => return url.clone(),
            Self::Read(key) => vec![key.resource_type.name(), &key.id],
        };
        if let Ok(mut path) = url.path_segments_mut() {
            path.pop_if_empty().extend(segments);
        }
        if *self == Self::Coverages {
            url.query_pairs_mut().append_pair("patient", patient_id).append_pair("status", "active");
        }
        url
    }

    fn is_answered_by(&self, resource: &Resource) -> bool {
        match self {
            Self::Coverages | Self::Page(_) => resource.resource_type() == resource_type!(Bundle),
            Self::Read(key) => resource.key().as_ref() == Some(key),
        }
    }
}

impl std::fmt::Display for Query {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        match self {
            Self::Coverages | Self::Page(_) => f.write_str("the patient's Coverage"),
            Self::Read(key) => write!(f, "{}/{:.200}", key.resource_type, key.id),
        }
    }
}

pub fn is(resource: Node<'_>, resource_type: &str) -> bool {
    resource.str("resourceType") == Some(resource_type)
}

/// The id in a Reference to a Patient, whatever its base.
pub fn patient_id(reference: Node<'_>) -> Option<String> {
    Reference::read(reference)?.key().filter(|it| it.resource_type == resource_type!(Patient)).map(|it| it.id)
}

fn link<'a>(bundle: Node<'a>, relation: &str) -> Option<&'a str> {
    bundle.list("link").find(|it| it.str("relation") == Some(relation))?.str("url")
}

fn entries(bundle: Node<'_>) -> impl Iterator<Item = Node<'_>> {
    bundle.list("entry").filter_map(|it| it.get("resource"))
}
