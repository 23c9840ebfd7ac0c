//! Finding what a reference names, inside its container or its Bundle.

use std::cell::RefCell;

use payerd_fhir::r4::Type;
use payerd_fhir::{Node, Reference, ResourceType, key};
use payerd_fhirpath::Typed;
use rustc_hash::FxHashMap;

/// Each container and Bundle is indexed when it is first asked, so that many references take linear time.
#[derive(Default)]
pub(crate) struct Targets<'a> {
    /// By the address of the container or Bundle.
    indexes: RefCell<FxHashMap<usize, Index<'a>>>,
}

/// By type and id, or with no type by a contained resource's id or an entry's `fullUrl`.
type Index<'a> = FxHashMap<Option<ResourceType>, FxHashMap<&'a str, Node<'a>>>;

impl<'a> Targets<'a> {
    pub(crate) fn contained(&self, container: Node<'a>, id: &str) -> Option<Typed<'a>> {
        self.find(container, None, id)
    }

    pub(crate) fn entry(&self, bundle: Node<'a>, reference: &str) -> Option<Typed<'a>> {
        match Reference::parse(reference) {
            Reference::Literal { base: None, resource_type, id, .. } => self.find(bundle, Some(resource_type), id),
            _ => self.find(bundle, None, reference.split("/_history/").next()?),
        }
    }

    fn find(&self, holder: Node<'a>, of: Option<ResourceType>, name: &str) -> Option<Typed<'a>> {
        let mut indexes = self.indexes.borrow_mut();
        let found = *indexes.entry(holder.address()).or_insert_with(|| index(holder)).get(&of)?.get(name)?;
        // One whose type is unknown is reported where it stands, and is still there to be referred to.
        Typed::resource(found).or_else(|| Some(Typed { of: Type::of("Resource")?, value: Some(found), extras: None }))
    }
}

fn index(holder: Node<'_>) -> Index<'_> {
    let mut index = Index::default();
    let mut add = |of, name: Option<_>, resource| {
        if let Some(name) = name.and_then(Node::as_str) {
            index.entry(of).or_default().entry(name).or_insert(resource);
        }
    };
    holder.list("contained").for_each(|it| add(None, it.child(key!("id")), it));
    for entry in holder.list("entry") {
        let Some(resource) = entry.child(key!("resource")) else { continue };
        add(None, entry.child(key!("fullUrl")), resource);
        if let Ok(of) = ResourceType::read(resource) {
            add(Some(of), resource.child(key!("id")), resource);
        }
    }
    index
}
