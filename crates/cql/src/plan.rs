//! Compiled logic. Names have become slots and pointers, and whatever needs no subject has become a constant.

use std::collections::BTreeSet;
use std::sync::Arc;

use bumpalo::Bump;
use payerd_fhir::{Precision, ResourceType, r4};
use payerd_terminology::{CodeSet, Terminology};
use self_cell::{MutBorrow, self_cell};

use crate::analysis::Written;
use crate::model::{Member, Template};
use crate::operators::Operator;
use crate::presence::{CodePath, Sign};
use crate::types::{System, Type};
use crate::{CompileError, Libraries, Request, Settings, Statement, Value, compile};

/// The definitions that were asked for, and all that they use. Entries are numbered in the order of the requests.
pub struct Plan(Stored);

self_cell!(
    struct Stored {
        owner: MutBorrow<Bump>,
        #[covariant]
        dependent: Program,
    }
);

#[derive(Default)]
pub(crate) struct Program<'p> {
    pub entries: Vec<Entry<'p>>,
    pub offset: i16,
    pub memo_count: usize,
    pub code_sets: Vec<DeclaredSet<'p>>,
    pub members: Vec<&'p Member<'p>>,
    pub retrieves: Vec<&'p Retrieve<'p>>,
    pub code_paths: Vec<CodePath<'p>>,
    pub warnings: Vec<String>,
    pub written: Vec<Written<'p>>,
    pub statements: Vec<Statement>,
    pub clause_count: usize,
}

pub(crate) struct Entry<'p> {
    /// A function's operand is local 0.
    pub body: Expr<'p>,
    pub takes_operand: bool,
    pub of: Type<'p>,
    /// Each retrieve that evaluating it could reach.
    pub retrieves: BTreeSet<usize>,
    /// In a traced plan, the statement that it names, or each overload.
    pub statements: BTreeSet<usize>,
}

pub(crate) struct DeclaredSet<'p> {
    pub id: &'p str,
    pub codes: Arc<CodeSet>,
}

#[derive(Clone, Copy)]
pub(crate) enum Expr<'p> {
    Constant(Value<'p>),
    /// An operand, alias or `let`, by its place in the frame.
    Local(usize),
    Memo(&'p Memo<'p>),
    Guard(&'p Guard<'p>),
    Now,
    Property(&'p Expr<'p>, &'p Member<'p>),
    /// The extensions in a list that have a URL.
    Extensions(&'p [Expr<'p>; 2]),
    Apply(&'p Apply<'p>),
    And(&'p [Expr<'p>; 2]),
    Or(&'p [Expr<'p>; 2]),
    Coalesce(&'p [Expr<'p>]),
    Case(&'p Case<'p>),
    Is(&'p Expr<'p>, &'p Type<'p>),
    As {
        operand: &'p Expr<'p>,
        of: &'p Type<'p>,
        strict: bool,
    },
    List(&'p [Expr<'p>]),
    Tuple(&'p TupleSelector<'p>),
    /// The low end, whether it is closed, and the same for the high end.
    Interval(&'p [Expr<'p>; 4], Option<System>),
    Query(&'p Query<'p>),
    Repeat(&'p Binding<'p>, &'p Expr<'p>),
    Call(&'p Call<'p>),
    Retrieve(&'p Retrieve<'p>),
    /// Whether any of the codes is in the vocabulary.
    InVocabulary(&'p [Expr<'p>; 2]),
    ExpandValueSet(&'p Expr<'p>),
    /// In a traced plan, an expression whose value is noted under this number.
    Clause(usize, &'p Expr<'p>),
}

/// Evaluated at most once for each subject.
pub(crate) struct Memo<'p> {
    pub slot: usize,
    pub body: Body<'p>,
}

/// Logic that has a known value unless one of its retrieves finds something.
pub(crate) struct Guard<'p> {
    pub signs: &'p [Sign],
    pub otherwise: Value<'static>,
    pub body: Expr<'p>,
}

