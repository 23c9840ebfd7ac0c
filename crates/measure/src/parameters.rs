//! Values for the logic's parameters.

use payerd_cql::{Bump, Concept, Quantity, Tuple, Value};
use payerd_fhir::{Fault, Node};

use crate::Period;
use crate::datum::{Code, Datum};

/// Parameters by name, besides the measurement period.
#[derive(Debug, Clone, Default, PartialEq, Eq)]
pub struct Bindings(Vec<(String, Datum)>);

impl Bindings {
    /// From a Parameters resource. A repeated name is a List, and parts are a Tuple.
    pub fn read(parameters: Node<'_>) -> Result<Self, Fault> {
        fields(parameters, "parameter").map(Self)
    }

    /// These, and the defaults for names that these lack.
    #[must_use]
    pub fn or(mut self, defaults: Self) -> Self {
        self.0.extend(defaults.0);
        self
    }
}

pub(crate) struct Given<'g> {
    pub period: Period,
    pub others: &'g Bindings,
}

impl payerd_cql::Parameters for Given<'_> {
    fn value<'p>(&self, name: &str, arena: &'p Bump) -> Option<Value<'p>> {
        if name == "Measurement Period" {
            return Some(Value::closed_interval(self.period.start.into(), self.period.end.into(), arena));
        }
        self.others.0.iter().find(|it| it.0 == name).map(|it| value(&it.1, arena))
    }
}

fn fields(owner: Node<'_>, member: &str) -> Result<Vec<(String, Datum)>, Fault> {
    let mut found: Vec<(String, Datum)> = Vec::new();
    for parameter in owner.list(member) {
        let name = parameter.str("name").unwrap_or_default();
        let unusable =
            || Fault::invalid(format!("the CQL parameter \"{name:.100}\" has no value of a type that can be bound"));
        let datum = match parameter.choice("value") {
            Some((of, value)) => read(of, value).ok_or_else(unusable)?,
            None if parameter.get("part").is_some() => Datum::Tuple(fields(parameter, "part")?),
            None => return Err(unusable()),
        };
        match found.iter_mut().find(|it| it.0 == name) {
            Some((_, Datum::List(items))) => items.push(datum),
            Some((_, first)) => *first = Datum::List(vec![first.clone(), datum]),
            None => found.push((name.to_owned(), datum)),
        }
    }
    Ok(found)
}

fn read(of: &str, value: Node<'_>) -> Option<Datum> {
    let code = |it: Node<'_>| {
        let [system, code, display] = ["system", "code", "display"].map(|name| it.str(name).map(str::to_owned));
        Code { system, code, display }
    };
    let ends = |names: [&str; 2], of| {
        let [low, high] = names.map(|it| value.get(it).map_or(Some(Datum::Null), |it| read(of, it)));
        Some(Datum::Interval(Box::new([low?, high?])))
    };
    Some(match of {
        "Boolean" => Datum::Boolean(value.as_bool()?),
        "Integer" | "PositiveInt" | "UnsignedInt" => Datum::Integer(value.as_i64()?),
        "Decimal" => Datum::Decimal(value.as_decimal()?),
        "Date" => Datum::Date(value.text().parse().ok()?),
        "DateTime" | "Instant" => Datum::DateTime(value.text().parse().ok()?),
        "Time" => Datum::Time(value.text().parse().ok()?),
        "Quantity" | "Age" | "Duration" => Datum::Quantity(
            value.get("value")?.as_decimal()?,
            value.str("code").or(value.str("unit")).unwrap_or("1").to_owned(),
        ),
        "Coding" => Datum::Code(code(value)),
        "CodeableConcept" => Datum::Concept(value.list("coding").map(code).collect()),
        "Period" => ends(["start", "end"], "DateTime")?,
        "Range" => ends(["low", "high"], "Quantity")?,
        _ => Datum::Text(value.as_str()?.to_owned()),
    })
}

fn value<'p>(datum: &Datum, arena: &'p Bump) -> Value<'p> {
    let text = |it: &str| &*arena.alloc_str(it);
    let code = |it: &Code| {
        let [system, code, display] = [&it.system, &it.code, &it.display].map(|it| it.as_deref().map(text));
        payerd_cql::Code { code, system, version: None, display }
    };
    match datum {
        Datum::Null => Value::Null,
        Datum::Boolean(it) => (*it).into(),
        Datum::Integer(it) => i32::try_from(*it).map_or(Value::Long(*it), Value::Integer),
        Datum::Decimal(it) => (*it).into(),
        Datum::Text(it) | Datum::Resource(it) => text(it).into(),
        Datum::Date(it) => (*it).into(),
        Datum::DateTime(it) => (*it).into(),
        Datum::Time(it) => (*it).into(),
        Datum::Quantity(value, unit) => Value::Quantity(arena.alloc(Quantity { value: *value, unit: text(unit) })),
        Datum::Code(it) => Value::Code(arena.alloc(code(it))),
        Datum::Concept(all) => Value::Concept(
            arena.alloc(Concept { codes: arena.alloc_slice_fill_iter(all.iter().map(code)), display: None }),
        ),
        Datum::Interval(ends) => Value::closed_interval(value(&ends[0], arena), value(&ends[1], arena), arena),
        Datum::List(items) => Value::List(arena.alloc_slice_fill_iter(items.iter().map(|it| value(it, arena)))),
        Datum::Tuple(fields) => {
            let names = arena.alloc_slice_fill_iter(fields.iter().map(|it| text(&it.0)));
            let values = arena.alloc_slice_fill_iter(fields.iter().map(|it| value(&it.1, arena)));
            Value::Tuple(arena.alloc(Tuple { of: None, names, values }))
        }
    }
}
