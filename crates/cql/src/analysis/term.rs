//! Evaluation with one resource left as a symbol.

use std::rc::Rc;

use payerd_fhir::{ResourceType, r4};

use super::{Coded, Codes, Test};
use crate::eval::{STACK_GROWTH, STACK_RESERVE};
use crate::model::{self, Member};
use crate::operators::Context;
use crate::plan::{Apply, Binding, Case, Expr, Query};
use crate::types::{System, Type};
use crate::{Evaluator, Value};

/// How many expressions one reader looks at. Past that it knows nothing more, which only makes filters wider.
const STEPS: usize = 5_000_000;

/// What is known of an expression's value. Anything that comes from the symbol may also be null.
#[derive(Clone, Default)]
pub(super) enum Term<'a> {
    #[default]
    Unknown,
    Known(Value<'a>),
    Part(Part<'a>),
    /// A tuple, or an interval whose ends come from different elements.
    Fields(Rc<[(&'a str, Term<'a>)]>),
}

/// Something of the resource under study.
#[derive(Clone)]
pub(super) struct Part<'a> {
    pub path: Vec<&'a Member<'a>>,
    /// The types that the element may have.
    pub types: Vec<r4::Type>,
    pub form: Form,
    /// Whether its time of day has been dropped.
    pub by_day: bool,
    /// Whether it may have a value even if the element holds no date.
    pub or_undated: bool,
    pub repeats: bool,
    /// The code by which it was picked from a list.
    pub which: Option<Coded>,
}

/// How a value relates to the element that it comes from.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Form {
    Same,
    Start,
    End,
    /// Some moments of the element's span.
    Inside,
    /// In no way that says anything of the element.
    Loose,
}

/// The locals in scope. Every one has a place, and no other does.
#[derive(Clone, Default)]
pub(super) struct Scope<'a> {
    terms: Vec<Term<'a>>,
    /// For an operand, the expression that was passed and the scope that it stood in.
    origins: Rc<[(Expr<'a>, Scope<'a>)]>,
}

pub(super) struct Reader<'a, 'e, 'd> {
    pub cx: Context<'a>,
    /// With a subject, whatever does not depend on the symbol is evaluated.
    pub evaluator: Option<&'e mut Evaluator<'a, 'd>>,
    /// The item that stands for a list which holds it.
    pub focus: Option<Value<'a>>,
    steps: usize,
}

impl<'a> Term<'a> {
    pub fn resource(of: ResourceType) -> Self {
        let (path, types) = (Vec::new(), vec![of.definition()]);
        Self::Part(Part {
            path,
            types,
            form: Form::Same,
            by_day: false,
            or_undated: false,
            repeats: false,
            which: None,
        })
    }

    pub(crate) fn is_symbolic(&self) -> bool {
        matches!(self, Self::Part(_) | Self::Fields(_))
    }

    /// The first element that it comes from.
    pub fn part(&self) -> Option<&Part<'a>> {
        match self {
            Self::Part(part) => Some(part),
            Self::Fields(fields) => fields.iter().find_map(|it| it.1.part()),
            _ => None,
        }
    }

    pub(crate) fn field(&self, name: &str) -> Self {
        let Self::Fields(fields) = self else { return Self::Unknown };
        fields.iter().find(|it| it.0 == name).map(|it| it.1.clone()).unwrap_or_default()
    }

    fn changed(self, change: impl Fn(&mut Part<'a>) + Copy) -> Self {
        match self {
            Self::Part(mut part) => {
                change(&mut part);
                Self::Part(part)
            }
            Self::Fields(fields) => {
                Self::Fields(fields.iter().map(|it| (it.0, it.1.clone().changed(change))).collect())
            }
            other => other,
        }
    }

    /// Covers both alternatives.
    fn join(self, other: Self) -> Self {
        match (self, other) {
            (Self::Known(Value::Null), only) | (only, Self::Known(Value::Null)) => only,
            (Self::Part(left), Self::Part(right)) if left.name() == right.name() => Self::Part(Part {
                form: if left.form == right.form { left.form } else { left.form.inside(right.form) },
                by_day: left.by_day || right.by_day,
                or_undated: left.or_undated || right.or_undated,
                ..left
            }),
            (Self::Fields(left), right @ Self::Fields(_)) => {
                Self::Fields(left.iter().map(|(name, it)| (*name, it.clone().join(right.field(name)))).collect())
            }
            (left, right) => loose([left, right]),
        }
    }
}

impl Form {
    fn inside(self, other: Self) -> Self {
        if self == Self::Loose || other == Self::Loose { Self::Loose } else { Self::Inside }
    }
}

