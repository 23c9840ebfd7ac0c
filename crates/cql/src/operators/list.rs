//! List operators.

use super::comparison::{equal, equal_parts};
use super::order::{Distinct, distinct};
use super::{BOOLEAN, Context, INTEGER, Operator, Returns, Truth, and, items, lenient, named, not, or, strict};
use super::{make_room, string, undefined};
use crate::error::Outcome;
use crate::{RunError, Tuple, Value};

pub(super) static OPERATORS: &[Operator] = &[
    lenient("Exists", 1, BOOLEAN, |_, it| Ok(it[0].items().iter().any(|it| !it.is_null()).into())),
    named("First", &["source"], 1, Returns::Part, |_, it| Ok(it[0].items().first().copied().into())),
    named("Last", &["source"], 1, Returns::Part, |_, it| Ok(it[0].items().last().copied().into())),
    strict("SingletonFrom", 1, Returns::Part, |_, it| match it[0].items() {
        [] => Ok(Value::Null),
        [only] => Ok(*only),
        many => Err(RunError::new(format!("`singleton from` was given a list of {}", many.len()))),
    }),
    strict("Distinct", 1, Returns::Same, |cx, it| Ok(Value::List(distinct(cx, items(cx, it[0]))))),
    strict("Flatten", 1, Returns::AnyList, |cx, it| {
        make_room::<Value<'_>>(items(cx, it[0]).iter().map(|it| it.items().len()).sum())?;
        Ok(cx.list(items(cx, it[0]).iter().flat_map(Value::items).copied()))
    }),
    lenient("Length", 1, INTEGER, |cx, it| match it[0] {
        Value::String(text) => Ok((text.chars().count() as i32).into()),
        Value::Null if !cx.of_lists => Ok(Value::Null),
        list => Ok((list.items().len() as i32).into()),
    }),
    strict("Indexer", 2, Returns::Part, |_, it| match (it[0], it[1]) {
        (Value::String(""), _) => Ok(Value::Null),
        (Value::String(_), index) => string::substring(it[0], index, Value::Integer(1)),
        (list, Value::Integer(index)) => {
            Ok(usize::try_from(index).ok().and_then(|it| list.items().get(it)).copied().into())
        }
        _ => undefined(it),
    }),
    named("IndexOf", &["source", "element"], 2, INTEGER, |cx, it| {
        Ok(it[0]
            .items()
            .iter()
            .position(|item| equal(cx, *item, it[1]) == Some(true))
            .map_or(-1, |at| at as i32)
            .into())
    }),
    named("Slice", &["source", "startIndex", "endIndex"], 1, Returns::Same, |cx, it| {
        let list = items(cx, it[0]);
        let index = |value, default| match value {
            Value::Integer(it) => usize::try_from(it).ok().map(|it| it.min(list.len())),
            _ => Some(default),
        };
        let range = index(it[1], 0).zip(index(it[2], list.len()));
        Ok(Value::List(range.and_then(|(start, end)| list.get(start..end)).unwrap_or_default()))
    }),
    strict("Times", 2, Returns::AnyList, times),
];

pub(super) fn contains<'a>(cx: Context<'a>, list: &[Value<'a>], wanted: Value<'a>, properly: bool) -> Truth {
    let is_wanted = |item: &Value<'a>| match (item.is_null(), wanted.is_null()) {
        (false, false) => equal(cx, *item, wanted),
        (a, b) => Some(a == b),
    };
    let found = any(list.iter().map(is_wanted));
    if !properly {
        return found;
    }
    let is_other =
        |item: &Value<'a>| if wanted.is_null() { Some(!item.is_null()) } else { not(equal(cx, *item, wanted)) };
    and(found, any(list.iter().map(is_other)))
}

pub(super) fn includes<'a>(cx: Context<'a>, whole: &[Value<'a>], part: &[Value<'a>], properly: bool) -> Truth {
    let all = part.iter().map(|it| contains(cx, whole, *it, false)).fold(Some(true), and);
    let is_extra = |item: &Value<'a>| not(any(part.iter().map(|it| equal_parts(cx, *it, *item))));
    if properly { and(all, any(whole.iter().map(is_extra))) } else { all }
}

pub(super) fn union<'a>(cx: Context<'a>, left: Value<'a>, right: Value<'a>) -> Value<'a> {
    Value::List(match (items(cx, left), items(cx, right)) {
        ([], only) | (only, []) => distinct(cx, only),
        (left, right) => Distinct::of(cx, &[left, right]).into_slice(),
    })
}

pub(super) fn intersect<'a>(cx: Context<'a>, left: Value<'a>, right: Value<'a>) -> Value<'a> {
    if left.is_null() || right.is_null() { Value::Null } else { sift(cx, left, right, true) }
}

pub(super) fn except<'a>(cx: Context<'a>, left: Value<'a>, right: Value<'a>) -> Value<'a> {
    if left.is_null() { Value::Null } else { sift(cx, left, right, false) }
}

/// The distinct items on the left that are, or are not, on the right.
fn sift<'a>(cx: Context<'a>, left: Value<'a>, right: Value<'a>, keep_shared: bool) -> Value<'a> {
    let others = Distinct::of(cx, &[items(cx, right)]);
    cx.list(distinct(cx, items(cx, left)).iter().copied().filter(|it| others.contains(*it) == keep_shared))
}

fn any(verdicts: impl Iterator<Item = Truth>) -> Truth {
    let mut result = Some(false);
    for verdict in verdicts {
        result = or(result, verdict);
        if result == Some(true) {
            break;
        }
    }
    result
}

/// Every pair of tuples, joined.
fn times<'a>(cx: Context<'a>, operands: &[Value<'a>]) -> Outcome<'a> {
    let [left, right] = [operands[0].items(), operands[1].items()];
    let width = |items: &[Value<'_>]| {
        items.iter().map(|it| if let Value::Tuple(it) = it { it.values.len() + 1 } else { 1 }).sum::<usize>()
    };
    make_room::<Value<'_>>(
        width(left).saturating_mul(right.len()).saturating_add(width(right).saturating_mul(left.len())),
    )?;
    let pairs = left.iter().flat_map(|a| right.iter().map(move |b| [*a, *b]));
    cx.try_list(pairs.map(|pair| {
        let [Value::Tuple(a), Value::Tuple(b)] = pair else { return undefined(&pair) };
        let names = cx.arena.alloc_slice_copy(&[a.names, b.names].concat());
        let values = cx.arena.alloc_slice_copy(&[a.values, b.values].concat());
        Ok(Value::Tuple(cx.arena.alloc(Tuple { of: None, names, values })))
    }))
}
