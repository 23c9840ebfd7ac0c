//! R4's types, arranged for the walk: one lookup tells all about a JSON member. Each is built on first use.

use std::sync::{LazyLock, OnceLock};

use payerd_fhir::r4::{self, BindingStrength, Element, Type, Variant};
use payerd_fhir::{Canonical, Key, Kind, Node};
use payerd_terminology::Terminology;

use crate::binding::Binding;
use crate::invariant::Invariant;
use crate::primitive::Format;
use crate::rules::Datatype;

pub(crate) struct Shape {
    slots: Vec<(Key, Slot)>,
    /// By [`Key::index`], one more than the position of its slot.
    numbers: Vec<u16>,
    /// The bits of the elements that must be present.
    pub(crate) required: u128,
    pub(crate) invariants: Vec<Invariant>,
}

/// One JSON member that a type may have.
pub(crate) struct Slot {
    pub(crate) element: &'static Element,
    pub(crate) variant: &'static Variant,
    /// Stands for the element, by its position in [`Type::elements`].
    pub(crate) bit: u128,
    /// Whether this is the `_name` member of a primitive.
    pub(crate) is_extras: bool,
    pub(crate) content: Content,
    pub(crate) datatype: Option<Datatype>,
    pub(crate) binding: Option<Binding>,
    /// Those stated on the element. Its type has more.
    pub(crate) invariants: Vec<Invariant>,
    /// What a Reference may point at; empty for anything.
    pub(crate) targets: Vec<Type>,
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Content {
    Primitive(Format),
    Resource,
    Extension,
    Reference,
    Other,
}

impl Shape {
    #[inline]
    pub(crate) fn of(of: Type) -> &'static Self {
        static SHAPES: LazyLock<Vec<OnceLock<Shape>>> =
            LazyLock::new(|| r4::types().map(|_| OnceLock::new()).collect());
        SHAPES[of.index()].get_or_init(|| Self::new(of))
    }

    #[inline]
    pub(crate) fn slot(&self, key: Key) -> Option<&Slot> {
        Some(&self.slots.get(usize::from(*self.numbers.get(key.index())?).wrapping_sub(1))?.1)
    }

    pub(crate) fn keys(&self) -> impl Iterator<Item = Key> {
        self.slots.iter().map(|it| it.0)
    }

    fn new(of: Type) -> Self {
        let invariants = of.constraints().filter_map(Invariant::of_r4).collect();
        let mut shape = Self { slots: Vec::new(), numbers: Vec::new(), required: 0, invariants };
        for (position, element) in of.elements().enumerate() {
            let bit = 1 << position;
            shape.required |= if element.min > 0 { bit } else { 0 };
            for variant in &element.variants {
                let content = Format::of(variant.of).map(Content::Primitive).unwrap_or(match variant.of.name() {
                    "Resource" => Content::Resource,
                    "Extension" => Content::Extension,
                    "Reference" => Content::Reference,
                    _ => Content::Other,
                });
                for key in std::iter::once(variant.key).chain(variant.extras_key) {
                    let (is_extras, binding) = (key != variant.key, required_binding(element));
                    let invariants = element.constraints.iter().filter_map(Invariant::of_r4).collect();
                    let targets = variant.targets.iter().filter_map(|it| Type::of(it)).collect();
                    let datatype = Datatype::of(variant.of);
                    let slot =
                        Slot { element, variant, bit, is_extras, content, datatype, binding, invariants, targets };
                    shape.slots.push((key, slot));
                    shape.numbers.resize(shape.numbers.len().max(key.index() + 1), 0);
                    shape.numbers[key.index()] = shape.slots.len() as u16;
                }
            }
        }
        shape
    }
}

impl Slot {
    /// Whether this is a lone string with no fault of structure. Most members are, and need no more looking at.
    #[inline(always)]
    pub(crate) fn is_sound_text(&self, member: Node<'_>) -> bool {
        let (Content::Primitive(format), Some(text)) = (self.content, member.as_str()) else { return false };
        !self.is_extras
            && !self.element.repeats
            && format.json_kind() == Kind::String
            && format.check(text).is_ok()
            && self.binding.as_ref().is_none_or(|it| it.admits(member, self.variant.of))
    }
}

/// None too for the few value sets that cannot be listed: media types, UCUM units and one of LOINC's.
fn required_binding(element: &Element) -> Option<Binding> {
    static R4: LazyLock<Terminology> = LazyLock::new(Terminology::default);
    let value_set = element.binding.filter(|it| it.strength == BindingStrength::Required)?.value_set;
    Some(Binding { value_set: value_set.to_owned(), codes: R4.value_set(&Canonical::parse(value_set)).ok()? })
}
