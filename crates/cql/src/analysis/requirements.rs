//! The data that a plan can use. A filter may be too wide, and is never too narrow.
//!
//! Resources are followed from each retrieve for as long as they only pass from list to list, gathering the filters of
//! the queries that they go through. Once the logic does anything else with them, those filters are final.

use std::rc::Rc;

use bumpalo::Bump;
use payerd_fhir::{Node, ResourceType};
use rustc_hash::FxHashMap;

use super::filter::{both, either};
use super::term::{Reader, Scope, Term};
use super::{Filter, Requirement, Test};
use crate::Plan;
use crate::eval::{STACK_GROWTH, STACK_RESERVE};
use crate::operators::Context;
use crate::plan::{Body, Expr, Key, Program, Query, Retrieve};
use crate::types::Type;

impl Plan {
    /// One for each type, profile and set of codes that is retrieved.
    pub fn requirements(&self) -> Vec<Requirement> {
        let (arena, program) = (Bump::new(), self.program());
        let reader = Reader::new(Context::new(&arena, program.offset), None);
        let mut walk = Walk { program, reader, bodies: FxHashMap::default(), settled: Vec::new() };
        program.entries.iter().for_each(|it| walk.settle_all(&it.body, &[]));
        let requirements = walk.settled.into_iter().map(|Strand { retrieved, filters }| Requirement {
            filters: both(retrieved.filters.clone(), filters),
            ..Requirement::clone(&retrieved)
        });
        let mut requirements: Vec<_> = requirements.collect();
        let all_of = |it: &Requirement| it.filters.is_empty().then(|| (it.of, it.profile.clone()));
        let whole: Vec<_> = requirements.iter().filter_map(all_of).collect();
        requirements.retain(|it| it.filters.is_empty() || !whole.contains(&(it.of, it.profile.clone())));
        requirements.sort_by_key(|it| it.of.name());
        requirements
    }

    /// Whether a resource might meet one of this plan's [`Plan::requirements`].
    pub fn may_use(&self, requirements: &[Requirement], of: ResourceType, resource: Node<'_>) -> bool {
        requirements.iter().any(|it| it.of == of && it.admits(resource, &self.program().code_sets))
    }
}

/// The resources of a retrieve that pass some filters.
#[derive(Clone, PartialEq)]
struct Strand {
    retrieved: Rc<Requirement>,
    filters: Vec<Filter>,
}

struct Walk<'a> {
    program: &'a Program<'a>,
    reader: Reader<'a, 'a, 'a>,
    /// What each definition or function yields when no resources are passed to it.
    bodies: FxHashMap<Key, Vec<Strand>>,
    settled: Vec<Strand>,
}

impl<'a> Walk<'a> {
    /// The strands that an expression passes on. `operands` holds those of the function that it stands in.
    fn flow(&mut self, expr: &Expr<'a>, operands: &[Vec<Strand>]) -> Vec<Strand> {
        stacker::maybe_grow(STACK_RESERVE, STACK_GROWTH, || match *expr {
            Expr::Local(local) => operands.get(local).cloned().unwrap_or_default(),
            Expr::Memo(memo) => self.body(&memo.body, Key::Memo(memo.slot), &[]),
            Expr::Guard(guard) => self.flow(&guard.body, operands),
            Expr::Retrieve(retrieve) => self.retrieve(retrieve, operands),
            Expr::Query(query) => self.query(query, operands),
            Expr::Apply(apply) if ["Union", "Distinct"].contains(&apply.operator.name) => {
                merged(apply.operands.iter().flat_map(|it| self.flow(it, operands)).collect())
            }
            Expr::As { operand, of, .. } => {
                // A cast of a list gives null for all its items if one does not fit.
                let strands = self.flow(operand, operands);
                if strands.iter().all(|it| of.item().covers(Type::Model(it.retrieved.of.definition()))) {
                    return strands;
                }
                self.settle(strands);
                Vec::new()
            }
            Expr::Call(call) => {
                let passed: Vec<_> = call.operands.iter().map(|it| self.flow(it, operands)).collect();
                if call.overloads.len() > 1 {
                    // The values choose the overload, so all of them matter.
                    passed.iter().for_each(|it| self.settle(it.clone()));
                }
                let bodies = call.overloads.iter().map(|it| &it.body);
                merged(bodies.flat_map(|it| self.body(it, it.key(), &passed)).collect())
            }
            _ => {
                expr.each_operand(&mut |it| self.settle_all(it, operands));
                Vec::new()
            }
        })
    }

