//! Types and elements. A `T` row starts a type, `E` rows add the elements it does not inherit, and a `C` row
//! adds an invariant to the row above it.

use std::fmt;
use std::sync::{LazyLock, OnceLock};

use rustc_hash::FxHashMap;

use super::{commas, rows};
use crate::{Key, Severity};

const TABLE: &str = include_str!("../../generated/structure.tsv");

/// A primitive, datatype, resource or backbone element. A backbone is named by its path: `Encounter.diagnosis`.
#[derive(Clone, Copy, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub struct Type(u16);

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum TypeKind {
    Primitive,
    Complex,
    Backbone,
    Resource,
}

#[derive(Debug)]
pub struct Element {
    /// Without `[x]`.
    pub name: &'static str,
    pub is_choice: bool,
    pub min: u32,
    /// Whether the maximum is `*`. It is otherwise 1.
    pub repeats: bool,
    pub is_modifier: bool,
    pub is_summary: bool,
    /// One for each type that the element may have.
    pub variants: Vec<Variant>,
    pub binding: Option<Binding>,
    /// Those stated on the element. Its type has more.
    pub constraints: Vec<Constraint>,
    /// By [`Key::index`], one more than the position of the variant that has the key.
    by_key: OnceLock<Box<[u8]>>,
}

/// An element with one of its types.
#[derive(Debug)]
pub struct Variant {
    pub of: Type,
    /// The JSON member: `valueQuantity`.
    pub key: Key,
    /// The member that holds a primitive's id and extensions: `_valueString`.
    pub extras_key: Option<Key>,
    /// The resource types that a Reference or canonical may point at.
    pub targets: Vec<&'static str>,
    /// A core profile of the type, which in R4 is always `SimpleQuantity`.
    pub profile: Option<&'static str>,
}

#[derive(Debug, Clone, Copy)]
pub struct Binding {
    pub strength: BindingStrength,
    pub value_set: &'static str,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum BindingStrength {
    Required,
    Extensible,
    Preferred,
    Example,
}

#[derive(Debug, Clone, Copy)]
pub struct Constraint {
    pub key: &'static str,
    pub severity: Severity,
    pub expression: &'static str,
}

pub fn types() -> impl ExactSizeIterator<Item = Type> {
    (0..NAMES.types.len() as u16).map(Type)
}

impl Element {
    /// The variant whose `key` or `extras_key` this is. An open choice has fifty to pick from.
    #[inline]
    pub fn variant(&self, key: Key) -> Option<&Variant> {
        let table = self.by_key.get_or_init(|| {
            let mut table = Vec::new();
            for (variant, number) in self.variants.iter().zip(1..) {
                for key in variant.extras_key.into_iter().chain([variant.key]) {
                    table.resize(table.len().max(key.index() + 1), 0);
                    table[key.index()] = number;
                }
            }
            table.into()
        });
        self.variants.get(usize::from(*table.get(key.index())?).wrapping_sub(1))
    }
}

impl Type {
    #[inline]
    pub fn of(name: &str) -> Option<Self> {
        NAMES.by_name.get(name).copied()
    }

    /// A number below `types().len()`, for tables indexed by type. It may change between releases.
    #[inline]
    pub fn index(self) -> usize {
        self.0.into()
    }

    #[inline]
    pub fn name(self) -> &'static str {
        NAMES.types[self.index()].name
    }

    #[inline]
    pub fn kind(self) -> TypeKind {
        NAMES.types[self.index()].kind
    }

    pub fn is_abstract(self) -> bool {
        NAMES.types[self.index()].is_abstract
    }

    /// The regular expression that the whole of a primitive's text must match.
    pub fn pattern(self) -> Option<&'static str> {
        Some(NAMES.types[self.index()].pattern).filter(|it| !it.is_empty())
    }

    #[inline]
    pub fn base(self) -> Option<Self> {
        NAMES.types[self.index()].base
    }

    /// This type, then each that it derives from.
    #[inline]
    pub fn ancestry(self) -> impl Iterator<Item = Self> {
        std::iter::successors(Some(self), |it| it.base())
    }

    #[inline]
    pub fn is_a(self, other: Self) -> bool {
        self.ancestry().any(|it| it == other)
    }

    /// All elements, the inherited ones first. A primitive has `id` and `extension`, but no `value`.
    pub fn elements(self) -> impl Iterator<Item = &'static Element> {
        let ancestry: Vec<Self> = self.ancestry().collect();
        ancestry.into_iter().rev().flat_map(|it| &CONTENT[it.index()].elements)
    }

    /// The element of this name, given without `[x]`.
    pub fn element(self, name: &str) -> Option<&'static Element> {
        self.ancestry().flat_map(|it| &CONTENT[it.index()].elements).find(|it| it.name == name)
    }

    /// The element that a JSON member stands for. The key may be a variant's `key` or its `extras_key`.
    pub fn member(self, key: Key) -> Option<(&'static Element, &'static Variant)> {
        self.ancestry().find_map(|it| {
            let content = &CONTENT[it.index()];
            let (element, variant) = *content.members.get(&key)?;
            Some((&content.elements[element], &content.elements[element].variants[variant]))
        })
    }

    /// The invariants that every value of this type must meet, the inherited ones included.
    pub fn constraints(self) -> impl Iterator<Item = &'static Constraint> {
        self.ancestry().flat_map(|it| &CONTENT[it.index()].constraints)
    }
}

