//! CQL types, as far as the compiler can tell them and the evaluator must test them.

use payerd_fhir::r4;

use crate::Value;

#[derive(Debug, Clone, Copy, PartialEq)]
pub(crate) enum Type<'p> {
    /// Also stands for a type that the compiler could not work out.
    Any,
    System(System),
    Model(r4::Type),
    List(&'p Type<'p>),
    Interval(&'p Type<'p>),
    Tuple(&'p [(&'p str, Type<'p>)]),
    Choice(&'p [Type<'p>]),
}

macro_rules! system_types {
    ($($name:ident)*) => {
        #[derive(Debug, Clone, Copy, PartialEq, Eq)]
        #[expect(clippy::enum_variant_names, reason = "CodeSystem is CQL's own name for the type")]
        pub(crate) enum System { $($name),* }

        impl System {
            pub fn of(name: &str) -> Option<Self> {
                match name {
                    $(stringify!($name) => Some(Self::$name),)*
                    _ => None,
                }
            }

            pub fn name(self) -> &'static str {
                match self { $(Self::$name => stringify!($name)),* }
            }
        }
    };
}

system_types!(Boolean Integer Long Decimal String Date DateTime Time Quantity Ratio Code Concept ValueSet CodeSystem Vocabulary);

impl System {
    fn is_a(self, other: Self) -> bool {
        self == other || (other == Self::Vocabulary && matches!(self, Self::ValueSet | Self::CodeSystem))
    }
}

impl<'p> Type<'p> {
    pub const BOOLEAN: Self = Self::System(System::Boolean);

    pub(crate) fn is_list(self) -> bool {
        matches!(self, Self::List(_))
    }

    /// A list's item type, or any other type itself.
    pub fn item(self) -> Self {
        if let Self::List(item) = self { *item } else { self }
    }

    pub(crate) fn as_system(self) -> Option<System> {
        if let Self::System(system) = self { Some(system) } else { None }
    }

    /// This type, unless it is unknown.
    pub fn or(self, other: Self) -> Self {
        if self == Self::Any { other } else { self }
    }

    /// Whether the value is of this type. Null is of every type.
    pub(crate) fn admits(self, value: Value<'_>) -> bool {
        match (self, value) {
            (Self::Any, _) | (_, Value::Null) => true,
            (Self::System(wanted), _) => value.system().is_some_and(|it| it.is_a(wanted)),
            (Self::Model(wanted), _) => value.fhir_type().is_some_and(|it| it.is_a(wanted)),
            (Self::Choice(options), _) => options.iter().any(|it| it.admits(value)),
            (Self::List(item), Value::List(items)) => items.iter().all(|it| item.admits(*it)),
            (Self::Interval(point), Value::Interval(it)) => it.point.is_none_or(|it| point.may_admit(Self::System(it))),
            (Self::Tuple(fields), Value::Tuple(tuple)) => {
                fields.len() == tuple.names.len()
                    && fields.iter().all(|(name, of)| tuple.names.contains(name) && of.admits(tuple.get(name)))
            }
            _ => false,
        }
    }

    /// Whether some value of the other type could be of this one.
    pub(crate) fn may_admit(self, other: Type<'_>) -> bool {
        match (self, other) {
            (Self::Any, _) | (_, Type::Any) => true,
            (_, Type::Choice(options)) => options.iter().any(|it| self.may_admit(*it)),
            (Self::Choice(options), _) => options.iter().any(|it| it.may_admit(other)),
            (Self::System(ours), Type::System(theirs)) => ours.is_a(theirs) || theirs.is_a(ours),
            (Self::Model(ours), Type::Model(theirs)) => ours.is_a(theirs) || theirs.is_a(ours),
            (Self::List(ours), Type::List(theirs)) | (Self::Interval(ours), Type::Interval(theirs)) => {
                ours.may_admit(*theirs)
            }
            (Self::Tuple(ours), Type::Tuple(theirs)) => ours.len() == theirs.len(),
            _ => false,
        }
    }

    /// Whether every value of the other type is of this one.
    pub fn covers(self, other: Type<'_>) -> bool {
        match (self, other) {
            (Self::Any, _) => true,
            (_, Type::Choice(options)) => options.iter().all(|it| self.covers(*it)),
            (Self::Choice(options), _) => options.iter().any(|it| it.covers(other)),
            (Self::System(ours), Type::System(theirs)) => theirs.is_a(ours),
            (Self::Model(ours), Type::Model(theirs)) => theirs.is_a(ours),
            (Self::List(ours), Type::List(theirs)) | (Self::Interval(ours), Type::Interval(theirs)) => {
                ours.covers(*theirs)
            }
            (Self::Tuple(ours), Type::Tuple(theirs)) => ours == theirs,
            _ => false,
        }
    }
}
