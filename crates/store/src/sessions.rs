//! Who is signed in to the console.

use diesel::prelude::*;
use jiff::Timestamp;
use payerd_fhir::Fault;

use self::console_session as row;
use crate::{Transaction, View};

impl View<'_> {
    /// None once it has expired.
    pub fn session(&mut self, digest: &str, now: Timestamp) -> Result<Option<String>, Fault> {
        self.connection.find(row::table.find(digest).filter(row::expires.gt(now.as_millisecond())).select(row::content))
    }
}

impl Transaction<'_> {
    /// Also forgets those that have expired.
    pub fn add_session(&mut self, digest: &str, content: &str, expires: Timestamp) -> Result<(), Fault> {
        let expired = row::table.filter(row::expires.le(self.now.as_millisecond()));
        self.connection.execute(diesel::delete(expired))?;
        let values = (row::digest.eq(digest), row::content.eq(content), row::expires.eq(expires.as_millisecond()));
        self.connection.execute(diesel::insert_into(row::table).values(values))
    }

    pub fn end_session(&mut self, digest: &str) -> Result<(), Fault> {
        self.connection.execute(diesel::delete(row::table.find(digest)))
    }
}

diesel::table! {
    console_session (digest) {
        digest -> Text,
        content -> Text,
        expires -> BigInt,
    }
}