impl<'a> Part<'a> {
    pub fn name(&self) -> String {
        Vec::from_iter(self.path.iter().map(|it| it.name)).join(".")
    }

    /// Whether it is the element itself, whatever type that has.
    pub(crate) fn is_exact(&self) -> bool {
        self.form == Form::Same && !self.or_undated
    }

    pub(crate) fn may_be_dated(&self) -> bool {
        self.types.iter().any(|it| is_temporal(model::system_type(*it)))
    }

    fn step(self, member: &'a Member<'a>) -> Term<'a> {
        let elements: Vec<_> = self.types.iter().filter_map(|it| it.element(member.name)).collect();
        let primitives = self.types.iter().filter(|it| model::is_primitive(**it)).count();
        let form = match (member.name, self.form) {
            ("value", form) if primitives == self.types.len() => form,
            ("low", Form::Same) if self.may_be_dated() => Form::Start,
            ("high", Form::Same) if self.may_be_dated() => Form::End,
            (name @ ("start" | "end"), Form::Same) if self.may_be_dated() && !elements.is_empty() => {
                let types = elements.iter().flat_map(|it| &it.variants).map(|it| it.of).collect();
                return Term::Part(Part { form: if name == "start" { Form::Start } else { Form::End }, types, ..self });
            }
            (_, Form::Same) if self.path.is_empty() && elements.is_empty() => return Term::Known(Value::Null),
            // A converted quantity's unit is the element's code.
            (name, _) if self.is_exact() && primitives == 0 && !elements.is_empty() && name != "unit" => {
                let types = elements.iter().flat_map(|it| &it.variants).map(|it| it.of).collect();
                let repeats = self.repeats || elements.iter().any(|it| it.repeats);
                return Term::Part(Part { path: [&self.path[..], &[member]].concat(), types, repeats, ..self });
            }
            _ => Form::Loose,
        };
        Term::Part(Part { form, ..self })
    }
}

impl<'a> Scope<'a> {
    pub fn len(&self) -> usize {
        self.terms.len()
    }

    pub fn get(&self, local: usize) -> Term<'a> {
        self.terms.get(local).cloned().unwrap_or_default()
    }

    pub fn origin(&self, local: usize) -> Option<&(Expr<'a>, Self)> {
        self.origins.get(local)
    }

    #[must_use]
    pub fn with(&self, local: usize, term: Term<'a>) -> Self {
        let mut scope = self.clone();
        scope.terms.resize(self.len().max(local + 1), Term::Unknown);
        scope.terms[local] = term;
        scope
    }

    /// Inside a query, before anything is known of its row.
    #[must_use]
    pub(crate) fn entering(&self, query: &Query<'a>) -> Self {
        let locals = query.sources.iter().map(|it| it.local).chain(query.index);
        locals.fold(self.clone(), |scope, local| scope.with(local, Term::Unknown))
    }

    /// The locals of this scope that an expression reads, with repeats.
    pub(crate) fn used_by(&self, expr: &Expr<'a>) -> Vec<usize> {
        let (mut used, mut pending) = (Vec::new(), vec![*expr]);
        while let Some(expr) = pending.pop() {
            match expr {
                Expr::Local(local) if local < self.len() => used.push(local),
                _ => expr.each_operand(&mut |it| pending.push(*it)),
            }
        }
        used
    }
}

impl<'a, 'e, 'd> Reader<'a, 'e, 'd> {
    pub fn new(cx: Context<'a>, evaluator: Option<&'e mut Evaluator<'a, 'd>>) -> Self {
        Self { cx, evaluator, focus: None, steps: STEPS }
    }

    /// False once the reader has done all the work that it may.
    pub(crate) fn take_step(&mut self) -> bool {
        self.steps = self.steps.saturating_sub(1);
        self.steps > 0
    }

