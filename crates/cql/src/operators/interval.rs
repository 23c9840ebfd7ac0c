//! Interval operators that compare or measure. Those that lists share pass lists on to [`super::list`].

use super::boundary::{End, end, ends, same_ends, start};
use super::comparison::{equal, less};
use super::{BOOLEAN, Context, Operator, Returns, Truth, and, arithmetic, lenient, list, not, or, strict, undefined};
use crate::error::Outcome;
use crate::types::System;
use crate::{Interval, RunError, Value};

type Verdict = Result<Truth, RunError>;

/// An operator that relates the ends of two intervals or points: `a` to `b`, and `c` to `d`.
macro_rules! relation {
    ($name:literal, |$cx:ident, $ends:pat_param| $verdict:expr) => {
        strict($name, 2, BOOLEAN, |$cx, it| {
            let $ends = four_ends($cx, it[0], it[1])?;
            Ok($verdict.into())
        })
    };
}

pub(super) static OPERATORS: &[Operator] = &[
    strict("Start", 1, Returns::Part, |cx, it| start(cx, interval(it[0])?)),
    strict("End", 1, Returns::Part, |cx, it| end(cx, interval(it[0])?)),
    strict("Width", 1, Returns::Part, |cx, it| width(cx, interval(it[0])?, 0)),
    strict("Size", 1, Returns::Part, |cx, it| width(cx, interval(it[0])?, 1)),
    strict("PointFrom", 1, Returns::Part, |cx, it| {
        let (first, last) = (start(cx, interval(it[0])?)?, end(cx, interval(it[0])?)?);
        match equal(cx, first, last) {
            Some(false) => Err(RunError::new("`point from` was given an interval of more than one point")),
            same => Ok(same.map(|_| first).into()),
        }
    }),
    lenient("In", 2, BOOLEAN, |cx, it| Ok(contains(cx, it[1], it[0], false)?.into())),
    lenient("Contains", 2, BOOLEAN, |cx, it| Ok(contains(cx, it[0], it[1], false)?.into())),
    lenient("ProperIn", 2, BOOLEAN, |cx, it| Ok(contains(cx, it[1], it[0], true)?.into())),
    lenient("ProperContains", 2, BOOLEAN, |cx, it| Ok(contains(cx, it[0], it[1], true)?.into())),
    strict("Includes", 2, BOOLEAN, |cx, it| Ok(includes(cx, it[0], it[1], false)?.into())),
    strict("IncludedIn", 2, BOOLEAN, |cx, it| Ok(includes(cx, it[1], it[0], false)?.into())),
    strict("ProperIncludes", 2, BOOLEAN, |cx, it| Ok(includes(cx, it[0], it[1], true)?.into())),
    strict("ProperIncludedIn", 2, BOOLEAN, |cx, it| Ok(includes(cx, it[1], it[0], true)?.into())),
    relation!("Before", |cx, [_, b, c, _]| b.before(cx, c)?),
    relation!("After", |cx, [a, _, _, d]| d.before(cx, a)?),
    relation!("SameOrBefore", |cx, [_, b, c, _]| b.at_most(cx, c)?),
    relation!("SameOrAfter", |cx, [a, _, _, d]| d.at_most(cx, a)?),
    strict("SameAs", 2, BOOLEAN, |cx, it| match (it[0], it[1]) {
        (Value::Interval(left), Value::Interval(right)) => Ok(same_ends(cx, left, right)?.into()),
        (left, right) => Ok(super::comparison::compare(cx, left, right)?.map(|it| it.is_eq()).into()),
    }),
    relation!("Overlaps", |cx, all| overlaps(cx, all)?),
    relation!("OverlapsBefore", |cx, [a, b, c, _]| and(a.before(cx, c)?, c.at_most(cx, b)?)),
    relation!("OverlapsAfter", |cx, [a, b, _, d]| and(d.before(cx, b)?, a.at_most(cx, d)?)),
    relation!("Meets", |cx, all| meets(cx, all)?),
    relation!("MeetsBefore", |cx, [_, b, c, _]| b.next(cx).same(cx, c)?),
    relation!("MeetsAfter", |cx, [a, _, _, d]| d.next(cx).same(cx, a)?),
    relation!("Starts", |cx, [a, b, c, d]| and(a.same(cx, c)?, b.at_most(cx, d)?)),
    relation!("Ends", |cx, [a, b, c, d]| and(c.at_most(cx, a)?, b.same(cx, d)?)),
];

