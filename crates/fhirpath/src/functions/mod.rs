//! The functions, a file for each chapter of <https://hl7.org/fhirpath/N1/#functions>.

mod collections;
mod conversion;
mod fhir;
mod math;
mod narrative;
mod strings;

use std::borrow::Cow;

use regex::Regex;

use crate::evaluate::Frame;
use crate::plan::{Call, Plan};
use crate::value::{Collection, System, one, operand};
use crate::{Error, Value, fail};

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum Function {
    Collection(collections::Function),
    String(strings::Function),
    Math(math::Function),
    Fhir(fhir::Function),
    To(System),
    ConvertsTo(System),
    Type,
    Now,
    Today,
    TimeOfDay,
}

/// The arguments of a call, evaluated when asked for.
struct Arguments<'c, 'a> {
    frame: &'c Frame<'c, 'a>,
    plans: &'a [Plan],
}

impl Function {
    pub(crate) const WHERE: Self = Self::Collection(collections::Function::Where);

    pub(crate) fn named(name: &str, arguments: usize) -> Option<Self> {
        let target = |prefix| {
            System::named(name.strip_prefix(prefix)?).filter(|it| arguments <= usize::from(*it == System::Quantity))
        };
        match (name, arguments) {
            ("type", 0) => Some(Self::Type),
            ("now", 0) => Some(Self::Now),
            ("today", 0) => Some(Self::Today),
            ("timeOfDay", 0) => Some(Self::TimeOfDay),
            _ => (collections::Function::named(name, arguments).map(Self::Collection))
                .or_else(|| strings::Function::named(name, arguments).map(Self::String))
                .or_else(|| math::Function::named(name, arguments).map(Self::Math))
                .or_else(|| fhir::Function::named(name, arguments).map(Self::Fhir))
                .or_else(|| target("to").map(Self::To))
                .or_else(|| target("convertsTo").map(Self::ConvertsTo)),
        }
    }
}

/// None if the function's first argument is not a regular expression.
pub(crate) fn regex_for(function: Function, pattern: &str) -> Result<Option<Regex>, Error> {
    if let Function::String(function) = function { function.regex(pattern) } else { Ok(None) }
}

pub(crate) fn call<'a>(frame: &Frame<'_, 'a>, call: &'a Call) -> Result<Collection<'a>, Error> {
    let input = match call.function {
        Function::Collection(collections::Function::First) => one(frame.first(&call.input)?),
        _ => frame.evaluate(&call.input)?,
    };
    let arguments = Arguments { frame, plans: &call.arguments };
    match call.function {
        Function::Collection(function) => function.apply(input, &arguments),
        Function::String(function) => function.apply(&input, &arguments, call.regex.as_ref()),
        Function::Math(function) => operand(&input)?.map_or(Ok(None), |it| function.apply(it, &arguments)).map(one),
        Function::Fhir(function) => function.apply(&input, &arguments),
        Function::To(target) | Function::ConvertsTo(target) => {
            let Some(value) = operand(&input)? else { return Ok(Collection::new()) };
            let converted = conversion::convert(value, target, arguments.text(0)?)?;
            Ok(if call.function == Function::To(target) {
                one(converted)
            } else {
                one(Value::Boolean(converted.is_some()))
            })
        }
        Function::Type => Ok(input
            .iter()
            .map(Value::type_name)
            .map(|(namespace, name)| Value::TypeInfo { namespace, name })
            .collect()),
        Function::Now => Ok(one(Value::DateTime(frame.host.now()?))),
        Function::Today => Ok(one(Value::Date(frame.host.now()?.date()))),
        Function::TimeOfDay => Ok(one(frame.host.now()?.time().map(Value::Time))),
    }
}

impl<'a> Arguments<'_, 'a> {
    /// Empty if the argument is left out.
    fn values(&self, at: usize) -> Result<Collection<'a>, Error> {
        self.plans.get(at).map_or_else(|| Ok(Collection::new()), |it| self.frame.evaluate(it))
    }

    fn operand(&self, at: usize) -> Result<Option<Value<'a>>, Error> {
        operand(&self.values(at)?)
    }

    fn text(&self, at: usize) -> Result<Option<Cow<'a, str>>, Error> {
        self.operand(at)?.map(into_text).transpose()
    }

    fn integer(&self, at: usize) -> Result<Option<i32>, Error> {
        match self.operand(at)? {
            Some(Value::Integer(it)) => Ok(Some(it)),
            Some(other) => fail(format!("an Integer was expected, not a {}", other.kind())),
            None => Ok(None),
        }
    }
}

fn into_text(value: Value<'_>) -> Result<Cow<'_, str>, Error> {
    match value {
        Value::String(text) => Ok(text),
        other => fail(format!("a String was expected, not a {}", other.kind())),
    }
}
