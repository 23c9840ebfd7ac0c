//! Date and time operators. Those that intervals share (`Before`, `SameAs` and so on) are with the intervals.

use payerd_fhir::{DateTime, Decimal, Precision, Time};
use rust_decimal::prelude::ToPrimitive;

use super::Returns::Plain;
use super::{Context, DECIMAL, INTEGER, Operator, arithmetic, named, strict, undefined};
use crate::error::Outcome;
use crate::types::System;
use crate::{RunError, Value};

const COMPONENTS: &[&str] = &["year", "month", "day", "hour", "minute", "second", "millisecond", "timezoneOffset"];

pub(super) static OPERATORS: &[Operator] = &[
    named("DateTime", COMPONENTS, 1, Plain(System::DateTime), |cx, it| {
        let minutes = |hours: Decimal| hours.saturating_mul(60.into()).round().to_i16().unwrap_or(i16::MAX);
        let offset = it[7].as_decimal().map_or(cx.offset, minutes);
        build(&it[..7], |components| DateTime::new(components, Some(offset)).into())
    }),
    named("Date", COMPONENTS.split_at(3).0, 1, Plain(System::Date), |_, it| {
        build(it, |components| DateTime::new(components, None).map(DateTime::date).into())
    }),
    named("Time", &["hour", "minute", "second", "millisecond"], 1, Plain(System::Time), |_, it| {
        build(it, |components| Time::new(components).into())
    }),
    strict("DateFrom", 1, Plain(System::Date), |_, it| Ok(moment(it[0])?.date().into())),
    strict("TimeFrom", 1, Plain(System::Time), |_, it| Ok(moment(it[0])?.time().into())),
    strict("TimezoneOffsetFrom", 1, DECIMAL, offset_hours),
    strict("TimezoneFrom", 1, DECIMAL, offset_hours),
    strict("DateTimeComponentFrom", 1, INTEGER, |cx, it| Ok(moment(it[0])?.get(unit(cx)?).into())),
    strict("DurationBetween", 2, INTEGER, |cx, it| between(cx, it[0], it[1], false)),
    strict("DifferenceBetween", 2, INTEGER, |cx, it| between(cx, it[0], it[1], true)),
    strict("CalculateAgeAt", 2, INTEGER, |cx, it| between(cx, it[0], it[1], false)),
];

fn build<'a>(operands: &[Value<'a>], make: impl Fn(&[i32]) -> Value<'a>) -> Outcome<'a> {
    let given = operands.iter().take_while(|it| !it.is_null()).count();
    if operands[given..].iter().any(|it| !it.is_null()) {
        return Err(RunError::new("a date or time has a component finer than one that is null"));
    }
    let integer = |it: &Value<'_>| if let Value::Integer(it) = it { Ok(*it) } else { undefined(operands) };
    let components = operands[..given].iter().map(integer).collect::<Result<Vec<_>, _>>()?;
    let value = make(&components);
    if value.is_null() { Err(RunError::new(format!("{components:?} is not a date or time"))) } else { Ok(value) }
}

fn moment(value: Value<'_>) -> Result<DateTime, RunError> {
    value.moment().ok_or_else(|| RunError::operands(&[value]))
}

fn unit(cx: Context<'_>) -> Result<Precision, RunError> {
    cx.precision.ok_or_else(|| RunError::new("a date operator has no precision"))
}

fn offset_hours<'a>(_: Context<'a>, operands: &[Value<'a>]) -> Outcome<'a> {
    Ok(moment(operands[0])?.offset().map(|it| arithmetic::tidy(Decimal::from(it) / Decimal::from(60))).into())
}

/// Whole periods from one to the other, or the boundaries crossed. What imprecise operands leave open is uncertain.
fn between<'a>(cx: Context<'a>, from: Value<'a>, to: Value<'a>, boundaries: bool) -> Outcome<'a> {
    let unit = unit(cx)?;
    // Against a Date, the time of day is neither known nor wanted.
    let only_dates = [from, to].iter().any(|it| matches!(it, Value::Date(_)));
    let span = |value: Value<'_>| {
        let mut it = moment(value)?;
        if only_dates {
            it = it.date().to_date_time();
        }
        if boundaries {
            it = if unit >= Precision::Hour { it.to_offset(cx.offset) } else { it.with_offset(None) };
            return Ok((it.first(unit), it.last(unit)));
        }
        let finest = match it.precision() {
            _ if only_dates => unit.max(Precision::Day),
            Precision::Second => Precision::Second,
            _ => Precision::Millisecond,
        };
        Ok::<_, RunError>((it.first(finest), it.last(finest)))
    };
    let (from, to) = (span(from)?, span(to)?);
    let count = |from, to| i32::try_from(whole_units(from, to, unit) / if cx.weeks { 7 } else { 1 }).ok();
    let least = count(from.1, to.0);
    let most = if from.0 == from.1 && to.0 == to.1 { least } else { count(from.0, to.1) };
    Ok(least.zip(most).map(|(least, most)| arithmetic::between(least, most)).into())
}

fn whole_units(from: DateTime, to: DateTime, unit: Precision) -> i64 {
    let (start, end) = (from.epoch_milliseconds(), to.epoch_milliseconds());
    if unit > Precision::Month {
        return (end - start) / unit.milliseconds();
    }
    let to = from.offset().map_or(to, |it| to.to_offset(it));
    let month = |it: DateTime| it.get(Precision::Year).unwrap_or(0) * 12 + it.get(Precision::Month).unwrap_or(1);
    let months = i64::from(month(to) - month(from));
    let reached = from.checked_add(months, Precision::Month).map_or(end, DateTime::epoch_milliseconds);
    let overshot = (reached - end).signum() == months.signum();
    (months - if overshot { months.signum() } else { 0 }) / if unit == Precision::Year { 12 } else { 1 }
}
