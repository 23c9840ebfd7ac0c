//! The compiled form of an expression.

use payerd_fhir::r4::{Type, TypeKind};
use regex::Regex;

use crate::Value;
use crate::arithmetic::Arithmetic;
use crate::compare::Comparison;
use crate::functions::Function;
use crate::typed::Member;

#[derive(Debug)]
pub(crate) enum Plan {
    Empty,
    Literal(Value<'static>),
    Text(String),
    This,
    Index,
    Total,
    Context,
    Resource,
    RootResource,
    Variable(String),
    Member(Box<Plan>, Member),
    /// `type().name` or `type().namespace`.
    TypePart {
        input: Box<Plan>,
        is_namespace: bool,
    },
    Exists(Box<Plan>),
    Not(Box<Plan>),
    Negate(Box<Plan>),
    TypeTest(Box<Plan>, TypeOperator, TypeName),
    Logic(Logic, Box<[Plan; 2]>),
    Binary(Operator, Box<[Plan; 2]>),
    Call(Box<Call>),
}

#[derive(Debug)]
pub(crate) struct Call {
    pub(crate) input: Plan,
    pub(crate) function: Function,
    pub(crate) arguments: Vec<Plan>,
    /// Built beforehand, when the function takes a regular expression and that is a literal.
    pub(crate) regex: Option<Regex>,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum Logic {
    And,
    Or,
    Xor,
    Implies,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum Operator {
    Compare(Comparison),
    Arithmetic(Arithmetic),
    Union,
    Item,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum TypeOperator {
    Is,
    As,
    OfType,
}

/// A name without a namespace may be both: `Quantity`.
#[derive(Debug)]
pub(crate) struct TypeName {
    pub(crate) fhir: Option<Type>,
    pub(crate) system: Option<String>,
}

impl Plan {
    pub(crate) fn height(&self) -> usize {
        let highest = |plans: &[Self]| plans.iter().map(Self::height).max().unwrap_or(0);
        1 + match self {
            Self::Member(input, _)
            | Self::TypePart { input, .. }
            | Self::Exists(input)
            | Self::Not(input)
            | Self::Negate(input)
            | Self::TypeTest(input, ..) => input.height(),
            Self::Logic(_, operands) | Self::Binary(_, operands) => highest(&**operands),
            Self::Call(call) => call.input.height().max(highest(&call.arguments)),
            _ => 0,
        }
    }
}

impl TypeName {
    /// A `code` is a `string`, but FHIR does not let `as` or `ofType` take it for one.
    pub(crate) fn admits(&self, value: &Value<'_>, operator: TypeOperator) -> bool {
        match value {
            Value::Element(element) => self.fhir.is_some_and(|of| match of.kind() {
                TypeKind::Primitive if operator != TypeOperator::Is => element.of == of,
                _ => element.of.is_a(of),
            }),
            _ => self.system.as_deref() == Some(value.kind()),
        }
    }
}
