//! Equality, equivalence and order: <https://hl7.org/fhirpath/N1/#equality>.

use std::cmp::Ordering;
use std::collections::VecDeque;
use std::hash::BuildHasher;

use payerd_fhir::{DateTime, Decimal, Kind, Node, Precision};
use rust_decimal::RoundingStrategy;
use rustc_hash::{FxBuildHasher, FxHashMap};

use crate::budget::Budget;
use crate::value::{Collection, operand, single};
use crate::{Error, Quantity, Value, fail};

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum Comparison {
    Equal,
    NotEqual,
    Equivalent,
    NotEquivalent,
    Less,
    LessOrEqual,
    Greater,
    GreaterOrEqual,
    In,
    Contains,
}

/// Distinct values. Past a handful they are hashed, so that a large Bundle takes linear time.
pub(crate) struct Set<'b, 'a> {
    pub(crate) items: Collection<'a>,
    buckets: FxHashMap<u64, Vec<usize>>,
    budget: &'b Budget,
}

const UNHASHED: usize = 8;
/// What it costs to compare two values that no hash tells apart. It may take a conversion of units.
const COMPARISON_COST: usize = 10;

impl Comparison {
    pub(crate) fn apply<'a>(
        self,
        left: &[Value<'a>],
        right: &[Value<'a>],
        budget: &Budget,
    ) -> Result<Option<bool>, Error> {
        let ordered = |holds: fn(Ordering) -> bool| match operand(left)?.zip(operand(right)?) {
            Some((left, right)) => Ok(left.compare(&right)?.map(holds)),
            None => Ok(None),
        };
        match self {
            Self::Equal | Self::NotEqual => Ok(all_equal(left, right)?.map(|it| it == (self == Self::Equal))),
            Self::Equivalent | Self::NotEquivalent => {
                Ok(Some(all_equivalent(left, right, budget)? == (self == Self::Equivalent)))
            }
            Self::Less => ordered(Ordering::is_lt),
            Self::LessOrEqual => ordered(Ordering::is_le),
            Self::Greater => ordered(Ordering::is_gt),
            Self::GreaterOrEqual => ordered(Ordering::is_ge),
            Self::In => single(left)?.map(|it| is_among(it, right)).transpose(),
            Self::Contains => Self::In.apply(right, left, budget),
        }
    }
}

impl<'a> Value<'a> {
    /// The order of two values, as `<` sees it. None if that cannot be told; an error if their types have no order.
    pub fn compare(&self, other: &Self) -> Result<Option<Ordering>, Error> {
        let Some((left, right)) = self.to_system()?.zip(other.to_system()?) else { return Ok(None) };
        order(&left, &right)?.map_or_else(|| fail(format!("{} and {} have no order", left.kind(), right.kind())), Ok)
    }
}

impl<'b, 'a> Set<'b, 'a> {
    pub(crate) fn of(values: impl IntoIterator<Item = Value<'a>>, budget: &'b Budget) -> Result<Self, Error> {
        let mut set = Self { items: Collection::new(), buckets: FxHashMap::default(), budget };
        values.into_iter().try_for_each(|it| set.insert(it).map(drop))?;
        Ok(set)
    }

    pub(crate) fn contains(&self, value: &Value<'a>) -> Result<bool, Error> {
        if self.items.len() <= UNHASHED {
            return is_among(value, &self.items);
        }
        let alike = self.buckets.get(&hash(value)).map_or(&[][..], Vec::as_slice);
        self.budget.spend(alike.len().saturating_sub(1) * COMPARISON_COST)?;
        is_among(value, alike.iter().map(|at| &self.items[*at]))
    }

    /// Whether the value is new.
    pub(crate) fn insert(&mut self, value: Value<'a>) -> Result<bool, Error> {
        if self.contains(&value)? {
            return Ok(false);
        }
        self.items.push(value);
        if self.items.len() > UNHASHED {
            let first_unhashed = if self.buckets.is_empty() { 0 } else { self.items.len() - 1 };
            for at in first_unhashed..self.items.len() {
                self.buckets.entry(hash(&self.items[at])).or_default().push(at);
            }
        }
        Ok(true)
    }
}

pub(crate) fn distinct<'a>(
    values: impl IntoIterator<Item = Value<'a>>,
    budget: &Budget,
) -> Result<Collection<'a>, Error> {
    Ok(Set::of(values, budget)?.items)
}

