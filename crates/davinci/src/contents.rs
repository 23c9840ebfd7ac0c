//! Finding the resources that a request refers to.

use std::collections::HashMap;

use payerd_fhir::{Fault, FaultKind, Node, Reference, ResourceType, resource_type};

/// How many contained resources are looked through for each reference.
const MAX_CONTAINED: usize = 100;

/// Why a resource cannot be had.
#[derive(Debug, Clone)]
pub(crate) enum Gap {
    /// There is nothing to query with.
    NoAccess(String),
    /// The query failed, or has yet to be made.
    Failed(String),
}

pub(crate) trait Source {
    /// The target of a reference made in `holder`.
    fn resolve<'r>(&'r self, reference: &str, holder: Node<'r>) -> Result<Node<'r>, Gap>;

    /// The type of a reference's target, without fetching it.
    fn type_of(&self, reference: &str, holder: Node<'_>) -> Option<&'static str> {
        match Reference::parse(reference) {
            Reference::Literal { resource_type, .. } => Some(resource_type.name()),
            _ => ResourceType::read(self.resolve(reference, holder).ok()?).ok().map(ResourceType::name),
        }
    }
}

/// The resources that a request carries. Of two with one name, the first counts.
#[derive(Default)]
pub(crate) struct Contents<'a> {
    /// Each with its `fullUrl`.
    pub entries: Vec<(Option<&'a str>, Node<'a>)>,
    by_key: HashMap<(ResourceType, &'a str), Node<'a>>,
    by_url: HashMap<&'a str, Node<'a>>,
}

impl<'a> Contents<'a> {
    /// Adds a resource, or the entries of a Bundle.
    pub fn add(&mut self, url: Option<&'a str>, resource: Node<'a>) {
        let Ok(of) = ResourceType::read(resource) else { return };
        if let Some(url) = url {
            self.by_url.entry(url).or_insert(resource);
        }
        let id_in_url = || url.and_then(|it| it.rsplit('/').next());
        if let Some(id) = resource.str("id").or_else(id_in_url) {
            self.by_key.entry((of, id)).or_insert(resource);
        }
        if of != resource_type!(Bundle) {
            return self.entries.push((url, resource));
        }
        for entry in resource.list("entry") {
            entry.get("resource").into_iter().for_each(|it| self.add(entry.str("fullUrl"), it));
        }
    }

    pub fn get(&self, of: ResourceType, id: &str) -> Option<Node<'a>> {
        self.by_key.get(&(of, id)).copied()
    }

    pub fn at_url(&self, url: &str) -> Option<Node<'a>> {
        self.by_url.get(url).copied()
    }

    pub fn find(&self, reference: &str, holder: Node<'a>) -> Option<Node<'a>> {
        self.at_url(reference).or_else(|| match Reference::parse(reference) {
            Reference::Contained(id) => contained(holder, id),
            Reference::Literal { resource_type, id, .. } => self.get(resource_type, id),
            _ => None,
        })
    }

    /// The target of a Reference.
    pub fn follow(&self, reference: Option<Node<'_>>, holder: Node<'a>) -> Option<Node<'a>> {
        self.find(reference?.str("reference")?, holder)
    }
}

impl Source for Contents<'_> {
    fn resolve<'r>(&'r self, reference: &str, holder: Node<'r>) -> Result<Node<'r>, Gap> {
        let shorter: &Contents<'r> = self;
        shorter.find(reference, holder).ok_or_else(|| Gap::NoAccess(format!("{reference:.200} is not in the request")))
    }
}

impl Gap {
    pub fn cause(self) -> String {
        let (Self::NoAccess(message) | Self::Failed(message)) = self;
        message
    }

    /// CDS Hooks' 412, for data without which no answer can be given.
    pub fn refusal(self) -> Fault {
        Fault::new(FaultKind::PreconditionFailed, self.cause())
    }
}

pub(crate) fn contained<'a>(holder: Node<'a>, id: &str) -> Option<Node<'a>> {
    holder.list("contained").take(MAX_CONTAINED).find(|it| it.str("id") == Some(id))
}

pub(crate) fn is(resource: Node<'_>, resource_type: &str) -> bool {
    resource.str("resourceType") == Some(resource_type)
}

/// `Type/id`.
pub(crate) fn name_of(resource: Node<'_>) -> Option<String> {
    Some(format!("{}/{}", resource.str("resourceType")?, resource.str("id")?))
}

pub(crate) fn subject(resource: Node<'_>) -> Option<Node<'_>> {
    resource.get("subject").or(resource.get("patient"))
}

/// A `fullUrl` for a resource that has no address.
pub(crate) fn new_urn() -> String {
    uuid::Uuid::new_v4().urn().to_string()
}
