//! The conditions of a search, and whether a resource in memory meets them.

use payerd_fhir::{Fault, Node, Resource, ResourceType};

use super::key;
use super::path::Path;
use super::{Parameter, Special, Test, Token};
use crate::index;

/// One condition of a search.
#[derive(Debug, Clone)]
pub enum Criterion {
    /// It has one of these ids.
    Id(Vec<String>),
    /// It is in the record of one of the Patients with these ids.
    Patient(Vec<String>),
    /// One of the parameter's values passes one of the tests.
    Value(&'static Parameter, Vec<Test>),
    /// One element passes one of these lists, which have a test for each component.
    Composite(&'static Parameter, Vec<Vec<Test>>),
    /// One of them holds.
    Special(Vec<Special>),
    Not(Box<Criterion>),
    /// The parameter refers to a resource of one of these types that meets that type's criteria.
    Chain(&'static Parameter, Vec<(ResourceType, Vec<Criterion>)>),
    /// A resource of this type that meets the criteria refers to it by the parameter.
    Has(ResourceType, &'static Parameter, Vec<Criterion>),
}

/// Criteria whose chains have been followed.
pub struct Matcher(pub(super) Vec<Criterion>);

impl Matcher {
    pub fn accepts(&self, resource: &Resource) -> bool {
        self.0.iter().all(|it| it.is_met_by(resource))
    }
}

impl Criterion {
    pub fn identifier(of: ResourceType, values: Vec<Token>) -> Result<Self, Fault> {
        Ok(Self::Value(required(of, "identifier")?, values.into_iter().map(Test::Token).collect()))
    }

    /// A parameter of the type, by its code, passes this test.
    pub fn named(of: ResourceType, code: &str, test: Test) -> Result<Self, Fault> {
        Self::any(of, code, vec![test])
    }

    /// The same, for one of several tests.
    pub fn any(of: ResourceType, code: &str, tests: Vec<Test>) -> Result<Self, Fault> {
        Ok(Self::Value(required(of, code)?, tests))
    }

    /// Whatever its business version.
    pub fn url(of: ResourceType, url: &str) -> Result<Self, Fault> {
        Ok(Self::Value(required(of, "url")?, vec![Test::Uri(url.to_owned())]))
    }

    /// Chains must have been resolved.
    pub(super) fn is_met_by(&self, resource: &Resource) -> bool {
        let root = resource.root();
        match self {
            Self::Id(ids) => ids.iter().any(|it| Some(it.as_str()) == resource.id()),
            Self::Patient(ids) => {
                resource.key().is_some_and(|key| index::patients(&key, root).iter().any(|it| ids.contains(it)))
            }
            Self::Value(parameter, tests) => passes(&parameter.paths, root, tests),
            Self::Composite(parameter, alternatives) => {
                parameter.paths.iter().zip(&parameter.components).any(|(path, components)| {
                    let mut is_met = false;
                    path.visit(root, &mut |element| {
                        let all_pass = |tests: &Vec<Test>| {
                            components.iter().zip(tests.chunks(1)).all(|(it, test)| passes(it, element, test))
                        };
                        is_met |= alternatives.iter().any(all_pass);
                    });
                    is_met
                })
            }
            Self::Special(alternatives) => alternatives.iter().any(|it| it.accepts(root)),
            Self::Not(inner) => !inner.is_met_by(resource),
            Self::Chain(..) | Self::Has(..) => false,
        }
    }
}

impl Path {
    /// A path that counts only for one type of target shares its keys with one that counts for all.
    pub(super) fn counts(&self, key: &[u8]) -> bool {
        self.target
            .is_none_or(|it| key.first() == Some(&key::IDENTIFIER) || key::split::<2>(key)[1] == it.name().as_bytes())
    }
}

fn passes(paths: &[Path], start: Node<'_>, tests: &[Test]) -> bool {
    let mut has_passed = false;
    for path in paths {
        path.keys(start, &mut |key| {
            has_passed = has_passed || (path.counts(&key) && tests.iter().any(|it| it.accepts(&key)))
        });
    }
    has_passed
}

fn required(of: ResourceType, code: &str) -> Result<&'static Parameter, Fault> {
    Parameter::named(of, code).ok_or_else(|| Fault::invalid(format!("{of} cannot be searched by {code}")))
}
