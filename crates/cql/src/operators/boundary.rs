//! The ends of intervals, and their order when some are unbounded or unknown.

use super::arithmetic::{extreme, step};
use super::comparison::less;
use super::{Context, Truth, and, not, undefined};
use crate::error::Outcome;
use crate::{Interval, RunError, Value};

/// The least and the greatest point that an end may be. They differ only if it is unknown.
#[derive(Clone, Copy)]
pub(super) struct End<'a> {
    least: Point<'a>,
    greatest: Point<'a>,
}

#[derive(Clone, Copy)]
enum Point<'a> {
    Bottom,
    At(Value<'a>),
    Top,
}

/// The first point: the least of its type if unbounded, and null if unknown.
pub(crate) fn start<'a>(cx: Context<'a>, interval: &Interval<'a>) -> Outcome<'a> {
    included(cx, interval, interval.low, interval.low_closed, false)
}

pub(crate) fn end<'a>(cx: Context<'a>, interval: &Interval<'a>) -> Outcome<'a> {
    included(cx, interval, interval.high, interval.high_closed, true)
}

pub(super) fn same_ends<'a>(
    cx: Context<'a>,
    left: &'a Interval<'a>,
    right: &'a Interval<'a>,
) -> Result<Truth, RunError> {
    let ((a, b), (c, d)) = (ends(cx, Value::Interval(left))?, ends(cx, Value::Interval(right))?);
    Ok(and(a.same(cx, c)?, b.same(cx, d)?))
}

/// An interval's two ends. A point is both ends of itself.
#[inline]
pub(super) fn ends<'a>(cx: Context<'a>, value: Value<'a>) -> Result<(End<'a>, End<'a>), RunError> {
    let interval = match value {
        Value::Interval(interval) => interval,
        Value::List(_) => return undefined(&[value]),
        point => return Ok((End::exactly(Point::At(point)), End::exactly(Point::At(point)))),
    };
    let known = |value: Value<'a>, closed: bool, unbounded: Point<'a>, inward: i32| match (value, closed) {
        (Value::Null, _) => Ok((closed && interval.point.is_some()).then_some(unbounded)),
        (_, true) => Ok(Some(Point::At(value))),
        (_, false) => step(cx, value, inward).map(|it| Some(Point::At(it))),
    };
    let low = known(interval.low, interval.low_closed, Point::Bottom, 1)?;
    let high = known(interval.high, interval.high_closed, Point::Top, -1)?;
    let anywhere = End { least: low.unwrap_or(Point::Bottom), greatest: high.unwrap_or(Point::Top) };
    Ok((low.map_or(anywhere, End::exactly), high.map_or(anywhere, End::exactly)))
}

impl<'a> End<'a> {
    #[inline]
    pub fn before(self, cx: Context<'a>, other: Self) -> Result<Truth, RunError> {
        let surely = self.greatest.before(cx, other.least)?;
        if surely == Some(true) || (self.is_point() && other.is_point()) {
            return Ok(surely);
        }
        Ok(self.least.before(cx, other.greatest)?.filter(|it| !it))
    }

    #[inline]
    pub fn at_most(self, cx: Context<'a>, other: Self) -> Result<Truth, RunError> {
        Ok(not(other.before(cx, self)?))
    }

    pub(crate) fn same(self, cx: Context<'a>, other: Self) -> Result<Truth, RunError> {
        Ok(and(self.at_most(cx, other)?, other.at_most(cx, self)?))
    }

    /// The point after this one, at the context's precision.
    pub fn next(self, cx: Context<'a>) -> Self {
        let next = |point| match point {
            Point::At(value) => {
                let coarse = value.moment().zip(cx.precision).map(|(it, to)| value.with_moment(it.truncate(to)));
                step(cx, coarse.unwrap_or(value), 1).map_or(Point::Top, Point::At)
            }
            unbounded => unbounded,
        };
        Self { least: next(self.least), greatest: next(self.greatest) }
    }

    fn exactly(point: Point<'a>) -> Self {
        Self { least: point, greatest: point }
    }

    /// An unknown end always reaches to the top or the bottom.
    fn is_point(self) -> bool {
        matches!((self.least, self.greatest), (Point::At(_), Point::At(_)))
    }
}

impl<'a> Point<'a> {
    #[inline]
    fn before(self, cx: Context<'a>, other: Self) -> Result<Truth, RunError> {
        // An unbounded end is the extreme of its type, so it is neither before nor after that very value.
        let is_not_extreme = |value: Value<'a>, greatest| match value.system().and_then(|it| extreme(cx, it, greatest))
        {
            Some(_) if matches!(value, Value::Quantity(_)) => Ok(Some(true)),
            Some(limit) if greatest => Ok(less(cx, value, limit)?.or(Some(true))),
            Some(limit) => Ok(less(cx, limit, value)?.or(Some(true))),
            None => Ok(Some(true)),
        };
        match (self, other) {
            (Self::At(left), Self::At(right)) => less(cx, left, right),
            (Self::Top, _) | (_, Self::Bottom) => Ok(Some(false)),
            (Self::Bottom, Self::Top) => Ok(Some(true)),
            (Self::Bottom, Self::At(value)) => is_not_extreme(value, false),
            (Self::At(value), Self::Top) => is_not_extreme(value, true),
        }
    }
}

fn included<'a>(cx: Context<'a>, of: &Interval<'a>, value: Value<'a>, closed: bool, is_high: bool) -> Outcome<'a> {
    match (value, closed) {
        (Value::Null, true) => {
            let limit = of.point.and_then(|it| extreme(cx, it, is_high)).unwrap_or_default();
            Ok(match (limit, if is_high { of.low } else { of.high }) {
                (Value::Quantity(limit), Value::Quantity(other)) => cx.quantity(limit.value, other.unit),
                _ => limit,
            })
        }
        (_, true) => Ok(value),
        (_, false) => step(cx, value, if is_high { -1 } else { 1 }),
    }
}
