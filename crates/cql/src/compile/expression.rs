//! From an ELM node's type to its expression; operators and conditionals; and the optimisations that apply to all.

use payerd_fhir::{Node, Precision};

use super::{Compiler, Role, Typed};
use crate::CompileErrorKind::{Invalid, Unsupported};
use crate::eval::{STACK_GROWTH, STACK_RESERVE};
use crate::operators::{self, Operands, Operator, Returns, quantity};
use crate::plan::{Apply, Case, Expr, Query};
use crate::types::Type;
use crate::{Demand, Evaluator, Value};

/// How deep expressions may nest in one definition.
const MAX_DEPTH: usize = 400;
/// Constants stay in the plan for good, so a plan of this size folds no more.
const MAX_FOLDED_BYTES: usize = 64 << 20;

type Form = for<'p, 's> fn(&mut Compiler<'p, 's>, Node<'s>) -> Typed<'p>;

/// The nodes that are not plain operators.
static FORMS: &[(&str, Form)] = &[
    ("Null", |_, _| Typed::NULL),
    ("Literal", |c, it| c.literal(it, "")),
    ("Negate", |c, it| c.negation(it)),
    ("Quantity", |c, it| c.quantity(it)),
    ("Ratio", |c, it| c.ratio(it)),
    ("Code", |c, it| c.code(it, "code", "system")),
    ("Concept", |c, it| c.concept(it)),
    ("List", |c, it| c.list(it)),
    ("Tuple", |c, it| c.tuple(it, None)),
    ("Instance", |c, it| c.instance(it)),
    ("Interval", |c, it| c.interval(it)),
    ("MinValue", |c, it| c.extreme(it, false)),
    ("MaxValue", |c, it| c.extreme(it, true)),
    ("ExpressionRef", |c, it| c.expression_ref(it)),
    ("ParameterRef", |c, it| c.parameter_ref(it)),
    ("FunctionRef", |c, it| c.function_ref(it)),
    ("CodeRef", |c, it| c.code_ref(it)),
    ("ConceptRef", |c, it| c.concept_ref(it)),
    ("CodeSystemRef", |c, it| c.code_system_ref(it)),
    ("ValueSetRef", |c, it| c.value_set_ref(it)),
    ("OperandRef", |c, it| c.local_ref(Role::Operand, it.str("name"))),
    ("AliasRef", |c, it| c.local_ref(Role::Alias, it.str("name"))),
    ("QueryLetRef", |c, it| c.local_ref(Role::Alias, it.str("name"))),
    ("Current", |c, it| c.local_ref(Role::Alias, it.str("scope"))),
    ("Iteration", |c, it| c.local_ref(Role::Iteration, it.str("scope"))),
    ("Total", |c, it| c.local_ref(Role::Total, it.str("scope"))),
    ("IdentifierRef", |c, it| c.identifier_ref(it)),
    ("Property", |c, it| c.property(it)),
    ("Query", |c, it| c.query(it)),
    ("Filter", |c, it| c.iteration(it)),
    ("ForEach", |c, it| c.iteration(it)),
    ("Aggregate", |c, it| c.iteration(it)),
    ("Sort", |c, it| c.iteration(it)),
    ("Repeat", |c, it| c.iteration(it)),
    ("Retrieve", |c, it| c.retrieve(it)),
    ("InValueSet", |c, it| c.in_vocabulary(it, "code", "valueset")),
    ("AnyInValueSet", |c, it| c.in_vocabulary(it, "codes", "valueset")),
    ("InCodeSystem", |c, it| c.in_vocabulary(it, "code", "codesystem")),
    ("AnyInCodeSystem", |c, it| c.in_vocabulary(it, "codes", "codesystem")),
    ("ExpandValueSet", |c, it| c.expand_value_set(it)),
    ("And", |c, it| c.connective(it, |_, both| Expr::And(both))),
    ("Or", |c, it| c.connective(it, |_, both| Expr::Or(both))),
    ("Implies", |c, it| {
        c.connective(it, |c, [left, right]| {
            let unless = c.apply_named("Not", &[Typed::unknown(*left)]);
            Expr::Or(c.keep([unless.expr, *right]))
        })
    }),
    ("If", |c, it| c.conditional(it, [it].into_iter(), "condition")),
    ("Case", |c, it| c.conditional(it, it.list("caseItem"), "when")),
    ("Coalesce", |c, it| c.coalesce(it)),
    ("Is", |c, it| c.type_test(it)),
    ("As", |c, it| c.cast(it)),
    ("Convert", |c, it| c.conversion(it, "To")),
    ("CanConvert", |c, it| c.conversion(it, "ConvertsTo")),
    ("Now", |c, _| c.now()),
    ("Today", |c, _| c.part_of_now("DateFrom")),
    ("TimeOfDay", |c, _| c.part_of_now("TimeFrom")),
    ("CalculateAge", |c, it| {
        let operands = [c.child(it, "operand"), c.now()];
        c.apply(named("CalculateAgeAt"), &operands, it.str("precision"))
    }),
];

/// The type of every ELM node that can be compiled.
pub fn supported_nodes() -> impl Iterator<Item = &'static str> {
    // ELM has no such node: the operator serves `CanConvert` alone.
    let plain = operators::all().map(|it| it.name).filter(|it| *it != "ConvertsToConcept");
    FORMS.iter().map(|it| it.0).filter(|it| operators::find(it).is_none()).chain(plain)
}

