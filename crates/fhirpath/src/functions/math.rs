//! Mathematics (<https://hl7.org/fhirpath/N1/#math>), and the precision and boundaries of a value.

use payerd_fhir::{DateTime, Decimal, Precision};
use rust_decimal::RoundingStrategy;
use rust_decimal::prelude::{FromPrimitive, MathematicalOps, ToPrimitive};

use super::Arguments;
use crate::compare::as_quantity;
use crate::{Error, Quantity, Value, fail};

/// The digits in a date and time of each [`Precision`]. A time alone has [`DATE_DIGITS`] fewer.
const DIGITS: [i32; 7] = [4, 6, 8, 10, 12, 14, 17];
const DATE_DIGITS: i32 = 8;
/// The decimal places that FHIRPath promises.
const PLACES: u32 = 8;

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum Function {
    Abs,
    Ceiling,
    Floor,
    Truncate,
    Round,
    Exp,
    Ln,
    Log,
    Power,
    Sqrt,
    Precision,
    LowBoundary,
    HighBoundary,
    Comparable,
}

impl Function {
    pub(super) fn named(name: &str, arguments: usize) -> Option<Self> {
        Some(match (name, arguments) {
            ("abs", 0) => Self::Abs,
            ("ceiling", 0) => Self::Ceiling,
            ("floor", 0) => Self::Floor,
            ("truncate", 0) => Self::Truncate,
            ("round", 0 | 1) => Self::Round,
            ("exp", 0) => Self::Exp,
            ("ln", 0) => Self::Ln,
            ("log", 1) => Self::Log,
            ("power", 1) => Self::Power,
            ("sqrt", 0) => Self::Sqrt,
            ("precision", 0) => Self::Precision,
            ("lowBoundary", 0 | 1) => Self::LowBoundary,
            ("highBoundary", 0 | 1) => Self::HighBoundary,
            ("comparable", 1) => Self::Comparable,
            _ => return None,
        })
    }

    pub(super) fn apply<'a>(self, value: Value<'a>, arguments: &Arguments<'_, 'a>) -> Result<Option<Value<'a>>, Error> {
        let digits = |precision: Precision| DIGITS[precision as usize];
        let is_boundary = matches!(self, Self::LowBoundary | Self::HighBoundary);
        Ok(match (self, &value) {
            (Self::Comparable, _) => {
                match as_quantity(&value).zip(arguments.operand(0)?.as_ref().and_then(as_quantity)) {
                    Some((ours, theirs)) => Some(Value::Boolean(ours.align(&theirs)?.is_some())),
                    None => None,
                }
            }
            (Self::Precision, Value::Date(it)) => Some(Value::Integer(digits(it.precision()))),
            (Self::Precision, Value::DateTime(it)) => Some(Value::Integer(digits(it.precision()))),
            (Self::Precision, Value::Time(it)) => Some(Value::Integer(digits(it.precision()) - DATE_DIGITS)),
            (_, Value::Date(it)) if is_boundary => self
                .edge_in_time(it.to_date_time(), arguments.integer(0)?.unwrap_or(DATE_DIGITS))
                .map(|it| Value::Date(it.date())),
            (_, Value::DateTime(it)) if is_boundary => {
                self.edge_in_time(*it, arguments.integer(0)?.unwrap_or(DIGITS[6])).map(Value::DateTime)
            }
            (_, Value::Time(it)) if is_boundary => {
                let digits = arguments.integer(0)?.map_or(DIGITS[6], |it| it.saturating_add(DATE_DIGITS));
                self.edge_in_time(it.to_date_time(), digits).and_then(DateTime::time).map(Value::Time)
            }
            (_, Value::Quantity(it)) if is_boundary || self == Self::Abs => self
                .on_number(it.value, arguments)?
                .map(|value| Value::Quantity(Quantity { value, unit: it.unit.clone() })),
            _ => {
                let Some(number) = value.as_decimal() else {
                    return fail(format!("{self:?} does not apply to a {}", value.kind()));
                };
                let is_whole = match self {
                    Self::Ceiling | Self::Floor | Self::Truncate | Self::Precision => true,
                    Self::Abs => matches!(value, Value::Integer(_)),
                    Self::Power => {
                        matches!((&value, arguments.operand(0)?), (Value::Integer(_), Some(Value::Integer(0..))))
                    }
                    _ => false,
                };
                let result = self.on_number(number, arguments)?;
                if is_whole {
                    result.and_then(|it| it.to_i32()).map(Value::Integer)
                } else {
                    result.map(Value::Decimal)
                }
            }
        })
    }

    fn on_number(self, number: Decimal, arguments: &Arguments<'_, '_>) -> Result<Option<Decimal>, Error> {
        let other = || match arguments.operand(0)? {
            Some(it) => it
                .as_decimal()
                .map_or_else(|| fail(format!("a number was expected, not a {}", it.kind())), |it| Ok(Some(it))),
            None => Ok(None),
        };
        let real = |compute: &dyn Fn(f64) -> f64| {
            Some(Decimal::from_f64(compute(number.to_f64()?))?.round_dp(PLACES).normalize())
        };
        Ok(match self {
            Self::Abs => Some(number.abs()),
            Self::Ceiling => Some(number.ceil()),
            Self::Floor => Some(number.floor()),
            Self::Truncate => Some(number.trunc()),
            Self::Round => match u32::try_from(arguments.integer(0)?.unwrap_or(0)) {
                Ok(places) => Some(number.round_dp_with_strategy(places, RoundingStrategy::MidpointAwayFromZero)),
                Err(_) => return fail("round() takes no negative precision"),
            },
            Self::Exp => real(&f64::exp),
            Self::Ln => real(&f64::ln),
            Self::Sqrt => real(&f64::sqrt),
            Self::Log => other()?.and_then(|base| base.to_f64()).and_then(|base| real(&|it| it.log(base))),
            Self::Power => match other()? {
                Some(power) if power.is_integer() => power.to_i64().and_then(|it| number.checked_powi(it)),
                power => power.and_then(|it| it.to_f64()).and_then(|power| real(&|it| it.powf(power))),
            },
            Self::Precision => Some(number.scale().into()),
            _ => self.edge_of_number(number, arguments.integer(0)?.unwrap_or(PLACES as i32)),
        })
    }

    fn edge_of_number(self, number: Decimal, places: i32) -> Option<Decimal> {
        let places = u32::try_from(places).ok().filter(|it| *it <= Decimal::MAX_SCALE)?;
        let half = Decimal::try_new(5, number.scale() + 1).ok()?;
        let mut edge = match self {
            Self::LowBoundary => {
                number.checked_sub(half)?.round_dp_with_strategy(places, RoundingStrategy::ToNegativeInfinity)
            }
            _ => number.checked_add(half)?.round_dp_with_strategy(places, RoundingStrategy::ToPositiveInfinity),
        };
        edge.rescale(places);
        Some(edge)
    }

    /// A time with no zone may be in the earliest or the latest one.
    fn edge_in_time(self, moment: DateTime, digits: i32) -> Option<DateTime> {
        let precision = Precision::ALL[DIGITS.iter().position(|it| *it == digits)?];
        let (edge, zone) = if self == Self::LowBoundary {
            (moment.first(precision), 14 * 60)
        } else {
            (moment.last(precision), -12 * 60)
        };
        Some(edge.with_offset(moment.offset().or(Some(zone)).filter(|_| precision >= Precision::Hour)))
    }
}
