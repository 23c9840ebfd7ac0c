//! Takes each resource of a retrieve through the conditions that await it, to find one that passes or the nearest miss.

use std::cmp::Reverse;

use payerd_fhir::DateTime;

use super::filter::{both, earliest};
use super::recognise::moment;
use super::term::{Part, Reader, Scope, Term};
use super::{Cause, Detail, Filter, Finding, Found, Requirement, Test};
use crate::plan::{Binding, Expr};
use crate::{Value, model};

/// How many ways of binding the other aliases are tried.
pub(super) const MOST_SCOPES: usize = 64;

/// One step of an item's way from a retrieve to the result.
#[derive(Clone, Default)]
pub(super) struct Stage<'a> {
    /// Where the item is bound.
    pub local: usize,
    /// The ways that the other aliases may be bound. One is enough.
    pub scopes: Vec<Scope<'a>>,
    pub lets: &'a [Binding<'a>],
    /// The alias of a `with`, any of whose items will do.
    pub related: Option<Binding<'a>>,
    pub checks: Vec<Expr<'a>>,
    /// What goes on to the next stage, if not the item.
    pub yields: Option<Expr<'a>>,
    /// Whether it takes one item of many. Its check is that the item is the one that was taken.
    pub selects: bool,
}

/// What is asked of the items of an expression: that so many get through these stages, innermost first.
#[derive(Clone)]
pub(super) struct Goal<'a> {
    pub stages: Vec<Stage<'a>>,
    pub wanted: usize,
    /// Whether it is known that they are too few, as the logic counts them. Two on one day may count as one.
    pub falls_short: bool,
}

/// How an item fared at a stage, in the scope that suits it best.
pub(super) struct Trial<'a> {
    pub scope: Scope<'a>,
    pub failed: Vec<Expr<'a>>,
}

/// A resource and its trials.
struct Run<'a> {
    resource: Value<'a>,
    trials: Vec<Trial<'a>>,
}

