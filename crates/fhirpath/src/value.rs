//! The items of a collection.

use std::borrow::Cow;
use std::fmt;
use std::sync::LazyLock;

use payerd_fhir::r4::{self, Type, TypeKind};
use payerd_fhir::{Date, DateTime, Decimal, Node, Time};
use smallvec::SmallVec;

use crate::{Error, Quantity, Typed, fail};

#[derive(Debug, Clone)]
pub enum Value<'a> {
    Element(Typed<'a>),
    Boolean(bool),
    Integer(i32),
    Decimal(Decimal),
    String(Cow<'a, str>),
    Date(Date),
    DateTime(DateTime),
    Time(Time),
    Quantity(Quantity<'a>),
    /// What `type()` gives.
    TypeInfo {
        namespace: &'static str,
        name: &'static str,
    },
}

pub(crate) type Collection<'a> = SmallVec<[Value<'a>; 1]>;

/// FHIRPath's own types.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum System {
    Boolean,
    Integer,
    Decimal,
    String,
    Date,
    DateTime,
    Time,
    Quantity,
}

impl<'a> Value<'a> {
    /// The namespace and name of the value's type.
    pub fn type_name(&self) -> (&'static str, &'static str) {
        let name = match self {
            Self::Element(it) if it.of.kind() == TypeKind::Backbone => {
                return ("FHIR", it.of.base().map_or("", Type::name));
            }
            Self::Element(it) => return ("FHIR", it.of.name()),
            Self::Boolean(_) => "Boolean",
            Self::Integer(_) => "Integer",
            Self::Decimal(_) => "Decimal",
            Self::String(_) => "String",
            Self::Date(_) => "Date",
            Self::DateTime(_) => "DateTime",
            Self::Time(_) => "Time",
            Self::Quantity(_) => "Quantity",
            Self::TypeInfo { .. } => "TypeInfo",
        };
        ("System", name)
    }

    /// A FHIR primitive or Quantity as FHIRPath's own type, and anything else as it is. None if it has no value.
    pub fn to_system(&self) -> Result<Option<Self>, Error> {
        let Self::Element(element) = self else { return Ok(Some(self.clone())) };
        let Some(system) = System::of(element.of) else { return Ok(Some(self.clone())) };
        let Some(node) = element.value else { return Ok(None) };
        let value = match system {
            System::String => node.as_str().map(|it| Self::String(it.into())),
            System::Boolean => node.as_bool().map(Self::Boolean),
            System::Integer => node.as_i64().and_then(|it| it.try_into().ok()).map(Self::Integer),
            System::Decimal => node.as_decimal().map(Self::Decimal),
            System::Date => node.as_str().and_then(Date::read).map(Self::Date),
            System::DateTime => node.as_str().and_then(DateTime::read).map(Self::DateTime),
            System::Time => node.as_str().and_then(Time::read).map(Self::Time),
            System::Quantity => return Ok(Quantity::read(node)?.map(Self::Quantity)),
        };
        match value {
            Some(_) => Ok(value),
            None => fail(format!("\"{:.40}\" cannot be read as a {}", node.text(), element.of.name())),
        }
    }

    /// The text of a String, or of a FHIR primitive that is one.
    #[inline]
    pub fn as_str(&self) -> Option<&str> {
        match self {
            Self::String(text) => Some(text),
            Self::Element(it) if System::of(it.of) == Some(System::String) => it.value.and_then(Node::as_str),
            _ => None,
        }
    }

    pub(crate) fn as_decimal(&self) -> Option<Decimal> {
        match self {
            Self::Integer(it) => Some((*it).into()),
            Self::Decimal(it) => Some(*it),
            _ => None,
        }
    }

    pub(crate) fn as_element(&self) -> Option<Typed<'a>> {
        if let Self::Element(it) = self { Some(*it) } else { None }
    }

    pub(crate) fn kind(&self) -> &'static str {
        self.type_name().1
    }
}

/// The only item of a collection, if it has any.
#[inline]
pub(crate) fn single<'v, 'a>(values: &'v [Value<'a>]) -> Result<Option<&'v Value<'a>>, Error> {
    match values {
        [] | [_] => Ok(values.first()),
        _ => fail(format!("one value was expected, but there are {}", values.len())),
    }
}

/// The only item, as FHIRPath's own type.
pub(crate) fn operand<'a>(values: &[Value<'a>]) -> Result<Option<Value<'a>>, Error> {
    single(values)?.map_or(Ok(None), Value::to_system)
}

#[inline]
pub(crate) fn one<'a>(value: impl Into<Option<Value<'a>>>) -> Collection<'a> {
    value.into().map_or_else(Collection::new, |it| Collection::from_buf([it]))
}

impl System {
    pub(crate) fn named(name: &str) -> Option<Self> {
        Some(match name {
            "Boolean" => Self::Boolean,
            "Integer" => Self::Integer,
            "Decimal" => Self::Decimal,
            "String" => Self::String,
            "Date" => Self::Date,
            "DateTime" => Self::DateTime,
            "Time" => Self::Time,
            "Quantity" => Self::Quantity,
            _ => return None,
        })
    }

    /// What a FHIR type turns into in an operation.
    #[inline]
    fn of(of: Type) -> Option<Self> {
        static BY_TYPE: LazyLock<Vec<Option<System>>> = LazyLock::new(|| {
            let own = |of: Type| match of.name() {
                "boolean" => Some(System::Boolean),
                "integer" => Some(System::Integer),
                "decimal" => Some(System::Decimal),
                "string" | "uri" | "base64Binary" | "xhtml" => Some(System::String),
                "date" => Some(System::Date),
                "dateTime" | "instant" => Some(System::DateTime),
                "time" => Some(System::Time),
                "Quantity" => Some(System::Quantity),
                _ => None,
            };
            r4::types().map(|it| it.ancestry().find_map(own)).collect()
        });
        BY_TYPE[of.index()]
    }
}

/// As `toString()` writes it; an element with children as JSON.
impl fmt::Display for Value<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Element(it) => f.write_str(it.value.map_or("", Node::text)),
            Self::Boolean(it) => it.fmt(f),
            Self::Integer(it) => it.fmt(f),
            Self::Decimal(it) => it.fmt(f),
            Self::String(it) => it.fmt(f),
            Self::Date(it) => it.fmt(f),
            Self::DateTime(it) => it.fmt(f),
            Self::Time(it) => it.fmt(f),
            Self::Quantity(it) => it.fmt(f),
            Self::TypeInfo { namespace, name } => write!(f, "{namespace}.{name}"),
        }
    }
}
