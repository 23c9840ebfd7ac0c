//! From a condition to the filters that the resource under study must pass if the condition is true.

use payerd_fhir::{DateTime, Precision};

use super::filter::{both, either};
use super::term::{Form, Part, Reader, Scope, Term};
use super::{Codes, Comparator, Filter, Test};
use crate::eval::{STACK_GROWTH, STACK_RESERVE};
use crate::operators::{self, Context};
use crate::plan::{Apply, Expr, Query};
use crate::types::{System, Type};
use crate::{Value, model};

/// Operators that are true only of operands that share a point.
const TOUCHING: [&str; 15] = [
    "In",
    "Contains",
    "ProperIn",
    "ProperContains",
    "Includes",
    "IncludedIn",
    "ProperIncludes",
    "ProperIncludedIn",
    "Overlaps",
    "OverlapsBefore",
    "OverlapsAfter",
    "Starts",
    "Ends",
    "SameAs",
    "Equal",
];

/// The parts of a condition that `and` joins.
pub(super) fn conjuncts<'a>(condition: &Expr<'a>) -> Vec<Expr<'a>> {
    match condition {
        Expr::And([left, right]) => [conjuncts(left), conjuncts(right)].concat(),
        _ => vec![*condition],
    }
}

/// The operand of a one-operand operator of this name.
pub(super) fn operand_of<'a>(expr: &Expr<'a>, name: &str) -> Option<&'a Expr<'a>> {
    let Expr::Apply(apply) = expr else { return None };
    apply.operands.first().filter(|_| apply.operator.name == name)
}

/// What a test for existence or for not being null is made on.
pub(super) fn sought<'a>(expr: &Expr<'a>) -> Option<&'a Expr<'a>> {
    operand_of(expr, "Exists").or_else(|| operand_of(operand_of(expr, "Not")?, "IsNull"))
}

pub(super) fn comparator(operator: &str) -> Option<Comparator> {
    Some(match operator {
        "Less" | "Before" => Comparator::Less,
        "LessOrEqual" | "SameOrBefore" => Comparator::AtMost,
        "Equal" => Comparator::Equal,
        "GreaterOrEqual" | "SameOrAfter" => Comparator::AtLeast,
        "Greater" | "After" => Comparator::Greater,
        _ => return None,
    })
}

impl<'a> Reader<'a, '_, '_> {
    pub fn filters(&mut self, condition: &Expr<'a>, scope: &Scope<'a>) -> Vec<Filter> {
        if !self.take_step() || !scope.used_by(condition).iter().any(|it| scope.get(*it).is_symbolic()) {
            return Vec::new();
        }
        stacker::maybe_grow(STACK_RESERVE, STACK_GROWTH, || self.filters_of(condition, scope))
    }

    /// The filters of a query's `where` and `with` clauses. The scope is the one inside it.
    pub(crate) fn row_filters(&mut self, query: &Query<'a>, scope: &Scope<'a>) -> Vec<Filter> {
        let mut filters = query.condition.map(|it| self.filters(&it, scope)).unwrap_or_default();
        for related in query.relationships.iter().filter(|it| it.wanted) {
            let inner = scope.with(related.source.local, self.item(&related.source.value, scope));
            filters = both(filters, self.filters(&related.such_that, &inner));
        }
        filters
    }

