//! Operators that make intervals out of intervals. Those that lists share pass lists on to [`super::list`].

use payerd_fhir::{Decimal, Precision};
use rust_decimal::prelude::ToPrimitive;

use super::boundary::{end, start};
use super::comparison::less;
use super::interval::{four_ends, interval, meets, overlaps};
use super::{Context, Operator, Returns, Truth, arithmetic, items, lenient, list, or, order, quantity};
use crate::error::Outcome;
use crate::{Interval, Quantity, RunError, Value};

/// The most points or intervals that one `expand` may make.
const MAX_EXPANSION: usize = 1_000_000;

pub(super) static OPERATORS: &[Operator] = &[
    lenient("Union", 2, Returns::Either, |cx, it| lists_or_intervals(cx, it, list::union, union)),
    lenient("Intersect", 2, Returns::Same, |cx, it| lists_or_intervals(cx, it, list::intersect, intersect)),
    lenient("Except", 2, Returns::Same, |cx, it| lists_or_intervals(cx, it, list::except, except)),
    lenient(
        "Collapse",
        2,
        Returns::Same,
        |cx, it| if it[0].is_null() { Ok(it[0]) } else { collapse(cx, it[0], it[1]) },
    ),
    lenient("Expand", 2, Returns::AnyList, |cx, it| if it[0].is_null() { Ok(it[0]) } else { expand(cx, it[0], it[1]) }),
];

type OfLists = for<'a> fn(Context<'a>, Value<'a>, Value<'a>) -> Value<'a>;
type OfIntervals = for<'a> fn(Context<'a>, &'a Interval<'a>, &'a Interval<'a>) -> Outcome<'a>;

fn lists_or_intervals<'a>(cx: Context<'a>, it: &[Value<'a>], lists: OfLists, intervals: OfIntervals) -> Outcome<'a> {
    match (it[0], it[1]) {
        (Value::Interval(left), Value::Interval(right)) => intervals(cx, left, right),
        (Value::Interval(_), _) | (_, Value::Interval(_)) => Ok(Value::Null),
        (Value::Null, Value::Null) if !cx.of_lists => Ok(Value::Null),
        (left, right) => Ok(lists(cx, left, right)),
    }
}

fn union<'a>(cx: Context<'a>, left: &'a Interval<'a>, right: &'a Interval<'a>) -> Outcome<'a> {
    let all @ [a, b, c, d] = four_ends(cx, Value::Interval(left), Value::Interval(right))?;
    if or(overlaps(cx, all)?, meets(cx, all)?) != Some(true) {
        return Ok(Value::Null);
    }
    Ok(splice(cx, left, right, a.at_most(cx, c)?, d.at_most(cx, b)?))
}

fn intersect<'a>(cx: Context<'a>, left: &'a Interval<'a>, right: &'a Interval<'a>) -> Outcome<'a> {
    let all @ [a, b, c, d] = four_ends(cx, Value::Interval(left), Value::Interval(right))?;
    if overlaps(cx, all)? != Some(true) {
        return Ok(Value::Null);
    }
    Ok(splice(cx, left, right, c.at_most(cx, a)?, b.at_most(cx, d)?))
}

/// Takes each end from the left if its verdict is true and from the right if false; otherwise it is unknown.
fn splice<'a>(cx: Context<'a>, left: &Interval<'a>, right: &Interval<'a>, low: Truth, high: Truth) -> Value<'a> {
    let side = |from_left| if from_left { left } else { right };
    let (low, low_closed) = low.map(side).map_or((Value::Null, false), |it| (it.low, it.low_closed));
    let (high, high_closed) = high.map(side).map_or((Value::Null, false), |it| (it.high, it.high_closed));
    Interval::new(low, low_closed, high, high_closed, left.point).into_value(cx.arena)
}

/// Null if nothing is left, or if two pieces would be.
fn except<'a>(cx: Context<'a>, left: &'a Interval<'a>, right: &'a Interval<'a>) -> Outcome<'a> {
    let all @ [a, b, c, d] = four_ends(cx, Value::Interval(left), Value::Interval(right))?;
    let rest = match (overlaps(cx, all)?, a.before(cx, c)?, d.before(cx, b)?) {
        (Some(false), ..) => *left,
        (Some(true), Some(true), Some(false)) => {
            Interval { high: arithmetic::step(cx, start(cx, right)?, -1)?, high_closed: true, ..*left }
        }
        (Some(true), Some(false), Some(true)) => {
            Interval { low: arithmetic::step(cx, end(cx, right)?, 1)?, low_closed: true, ..*left }
        }
        _ => return Ok(Value::Null),
    };
    Ok(rest.into_value(cx.arena))
}

fn collapse<'a>(cx: Context<'a>, list: Value<'a>, per: Value<'a>) -> Outcome<'a> {
    let mut sorted = Vec::new();
    for item in items(cx, list).iter().filter(|it| !it.is_null()) {
        let it = interval(*item)?;
        let (first, last) = (start(cx, it)?, end(cx, it)?);
        if !(first.is_null() && last.is_null()) {
            sorted.push((first, it));
        }
    }
    order::sort(&mut sorted, &|a, b| order::sort_order(cx, a.0, b.0))?;
    let mut merged: Vec<Value<'a>> = Vec::new();
    for (first, next) in sorted {
        if let Some(last) = merged.last_mut() {
            let (open, all @ [_, b, c, d]) = (interval(*last)?, four_ends(cx, *last, Value::Interval(next))?);
            let touches = match per {
                Value::Quantity(gap) => within_gap(cx, end(cx, open)?, first, gap)?,
                _ => c.at_most(cx, b.next(cx))?,
            };
            if or(overlaps(cx, all)?, touches) == Some(true) {
                *last = splice(cx, open, next, Some(true), d.at_most(cx, b)?);
                continue;
            }
        }
        merged.push(Value::Interval(next));
    }
    Ok(cx.list(merged))
}

