//! The FHIR datatypes and wrappers that answers are made of.

use std::fmt::Display;

use rust_decimal::Decimal;

use crate::{Json, object};

pub fn coding(system: &str, code: &str) -> Json {
    object! { "system": system, "code": code }
}

/// A CodeableConcept with one coding.
pub fn concept(system: &str, code: &str) -> Json {
    object! { "coding": [coding(system, code)] }
}

pub fn reference(target: impl Display) -> Json {
    object! { "reference": target.to_string() }
}

pub fn identifier(system: &str, value: &str) -> Json {
    object! { "system": system, "value": value }
}

pub fn period(start: impl Into<Json>, end: impl Into<Json>) -> Json {
    object! { "start": start, "end": end }
}

pub fn quantity(value: Decimal, system: &str, code: &str) -> Json {
    object! { "value": value, "unit": code, "system": system, "code": code }
}

/// A Money in US dollars.
pub fn usd(dollars: Decimal) -> Json {
    object! { "value": dollars, "currency": "USD" }
}

/// An extension whose value is the member `value_name`, such as `valueCode`. Null if the value is empty.
pub fn extension(url: &str, value_name: &str, value: impl Into<Json>) -> Json {
    labelled(object! { "url": url }, value_name, value.into())
}

/// One `Parameters.parameter`, whose value is the member `value_name`. Null if the value is empty.
pub fn parameter(name: &str, value_name: &str, value: impl Into<Json>) -> Json {
    labelled(object! { "name": name }, value_name, value.into())
}

/// A parameter that holds a string.
pub fn text(name: &str, value: &str) -> Json {
    parameter(name, "valueString", value)
}

/// A parameter that is made of others.
pub fn parts(name: &str, parts: impl IntoIterator<Item = Json>) -> Json {
    parameter(name, "part", Json::from_iter(parts))
}

pub fn parameters(parameters: impl IntoIterator<Item = Json>) -> Json {
    object! { "resourceType": "Parameters", "parameter": Json::from_iter(parameters) }
}

fn labelled(label: Json, value_name: &str, value: Json) -> Json {
    if value.is_empty() { Json::Null } else { label.with(value_name, value) }
}
