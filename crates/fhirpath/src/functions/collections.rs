//! Existence, filtering, projection, subsetting, combining, tree navigation and aggregates.

use std::cmp::Ordering;

use super::Arguments;
use crate::budget::Budget;
use crate::compare::{Set, distinct};
use crate::evaluate::Frame;
use crate::plan::Plan;
use crate::value::{Collection, one, operand, single};
use crate::{Error, Typed, Value, fail};

/// The most that `repeat()` may gather. An expression that makes new values would otherwise never end.
const MAX_REPEATED: usize = 100_000;

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum Function {
    All,
    Every(bool),
    Any(bool),
    SubsetOf,
    SupersetOf,
    Count,
    Distinct,
    IsDistinct,
    Where,
    Select,
    Repeat,
    Single,
    First,
    Last,
    Tail,
    Skip,
    Take,
    Intersect,
    Exclude,
    Union,
    Combine,
    Iif,
    Children,
    Descendants,
    Aggregate,
    Sort,
}

impl Function {
    pub(super) fn named(name: &str, arguments: usize) -> Option<Self> {
        Some(match (name, arguments) {
            ("all", 1) => Self::All,
            ("allTrue", 0) => Self::Every(true),
            ("allFalse", 0) => Self::Every(false),
            ("anyTrue", 0) => Self::Any(true),
            ("anyFalse", 0) => Self::Any(false),
            ("subsetOf", 1) => Self::SubsetOf,
            ("supersetOf", 1) => Self::SupersetOf,
            ("count", 0) => Self::Count,
            ("distinct", 0) => Self::Distinct,
            ("isDistinct", 0) => Self::IsDistinct,
            ("where", 1) => Self::Where,
            ("select", 1) => Self::Select,
            ("repeat", 1) => Self::Repeat,
            ("single", 0) => Self::Single,
            ("first", 0) => Self::First,
            ("last", 0) => Self::Last,
            ("tail", 0) => Self::Tail,
            ("skip", 1) => Self::Skip,
            ("take", 1) => Self::Take,
            ("intersect", 1) => Self::Intersect,
            ("exclude", 1) => Self::Exclude,
            ("union", 1) => Self::Union,
            ("combine", 1) => Self::Combine,
            ("iif", 2 | 3) => Self::Iif,
            ("children", 0) => Self::Children,
            ("descendants", 0) => Self::Descendants,
            ("aggregate", 1 | 2) => Self::Aggregate,
            ("sort", _) => Self::Sort,
            _ => return None,
        })
    }

    pub(super) fn apply<'a>(
        self,
        mut input: Collection<'a>,
        arguments: &Arguments<'_, 'a>,
    ) -> Result<Collection<'a>, Error> {
        let Arguments { frame, plans } = *arguments;
        let budget = frame.budget;
        let boolean = |it| one(Value::Boolean(it));
        let passes = |at: usize, item: &Value<'a>| Ok(frame.on(at, item).test(&plans[0])? == Some(true));
        Ok(match self {
            Self::All => boolean(input.len() == keep(input, passes)?.len()),
            Self::Every(wanted) => boolean(count_of(&input, wanted)? == input.len()),
            Self::Any(wanted) => boolean(count_of(&input, wanted)? > 0),
            Self::SubsetOf => boolean(input.is_empty() || sift(input, arguments.values(0)?, false, budget)?.is_empty()),
            Self::SupersetOf => boolean(sift(arguments.values(0)?, input, false, budget)?.is_empty()),
            Self::Count => one(Value::Integer(input.len() as i32)),
            Self::Distinct => distinct(input, budget)?,
            Self::IsDistinct => boolean(input.len() == distinct(input, budget)?.len()),
            Self::Where => keep(input, passes)?,
            Self::Select => {
                let mut selected = Collection::new();
                for (at, item) in input.iter().enumerate() {
                    selected.extend(frame.on(at, item).evaluate(&plans[0])?);
                }
                selected
            }
            Self::Repeat => repeat(input, frame, &plans[0])?,
            Self::Single => one(single(&input)?.cloned()),
            Self::First => one(input.into_iter().next()),
            Self::Last => one(input.pop()),
            Self::Tail => input.into_iter().skip(1).collect(),
            Self::Skip | Self::Take => match arguments.integer(0)?.map(|it| it.max(0) as usize) {
                Some(count) if self == Self::Skip => input.into_iter().skip(count).collect(),
                count => input.into_iter().take(count.unwrap_or(0)).collect(),
            },
            Self::Intersect => distinct(sift(input, arguments.values(0)?, true, budget)?, budget)?,
            Self::Exclude => sift(input, arguments.values(0)?, false, budget)?,
            Self::Union => distinct(input.into_iter().chain(arguments.values(0)?), budget)?,
            Self::Combine => input.into_iter().chain(arguments.values(0)?).collect(),
            Self::Iif => {
                single(&input)?;
                let frame = Frame { this: &input, ..*frame };
                let branch = if frame.test(&plans[0])? == Some(true) { 1 } else { 2 };
                Arguments { frame: &frame, plans }.values(branch)?
            }
            Self::Children | Self::Descendants => {
                let mut found = Collection::new();
                for parent in input.iter().filter_map(Value::as_element) {
                    gather(parent, self == Self::Descendants, &mut found);
                    budget.allows(found.len())?;
                }
                found
            }
            Self::Aggregate => {
                let mut total = arguments.values(1)?;
                for (at, item) in input.iter().enumerate() {
                    total = Frame { total: &total, ..frame.on(at, item) }.evaluate(&plans[0])?;
                }
                total
            }
            Self::Sort => sort(input, frame, if plans.is_empty() { &[Plan::This] } else { plans })?,
        })
    }
}

