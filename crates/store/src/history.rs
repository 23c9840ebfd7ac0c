//! Past versions, newest first.

use diesel::prelude::*;
use jiff::Timestamp;
use payerd_fhir::{Fault, ResourceKey, ResourceType};

use crate::resources::Numbering;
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
        after: Option<&Cursor>,
        limit: u32,
    ) -> Result<Page, Fault> {
        let recent = row::table.filter(row::updated.ge(milliseconds(since)));
        let rows = recent.filter(row::sequence.lt(after.map_or(i64::MAX, |it| it.number)));
        let (rows, newest_first) = (rows.select(row::sequence).limit(i64::from(limit) + 1), row::sequence.desc());
        let sequences = match scope {
            HistoryScope::System => self.connection.load(rows.order(newest_first))?,
            HistoryScope::Type(of) => {
                self.connection.load(rows.filter(row::resource_type.eq(of.name())).order(newest_first))?
            }
            HistoryScope::Instance(key) => {
                let is_its = row::resource.eq(self.number_or_none(key)?);
                self.connection.load(rows.filter(is_its).order(row::version.desc()))?
            }
        };
        self.page(Numbering::Sequence, sequences.into_iter().map(Cursor::at).collect(), limit)
    }

    pub fn history_count(&mut self, scope: &HistoryScope, since: Option<Timestamp>) -> Result<i64, Fault> {
        let rows = row::table.filter(row::updated.ge(milliseconds(since))).count();
        let count = match scope {
            HistoryScope::System => self.connection.find(rows)?,
            HistoryScope::Type(of) => self.connection.find(rows.filter(row::resource_type.eq(of.name())))?,
            HistoryScope::Instance(key) => {
                let is_its = row::resource.eq(self.number_or_none(key)?);
                self.connection.find(rows.filter(is_its))?
            }
        };
        Ok(count.unwrap_or_default())
    }

    /// Numbers start at 1.
    fn number_or_none(&mut self, key: &ResourceKey) -> Result<i64, Fault> {
        Ok(self.resource_number(key)?.unwrap_or(0))
    }
}

fn milliseconds(since: Option<Timestamp>) -> i64 {
    since.map_or(i64::MIN, Timestamp::as_millisecond)
}