pub(crate) fn named(name: &str) -> &'static Operator {
    operators::find(name).expect("the compiler names only operators that exist")
}

impl<'p, 's> Compiler<'p, 's> {
    /// A member that must hold an expression.
    pub(super) fn child(&mut self, node: Node<'s>, member: &str) -> Typed<'p> {
        self.optional_child(node, member).unwrap_or_else(|| {
            self.fault(Invalid, format!("{} has no `{member}`", node.str("type").unwrap_or("an ELM node")))
        })
    }

    pub(super) fn optional_child(&mut self, node: Node<'s>, member: &str) -> Option<Typed<'p>> {
        node.list(member).next().map(|it| self.expression(it))
    }

    pub(super) fn children(&mut self, node: Node<'s>, member: &str) -> Vec<Typed<'p>> {
        node.list(member).map(|it| self.expression(it)).collect()
    }

    pub(super) fn expression(&mut self, node: Node<'s>) -> Typed<'p> {
        if !self.may_nest(1) {
            return Typed::NULL;
        }
        let scope = self.frame.locals.len();
        let outer = (self.frame.outermost_local.take(), std::mem::take(&mut self.frame.needs_subject));
        let (outer_retrieves, outer_clock) =
            (std::mem::take(&mut self.frame.retrieves), std::mem::take(&mut self.frame.reads_clock));
        self.frame.depth += 1;
        let Typed { mut expr, of } = stacker::maybe_grow(STACK_RESERVE, STACK_GROWTH, || self.node(node));
        self.frame.depth -= 1;
        self.frame.locals.truncate(scope);

        let outermost = self.frame.outermost_local.filter(|it| *it < scope);
        if outermost.is_none() && self.settings.optimises() {
            expr = self.hoisted(expr, scope > 0);
        }
        self.frame.outermost_local = outermost.into_iter().chain(outer.0).min();
        self.frame.needs_subject |= outer.1;
        self.frame.reads_clock |= outer_clock;
        self.frame.retrieves.extend(outer_retrieves);
        Typed { expr: self.traced(node, expr), of: if of == Type::Any { self.annotated_type(node) } else { of } }
    }

    /// Whether so many more levels are within the limit. If not, that is reported.
    pub(super) fn may_nest(&mut self, levels: usize) -> bool {
        let is_within = self.frame.depth + levels <= MAX_DEPTH;
        if !is_within {
            self.fault(Unsupported, format!("expressions nest deeper than the limit of {MAX_DEPTH}"));
        }
        is_within
    }

    pub(super) fn apply_named(&mut self, name: &str, operands: &[Typed<'p>]) -> Typed<'p> {
        self.apply(named(name), operands, None)
    }

    pub(super) fn apply(
        &mut self,
        operator: &'static Operator,
        operands: &[Typed<'p>],
        precision: Option<&str>,
    ) -> Typed<'p> {
        let unit = precision.map(|it| quantity::duration_unit(&it.to_ascii_lowercase()));
        if unit == Some(None) {
            return self.fault(Invalid, format!("\"{}\" is not a precision", precision.unwrap_or_default()));
        }
        let unit: Option<(Precision, i64)> = unit.flatten();
        let first = operands.first().map_or(Type::Any, |it| it.of);
        let of = match operator.returns {
            Returns::Plain(system) => Type::System(system),
            Returns::ListOf(system) => Type::List(self.keep(Type::System(system))),
            Returns::Same => first,
            Returns::Part => match first {
                Type::List(part) | Type::Interval(part) => *part,
                _ => Type::Any,
            },
            Returns::Wrapped => Type::List(self.keep(first)),
            Returns::AnyList => Type::List(&Type::Any),
            Returns::Either => self.common_type(operands),
            Returns::Unknown => Type::Any,
        };
        let apply = Apply {
            operator,
            operands: self.keep_all(operands.iter().map(|it| it.expr)),
            precision: unit.map(|it| it.0),
            weeks: unit.is_some_and(|it| it.1 > 1),
            of_lists: operands.iter().any(|it| it.of.is_list()),
        };
        Typed { expr: Expr::Apply(self.keep(apply)), of }
    }

    fn node(&mut self, node: Node<'s>) -> Typed<'p> {
        let Some(name) = node.str("type") else { return self.fault(Invalid, "an ELM node has no type") };
        if let Some((_, form)) = FORMS.iter().find(|it| it.0 == name) {
            return form(self, node);
        }
        match operators::find(name) {
            Some(operator) => self.operator(operator, node),
            None => self.fault(Unsupported, format!("the ELM node {name} is not supported")),
        }
    }

    /// An expression that uses no outer local has one value for a subject, or even for all subjects.
    fn hoisted(&mut self, expr: Expr<'p>, may_repeat: bool) -> Expr<'p> {
        match expr {
            Expr::Constant(_) => expr,
            _ if !self.frame.needs_subject && self.cx.arena.allocated_bytes() > MAX_FOLDED_BYTES => expr,
            // An error is left for run time, where the expression may never be reached.
            _ if !self.frame.needs_subject => {
                Evaluator::without_subject(self.cx, &mut Demand::default()).eval(&expr).map_or(expr, Expr::Constant)
            }
            Expr::Query(_) | Expr::Call(_) if may_repeat => self.memo(expr),
            Expr::Apply(apply) if may_repeat && apply.of_lists => {
                let guarded = self.guarded(expr);
                self.memo(guarded)
            }
            Expr::Apply(apply) if ["Union", "Exists"].contains(&apply.operator.name) => self.guarded(expr),
            Expr::And(_) | Expr::Or(_) => self.guarded(expr),
            _ => expr,
        }
    }

    pub(super) fn operator(&mut self, operator: &'static Operator, node: Node<'s>) -> Typed<'p> {
        let mut operands = match operator.operands {
            Operands::Named(names) => {
                names.iter().map(|it| self.optional_child(node, it).unwrap_or(Typed::NULL)).collect()
            }
            Operands::Many | Operands::Count(_) => self.children(node, "operand"),
        };
        let has_first = |names: &[&str]| node.get(names[0]).is_some();
        match operator.operands {
            Operands::Named(names) if !has_first(names) => {
                return self.fault(Invalid, format!("{} has no `{}`", operator.name, names[0]));
            }
            // ELM lets a list operator take more than two, and lets some last operands be left out.
            Operands::Count(2) if operands.len() > 2 && ["Union", "Intersect", "Except"].contains(&operator.name) => {
                if !self.may_nest(operands.len()) {
                    return Typed::NULL;
                }
                return operands[1..]
                    .iter()
                    .fold(operands[0], |left, right| self.apply(operator, &[left, *right], None));
            }
            Operands::Count(2) if operands.len() == 1 && ["Collapse", "Expand"].contains(&operator.name) => {
                operands.push(Typed::NULL);
            }
            Operands::Count(count) if operands.len() != count => {
                return self
                    .fault(Invalid, format!("{} takes {count} operands, not {}", operator.name, operands.len()));
            }
            _ => {}
        }
        let counts_units = ["DurationBetween", "DifferenceBetween", "CalculateAgeAt", "DateTimeComponentFrom"];
        if counts_units.contains(&operator.name) && node.str("precision").is_none() {
            return self.fault(Invalid, format!("{} has no `precision`", operator.name));
        }
        if node.get("orderBy").is_some() {
            return self.fault(Unsupported, format!("{} with `orderBy` is not supported", operator.name));
        }
        // A null list and a null of another type give different results, so the translator's word on types counts.
        for (operand, declared) in operands.iter_mut().zip(node.list("signature")).filter(|it| it.0.of == Type::Any) {
            operand.of = self.specified_type(declared);
        }
        if let (Some(path), Some(source)) = (node.str("path"), operands.first_mut()) {
            *source = self.path(*source, path);
        }
        if let ("Exists", Expr::Query(query), true) =
            (operator.name, operands.first().map(|it| it.expr).unwrap_or_default(), self.settings.optimises())
        {
            operands[0].expr = Expr::Query(self.keep(Query {
                stops_at_first: true,
                distinct: query.distinct && query.aggregate.is_some(),
                sort: &[],
                ..*query
            }));
        }
        self.apply(operator, &operands, node.str("precision"))
    }

    fn connective(&mut self, node: Node<'s>, join: fn(&mut Self, &'p [Expr<'p>; 2]) -> Expr<'p>) -> Typed<'p> {
        let [left, right] = self.children(node, "operand")[..] else {
            return self.fault(Invalid, "a logical operator takes two operands");
        };
        let both = self.keep([left.expr, right.expr]);
        Typed { expr: join(self, both), of: Type::BOOLEAN }
    }

    fn conditional(&mut self, node: Node<'s>, branches: impl Iterator<Item = Node<'s>>, test: &str) -> Typed<'p> {
        let comparand = self.optional_child(node, "comparand").map(|it| it.expr);
        let (tests, mut results): (Vec<_>, Vec<_>) =
            branches.map(|it| (self.child(it, test), self.child(it, "then"))).unzip();
        let branches = self.keep_all(tests.iter().zip(&results).map(|(when, then)| [when.expr, then.expr]));
        let otherwise = self.child(node, "else");
        results.push(otherwise);
        let case = Case { comparand, branches, otherwise: otherwise.expr };
        Typed { expr: Expr::Case(self.keep(case)), of: self.common_type(&results) }
    }

    fn coalesce(&mut self, node: Node<'s>) -> Typed<'p> {
        let operands = self.children(node, "operand");
        let of = if let [list] = operands[..] { list.of.item() } else { self.common_type(&operands) };
        Typed { expr: Expr::Coalesce(self.keep_all(operands.iter().map(|it| it.expr))), of }
    }

    fn type_test(&mut self, node: Node<'s>) -> Typed<'p> {
        let (operand, of) = (self.child(node, "operand"), self.required_type(node, "isType"));
        Typed { expr: Expr::Is(self.keep(operand.expr), self.keep(of)), of: Type::BOOLEAN }
    }

    fn cast(&mut self, node: Node<'s>) -> Typed<'p> {
        let (operand, of) = (self.child(node, "operand"), self.required_type(node, "asType"));
        let strict = node.get("strict").and_then(Node::as_bool) == Some(true);
        let cast = Expr::As { operand: self.keep(operand.expr), of: self.keep(of), strict };
        Typed { expr: cast, of }
    }

    fn conversion(&mut self, node: Node<'s>, prefix: &str) -> Typed<'p> {
        let (operand, to) = (self.child(node, "operand"), self.required_type(node, "toType"));
        match to.as_system().and_then(|it| operators::find(&format!("{prefix}{}", it.name()))) {
            Some(operator) => self.apply(operator, &[operand], None),
            None => self.fault(Unsupported, "the ELM node Convert is supported only to System types"),
        }
    }

    fn now(&mut self) -> Typed<'p> {
        (self.frame.needs_subject, self.frame.reads_clock) = (true, true);
        Typed { expr: Expr::Now, of: Type::System(crate::types::System::DateTime) }
    }

    fn part_of_now(&mut self, operator: &str) -> Typed<'p> {
        let now = self.now();
        self.apply_named(operator, &[now])
    }

    /// A type that covers all the alternatives. A literal null adds nothing to it.
    pub(super) fn common_type(&self, alternatives: &[Typed<'p>]) -> Type<'p> {
        let telling = alternatives
            .iter()
            .filter(|it| it.of != Type::Any || !matches!(it.expr.bare(), Expr::Constant(Value::Null)));
        let widen = |left: Type<'p>, right: Type<'p>| match (left, right) {
            _ if left.covers(right) => left,
            _ if right.covers(left) => right,
            (Type::List(left), Type::List(right)) => Type::List(self.keep(Type::Choice(self.keep([*left, *right])))),
            _ => Type::Choice(self.keep([left, right])),
        };
        telling.map(|it| it.of).reduce(widen).unwrap_or(Type::Any)
    }
}