    fn filters_of(&mut self, condition: &Expr<'a>, scope: &Scope<'a>) -> Vec<Filter> {
        if let Some(sought) = sought(condition) {
            // A list with no rows is still not null, and without a subject it cannot be told what is a list.
            let says_nothing = |query: &Query<'_>| {
                operand_of(condition, "Exists").is_none() && (query.of_lists || self.evaluator.is_none())
            };
            return if matches!(sought, Expr::Query(query) if says_nothing(query)) {
                Vec::new()
            } else {
                self.filters_to_exist(sought, scope)
            };
        }
        match *condition {
            Expr::And([left, right]) => both(self.filters(left, scope), self.filters(right, scope)),
            Expr::Or(sides) => self.filters_of_any(sides.iter(), scope),
            Expr::Case(case) => {
                self.filters_of_any(case.branches.iter().map(|it| &it[1]).chain([&case.otherwise]), scope)
            }
            Expr::Call(call) => {
                let inner = self.calling(call.operands, scope);
                self.filters_of_any(call.overloads.iter().map(|it| &it.body.expr), &inner)
            }
            Expr::Query(query) if query.aggregate.is_none() => {
                let inner = self.within(query, scope);
                both(self.row_filters(query, &inner), self.filters(&query.row, &inner))
            }
            Expr::InVocabulary([codes, vocabulary]) => match (self.term(codes, scope), self.term(vocabulary, scope)) {
                (Term::Part(part), Term::Known(set)) => on(&part, coded(&part, set)),
                _ => Vec::new(),
            },
            Expr::Apply(apply) => self.filters_of_operator(apply, scope),
            _ => Vec::new(),
        }
    }

    fn filters_of_any<'e>(&mut self, conditions: impl Iterator<Item = &'e Expr<'a>>, scope: &Scope<'a>) -> Vec<Filter>
    where
        'a: 'e,
    {
        let possible = conditions.filter(|it| !matches!(it, Expr::Constant(value) if !value.is_true()));
        let each: Vec<_> = possible.map(|it| self.filters(it, scope)).collect();
        let common = each.iter().cloned().reduce(|left, right| either(&left, &right)).unwrap_or_default();
        // For one subject the question is what would be enough, and any one of them is.
        let enough = each.into_iter().find(|it| !it.is_empty()).filter(|_| self.evaluator.is_some());
        enough.filter(|it| it.len() > common.len()).unwrap_or(common)
    }

    fn filters_to_exist(&mut self, sought: &Expr<'a>, scope: &Scope<'a>) -> Vec<Filter> {
        match (sought, self.term(sought, scope)) {
            (Expr::Query(query), _) if query.aggregate.is_none() => {
                let inner = self.within(query, scope);
                self.row_filters(query, &inner)
            }
            (_, Term::Part(part)) if part.is_exact() => on(&part, Some(Test::Present)),
            _ => Vec::new(),
        }
    }

    /// The dates at which the time since a known day, such as an age, is within limits. They are enough and may not
    /// be all, so they serve only for one subject.
    fn elapsed(&mut self, apply: &Apply<'a>, scope: &Scope<'a>) -> Option<Vec<Filter>> {
        let ([Expr::Apply(between), limit], true) = (apply.operands, self.evaluator.is_some()) else { return None };
        let (["DurationBetween" | "CalculateAgeAt"], [start, end]) = ([between.operator.name], between.operands) else {
            return None;
        };
        let Term::Part(part) = self.term(end, scope) else { return None };
        let start = moment(self.cx, self.value(start, scope)?, "Start")?.date().to_date_time();
        let number = |value| if let Value::Integer(number) = value { Some(i64::from(number)) } else { None };
        let (least, most) = match (self.value(limit, scope)?, apply.operator.name) {
            (Value::Interval(it), "In") => (
                number(it.low).map(|low| low + i64::from(!it.low_closed)),
                number(it.high).map(|high| high - i64::from(!it.high_closed)),
            ),
            (limit, name) => match (number(limit)?, comparator(name)?) {
                (limit, Comparator::Less) => (None, Some(limit - 1)),
                (limit, Comparator::AtMost) => (None, Some(limit)),
                (limit, Comparator::Equal) => (Some(limit), Some(limit)),
                (limit, Comparator::AtLeast) => (Some(limit), None),
                (limit, Comparator::Greater) => (Some(limit + 1), None),
            },
        };
        let unit = between.precision.filter(|it| *it <= Precision::Day && part.form != Form::Loose)?;
        let after = |count: i64| start.checked_add(if between.weeks { count * 7 } else { count }, unit);
        let (from, to) = (least.and_then(after), most.and_then(|it| after(it + 1)?.checked_add(-1, Precision::Day)));
        Some(on(&part, from.or(to).map(|_| Test::Dates { from, to, or_undated: true })))
    }

    fn filters_of_operator(&mut self, apply: &Apply<'a>, scope: &Scope<'a>) -> Vec<Filter> {
        if let Some(filters) = self.elapsed(apply, scope) {
            return filters;
        }
        let (left, right) = match (apply.operator.name, apply.operands) {
            ("IsTrue" | "AnyTrue", [condition]) => return self.filters(condition, scope),
            ("IsNull", [operand]) => match self.term(operand, scope) {
                Term::Part(part) if part.is_exact() => return on(&part, Some(Test::Absent)),
                _ => return Vec::new(),
            },
            (_, [left, right]) => (self.term(left, scope), self.term(right, scope)),
            _ => return Vec::new(),
        };
        let (symbol, other, is_left) = match (left, right) {
            (symbol, Term::Known(other)) => (symbol, other, true),
            (Term::Known(other), symbol) => (symbol, other, false),
            _ => return Vec::new(),
        };
        let Ok(other) = model::to_system(self.cx, other) else { return Vec::new() };
        let name = apply.operator.name;
        let order = comparator(name).map(|it| if is_left { it } else { it.mirrored() });
        let touches = TOUCHING.contains(&name);
        match &symbol {
            Term::Part(part) => {
                let is_member = ["Equal", "Equivalent", if is_left { "In" } else { "Contains" }].contains(&name);
                let test = (touches || order.is_some()).then(|| dates(self.cx, part, other, order, apply)).flatten();
                let test = test.or_else(|| amount(part, other, order?));
                on(part, test.or_else(|| coded(part, other).filter(|_| is_member)))
            }
            // All that is known of an interval from two elements is that it must start in time.
            Term::Fields(_) if touches => match symbol.field("low") {
                Term::Part(low) => on(&low, dates(self.cx, &low, other, Some(Comparator::AtMost), apply)),
                _ => Vec::new(),
            },
            _ => Vec::new(),
        }
    }
}

