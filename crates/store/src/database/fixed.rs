//! SQL that is put together from constants. Unlike diesel's own literals and lists, it is prepared only once.

use std::marker::PhantomData;

use diesel::backend::Backend;
use diesel::expression::{TypedExpressionType, ValidGrouping, is_aggregate};
use diesel::prelude::*;
use diesel::query_builder::{AstPass, QueryFragment, QueryId};

/// Each connection keeps a statement for each text, so the texts must be few, and never hold a user's input.
pub(crate) struct Fixed<T>(String, PhantomData<T>);

impl<T> Fixed<T> {
    pub fn new(sql: String) -> Self {
        Self(sql, PhantomData)
    }
}

impl<T: TypedExpressionType> Expression for Fixed<T> {
    type SqlType = T;
}

impl<T, B: Backend> QueryFragment<B> for Fixed<T> {
    fn walk_ast<'b>(&'b self, mut out: AstPass<'_, 'b, B>) -> QueryResult<()> {
        out.push_sql(&self.0);
        Ok(())
    }
}

impl<T> QueryId for Fixed<T> {
    type QueryId = ();
    const HAS_STATIC_QUERY_ID: bool = false;
}

impl<T, G> ValidGrouping<G> for Fixed<T> {
    type IsAggregate = is_aggregate::Never;
}

impl<T: TypedExpressionType, S> AppearsOnTable<S> for Fixed<T> {}

impl<T: TypedExpressionType, S> SelectableExpression<S> for Fixed<T> {}
