//! A parsed resource and its type.

use std::fmt;
use std::sync::Arc;

use crate::r4::{self, Type, TypeKind};
use crate::{Document, Fault, Json, Kind, Node, ResourceKey, key};

/// A JSON object whose `resourceType` R4 defines. Nothing else about it has been checked. Clones share the tree.
#[derive(Debug, Clone)]
pub struct Resource {
    document: Arc<Document>,
    resource_type: ResourceType,
}

/// One of R4's concrete resource types.
#[derive(Clone, Copy, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub struct ResourceType(Type);

/// The [`ResourceType`] of a name that R4 defines, looked up once.
#[macro_export]
macro_rules! resource_type {
    ($name:ident) => {{
        static TYPE: ::std::sync::LazyLock<$crate::ResourceType> = ::std::sync::LazyLock::new(|| {
            $crate::ResourceType::of(stringify!($name)).expect(concat!("R4 defines ", stringify!($name)))
        });
        *TYPE
    }};
}

impl Resource {
    pub fn parse(text: impl Into<String>) -> Result<Self, Fault> {
        Self::from_document(Document::parse(text)?)
    }

    pub fn from_document(document: Document) -> Result<Self, Fault> {
        Ok(Self { resource_type: ResourceType::read(document.root())?, document: Arc::new(document) })
    }

    /// Copies a resource out of the document that holds it, such as a Bundle.
    pub fn from_node(node: Node<'_>) -> Result<Self, Fault> {
        ResourceType::read(node)?;
        Self::parse(node.text())
    }

    pub fn from_json(json: &Json) -> Result<Self, Fault> {
        Self::parse(json.to_string())
    }

    pub fn root(&self) -> Node<'_> {
        self.document.root()
    }

    pub fn resource_type(&self) -> ResourceType {
        self.resource_type
    }

    pub fn id(&self) -> Option<&str> {
        self.root().child(key!("id"))?.as_str()
    }

    pub fn key(&self) -> Option<ResourceKey> {
        Some(ResourceKey::new(self.resource_type, self.id()?))
    }
}

impl ResourceType {
    pub fn of(name: &str) -> Option<Self> {
        Type::of(name).and_then(Self::from_type)
    }

    pub fn from_type(of: Type) -> Option<Self> {
        (of.kind() == TypeKind::Resource && !of.is_abstract()).then_some(Self(of))
    }

    /// The type that a resource says it has.
    pub fn read(resource: Node<'_>) -> Result<Self, Fault> {
        if resource.kind() != Kind::Object {
            return Err(Fault::invalid(format!("a resource is a JSON object, not {}", resource.kind().described())));
        }
        let name = resource.child(key!("resourceType")).and_then(Node::as_str);
        let name = name.ok_or_else(|| Fault::invalid("this JSON object is not a resource: it has no resourceType"))?;
        Self::of(name).ok_or_else(|| Fault::invalid(format!("\"{name:.64}\" is not a FHIR R4 resource type")))
    }

    pub fn all() -> impl Iterator<Item = Self> {
        r4::types().filter_map(Self::from_type)
    }

    pub fn name(self) -> &'static str {
        self.0.name()
    }

    pub fn definition(self) -> Type {
        self.0
    }
}

impl fmt::Display for Resource {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.root().fmt(f)
    }
}

impl fmt::Display for ResourceType {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(self.name())
    }
}

impl fmt::Debug for ResourceType {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(self.name())
    }
}
