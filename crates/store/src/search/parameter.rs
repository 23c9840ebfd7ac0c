//! R4's search parameters, compiled for each type of resource when it is first met.

use std::sync::{LazyLock, OnceLock};

use payerd_fhir::r4::{self, SearchParameter, Type};
use payerd_fhir::{Node, ResourceKey, ResourceType};

use super::path::Path;
use super::{Token, guides, key};

#[derive(Debug)]
pub struct Parameter {
    pub definition: &'static SearchParameter,
    pub kind: SearchType,
    pub(crate) paths: Vec<Path>,
    /// For a composite: for each of `paths`, each component's paths from there.
    pub(crate) components: Vec<Vec<Vec<Path>>>,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum SearchType {
    Token,
    String,
    Uri,
    Reference,
    Date,
    Number,
    Quantity,
    Composite,
    /// See [`super::Special`].
    Special,
}

/// One type's parameters, and what the index holds for them. Parameters often share a path.
pub(crate) struct Indexed {
    parameters: Vec<Parameter>,
    pub paths: Vec<Path>,
    /// The id of the path whose value the store itself supplies.
    pub last_updated: i32,
}

impl Parameter {
    /// All that can be searched by: a few of the guides', and all of R4's but `_query` and the composites that reach
    /// outside their element.
    pub fn all(of: ResourceType) -> &'static [Self] {
        &Indexed::of(of).parameters
    }

    pub fn named(of: ResourceType, code: &str) -> Option<&'static Self> {
        Self::all(of).iter().find(|it| it.definition.code == code)
    }

    pub fn url(&self) -> Option<String> {
        let id = self.definition.id;
        let base = if id.contains('/') { "" } else { "http://hl7.org/fhir/SearchParameter/" };
        (!id.is_empty()).then(|| [base, id].concat())
    }

    /// The types of a composite's components.
    pub fn component_kinds(&self) -> Vec<SearchType> {
        self.components.first().into_iter().flatten().filter_map(|it| Some(it.first()?.kind)).collect()
    }

    /// The types that a reference parameter may lead to.
    pub fn targets(&self) -> Vec<ResourceType> {
        let stated: Vec<_> = self.definition.targets.iter().filter_map(|it| ResourceType::of(it)).collect();
        let all = if stated.is_empty() { ResourceType::all().collect() } else { stated };
        all.into_iter().filter(|of| self.paths.iter().any(|it| it.target.is_none_or(|it| it == *of))).collect()
    }

    /// The resources that one refers to by type and id, and the canonical URLs that it names, with their versions.
    pub fn references(&self, resource: Node<'_>) -> (Vec<ResourceKey>, Vec<payerd_fhir::Canonical>) {
        let (mut keys, mut urls) = (Vec::new(), Vec::new());
        for path in &self.paths {
            path.keys(resource, &mut |it| match key::read_reference(&it) {
                Some(Ok(key)) if path.target.is_none_or(|it| it == key.resource_type) => keys.push(key),
                Some(Err(url)) if path.of.name() != "Reference" => urls.push(url),
                _ => {}
            });
        }
        (keys, urls)
    }

    /// A `code` is written without the system that its binding implies, and so it is indexed.
    pub fn without_implied_system(&self, token: Token) -> Token {
        let mut bound = self.paths.iter().filter_map(|it| r4::required_codes(it.value_set?)).flatten();
        if bound.any(|it| Some(it.system) == token.system.as_deref()) { Token { system: None, ..token } } else { token }
    }

    pub fn takes_canonicals(&self) -> bool {
        self.paths.iter().any(|it| it.of.kind() == r4::TypeKind::Primitive)
    }

    /// The plain parameter that finds whatever a composite's first component does, if there is one.
    pub(crate) fn first_component(&self, of: ResourceType) -> Option<&'static Self> {
        let mut names = Vec::new();
        for (path, components) in self.paths.iter().zip(&self.components) {
            for part in components.first()? {
                names.push((format!("{}{}", path.name, part.name.strip_prefix(path.of.name())?), part.kind));
            }
        }
        let has = |plain: &Self, (name, kind): &(String, SearchType)| {
            plain.paths.iter().any(|it| it.name == *name && it.kind == *kind && it.target.is_none())
        };
        Self::all(of).iter().find(|plain| names.iter().all(|it| has(plain, it)))
    }

    fn compile(of: ResourceType, definition: &'static SearchParameter) -> Option<Self> {
        if matches!(definition.code, "_text" | "_content" | "near") {
            return Some(Self { definition, kind: SearchType::Special, paths: Vec::new(), components: Vec::new() });
        }
        let kind = SearchType::of(definition.kind)?;
        let mut paths = Path::compile(of.definition(), definition.expression, kind, true)?;
        paths.retain(|it| it.is_flag() || kind.reads(it.of));
        let component = |start: Type, expression| {
            let found = Path::compile(start, expression, kind, false)?;
            let kind = found.iter().find_map(|it| SearchType::natural(it.of))?;
            Some(found.into_iter().filter(|it| kind.reads(it.of)).map(|it| it.read_as(kind)).collect())
        };
        let components =
            paths.iter().map(|path| definition.components.iter().map(|it| component(path.of, it)).collect());
        let components = components.collect::<Option<_>>()?;
        (!paths.is_empty()).then_some(Self { definition, kind, paths, components })
    }
}

