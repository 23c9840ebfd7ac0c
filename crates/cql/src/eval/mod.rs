//! Runs a plan for one subject.

mod query;
mod retrieve;

use bumpalo::Bump;
use bumpalo::collections::Vec;
use payerd_fhir::{DateTime, Node, ResourceType, key};

use crate::error::Outcome;
use crate::operators::comparison::equal;
use crate::operators::order::{Distinct, distinct};
use crate::operators::{Context, Truth, and, interval, or, truth};
use crate::plan::{Apply, Body, Call, Case, DeclaredSet, Entry, Expr, Memo, Program};
use crate::presence::CodePath;
use crate::{Demand, Interval, Plan, RunError, Seen, Tuple, Value, model};
use retrieve::Codes;

/// The stack that one definition's nesting may use, and how much more to take when less is left.
pub(crate) const STACK_RESERVE: usize = 1 << 20;
pub(crate) const STACK_GROWTH: usize = 8 << 20;

/// The rows and calls that one entry may take for one subject, and the memory that all of them may.
const MAX_STEPS: u32 = 200_000_000;
const MAX_ARENA_BYTES: usize = 256 << 20;

/// Each definition is evaluated at most once, when first needed. All values live in the arena, so resetting that
/// frees a subject's work at once.
pub struct Evaluator<'a, 'd> {
    cx: Context<'a>,
    now: Value<'a>,
    entries: &'a [Entry<'a>],
    code_sets: &'a [DeclaredSet<'a>],
    code_paths: &'a [CodePath<'a>],
    resources: &'a [(ResourceType, Node<'a>)],
    memos: &'a mut [Option<Value<'a>>],
    /// For each code path, the codes that the subject has there.
    coded: &'a mut [Option<Codes<'a>>],
    /// Each retrieve that found something, with what it found.
    retrieved: Vec<'a, (usize, &'a [Value<'a>])>,
    /// The addresses of the resources that a retrieve picked by their code, or in which it found none.
    inspected: Vec<'a, usize>,
    locals: Vec<'a, Value<'a>>,
    /// Where the current frame starts in `locals`.
    frame: usize,
    steps: u32,
    demand: &'d mut Demand,
    /// Empty unless the plan is traced.
    clauses: &'a mut [Seen<'a>],
}

