//! FHIRPath (<https://hl7.org/fhirpath/N1/>) with FHIR R4's additions (<https://hl7.org/fhir/R4/fhirpath.html>).
//!
//! An [`Expression`] is compiled once into an immutable plan, in which names are already R4's elements and regular
//! expressions are already built. Results borrow from the resource. Whatever lies outside the resource, the clock
//! included, comes from a [`Host`].

mod arithmetic;
mod budget;
mod compare;
mod evaluate;
mod functions;
mod lexer;
mod parser;
mod plan;
mod quantity;
mod typed;
mod value;

use payerd_fhir::DateTime;

use budget::Budget;

pub use quantity::Quantity;
pub use typed::{Repetitions, Typed};
pub use value::Value;

#[derive(Debug)]
pub struct Expression {
    text: String,
    plan: plan::Plan,
}

#[derive(Debug, Clone, PartialEq, Eq, thiserror::Error)]
pub enum Error {
    #[error("{cause}, at character {position}")]
    Syntax { position: usize, cause: String },
    #[error("{0} is not supported")]
    Unsupported(String),
    #[error("{0}")]
    Evaluation(String),
}

/// The surroundings of an evaluation. What a host does not supply is an error, never an empty result.
pub trait Host<'a> {
    /// `%resource`.
    fn resource(&self) -> Typed<'a>;

    /// `%rootResource`: the container of a contained resource, and otherwise the resource itself.
    fn root_resource(&self) -> Typed<'a> {
        self.resource()
    }

    fn variable(&self, name: &str) -> Result<Vec<Value<'a>>, Error> {
        Err(Error::Unsupported(format!("the variable %{name}")))
    }

    /// The resource that `#id` names.
    fn contained(&self, id: &str) -> Option<Typed<'a>> {
        self.root_resource().contained(id)
    }

    /// The resource that any other reference names, if it is to hand.
    fn resolve(&self, _reference: &str) -> Option<Typed<'a>> {
        None
    }

    fn member_of(&self, _value: &Value<'a>, _value_set: &str) -> Result<bool, Error> {
        Err(Error::Unsupported("memberOf() without terminology".to_owned()))
    }

    fn conforms_to(&self, _value: Typed<'a>, _profile: &str) -> Result<bool, Error> {
        Err(Error::Unsupported("conformsTo() without a validator".to_owned()))
    }

    fn now(&self) -> Result<DateTime, Error> {
        Err(Error::Unsupported("the current time without a clock".to_owned()))
    }
}

/// A resource on its own is the least host.
impl<'a> Host<'a> for Typed<'a> {
    fn resource(&self) -> Self {
        *self
    }
}

impl Expression {
    pub fn compile(text: &str) -> Result<Self, Error> {
        Ok(Self { plan: parser::parse(text)?, text: text.to_owned() })
    }

    pub fn text(&self) -> &str {
        &self.text
    }

    pub fn evaluate<'a>(&'a self, focus: Typed<'a>, host: &dyn Host<'a>) -> Result<Vec<Value<'a>>, Error> {
        let this = [Value::Element(focus)];
        Ok(evaluate::Frame::new(&this, host, &Budget::default()).evaluate(&self.plan)?.into_vec())
    }

    /// The result as a condition. None if it is empty.
    pub fn test<'a>(&'a self, focus: Typed<'a>, host: &dyn Host<'a>) -> Result<Option<bool>, Error> {
        evaluate::Frame::new(&[Value::Element(focus)], host, &Budget::default()).test(&self.plan)
    }
}

fn fail<T>(cause: impl Into<String>) -> Result<T, Error> {
    Err(Error::Evaluation(cause.into()))
}
