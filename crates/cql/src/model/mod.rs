//! FHIR R4 as a CQL data model. The translator maps US Core and QI-Core onto the same resources.

mod helpers;
mod member;
mod profile;

use payerd_fhir::r4;

pub(crate) use helpers::{any_code, helper, system_type, to_system};
pub(crate) use member::{Member, children};
pub(crate) use profile::Template;

pub(crate) fn is_primitive(of: r4::Type) -> bool {
    of.kind() == r4::TypeKind::Primitive
}

/// The R4 type behind a name in a model's information file.
pub(crate) fn named_type(name: &str) -> Option<r4::Type> {
    r4::Type::of(name).or_else(|| match name {
        "SimpleQuantity" | "MoneyQuantity" => r4::Type::of("Quantity"),
        // The models capitalise each step of a backbone element's path.
        _ if name.contains('.') => r4::types().find(|it| it.name().eq_ignore_ascii_case(name)),
        // A code with a required binding has a type named after the binding.
        _ => r4::Type::of("code").filter(|_| r4::is_binding_name(name)),
    })
}