/// An expression with a frame of its own, and the definition to blame for its errors.
#[derive(Clone, Copy)]
pub(crate) struct Body<'p> {
    pub expr: Expr<'p>,
    pub library: &'p str,
    pub definition: &'p str,
}

#[derive(Clone, Copy)]
pub(crate) struct Apply<'p> {
    pub operator: &'static Operator,
    pub operands: &'p [Expr<'p>],
    pub precision: Option<Precision>,
    pub weeks: bool,
    pub of_lists: bool,
}

pub(crate) struct Case<'p> {
    pub comparand: Option<Expr<'p>>,
    /// Pairs of `when` and `then`.
    pub branches: &'p [[Expr<'p>; 2]],
    pub otherwise: Expr<'p>,
}

pub(crate) struct TupleSelector<'p> {
    pub of: Option<r4::Type>,
    pub names: &'p [&'p str],
    pub values: &'p [Expr<'p>],
}

pub(crate) struct Call<'p> {
    /// More than one only where the operands' values must decide. The first that admits them is called.
    pub overloads: &'p [Overload<'p>],
    pub operands: &'p [Expr<'p>],
}

#[derive(Clone, Copy)]
pub(crate) struct Overload<'p> {
    pub operands: &'p [Type<'p>],
    /// Tells apart overloads that differ only in an operand's profile.
    pub profiles: &'p [Option<Template<'p>>],
    pub body: Body<'p>,
}

#[derive(Clone, Copy, Default)]
pub(crate) struct Query<'p> {
    pub sources: &'p [Binding<'p>],
    /// Whether a null source is a missing list, which makes the result null, or a single null to work on.
    pub of_lists: bool,
    /// A local that counts the rows from zero.
    pub index: Option<usize>,
    pub lets: &'p [Binding<'p>],
    pub relationships: &'p [Relationship<'p>],
    pub condition: Option<Expr<'p>>,
    /// What a row yields. In an aggregate query, what makes it distinct.
    pub row: Expr<'p>,
    pub distinct: bool,
    /// The running total with its starting value, and the next total.
    pub aggregate: Option<(Binding<'p>, Expr<'p>)>,
    /// The local that holds an item while its sort keys are worked out.
    pub sort_item: usize,
    /// Each key, and whether it is descending.
    pub sort: &'p [(Expr<'p>, bool)],
    /// Only whether anything is yielded matters.
    pub stops_at_first: bool,
}

#[derive(Clone, Copy)]
pub(crate) struct Binding<'p> {
    pub local: usize,
    pub value: Expr<'p>,
}

#[derive(Clone, Copy)]
pub(crate) struct Relationship<'p> {
    pub source: Binding<'p>,
    pub such_that: Expr<'p>,
    /// True for `with`, false for `without`.
    pub wanted: bool,
}

pub(crate) struct Retrieve<'p> {
    pub id: usize,
    pub of: ResourceType,
    pub template: Option<Template<'p>>,
    /// It finds nothing unless the subject shows this.
    pub sign: Sign,
    /// A vocabulary, or codes, to look for at the sign's code path.
    pub codes: Option<Expr<'p>>,
}

impl Plan {
    /// Compiles the requested definitions, or gives every reason why they cannot run.
    pub fn compile(
        libraries: &Libraries,
        terminology: &Terminology,
        settings: &Settings<'_>,
        requests: &[Request<'_>],
    ) -> Result<Self, Vec<CompileError>> {
        let arena = MutBorrow::new(Bump::new());
        Stored::try_new(arena, |it| compile::program(it.borrow_mut(), libraries, terminology, settings, requests))
            .map(Self)
    }

    /// The types of resource that the logic can retrieve.
    pub fn resource_types(&self) -> BTreeSet<ResourceType> {
        self.program().retrieves.iter().map(|it| it.of).collect()
    }

    /// Whether an entry is a function of one operand.
    pub fn takes_operand(&self, entry: usize) -> bool {
        self.program().entries[entry].takes_operand
    }

    /// Whether an entry is known to give a Boolean or a list, rather than some other value.
    pub fn gives_boolean_or_list(&self, entry: usize) -> bool {
        matches!(self.program().entries[entry].of, Type::BOOLEAN | Type::List(_))
    }

    pub fn gives_boolean(&self, entry: usize) -> bool {
        matches!(self.program().entries[entry].of, Type::BOOLEAN)
    }

    /// Doubts about the logic or its value sets that do not stop it from running.
    pub fn warnings(&self) -> &[String] {
        &self.program().warnings
    }

    pub(crate) fn program(&self) -> &Program<'_> {
        self.0.borrow_dependent()
    }
}

