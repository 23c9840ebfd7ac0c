//! FHIRHelpers, built in: the conversions from FHIR's types to CQL's own.

use std::sync::LazyLock;

use payerd_fhir::{Date, DateTime, Key, Node, Time, key, r4};

use crate::error::Outcome;
use crate::operators::Returns::{Plain, Unknown};
use crate::operators::{Context, Operator, quantity, strict};
use crate::types::{System, Type};
use crate::{Code, Concept, Interval, Quantity, RunError, Tuple, Value, Vocabulary};

const UCUM: &str = "http://unitsofmeasure.org";
const CALENDAR_UNITS: &str = "http://hl7.org/fhirpath/CodeSystem/calendar-units";

/// The built-in for a FHIRHelpers function of one operand. It covers all the overloads of that name.
pub(crate) fn helper(name: &str) -> Option<&'static Operator> {
    HELPERS.iter().find(|it| it.name == name)
}

static HELPERS: &[Operator] = &[
    strict("ToValue", 1, Unknown, convert),
    strict("ToBoolean", 1, Plain(System::Boolean), convert),
    strict("ToInteger", 1, Plain(System::Integer), convert),
    strict("ToDecimal", 1, Plain(System::Decimal), convert),
    strict("ToString", 1, Plain(System::String), convert),
    strict("ToDate", 1, Plain(System::Date), convert),
    strict("ToDateTime", 1, Plain(System::DateTime), convert),
    strict("ToTime", 1, Plain(System::Time), convert),
    strict("ToQuantity", 1, Plain(System::Quantity), convert),
    strict("ToRatio", 1, Plain(System::Ratio), convert),
    strict("ToCode", 1, Plain(System::Code), convert),
    strict("ToConcept", 1, Plain(System::Concept), convert),
    strict("ToInterval", 1, Unknown, |cx, it| match Fields::of(it[0]) {
        Some((Reading::Quantity, fields)) => comparator_range(cx, fields),
        _ => to_system(cx, it[0]),
    }),
    strict("ToQuantityIgnoringComparator", 1, Plain(System::Quantity), |cx, it| match Fields::of(it[0]) {
        Some((Reading::Quantity, fields)) => bare_quantity(cx, fields),
        _ => Ok(it[0]),
    }),
    strict("ToCalendarUnit", 1, Plain(System::String), |_, it| Ok(it[0].as_str().map(quantity::calendar_word).into())),
    strict("ToValueSet", 1, Plain(System::ValueSet), |cx, it| {
        let named = |id| Vocabulary { id, version: None, name: None, is_code_system: false, set: None };
        Ok(to_system(cx, it[0])?.as_str().map(|id| Value::Vocabulary(cx.arena.alloc(named(id)))).into())
    }),
];

/// A FHIR value as CQL's own type, if it has one. Any other value is returned as it is.
pub(crate) fn to_system<'a>(cx: Context<'a>, value: Value<'a>) -> Outcome<'a> {
    let (reading, fields) = match value {
        Value::Extended(it) => {
            return it.value.map_or(Ok(Value::Null), |node| to_system(cx, Value::Element(it.of, node)));
        }
        _ => match Fields::of(value) {
            Some(found) => found,
            None => return Ok(value),
        },
    };
    read(cx, reading, fields)
}

/// What [`to_system`] makes of a type.
pub(crate) fn system_type(of: r4::Type) -> Type<'static> {
    match READINGS[of.index()] {
        Some(Reading::Primitive(system)) => Type::System(system),
        Some(Reading::Quantity) => Type::System(System::Quantity),
        Some(Reading::Ratio) => Type::System(System::Ratio),
        Some(Reading::Code) => Type::System(System::Code),
        Some(Reading::Concept) => Type::System(System::Concept),
        Some(Reading::Period) => Type::Interval(&Type::System(System::DateTime)),
        Some(Reading::Range) => Type::Interval(&Type::System(System::Quantity)),
        None => Type::Model(of),
    }
}

