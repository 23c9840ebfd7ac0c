//! A profile, compiled to a tree of what it demands beyond R4: <https://hl7.org/fhir/R4/profiling.html>.

mod check;
mod compile;
mod derivation;
mod discriminator;
mod draft;
mod slicing;

use payerd_fhir::Document;
use payerd_fhir::r4::{Element, Type};

pub(crate) use check::check;
pub(crate) use derivation::check_derivation;

use crate::binding::Binding;
use crate::definitions::Definition;
use crate::invariant::Invariant;

pub(crate) struct Profile {
    /// The URL and version, for findings.
    name: String,
    of: Type,
    /// Whether this defines a modifier extension.
    pub(crate) is_modifier: bool,
    root: Rule,
    /// A sentence for each statement that could not be understood.
    gaps: Vec<String>,
}

/// What is demanded of an element or of a slice of it.
#[derive(Default)]
struct Rule {
    min: usize,
    max: Option<usize>,
    /// Empty if R4's types stand.
    types: Vec<TypeRule>,
    values: Vec<ValueRule>,
    invariants: Vec<Invariant>,
    children: Vec<(&'static Element, Rule)>,
    slicing: Option<slicing::Slicing>,
}

struct TypeRule {
    of: Type,
    /// The value must meet one of these. The error is the URL of one that is not loaded.
    profiles: Vec<Result<Definition, String>>,
    /// The types that a reference may point at. Empty if R4's stand, or if a target profile is not loaded.
    targets: Vec<Type>,
    /// A target that is at hand must meet one of these. Empty if one is not loaded, or if none is more than a type.
    target_profiles: Vec<Definition>,
}

enum ValueRule {
    Fixed(Document),
    Pattern(Document),
    Binding(Binding),
    /// The systems of a required value set whose codes are not known.
    Systems {
        value_set: String,
        systems: Vec<String>,
    },
    MaxLength(usize),
    Regex(regex::Regex),
    /// `minValue` or `maxValue`: the limit with its type, and on which side of it a value may not lie.
    Limit(Document, Type, std::cmp::Ordering),
    /// Says what cannot be checked, and why.
    Unchecked(String),
}