fn keep<'a>(
    input: Collection<'a>,
    passes: impl Fn(usize, &Value<'a>) -> Result<bool, Error>,
) -> Result<Collection<'a>, Error> {
    let mut kept = Collection::new();
    for (at, item) in input.into_iter().enumerate() {
        if passes(at, &item)? {
            kept.push(item);
        }
    }
    Ok(kept)
}

/// The items that are among the others, or those that are not.
fn sift<'a>(
    input: Collection<'a>,
    others: Collection<'a>,
    among: bool,
    budget: &Budget,
) -> Result<Collection<'a>, Error> {
    let others = Set::of(others, budget)?;
    keep(input, |_, item| Ok(others.contains(item)? == among))
}

fn count_of(input: &[Value<'_>], wanted: bool) -> Result<usize, Error> {
    input.iter().try_fold(0, |count, item| match item.to_system()? {
        Some(Value::Boolean(it)) => Ok(count + usize::from(it == wanted)),
        Some(other) => fail(format!("a Boolean was expected, not a {}", other.kind())),
        None => Ok(count),
    })
}

fn gather<'a>(parent: Typed<'a>, deep: bool, found: &mut Collection<'a>) {
    for child in parent.children() {
        found.push(Value::Element(child));
        if deep {
            gather(child, deep, found);
        }
    }
}

fn repeat<'a>(mut round: Collection<'a>, frame: &Frame<'_, 'a>, step: &'a Plan) -> Result<Collection<'a>, Error> {
    let (mut found, mut size) = (Set::of([], frame.budget)?, 0);
    while !round.is_empty() {
        for (at, item) in std::mem::take(&mut round).iter().enumerate() {
            for next in frame.on(at, item).evaluate(step)? {
                // A string that grows each round runs out of memory long before it runs out of rounds.
                size += 1 + if let Value::String(text) = &next { text.len() / 256 } else { 0 };
                if found.insert(next.clone())? {
                    round.push(next);
                }
            }
            if size > MAX_REPEATED {
                return fail(format!("repeat() gave more than {MAX_REPEATED} values"));
            }
        }
    }
    Ok(found.items)
}

/// A minus sign before a key reverses its order. Empty keys come first either way.
fn sort<'a>(input: Collection<'a>, frame: &Frame<'_, 'a>, keys: &'a [Plan]) -> Result<Collection<'a>, Error> {
    let mut sorted: Vec<(Vec<Option<Value<'a>>>, Value<'a>)> = Vec::new();
    for (at, item) in input.into_iter().enumerate() {
        let key_of = |key: &'a Plan| {
            operand(&frame.on(at, &item).evaluate(if let Plan::Negate(it) = key { it } else { key })?)
        };
        let ours = keys.iter().map(key_of).collect::<Result<Vec<_>, _>>()?;
        // Dates have only a partial order, on which the standard sorts may panic; insertion does not.
        let (mut low, mut high) = (0, sorted.len());
        while low < high {
            let middle = low.midpoint(high);
            let mut order = Ordering::Equal;
            for ((ours, theirs), key) in ours.iter().zip(&sorted[middle].0).zip(keys) {
                order = order.then(match (ours, theirs) {
                    (Some(ours), Some(theirs)) if matches!(key, Plan::Negate(_)) => {
                        theirs.compare(ours)?.unwrap_or(Ordering::Equal)
                    }
                    (Some(ours), Some(theirs)) => ours.compare(theirs)?.unwrap_or(Ordering::Equal),
                    _ => ours.is_some().cmp(&theirs.is_some()),
                });
            }
            (low, high) = if order.is_lt() { (low, middle) } else { (middle + 1, high) };
        }
        frame.budget.spend((sorted.len() - low) / 64)?;
        sorted.insert(low, (ours, item));
    }
    Ok(sorted.into_iter().map(|(_, item)| item).collect())
}
