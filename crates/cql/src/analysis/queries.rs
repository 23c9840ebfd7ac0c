//! Each query of the logic in outline: its sources, and its conditions as a tree.

use bumpalo::Bump;
use payerd_fhir::ResourceType;

use super::Filter;
use super::recognise::{conjuncts, operand_of, sought};
use super::term::{Reader, Scope, Term};
use crate::Plan;
use crate::operators::Context;
use crate::plan::{Expr, Query};
use crate::types::Type;

#[derive(Debug, Clone, PartialEq, Eq)]
pub struct QueryInfo {
    pub library: String,
    pub statement: String,
    pub local_id: Option<String>,
    pub sources: Vec<QuerySource>,
    pub condition: Option<Condition>,
}

#[derive(Debug, Clone, PartialEq, Eq)]
pub struct QuerySource {
    pub alias: String,
    /// Several for a union, and none where the items are not resources.
    pub types: Vec<ResourceType>,
    pub role: SourceRole,
    pub such_that: Option<Condition>,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum SourceRole {
    From,
    With,
    Without,
}

#[derive(Debug, Clone, PartialEq, Eq)]
pub enum Condition {
    And(Vec<Condition>),
    Or(Vec<Condition>),
    Not(Box<Condition>),
    Test {
        alias: String,
        filter: Filter,
    },
    /// One that no filter expresses, with each alias and element that it reads first.
    Other(Vec<(String, String)>),
}

/// A query as its author wrote it, before it was simplified.
pub(crate) struct Written<'p> {
    pub library: &'p str,
    pub statement: &'p str,
    pub local_id: Option<&'p str>,
    pub query: Query<'p>,
    /// The name and item type of each source, and then of each `with` or `without`.
    pub aliases: &'p [(&'p str, Type<'p>)],
}

impl Plan {
    /// The queries over resources, in the order that they were compiled.
    pub fn queries(&self) -> Vec<QueryInfo> {
        let (arena, program) = (Bump::new(), self.program());
        let mut reader = Reader::new(Context::new(&arena, program.offset), None);
        let all = program.written.iter().map(|it| outline(&mut reader, it));
        all.filter(|it| it.sources.iter().any(|it| !it.types.is_empty())).collect()
    }
}

/// An alias, and the scope in which it is the symbol.
type View<'a> = (&'a str, Scope<'a>);

fn outline<'a>(reader: &mut Reader<'a, '_, '_>, written: &Written<'a>) -> QueryInfo {
    let (query, (own, related)) = (&written.query, written.aliases.split_at(written.query.sources.len()));
    let source = |(alias, of): &(&str, Type<'_>), role, such_that| QuerySource {
        alias: (*alias).to_owned(),
        types: resource_types(*of),
        role,
        such_that,
    };
    let (scope, mut views) = (Scope::default().entering(query), Vec::new());
    for (binding, (alias, of)) in query.sources.iter().zip(own) {
        let inner = resource_types(*of).into_iter().map(|it| scope.with(binding.local, Term::resource(it)));
        views.extend(inner.map(|it| (*alias, reader.with_lets(query.lets, it))));
    }
    let mut sources: Vec<_> = own.iter().map(|it| source(it, SourceRole::From, None)).collect();
    let scope = reader.with_lets(query.lets, scope);
    for (clause, alias) in query.relationships.iter().zip(related) {
        let local = clause.source.local;
        let own = resource_types(alias.1).into_iter().map(|it| (alias.0, scope.with(local, Term::resource(it))));
        let views: Vec<_> = own.chain(views.iter().map(|it| (it.0, it.1.with(local, Term::Unknown)))).collect();
        let role = if clause.wanted { SourceRole::With } else { SourceRole::Without };
        sources.push(source(alias, role, Some(tree(reader, &clause.such_that, &views))));
    }
    QueryInfo {
        library: written.library.to_owned(),
        statement: written.statement.to_owned(),
        local_id: written.local_id.map(str::to_owned),
        sources,
        condition: query.condition.map(|it| tree(reader, &it, &views)),
    }
}

fn tree<'a>(reader: &mut Reader<'a, '_, '_>, condition: &Expr<'a>, views: &[View<'a>]) -> Condition {
    if let Some(negated) = operand_of(condition, "Not").filter(|_| sought(condition).is_none()) {
        return Condition::Not(Box::new(tree(reader, negated, views)));
    }
    match condition {
        Expr::And(_) => Condition::And(conjuncts(condition).iter().map(|it| tree(reader, it, views)).collect()),
        Expr::Or(sides) => {
            let sides = sides.iter().flat_map(|it| match tree(reader, it, views) {
                Condition::Or(inner) => inner,
                other => vec![other],
            });
            Condition::Or(sides.collect())
        }
        _ => leaf(reader, condition, views),
    }
}

fn leaf<'a>(reader: &mut Reader<'a, '_, '_>, condition: &Expr<'a>, views: &[View<'a>]) -> Condition {
    let mut read = Vec::new();
    for (alias, scope) in views {
        let test = |filter| Condition::Test { alias: (*alias).to_owned(), filter };
        let mut tests: Vec<_> = reader.filters(condition, scope).into_iter().map(test).collect();
        match tests.len() {
            0 => read.extend(reader.term(condition, scope).part().map(|it| ((*alias).to_owned(), it.name()))),
            1 => return tests.remove(0),
            _ => return Condition::And(tests),
        }
    }
    read.dedup();
    Condition::Other(read)
}

fn resource_types(of: Type<'_>) -> Vec<ResourceType> {
    let mut types = match of {
        Type::Model(of) => Vec::from_iter(ResourceType::from_type(of)),
        Type::Choice(options) => options.iter().flat_map(|it| resource_types(*it)).collect(),
        _ => Vec::new(),
    };
    types.sort_unstable();
    types.dedup();
    types
}
