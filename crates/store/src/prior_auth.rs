//! Requests for prior authorization, the keys that find them, and the messages behind them.

use std::ops::Range;

use diesel::prelude::*;
use jiff::Timestamp;
use payerd_fhir::{Fault, FaultKind};

use crate::database::timestamp;
use crate::{Transaction, View};

/// A request as it now stands.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct PriorAuth<'a> {
    pub id: &'a str,
    /// From 1.
    pub revision: u32,
    pub received: Timestamp,
    /// None when no item waits for a decision.
    pub due: Option<Timestamp>,
    pub content: String,
    /// These are added to the ones it has.
    pub keys: Vec<String>,
}

#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Message {
    pub kind: String,
    pub received: Timestamp,
    /// JSON, as is the answer.
    pub content: String,
    pub answer: Option<String>,
}

impl View<'_> {
    pub fn prior_auth(&mut self, id: &str) -> Result<Option<String>, Fault> {
        self.connection.find(prior_auth::table.find(id).select(prior_auth::content))
    }

    /// Newest first.
    pub fn prior_auths_with(&mut self, key: &str) -> Result<Vec<String>, Fault> {
        let found = prior_auth_key::table.inner_join(prior_auth::table).filter(prior_auth_key::name.eq(key));
        self.connection.load(found.order(prior_auth::received.desc()).select(prior_auth::content))
    }

    /// A page of those that wait for a decision, soonest due first.
    pub fn open_prior_auths(&mut self, offset: u32, limit: u32) -> Result<Vec<String>, Fault> {
        let open = prior_auth::table.filter(prior_auth::due.is_not_null()).order((prior_auth::due, prior_auth::id));
        self.connection.load(open.offset(offset.into()).limit(limit.into()).select(prior_auth::content))
    }

    /// How many wait for a decision that is due before this time.
    pub fn prior_auths_due(&mut self, before: Timestamp) -> Result<i64, Fault> {
        let due = prior_auth::table.filter(prior_auth::due.lt(before.as_millisecond()));
        Ok(self.connection.find(due.count())?.unwrap_or_default())
    }

    /// Newest first.
    pub fn latest_prior_auths(&mut self, limit: u32) -> Result<Vec<String>, Fault> {
        let latest = prior_auth::table.order(prior_auth::received.desc()).limit(limit.into());
        self.connection.load(latest.select(prior_auth::content))
    }

    pub fn each_prior_auth(
        &mut self,
        received: Range<Timestamp>,
        mut take: impl FnMut(String) -> Result<(), Fault>,
    ) -> Result<(), Fault> {
        use prior_auth as row;
        let (mut from, mut after) = (received.start.as_millisecond(), String::new());
        loop {
            let within =
                row::table.filter(row::received.ge(from)).filter(row::received.lt(received.end.as_millisecond()));
            let next = within.filter(row::received.gt(from).or(row::id.gt(after.clone())));
            let page = next.order((row::received, row::id)).limit(PAGE).select((row::received, row::id, row::content));
            let rows: Vec<(i64, String, String)> = self.connection.load(page)?;
            if rows.is_empty() {
                return Ok(());
            }
            for (received, id, content) in rows {
                (from, after) = (received, id);
                take(content)?;
            }
        }
    }

    /// Oldest first, each with its number.
    pub fn messages(&mut self, subject: &str) -> Result<Vec<(i64, Message)>, Fault> {
        use prior_auth_message as row;
        let columns = (row::number, row::kind, row::received, row::content, row::answer);
        let rows =
            self.connection.load(row::table.filter(row::subject.eq(subject)).order(row::number).select(columns))?;
        let read = |(number, kind, received, content, answer)| {
            (number, Message { kind, received: timestamp(received), content, answer })
        };
        Ok(rows.into_iter().map(read).collect())
    }

    /// The subject of the message that had this digest, and the answer it got.
    pub fn answered(&mut self, digest: &str) -> Result<Option<(String, String)>, Fault> {
        use prior_auth_message as row;
        let found = row::table.filter(row::digest.eq(digest)).filter(row::answer.is_not_null());
        self.connection.find(found.select((row::subject, row::answer.assume_not_null())))
    }
}

impl Transaction<'_> {
    /// A conflict unless the stored revision is the one before this.
    pub fn save_prior_auth(&mut self, new: &PriorAuth<'_>) -> Result<(), Fault> {
        use prior_auth as row;
        let revision = i64::from(new.revision);
        let due = new.due.map(Timestamp::as_millisecond);
        let values = (row::revision.eq(revision), row::due.eq(due), row::content.eq(&new.content));
        let is_saved = if revision == 1 {
            let values = (row::id.eq(new.id), row::received.eq(new.received.as_millisecond()), values);
            self.connection.change(diesel::insert_into(row::table).values(values))?
        } else {
            let previous = row::table.find(new.id).filter(row::revision.eq(revision - 1));
            self.connection.change(diesel::update(previous).set(values))?
        };
        if !is_saved {
            let message = format!("the request {} was changed meanwhile; look at it again", new.id);
            return Err(Fault::new(FaultKind::Conflict, message));
        }
        new.keys.iter().try_for_each(|key| {
            let values = (prior_auth_key::name.eq(key), prior_auth_key::request.eq(new.id));
            self.connection.execute(diesel::insert_into(prior_auth_key::table).values(values).on_conflict_do_nothing())
        })
    }

    pub fn add_message(&mut self, subject: &str, digest: Option<&str>, message: &Message) -> Result<(), Fault> {
        use prior_auth_message as row;
        let values = (
            row::subject.eq(subject),
            row::kind.eq(&message.kind),
            row::received.eq(message.received.as_millisecond()),
            row::digest.eq(digest),
            row::content.eq(&message.content),
            row::answer.eq(&message.answer),
        );
        self.connection.execute(diesel::insert_into(row::table).values(values))
    }

    pub fn move_message(&mut self, number: i64, subject: &str) -> Result<(), Fault> {
        use prior_auth_message as row;
        self.connection.execute(diesel::update(row::table.find(number)).set(row::subject.eq(subject)))
    }
}

const PAGE: i64 = 500;

diesel::table! {
    prior_auth (id) {
        id -> Text,
        revision -> BigInt,
        received -> BigInt,
        due -> Nullable<BigInt>,
        content -> Text,
    }
}

diesel::table! {
    prior_auth_key (name, request) {
        name -> Text,
        request -> Text,
    }
}

diesel::table! {
    prior_auth_message (number) {
        number -> BigInt,
        subject -> Text,
        kind -> Text,
        received -> BigInt,
        digest -> Nullable<Text>,
        content -> Text,
        answer -> Nullable<Text>,
    }
}

diesel::joinable!(prior_auth_key -> prior_auth (request));
diesel::allow_tables_to_appear_in_same_query!(prior_auth, prior_auth_key);
