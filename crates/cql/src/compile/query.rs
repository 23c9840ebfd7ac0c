//! Queries, and the older list nodes that are queries with one clause.

use payerd_fhir::{Node, r4};

use super::{Compiler, Role, Typed};
use crate::CompileErrorKind::Invalid;
use crate::analysis::Written;
use crate::plan::{Binding, Expr, Query, Relationship};
use crate::types::Type;

impl<'p, 's> Compiler<'p, 's> {
    pub(super) fn query(&mut self, node: Node<'s>) -> Typed<'p> {
        let sources: Vec<_> =
            node.list("source").map(|it| (alias(it, "alias"), self.child(it, "expression"))).collect();
        let Some(&(_, first)) = sources.first() else { return self.fault(Invalid, "a Query has no source") };
        let aggregate =
            node.get("aggregate").map(|it| (it, self.optional_child(it, "starting").unwrap_or(Typed::NULL)));
        let of_lists = sources.iter().any(|it| it.1.of.is_list());
        let scope = self.frame.locals.len();
        let bindings: Vec<_> =
            sources.iter().map(|(name, source)| self.bind(name, *source, source.of.item())).collect();
        let aliases: Vec<_> = sources.iter().map(|it| (it.0, self.local_ref(Role::Alias, Some(it.0)))).collect();
        let mut row = if let [(_, only)] = aliases[..] { only } else { self.tuple_of(&aliases, None) };

        let mut query = Query { sources: self.keep_all(bindings), of_lists, ..Query::default() };
        let lets: Vec<_> = node.list("let").map(|it| self.let_clause(it)).collect();
        let (relationships, related): (Vec<_>, Vec<_>) =
            node.list("relationship").map(|it| self.relationship(it)).unzip();
        (query.lets, query.relationships) = (self.keep_all(lets), self.keep_all(relationships));
        query.condition = self.optional_child(node, "where").map(|it| it.expr);

        let named = sources.iter().map(|it| (it.0, it.1.of.item())).chain(related);
        self.program.written.push(Written {
            library: self.frame.label,
            statement: self.frame.name,
            local_id: node.str("localId").map(|it| self.text(it)),
            query,
            aliases: self.keep_all(Vec::from_iter(named.map(|it| (self.text(it.0), it.1)))),
        });
        if let Some((clause, starting)) = aggregate {
            let total = self.bind(alias(clause, "identifier"), starting, starting.of);
            let next = self.child(clause, "expression");
            let distinct = flag(clause, "distinct") == Some(true);
            let query = Query { row: row.expr, distinct, aggregate: Some((total, next.expr)), ..query };
            return Typed { expr: Expr::Query(self.keep(query)), of: next.of };
        }
        if let Some(clause) = node.get("return") {
            row = self.child(clause, "expression");
            query.distinct = flag(clause, "distinct") != Some(false);
        }
        self.frame.locals.truncate(scope);
        query = self.sorted(Query { row: row.expr, ..query }, node.get("sort"), row.of);
        let of = match first.of {
            _ if of_lists => Type::List(self.keep(row.of)),
            Type::Any | Type::Choice(_) => Type::Any,
            _ => row.of,
        };
        Typed { expr: self.simplified(query, first), of }
    }

    /// `Filter`, `ForEach`, `Aggregate`, `Sort` and `Repeat`.
    pub(super) fn iteration(&mut self, node: Node<'s>) -> Typed<'p> {
        let source = self.child(node, "source");
        let initial = self.optional_child(node, "initialValue").unwrap_or(Typed::NULL);
        let (scope, item) = (alias(node, "scope"), source.of.item());
        let binding = self.bind(scope, source, item);
        let index = Some(self.declare(scope, Role::Iteration, Type::System(crate::types::System::Integer)));
        let row = Expr::Local(binding.local);
        let query = Query { sources: self.keep_all([binding]), of_lists: true, index, row, ..Query::default() };
        let (query, of) = match node.str("type") {
            Some("Filter") => (Query { condition: Some(self.child(node, "condition").expr), ..query }, source.of),
            Some("Sort") => (self.sorted(query, Some(node), item), source.of),
            Some("ForEach") => {
                let element = self.child(node, "element");
                (Query { row: element.expr, ..query }, Type::List(self.keep(element.of)))
            }
            Some("Aggregate") => {
                let total = Binding { local: self.declare(scope, Role::Total, initial.of), value: initial.expr };
                let next = self.child(node, "iteration");
                (Query { aggregate: Some((total, next.expr)), ..query }, next.of)
            }
            _ => {
                self.frame.locals.pop();
                let element = self.child(node, "element").expr;
                return Typed {
                    expr: Expr::Repeat(self.keep(binding), self.keep(element)),
                    of: Type::List(&Type::Any),
                };
            }
        };
        Typed { expr: Expr::Query(self.keep(query)), of }
    }

    pub(super) fn extensions(&mut self, list: Typed<'p>, url: Typed<'p>) -> Typed<'p> {
        // The evaluator notes which extensions were sought, so this is never folded away.
        self.frame.needs_subject = true;
        let of = r4::Type::of("Extension").map_or(Type::Any, Type::Model);
        Typed { expr: Expr::Extensions(self.keep([list.expr, url.expr])), of: Type::List(self.keep(of)) }
    }

    pub(super) fn bind(&mut self, name: &'s str, value: Typed<'p>, of: Type<'p>) -> Binding<'p> {
        Binding { local: self.declare(name, Role::Alias, of), value: value.expr }
    }

    fn let_clause(&mut self, clause: Node<'s>) -> Binding<'p> {
        let value = self.child(clause, "expression");
        self.bind(alias(clause, "identifier"), value, value.of)
    }

    /// With the name and type of its alias.
    fn relationship(&mut self, clause: Node<'s>) -> (Relationship<'p>, (&'s str, Type<'p>)) {
        let related = self.child(clause, "expression");
        let source = self.bind(alias(clause, "alias"), related, related.of.item());
        let such_that = self.child(clause, "suchThat").expr;
        self.frame.locals.pop();
        let wanted = clause.str("type") != Some("Without");
        (Relationship { source, such_that, wanted }, (alias(clause, "alias"), related.of.item()))
    }

    fn sorted(&mut self, query: Query<'p>, clause: Option<Node<'s>>, item: Type<'p>) -> Query<'p> {
        let sort_item = self.declare("", Role::SortItem, item);
        let mut keys = Vec::new();
        for by in clause.map(|it| it.list("by")).unwrap_or_default() {
            let key = self.optional_child(by, "expression").unwrap_or_else(|| {
                let item = self.local_ref(Role::SortItem, None);
                by.str("path").map_or(item, |path| self.path(item, path))
            });
            keys.push((key.expr, by.str("direction").is_some_and(|it| it.starts_with("desc"))));
        }
        Query { sort_item, sort: self.keep_all(keys), ..query }
    }

    /// Recognises two queries that the translator writes for the models, not the author.
    fn simplified(&mut self, mut query: Query<'p>, source: Typed<'p>) -> Expr<'p> {
        let [Binding { local, .. }] = *query.sources else { return Expr::Query(self.keep(query)) };
        let is_item = |it: &Expr<'_>| matches!(it, Expr::Local(it) if *it == local);
        if let Some(url) = query.condition.and_then(|it| extension_url(it, local, source.expr)) {
            let value = self.extensions(source, Typed::unknown(url)).expr;
            query =
                Query { sources: self.keep_all([Binding { local, value }]), condition: None, of_lists: true, ..query };
        }
        let keeps_item = match query.row {
            Expr::As { operand, of, .. } => is_item(operand) && of.covers(source.of.item()),
            row => is_item(&row),
        };
        let has_clauses = query.condition.is_some() || !query.lets.is_empty() || !query.relationships.is_empty();
        if self.settings.optimises() && keeps_item && !has_clauses && !query.distinct && query.sort.is_empty() {
            return query.sources[0].value;
        }
        Expr::Query(self.keep(query))
    }
}

/// The URL in `X.extension E where E.url = URL`, if it does not depend on the row.
fn extension_url<'p>(condition: Expr<'p>, item: usize, source: Expr<'p>) -> Option<Expr<'p>> {
    let (Expr::Property(_, list), Expr::Apply(test)) = (source, condition) else { return None };
    let (true, "Equal", [left, url]) =
        (matches!(list.name, "extension" | "modifierExtension"), test.operator.name, test.operands)
    else {
        return None;
    };
    let element = match left {
        Expr::Apply(conversion) if conversion.operator.name == "ToString" => conversion.operands.first()?,
        Expr::Property(element, member) if member.name == "value" => element,
        _ => return None,
    };
    let reads_url =
        matches!(element, Expr::Property(Expr::Local(local), member) if *local == item && member.name == "url");
    let is_fixed = matches!(url, Expr::Constant(_)) || matches!(url, Expr::Local(local) if *local < item);
    (reads_url && is_fixed).then_some(*url)
}

fn alias<'s>(clause: Node<'s>, member: &str) -> &'s str {
    clause.str(member).unwrap_or_default()
}

fn flag(clause: Node<'_>, member: &str) -> Option<bool> {
    clause.get(member)?.as_bool()
}
