//! Walks from a criterion down to its retrieves, along the branches that decided a subject's result.

use std::collections::BTreeSet;
use std::rc::Rc;

use payerd_fhir::resource_type;
use rustc_hash::FxHashMap;

use super::candidates::{Goal, MOST_SCOPES, Stage};
use super::recognise::{comparator, conjuncts, operand_of, sought};
use super::term::{Reader, Scope, Term, is_same_resource};
use super::{Coded, Codes, Comparator, Filter, Question, Reason, Requirement, Test};
use crate::compile::named;
use crate::eval::{STACK_GROWTH, STACK_RESERVE};
use crate::plan::{Apply, Body, Expr, Key, Program, Query, Relationship, Retrieve};
use crate::{Evaluator, Plan, Value};

impl<'a> Evaluator<'a, '_> {
    /// What would make an entry true, or put the episode in its list. None if no resource would.
    pub fn why_not(&mut self, plan: &'a Plan, question: Question<'_, 'a>) -> Option<Reason> {
        Diagnosis::new(self, plan, question).answer(question, false)
    }

    /// What makes an entry true, or puts the episode in its list. That may be a lack, if the logic says `not`.
    pub fn why(&mut self, plan: &'a Plan, question: Question<'_, 'a>) -> Option<Reason> {
        let mut diagnosis = Diagnosis::new(self, plan, question);
        let reason = diagnosis.answer(question, true);
        let Some(Value::Element(of, _)) = question.episode else { return reason };
        if reason.iter().flat_map(Reason::findings).any(|it| it.requirement.of.definition() != of) {
            return reason;
        }
        // The evidence may be of a kind that the denominator reads too.
        let retrieves = &plan.program().retrieves;
        diagnosis
            .given
            .retain(|it| retrieves[*it].of.definition() == of || retrieves[*it].of == resource_type!(Patient));
        diagnosis.answer(question, true).or(reason)
    }
}

struct Diagnosis<'a, 'e, 'd> {
    program: &'a Program<'a>,
    reader: Reader<'a, 'e, 'd>,
    reach: Reach,
    given: BTreeSet<usize>,
}

/// The retrieves behind each definition and function.
#[derive(Default)]
struct Reach(FxHashMap<Key, Rc<BTreeSet<usize>>>);

impl<'a, 'e, 'd> Diagnosis<'a, 'e, 'd> {
    fn new(evaluator: &'e mut Evaluator<'a, 'd>, plan: &'a Plan, question: Question<'_, 'a>) -> Self {
        let program = plan.program();
        let patient = program.retrieves.iter().filter(|it| it.of == resource_type!(Patient)).map(|it| it.id);
        let given =
            question.given.iter().flat_map(|it| &program.entries[*it].retrieves).copied().chain(patient).collect();
        let mut reader = Reader::new(evaluator.context(), Some(evaluator));
        reader.focus = question.episode;
        Self { program, reader, reach: Reach::default(), given }
    }

    fn answer(&mut self, question: Question<'_, 'a>, holds: bool) -> Option<Reason> {
        let (entry, scope) = (&self.program.entries[question.entry], Scope::default().with(0, Term::Unknown));
        match self.reader.value(&entry.body, &scope)? {
            Value::List(_) | Value::Null if question.episode.is_some() => {
                self.items(&entry.body, &scope, Goal::any())?.only(holds)
            }
            _ => self.condition(&entry.body, &scope, holds),
        }
    }