impl<'a, 'd> Evaluator<'a, 'd> {
    /// `resources` is all that retrieves can see, the subject's own resource included.
    pub fn new(
        plan: &'a Plan,
        resources: &'a [(ResourceType, Node<'a>)],
        now: DateTime,
        arena: &'a Bump,
        demand: &'d mut Demand,
    ) -> Self {
        Self::of_program(plan.program(), resources, now.to_offset(plan.program().offset).into(), arena, demand)
    }

    pub(crate) fn of_program(
        program: &'a Program<'a>,
        resources: &'a [(ResourceType, Node<'a>)],
        now: Value<'a>,
        arena: &'a Bump,
        demand: &'d mut Demand,
    ) -> Self {
        Self {
            now,
            code_paths: &program.code_paths,
            entries: &program.entries,
            code_sets: &program.code_sets,
            resources,
            memos: arena.alloc_slice_fill_copy(program.memo_count, None),
            coded: arena.alloc_slice_fill_copy(program.code_paths.len(), None),
            clauses: arena.alloc_slice_fill_default(program.clause_count),
            retrieved: Vec::with_capacity_in(16, arena),
            inspected: Vec::with_capacity_in(32, arena),
            locals: Vec::with_capacity_in(32, arena),
            ..Self::without_subject(Context::new(arena, program.offset), demand)
        }
    }

    /// The value of one of the plan's entries. An entry that is not a function ignores the operand.
    pub fn evaluate(&mut self, entry: usize, operand: Value<'a>) -> Result<Value<'a>, RunError> {
        (self.frame, self.steps) = (0, 0);
        self.locals.clear();
        self.locals.push(operand);
        self.eval(&self.entries[entry].body)
    }

    /// The resources, with repeats, that the retrieves behind an entry have found so far.
    pub fn retrieved_for(&self, entry: usize) -> impl Iterator<Item = Value<'a>> {
        let reachable = &self.entries[entry].retrieves;
        self.retrieved.iter().filter(|it| reachable.contains(&it.0)).flat_map(|it| it.1).copied()
    }

    /// The [`Node::address`] of each resource that has had a bearing so far, with repeats. A resource whose code is
    /// plainly not one that the logic wants has none.
    pub fn inspected(&self) -> &[usize] {
        &self.inspected
    }

    /// What each clause of a traced plan has given so far, by its number.
    pub fn trace(&self) -> &[Seen<'a>] {
        self.clauses
    }

    /// A FHIR value as CQL's own type, if it has one.
    pub fn to_system<'v>(&self, value: Value<'v>) -> Result<Value<'v>, RunError>
    where
        'a: 'v,
    {
        model::to_system(self.cx, value)
    }

    /// The items without repeats, by CQL's equality.
    pub fn distinct(&self, items: &'a [Value<'a>]) -> &'a [Value<'a>] {
        distinct(self.cx, items)
    }

    /// For each item, whether an equal one is among the others.
    pub fn among(&self, items: &[Value<'a>], others: &[Value<'a>]) -> impl Iterator<Item = bool> {
        let others = Distinct::of(self.cx, &[others]);
        items.iter().map(move |it| others.contains(*it))
    }

    /// For expressions that read no data, terminology, definition or clock.
    pub(crate) fn without_subject(cx: Context<'a>, demand: &'d mut Demand) -> Self {
        Self {
            cx,
            now: Value::Null,
            entries: &[],
            code_sets: &[],
            code_paths: &[],
            resources: &[],
            memos: &mut [],
            coded: &mut [],
            retrieved: Vec::new_in(cx.arena),
            inspected: Vec::new_in(cx.arena),
            locals: Vec::new_in(cx.arena),
            frame: 0,
            steps: 0,
            clauses: &mut [],
            demand,
        }
    }

    pub(crate) fn context(&self) -> Context<'a> {
        self.cx
    }

    /// Evaluates a piece of a definition, given the locals that it stands among.
    pub(crate) fn eval_with(&mut self, expr: Expr<'a>, locals: &[Value<'a>]) -> Outcome<'a> {
        self.enter(&Body { expr, library: "", definition: "" }, locals)
    }

    /// The two commonest expressions are settled here, without a call.
    #[inline(always)]
    pub(crate) fn eval(&mut self, expr: &Expr<'a>) -> Outcome<'a> {
        match expr {
            Expr::Constant(value) => Ok(*value),
            Expr::Local(local) => Ok(self.locals[self.frame + local]),
            _ => self.eval_compound(expr),
        }
    }

    fn eval_compound(&mut self, expr: &Expr<'a>) -> Outcome<'a> {
        match *expr {
            Expr::Constant(_) | Expr::Local(_) => self.eval(expr),
            Expr::Now => Ok(self.now),
            Expr::Memo(memo) => self.memos[memo.slot].map_or_else(|| self.memo(memo), Ok),
            Expr::Property(source, member) => {
                let source = self.eval(source)?;
                let part = member.read(self.cx, source)?;
                if let Value::Element(of, _) = source {
                    self.demand.member(member.id, of, !part.is_null());
                }
                Ok(part)
            }
            Expr::Extensions(operands) => self.extensions(operands),
            Expr::Apply(apply) => self.apply(apply),
            Expr::And(_) | Expr::Or(_) | Expr::Is(..) => self.test(expr).map(Value::from),
            Expr::Guard(guard) if guard.signs.iter().any(|it| self.shows(*it)) => self.eval(&guard.body),
            Expr::Guard(guard) => Ok(guard.otherwise),
            Expr::Coalesce(operands) => self.coalesce(operands),
            Expr::Case(case) => self.case(case),
            Expr::As { operand, of, strict } => match self.eval(operand)? {
                value if of.admits(value) => Ok(value),
                value if strict => Err(RunError::new(format!("a cast was given {}", value.type_name()))),
                _ => Ok(Value::Null),
            },
            Expr::List(items) => self.all(items).map(Value::List),
            Expr::Tuple(selector) => {
                let tuple = Tuple { of: selector.of, names: selector.names, values: self.all(selector.values)? };
                Ok(Value::Tuple(self.cx.arena.alloc(tuple)))
            }
            Expr::Interval(parts, point) => self.interval(parts, point),
            Expr::Query(query) => self.query(query),
            Expr::Repeat(source, element) => self.repeat(source, element),
            Expr::Call(call) => self.call(call),
            Expr::Retrieve(retrieve) => self.retrieve(retrieve),
            Expr::InVocabulary(operands) => self.in_vocabulary(operands),
            Expr::ExpandValueSet(operand) => self.expand_value_set(operand),
            Expr::Clause(number, expr) => self.clause(number, expr),
        }
    }

    /// Both sides of `and` and `or` are evaluated, so that the trace shows each. An error on a side that has no say in
    /// the result is dropped.
    #[cold]
    #[inline(never)]
    fn clause(&mut self, number: usize, expr: &Expr<'a>) -> Outcome<'a> {
        let value = match *expr {
            Expr::And([left, right]) | Expr::Or([left, right]) => {
                let is_or = matches!(expr, Expr::Or(_));
                match (self.test(left)?, self.test(right)) {
                    (Some(decided), _) if decided == is_or => is_or.into(),
                    (left, right) => (if is_or { or(left, right?) } else { and(left, right?) }).into(),
                }
            }
            _ => self.eval(expr)?,
        };
        if !self.clauses[number].is_true() {
            self.clauses[number] = Seen(Some(value));
        }
        Ok(value)
    }

    /// A condition. Its result fits in registers, which a [`Value`] does not.
    fn test(&mut self, expr: &Expr<'a>) -> Result<Truth, RunError> {
        match *expr {
            Expr::And([left, right]) => match self.test(left)? {
                Some(false) => Ok(Some(false)),
                left => Ok(and(left, self.test(right)?)),
            },
            Expr::Or([left, right]) => match self.test(left)? {
                Some(true) => Ok(Some(true)),
                left => Ok(or(left, self.test(right)?)),
            },
            Expr::Guard(guard) if guard.signs.iter().any(|it| self.shows(*it)) => self.test(&guard.body),
            Expr::Guard(guard) => truth(guard.otherwise),
            Expr::Is(operand, of) => self.eval(operand).map(|it| Some(!it.is_null() && of.admits(it))),
            _ => truth(self.eval(expr)?),
        }
    }

    fn all(&mut self, exprs: &[Expr<'a>]) -> Result<&'a [Value<'a>], RunError> {
        let values = self.cx.arena.alloc_slice_fill_copy(exprs.len(), Value::Null);
        for (value, expr) in values.iter_mut().zip(exprs) {
            *value = self.eval(expr)?;
        }
        Ok(values)
    }

    #[inline]
    fn apply(&mut self, apply: &Apply<'a>) -> Outcome<'a> {
        let cx = Context { precision: apply.precision, weeks: apply.weeks, of_lists: apply.of_lists, ..self.cx };
        match apply.operands {
            [only] => apply.operator.apply(cx, &[self.eval(only)?]),
            [left, right] => apply.operator.apply(cx, &[self.eval(left)?, self.eval(right)?]),
            many => apply.operator.apply(cx, self.all(many)?),
        }
    }

    #[inline(never)]
    fn memo(&mut self, memo: &Memo<'a>) -> Outcome<'a> {
        let value = match memo.body.expr {
            // A shared retrieve's codes are constants, so it needs no frame.
            Expr::Retrieve(retrieve) if matches!(retrieve.codes, None | Some(Expr::Constant(_))) => {
                self.retrieve(retrieve).map_err(|it| it.within(memo.body.library, memo.body.definition))?
            }
            _ => self.enter(&memo.body, &[])?,
        };
        self.memos[memo.slot] = Some(value);
        Ok(value)
    }

    #[inline(never)]
    fn call(&mut self, call: &Call<'a>) -> Outcome<'a> {
        if let ([only], [operand]) = (call.overloads, call.operands) {
            let operand = self.eval(operand)?;
            return self.enter(&only.body, &[operand]);
        }
        let operands = self.all(call.operands)?;
        let overload = match call.overloads {
            [only] => only,
            several => several.iter().find(|it| it.admits(operands)).ok_or_else(|| {
                let types: std::vec::Vec<_> = operands.iter().map(|it| it.type_name()).collect();
                RunError::new(format!("no overload of \"{}\" takes {}", several[0].body.definition, types.join(", ")))
            })?,
        };
        self.enter(&overload.body, operands)
    }

    #[inline]
    fn enter(&mut self, body: &Body<'a>, operands: &[Value<'a>]) -> Outcome<'a> {
        let outer = std::mem::replace(&mut self.frame, self.locals.len());
        operands.iter().for_each(|it| self.locals.push(*it));
        let result = stacker::maybe_grow(STACK_RESERVE, STACK_GROWTH, || self.eval(&body.expr));
        self.locals.truncate(self.frame);
        self.frame = outer;
        result.and_then(|it| self.step().map(|()| it)).map_err(|it| it.within(body.library, body.definition))
    }

    /// Counts a row or a call against the limits.
    #[inline]
    fn step(&mut self) -> Result<(), RunError> {
        self.steps += 1;
        if self.steps < MAX_STEPS && self.cx.arena.allocated_bytes() <= MAX_ARENA_BYTES {
            return Ok(());
        }
        Err(self.too_costly())
    }

    #[cold]
    fn too_costly(&self) -> RunError {
        RunError::new(match self.steps {
            MAX_STEPS.. => format!("the logic takes more than {MAX_STEPS} rows and calls for one subject"),
            _ => format!("the logic takes more than {} MiB of memory for one subject", MAX_ARENA_BYTES >> 20),
        })
    }

    #[inline]
    fn bind(&mut self, local: usize, value: Value<'a>) {
        let at = self.frame + local;
        while self.locals.len() <= at {
            self.locals.push(Value::Null);
        }
        self.locals[at] = value;
    }

    /// A lone operand is a list to search.
    fn coalesce(&mut self, operands: &[Expr<'a>]) -> Outcome<'a> {
        if let [list] = operands {
            return Ok(self.eval(list)?.items().iter().find(|it| !it.is_null()).copied().into());
        }
        operands.iter().map(|it| self.eval(it)).find(|it| !matches!(it, Ok(Value::Null))).unwrap_or(Ok(Value::Null))
    }

    fn case(&mut self, case: &Case<'a>) -> Outcome<'a> {
        let comparand = case.comparand.as_ref().map(|it| self.eval(it)).transpose()?;
        for [when, then] in case.branches {
            let holds = match comparand {
                Some(comparand) => equal(self.cx, comparand, self.eval(when)?),
                None => self.test(when)?,
            };
            if holds == Some(true) {
                return self.eval(then);
            }
        }
        self.eval(&case.otherwise)
    }

    #[inline(never)]
    fn interval(&mut self, parts: &[Expr<'a>; 4], point: Option<crate::types::System>) -> Outcome<'a> {
        // The translator converts an interval by taking it apart, so null here means that there was none.
        let (Some(low_closed), Some(high_closed)) = (self.test(&parts[1])?, self.test(&parts[3])?) else {
            return Ok(Value::Null);
        };
        let (low, high) = (self.eval(&parts[0])?, self.eval(&parts[2])?);
        let (low, high) = (self.to_system(low)?, self.to_system(high)?);
        interval::select(self.cx, Interval::new(low, low_closed, high, high_closed, point))
    }

    #[inline(never)]
    fn extensions(&mut self, [list, url]: &[Expr<'a>; 2]) -> Outcome<'a> {
        let (list, url) = (self.eval(list)?, self.eval(url)?.as_str());
        let key = key!("url");
        let has_url = |it: &Value<'a>| match it {
            Value::Element(_, node) => node.child(key).and_then(Node::as_str) == url,
            Value::Tuple(built) => self.to_system(built.get("url")).is_ok_and(|it| it.as_str() == url),
            _ => false,
        };
        let found = self.cx.list(list.items().iter().copied().filter(|it| url.is_some() && has_url(it)));
        // The parts of a complex extension have bare names, which would mean nothing in a warning.
        if let Some(url) = url.filter(|it| it.bytes().any(|it| it == b':')) {
            self.demand.extension(url, !found.items().is_empty());
        }
        Ok(if list.is_null() { list } else { found })
    }
}