    fn body(&mut self, body: &Body<'a>, key: Key, operands: &[Vec<Strand>]) -> Vec<Strand> {
        if operands.iter().any(|it| !it.is_empty()) {
            if self.reader.take_step() {
                return self.flow(&body.expr, operands);
            }
            operands.iter().for_each(|it| self.settle(it.clone()));
        }
        if let Some(known) = self.bodies.get(&key) {
            return known.clone();
        }
        let strands = self.flow(&body.expr, &[]);
        self.bodies.insert(key, strands.clone());
        strands
    }

    fn retrieve(&mut self, retrieve: &Retrieve<'a>, operands: &[Vec<Strand>]) -> Vec<Strand> {
        retrieve.codes.inspect(|it| self.settle_all(it, operands));
        // What was not done may name a value set in place of a code, which no filter on codes would find.
        let is_negation = retrieve.template.is_some_and(|it| it.is_negation());
        let codes = retrieve.codes.and_then(|it| self.reader.value(&it, &Scope::default()));
        let strand = |codes| Strand {
            retrieved: Rc::new(Requirement::of_retrieve(retrieve, codes, &self.program.code_paths)),
            filters: Vec::new(),
        };
        [strand(codes)].into_iter().chain(is_negation.then(|| strand(None))).collect()
    }

    fn query(&mut self, query: &Query<'a>, operands: &[Vec<Strand>]) -> Vec<Strand> {
        let scope = Scope::default().entering(query);
        let row = match query.row {
            Expr::As { operand, .. } => *operand,
            row => row,
        };
        let mut passed_on = Vec::new();
        for source in query.sources {
            let mut strands = self.flow(&source.value, operands);
            // Where rows are numbered, one that is dropped still moves the others.
            for strand in strands.iter_mut().filter(|_| query.index.is_none()) {
                let inner = scope.with(source.local, Term::resource(strand.retrieved.of));
                let inner = self.reader.with_lets(query.lets, inner);
                strand.narrow(self.reader.row_filters(query, &inner));
            }
            let is_plain = query.sources.len() == 1 && query.aggregate.is_none() && query.index.is_none();
            match row {
                Expr::Local(local) if local == source.local && is_plain => passed_on = strands,
                _ => self.settle(strands),
            }
        }
        let inner = self.reader.with_lets(query.lets, scope);
        for related in query.relationships {
            let mut strands = self.flow(&related.source.value, operands);
            for strand in &mut strands {
                let inner = inner.with(related.source.local, Term::resource(strand.retrieved.of));
                strand.narrow(self.reader.filters(&related.such_that, &inner));
            }
            self.settle(strands);
        }
        query.each_clause(&mut |it| self.settle_all(it, operands));
        passed_on
    }

    fn settle_all(&mut self, expr: &Expr<'a>, operands: &[Vec<Strand>]) {
        let strands = self.flow(expr, operands);
        self.settle(strands);
    }

    fn settle(&mut self, strands: Vec<Strand>) {
        strands.into_iter().for_each(|it| merge(&mut self.settled, it));
    }
}

impl Strand {
    fn narrow(&mut self, mut filters: Vec<Filter>) {
        filters.retain(|it| !matches!(it.test, Test::Present | Test::Absent));
        self.filters = both(std::mem::take(&mut self.filters), filters);
    }
}

fn merged(strands: Vec<Strand>) -> Vec<Strand> {
    let mut all = Vec::new();
    strands.into_iter().for_each(|it| merge(&mut all, it));
    all
}

fn merge(all: &mut Vec<Strand>, strand: Strand) {
    match all.iter_mut().find(|it| it.retrieved == strand.retrieved) {
        Some(known) => known.filters = either(&known.filters, &strand.filters),
        None => all.push(strand),
    }
}
