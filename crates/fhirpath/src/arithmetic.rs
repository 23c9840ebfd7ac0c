//! The mathematical operators: <https://hl7.org/fhirpath/N1/#math-2>. Overflow and division by zero give nothing.

use payerd_fhir::{DateTime, Decimal, Precision};
use rust_decimal::prelude::ToPrimitive;

use crate::compare::as_quantity;
use crate::{Error, Quantity, Value, fail};

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum Arithmetic {
    Add,
    Subtract,
    Multiply,
    Divide,
    Quotient,
    Remainder,
    Concatenate,
}

pub(crate) fn negate(value: Value<'_>) -> Result<Option<Value<'_>>, Error> {
    Ok(match value {
        Value::Integer(it) => it.checked_neg().map(Value::Integer),
        Value::Decimal(it) => Some(Value::Decimal(if it.is_zero() { it } else { -it })),
        Value::Quantity(it) => Some(Value::Quantity(Quantity { value: -it.value, ..it })),
        other => return fail(format!("a {} cannot be negated", other.kind())),
    })
}

impl Arithmetic {
    pub(crate) fn apply<'a>(
        self,
        left: Option<Value<'a>>,
        right: Option<Value<'a>>,
    ) -> Result<Option<Value<'a>>, Error> {
        let absent = || (self == Self::Concatenate).then_some(Value::String("".into()));
        let Some((left, right)) = left.or_else(absent).zip(right.or_else(absent)) else { return Ok(None) };
        let shifts = matches!(self, Self::Add | Self::Subtract);
        match (&left, &right) {
            (Value::String(a), Value::String(b)) if matches!(self, Self::Add | Self::Concatenate) => {
                Ok(Some(Value::String([&**a, &**b].concat().into())))
            }
            (Value::Date(it), Value::Quantity(by)) if shifts => {
                Ok(self.shift(it.to_date_time(), by)?.map(|it| Value::Date(it.date())))
            }
            (Value::DateTime(it), Value::Quantity(by)) if shifts => Ok(self.shift(*it, by)?.map(Value::DateTime)),
            (Value::Time(it), Value::Quantity(by)) if shifts => {
                Ok(self.shift(it.to_date_time(), by)?.and_then(DateTime::time).map(Value::Time))
            }
            _ => match (left.as_decimal().zip(right.as_decimal()), as_quantity(&left).zip(as_quantity(&right))) {
                (Some((a, b)), _) if self != Self::Concatenate => {
                    let whole =
                        matches!((&left, &right), (Value::Integer(_), Value::Integer(_))) && self != Self::Divide;
                    let result = self.on_numbers(a, b);
                    Ok(if whole || self == Self::Quotient {
                        result.and_then(|it| it.to_i32()).map(Value::Integer)
                    } else {
                        result.map(Value::Decimal)
                    })
                }
                (_, Some((a, b))) if shifts || matches!(self, Self::Multiply | Self::Divide) => {
                    Ok(self.on_quantities(a, b)?.map(Value::Quantity))
                }
                _ => fail(format!("{self:?} does not apply to a {} and a {}", left.kind(), right.kind())),
            },
        }
    }

    fn on_numbers(self, left: Decimal, right: Decimal) -> Option<Decimal> {
        match self {
            Self::Add => left.checked_add(right),
            Self::Subtract => left.checked_sub(right),
            Self::Multiply => left.checked_mul(right),
            Self::Divide => left.checked_div(right).map(|it| it.normalize()),
            Self::Quotient => left.checked_div(right).map(|it| it.trunc()),
            Self::Remainder => left.checked_rem(right),
            Self::Concatenate => None,
        }
    }

    fn on_quantities<'a>(self, left: Quantity<'a>, right: Quantity<'a>) -> Result<Option<Quantity<'a>>, Error> {
        let unit = match self {
            Self::Add | Self::Subtract => {
                let aligned = left.align(&right)?;
                return Ok(aligned.and_then(|(a, b, unit)| Some(Quantity { value: self.on_numbers(a, b)?, unit })));
            }
            _ if right.unit == "1" => left.unit,
            Self::Multiply if left.unit == "1" => right.unit,
            Self::Multiply => format!("{}.{}", left.unit, right.unit).into(),
            _ if left.unit == right.unit => "1".into(),
            _ if right.unit.contains(['.', '/']) => format!("{}/({})", left.unit, right.unit).into(),
            _ => format!("{}/{}", left.unit, right.unit).into(),
        };
        Ok(self.on_numbers(left.value, right.value).map(|value| Quantity { value, unit }))
    }

    /// A fraction counts only in seconds: <https://hl7.org/fhirpath/N1/#datetime-arithmetic>.
    fn shift(self, moment: DateTime, by: &Quantity<'_>) -> Result<Option<DateTime>, Error> {
        let (size, unit) = match by.calendar_step() {
            Some((_, Precision::Second)) => (1000, Precision::Millisecond),
            Some(step) => step,
            None => return fail(format!("'{:.40}' is not a calendar unit", by.unit)),
        };
        let count = if unit == Precision::Millisecond { by.value } else { by.value.trunc() };
        let amount = count.checked_mul(Decimal::from(if self == Self::Subtract { -size } else { size }));
        Ok(amount.and_then(|it| moment.checked_add(it.trunc().to_i64()?, unit)))
    }
}
