//! Type names and type specifiers.

use payerd_fhir::Node;

use super::Compiler;
use crate::CompileErrorKind::{Invalid, Unsupported};
use crate::model;
use crate::types::{System, Type};

const SYSTEM: &str = "urn:hl7-org:elm-types:r1";
const FHIR: &str = "http://hl7.org/fhir";

/// The type that a qualified name such as `{http://hl7.org/fhir}Encounter` stands for.
pub(super) fn named_type(qualified: &str) -> Option<Type<'static>> {
    match qualified.strip_prefix('{')?.split_once('}')? {
        (SYSTEM, "Any") => Some(Type::Any),
        (SYSTEM, name) => System::of(name).map(Type::System),
        (namespace, name) if namespace.starts_with(FHIR) => model::named_type(name).map(Type::Model),
        _ => None,
    }
}

impl<'p> Compiler<'p, '_> {
    /// The type in `member` or `<member>Specifier`, where the result depends on knowing it exactly.
    pub(super) fn required_type(&mut self, node: Node<'_>, member: &str) -> Type<'p> {
        let mut unknown = Vec::new();
        let found = self.read_type(node.str(member), node.get(&format!("{member}Specifier")), &mut unknown);
        for name in unknown {
            self.fault(Unsupported, format!("the type {name} is not supported"));
        }
        found.unwrap_or_else(|| self.fault(Invalid, format!("a node has no `{member}`")).of)
    }

    /// The same, where the type only guides. A name that is not known stands for any type.
    pub(super) fn declared_type(&self, node: Node<'_>, member: &str) -> Type<'p> {
        self.read_type(node.str(member), node.get(&format!("{member}Specifier")), &mut Vec::new()).unwrap_or(Type::Any)
    }

    /// The result type that the translator noted, if it was asked to.
    pub(super) fn annotated_type(&self, node: Node<'_>) -> Type<'p> {
        self.read_type(node.str("resultTypeName"), node.get("resultTypeSpecifier"), &mut Vec::new())
            .unwrap_or(Type::Any)
    }

    pub(super) fn specified_type(&self, specifier: Node<'_>) -> Type<'p> {
        self.read_type(None, Some(specifier), &mut Vec::new()).unwrap_or(Type::Any)
    }

    fn read_type<'n>(
        &self,
        name: Option<&'n str>,
        specifier: Option<Node<'n>>,
        unknown: &mut Vec<&'n str>,
    ) -> Option<Type<'p>> {
        let Some(specifier) = specifier else {
            return name.map(|name| {
                named_type(name).unwrap_or_else(|| {
                    unknown.push(name);
                    Type::Any
                })
            });
        };
        let mut inner = |specifier| self.read_type(None, specifier, unknown).unwrap_or(Type::Any);
        // Some translators write a choice's `type` as an empty array, so the other members tell the kind.
        Some(if let Some(item) = specifier.get("elementType") {
            Type::List(self.keep(inner(Some(item))))
        } else if let Some(point) = specifier.get("pointType") {
            Type::Interval(self.keep(inner(Some(point))))
        } else if let Some(options) = specifier.get("choice") {
            Type::Choice(self.keep_all(options.items().map(|it| inner(Some(it))).collect::<Vec<_>>()))
        } else if specifier.str("type") == Some("TupleTypeSpecifier") {
            let field = |it: Node<'n>| {
                (self.text(it.str("name").unwrap_or_default()), inner(it.get("elementType").or(it.get("type"))))
            };
            Type::Tuple(self.keep_all(specifier.list("element").map(field).collect::<Vec<_>>()))
        } else {
            return self.read_type(specifier.str("name"), None, unknown);
        })
    }
}
