//! The ELM operators that are plain functions of their operands, a file for each chapter of
//! <https://cql.hl7.org/04-logicalspecification.html>. Nodes that bind names, read data or skip operands are the
//! compiler's and the evaluator's own.

pub(crate) mod aggregate;
pub(crate) mod arithmetic;
mod boundary;
pub(crate) mod comparison;
pub(crate) mod conversion;
mod date_time;
pub(crate) mod interval;
mod interval_sets;
pub(crate) mod list;
mod logical;
pub(crate) mod order;
pub(crate) mod quantity;
mod string;

use bumpalo::Bump;
use payerd_fhir::{Decimal, Precision};

use crate::error::Outcome;
use crate::types::System;
use crate::{Quantity, RunError, Value};

/// The most that one operator may make. Joining a value to itself again and again would otherwise fill memory.
const MAX_VALUE_BYTES: usize = 64 << 20;

/// What an operator may need besides its operands.
#[derive(Clone, Copy)]
pub(crate) struct Context<'a> {
    pub arena: &'a Bump,
    /// The evaluation's offset from UTC, in minutes.
    pub offset: i16,
    /// The node's `precision`. A week is a day with `weeks` set.
    pub precision: Option<Precision>,
    pub weeks: bool,
    /// Whether the first operand is declared a list, which a null cannot tell.
    pub of_lists: bool,
}

pub(crate) struct Operator {
    pub name: &'static str,
    pub operands: Operands,
    /// A null among this many leading operands makes the result null, without a call to `run`.
    pub strict: usize,
    pub returns: Returns,
    pub run: Run,
}

/// Is given as many operands as the operator declares, with null for those that the node leaves out.
pub(crate) type Run = for<'a> fn(Context<'a>, &[Value<'a>]) -> Outcome<'a>;

#[derive(Clone, Copy)]
pub(crate) enum Operands {
    /// This many under `operand`.
    Count(usize),
    /// Any number under `operand`.
    Many,
    Named(&'static [&'static str]),
}

#[derive(Clone, Copy)]
pub(crate) enum Returns {
    Plain(System),
    ListOf(System),
    /// The type of the first operand.
    Same,
    /// The item or point type of the first operand.
    Part,
    /// A list of the first operand's type.
    Wrapped,
    AnyList,
    /// Either operand's type.
    Either,
    Unknown,
}

const BOOLEAN: Returns = Returns::Plain(System::Boolean);
const INTEGER: Returns = Returns::Plain(System::Integer);
const DECIMAL: Returns = Returns::Plain(System::Decimal);
const STRING: Returns = Returns::Plain(System::String);

pub(crate) fn all() -> impl Iterator<Item = &'static Operator> {
    [
        logical::OPERATORS,
        comparison::OPERATORS,
        conversion::OPERATORS,
        arithmetic::OPERATORS,
        string::OPERATORS,
        date_time::OPERATORS,
        interval::OPERATORS,
        interval_sets::OPERATORS,
        list::OPERATORS,
        aggregate::OPERATORS,
    ]
    .into_iter()
    .flatten()
}

pub(crate) fn find(name: &str) -> Option<&'static Operator> {
    all().find(|it| it.name == name)
}

/// An operator whose result is null if any operand is.
pub(crate) const fn strict(name: &'static str, count: usize, returns: Returns, run: Run) -> Operator {
    Operator { name, operands: Operands::Count(count), strict: count, returns, run }
}

/// An operator that deals with nulls itself.
const fn lenient(name: &'static str, count: usize, returns: Returns, run: Run) -> Operator {
    Operator { name, operands: Operands::Count(count), strict: 0, returns, run }
}

const fn named(
    name: &'static str,
    names: &'static [&'static str],
    strict: usize,
    returns: Returns,
    run: Run,
) -> Operator {
    Operator { name, operands: Operands::Named(names), strict, returns, run }
}

impl Operator {
    #[inline(always)]
    pub fn apply<'a>(&self, context: Context<'a>, operands: &[Value<'a>]) -> Outcome<'a> {
        if operands.iter().take(self.strict).any(|it| it.is_null()) {
            return Ok(Value::Null);
        }
        (self.run)(context, operands)
    }
}

impl<'a> Context<'a> {
    pub fn new(arena: &'a Bump, offset: i16) -> Self {
        Self { arena, offset, precision: None, weeks: false, of_lists: false }
    }

    pub fn list(self, items: impl IntoIterator<Item = Value<'a>>) -> Value<'a> {
        Value::List(bumpalo::collections::Vec::from_iter_in(items, self.arena).into_bump_slice())
    }

    pub(crate) fn try_list(self, items: impl IntoIterator<Item = Outcome<'a>>) -> Outcome<'a> {
        let mut list = bumpalo::collections::Vec::new_in(self.arena);
        for item in items {
            list.push(item?);
        }
        Ok(Value::List(list.into_bump_slice()))
    }

    pub fn string(self, text: &str) -> Value<'a> {
        Value::String(self.arena.alloc_str(text))
    }

    pub fn quantity(self, value: Decimal, unit: &'a str) -> Value<'a> {
        Value::Quantity(self.arena.alloc(Quantity { value, unit }))
    }
}

/// Three-valued logic, with `None` for unknown.
pub(crate) type Truth = Option<bool>;

#[inline]
pub(crate) fn and(left: Truth, right: Truth) -> Truth {
    if left == Some(false) || right == Some(false) { Some(false) } else { left.and(right) }
}

#[inline]
pub(crate) fn or(left: Truth, right: Truth) -> Truth {
    if left == Some(true) || right == Some(true) { Some(true) } else { left.and(right) }
}

#[inline]
fn not(truth: Truth) -> Truth {
    truth.map(|it| !it)
}

/// A Boolean operand.
#[inline(always)]
pub(crate) fn truth(value: Value<'_>) -> Result<Truth, RunError> {
    match value {
        Value::Boolean(it) => Ok(Some(it)),
        Value::Null => Ok(None),
        other => uncommon_truth(other),
    }
}

#[cold]
fn uncommon_truth(value: Value<'_>) -> Result<Truth, RunError> {
    match value {
        Value::Element(_, node) if node.as_bool().is_some() => Ok(node.as_bool()),
        other => Err(RunError::new(format!("expected a Boolean, found {}", other.type_name()))),
    }
}

/// A list operand's items, with null as the empty list.
pub(crate) fn items<'a>(context: Context<'a>, value: Value<'a>) -> &'a [Value<'a>] {
    match value {
        Value::List(items) => items,
        Value::Null => &[],
        single => std::slice::from_ref(context.arena.alloc(single)),
    }
}

/// Refuses to make a string or a list that is too large.
fn make_room<T>(count: usize) -> Result<(), RunError> {
    if count.saturating_mul(size_of::<T>()) <= MAX_VALUE_BYTES {
        return Ok(());
    }
    Err(RunError::new(format!("a string or a list would take more than {} MiB", MAX_VALUE_BYTES >> 20)))
}

fn undefined<T>(operands: &[Value<'_>]) -> Result<T, RunError> {
    Err(RunError::operands(operands))
}