impl Indexed {
    pub fn of(of: ResourceType) -> &'static Self {
        static ALL: LazyLock<Vec<OnceLock<Indexed>>> = LazyLock::new(|| r4::types().map(|_| OnceLock::new()).collect());
        ALL[of.definition().index()].get_or_init(|| {
            let parameters: Vec<_> = definitions(of).filter_map(|it| Parameter::compile(of, it)).collect();
            let indexed =
                parameters.iter().filter(|it| it.kind != SearchType::Composite && it.definition.code != "_id");
            let mut paths: Vec<Path> = indexed.flat_map(|it| it.paths.clone()).collect();
            paths.sort_by_key(|it| it.id);
            paths.dedup_by_key(|it| it.id);
            let last_updated = paths.extract_if(.., |it| it.is_last_updated()).last().map_or(0, |it| it.id);
            Self { parameters, paths, last_updated }
        })
    }
}

fn definitions(of: ResourceType) -> impl Iterator<Item = &'static SearchParameter> {
    r4::search_parameters(of).chain(guides::parameters(of))
}

impl SearchType {
    fn of(name: &str) -> Option<Self> {
        Some(match name {
            "token" => Self::Token,
            "string" => Self::String,
            "uri" => Self::Uri,
            "reference" => Self::Reference,
            "date" => Self::Date,
            "number" => Self::Number,
            "quantity" => Self::Quantity,
            "composite" => Self::Composite,
            _ => return None,
        })
    }

    /// How a value of this type is searched when nothing says.
    fn natural(of: Type) -> Option<Self> {
        if of.name() == "string" {
            return Some(Self::String);
        }
        [Self::Date, Self::Quantity, Self::Number, Self::Token, Self::Reference].into_iter().find(|it| it.reads(of))
    }

    /// <https://hl7.org/fhir/R4/search.html#table>.
    fn reads(self, of: Type) -> bool {
        let names: &[&str] = match self {
            Self::Token => &["Coding", "CodeableConcept", "Identifier", "ContactPoint", "boolean", "string", "uri"],
            Self::String => &["string", "HumanName", "Address"],
            Self::Uri => &["uri", "string"],
            Self::Reference => &["Reference", "uri", "Resource"],
            Self::Date => &["date", "dateTime", "instant", "Period", "Timing"],
            Self::Number => &["decimal", "integer", "Range"],
            Self::Quantity => &["Quantity", "Money", "Range"],
            Self::Composite | Self::Special => return true,
        };
        of.ancestry().any(|it| names.contains(&it.name()))
    }
}

#[cfg(test)]
mod tests {
    use std::collections::{BTreeSet, HashMap};

    use super::*;

    #[test]
    fn nearly_every_parameter_of_r4_compiles_and_no_two_paths_share_an_id() {
        let (mut left_out, mut names) = (BTreeSet::new(), HashMap::new());
        for of in ResourceType::all() {
            left_out.extend(definitions(of).filter(|it| Parameter::named(of, it.code).is_none()).map(|it| it.id));
            for path in Parameter::all(of).iter().flat_map(|it| &it.paths) {
                assert_eq!(*names.entry(path.id).or_insert((&path.name, path.kind)), (&path.name, path.kind));
            }
        }
        let expected = [
            "MolecularSequence-chromosome-variant-coordinate",
            "MolecularSequence-referenceseqid-variant-coordinate",
            "Resource-query",
        ];
        assert_eq!(left_out, expected.into());
    }
}