/// Offers each system and code in a value, FHIR's or CQL's, until `wanted` takes one. A bare string has no system.
pub(crate) fn any_code<'a>(value: Value<'a>, wanted: &mut impl FnMut(Option<&'a str>, &'a str) -> bool) -> bool {
    // A coding that lacks its system must not pass for a bare string, which matches in any system.
    let mut offer =
        |system: Option<&'a str>, code: Option<&'a str>| code.is_some_and(|it| wanted(system.or(Some("")), it));
    if let Some(codes) = value.codes() {
        return codes.iter().any(|it| offer(it.system, it.code));
    }
    let mut offer_coding = |it: Fields<'a>| offer(it.text(key!("system")), it.text(key!("code")));
    match (value, Fields::of(value)) {
        (_, Some((Reading::Concept, fields))) => fields.all(key!("coding")).any(offer_coding),
        (_, Some((Reading::Code, fields))) => offer_coding(fields),
        (Value::List(items), _) => items.iter().any(|it| any_code(*it, wanted)),
        _ => plain_text(value).is_some_and(|it| wanted(None, it)),
    }
}

#[derive(Clone, Copy)]
enum Reading {
    Primitive(System),
    Quantity,
    Ratio,
    Code,
    Concept,
    Period,
    Range,
}

static READINGS: LazyLock<Vec<Option<Reading>>> = LazyLock::new(|| {
    let reading = |of: r4::Type| {
        Some(match of.name() {
            "boolean" => Reading::Primitive(System::Boolean),
            "integer" | "positiveInt" | "unsignedInt" => Reading::Primitive(System::Integer),
            "decimal" => Reading::Primitive(System::Decimal),
            "date" => Reading::Primitive(System::Date),
            "dateTime" | "instant" => Reading::Primitive(System::DateTime),
            "time" => Reading::Primitive(System::Time),
            _ if super::is_primitive(of) => Reading::Primitive(System::String),
            "Quantity" => Reading::Quantity,
            "Ratio" => Reading::Ratio,
            "Coding" => Reading::Code,
            "CodeableConcept" => Reading::Concept,
            "Period" => Reading::Period,
            "Range" => Reading::Range,
            _ => return None,
        })
    };
    r4::types().map(|of| of.ancestry().find_map(reading)).collect()
});

/// A FHIR value, from a resource or built by the logic.
#[derive(Clone, Copy)]
enum Fields<'a> {
    Parsed(Node<'a>),
    Built(&'a Tuple<'a>),
}

impl<'a> Fields<'a> {
    #[inline]
    fn of(value: Value<'a>) -> Option<(Reading, Self)> {
        let (of, fields) = match value {
            Value::Element(of, node) => (of, Self::Parsed(node)),
            Value::Tuple(tuple) => (tuple.of?, Self::Built(tuple)),
            _ => return None,
        };
        Some((READINGS[of.index()]?, fields))
    }

    #[inline]
    fn text(self, key: Key) -> Option<&'a str> {
        match self {
            Self::Parsed(node) => node.child(key)?.as_str(),
            Self::Built(tuple) => plain_text(tuple.get(key.name())),
        }
    }

    fn get(self, cx: Context<'a>, key: Key, reading: Reading) -> Outcome<'a> {
        match self {
            Self::Parsed(node) => {
                let child = node.child(key).and_then(|it| it.items().next());
                child.map_or(Ok(Value::Null), |it| read(cx, reading, Self::Parsed(it)))
            }
            Self::Built(tuple) => to_system(cx, tuple.get(key.name())),
        }
    }

    #[inline]
    fn all(self, key: Key) -> impl Iterator<Item = Self> {
        let (parsed, built) = match self {
            Self::Parsed(node) => (node.child(key).map(Node::items), &[][..]),
            Self::Built(tuple) => (None, if let Value::List(items) = tuple.get(key.name()) { items } else { &[] }),
        };
        parsed.unwrap_or_default().map(Self::Parsed).chain(built.iter().filter_map(|it| Some(Self::of(*it)?.1)))
    }

    fn code(self) -> Code<'a> {
        let [code, system, version, display] =
            [key!("code"), key!("system"), key!("version"), key!("display")].map(|it| self.text(it));
        Code { code, system, version, display }
    }
}