/// The `Interval` selector. Ends in the wrong order are an error.
pub(crate) fn select<'a>(cx: Context<'a>, interval: Interval<'a>) -> Outcome<'a> {
    let (low, high) = (interval.low, interval.high);
    let is_empty = interval.low_closed != interval.high_closed && equal(cx, low, high) == Some(true);
    if is_empty || less(cx, high, low)? == Some(true) {
        return Err(RunError::new(format!("{} ends before it starts", Value::Interval(&interval))));
    }
    Ok(interval.into_value(cx.arena))
}

#[inline]
pub(super) fn four_ends<'a>(cx: Context<'a>, left: Value<'a>, right: Value<'a>) -> Result<[End<'a>; 4], RunError> {
    let ((a, b), (c, d)) = (ends(cx, left)?, ends(cx, right)?);
    Ok([a, b, c, d])
}

pub(super) fn overlaps<'a>(cx: Context<'a>, [a, b, c, d]: [End<'a>; 4]) -> Verdict {
    Ok(and(a.at_most(cx, d)?, c.at_most(cx, b)?))
}

pub(super) fn meets<'a>(cx: Context<'a>, [a, b, c, d]: [End<'a>; 4]) -> Verdict {
    Ok(or(b.next(cx).same(cx, c)?, d.next(cx).same(cx, a)?))
}

pub(super) fn interval(value: Value<'_>) -> Result<&Interval<'_>, RunError> {
    if let Value::Interval(interval) = value { Ok(interval) } else { undefined(&[value]) }
}

fn contains<'a>(cx: Context<'a>, whole: Value<'a>, point: Value<'a>, properly: bool) -> Verdict {
    let interval = match (whole, point) {
        (Value::Null, _) => return Ok(Some(false)),
        (Value::List(items), _) => return Ok(list::contains(cx, items, point, properly)),
        (_, Value::Null) => return Ok(None),
        _ => interval(whole)?,
    };
    if properly {
        let [a, b, c, _] = four_ends(cx, whole, point)?;
        return Ok(and(a.before(cx, c)?, c.before(cx, b)?));
    }
    let in_order = |first: Value<'a>, second: Value<'a>, closed: bool| match closed {
        true if first.is_null() || second.is_null() => Ok(Some(true)),
        true => less(cx, second, first).map(not),
        false => less(cx, first, second),
    };
    Ok(and(in_order(interval.low, point, interval.low_closed)?, in_order(point, interval.high, interval.high_closed)?))
}

fn includes<'a>(cx: Context<'a>, whole: Value<'a>, part: Value<'a>, properly: bool) -> Verdict {
    match (whole, part) {
        (Value::List(whole), Value::List(part)) => Ok(list::includes(cx, whole, part, properly)),
        (Value::Interval(_), Value::Interval(_)) => {
            let [a, b, c, d] = four_ends(cx, whole, part)?;
            let within = and(a.at_most(cx, c)?, d.at_most(cx, b)?);
            Ok(if properly { and(within, or(a.before(cx, c)?, d.before(cx, b)?)) } else { within })
        }
        _ => contains(cx, whole, part, properly),
    }
}

/// The distance between the ends, plus this many points.
fn width<'a>(cx: Context<'a>, interval: &Interval<'a>, extra_points: i32) -> Outcome<'a> {
    if matches!(interval.point, Some(System::Date | System::DateTime | System::Time)) {
        return Err(RunError::new("an interval of dates or times has no width; use `duration in`"));
    }
    let width = arithmetic::subtract(cx, end(cx, interval)?, start(cx, interval)?)?;
    if extra_points == 0 { Ok(width) } else { arithmetic::step(cx, width, extra_points) }
}