    /// Why a condition is true, or why it is not.
    fn condition(&mut self, expr: &Expr<'a>, scope: &Scope<'a>, holds: bool) -> Option<Reason> {
        if !self.reader.take_step() {
            return None;
        }
        if let Some(sought) = sought(expr) {
            return self.items(sought, scope, Goal::any())?.only(holds);
        }
        if let Some((inner, scope)) = self.stands_for(expr, scope) {
            return stacker::maybe_grow(STACK_RESERVE, STACK_GROWTH, || self.condition(&inner, &scope, holds));
        }
        match *expr {
            Expr::And(sides) | Expr::Or(sides) => {
                let deciding: Vec<_> = sides.iter().filter(|it| self.reader.fails(it, scope) != holds).collect();
                let reasons: Vec<_> = deciding.into_iter().map(|it| self.condition(it, scope, holds)).collect();
                match (matches!(expr, Expr::And(_)), holds) {
                    // A side that no resource can mend, such as an age, puts the whole out of reach.
                    (true, false) => Reason::all(reasons.into_iter().collect::<Option<Vec<_>>>()?),
                    (false, false) => {
                        let (blocked, free): (Vec<_>, Vec<_>) =
                            reasons.into_iter().flatten().partition(Reason::has_obstacle);
                        Reason::any(if free.is_empty() { blocked } else { free })
                    }
                    (_, true) => Reason::all(reasons.into_iter().flatten()),
                }
            }
            Expr::Apply(apply) => match (apply.operator.name, apply.operands) {
                ("Not" | "IsFalse", [negated]) => self.condition(negated, scope, !holds),
                ("IsTrue", [same]) => self.condition(same, scope, holds),
                ("IsNull", [sought]) => self.items(sought, scope, Goal::any())?.only(!holds),
                _ => self.comparison(apply, scope)?.only(holds),
            },
            Expr::InVocabulary([codes, vocabulary]) => {
                let check = Expr::InVocabulary(self.keep([Expr::Local(scope.len()), *vocabulary]));
                self.items(codes, scope, Goal::any().after(Stage::checking(scope, check)))?.only(holds)
            }
            Expr::Query(query) if query.aggregate.is_none() => {
                let test = self.applied("IsTrue", &[Expr::Local(scope.len())]);
                self.query(query, scope, Goal::any().after(Stage::checking(scope, test)))?.only(holds)
            }
            _ => None,
        }
    }

    /// An operator with data on one side: a count, or a condition on the items of that side.
    fn comparison(&mut self, apply: &'a Apply<'a>, scope: &Scope<'a>) -> Option<Reason> {
        let sides = 0..apply.operands.len();
        let side = sides.clone().find(|it| self.is_open(&apply.operands[*it], scope));
        let side = side.or_else(|| sides.clone().find(|it| !self.reach.of(&apply.operands[*it], scope).is_empty()))?;
        let data = &apply.operands[side];
        if let (Some(counted), 2) = (operand_of(data, "Count"), sides.len()) {
            let Value::Integer(limit) = self.reader.value(&apply.operands[1 - side], scope)? else { return None };
            let order = comparator(apply.operator.name).map(|it| if side == 0 { it } else { it.mirrored() });
            let wanted = match order? {
                Comparator::AtLeast | Comparator::Equal => limit,
                Comparator::Greater => limit.saturating_add(1),
                _ => return None,
            };
            let falls_short = self.reader.fails(&Expr::Apply(apply), scope);
            return self.items(
                counted,
                scope,
                Goal { wanted: usize::try_from(wanted).ok()?, falls_short, ..Goal::any() },
            );
        }
        let mut operands = apply.operands.to_vec();
        operands[side] = Expr::Local(scope.len());
        let operands = &*self.reader.cx.arena.alloc_slice_copy(&operands);
        let check = Expr::Apply(self.keep(Apply { operands, ..*apply }));
        self.items(data, scope, Goal::any().after(Stage::checking(scope, check)))
    }

