//! The caller's resources: what the request carries, indexed by type and id, and what is fetched for it.
//!
//! Asking for something that is not here notes it as wanted. The reader then runs again after [`Records::fetch`],
//! so that everything missing at one depth is fetched at once.

use std::cell::RefCell;
use std::collections::{BTreeSet, HashMap, HashSet};

use payerd_coverage::{Criterion, Record};
use payerd_fhir::{Kind, Node, Reference, Resource, ResourceKey, ResourceType, resource_type};
use url::Url;

use super::envelope::Call;
use super::{Ehr, FetchError};
use crate::contents::{Contents, Gap, Source, contained, is, subject};

/// The most that one call may fetch.
const MAX_FETCHES: usize = 64;
const MAX_PAGES: usize = 5;
/// The most codes that one search is narrowed by.
const MAX_SEARCHED_CODES: usize = 20;

pub(crate) struct Records<'a> {
    call: &'a Call<'a>,
    ehr: &'a dyn Ehr,
    /// The EHR's base, or why it cannot be asked.
    base: Result<Url, String>,
    carried: Contents<'a>,
    /// The addresses of what was prefetched by a search that has further pages.
    on_first_page: HashSet<usize>,
    /// None if the client did not search for them, or sent only some.
    coverages: Option<Vec<Node<'a>>>,
    fetched: HashMap<Query, Result<Resource, Gap>>,
    wanted: RefCell<BTreeSet<Query>>,
}

#[derive(Debug, Clone, PartialEq, Eq, Hash, PartialOrd, Ord)]
enum Query {
    Coverages,
    /// The patient's resources of a type, perhaps only those with these codes.
    Evidence(ResourceType, Option<String>),
    /// A later page of a search.
    Page(Url),
    Read(ResourceKey),
}

impl<'a> Records<'a> {
    pub fn new(call: &'a Call<'a>, ehr: &'a dyn Ehr) -> Self {
        let base = call.fhir_server.ok_or_else(|| "the request names no fhirServer".to_owned()).and_then(|text| {
            let base = Url::parse(text.trim_end_matches('/')).map_err(|_| "fhirServer is not a URL")?;
            ehr.check(&base).map(|()| base).map_err(|it| it.to_string())
        });
        let (carried, on_first_page, fetched, wanted) = Default::default();
        let mut records = Self { call, ehr, base, carried, on_first_page, coverages: None, fetched, wanted };
        for bundle in ["draftOrders", "appointments"].into_iter().filter_map(|it| call.context.get(it)) {
            records.carried.add(None, bundle);
        }
        let mut has_more_coverages = false;
        for (key, value) in call.prefetch.into_iter().flat_map(Node::members) {
            records.carried.add(None, value);
            // An empty result has no type to go by, so here alone the key counts.
            let is_for_coverage = key.to_ascii_lowercase().starts_with("coverage");
            let has_failed = is(value, "OperationOutcome") || entries(value).any(|it| is(it, "OperationOutcome"));
            if link(value, "next").is_some() {
                records.on_first_page.extend(entries(value).map(Node::address));
                has_more_coverages |= is_for_coverage || entries(value).any(|it| is(it, "Coverage"));
            } else if is_for_coverage && !has_failed {
                records.coverages.get_or_insert_default();
            }
        }
        let is_first = |it: &Node<'_>| {
            let first = it.str("id").and_then(|id| records.carried.get(resource_type!(Coverage), id));
            first.is_none_or(|first| first.address() == it.address())
        };
        for coverage in records.carried.entries.iter().map(|it| it.1).filter(|it| is(*it, "Coverage")).filter(is_first)
        {
            records.coverages.get_or_insert_default().push(coverage);
        }
        records.coverages.take_if(|_| has_more_coverages);
        records
    }

    pub fn patient(&self) -> Result<Node<'_>, Gap> {
        self.read(resource_type!(Patient), self.call.patient_id)
    }

    /// Whether the client looked for the patient, and says that there is none.
    pub fn denies_patient(&self) -> bool {
        let is_null = self.call.prefetch.and_then(|it| it.get("patient")).is_some_and(|it| it.kind() == Kind::Null);
        is_null && self.carried.get(resource_type!(Patient), self.call.patient_id).is_none()
    }

    /// What a search for the patient's coverage gave.
    pub fn coverages(&self) -> Result<Vec<Node<'_>>, Gap> {
        if let Some(prefetched) = &self.coverages {
            return Ok(prefetched.clone());
        }
        let pages = self.pages(&Query::Coverages)?;
        // A server may ignore a parameter, and then leaves it out of its self link.
        let is_filtered = link(pages[0], "self").is_none_or(|it| it.contains("patient") || it.contains("beneficiary"));
        let is_theirs = |it: &Node<'_>| is_filtered || self.is_patient(it.get("beneficiary"));
        Ok(pages.into_iter().flat_map(entries).filter(|it| is(*it, "Coverage")).filter(is_theirs).collect())
    }

    /// What the request carries and what has been searched for about the patient, without the orders being placed.
    pub fn evidence<'r>(&'r self, patient: Node<'r>, orders: &[Node<'_>]) -> Record<'r> {
        let searches = BTreeSet::from_iter(self.fetched.keys().filter(|it| matches!(it, Query::Evidence(..))));
        // A search that broke off may lack the latest result, so none of it counts.
        let found = searches.into_iter().flat_map(|it| self.pages(it).unwrap_or_default()).flat_map(entries);
        let carried = self.carried.entries.iter().map(|it| it.1);
        let carried = carried.filter(|it| !self.on_first_page.contains(&it.address()));
        let drafts = Vec::from_iter(self.call.context.list("draftOrders").flat_map(entries));
        let is_order = |it: &Node<'_>| {
            let is_same = |order: &Node<'_>| it.address() == order.address() || is_namesake(*it, *order);
            orders.iter().chain(&drafts).any(is_same)
        };
        let mut record = Record::new(patient);
        for resource in carried.chain(found) {
            if self.is_patient(subject(resource)) && !is_order(&resource) {
                record.add(resource, "the EHR");
            }
        }
        record
    }

    /// Notes the searches that could settle a criterion as wanted, if the request lets us make them.
    pub fn seek(&self, criterion: &Criterion) {
        let codes = criterion.codes().filter(|it| it.value_sets.is_empty() && it.listed.len() <= MAX_SEARCHED_CODES);
        let codes = codes.map(|it| Vec::from_iter(it.listed.iter().map(|it| format!("{}|{}", it.system, it.code))));
        for of in criterion.evidence_types().into_iter().filter(|_| self.call.token.is_some()) {
            // A diagnosis may be listed by its stem, and a drug may lie in a Medication.
            let codes = codes.as_ref().filter(|_| of == resource_type!(Observation));
            drop(self.pages(&Query::Evidence(of, codes.map(|it| it.join(",")))));
        }
    }

    pub fn read(&self, resource_type: ResourceType, id: &str) -> Result<Node<'_>, Gap> {
        self.at_hand(resource_type, id).map_or_else(|| self.query(Query::Read(ResourceKey::new(resource_type, id))), Ok)
    }

    /// A resource that needs no fetch.
    pub fn at_hand(&self, resource_type: ResourceType, id: &str) -> Option<Node<'_>> {
        let searched = || {
            let bundle = self.fetched.get(&Query::Coverages)?.as_ref().ok()?.root();
            entries(bundle).find(|it| is(*it, resource_type.name()) && it.str("id") == Some(id))
        };
        self.carried.get(resource_type, id).or_else(searched)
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

    /// All the pages of a search, which are at least one.
    fn pages(&self, search: &Query) -> Result<Vec<Node<'_>>, Gap> {
        let failed = |cause: &str| Gap::Failed(format!("the EHR's search for {search} {cause}"));
        let mut pages = vec![self.query(search.clone())?];
        while let Some(next) = pages.last().and_then(|it| link(*it, "next")) {
            if pages.len() == MAX_PAGES {
                return Err(failed(&format!("has more than {MAX_PAGES} pages")));
            }
            let on_host = |base: &Url| {
                search.url(base, self.call.patient_id).join(next).ok().filter(|it| it.origin() == base.origin())
            };
            let next = self.base.as_ref().ok().and_then(on_host).ok_or_else(|| failed("goes on at another host"))?;
            pages.push(self.query(Query::Page(next))?);
        }
        Ok(pages)
    }

    fn is_patient(&self, reference: Option<Node<'_>>) -> bool {
        reference.and_then(patient_id).is_some_and(|id| id == self.call.patient_id)
    }
}

