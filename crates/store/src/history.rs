//! Past versions, newest first.

use diesel::prelude::*;
use diesel::sqlite::Sqlite;
use jiff::Timestamp;
use payerd_fhir::{Fault, ResourceKey, ResourceType};

use crate::database::failed;
use crate::schema::resource_version as row;
use crate::{Cursor, Page, View};

#[derive(Debug, Clone)]
pub enum HistoryScope {
    System,
    Type(ResourceType),
    Instance(ResourceKey),
}

impl View<'_> {
    /// Up to `limit` of the versions written at or after `since`.
    pub fn history(
        &mut self,
        scope: &HistoryScope,
        since: Option<Timestamp>,
        after: Option<Cursor>,
        limit: u32,
    ) -> Result<Page, Fault> {
        let query = self.versions(scope, since)?.filter(row::sequence.lt(after.map_or(i64::MAX, |it| it.0)));
        let query = match scope {
            HistoryScope::Instance(_) => query.order(row::version.desc()),
            _ => query.order(row::sequence.desc()),
        };
        let sequences = query.limit(i64::from(limit) + 1).select(row::sequence).load(self.connection);
        self.page(&sequences.map_err(failed)?, limit, |row| row.sequence)
    }

    pub fn history_count(&mut self, scope: &HistoryScope, since: Option<Timestamp>) -> Result<i64, Fault> {
        self.versions(scope, since)?.count().get_result(self.connection).map_err(failed)
    }

    fn versions(
        &mut self,
        scope: &HistoryScope,
        since: Option<Timestamp>,
    ) -> Result<row::BoxedQuery<'static, Sqlite>, Fault> {
        let mut query = row::table.into_boxed();
        if let Some(since) = since {
            query = query.filter(row::updated.ge(since.as_millisecond()));
        }
        Ok(match scope {
            HistoryScope::System => query,
            HistoryScope::Type(of) => query.filter(row::resource_type.eq(of.name())),
            // Numbers start at 1.
            HistoryScope::Instance(key) => query.filter(row::resource.eq(self.resource_number(key)?.unwrap_or(0))),
        })
    }
}