    /// The expression that another merely names or leads to, with its scope.
    fn stands_for(&mut self, expr: &Expr<'a>, scope: &Scope<'a>) -> Option<(Expr<'a>, Scope<'a>)> {
        Some(match *expr {
            Expr::Memo(memo) => (memo.body.expr, Scope::default()),
            Expr::Guard(guard) => (guard.body, scope.clone()),
            Expr::As { operand, .. } => (*operand, scope.clone()),
            Expr::Local(local) => scope.origin(local)?.clone(),
            Expr::Call(call) => {
                let inner = self.reader.calling(call.operands, scope);
                let value = |at| if let Term::Known(value) = inner.get(at) { value } else { Value::Null };
                let values: Vec<_> = (0..inner.len()).map(value).collect();
                (call.overloads.iter().find(|it| it.admits(&values)).or(call.overloads.first())?.body.expr, inner)
            }
            Expr::Case(case) if case.comparand.is_none() => {
                let taken = case.branches.iter().find(|it| !self.reader.fails(&it[0], scope));
                let is_settled = |it: &&Expr<'a>| matches!(it, Expr::Constant(_));
                match (taken.map_or(&case.otherwise, |it| &it[1]), case.branches) {
                    // `if X then true else false` is X.
                    (Expr::Constant(_), [[when, Expr::Constant(Value::Boolean(true))]]) => (*when, scope.clone()),
                    (taken, _) => (*Some(taken).filter(|it| !is_settled(it))?, scope.clone()),
                }
            }
            _ => return None,
        })
    }

    /// What each retrieve behind an expression has to offer towards a goal.
    fn items(&mut self, expr: &Expr<'a>, scope: &Scope<'a>, goal: Goal<'a>) -> Option<Reason> {
        if !self.reader.take_step() {
            return None;
        }
        if let Some((inner, scope)) = self.stands_for(expr, scope) {
            return stacker::maybe_grow(STACK_RESERVE, STACK_GROWTH, || self.items(&inner, &scope, goal));
        }
        let item = Expr::Local(scope.len());
        match *expr {
            Expr::Retrieve(retrieve) => self.retrieve(retrieve, scope, &goal),
            Expr::Query(query) => self.query(query, scope, goal),
            Expr::Property(source, member) => {
                let part = Expr::Property(self.keep(item), member);
                let is_null = self.applied("IsNull", &[part]);
                let checks = Vec::from_iter(goal.stages.is_empty().then(|| self.applied("Not", &[is_null])));
                self.items(source, scope, goal.after(Stage { checks, yields: Some(part), ..Stage::within(scope) }))
            }
            Expr::Coalesce(sides) | Expr::List(sides) => self.any_of(sides, scope, &goal),
            Expr::Apply(apply) => match (apply.operator.name, apply.operands) {
                ("Union", sides) => self.any_of(sides, scope, &goal),
                ("Intersect", sides) => {
                    Reason::all(sides.iter().filter_map(|it| self.items(it, scope, goal.clone())).collect::<Vec<_>>())
                }
                ("First" | "Last" | "Min" | "Max", [list, ..]) => {
                    let taken = self.reader.value(expr, scope).filter(|it| !it.is_null());
                    let checks =
                        Vec::from_iter(taken.map(|it| self.applied("Equivalent", &[item, Expr::Constant(it)])));
                    self.items(list, scope, goal.after(Stage { checks, selects: true, ..Stage::within(scope) }))
                }
                ("Except" | "Distinct" | "Flatten" | "ToList" | "SingletonFrom", [list, ..]) => {
                    self.items(list, scope, goal)
                }
                (_, [only]) => {
                    let yields =
                        Expr::Apply(self.keep(Apply { operands: std::slice::from_ref(self.keep(item)), ..*apply }));
                    self.items(only, scope, goal.after(Stage { yields: Some(yields), ..Stage::within(scope) }))
                }
                // A value worked out from several: all that can be said is whether each is there.
                (_, operands) => {
                    let open: Vec<_> = operands.iter().filter(|it| self.is_open(it, scope)).collect();
                    Reason::all(
                        open.into_iter().filter_map(|it| self.items(it, scope, Goal::any())).collect::<Vec<_>>(),
                    )
                }
            },
            _ => None,
        }
    }

