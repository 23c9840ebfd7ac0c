//! Running a plan.

use crate::budget::Budget;
use crate::plan::{Logic, Operator, Plan, TypeOperator};
use crate::value::{Collection, one, operand, single};
use crate::{Error, Host, Value, arithmetic, compare, fail, functions};

/// Calls that nest to the limit take more stack than a thread may have. When less than this is left, more is taken.
const STACK_RESERVE: usize = 512 << 10;
const STACK_GROWTH: usize = 4 << 20;

/// What `$this`, `$index`, `$total` and the variables stand for.
#[derive(Clone, Copy)]
pub(crate) struct Frame<'f, 'a> {
    pub(crate) this: &'f [Value<'a>],
    pub(crate) index: Option<usize>,
    pub(crate) total: &'f [Value<'a>],
    pub(crate) context: &'f [Value<'a>],
    pub(crate) host: &'f dyn Host<'a>,
    pub(crate) budget: &'f Budget,
}

impl<'f, 'a> Frame<'f, 'a> {
    pub(crate) fn new(this: &'f [Value<'a>], host: &'f dyn Host<'a>, budget: &'f Budget) -> Self {
        Self { this, index: None, total: &[], context: this, host, budget }
    }

    /// The first value of a plan. Of an element, no other value is read.
    pub(crate) fn first(&self, plan: &'a Plan) -> Result<Option<Value<'a>>, Error> {
        let Plan::Member(parents, member) = plan else { return Ok(self.evaluate(plan)?.into_iter().next()) };
        self.with(parents, |parents| {
            for parent in parents.iter().filter_map(Value::as_element) {
                if let Some((_, first)) = member.of(parent)?.next() {
                    return Ok(Some(Value::Element(first)));
                }
            }
            Ok(None)
        })
    }

    /// The frame for one item of an iteration.
    pub(crate) fn on<'g>(&'g self, index: usize, item: &'g Value<'a>) -> Frame<'g, 'a> {
        Frame { this: std::slice::from_ref(item), index: Some(index), ..*self }
    }

    pub(crate) fn evaluate(&self, plan: &'a Plan) -> Result<Collection<'a>, Error> {
        Ok(match plan {
            Plan::Empty => Collection::new(),
            Plan::Literal(value) => one(value.clone()),
            Plan::Text(text) => one(Value::String(text.into())),
            Plan::This => self.budget.made(self.this.into())?,
            Plan::Index => one(self.index.map(|it| Value::Integer(it as i32))),
            Plan::Total => self.budget.made(self.total.into())?,
            Plan::Context => self.context.into(),
            Plan::Resource => one(Value::Element(self.host.resource())),
            Plan::RootResource => one(Value::Element(self.host.root_resource())),
            Plan::Variable(name) => self.host.variable(name)?.into(),
            Plan::Member(input, member) => self.with(input, |parents| {
                let mut children = Collection::new();
                for parent in parents.iter().filter_map(Value::as_element) {
                    member.of(parent)?.for_each(|(_, it)| children.push(Value::Element(it)));
                }
                self.budget.spend(children.len()).map(|()| children)
            })?,
            Plan::TypePart { input, is_namespace } => self.with(input, |types| {
                let parts = types.iter().filter_map(|it| match it {
                    Value::TypeInfo { namespace, name } => Some(if *is_namespace { *namespace } else { *name }),
                    _ => None,
                });
                Ok(parts.map(|it| Value::String(it.into())).collect())
            })?,
            Plan::Negate(input) => one(operand(&self.evaluate(input)?)?.map(arithmetic::negate).transpose()?.flatten()),
            Plan::TypeTest(input, operator, name) => {
                let mut values = self.evaluate(input)?;
                match operator {
                    TypeOperator::Is => {
                        return Ok(one(single(&values)?.map(|it| Value::Boolean(name.admits(it, *operator)))));
                    }
                    TypeOperator::As => drop(single(&values)?),
                    TypeOperator::OfType => {}
                }
                values.retain(|it| name.admits(it, *operator));
                values
            }
            Plan::Exists(_) | Plan::Not(_) | Plan::Logic(..) | Plan::Binary(Operator::Compare(_), _) => {
                one(self.test(plan)?.map(Value::Boolean))
            }
            Plan::Binary(operator, operands) => {
                let (left, right) = (self.evaluate(&operands[0])?, self.evaluate(&operands[1])?);
                self.budget.made(match operator {
                    Operator::Arithmetic(it) => one(it.apply(operand(&left)?, operand(&right)?)?),
                    Operator::Item => match operand(&right)? {
                        Some(Value::Integer(at)) => one(usize::try_from(at).ok().and_then(|it| left.get(it)).cloned()),
                        Some(other) => return fail(format!("an index is an Integer, not a {}", other.kind())),
                        None => Collection::new(),
                    },
                    _ => compare::distinct(left.into_iter().chain(right), self.budget)?,
                })?
            }
            Plan::Call(call) => {
                self.budget.made(stacker::maybe_grow(STACK_RESERVE, STACK_GROWTH, || functions::call(self, call))?)?
            }
        })
    }

    /// Evaluates a condition. Logic and tests of presence, the bulk of invariants, build no collection.
    pub(crate) fn test(&self, plan: &'a Plan) -> Result<Option<bool>, Error> {
        Ok(match plan {
            Plan::Exists(input) => Some(self.first(input)?.is_some()),
            Plan::Not(input) => self.test(input)?.map(|it| !it),
            Plan::Logic(Logic::Xor, operands) => {
                self.test(&operands[0])?.zip(self.test(&operands[1])?).map(|(a, b)| a != b)
            }
            Plan::Logic(logic, operands) => {
                // `a implies b` is `not a or b`. One operand with the deciding value settles the result.
                let deciding = Some(*logic != Logic::And);
                let left = self.test(&operands[0])?.map(|it| it != (*logic == Logic::Implies));
                let right = if left == deciding { deciding } else { self.test(&operands[1])? };
                if right == deciding { deciding } else { left.and(right) }
            }
            Plan::Binary(Operator::Compare(comparison), operands) => {
                comparison.apply(&self.evaluate(&operands[0])?, &self.evaluate(&operands[1])?, self.budget)?
            }
            // <https://hl7.org/fhirpath/N1/#singleton-evaluation-of-collections>
            _ => match single(&self.evaluate(plan)?)? {
                Some(Value::Boolean(it)) => Some(*it),
                Some(Value::Element(it)) if it.of.name() == "boolean" => it.value.and_then(|it| it.as_bool()),
                other => other.map(|_| true),
            },
        })
    }

    /// Lends the result of a plan, which for `$this` needs no copy.
    #[inline]
    fn with<T>(&self, plan: &'a Plan, read: impl FnOnce(&[Value<'a>]) -> Result<T, Error>) -> Result<T, Error> {
        if matches!(plan, Plan::This) { read(self.this) } else { read(&self.evaluate(plan)?) }
    }
}