fn is_among<'v, 'a: 'v>(value: &Value<'a>, others: impl IntoIterator<Item = &'v Value<'a>>) -> Result<bool, Error> {
    for other in others {
        if equal(value, other)? == Some(true) {
            return Ok(true);
        }
    }
    Ok(false)
}

/// Equal values hash alike. Those that can be equal while written differently all share one hash.
fn hash(value: &Value<'_>) -> u64 {
    fn of_json(node: Node<'_>) -> u64 {
        match node.kind() {
            Kind::Object => node.values().map(of_json).fold(0, u64::wrapping_add),
            Kind::Array => node.items().map(of_json).fold(0, u64::wrapping_add),
            _ => FxBuildHasher.hash_one(node.text()),
        }
    }
    let of_moment = |it: DateTime| {
        let offset = it.offset().filter(|_| it.precision() >= Precision::Hour);
        FxBuildHasher.hash_one(it.with_offset(offset).to_offset(0).epoch_milliseconds())
    };
    match value.to_system() {
        Ok(Some(Value::Date(it))) => of_moment(it.to_date_time()),
        Ok(Some(Value::DateTime(it))) => of_moment(it),
        Ok(Some(Value::Time(it))) => of_moment(it.to_date_time()),
        Ok(Some(Value::String(text))) => FxBuildHasher.hash_one(&*text),
        Ok(Some(Value::Element(it))) => it.value.map_or(0, of_json),
        Ok(Some(other)) => other.as_decimal().map_or(0, |it| FxBuildHasher.hash_one(it.normalize())),
        _ => 0,
    }
}

fn all_equal<'a>(left: &[Value<'a>], right: &[Value<'a>]) -> Result<Option<bool>, Error> {
    if left.is_empty() || right.is_empty() {
        return Ok(None);
    }
    let mut result = Some(left.len() == right.len());
    for (left, right) in left.iter().zip(right) {
        match (result, equal(left, right)?) {
            (Some(false), _) | (_, Some(false)) => return Ok(Some(false)),
            (_, pair) => result = result.and(pair),
        }
    }
    Ok(result)
}

fn equal<'a>(left: &Value<'a>, right: &Value<'a>) -> Result<Option<bool>, Error> {
    if let (Some(left), Some(right)) = (left.as_str(), right.as_str()) {
        return Ok(Some(left == right));
    }
    let Some(pair) = left.to_system()?.zip(right.to_system()?) else { return Ok(None) };
    Ok(match pair {
        (Value::Boolean(left), Value::Boolean(right)) => Some(left == right),
        (Value::Element(left), Value::Element(right)) => Some(left.value == right.value),
        (left @ Value::TypeInfo { .. }, right @ Value::TypeInfo { .. }) => Some(left.to_string() == right.to_string()),
        (left, right) => order(&left, &right)?.map_or(Some(false), |it| it.map(Ordering::is_eq)),
    })
}

/// The outer None is for types that have no order between them.
fn order<'a>(left: &Value<'a>, right: &Value<'a>) -> Result<Option<Option<Ordering>>, Error> {
    let moment = |value: &Value<'_>| match value {
        Value::Date(it) => Some(it.to_date_time()),
        Value::DateTime(it) => Some(*it),
        _ => None,
    };
    Ok(match (left, right) {
        (Value::String(left), Value::String(right)) => Some(Some(left.cmp(right))),
        (Value::Time(left), Value::Time(right)) => Some(in_time(left.to_date_time(), right.to_date_time())),
        (Value::Quantity(_), _) | (_, Value::Quantity(_)) => match as_quantity(left).zip(as_quantity(right)) {
            Some((left, right)) => Some(left.align(&right)?.map(|(left, right, _)| left.cmp(&right))),
            None => None,
        },
        _ => match left.as_decimal().zip(right.as_decimal()) {
            Some((left, right)) => Some(Some(left.cmp(&right))),
            None => moment(left).zip(moment(right)).map(|(left, right)| in_time(left, right)),
        },
    })
}

