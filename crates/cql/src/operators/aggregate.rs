//! Aggregate operators. All leave out nulls.

use std::cmp::Ordering;

use payerd_fhir::Decimal;
use rust_decimal::MathematicalOps;

use super::arithmetic::{add, as_quantity, divide, multiply, real, tidy};
use super::order::{Distinct, sort, sort_order};
use super::{BOOLEAN, Context, DECIMAL, INTEGER, Operator, Returns, Run, named, quantity};
use crate::error::Outcome;
use crate::{RunError, Value};

const fn aggregate(name: &'static str, returns: Returns, run: Run) -> Operator {
    named(name, &["source"], 0, returns, run)
}

pub(crate) static OPERATORS: &[Operator] = &[
    aggregate("Count", INTEGER, |_, it| Ok((present(&it[0]).count() as i32).into())),
    aggregate("AllTrue", BOOLEAN, |_, it| Ok(present(&it[0]).all(Value::is_true).into())),
    aggregate("AnyTrue", BOOLEAN, |_, it| Ok(present(&it[0]).any(Value::is_true).into())),
    aggregate("Sum", Returns::Part, |cx, it| reduce(it[0], |a, b| add(cx, a, b))),
    aggregate("Product", Returns::Part, |cx, it| reduce(it[0], |a, b| multiply(cx, a, b))),
    aggregate("Min", Returns::Part, |cx, it| most(cx, it[0], Ordering::Less)),
    aggregate("Max", Returns::Part, |cx, it| most(cx, it[0], Ordering::Greater)),
    aggregate("Avg", Returns::Unknown, |cx, it| statistic(cx, it[0], mean)),
    aggregate("Median", Returns::Unknown, |cx, it| median(cx, it[0])),
    aggregate("Mode", Returns::Part, |cx, it| Ok(mode(cx, it[0]))),
    aggregate("Variance", Returns::Unknown, |cx, it| statistic(cx, it[0], |all| variance(all, 1))),
    aggregate("PopulationVariance", Returns::Unknown, |cx, it| statistic(cx, it[0], |all| variance(all, 0))),
    aggregate("StdDev", Returns::Unknown, |cx, it| statistic(cx, it[0], |all| variance(all, 1)?.sqrt())),
    aggregate("PopulationStdDev", Returns::Unknown, |cx, it| statistic(cx, it[0], |all| variance(all, 0)?.sqrt())),
    aggregate("GeometricMean", DECIMAL, |_, it| {
        let logs: Vec<f64> = present(&it[0]).filter_map(Value::as_decimal).map(|it| it.as_f64().ln()).collect();
        real((logs.iter().sum::<f64>() / logs.len() as f64).exp())
    }),
];

fn present<'a>(list: &Value<'a>) -> impl Iterator<Item = Value<'a>> {
    list.items().iter().copied().filter(|it| !it.is_null())
}

fn reduce<'a>(list: Value<'a>, join: impl Fn(Value<'a>, Value<'a>) -> Outcome<'a>) -> Outcome<'a> {
    let mut values = present(&list);
    let first = values.next().unwrap_or_default();
    values.try_fold(first, |sum, next| if sum.is_null() { Ok(sum) } else { join(sum, next) })
}

fn most<'a>(cx: Context<'a>, list: Value<'a>, wanted: Ordering) -> Outcome<'a> {
    reduce(list, |best, next| Ok(if sort_order(cx, next, best)? == wanted { next } else { best }))
}

fn median<'a>(cx: Context<'a>, list: Value<'a>) -> Outcome<'a> {
    let mut values: Vec<_> = present(&list).collect();
    sort(&mut values, &|a, b| sort_order(cx, a, b))?;
    let Some(upper) = values.get(values.len() / 2) else { return Ok(Value::Null) };
    divide(cx, add(cx, values[(values.len() - 1) / 2], *upper)?, Value::Integer(2))
}

/// The most frequent value, and of several the first seen.
fn mode<'a>(cx: Context<'a>, list: Value<'a>) -> Value<'a> {
    let mut seen = Distinct::new(cx, list.items().len());
    let mut counts = vec![0_usize; list.items().len()];
    for value in present(&list) {
        counts[seen.insert(value)] += 1;
    }
    seen.into_slice().iter().zip(counts).rev().max_by_key(|it| it.1).map(|it| *it.0).into()
}

/// A function of numbers, or of quantities in the unit of the first.
fn statistic<'a>(cx: Context<'a>, list: Value<'a>, function: fn(&[Decimal]) -> Option<Decimal>) -> Outcome<'a> {
    let Some(first) = present(&list).next() else { return Ok(Value::Null) };
    let unit = as_quantity(first)?.unit;
    let converted = present(&list).map(|it| Ok(quantity::convert(as_quantity(it)?, unit)));
    let numbers = converted.collect::<Result<Option<Vec<_>>, RunError>>()?;
    let result = numbers.and_then(|it| function(&it)).map(tidy);
    Ok(if matches!(first, Value::Quantity(_)) { result.map(|it| cx.quantity(it, unit)).into() } else { result.into() })
}

fn mean(numbers: &[Decimal]) -> Option<Decimal> {
    numbers.iter().try_fold(Decimal::ZERO, |sum, it| sum.checked_add(*it))?.checked_div(numbers.len().into())
}

/// `estimated` is 1 for a sample and 0 for a whole population.
fn variance(numbers: &[Decimal], estimated: usize) -> Option<Decimal> {
    let mean = mean(numbers)?;
    let square = |it: &Decimal| it.checked_sub(mean)?.checked_powi(2);
    let sum = numbers.iter().try_fold(Decimal::ZERO, |sum, it| sum.checked_add(square(it)?))?;
    sum.checked_div((numbers.len() - estimated).into())
}