impl Default for Expr<'_> {
    fn default() -> Self {
        Self::Constant(Value::Null)
    }
}

/// Tells one definition or function from another.
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub(crate) enum Key {
    Memo(usize),
    /// The address of a function's name, of which each compiled function has its own copy.
    Function(usize),
}

impl Body<'_> {
    /// For the body of a function.
    pub fn key(&self) -> Key {
        Key::Function(self.definition.as_ptr().addr())
    }
}

impl<'p> Expr<'p> {
    /// Visits the expressions directly within this one that run in the same frame.
    pub(crate) fn each_operand(&self, visit: &mut dyn FnMut(&Self)) {
        match *self {
            Self::Constant(_) | Self::Local(_) | Self::Memo(_) | Self::Now => {}
            Self::Guard(guard) => visit(&guard.body),
            Self::Property(only, _)
            | Self::Is(only, _)
            | Self::As { operand: only, .. }
            | Self::ExpandValueSet(only)
            | Self::Clause(_, only) => visit(only),
            Self::Extensions(both) | Self::And(both) | Self::Or(both) | Self::InVocabulary(both) => {
                both.iter().for_each(visit);
            }
            Self::Apply(&Apply { operands: all, .. })
            | Self::Call(&Call { operands: all, .. })
            | Self::Tuple(&TupleSelector { values: all, .. })
            | Self::Coalesce(all)
            | Self::List(all) => all.iter().for_each(visit),
            Self::Interval(parts, _) => parts.iter().for_each(visit),
            Self::Case(case) => {
                case.comparand.iter().chain(case.branches.iter().flatten()).chain([&case.otherwise]).for_each(visit);
            }
            Self::Query(query) => {
                query
                    .sources
                    .iter()
                    .chain(query.relationships.iter().map(|it| &it.source))
                    .for_each(|it| visit(&it.value));
                query.each_clause(visit);
            }
            Self::Repeat(source, element) => [&source.value, element].into_iter().for_each(visit),
            Self::Retrieve(retrieve) => retrieve.codes.iter().for_each(visit),
        }
    }

    /// The expression itself, without the marks of a trace.
    pub(crate) fn bare(self) -> Self {
        if let Self::Clause(_, inner) = self { inner.bare() } else { self }
    }
}

impl<'p> Query<'p> {
    /// Visits all its expressions but the sources, its own and those of `with` and `without`.
    pub(crate) fn each_clause(&self, visit: &mut dyn FnMut(&Expr<'p>)) {
        self.lets.iter().for_each(|it| visit(&it.value));
        self.relationships.iter().for_each(|it| visit(&it.such_that));
        self.aggregate.iter().flat_map(|it| [&it.0.value, &it.1]).for_each(&mut *visit);
        self.condition.iter().chain([&self.row]).chain(self.sort.iter().map(|it| &it.0)).for_each(visit);
    }
}

impl Overload<'_> {
    pub(crate) fn admits(&self, operands: &[Value<'_>]) -> bool {
        let fits = |(profile, operand): (&Option<Template<'_>>, &Value<'_>)| {
            let fits =
                |item: &Value<'_>| profile.is_none_or(|it| !matches!(item, Value::Element(_, node) if !it.fits(*node)));
            operand.items().iter().all(fits)
        };
        self.operands.iter().zip(operands).all(|(of, it)| of.admits(*it))
            && self.profiles.iter().zip(operands).all(fits)
    }
}
