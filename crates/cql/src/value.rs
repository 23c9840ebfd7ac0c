//! Run-time values. Each is `Copy`, and borrows from the plan, the subject's resources or the subject's arena.

use std::fmt;

use bumpalo::Bump;
use payerd_fhir::{Date, DateTime, Decimal, Node, Time, r4};

use crate::types::System;

// A tag of one byte would have each copy made in overlapping pieces, which stalls the processor.
#[repr(u32)]
#[derive(Debug, Clone, Copy, Default)]
pub enum Value<'a> {
    #[default]
    Null,
    Boolean(bool),
    Integer(i32),
    /// An integer known only to lie in this range, such as the days between two partial dates.
    Uncertain(i32, i32),
    Long(i64),
    Decimal(Decimal),
    String(&'a str),
    Date(Date),
    /// Always has an offset.
    DateTime(DateTime),
    Time(Time),
    Quantity(&'a Quantity<'a>),
    /// The numerator, then the denominator.
    Ratio(&'a [Quantity<'a>; 2]),
    Code(&'a Code<'a>),
    Concept(&'a Concept<'a>),
    Vocabulary(&'a Vocabulary<'a>),
    Interval(&'a Interval<'a>),
    List(&'a [Value<'a>]),
    Tuple(&'a Tuple<'a>),
    /// A FHIR resource, or an element of one.
    Element(r4::Type, Node<'a>),
    /// A FHIR primitive that has an id or extensions.
    Extended(&'a Extended<'a>),
}

#[derive(Debug, Clone, Copy)]
pub struct Quantity<'a> {
    pub value: Decimal,
    /// A UCUM code, or a calendar word such as `days`.
    pub unit: &'a str,
}

#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
pub struct Code<'a> {
    pub code: Option<&'a str>,
    pub system: Option<&'a str>,
    pub version: Option<&'a str>,
    pub display: Option<&'a str>,
}

#[derive(Debug, Clone, Copy)]
pub struct Concept<'a> {
    pub codes: &'a [Code<'a>],
    pub display: Option<&'a str>,
}

/// A reference to a value set or a code system.
#[derive(Debug, Clone, Copy)]
pub struct Vocabulary<'a> {
    pub id: &'a str,
    pub version: Option<&'a str>,
    pub name: Option<&'a str>,
    pub is_code_system: bool,
    /// Which of the plan's code sets it is, if the logic declares it.
    pub(crate) set: Option<usize>,
}

/// A null end is unbounded if it is closed, and unknown if it is open.
#[derive(Debug, Clone, Copy)]
pub struct Interval<'a> {
    pub low: Value<'a>,
    pub high: Value<'a>,
    pub low_closed: bool,
    pub high_closed: bool,
    /// The type of its points, which two null ends could not tell.
    pub(crate) point: Option<System>,
}

#[derive(Debug, Clone, Copy)]
pub struct Tuple<'a> {
    /// The FHIR type, if the logic built an instance of one.
    pub of: Option<r4::Type>,
    pub names: &'a [&'a str],
    pub values: &'a [Value<'a>],
}

#[derive(Debug, Clone, Copy)]
pub struct Extended<'a> {
    pub of: r4::Type,
    pub value: Option<Node<'a>>,
    /// The object under the member's name with a leading underscore.
    pub extras: Node<'a>,
}

impl<'a> Value<'a> {
    /// The interval that includes both ends.
    pub fn closed_interval(low: Self, high: Self, arena: &'a Bump) -> Self {
        Interval::new(low, true, high, true, None).into_value(arena)
    }

    pub fn is_null(self) -> bool {
        matches!(self, Self::Null)
    }

    pub fn is_true(self) -> bool {
        matches!(self, Self::Boolean(true))
    }

    pub fn as_bool(self) -> Option<bool> {
        if let Self::Boolean(value) = self { Some(value) } else { None }
    }