/// A point's moment, or an interval's first or last. None if it has none or is endless.
pub(super) fn moment<'a>(cx: Context<'a>, value: Value<'a>, end: &str) -> Option<DateTime> {
    let point = if let Value::Interval(_) = value { operators::find(end)?.apply(cx, &[value]).ok()? } else { value };
    let moment = point.moment().filter(|_| matches!(point, Value::Date(_) | Value::DateTime(_)));
    moment.filter(|it| it.get(Precision::Year).is_some_and(|it| (2..9999).contains(&it)))
}

fn on(part: &Part<'_>, test: Option<Test>) -> Vec<Filter> {
    Vec::from_iter(test.filter(|_| !part.path.is_empty()).map(|test| Filter { path: part.name(), test }))
}

fn dates<'a>(
    cx: Context<'a>,
    part: &Part<'a>,
    other: Value<'a>,
    order: Option<Comparator>,
    apply: &Apply<'a>,
) -> Option<Test> {
    if part.form == Form::Loose || part.repeats || !part.may_be_dated() {
        return None;
    }
    let (from, to) = match order {
        Some(Comparator::Less | Comparator::AtMost) => (None, moment(cx, other, "End")),
        Some(Comparator::Greater | Comparator::AtLeast) => (moment(cx, other, "Start"), None),
        _ => (moment(cx, other, "Start"), moment(cx, other, "End")),
    };
    let precision = apply.precision.into_iter().chain(part.by_day.then_some(Precision::Day)).min();
    let bound = |it: DateTime, outwards: i64| {
        let whole: fn(DateTime, Precision) -> DateTime = if outwards < 0 { DateTime::first } else { DateTime::last };
        match precision.unwrap_or(Precision::Millisecond).min(it.precision()) {
            coarse if coarse <= Precision::Day => {
                Some(whole(it.truncate(coarse), Precision::Day).date().to_date_time())
            }
            fine if fine < Precision::Second => whole(it, Precision::Second).checked_add(outwards, fine),
            _ => Some(it),
        }
    };
    let (from, to) = (from.and_then(|it| bound(it, -1)), to.and_then(|it| bound(it, 1)));
    from.or(to).map(|_| Test::Dates { from, to, or_undated: part.or_undated })
}

fn amount(part: &Part<'_>, other: Value<'_>, comparator: Comparator) -> Option<Test> {
    let (value, unit) = match other {
        Value::Quantity(it) => (it.value, Some(it.unit.to_owned())),
        number => (number.as_decimal()?, None),
    };
    (part.is_exact()).then(|| Test::Amount { comparator, value, unit, of: part.which.clone() })
}

fn coded(part: &Part<'_>, other: Value<'_>) -> Option<Test> {
    let is_coded = |it: &payerd_fhir::r4::Type| {
        it.name() == "code" || matches!(model::system_type(*it), Type::System(System::Code | System::Concept))
    };
    (part.is_exact() && part.types.iter().any(is_coded)).then(|| Codes::of(other).map(Test::Codes)).flatten()
}
