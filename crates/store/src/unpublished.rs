//! The requests for prior authorization whose ExplanationOfBenefit is out of date.

use diesel::prelude::*;
use payerd_fhir::Fault;

use self::unpublished_prior_auth as row;
use crate::{Transaction, View};

impl View<'_> {
    pub fn unpublished(&mut self) -> Result<Vec<String>, Fault> {
        self.connection.load(row::table.select(row::id).distinct())
    }
}

impl Transaction<'_> {
    pub fn add_unpublished(&mut self, id: &str, revision: u32) -> Result<(), Fault> {
        let values = (row::id.eq(id), row::revision.eq(i64::from(revision)));
        self.connection.execute(diesel::insert_into(row::table).values(values))
    }

    /// Strikes off a revision and those before it. False if that or a later one has been published meanwhile.
    pub fn take_unpublished(&mut self, id: &str, revision: u32) -> Result<bool, Fault> {
        let reached = row::table.filter(row::id.eq(id)).filter(row::revision.le(i64::from(revision)));
        self.connection.change(diesel::delete(reached))
    }
}

diesel::table! {
    unpublished_prior_auth (id, revision) {
        id -> Text,
        revision -> BigInt,
    }
}