    fn any_of(&mut self, sides: &[Expr<'a>], scope: &Scope<'a>, goal: &Goal<'a>) -> Option<Reason> {
        Reason::any(sides.iter().filter_map(|it| self.items(it, scope, goal.clone())).collect::<Vec<_>>())
    }

    fn retrieve(&mut self, retrieve: &'a Retrieve<'a>, scope: &Scope<'a>, goal: &Goal<'a>) -> Option<Reason> {
        let found =
            self.reader.value(&Expr::Retrieve(retrieve), scope).filter(|_| retrieve.of != resource_type!(Patient))?;
        let mut candidates = found.items().to_vec();
        if let Some(episode @ Value::Element(of, _)) = self.reader.focus
            && of == retrieve.of.definition()
            && self.given.contains(&retrieve.id)
        {
            candidates.retain(|it| is_same_resource(*it, episode));
            candidates.first()?;
        }
        let codes = retrieve.codes.and_then(|it| self.reader.value(&it, scope));
        let mut requirement = Requirement::of_retrieve(retrieve, codes, &self.program.code_paths);
        if let (None, Some((system, code))) = (codes, retrieve.template.and_then(|it| it.code())) {
            let code = Coded { system: Some(system.to_owned()), code: code.to_owned(), display: None };
            requirement.filters.push(Filter { path: "code".to_owned(), test: Test::Codes(Codes::Listed(vec![code])) });
        }
        let reach = &mut self.reach;
        let mut is_circular = |check: &Expr<'a>| reach.of(check, &Scope::default()).contains(&retrieve.id);
        let finding = self.reader.finding(requirement, &candidates, goal, &mut is_circular)?;
        Some(Reason::One(Box::new(finding)))
    }

    /// Binds the sources that are given, then each open one in turn to the items that suit. One that has none is
    /// what the row lacks.
    fn query(&mut self, query: &'a Query<'a>, outer: &Scope<'a>, goal: Goal<'a>) -> Option<Reason> {
        let first = query.sources.first()?;
        let twins = query.sources.iter().filter(|it| is_same_definition(&it.value, &first.value)).count();
        if query.aggregate.is_some() || (twins > 1 && twins == query.sources.len()) {
            let falls_short = self.reader.value(&Expr::Query(query), outer).is_some_and(|it| it.items().is_empty());
            return self.items(&first.value, outer, Goal { wanted: twins.max(1), falls_short, ..Goal::any() });
        }
        let (mut scopes, mut open) = (vec![outer.entering(query)], Vec::new());
        for source in query.sources {
            let items =
                self.reader.value(&source.value, outer).map(|it| self.reader.in_focus(it.items())).unwrap_or_default();
            let is_episode =
                matches!((&items[..], self.reader.focus), ([only], Some(it)) if is_same_resource(*only, it));
            if items.is_empty() || (!is_episode && self.is_open(&source.value, outer)) {
                open.push((source, items));
            } else {
                let each =
                    scopes.iter().flat_map(|scope| items.iter().map(|it| scope.with(source.local, Term::Known(*it))));
                scopes = last_scopes(each.collect());
            }
        }
        let used = scopes[0].used_by(&query.row);
        let carrier = query.sources.iter().find(|it| used.contains(&it.local)).or(query.sources.last())?;
        let mut reasons = Vec::new();
        for (source, items) in &open {
            let own = self.stages(query, source.local, &scopes, false);
            let goal = if source.local == carrier.local { goal.clone().through(query, own) } else { Goal::of(own) };
            let suited = self.suited(items, &goal.stages, source.local, &scopes);
            scopes = if suited.is_empty() { scopes } else { suited };
            reasons.push(self.items(&source.value, outer, goal)?);
        }
        let rows = scopes;
        let scopes: Vec<_> = rows.iter().map(|it| self.reader.with_lets(query.lets, it.clone())).collect();
        for related in query.relationships {
            if self.is_open(&related.source.value, &scopes[0]) {
                reasons.extend(self.related(related, &scopes));
            }
        }
        let scope = scopes.last()?;
        for check in query.condition.iter().flat_map(conjuncts) {
            if self.seeks_data(&check, scope) || (open.is_empty() && self.is_open(&check, scope)) {
                let holds = !self.reader.fails(&check, scope);
                reasons.extend(self.condition(&check, scope, holds));
            }
        }
        // A query over what is given may be just a way to name it, with the data in its `let` or `return`.
        for (at, binding) in query.lets.iter().enumerate().filter(|_| open.is_empty()) {
            let before = self.reader.with_lets(&query.lets[..at], rows.last()?.clone());
            if self.is_open(&binding.value, &before) {
                reasons.extend(self.items(&binding.value, &before, Goal::any()));
            }
        }
        if open.is_empty() && self.is_open(&query.row, scope) {
            reasons.extend(self.items(&query.row, scope, goal.clone()));
        }
        // With nothing else to blame, the given item itself decides.
        if open.is_empty() && reasons.iter().flat_map(Reason::findings).all(|it| it.is_met) {
            let own = self.stages(query, carrier.local, &rows, true);
            reasons.extend(self.items(&carrier.value, outer, goal.through(query, own)));
        }
        Reason::all(reasons)
    }

    /// A `without` seeks nothing: it is a condition on the row.
    fn related(&mut self, related: &Relationship<'a>, scopes: &[Scope<'a>]) -> Option<Reason> {
        let (local, checks) = (related.source.local, conjuncts(&related.such_that));
        let stage = Stage { local, scopes: scopes.to_vec(), checks, ..Stage::default() };
        related.wanted.then(|| self.items(&related.source.value, scopes.last()?, Goal::of(vec![stage]))).flatten()
    }