impl<'a> Reader<'a, '_, '_> {
    /// A check that cannot be evaluated does not count as failed.
    pub(crate) fn trials(&mut self, mut item: Term<'a>, stages: &[Stage<'a>]) -> Vec<Trial<'a>> {
        let mut trials = Vec::new();
        for stage in stages {
            let mut each = Vec::new();
            for scope in self.bindings(stage, &item) {
                let failed = stage.checks.iter().copied().filter(|it| self.fails(it, &scope)).collect();
                each.push(Trial { scope, failed });
            }
            let best = each.into_iter().rev().min_by_key(|it| it.failed.len());
            let trial = best.unwrap_or(Trial { scope: Scope::default(), failed: Vec::new() });
            item = stage.yields.map_or(item, |it| self.term(&it, &trial.scope));
            trials.push(trial);
        }
        trials
    }

    pub(crate) fn fails(&mut self, check: &Expr<'a>, scope: &Scope<'a>) -> bool {
        self.value(check, scope).is_some_and(|it| !it.is_true())
    }

    /// `is_circular` tells the checks that depend on the candidates themselves, such as "on the latest day of all".
    /// They say nothing of what a new resource must be like. None if no resource could ever pass.
    pub fn finding(
        &mut self,
        mut requirement: Requirement,
        candidates: &[Value<'a>],
        Goal { stages, wanted, falls_short }: &Goal<'a>,
        is_circular: &mut dyn FnMut(&Expr<'a>) -> bool,
    ) -> Option<Finding> {
        let runs = candidates.iter().map(|it| Run { resource: *it, trials: self.trials(Term::Known(*it), stages) });
        let runs: Vec<_> = runs.collect();
        let count = runs.iter().filter(|it| it.misses() == 0).count();
        let own = std::mem::take(&mut requirement.filters);
        let usual = self.trials(Term::Unknown, stages);
        let symbolic = self.with_symbol(Term::resource(requirement.of), stages, &usual);
        let window = self.stage_filters(stages, &symbolic, is_circular);
        let best = runs.iter().max_by_key(|run| {
            let date = self.date(run.resource, &window, &symbolic, stages);
            (run.progress(), Reverse(run.misses()), Reverse(date.map(|it| distance(it, &window))), date.map(earliest))
        });
        // The other aliases are bound as suits the best candidate: to the visit that it goes with, say.
        let symbolic = best.map_or(symbolic, |it| self.with_symbol(Term::resource(requirement.of), stages, &it.trials));
        requirement.filters = both(own, self.stage_filters(stages, &symbolic, is_circular));
        let (wanted, is_met) = (*wanted, count >= *wanted && !falls_short);
        if !is_met && is_out_of_reach(&requirement.filters) {
            return None;
        }
        let date = best.and_then(|it| self.date(it.resource, &requirement.filters, &symbolic, stages));
        let plain = |cause| Detail { cause, path: None, found: None };
        let details = match best {
            None => vec![plain(Cause::NotFound)],
            Some(_) if !is_met && count > 0 => vec![plain(Cause::CountOutOfRange)],
            Some(run) => self.details(run, (stages, &symbolic), wanted, is_circular),
        };
        // Where the logic takes one item of many, an earlier one would not replace it.
        if !is_met && stages.iter().any(|it| it.selects && !it.checks.is_empty()) {
            let path =
                requirement.filters.iter().find(|it| matches!(it.test, Test::Dates { .. })).map(|it| it.path.clone());
            let test = date.map(|it| Test::Dates { from: Some(it.date().to_date_time()), to: None, or_undated: true });
            let later = path.zip(test).map(|(path, test)| Filter { path, test });
            requirement.filters = both(requirement.filters, Vec::from_iter(later));
        }
        Some(Finding {
            requirement,
            wanted,
            count,
            is_met,
            resource: best.and_then(|it| key(it.resource)),
            date,
            details,
        })
    }

    fn bindings(&mut self, stage: &Stage<'a>, item: &Term<'a>) -> Vec<Scope<'a>> {
        let mut all = Vec::new();
        for scope in &stage.scopes {
            let scope = self.with_lets(stage.lets, scope.with(stage.local, item.clone()));
            let Some(related) = stage.related else {
                all.push(scope);
                continue;
            };
            let items = self.value(&related.value, &scope).map(|it| self.in_focus(it.items())).unwrap_or_default();
            let latest = &items[items.len().saturating_sub(MOST_SCOPES)..];
            all.extend(latest.iter().map(|it| scope.with(related.local, Term::Known(*it))));
            all.extend(items.is_empty().then(|| scope.with(related.local, Term::Unknown)));
        }
        all
    }

    /// The trials' scopes, with the item replaced by what stands for it.
    fn with_symbol(&mut self, mut item: Term<'a>, stages: &[Stage<'a>], trials: &[Trial<'a>]) -> Vec<Scope<'a>> {
        let mut scopes = Vec::new();
        for (stage, trial) in stages.iter().zip(trials) {
            let scope = self.with_lets(stage.lets, trial.scope.with(stage.local, item.clone()));
            item = stage.yields.map_or(item, |it| self.term(&it, &scope));
            scopes.push(scope);
        }
        scopes
    }

    fn stage_filters(
        &mut self,
        stages: &[Stage<'a>],
        symbolic: &[Scope<'a>],
        is_circular: &mut dyn FnMut(&Expr<'a>) -> bool,
    ) -> Vec<Filter> {
        let checks = checks(stages, symbolic).filter(|it| !is_circular(it.0));
        checks.fold(Vec::new(), |all, (check, scope)| both(all, self.filters(check, scope)))
    }

    /// The element that the first filter on dates is about.
    fn dated(&mut self, filters: &[Filter], symbolic: &[Scope<'a>], stages: &[Stage<'a>]) -> Option<Part<'a>> {
        let path = &filters.iter().find(|it| matches!(it.test, Test::Dates { .. }))?.path;
        checks(stages, symbolic)
            .find_map(|(check, scope)| self.term(check, scope).part().filter(|it| it.name() == *path).cloned())
    }

    fn date(
        &mut self,
        resource: Value<'a>,
        filters: &[Filter],
        symbolic: &[Scope<'a>],
        stages: &[Stage<'a>],
    ) -> Option<DateTime> {
        let part = self.dated(filters, symbolic, stages)?;
        if let Found::Date(date) = self.found(self.read(resource, &part)?)? { Some(date) } else { None }
    }

    fn read(&self, resource: Value<'a>, part: &Part<'a>) -> Option<Value<'a>> {
        part.path.iter().try_fold(resource, |value, member| member.read(self.cx, value).ok())
    }

    fn found(&self, value: Value<'a>) -> Option<Found> {
        let value = model::to_system(self.cx, value).ok()?;
        if let Some(date) = moment(self.cx, value, "End").or_else(|| moment(self.cx, value, "Start")) {
            return Some(Found::Date(date));
        }
        let code = value.codes().and_then(<[_]>::first).and_then(|it| it.display.or(it.code));
        Some(Found::Text(match value {
            Value::Quantity(it) => format!("{} {}", it.value.normalize(), it.unit),
            Value::String(_) | Value::Boolean(_) | Value::Integer(_) | Value::Decimal(_) => value.to_string(),
            _ => code?.to_owned(),
        }))
    }

    /// What is wrong with a resource, or what made it count.
    fn details(
        &mut self,
        run: &Run<'a>,
        (stages, symbolic): (&[Stage<'a>], &[Scope<'a>]),
        wanted: usize,
        is_circular: &mut dyn FnMut(&Expr<'a>) -> bool,
    ) -> Vec<Detail> {
        let is_met = run.misses() == 0;
        let plain = |cause| Detail { cause, path: None, found: None };
        let mut details = Vec::new();
        for ((stage, trial), scope) in stages.iter().zip(&run.trials).zip(symbolic).filter(|it| !it.0.0.selects) {
            for check in if is_met { &stage.checks } else { &trial.failed }.iter().filter(|it| !is_circular(it)) {
                let detail = self.detail(check, run.resource, (&trial.scope, scope), is_met);
                let is_new = |it: &Detail| details.iter().all(|known: &Detail| known.path != it.path);
                details.extend(detail.filter(is_new));
            }
        }
        if is_met {
            details.insert(0, plain(Cause::Present));
            details.extend((wanted > 1).then(|| plain(Cause::CountInRange)));
        } else if details.is_empty() {
            details.push(plain(Cause::InvalidAttribute));
        }
        details
    }

    fn detail(
        &mut self,
        check: &Expr<'a>,
        resource: Value<'a>,
        (actual, symbolic): (&Scope<'a>, &Scope<'a>),
        is_met: bool,
    ) -> Option<Detail> {
        let part = self.term(check, symbolic).part().filter(|it| !it.path.is_empty()).cloned();
        let filter = self.filters(check, symbolic).into_iter().next();
        let operands = if let Expr::Apply(apply) = check { apply.operands } else { &[] };
        let operand = operands.iter().find(|it| self.term(it, symbolic).is_symbolic()).filter(|_| operands.len() == 2);
        // What is compared may be a count of days, and then the element's own date says more.
        let is_dated = filter.as_ref().is_some_and(|it| matches!(it.test, Test::Dates { .. }));
        let compared = operand
            .and_then(|it| self.value(it, actual))
            .filter(|it| filter.is_some() && !(is_dated && it.as_decimal().is_some()));
        let found = compared.or_else(|| self.read(resource, part.as_ref()?)).and_then(|it| self.found(it));
        let cause = match (filter.as_ref().map(|it| &it.test), &found, is_met) {
            (Some(Test::Amount { .. }), Some(_), true) => Cause::ValueInRange,
            (Some(Test::Amount { .. }), Some(_), false) => Cause::ValueOutOfRange,
            (Some(Test::Dates { .. }), Some(_), true) => Cause::DateInRange,
            (_, _, true) => return None,
            (Some(Test::Dates { .. }), Some(Found::Date(_)), false) => Cause::DateOutOfRange,
            (None, Some(Found::Date(_)), false) if operands.len() == 2 => Cause::DateOutOfRange,
            _ => Cause::InvalidAttribute,
        };
        Some(Detail { cause, path: Some(filter.map(|it| it.path).or(part.map(|it| it.name()))?), found })
    }
}

impl Run<'_> {
    fn misses(&self) -> usize {
        self.trials.iter().map(|it| it.failed.len()).sum()
    }

    /// How many stages it got through.
    fn progress(&self) -> usize {
        self.trials.iter().take_while(|it| it.failed.is_empty()).count()
    }
}

fn checks<'s, 'a>(
    stages: &'s [Stage<'a>],
    scopes: &'s [Scope<'a>],
) -> impl Iterator<Item = (&'s Expr<'a>, &'s Scope<'a>)> {
    let telling = stages.iter().zip(scopes).filter(|it| !it.0.selects);
    telling.flat_map(|(stage, scope)| stage.checks.iter().map(move |it| (it, scope)))
}

/// Filters on the dates of one element are made one unless they share no day, as when a test counts only from an age
/// that the subject has yet to reach.
fn is_out_of_reach(filters: &[Filter]) -> bool {
    let dated: Vec<_> = filters.iter().filter(|it| matches!(it.test, Test::Dates { .. })).map(|it| &it.path).collect();
    (1..dated.len()).any(|at| dated[..at].contains(&dated[at]))
}

/// How far a date lies outside those allowed.
fn distance(date: DateTime, filters: &[Filter]) -> i64 {
    let outside = |filter: &Filter| {
        let Test::Dates { from, to, .. } = filter.test else { return None };
        let early = from.map(|it| earliest(it) - earliest(date));
        early.max(to.map(|it| earliest(date) - super::filter::latest(it)))
    };
    filters.iter().find_map(outside).unwrap_or(0).max(0)
}

fn key(resource: Value<'_>) -> Option<String> {
    let Value::Element(of, node) = resource else { return None };
    Some(format!("{}/{}", of.name(), node.str("id")?))
}