fn convert<'a>(cx: Context<'a>, operands: &[Value<'a>]) -> Outcome<'a> {
    to_system(cx, operands[0])
}

fn plain_text(value: Value<'_>) -> Option<&str> {
    match value {
        Value::Element(_, node) => node.as_str(),
        Value::Extended(primitive) => primitive.value?.as_str(),
        Value::Tuple(tuple) if tuple.of.is_some_and(super::is_primitive) => tuple.get("value").as_str(),
        _ => value.as_str(),
    }
}

fn read<'a>(cx: Context<'a>, reading: Reading, fields: Fields<'a>) -> Outcome<'a> {
    let range = |low: Value<'a>, low_closed, high, of| {
        Interval::new(low, low_closed, high, true, Some(of)).into_value(cx.arena)
    };
    Ok(match (reading, fields) {
        (Reading::Primitive(system), Fields::Parsed(node)) => primitive(cx, system, node)?,
        (Reading::Primitive(_), Fields::Built(tuple)) => tuple.get("value"),
        (Reading::Code, _) => Value::Code(cx.arena.alloc(fields.code())),
        (Reading::Concept, _) => {
            let codes = bumpalo::collections::Vec::from_iter_in(fields.all(key!("coding")).map(Fields::code), cx.arena);
            Value::Concept(
                cx.arena.alloc(Concept { codes: codes.into_bump_slice(), display: fields.text(key!("text")) }),
            )
        }
        (Reading::Period, _) => {
            let end = |key| fields.get(cx, key, Reading::Primitive(System::DateTime));
            // A period with no start began at an unknown time; one with no end is still going on.
            let start = end(key!("start"))?;
            range(start, !start.is_null(), end(key!("end"))?, System::DateTime)
        }
        (Reading::Range, _) => {
            let end = |key| fields.get(cx, key, Reading::Quantity);
            range(end(key!("low"))?, true, end(key!("high"))?, System::Quantity)
        }
        (Reading::Ratio, _) => {
            let side = |key| fields.get(cx, key, Reading::Quantity);
            match (side(key!("numerator"))?, side(key!("denominator"))?) {
                (Value::Quantity(above), Value::Quantity(below)) => Value::Ratio(cx.arena.alloc([*above, *below])),
                _ => Value::Null,
            }
        }
        (Reading::Quantity, _) => match (bare_quantity(cx, fields)?, fields.text(key!("comparator"))) {
            (Value::Quantity(_), Some(comparator)) => {
                return Err(RunError::new(format!(
                    "a Quantity with the comparator {comparator:.8} has no single value"
                )));
            }
            (quantity, _) => quantity,
        },
    })
}

fn primitive<'a>(cx: Context<'a>, system: System, node: Node<'a>) -> Outcome<'a> {
    let value: Value<'a> = match system {
        System::Boolean => node.as_bool().into(),
        System::Integer => node.as_i64().and_then(|it| i32::try_from(it).ok()).into(),
        System::Decimal => node.as_decimal().into(),
        System::Date => Date::read(node.text()).into(),
        System::DateTime => {
            DateTime::read(node.text()).map(|it| it.with_offset(it.offset().or(Some(cx.offset)))).into()
        }
        System::Time => Time::read(node.text()).into(),
        _ => node.as_str().into(),
    };
    if value.is_null() {
        return Err(RunError::new(format!(
            "{} is {:.40}, which is not a {}",
            node.name(),
            node.to_string(),
            system.name()
        )));
    }
    Ok(value)
}

fn bare_quantity<'a>(cx: Context<'a>, fields: Fields<'a>) -> Outcome<'a> {
    let Some(value) = fields.get(cx, key!("value"), Reading::Primitive(System::Decimal))?.as_decimal() else {
        return Ok(Value::Null);
    };
    if let Some(system) = fields.text(key!("system")).filter(|it| ![UCUM, CALENDAR_UNITS].contains(it)) {
        return Err(RunError::new(format!("a Quantity's unit is from {system:.100}, not from UCUM")));
    }
    // No unit can be zero times another, so a "0" can only be a placeholder for none.
    let is_unit = |it: &&str| !matches!(it.trim(), "" | "0");
    let unit = [key!("code"), key!("unit")].into_iter().find_map(|it| fields.text(it).filter(is_unit)).unwrap_or("1");
    Ok(Value::Quantity(cx.arena.alloc(Quantity { value, unit: quantity::calendar_word(unit) })))
}

/// The values that a Quantity such as `<5 mg` allows.
fn comparator_range<'a>(cx: Context<'a>, fields: Fields<'a>) -> Outcome<'a> {
    let (limit, none) = (bare_quantity(cx, fields)?, Value::Null);
    let (low, low_closed, high, high_closed) = match fields.text(key!("comparator")) {
        Some("<") => (none, true, limit, false),
        Some("<=") => (none, true, limit, true),
        Some(">=") => (limit, true, none, true),
        Some(">") => (limit, false, none, true),
        _ => (limit, true, limit, true),
    };
    Ok(Interval::new(low, low_closed, high, high_closed, Some(System::Quantity)).into_value(cx.arena))
}
