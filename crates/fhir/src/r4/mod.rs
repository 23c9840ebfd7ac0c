//! What FHIR R4 defines: types and their elements, search parameters, and the codes of required bindings.
//!
//! The facts come from the tables in `generated/`, each read on first use. Their rows are tab-separated, and
//! trailing empty cells are left off.

mod codes;
mod search;
mod structure;

pub use codes::{RequiredCodes, is_binding_name, required_codes};
pub use search::{
    SearchParameter, has_patient_links, patient_compartment, patient_link_member, patient_links, search_parameters,
};
pub(crate) use structure::member_names;
pub use structure::{Binding, BindingStrength, Constraint, Element, Type, TypeKind, Variant, build_tables, types};

pub const VERSION: &str = "4.0.1";

/// The start of every core StructureDefinition's URL; the type's name follows it.
pub const STRUCTURE_BASE: &str = "http://hl7.org/fhir/StructureDefinition/";

fn rows<const N: usize>(table: &'static str) -> impl Iterator<Item = [&'static str; N]> {
    table.lines().filter(|line| !line.starts_with('#')).map(|line| {
        let mut cells = line.splitn(N, '\t');
        std::array::from_fn(|_| cells.next().unwrap_or_default())
    })
}

fn commas(cell: &'static str) -> Vec<&'static str> {
    cell.split_terminator(',').collect()
}