    /// The conditions on one source of a query. Unless `is_whole`, those that seek other data are left out.
    fn stages(&mut self, query: &Query<'a>, local: usize, scopes: &[Scope<'a>], is_whole: bool) -> Vec<Stage<'a>> {
        let base = Stage { local, scopes: scopes.to_vec(), lets: query.lets, ..Stage::default() };
        let scope = self.reader.with_lets(query.lets, scopes[0].clone());
        let mut stages = Vec::new();
        let mut checks: Vec<_> = query.condition.iter().flat_map(conjuncts).collect();
        checks.retain(|it| is_whole || !self.seeks_data(it, &scope));
        for related in query.relationships {
            if !related.wanted {
                let sources = std::slice::from_ref(self.keep(related.source));
                let row = Expr::Constant(true.into());
                let found =
                    Query { sources, of_lists: true, condition: Some(related.such_that), row, ..Query::default() };
                let exists = self.applied("Exists", &[Expr::Query(self.keep(found))]);
                checks.push(self.applied("Not", &[exists]));
            } else if !self.is_open(&related.source.value, &scope) {
                stages.push(Stage {
                    related: Some(related.source),
                    checks: conjuncts(&related.such_that),
                    ..base.clone()
                });
            }
        }
        stages.push(Stage { checks, ..base });
        stages
    }

    /// The scopes in which one of the items gets through all the stages.
    fn suited(
        &mut self,
        items: &[Value<'a>],
        stages: &[Stage<'a>],
        local: usize,
        scopes: &[Scope<'a>],
    ) -> Vec<Scope<'a>> {
        let passes =
            |it: &&Value<'a>| self.reader.trials(Term::Known(**it), stages).iter().all(|it| it.failed.is_empty());
        let passing: Vec<_> = items.iter().filter(passes).collect();
        last_scopes(
            scopes.iter().flat_map(|scope| passing.iter().map(|it| scope.with(local, Term::Known(**it)))).collect(),
        )
    }

    /// Whether an expression reads data that is not given.
    fn is_open(&mut self, expr: &Expr<'a>, scope: &Scope<'a>) -> bool {
        !self.reach.of(expr, scope).is_subset(&self.given)
    }

    /// Whether a condition is about the existence of other data, and not about the row.
    fn seeks_data(&mut self, check: &Expr<'a>, scope: &Scope<'a>) -> bool {
        let is_search = sought(check).is_some() || matches!(check, Expr::Memo(_) | Expr::Guard(_));
        is_search && self.is_open(check, scope)
    }

    fn applied(&self, operator: &str, operands: &[Expr<'a>]) -> Expr<'a> {
        let operands = &*self.reader.cx.arena.alloc_slice_copy(operands);
        Expr::Apply(self.keep(Apply {
            operator: named(operator),
            operands,
            precision: None,
            weeks: false,
            of_lists: false,
        }))
    }

    fn keep<T>(&self, value: T) -> &'a T {
        self.reader.cx.arena.alloc(value)
    }
}

impl<'a> Goal<'a> {
    fn any() -> Self {
        Self::of(Vec::new())
    }

    fn of(stages: Vec<Stage<'a>>) -> Self {
        Self { stages, wanted: 1, falls_short: false }
    }

    fn after(mut self, stage: Stage<'a>) -> Self {
        self.stages.insert(0, stage);
        self
    }

    /// The goal for a query's source, whose items first pass its own stages and become its rows.
    fn through(mut self, query: &Query<'a>, mut own: Vec<Stage<'a>>) -> Self {
        if let Some(last) = own.last_mut() {
            last.yields = Some(query.row);
        }
        self.stages.splice(0..0, own);
        self
    }
}

impl<'a> Stage<'a> {
    /// Binds the item just past a scope's own locals.
    fn within(scope: &Scope<'a>) -> Self {
        Self { local: scope.len(), scopes: vec![scope.clone()], ..Self::default() }
    }

    fn checking(scope: &Scope<'a>, check: Expr<'a>) -> Self {
        Self { checks: vec![check], ..Self::within(scope) }
    }
}

impl Reach {
    /// The retrieves that an expression can reach, through the operands that it was passed too.
    fn of<'a>(&mut self, expr: &Expr<'a>, scope: &Scope<'a>) -> BTreeSet<usize> {
        let (mut reached, mut pending) = (BTreeSet::new(), vec![*expr]);
        while let Some(expr) = pending.pop() {
            match expr {
                Expr::Retrieve(retrieve) => drop(reached.insert(retrieve.id)),
                Expr::Memo(memo) => reached.extend(&*self.of_body(&memo.body, Key::Memo(memo.slot))),
                Expr::Call(call) => {
                    call.overloads.iter().for_each(|it| reached.extend(&*self.of_body(&it.body, it.body.key())));
                }
                Expr::Local(local) => {
                    reached.extend(scope.origin(local).map(|it| self.of(&it.0, &it.1)).unwrap_or_default())
                }
                _ => {}
            }
            expr.each_operand(&mut |it| pending.push(*it));
        }
        reached
    }

    fn of_body(&mut self, body: &Body<'_>, key: Key) -> Rc<BTreeSet<usize>> {
        if let Some(known) = self.0.get(&key) {
            return Rc::clone(known);
        }
        let reached =
            Rc::new(stacker::maybe_grow(STACK_RESERVE, STACK_GROWTH, || self.of(&body.expr, &Scope::default())));
        self.0.insert(key, Rc::clone(&reached));
        reached
    }
}

fn is_same_definition(left: &Expr<'_>, right: &Expr<'_>) -> bool {
    matches!((left, right), (Expr::Memo(left), Expr::Memo(right)) if left.slot == right.slot)
}

fn last_scopes(mut scopes: Vec<Scope<'_>>) -> Vec<Scope<'_>> {
    scopes.split_off(scopes.len().saturating_sub(MOST_SCOPES))
}
