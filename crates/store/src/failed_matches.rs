//! The cards with which a person was looked for in vain.

use diesel::prelude::*;
use jiff::Timestamp;
use payerd_fhir::Fault;

use self::failed_match as row;
use crate::{Transaction, View};

impl View<'_> {
    /// How many different cards have failed for the person after this time.
    pub fn failed_matches(&mut self, person: &str, since: Timestamp) -> Result<i64, Fault> {
        let recent = row::table.filter(row::person.eq(person)).filter(row::tried.gt(since.as_millisecond()));
        Ok(self.connection.find(recent.count())?.unwrap_or_default())
    }
}

impl Transaction<'_> {
    /// Also forgets everyone's failures up to `since`.
    pub fn add_failed_match(&mut self, person: &str, card: &str, since: Timestamp) -> Result<(), Fault> {
        self.connection.execute(diesel::delete(row::table.filter(row::tried.le(since.as_millisecond()))))?;
        let values = (row::person.eq(person), row::card.eq(card), row::tried.eq(self.now.as_millisecond()));
        self.connection.execute(diesel::insert_into(row::table).values(values).on_conflict_do_nothing())
    }
}

diesel::table! {
    failed_match (person, card) {
        person -> Text,
        card -> Text,
        tried -> BigInt,
    }
}
