//! The condition that a row of `resource` has a type and one of some ids.

use diesel::expression::{ValidGrouping, is_aggregate};
use diesel::pg::Pg;
use diesel::prelude::*;
use diesel::query_builder::{AstPass, QueryFragment, QueryId};
use diesel::sql_types::{Array, Bool, Text};
use diesel::sqlite::Sqlite;
use payerd_fhir::ResourceType;

pub(crate) struct Named<'a> {
    of: &'static str,
    ids: Vec<&'a str>,
}

impl<'a> Named<'a> {
    pub fn new(of: ResourceType, ids: &'a [impl AsRef<str>]) -> Self {
        Self { of: of.name(), ids: ids.iter().map(AsRef::as_ref).collect() }
    }
}

impl QueryFragment<Sqlite> for Named<'_> {
    fn walk_ast<'b>(&'b self, mut out: AstPass<'_, 'b, Sqlite>) -> QueryResult<()> {
        out.unsafe_to_cache_prepared();
        out.push_sql("resource.resource_type = ");
        out.push_bind_param::<Text, _>(self.of)?;
        out.push_sql(" AND resource.id IN (");
        for (at, id) in self.ids.iter().enumerate() {
            out.push_sql(if at == 0 { "" } else { ", " });
            out.push_bind_param::<Text, _>(*id)?;
        }
        out.push_sql(")");
        Ok(())
    }
}

/// Each id is looked up alone. Given a plain list and no statistics yet, PostgreSQL reads all resources of the type.
impl QueryFragment<Pg> for Named<'_> {
    fn walk_ast<'b>(&'b self, mut out: AstPass<'_, 'b, Pg>) -> QueryResult<()> {
        out.push_sql("resource.number = ANY(ARRAY(SELECT (SELECT number FROM resource AS one WHERE resource_type = ");
        out.push_bind_param::<Text, _>(self.of)?;
        out.push_sql(" AND id = wanted) FROM unnest(");
        out.push_bind_param::<Array<Text>, _>(&self.ids)?;
        out.push_sql(") AS wanted))");
        Ok(())
    }
}

impl Expression for Named<'_> {
    type SqlType = Bool;
}

impl QueryId for Named<'_> {
    type QueryId = ();
    const HAS_STATIC_QUERY_ID: bool = false;
}

impl<G> ValidGrouping<G> for Named<'_> {
    type IsAggregate = is_aggregate::Never;
}

impl<S> AppearsOnTable<S> for Named<'_> {}