    pub fn as_str(self) -> Option<&'a str> {
        if let Self::String(text) = self { Some(text) } else { None }
    }

    /// An Integer, Long or Decimal.
    pub fn as_decimal(self) -> Option<Decimal> {
        match self {
            Self::Integer(value) => Some(value.into()),
            Self::Long(value) => Some(value.into()),
            Self::Decimal(value) => Some(value),
            _ => None,
        }
    }

    /// A list's items. Null has none, and any other value is its own only item.
    pub fn items(&self) -> &[Self] {
        match self {
            Self::List(items) => items,
            Self::Null => &[],
            single => std::slice::from_ref(single),
        }
    }

    /// The name of the value's type, for messages.
    pub fn type_name(self) -> &'static str {
        match self {
            Self::Null => "null",
            Self::Uncertain(..) => "an uncertain Integer",
            Self::Interval(_) => "Interval",
            Self::List(_) => "List",
            _ => self.system().map(System::name).or(self.fhir_type().map(r4::Type::name)).unwrap_or("Tuple"),
        }
    }

    pub(crate) fn fhir_type(self) -> Option<r4::Type> {
        match self {
            Self::Element(of, _) => Some(of),
            Self::Extended(primitive) => Some(primitive.of),
            Self::Tuple(tuple) => tuple.of,
            _ => None,
        }
    }

    pub(crate) fn system(self) -> Option<System> {
        Some(match self {
            Self::Boolean(_) => System::Boolean,
            Self::Integer(_) | Self::Uncertain(..) => System::Integer,
            Self::Long(_) => System::Long,
            Self::Decimal(_) => System::Decimal,
            Self::String(_) => System::String,
            Self::Date(_) => System::Date,
            Self::DateTime(_) => System::DateTime,
            Self::Time(_) => System::Time,
            Self::Quantity(_) => System::Quantity,
            Self::Ratio(_) => System::Ratio,
            Self::Code(_) => System::Code,
            Self::Concept(_) => System::Concept,
            Self::Vocabulary(it) if it.is_code_system => System::CodeSystem,
            Self::Vocabulary(_) => System::ValueSet,
            _ => return None,
        })
    }

    /// The codes of a Code or a Concept.
    pub(crate) fn codes(self) -> Option<&'a [Code<'a>]> {
        match self {
            Self::Code(code) => Some(std::slice::from_ref(code)),
            Self::Concept(concept) => Some(concept.codes),
            _ => None,
        }
    }

    /// A Date, DateTime or Time in the form that has the arithmetic.
    pub(crate) fn moment(self) -> Option<DateTime> {
        match self {
            Self::Date(date) => Some(date.to_date_time()),
            Self::DateTime(moment) => Some(moment),
            Self::Time(time) => Some(time.to_date_time()),
            _ => None,
        }
    }

    /// The reverse of [`Value::moment`]: a value of this one's type.
    pub(crate) fn with_moment(self, moment: DateTime) -> Self {
        match self {
            Self::Date(_) => Self::Date(moment.date()),
            Self::Time(_) => moment.time().map_or(Self::Null, Self::Time),
            _ => Self::DateTime(moment),
        }
    }
}

impl<'a> Interval<'a> {
    pub(crate) fn new(
        low: Value<'a>,
        low_closed: bool,
        high: Value<'a>,
        high_closed: bool,
        of: Option<System>,
    ) -> Self {
        Self { low, high, low_closed, high_closed, point: low.system().or(high.system()).or(of) }
    }

    pub(crate) fn into_value(self, arena: &'a Bump) -> Value<'a> {
        Value::Interval(arena.alloc(self))
    }
}

impl<'a> Tuple<'a> {
    pub fn get(&self, name: &str) -> Value<'a> {
        self.names.iter().position(|it| *it == name).map_or(Value::Null, |at| self.values[at])
    }

    pub fn fields(&self) -> impl Iterator<Item = (&'a str, Value<'a>)> + use<'a> {
        self.names.iter().copied().zip(self.values.iter().copied())
    }
}

macro_rules! from_plain {
    ($($source:ty => $variant:ident),*) => {$(
        impl<'a> From<$source> for Value<'a> {
            fn from(value: $source) -> Self {
                Self::$variant(value)
            }
        }
    )*};
}

from_plain!(bool => Boolean, i32 => Integer, i64 => Long, Decimal => Decimal, &'a str => String);
from_plain!(Date => Date, DateTime => DateTime, Time => Time);

impl<T: Into<Self>> From<Option<T>> for Value<'_> {
    fn from(value: Option<T>) -> Self {
        value.map_or(Self::Null, Into::into)
    }
}

/// As CQL's `ToString` writes it, and like a CQL selector for the types that it does not take.
impl fmt::Display for Value<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let joined = |parts: Vec<String>| parts.join(", ");
        match self {
            Self::Null => f.write_str("null"),
            Self::Boolean(value) => value.fmt(f),
            Self::Integer(value) => value.fmt(f),
            Self::Uncertain(low, high) => write!(f, "Interval[{low}, {high}]"),
            Self::Long(value) => value.fmt(f),
            Self::Decimal(value) if value.scale() == 0 => write!(f, "{value}.0"),
            Self::Decimal(value) => value.fmt(f),
            Self::String(text) => f.write_str(text),
            Self::Date(value) => value.fmt(f),
            Self::DateTime(value) => f.write_str(&value.to_string().replace('Z', "+00:00")),
            Self::Time(value) => value.fmt(f),
            Self::Quantity(it) => write!(f, "{} '{}'", it.value, it.unit),
            Self::Ratio([above, below]) => write!(f, "{}:{}", Value::Quantity(above), Value::Quantity(below)),
            Self::Code(it) => write!(f, "{}|{}", it.system.unwrap_or_default(), it.code.unwrap_or_default()),
            Self::Concept(it) => f.write_str(&joined(it.codes.iter().map(|it| Value::Code(it).to_string()).collect())),
            Self::Vocabulary(it) => f.write_str(it.id),
            Self::Interval(it) => {
                let (open, close) = (if it.low_closed { '[' } else { '(' }, if it.high_closed { ']' } else { ')' });
                write!(f, "Interval{open}{}, {}{close}", it.low, it.high)
            }
            Self::List(items) => write!(f, "{{{}}}", joined(items.iter().map(Self::to_string).collect())),
            Self::Tuple(it) => write!(f, "{{{}}}", joined(it.fields().map(|(k, v)| format!("{k}: {v}")).collect())),
            Self::Element(_, node) => node.as_str().map_or_else(|| node.to_string(), str::to_owned).fmt(f),
            Self::Extended(it) => it.value.map_or("null", Node::text).fmt(f),
        }
    }
}
