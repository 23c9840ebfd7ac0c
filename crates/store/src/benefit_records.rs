//! The documents of pricing and benefits, each under a kind, an owner and an id.

use diesel::prelude::*;
use payerd_fhir::Fault;

use self::benefit_record as row;
use crate::{Transaction, View};

impl View<'_> {
    pub fn benefit_record(&mut self, kind: &str, owner: &str, id: &str) -> Result<Option<String>, Fault> {
        self.connection.find(row::table.find((kind, owner, id)).select(row::content))
    }

    /// In order of id.
    pub fn benefit_records(&mut self, kind: &str, owner: &str) -> Result<Vec<String>, Fault> {
        let found = row::table.filter(row::kind.eq(kind)).filter(row::owner.eq(owner));
        self.connection.load(found.order(row::id).select(row::content))
    }

    /// The one with the highest id.
    pub fn last_benefit_record(&mut self, kind: &str, owner: &str) -> Result<Option<String>, Fault> {
        let found = row::table.filter(row::kind.eq(kind)).filter(row::owner.eq(owner));
        self.connection.find(found.order(row::id.desc()).limit(1).select(row::content))
    }
}

impl Transaction<'_> {
    /// Replaces the record, or with no content removes it.
    pub fn set_benefit_record(
        &mut self,
        kind: &str,
        owner: &str,
        id: &str,
        content: Option<&str>,
    ) -> Result<(), Fault> {
        self.connection.execute(diesel::delete(row::table.find((kind, owner, id))))?;
        let Some(content) = content else { return Ok(()) };
        let values = (row::kind.eq(kind), row::owner.eq(owner), row::id.eq(id), row::content.eq(content));
        self.connection.execute(diesel::insert_into(row::table).values(values))
    }
}

diesel::table! {
    benefit_record (kind, owner, id) {
        kind -> Text,
        owner -> Text,
        id -> Text,
        content -> Text,
    }
}
