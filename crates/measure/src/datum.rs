//! A value that outlives its subject's evaluation: an observation, a stratum's value, supplemental data or a parameter.

use payerd_cql::{Evaluator, RunError, Value};
use payerd_fhir::{Date, DateTime, Decimal, Json, Node, Time, build, key, object, r4};
use payerd_fhirpath::{Expression, Typed};
use serde::{Deserialize, Serialize};

use crate::Subject;
use crate::definition::Criterion;

const UCUM: &str = "http://unitsofmeasure.org";

#[derive(Debug, Clone, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub(crate) enum Datum {
    Null,
    Boolean(bool),
    Integer(i64),
    Decimal(Decimal),
    Text(String),
    Date(Date),
    DateTime(DateTime),
    Time(Time),
    Quantity(Decimal, String),
    Code(Code),
    Concept(Vec<Code>),
    Interval(Box<[Datum; 2]>),
    /// `Type/id`.
    Resource(String),
    List(Vec<Datum>),
    Tuple(Vec<(String, Datum)>),
}

/// The display takes no part in equality.
#[derive(Debug, Clone, Eq, Serialize, Deserialize)]
pub(crate) struct Code {
    pub system: Option<String>,
    pub code: Option<String>,
    pub display: Option<String>,
}

impl Criterion {
    /// The operand goes to a criterion that is a function.
    pub(crate) fn datum<'a>(
        &self,
        evaluator: &mut Evaluator<'a, '_>,
        subject: Subject<'a>,
        operand: Value<'a>,
    ) -> Result<Datum, RunError> {
        match self {
            Self::Logic(entry) => evaluator.evaluate(*entry, operand).and_then(|it| Datum::of(it, evaluator)),
            Self::Path(path) => Datum::at_path(path, subject, evaluator),
        }
    }
}