pub(crate) fn as_quantity<'a>(value: &Value<'a>) -> Option<Quantity<'a>> {
    match value {
        Value::Quantity(it) => Some(it.clone()),
        _ => value.as_decimal().map(|value| Quantity { value, unit: "1".into() }),
    }
}

/// A time without a zone is ordered against one with a zone only if every zone gives the same order.
fn in_time(left: DateTime, right: DateTime) -> Option<Ordering> {
    let at = |zone: i16| {
        let [left, right] = [left, right].map(|it| it.with_offset(it.offset().or(Some(zone))).to_offset(0));
        left.compare(right, Precision::Millisecond)
    };
    match (left.offset(), right.offset()) {
        _ if left.precision().min(right.precision()) < Precision::Hour => left.compare(right, Precision::Millisecond),
        (Some(_), Some(_)) | (None, None) => at(0),
        _ => at(-12 * 60).filter(|it| Some(*it) == at(14 * 60)),
    }
}

fn all_equivalent<'a>(left: &[Value<'a>], right: &[Value<'a>], budget: &Budget) -> Result<bool, Error> {
    let mut unmatched = VecDeque::from_iter(right);
    'items: for item in left {
        for at in 0..unmatched.len() {
            budget.spend(COMPARISON_COST)?;
            if equivalent(item, unmatched[at])? {
                unmatched.remove(at);
                continue 'items;
            }
        }
        return Ok(false);
    }
    Ok(unmatched.is_empty())
}

fn equivalent<'a>(left: &Value<'a>, right: &Value<'a>) -> Result<bool, Error> {
    let (left, right) = match (left.to_system()?, right.to_system()?) {
        (Some(left), Some(right)) => (left, right),
        (left, right) => return Ok(left.is_none() && right.is_none()),
    };
    Ok(match (&left, &right, as_quantity(&left).zip(as_quantity(&right))) {
        (Value::String(left), Value::String(right), _) => same_words(left, right),
        (Value::Element(left), Value::Element(right), _) => {
            left.value.zip(right.value).is_some_and(|(a, b)| same_json(a, b))
        }
        (_, _, Some((left, right))) => {
            // The less precise is the one whose last digit stands for more.
            let step = |it: &Quantity<'a>| Quantity { value: Decimal::new(1, it.value.scale()), unit: it.unit.clone() };
            let left_is_coarser = step(&left).align(&step(&right))?.is_some_and(|(left, right, _)| left > right);
            let (coarse, fine) = if left_is_coarser { (left, right) } else { (right, left) };
            let rounded =
                |it: Decimal| it.round_dp_with_strategy(coarse.value.scale(), RoundingStrategy::MidpointAwayFromZero);
            fine.value_in(&coarse.unit)?.map(rounded) == Some(coarse.value)
        }
        _ => equal(&left, &right)? == Some(true),
    })
}

fn same_words(left: &str, right: &str) -> bool {
    left.to_lowercase().split_whitespace().eq(right.to_lowercase().split_whitespace())
}

/// Ids do not count, nor does the order of repetitions.
fn same_json(left: Node<'_>, right: Node<'_>) -> bool {
    match (left.kind(), right.kind()) {
        (Kind::Object, Kind::Object) => {
            let named = |it: Node<'_>| it.members().filter(|(name, _)| *name != "id").count();
            named(left) == named(right)
                && left
                    .members()
                    .all(|(name, ours)| name == "id" || right.get(name).is_some_and(|it| same_json(ours, it)))
        }
        (Kind::Array, Kind::Array) => {
            let mut unmatched: Vec<Node<'_>> = right.items().collect();
            let mut take = |ours| unmatched.iter().position(|it| same_json(ours, *it)).map(|at| unmatched.remove(at));
            left.items().all(|it| take(it).is_some()) && unmatched.is_empty()
        }
        (Kind::String, Kind::String) => same_words(left.text(), right.text()),
        (Kind::Number, Kind::Number) => {
            left == right || left.as_decimal().is_some_and(|it| right.as_decimal() == Some(it))
        }
        _ => left == right,
    }
}