impl BindingStrength {
    pub fn of(code: &str) -> Option<Self> {
        match code {
            "required" => Some(Self::Required),
            "extensible" => Some(Self::Extensible),
            "preferred" => Some(Self::Preferred),
            "example" => Some(Self::Example),
            _ => None,
        }
    }
}

impl fmt::Debug for Type {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(self.name())
    }
}

/// Every JSON member name in R4, with repeats.
pub(crate) fn member_names() -> impl Iterator<Item = String> {
    let mut names = vec!["resourceType".to_owned()];
    for [_, name, _, _, types, _] in rows(TABLE).filter(|row| row[0] == "E") {
        for cell in types.split(' ') {
            let (member, extras) = variant_names(name, cell);
            names.push(member);
            names.extend(extras);
        }
    }
    names.into_iter()
}

struct Names {
    types: Vec<Header>,
    by_name: FxHashMap<&'static str, Type>,
}

struct Header {
    name: &'static str,
    kind: TypeKind,
    base: Option<Type>,
    is_abstract: bool,
    pattern: &'static str,
}

#[derive(Default)]
struct Content {
    elements: Vec<Element>,
    members: FxHashMap<Key, (usize, usize)>,
    constraints: Vec<Constraint>,
}

static NAMES: LazyLock<Names> = LazyLock::new(|| {
    let rows: Vec<[&str; 6]> = rows(TABLE).filter(|row| row[0] == "T").collect();
    let by_name: FxHashMap<_, _> = rows.iter().zip(0..).map(|(row, index)| (row[1], Type(index))).collect();
    let header = |[_, name, kind, base, flags, pattern]: [&'static str; 6]| {
        let kind = match kind {
            "primitive" => TypeKind::Primitive,
            "complex" => TypeKind::Complex,
            "backbone" => TypeKind::Backbone,
            _ => TypeKind::Resource,
        };
        Header { name, kind, base: by_name.get(base).copied(), is_abstract: flags.contains('a'), pattern }
    };
    Names { types: rows.into_iter().map(header).collect(), by_name }
});

static CONTENT: LazyLock<Vec<Content>> = LazyLock::new(|| {
    let mut types: Vec<Content> = Vec::new();
    for row in rows::<8>(TABLE) {
        match (row, types.last_mut()) {
            (["C", key, severity, expression, ..], Some(content)) => {
                let severity = if severity == "error" { Severity::Error } else { Severity::Warning };
                let owner = content.elements.last_mut().map_or(&mut content.constraints, |it| &mut it.constraints);
                owner.push(Constraint { key, severity, expression });
            }
            (["E", ..], Some(content)) => {
                let element = element(row);
                for (position, variant) in element.variants.iter().enumerate() {
                    for key in std::iter::once(variant.key).chain(variant.extras_key) {
                        content.members.insert(key, (content.elements.len(), position));
                    }
                }
                content.elements.push(element);
            }
            _ => types.push(Content::default()),
        }
    }
    types
});

/// Builds the tables that are otherwise built when first needed, for a thread that has nothing else to do.
pub fn build_tables() {
    LazyLock::force(&CONTENT);
}

fn element([_, name, min, max, types, flags, strength, value_set]: [&'static str; 8]) -> Element {
    Element {
        name: name.trim_end_matches("[x]"),
        is_choice: name.ends_with("[x]"),
        min: u32::from(min != "0"),
        repeats: max == "*",
        is_modifier: flags.contains('m'),
        is_summary: flags.contains('s'),
        variants: types.split(' ').map(|cell| variant(name, cell)).collect(),
        binding: BindingStrength::of(strength)
            .filter(|_| !value_set.is_empty())
            .map(|strength| Binding { strength, value_set }),
        constraints: Vec::new(),
        by_key: OnceLock::new(),
    }
}

/// A type cell is `Type`, `Type>Target,Target` or `Type@Profile`.
fn variant(element: &str, cell: &'static str) -> Variant {
    let key = |name: String| Key::of(&name).expect("the keys come from this table");
    let (member, extras) = variant_names(element, cell);
    Variant {
        of: Type::of(type_name(cell)).expect("the table defines each type that it uses"),
        key: key(member),
        extras_key: extras.map(key),
        targets: cell.split_once('>').map(|(_, targets)| commas(targets)).unwrap_or_default(),
        profile: cell.split_once('@').map(|(_, profile)| profile),
    }
}

fn variant_names(element: &str, cell: &str) -> (String, Option<String>) {
    let (initial, rest) = type_name(cell).split_at(1);
    let member = match element.strip_suffix("[x]") {
        Some(stem) => [stem, &initial.to_ascii_uppercase(), rest].concat(),
        None => element.to_owned(),
    };
    let is_primitive = initial.starts_with(|it: char| it.is_ascii_lowercase());
    let extras = is_primitive.then(|| ["_", &member].concat());
    (member, extras)
}

fn type_name(cell: &str) -> &str {
    cell.split(['>', '@']).next().unwrap_or(cell)
}