impl Datum {
    pub fn of(value: Value<'_>, evaluator: &Evaluator<'_, '_>) -> Result<Self, RunError> {
        let code = |it: &payerd_cql::Code<'_>| {
            let [system, code, display] = [it.system, it.code, it.display].map(|it| it.map(str::to_owned));
            Code { system, code, display }
        };
        Ok(match evaluator.to_system(value)? {
            Value::Null => Self::Null,
            Value::Boolean(it) => Self::Boolean(it),
            Value::Integer(it) => Self::Integer(it.into()),
            Value::Long(it) => Self::Integer(it),
            Value::Decimal(it) => Self::Decimal(it),
            Value::Date(it) => Self::Date(it),
            Value::DateTime(it) => Self::DateTime(it),
            Value::Time(it) => Self::Time(it),
            Value::Quantity(it) => Self::Quantity(it.value, payerd_cql::units::ucum_code(it.unit).to_owned()),
            Value::Code(it) => Self::Code(code(it)),
            Value::Concept(it) => Self::Concept(it.codes.iter().map(code).collect()),
            Value::Interval(it) => {
                Self::Interval(Box::new([Self::of(it.low, evaluator)?, Self::of(it.high, evaluator)?]))
            }
            Value::List(items) => {
                Self::List(items.iter().map(|it| Self::of(*it, evaluator)).collect::<Result<_, _>>()?)
            }
            Value::Tuple(tuple) => {
                let fields = tuple.fields().map(|(name, it)| Ok((name.to_owned(), Self::of(it, evaluator)?)));
                Self::Tuple(fields.collect::<Result<_, RunError>>()?)
            }
            other => resource_key(other).map_or_else(|| Self::Text(other.to_string()), Self::Resource),
        })
    }

    /// What a FHIRPath expression finds in the subject's own resource.
    fn at_path(path: &Expression, subject: Subject<'_>, evaluator: &Evaluator<'_, '_>) -> Result<Self, RunError> {
        use payerd_fhirpath::Value as Found;
        let focus = Typed { of: subject.of.definition(), value: Some(subject.resource), extras: None };
        let found = path.evaluate(focus, &focus).map_err(|it| RunError::new(format!("{}: {it}", path.text())))?;
        let datum = |found: Found<'_>| {
            Ok(match found {
                Found::Element(it) => {
                    Self::of(it.value.map_or(Value::Null, |node| Value::Element(it.of, node)), evaluator)?
                }
                Found::Boolean(it) => Self::Boolean(it),
                Found::Integer(it) => Self::Integer(it.into()),
                Found::Decimal(it) => Self::Decimal(it),
                Found::String(it) => Self::Text(it.into_owned()),
                Found::Date(it) => Self::Date(it),
                Found::DateTime(it) => Self::DateTime(it),
                Found::Time(it) => Self::Time(it),
                Found::Quantity(it) => Self::Quantity(it.value, it.unit.into_owned()),
                Found::TypeInfo { name, .. } => Self::Text(name.to_owned()),
            })
        };
        let mut all = found.into_iter().map(datum).collect::<Result<Vec<_>, RunError>>()?;
        Ok(if all.len() > 1 { Self::List(all) } else { all.pop().unwrap_or(Self::Null) })
    }

    /// A list's items that are not null, or the value itself.
    pub fn into_items(self) -> Vec<Self> {
        match self {
            Self::Null => Vec::new(),
            Self::List(items) => items.into_iter().flat_map(Self::into_items).collect(),
            single => vec![single],
        }
    }

    pub fn codes(&self) -> &[Code] {
        match self {
            Self::Code(code) => std::slice::from_ref(code),
            Self::Concept(codes) => codes,
            _ => &[],
        }
    }

    /// A number and its unit.
    pub fn amount(&self) -> Option<(Decimal, &str)> {
        match self {
            Self::Integer(it) => Some(((*it).into(), "1")),
            Self::Decimal(it) => Some((*it, "1")),
            Self::Quantity(value, unit) => Some((*value, unit)),
            _ => None,
        }
    }

    /// The member name and value for an Observation's `value[x]`.
    pub fn observed(&self) -> (&'static str, Json) {
        match self {
            Self::Null => ("dataAbsentReason", self.concept()),
            Self::Boolean(it) => ("valueBoolean", (*it).into()),
            Self::Integer(it) if i32::try_from(*it).is_ok() => ("valueInteger", (*it).into()),
            Self::Integer(it) => ("valueQuantity", object! { "value": *it }),
            Self::Decimal(it) => ("valueQuantity", object! { "value": *it }),
            Self::Quantity(value, unit) => ("valueQuantity", quantity(*value, unit)),
            Self::Date(it) => ("valueDateTime", (*it).into()),
            Self::DateTime(it) => ("valueDateTime", fhir_moment(*it).into()),
            Self::Time(it) => ("valueTime", fhir_moment(it.to_date_time()).time().into()),
            Self::Code(_) | Self::Concept(_) => ("valueCodeableConcept", self.concept()),
            Self::Interval(ends) if is_period(ends) => {
                let [start, end] =
                    ends.each_ref().map(|it| if *it == Self::Null { Json::Null } else { it.observed().1 });
                ("valuePeriod", build::period(start, end))
            }
            _ => ("valueString", self.text().into()),
        }
    }

    /// As a stratum's value.
    pub fn concept(&self) -> Json {
        let coding = |it: &Code| object! { "system": it.system.as_ref(), "code": it.code.as_ref(), "display": it.display.as_ref() };
        match self {
            Self::Null => build::concept("http://terminology.hl7.org/CodeSystem/data-absent-reason", "unknown"),
            _ if self.codes().is_empty() => object! { "text": self.text() },
            _ => object! { "coding": Json::from_iter(self.codes().iter().map(coding)) },
        }
    }

    pub fn text(&self) -> String {
        let joined = |parts: &mut dyn Iterator<Item = String>| parts.collect::<Vec<_>>().join(", ");
        match self {
            Self::Null => "null".to_owned(),
            Self::Boolean(it) => it.to_string(),
            Self::Integer(it) => it.to_string(),
            Self::Decimal(it) => it.to_string(),
            Self::Text(it) | Self::Resource(it) => it.clone(),
            Self::Date(it) => it.to_string(),
            Self::DateTime(it) => it.to_string(),
            Self::Time(it) => it.to_string(),
            Self::Quantity(value, unit) => format!("{value} {unit}"),
            Self::Code(_) | Self::Concept(_) => joined(
                &mut self
                    .codes()
                    .iter()
                    .map(|it| [&it.system, &it.code].map(|it| it.as_deref().unwrap_or_default()).join("|")),
            ),
            Self::Interval(ends) => format!("{} to {}", ends[0].text(), ends[1].text()),
            Self::List(items) => joined(&mut items.iter().map(Self::text)),
            Self::Tuple(fields) => joined(&mut fields.iter().map(|(name, it)| format!("{name}: {}", it.text()))),
        }
    }
}

/// `Type/id`, if the value is a resource that has an id.
pub(crate) fn resource_key(value: Value<'_>) -> Option<String> {
    let Value::Element(of, node) = value else { return None };
    let id = node.child(key!("id")).and_then(Node::as_str).filter(|_| of.kind() == r4::TypeKind::Resource)?;
    Some([of.name(), "/", id].concat())
}

pub(crate) fn quantity(value: Decimal, unit: &str) -> Json {
    if unit == "1" {
        object! { "value": value }
    } else {
        build::quantity(value, UCUM, unit)
    }
}

/// An interval that was read from faulty data may end before it starts, which a Period may not.
fn is_period(ends: &[Datum; 2]) -> bool {
    let moments = ends.each_ref().map(|it| match it {
        Datum::Date(it) => Some(it.to_date_time().epoch_milliseconds()),
        Datum::DateTime(it) => Some(it.epoch_milliseconds()),
        _ => None,
    });
    match moments {
        [Some(start), Some(end)] => start <= end,
        [start, end] => start.or(end).is_some(),
    }
}

/// FHIR has no times that stop at the hour or the minute.
fn fhir_moment(moment: DateTime) -> DateTime {
    use payerd_fhir::Precision::{Hour, Minute, Second};
    if matches!(moment.precision(), Hour | Minute) { moment.first(Second) } else { moment }
}

impl PartialEq for Code {
    fn eq(&self, other: &Self) -> bool {
        (&self.system, &self.code) == (&other.system, &other.code)
    }
}

impl std::hash::Hash for Code {
    fn hash<H: std::hash::Hasher>(&self, state: &mut H) {
        self.code.hash(state);
    }
}
