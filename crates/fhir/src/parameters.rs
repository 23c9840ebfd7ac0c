//! The input of an operation, whether it came as a Parameters resource or as a query string.

use std::fmt::Display;
use std::str::FromStr;

use crate::{Fault, Kind, Node, Resource, build, resource_type};

#[derive(Debug, Clone)]
pub struct Parameters(Resource);

impl Parameters {
    pub fn new(resource: Resource) -> Result<Self, Fault> {
        match resource.resource_type() {
            found if found == resource_type!(Parameters) => Ok(Self(resource)),
            found => Err(Fault::invalid(format!("the body must be a Parameters resource, not a {found}"))),
        }
    }

    /// From decoded names and values.
    pub fn from_query(pairs: &[(String, String)]) -> Result<Self, Fault> {
        let parameters = pairs.iter().map(|(name, value)| crate::object! { "name": name, "valueString": value });
        Resource::from_json(&build::parameters(parameters)).map(Self)
    }

    /// The name of each parameter, repeats included.
    pub fn names(&self) -> impl Iterator<Item = &str> {
        self.0.root().list("parameter").filter_map(|it| it.str("name"))
    }

    /// Passing over a parameter could change the answer, so any that is not known is an error.
    pub fn refuse_others(&self, known: &[&str]) -> Result<(), Fault> {
        let Some(other) = self.names().find(|it| !known.contains(it)) else { return Ok(()) };
        let known = known.join(", ");
        Err(Fault::invalid(format!("the parameter \"{other:.64}\" is not supported; this operation takes {known}")))
    }

    /// Each `parameter` element of this name.
    pub fn all(&self, name: &str) -> impl Iterator<Item = Node<'_>> {
        self.0.root().list("parameter").filter(move |it| it.str("name") == Some(name))
    }

    /// The `parameter` element of this name. A second one is an error.
    pub fn one(&self, name: &str) -> Result<Option<Node<'_>>, Fault> {
        let mut found = self.all(name);
        match (found.next(), found.next()) {
            (first, None) => Ok(first),
            _ => Err(Fault::invalid(format!("the parameter {name} may be given only once"))),
        }
    }

    /// The text of each value, whichever primitive type the client chose. A Reference gives its `reference`.
    pub fn texts(&self, name: &str) -> Result<Vec<&str>, Fault> {
        self.all(name).map(|it| text(it, name)).collect()
    }

    pub fn text(&self, name: &str) -> Result<Option<&str>, Fault> {
        self.one(name)?.map(|it| text(it, name)).transpose()
    }

    pub fn parsed<T: FromStr<Err: Display>>(&self, name: &str) -> Result<Option<T>, Fault> {
        let parse = |text: &str| text.parse().map_err(|error| Fault::invalid(format!("the parameter {name}: {error}")));
        self.text(name)?.map(parse).transpose()
    }

    pub fn required<T: FromStr<Err: Display>>(&self, name: &str) -> Result<T, Fault> {
        self.parsed(name)?.ok_or_else(|| Fault::invalid(format!("the parameter {name} is required")))
    }
}

impl Display for Parameters {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        self.0.fmt(f)
    }
}

fn text<'a>(parameter: Node<'a>, name: &str) -> Result<&'a str, Fault> {
    let text = parameter.choice("value").and_then(|(_, value)| match value.kind() {
        Kind::Object => value.str("reference"),
        Kind::Array | Kind::Null => None,
        _ => Some(value.text()),
    });
    text.ok_or_else(|| Fault::invalid(format!("the parameter {name} needs a simple value, such as valueString")))
}
