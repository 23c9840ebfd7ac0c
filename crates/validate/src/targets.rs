//! Finding what a reference names, inside its container or its Bundle.

use std::cell::RefCell;

use payerd_fhir::r4::Type;
use payerd_fhir::{Node, Reference, ResourceType, key};
use payerd_fhirpath::Typed;
use rustc_hash::FxHashMap;

use crate::definitions::Definition;

/// No more entries than this are kept under one name.
const MAX_NAMESAKES: usize = 64;

/// Each container and Bundle is indexed when it is first asked, so that many references take linear time.
#[derive(Default)]
pub(crate) struct Targets<'a> {
    /// By the address of the container or Bundle.
    indexes: RefCell<FxHashMap<usize, Index<'a>>>,
    /// By a resource's address, its first error against a profile. One still being tried has none, which ends a ring.
    pub(crate) trials: RefCell<FxHashMap<(usize, Definition), Option<String>>>,
}

type Index<'a> = FxHashMap<Name, FxHashMap<&'a str, Vec<Node<'a>>>>;

#[derive(Clone, Copy, PartialEq, Eq, Hash)]
enum Name {
    ContainedId,
    FullUrl,
    CanonicalUrl,
    Id(ResourceType),
}

impl<'a> Targets<'a> {
    pub(crate) fn contained(&self, container: Node<'a>, id: &str) -> Option<Typed<'a>> {
        self.find(container, Name::ContainedId, id).first().copied().and_then(typed)
    }

    pub(crate) fn entry(&self, bundle: Node<'a>, reference: &str) -> Option<Typed<'a>> {
        self.entries(bundle, reference).first().copied().and_then(typed)
    }

    /// Every resource that a reference matches. A version in it must be the resource's, if that has one.
    pub(crate) fn entries(&self, bundle: Node<'a>, reference: &str) -> Vec<Node<'a>> {
        let (url, version) = reference.split_once("/_history/").map_or((reference, None), |it| (it.0, Some(it.1)));
        let mut found = match Reference::parse(url) {
            Reference::Literal { base: None, resource_type, id, .. } => self.find(bundle, Name::Id(resource_type), id),
            _ => self.find(bundle, Name::FullUrl, url),
        };
        found.retain(|it| version.is_none_or(|wanted| it.at("meta.versionId").is_none_or(|it| it.text() == wanted)));
        found
    }

    /// The entry that `url` or `url|version` names.
    pub(crate) fn canonical(&self, bundle: Node<'a>, link: &str) -> Option<Node<'a>> {
        let (url, version) = link.split_once('|').map_or((link, None), |it| (it.0, Some(it.1)));
        self.find(bundle, Name::CanonicalUrl, url)
            .into_iter()
            .find(|it| version.is_none() || it.str("version") == version)
    }

    fn find(&self, holder: Node<'a>, by: Name, name: &str) -> Vec<Node<'a>> {
        let mut indexes = self.indexes.borrow_mut();
        let index = indexes.entry(holder.address()).or_insert_with(|| index(holder));
        index.get(&by).and_then(|it| it.get(name)).cloned().unwrap_or_default()
    }
}

/// One whose type is unknown is reported where it stands, and is still there to be referred to.
fn typed(resource: Node<'_>) -> Option<Typed<'_>> {
    Typed::resource(resource).or_else(|| Some(Typed { of: Type::of("Resource")?, value: Some(resource), extras: None }))
}

fn index(holder: Node<'_>) -> Index<'_> {
    let mut index = Index::default();
    let mut add = |by, name: Option<_>, resource| {
        if let Some(name) = name.and_then(Node::as_str) {
            let namesakes = index.entry(by).or_default().entry(name).or_default();
            namesakes.extend((namesakes.len() < MAX_NAMESAKES).then_some(resource));
        }
    };
    holder.list("contained").for_each(|it| add(Name::ContainedId, it.child(key!("id")), it));
    for entry in holder.list("entry") {
        let Some(resource) = entry.child(key!("resource")) else { continue };
        add(Name::FullUrl, entry.child(key!("fullUrl")), resource);
        add(Name::CanonicalUrl, resource.child(key!("url")), resource);
        if let Ok(of) = ResourceType::read(resource) {
            add(Name::Id(of), resource.child(key!("id")), resource);
        }
    }
    index
}
