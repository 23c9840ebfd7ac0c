//! Queries: <https://cql.hl7.org/05-languagesemantics.html#query-evaluation>.

use std::cmp::Ordering;

use bumpalo::collections::Vec;

use super::Evaluator;
use crate::error::Outcome;
use crate::operators;
use crate::operators::order::{Distinct, distinct, sort, sort_order};
use crate::plan::{Binding, Expr, Query};
use crate::{RunError, Value};

/// The most rows that the sources of one query may multiply to, and the most items that a `Repeat` may find.
const MAX_ROWS: usize = 10_000_000;
const MAX_REPEAT: usize = 10_000;

impl<'a> Evaluator<'a, '_> {
    /// Most queries have one source, and for most subjects that is empty.
    #[inline]
    pub(super) fn query(&mut self, query: &Query<'a>) -> Outcome<'a> {
        match (self.eval(&query.sources[0].value)?, query.sources.len()) {
            (nothing @ (Value::Null | Value::List([])), 1) if query.aggregate.is_none() => Ok(nothing),
            (first, _) => self.rows(query, first),
        }
    }

    #[inline(never)]
    fn rows(&mut self, query: &Query<'a>, first: Value<'a>) -> Outcome<'a> {
        let sources = self.cx.arena.alloc_slice_fill_copy(query.sources.len(), &[][..]);
        let (mut is_list, mut all_null, mut row_count) = (query.of_lists, true, 1_usize);
        for (at, (items, source)) in sources.iter_mut().zip(query.sources).enumerate() {
            let value = if at == 0 { first } else { self.eval(&source.value)? };
            is_list |= matches!(value, Value::List(_));
            all_null &= value.is_null();
            *items = operators::items(self.cx, value);
            row_count = row_count.saturating_mul(items.len());
        }
        if all_null {
            return Ok(Value::Null);
        }
        if row_count > MAX_ROWS {
            return Err(RunError::new(format!("a query's sources make more than {MAX_ROWS} rows")));
        }
        if let Some((total, next)) = &query.aggregate {
            return self.aggregate(query, sources, row_count, total, next);
        }

        let mut rows = Vec::with_capacity_in(row_count.min(4), self.cx.arena);
        for row in 0..row_count {
            if self.keeps_row(query, sources, row)? {
                let value = self.eval(&query.row)?;
                rows.push(value);
                if query.stops_at_first && !value.is_null() {
                    break;
                }
            }
        }
        let rows = rows.into_bump_slice();
        if !is_list {
            return Ok(rows.first().copied().into());
        }
        let rows = if query.distinct { distinct(self.cx, rows) } else { rows };
        if query.sort.is_empty() || rows.len() < 2 { Ok(Value::List(rows)) } else { self.sorted(query, rows) }
    }

    /// Applies the element to the source's items, and again to what that yields, until nothing new comes.
    #[inline(never)]
    pub(super) fn repeat(&mut self, source: &Binding<'a>, element: &Expr<'a>) -> Outcome<'a> {
        let start = self.eval(&source.value)?;
        let mut pending: std::collections::VecDeque<_> = start.items().iter().copied().collect();
        let (mut found, mut count) = (Distinct::new(self.cx, 0), 0);
        while let Some(item) = pending.pop_front() {
            self.step()?;
            self.bind(source.local, item);
            for next in self.eval(element)?.items() {
                if found.insert(*next) == count {
                    count += 1;
                    pending.push_back(*next);
                }
                if count > MAX_REPEAT {
                    return Err(RunError::new(format!("a repetition yields more than {MAX_REPEAT} items")));
                }
            }
        }
        Ok(if start.is_null() { start } else { Value::List(found.into_slice()) })
    }

    /// Binds one combination of the sources and its `let`s, and tests it. The last source varies fastest.
    #[inline]
    fn keeps_row(&mut self, query: &Query<'a>, sources: &[&'a [Value<'a>]], row: usize) -> Result<bool, RunError> {
        self.step()?;
        let mut rest = row;
        for at in (1..sources.len()).rev() {
            self.bind(query.sources[at].local, sources[at][rest % sources[at].len()]);
            rest /= sources[at].len();
        }
        self.bind(query.sources[0].local, sources[0][rest]);
        if let Some(local) = query.index {
            self.bind(local, Value::Integer(row as i32));
        }
        for binding in query.lets {
            let value = self.eval(&binding.value)?;
            self.step()?;
            self.bind(binding.local, value);
        }
        for relationship in query.relationships {
            let mut related = false;
            for item in self.eval(&relationship.source.value)?.items() {
                self.step()?;
                self.bind(relationship.source.local, *item);
                related = self.holds(&relationship.such_that)?;
                if related {
                    break;
                }
            }
            if related != relationship.wanted {
                return Ok(false);
            }
        }
        query.condition.as_ref().map_or(Ok(true), |it| self.holds(it))
    }

    #[inline]
    fn holds(&mut self, condition: &Expr<'a>) -> Result<bool, RunError> {
        Ok(self.test(condition)? == Some(true))
    }

    #[inline(never)]
    fn aggregate(
        &mut self,
        query: &Query<'a>,
        sources: &[&'a [Value<'a>]],
        row_count: usize,
        start: &Binding<'a>,
        next: &Expr<'a>,
    ) -> Outcome<'a> {
        let mut total = self.eval(&start.value)?;
        let (mut seen, mut count) = (Distinct::new(self.cx, 0), 0);
        for row in 0..row_count {
            if self.keeps_row(query, sources, row)? && (!query.distinct || seen.insert(self.eval(&query.row)?) == count)
            {
                count += 1;
                self.bind(start.local, total);
                total = self.eval(next)?;
            }
        }
        Ok(total)
    }

    #[inline(never)]
    fn sorted(&mut self, query: &Query<'a>, rows: &[Value<'a>]) -> Outcome<'a> {
        let cx = self.cx;
        let mut keyed = Vec::with_capacity_in(rows.len(), cx.arena);
        for row in rows {
            self.bind(query.sort_item, *row);
            let keys = cx.arena.alloc_slice_fill_copy(query.sort.len(), Value::Null);
            for (key, (expr, _)) in keys.iter_mut().zip(query.sort) {
                let value = self.eval(expr)?;
                *key = self.to_system(value)?;
            }
            keyed.push((row, &*keys));
        }
        sort(&mut keyed, &|(_, left), (_, right)| {
            for ((left, right), (_, descending)) in left.iter().zip(right).zip(query.sort) {
                match sort_order(cx, *left, *right)? {
                    Ordering::Equal => {}
                    order => return Ok(if *descending { order.reverse() } else { order }),
                }
            }
            Ok(Ordering::Equal)
        })?;
        Ok(cx.list(keyed.iter().map(|it| *it.0)))
    }
}
