//! Removing for good the records that are past their time.

use diesel::prelude::*;
use jiff::Timestamp;
use payerd_fhir::{Fault, resource_type};

use crate::index::{Entries, stamp};
use crate::resources::{VersionRow, parse};
use crate::rows::{Placed, Rows};
use crate::schema::{determination, hook_message, resource, resource_version};
use crate::{Store, Transaction, View};

/// What may be given a time of retention.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
#[non_exhaustive]
pub enum Trail {
    HookMessages,
    Determinations,
    AuditEvents,
}

/// So few that a request does not notice the wait for the writer.
const AT_ONCE: i64 = 200;

impl Store {
    /// Removes some of the oldest records from before a time, and says how many. Zero means that none is left.
    pub fn forget(&self, trail: Trail, before: Timestamp) -> Result<usize, Fault> {
        let before = before.as_millisecond();
        match trail {
            Trail::HookMessages => {
                use hook_message as row;
                let oldest = row::table.select((row::number, row::received)).order(row::number).limit(AT_ONCE);
                let old: Vec<i64> = older(self.view(|it| it.connection.load(oldest))?, before);
                self.remove(&old, |it| {
                    it.connection.execute(diesel::delete(row::table.filter(row::number.eq_any(&old))))
                })
            }
            Trail::Determinations => {
                use determination::{assertion_id as id, made, table};
                let oldest = table.select((id, made)).order(id).limit(AT_ONCE);
                let old: Vec<String> = older(self.view(|it| it.connection.load(oldest))?, before);
                self.remove(&old, |it| it.connection.execute(diesel::delete(table.filter(id.eq_any(&old)))))
            }
            Trail::AuditEvents => {
                let old = self.view(|it| it.old_audit_events(before))?;
                self.remove(&old, |it| it.old_audit_events(before)?.into_iter().try_for_each(|row| it.erase(row)))
            }
        }
    }

    fn remove<T>(
        &self,
        old: &[T],
        work: impl FnOnce(&mut Transaction<'_>) -> Result<(), Fault>,
    ) -> Result<usize, Fault> {
        if old.is_empty() { Ok(0) } else { self.write(work).map(|()| old.len()) }
    }
}

impl View<'_> {
    /// The newest version of all is spared, or its sequence number would be given out again.
    fn old_audit_events(&mut self, before: i64) -> Result<Vec<VersionRow>, Fault> {
        let oldest = resource::table
            .inner_join(resource_version::table)
            .filter(resource::resource_type.eq(resource_type!(AuditEvent).name()).and(resource::deleted.eq(false)))
            .order(resource::number)
            .limit(AT_ONCE)
            .select(resource_version::all_columns);
        let (mut rows, newest): (Vec<VersionRow>, _) = (self.connection.load(oldest)?, self.last_change()?);
        rows.retain(|it| it.updated < before && it.sequence != newest);
        Ok(rows)
    }
}

impl Transaction<'_> {
    /// Leaves nothing of a resource, not even that it was deleted.
    fn erase(&mut self, row: VersionRow) -> Result<(), Fault> {
        let (sequence, number, updated) = (row.sequence, row.resource, row.updated);
        let mut version = row.into_version()?;
        let entries = Entries::of(&version.key, parse(version.content.take().unwrap_or_default())?.root());
        let (stamp, mut rows) = (stamp(version.key.resource_type, updated), Rows::default());
        rows.stale.add(Placed { sequence, resource: number, version: &version, member: "" }, &entries, &stamp);
        rows.store(self.connection)?;
        self.connection.execute(diesel::delete(resource::table.find(number)))?;
        self.connection.execute(diesel::delete(resource_version::table.filter(resource_version::resource.eq(number))))
    }
}

fn older<K>(rows: Vec<(K, i64)>, before: i64) -> Vec<K> {
    rows.into_iter().filter(|it| it.1 < before).map(|it| it.0).collect()
}
