//! A value in a resource, with its R4 type.

use std::sync::LazyLock;

use payerd_fhir::r4::{self, Element, Type, TypeKind, Variant};
use payerd_fhir::{Items, Key, Kind, Node, ResourceType, key};
use rustc_hash::FxHashMap;

use crate::{Error, fail};

/// A resource or an element. A primitive may have a value, extras or both; anything else has only a value.
#[derive(Debug, Clone, Copy)]
pub struct Typed<'a> {
    pub of: Type,
    pub value: Option<Node<'a>>,
    /// The `_name` object, which holds a primitive's id and extensions.
    pub extras: Option<Node<'a>>,
}

/// The values of one element, each with its position in the JSON array.
#[derive(Clone, Default)]
pub struct Repetitions<'a> {
    of: Option<Type>,
    values: Items<'a>,
    extras: Items<'a>,
    position: usize,
}

/// The elements that have one name, by the type that has them.
#[derive(Clone, Copy)]
pub(crate) struct Member {
    owners: &'static [(Type, &'static Element)],
    key: Option<Key>,
}

impl<'a> Typed<'a> {
    /// None if the node is not an R4 resource.
    pub fn resource(node: Node<'a>) -> Option<Self> {
        let of = ResourceType::of(node.child(key!("resourceType"))?.as_str()?)?.definition();
        Some(Self { of, value: Some(node), extras: None })
    }

    /// The resource that `#id` names inside this one. With no id, that is this resource itself.
    pub fn contained(self, id: &str) -> Option<Self> {
        if id.is_empty() {
            return Some(self);
        }
        let mut contained = self.value?.child(key!("contained"))?.items();
        Self::resource(contained.find(|it| it.child(key!("id")).and_then(Node::as_str) == Some(id))?)
    }

    /// The JSON object that holds the children.
    #[inline]
    pub fn object(self) -> Option<Node<'a>> {
        self.extras.or(self.value).filter(|it| it.kind() == Kind::Object)
    }

    #[inline]
    pub fn get(self, element: &Element) -> Repetitions<'a> {
        let Some(object) = self.object() else { return Repetitions::default() };
        let variant = match element.variants.as_slice() {
            [only] => Some(only),
            _ => object.values().find_map(|member| element.variant(member.key()?)),
        };
        variant.map(|it| Repetitions::new(object, it)).unwrap_or_default()
    }

    /// Every child, in the order written.
    pub(crate) fn children(self) -> impl Iterator<Item = Self> {
        self.object().into_iter().flat_map(move |object| {
            let variants = object.values().filter_map(move |member| {
                let key = member.key()?;
                let (_, variant) = self.of.member(key)?;
                (key == variant.key || object.child(variant.key).is_none()).then_some(variant)
            });
            variants.flat_map(move |variant| Repetitions::new(object, variant).map(|(_, it)| it))
        })
    }
}

impl<'a> Repetitions<'a> {
    #[inline]
    fn new(object: Node<'a>, variant: &Variant) -> Self {
        let items = |key: Option<Key>| key.and_then(|it| object.child(it)).map(Node::items).unwrap_or_default();
        Self { of: Some(variant.of), values: items(Some(variant.key)), extras: items(variant.extras_key), position: 0 }
    }
}

impl<'a> Iterator for Repetitions<'a> {
    type Item = (usize, Typed<'a>);

    #[inline]
    fn next(&mut self) -> Option<Self::Item> {
        let of = self.of?;
        loop {
            let pair = [self.values.next(), self.extras.next()];
            pair[0].or(pair[1])?;
            self.position += 1;
            let [value, extras] = pair.map(|it| it.filter(|it| it.kind() != Kind::Null));
            if value.or(extras).is_some() {
                let resource = value.filter(|_| of.kind() == TypeKind::Resource).and_then(Typed::resource);
                return Some((self.position - 1, resource.unwrap_or(Typed { of, value, extras })));
            }
        }
    }
}

impl Member {
    /// None if no type has an element of this name.
    pub(crate) fn named(name: &str) -> Option<Self> {
        type Owners = Vec<(Type, &'static Element)>;
        static BY_NAME: LazyLock<FxHashMap<&str, Owners>> = LazyLock::new(|| {
            let mut by_name: FxHashMap<&str, Owners> = FxHashMap::default();
            for of in r4::types() {
                of.elements().for_each(|element| by_name.entry(element.name).or_default().push((of, element)));
            }
            by_name
        });
        BY_NAME.get(name).map(|owners| Self { owners, key: Key::of(name) })
    }

    /// `valueQuantity` is an element of a few types. Of one with `value[x]`, it must not quietly give nothing.
    #[inline]
    pub(crate) fn of<'a>(self, parent: Typed<'a>) -> Result<Repetitions<'a>, Error> {
        match self.owners.binary_search_by_key(&parent.of, |(owner, _)| *owner) {
            Ok(at) => Ok(parent.get(self.owners[at].1)),
            Err(_) => match self.key.and_then(|key| parent.of.member(key)) {
                Some((choice, it)) => fail(format!("write {self:?} as {}.ofType({})", choice.name, it.of.name())),
                None => Ok(Repetitions::default()),
            },
        }
    }
}

impl std::fmt::Debug for Member {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.write_str(self.owners.first().map_or("", |(_, element)| element.name))
    }
}
