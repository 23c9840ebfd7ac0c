//! R4's types, arranged for the walk: one lookup tells all about a JSON member. Each is built on first use.

use std::sync::{LazyLock, OnceLock};

use payerd_fhir::r4::{self, BindingStrength, Element, Type, Variant};
use payerd_fhir::{Canonical, Key};
use payerd_terminology::Terminology;
use rustc_hash::FxHashMap;

use crate::binding::Binding;
use crate::invariant::Invariant;
use crate::primitive::Format;

pub(crate) struct Shape {
    pub(crate) slots: FxHashMap<Key, Slot>,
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

    fn new(of: Type) -> Self {
        let invariants = of.constraints().filter_map(Invariant::of_r4).collect();
        let mut shape = Self { slots: FxHashMap::default(), required: 0, invariants };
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
                    shape
                        .slots
                        .insert(key, Slot { element, variant, bit, is_extras, content, binding, invariants, targets });
                }
            }
        }
        shape
    }
}

/// None too for the few value sets that cannot be listed: media types, UCUM units and one of LOINC's.
fn required_binding(element: &Element) -> Option<Binding> {
    static R4: LazyLock<Terminology> = LazyLock::new(Terminology::default);
    let value_set = element.binding.filter(|it| it.strength == BindingStrength::Required)?.value_set;
    Some(Binding { value_set: value_set.to_owned(), codes: R4.value_set(&Canonical::parse(value_set)).ok()? })
}