    pub fn term(&mut self, expr: &Expr<'a>, scope: &Scope<'a>) -> Term<'a> {
        match *expr {
            Expr::Constant(value) => return Term::Known(value),
            Expr::Local(local) => return scope.get(local),
            _ if !self.take_step() => return Term::Unknown,
            _ => {}
        }
        let used = scope.used_by(expr);
        if used.iter().any(|it| scope.terms[*it].is_symbolic()) {
            return stacker::maybe_grow(STACK_RESERVE, STACK_GROWTH, || self.symbolic(expr, scope));
        }
        let is_known = used.iter().all(|it| matches!(scope.terms[*it], Term::Known(_)));
        let Some(evaluator) = self.evaluator.as_mut().filter(|_| is_known) else { return Term::Unknown };
        let value = |it: &Term<'a>| if let Term::Known(value) = it { *value } else { Value::Null };
        evaluator.eval_with(*expr, &Vec::from_iter(scope.terms.iter().map(value))).map_or(Term::Unknown, Term::Known)
    }

    /// None if it depends on something unknown, or raises an error.
    pub fn value(&mut self, expr: &Expr<'a>, scope: &Scope<'a>) -> Option<Value<'a>> {
        if let Term::Known(value) = self.term(expr, scope) { Some(value) } else { None }
    }

    /// The scope of a function's body.
    pub(crate) fn calling(&mut self, operands: &[Expr<'a>], scope: &Scope<'a>) -> Scope<'a> {
        let terms = operands.iter().map(|it| self.term(it, scope)).collect();
        Scope { terms, origins: operands.iter().map(|it| (*it, scope.clone())).collect() }
    }

    pub(crate) fn with_lets(&mut self, lets: &[Binding<'a>], scope: Scope<'a>) -> Scope<'a> {
        lets.iter().fold(scope, |scope, it| scope.with(it.local, self.term(&it.value, &scope)))
    }

    /// What stands for an item of a source: the symbol, the item in focus, or else the last.
    pub fn item(&mut self, source: &Expr<'a>, scope: &Scope<'a>) -> Term<'a> {
        match self.term(source, scope) {
            Term::Known(list) if self.evaluator.is_some() => {
                self.in_focus(list.items()).last().copied().map_or(Term::Unknown, Term::Known)
            }
            Term::Known(_) => Term::Unknown,
            other => other,
        }
    }

    /// The item in focus if it is among these, or else all of them.
    pub(crate) fn in_focus(&self, items: &[Value<'a>]) -> Vec<Value<'a>> {
        let focus = self.focus.filter(|focus| items.iter().any(|it| is_same_resource(*it, *focus)));
        focus.map_or_else(|| items.to_vec(), |it| vec![it])
    }

    /// Inside a query, with something standing for each alias.
    pub fn within(&mut self, query: &Query<'a>, scope: &Scope<'a>) -> Scope<'a> {
        let bind = |inner: Scope<'a>, it: &Binding<'a>| inner.with(it.local, self.item(&it.value, scope));
        let inner = query.sources.iter().fold(scope.entering(query), bind);
        self.with_lets(query.lets, inner)
    }

    fn symbolic(&mut self, expr: &Expr<'a>, scope: &Scope<'a>) -> Term<'a> {
        match *expr {
            Expr::Property(source, member) => match self.term(source, scope) {
                Term::Part(part) => part.step(member),
                Term::Known(Value::Null) => Term::Known(Value::Null),
                other => other.field(member.name),
            },
            Expr::As { operand, of, .. } => match (self.term(operand, scope), *of) {
                (Term::Part(part), Type::Model(of)) if part.types.iter().any(|it| it.is_a(of)) => {
                    Term::Part(Part { types: part.types.into_iter().filter(|it| it.is_a(of)).collect(), ..part })
                }
                (term, _) => term,
            },
            Expr::Apply(apply) => self.applied(apply, scope),
            Expr::Interval(parts, _) => self.interval(parts, scope),
            Expr::Case(case) => self.case(case, scope),
            Expr::Coalesce(operands) => {
                operands.iter().fold(Term::Known(Value::Null), |all, it| all.join(self.term(it, scope)))
            }
            Expr::Tuple(tuple) => Term::Fields(
                tuple.names.iter().zip(tuple.values).map(|(name, it)| (*name, self.term(it, scope))).collect(),
            ),
            Expr::Call(call) => {
                let inner = self.calling(call.operands, scope);
                call.overloads
                    .iter()
                    .fold(Term::Known(Value::Null), |all, it| all.join(self.term(&it.body.expr, &inner)))
            }
            Expr::Query(query) => self.row(query, scope),
            Expr::Repeat(..) => Term::Unknown,
            _ => {
                let mut operands = Vec::new();
                expr.each_operand(&mut |it| operands.push(*it));
                loose(operands.iter().map(|it| self.term(it, scope)))
            }
        }
    }

    fn applied(&mut self, apply: &Apply<'a>, scope: &Scope<'a>) -> Term<'a> {
        let name = apply.operator.name;
        let operand = match apply.operands {
            [only, rest @ ..] if rest.iter().all(|it| matches!(it, Expr::Constant(Value::Null))) => {
                self.term(only, scope)
            }
            operands => return loose(operands.iter().map(|it| self.term(it, scope))),
        };
        let is_helper = model::helper(name).is_some_and(|it| std::ptr::eq(it, apply.operator));
        let end = |form: Form| {
            move |it: &mut Part<'a>| it.form = if it.form == Form::Same { form } else { it.form.inside(it.form) }
        };
        match (name, operand) {
            (_, Term::Known(Value::Null)) if apply.operator.strict > 0 => Term::Known(Value::Null),
            (_, operand) if is_helper => operand,
            ("ToConcept" | "ToList" | "SingletonFrom" | "First" | "Last" | "Distinct" | "Flatten", operand) => operand,
            ("Start", ends @ Term::Fields(_)) => ends.field("low"),
            ("End", ends @ Term::Fields(_)) => ends.field("high"),
            ("Start", operand) => operand.changed(end(Form::Start)),
            ("End", operand) => operand.changed(end(Form::End)),
            ("ToDateTime", operand) => operand.changed(end(Form::Inside)),
            ("DateFrom" | "ToDate", operand) => operand.changed(end(Form::Inside)).changed(|it| it.by_day = true),
            (_, operand) => loose([operand]),
        }
    }

    /// An end that is null makes the interval endless on that side, so the result counts even with no date.
    fn interval(&mut self, [low, low_closed, high, _]: &[Expr<'a>; 4], scope: &Scope<'a>) -> Term<'a> {
        let [low, high] = [low, high].map(|it| self.term(it, scope).changed(|it| it.or_undated = true));
        match (low, high) {
            (Term::Part(low), Term::Part(high)) if low.name() == high.name() => {
                let is_inside = matches!((low.form, high.form), (Form::Same | Form::Start, Form::Same | Form::End));
                let form = if is_inside { Form::Inside } else { Form::Loose };
                Term::Part(Part { form, by_day: low.by_day || high.by_day, ..low })
            }
            (low, _) if matches!(low_closed, Expr::Constant(Value::Boolean(true))) && low.is_symbolic() => {
                Term::Fields(Rc::new([("low", low)]))
            }
            (low, high) => loose([low, high]),
        }
    }

    /// A branch for an age or the like is passed over: a filter on dates lets such an element through.
    fn case(&mut self, case: &Case<'a>, scope: &Scope<'a>) -> Term<'a> {
        let (mut all, mut is_partial) = (self.term(&case.otherwise, scope), None);
        for [when, then] in case.branches {
            if let (Expr::Is(operand, of), None) = (when, case.comparand)
                && !is_temporal(**of)
                && !matches!(of, Type::Any | Type::Choice(_))
                && let Term::Part(tested) = self.term(operand, scope)
                && tested.may_be_dated()
                && tested.form == Form::Same
            {
                is_partial = Some(tested);
            } else {
                all = all.join(self.term(then, scope));
            }
        }
        let Some(tested) = is_partial else { return all };
        all.changed(|it| {
            it.or_undated = true;
            it.form = if it.name() == tested.name() { it.form } else { Form::Loose };
        })
    }

    fn row(&mut self, query: &Query<'a>, scope: &Scope<'a>) -> Term<'a> {
        let inner = self.within(query, scope);
        if query.aggregate.is_some() {
            return loose(query.sources.iter().map(|it| inner.get(it.local)));
        }
        let row = match self.term(&query.row, &inner) {
            Term::Known(_) => Term::Unknown,
            row => row,
        };
        let filters = query.condition.map(|it| self.filters(&it, &inner)).unwrap_or_default();
        let code = filters.into_iter().find_map(|it| match it.test {
            Test::Codes(Codes::Listed(codes)) => codes.into_iter().next(),
            _ => None,
        });
        if code.is_some() { row.changed(|it| it.which = code.clone().filter(|_| it.repeats)) } else { row }
    }
}

pub(super) fn is_same_resource(left: Value<'_>, right: Value<'_>) -> bool {
    matches!((left, right), (Value::Element(_, left), Value::Element(_, right)) if left.address() == right.address())
}

fn is_temporal(of: Type<'_>) -> bool {
    match of {
        Type::System(system) => matches!(system, System::Date | System::DateTime),
        Type::Interval(point) => is_temporal(*point),
        Type::Model(of) => !matches!(model::system_type(of), Type::Model(_)) && is_temporal(model::system_type(of)),
        _ => false,
    }
}

/// Something worked out from these, which keeps only the name of the first element among them.
fn loose<'a>(terms: impl IntoIterator<Item = Term<'a>>) -> Term<'a> {
    let part = terms.into_iter().find_map(|it| it.part().cloned());
    part.map_or(Term::Unknown, |it| Term::Part(Part { form: Form::Loose, ..it }))
}
