//! Reading a named part of a value.

use std::sync::OnceLock;

use bumpalo::Bump;
use payerd_fhir::{Kind, Node, ResourceType, r4};

use super::{is_primitive, to_system};
use crate::error::Outcome;
use crate::operators::Context;
use crate::{Extended, RunError, Value};

/// One step of a `Property` path.
pub(crate) struct Member<'p> {
    /// Its number among the plan's members.
    pub id: usize,
    pub name: &'p str,
    is_value: bool,
    /// What the name means in each R4 type, looked up when a value of that type is first met.
    elements: &'p [OnceLock<Option<&'static r4::Element>>],
}

impl<'p> Member<'p> {
    pub fn new(id: usize, name: &'p str, arena: &'p Bump) -> Self {
        Self { id, name, is_value: name == "value", elements: arena.alloc_slice_fill_default(r4::types().len()) }
    }

    /// Null if the value has no such part. Of a list, the parts of its items.
    #[inline]
    pub fn read<'a>(&self, cx: Context<'a>, value: Value<'a>) -> Outcome<'a> {
        match value {
            Value::Null => Ok(value),
            Value::Element(of, _) if self.is_value && is_primitive(of) => to_system(cx, value),
            Value::Element(of, node) => self.read_fhir(cx, of, node),
            _ => self.read_other(cx, value),
        }
    }

    fn read_fhir<'a>(&self, cx: Context<'a>, of: r4::Type, node: Node<'a>) -> Outcome<'a> {
        match self.elements[of.index()].get_or_init(|| of.element(self.name)) {
            Some(element) => read_element(cx, of, element, node),
            None => Ok(Value::Null),
        }
    }

    fn read_other<'a>(&self, cx: Context<'a>, value: Value<'a>) -> Outcome<'a> {
        Ok(match (value, self.name) {
            (Value::Tuple(tuple), name) => tuple.get(name),
            (Value::Extended(_), "value") => return to_system(cx, value),
            (Value::Extended(primitive), _) => return self.read_fhir(cx, primitive.of, primitive.extras),
            (Value::List(items), _) => {
                let parts = cx.try_list(items.iter().map(|it| self.read(cx, *it)))?;
                cx.list(parts.items().iter().flat_map(Value::items).copied())
            }
            (Value::Interval(it), "low") => it.low,
            (Value::Interval(it), "high") => it.high,
            (Value::Interval(it), "lowClosed") => it.low_closed.into(),
            (Value::Interval(it), "highClosed") => it.high_closed.into(),
            (Value::Quantity(it), "value") => it.value.into(),
            (Value::Quantity(it), "unit") => it.unit.into(),
            (Value::Ratio([it, _]), "numerator") | (Value::Ratio([_, it]), "denominator") => Value::Quantity(it),
            (Value::Code(it), "code") => it.code.into(),
            (Value::Code(it), "system") => it.system.into(),
            (Value::Code(it), "version") => it.version.into(),
            (Value::Code(it), "display") => it.display.into(),
            (Value::Concept(it), "codes") => cx.list(it.codes.iter().map(Value::Code)),
            (Value::Concept(it), "display") => it.display.into(),
            (Value::Vocabulary(it), "id") => it.id.into(),
            (Value::Vocabulary(it), "version") => it.version.into(),
            (Value::Vocabulary(it), "name") => it.name.into(),
            _ => Value::Null,
        })
    }
}

/// The values of all a structured value's elements.
pub(crate) fn children<'a>(cx: Context<'a>, value: Value<'a>) -> Result<Vec<Value<'a>>, RunError> {
    let parts: Vec<Value<'a>> = match value {
        Value::Element(of, node) => of.elements().map(|it| read_element(cx, of, it, node)).collect::<Result<_, _>>()?,
        Value::Tuple(tuple) => tuple.values.to_vec(),
        Value::List(items) => {
            items.iter().map(|it| Ok(cx.list(children(cx, *it)?))).collect::<Result<_, RunError>>()?
        }
        _ => Vec::new(),
    };
    Ok(parts.iter().flat_map(Value::items).copied().collect())
}

/// An absent element is null, even one that repeats.
fn read_element<'a>(cx: Context<'a>, owner: r4::Type, element: &r4::Element, node: Node<'a>) -> Outcome<'a> {
    let (mut of, mut value, mut extras) = (None, None, None);
    if let [r4::Variant { of: only, key, extras_key, .. }] = element.variants[..] {
        (of, value, extras) = (Some(only), node.child(key), extras_key.and_then(|it| node.child(it)));
    } else {
        for child in node.values() {
            if let Some(variant) = child.key().and_then(|it| element.variant(it)) {
                of = Some(variant.of);
                *(if child.key() == Some(variant.key) { &mut value } else { &mut extras }) = Some(child);
            }
        }
    }
    let Some(of) = of.filter(|_| value.is_some() || extras.is_some()) else { return Ok(Value::Null) };
    let one = |value, extras| wrap(cx, of, value, extras).ok_or_else(|| misshapen(owner, element, of));
    if !element.repeats {
        return one(value, extras);
    }
    if let (Some(values), None) = (value, extras) {
        let list = cx.arena.alloc_slice_fill_copy(values.items().count(), Value::Null);
        for (item, node) in list.iter_mut().zip(values.items()) {
            *item = one(Some(node), None)?;
        }
        return Ok(Value::List(list));
    }
    let [mut values, mut extras] = [value, extras].map(|it| it.map(Node::items).unwrap_or_default());
    let pairs =
        std::iter::from_fn(|| Some((values.next(), extras.next())).filter(|it| it.0.is_some() || it.1.is_some()));
    cx.try_list(pairs.map(|(value, extras)| one(value, extras)))
}

/// None if the JSON is not of the kind that the type has.
#[inline(always)]
fn wrap<'a>(cx: Context<'a>, of: r4::Type, value: Option<Node<'a>>, extras: Option<Node<'a>>) -> Option<Value<'a>> {
    let value = value.filter(|it| it.kind() != Kind::Null);
    if let Some(extras) = extras.filter(|it| it.kind() == Kind::Object) {
        return Some(Value::Extended(cx.arena.alloc(Extended { of, value, extras })));
    }
    let Some(node) = value else { return Some(Value::Null) };
    match (of.kind(), node.kind()) {
        (r4::TypeKind::Primitive, Kind::Object | Kind::Array) => None,
        (r4::TypeKind::Resource, _) => Some(Value::Element(ResourceType::read(node).ok()?.definition(), node)),
        (r4::TypeKind::Primitive, _) | (_, Kind::Object) => Some(Value::Element(of, node)),
        _ => None,
    }
}

#[cold]
fn misshapen(owner: r4::Type, element: &r4::Element, of: r4::Type) -> RunError {
    RunError::new(format!("{}.{} does not hold a {}", owner.name(), element.name, of.name()))
}
