//! Sorting, and telling list items apart.

use std::cmp::Ordering;
use std::hash::{Hash, Hasher};

use payerd_fhir::{Precision, key, r4};
use rustc_hash::FxHasher;

use super::comparison::{compare, equal_parts};
use super::{Context, boundary};
use crate::{Extended, RunError, Value, model};

/// The order of `sort`: nulls first, and a less precise date before a more precise one that it covers.
pub(crate) fn sort_order<'a>(cx: Context<'a>, left: Value<'a>, right: Value<'a>) -> Result<Ordering, RunError> {
    Ok(match (left, right) {
        (Value::Null, _) | (_, Value::Null) => right.is_null().cmp(&left.is_null()),
        (Value::Boolean(a), Value::Boolean(b)) => a.cmp(&b),
        (Value::Interval(a), Value::Interval(b)) => sort_order(cx, a.low, b.low)?.then(sort_order(cx, a.high, b.high)?),
        _ => compare(cx, left, right)?.unwrap_or_else(|| {
            let precision = |it: Value<'_>| it.moment().map(|it| it.precision());
            precision(left).cmp(&precision(right))
        }),
    })
}

/// A stable merge sort. The standard one cannot report an error, and panics on an order that is not total, as that
/// of quantities in unrelated units is.
pub(crate) fn sort<T: Copy>(
    items: &mut [T],
    order: &impl Fn(T, T) -> Result<Ordering, RunError>,
) -> Result<(), RunError> {
    if items.len() < 2 {
        return Ok(());
    }
    let middle = items.len() / 2;
    sort(&mut items[..middle], order)?;
    sort(&mut items[middle..], order)?;
    if order(items[middle - 1], items[middle])?.is_le() {
        return Ok(());
    }
    let (mut write, mut right) = (0, middle);
    let waiting = items[..middle].to_vec();
    for left in waiting {
        while right < items.len() && order(items[right], left)?.is_lt() {
            items[write] = items[right];
            (write, right) = (write + 1, right + 1);
        }
        items[write] = left;
        write += 1;
    }
    Ok(())
}

/// A set of values under list equality, in the order they were added.
pub(crate) struct Distinct<'a> {
    cx: Context<'a>,
    items: bumpalo::collections::Vec<'a, Value<'a>>,
    /// Open addressing: a fingerprint, and one more than the item's index.
    table: &'a mut [(u32, u32)],
}

impl<'a> Distinct<'a> {
    /// Has room for `capacity` values, and grows past that.
    pub fn new(cx: Context<'a>, capacity: usize) -> Self {
        let table = cx.arena.alloc_slice_fill_copy((capacity * 2 + 1).next_power_of_two(), (0, 0));
        Self { cx, items: bumpalo::collections::Vec::with_capacity_in(capacity, cx.arena), table }
    }

    pub fn of(cx: Context<'a>, lists: &[&[Value<'a>]]) -> Self {
        let mut set = Self::new(cx, lists.iter().map(|it| it.len()).sum());
        for value in lists.iter().copied().flatten() {
            set.insert(*value);
        }
        set
    }

    /// The value's index, which is the old length if it is new.
    pub fn insert(&mut self, value: Value<'a>) -> usize {
        self.find(value).unwrap_or_else(|(slot, print)| {
            self.items.push(value);
            self.table[slot] = (print, self.items.len() as u32);
            if self.items.len() * 2 > self.table.len() {
                self.grow();
            }
            self.items.len() - 1
        })
    }

    pub fn contains(&self, value: Value<'a>) -> bool {
        self.find(value).is_ok()
    }

    pub(crate) fn into_slice(self) -> &'a [Value<'a>] {
        self.items.into_bump_slice()
    }

    #[cold]
    fn grow(&mut self) {
        let table = self.cx.arena.alloc_slice_fill_copy(self.table.len() * 4, (0, 0));
        let mask = table.len() - 1;
        for entry in self.table.iter().filter(|it| it.1 != 0) {
            let mut slot = entry.0 as usize & mask;
            while table[slot].1 != 0 {
                slot = (slot + 1) & mask;
            }
            table[slot] = *entry;
        }
        self.table = table;
    }

    /// The item's index, or else the free slot and the fingerprint to put there.
    fn find(&self, value: Value<'a>) -> Result<usize, (usize, u32)> {
        let print = fingerprint(self.cx, value) as u32;
        let mut slot = print as usize;
        loop {
            slot &= self.table.len() - 1;
            let (other, number) = self.table[slot];
            let Some(index) = (number as usize).checked_sub(1) else { return Err((slot, print)) };
            if other == print && equal_parts(self.cx, self.items[index], value) == Some(true) {
                return Ok(index);
            }
            slot += 1;
        }
    }
}

pub(crate) fn distinct<'a>(cx: Context<'a>, items: &'a [Value<'a>]) -> &'a [Value<'a>] {
    if items.len() < 2 { items } else { Distinct::of(cx, &[items]).into_slice() }
}

/// Equal values have equal fingerprints.
fn fingerprint<'a>(cx: Context<'a>, value: Value<'a>) -> u64 {
    let mut hasher = FxHasher::default();
    match value {
        Value::Element(of, node) if of.kind() == r4::TypeKind::Resource => {
            node.child(key!("id")).map(|it| it.text()).hash(&mut hasher);
        }
        Value::Element(of, _) | Value::Extended(&Extended { of, .. }) if model::is_primitive(of) => {
            return fingerprint(cx, model::to_system(cx, value).unwrap_or_default());
        }
        Value::Interval(it) => return fingerprint(cx, boundary::start(cx, it).unwrap_or_default()),
        Value::String(text) => text.hash(&mut hasher),
        Value::Code(code) => code.code.hash(&mut hasher),
        Value::Concept(concept) => concept.codes.first().map(|it| it.code).hash(&mut hasher),
        Value::Tuple(tuple) => return tuple.values.iter().fold(0, |sum, it| sum.wrapping_add(fingerprint(cx, *it))),
        Value::List(items) => items.iter().for_each(|it| fingerprint(cx, *it).hash(&mut hasher)),
        _ => match (value.as_decimal(), value.moment()) {
            (Some(number), _) => number.hash(&mut hasher),
            (_, Some(it)) if it.precision() >= Precision::Minute => it.epoch_milliseconds().hash(&mut hasher),
            (_, Some(it)) if it.precision() <= Precision::Day => it.date().hash(&mut hasher),
            _ => {}
        },
    }
    hasher.finish()
}