impl Source for Records<'_> {
    /// Only the request's own `fhirServer` is ever asked.
    fn resolve<'r>(&'r self, reference: &str, holder: Node<'r>) -> Result<Node<'r>, Gap> {
        if let Some(found) = self.carried.at_url(reference) {
            return Ok(found);
        }
        let found = match Reference::parse(reference) {
            Reference::Contained(id) => contained(holder, id),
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
}

impl Query {
    fn url(&self, base: &Url, patient_id: &str) -> Url {
        let mut url = base.clone();
        let segments = match self {
            Self::Coverages => vec!["Coverage"],
            Self::Evidence(of, _) => vec![of.name()],
            Self::Page(url) => return url.clone(),
            Self::Read(key) => vec![key.resource_type.name(), &key.id],
        };
        if let Ok(mut path) = url.path_segments_mut() {
            path.pop_if_empty().extend(segments);
        }
        let narrowing = match self {
            Self::Coverages => Some(("status", "active")),
            Self::Evidence(_, codes) => codes.as_deref().map(|it| ("code", it)),
            Self::Page(_) | Self::Read(_) => return url,
        };
        url.query_pairs_mut().append_pair("patient", patient_id).extend_pairs(narrowing);
        url
    }

    fn is_answered_by(&self, resource: &Resource) -> bool {
        match self {
            Self::Coverages | Self::Evidence(..) | Self::Page(_) => resource.resource_type() == resource_type!(Bundle),
            Self::Read(key) => resource.key().as_ref() == Some(key),
        }
    }
}

impl std::fmt::Display for Query {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        match self {
            Self::Coverages => f.write_str("the patient's Coverage"),
            Self::Evidence(of, _) => write!(f, "the patient's {of}"),
            Self::Page(_) => f.write_str("a search's next page"),
            Self::Read(key) => write!(f, "{}/{:.200}", key.resource_type, key.id),
        }
    }
}

fn is_namesake(one: Node<'_>, other: Node<'_>) -> bool {
    one.str("id").is_some() && ["id", "resourceType"].into_iter().all(|it| one.str(it) == other.str(it))
}

/// The id in a Reference to a Patient, whatever its base.
pub(crate) fn patient_id(reference: Node<'_>) -> Option<String> {
    Reference::read(reference)?.key().filter(|it| it.resource_type == resource_type!(Patient)).map(|it| it.id)
}

fn link<'a>(bundle: Node<'a>, relation: &str) -> Option<&'a str> {
    bundle.list("link").find(|it| it.str("relation") == Some(relation))?.str("url")
}

fn entries(bundle: Node<'_>) -> impl Iterator<Item = Node<'_>> {
    bundle.list("entry").filter_map(|it| it.get("resource"))
}