fn within_gap<'a>(cx: Context<'a>, end: Value<'a>, start: Value<'a>, gap: &'a Quantity<'a>) -> Result<Truth, RunError> {
    let step = if end.as_decimal().is_some() { Value::Decimal(gap.value) } else { Value::Quantity(gap) };
    // A sum past the end of the calendar reaches everything.
    let Ok(reach) = arithmetic::add(cx, end, step) else { return Ok(Some(true)) };
    let precision = quantity::duration_unit(gap.unit).map(|it| it.0);
    Ok(less(Context { precision, ..cx }, reach, start)?.map(|it| !it))
}

/// A list of intervals gives intervals of the size `per`; one interval gives their starts.
fn expand<'a>(cx: Context<'a>, source: Value<'a>, per: Value<'a>) -> Outcome<'a> {
    let mut spans = Vec::new();
    for item in items(cx, source).iter().filter(|it| !it.is_null()) {
        spans.push((start(cx, interval(*item)?)?, end(cx, interval(*item)?)?));
    }
    if spans.iter().any(|(first, last)| first.is_null() || last.is_null()) {
        return Ok(Value::Null);
    }
    let per = if per.is_null() { coarsest_step(&spans) } else { arithmetic::as_quantity(per)? };
    let mut pieces = Vec::new();
    for (first, last) in spans {
        let emit = |low, high| {
            pieces.push(if matches!(source, Value::List(_)) {
                Value::closed_interval(low, high, cx.arena)
            } else {
                low
            });
            pieces.len() <= MAX_EXPANSION
        };
        let finished = if first.moment().is_some() {
            cut_time(first, last, per, emit)
        } else {
            cut_numbers(cx, first, last, per, emit)
        };
        if finished.is_none() {
            let (from, per) = (first.type_name(), Value::Quantity(&per));
            return Err(RunError::new(format!("cannot expand {from} per {per} in at most {MAX_EXPANSION} steps")));
        }
    }
    let pieces = cx.list(pieces);
    // One interval's pieces cannot repeat.
    Ok(if items(cx, source).len() > 1 { Value::List(order::distinct(cx, items(cx, pieces))) } else { pieces })
}

/// One unit of the coarsest precision among the ends.
fn coarsest_step<'a>(spans: &[(Value<'a>, Value<'a>)]) -> Quantity<'a> {
    let ends = || spans.iter().flat_map(|(first, last)| [*first, *last]);
    if let Some(precision) = ends().filter_map(|it| Some(it.moment()?.precision())).min() {
        let unit = ["year", "month", "day", "hour", "minute", "second", "millisecond"][precision as usize];
        return Quantity { value: Decimal::ONE, unit };
    }
    let coarsest = ends().filter_map(|it| arithmetic::as_quantity(it).ok()).min_by_key(|it| it.value.scale());
    coarsest.map_or(Quantity { value: Decimal::ONE, unit: "1" }, |it| Quantity {
        value: Decimal::new(1, it.value.scale()),
        ..it
    })
}

fn cut_time<'a>(
    first: Value<'a>,
    last: Value<'a>,
    per: Quantity<'_>,
    mut emit: impl FnMut(Value<'a>, Value<'a>) -> bool,
) -> Option<()> {
    let (unit, count) = quantity::duration_unit(per.unit)?;
    let size = per.value.to_i64()?.checked_mul(count).filter(|it| *it > 0)?;
    let (mut at, limit) = (first.moment()?, last.moment()?);
    if at.precision().min(limit.precision()) < unit {
        return Some(());
    }
    let limit = at.offset().filter(|_| unit >= Precision::Hour).map_or(limit, |it| limit.to_offset(it));
    at = at.truncate(unit);
    while let Some(to) =
        at.checked_add(size - 1, unit).filter(|it| it.compare(limit, unit).is_some_and(|it| it.is_le()))
    {
        emit(first.with_moment(at), first.with_moment(to)).then_some(())?;
        let Some(next) = to.checked_add(1, unit) else { break };
        at = next;
    }
    Some(())
}

fn cut_numbers<'a>(
    cx: Context<'a>,
    first: Value<'a>,
    last: Value<'a>,
    per: Quantity<'a>,
    mut emit: impl FnMut(Value<'a>, Value<'a>) -> bool,
) -> Option<()> {
    let (low, high) = (arithmetic::as_quantity(first).ok()?, arithmetic::as_quantity(last).ok()?);
    let unit = if per.unit == "1" { low.unit } else { per.unit };
    let (low, high) = (quantity::convert(low, unit)?, quantity::convert(high, unit)?);
    let size = Some(per.value.normalize()).filter(|it| *it > Decimal::ZERO)?;
    let point = Decimal::new(1, size.scale());
    // An Integer stands for every decimal that truncates to it.
    let is_whole = matches!(last, Value::Integer(_) | Value::Long(_));
    let limit = if is_whole { high + Decimal::ONE - point } else { high.trunc_with_scale(size.scale()) };
    // The points have the precision of `per`, so whole steps give Integers even between Decimals.
    let typed = |it: Decimal| match first {
        Value::Quantity(_) => cx.quantity(it, unit),
        _ if !size.is_integer() => it.into(),
        Value::Long(_) => it.to_i64().into(),
        _ => it.to_i32().map_or(it.into(), Value::Integer),
    };
    let mut at = low.trunc_with_scale(size.scale());
    while let Some(next) = at.checked_add(size).filter(|it| *it - point <= limit) {
        emit(typed(at), typed(next - point)).then_some(())?;
        at = next;
    }
    Some(())
}
