//! Calls to other servers, stored with the change that causes them and kept until they are made.

use diesel::dsl::min;
use diesel::prelude::*;
use jiff::Timestamp;
use payerd_fhir::Fault;

use crate::database::timestamp;
use crate::{Transaction, View};

#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Errand {
    pub number: i64,
    /// The errands of one lane are run in order.
    pub lane: String,
    pub kind: String,
    pub created: Timestamp,
    pub attempts: i64,
    pub content: String,
}

impl View<'_> {
    /// The first errands of their lanes whose time has come, longest waiting first.
    pub fn due_errands(&mut self, now: Timestamp, limit: u32) -> Result<Vec<Errand>, Fault> {
        let due = outbox::table.filter(outbox::due.le(now.as_millisecond())).order(outbox::due).limit(limit.into());
        let columns = (outbox::number, outbox::lane, outbox::kind, outbox::created, outbox::attempts, outbox::content);
        let read = |(number, lane, kind, created, attempts, content)| Errand {
            number,
            lane,
            kind,
            created: timestamp(created),
            attempts,
            content,
        };
        Ok(self.connection.load(due.select(columns))?.into_iter().map(read).collect())
    }

    /// How many calls are still to be made, those that have failed so far included.
    pub fn errand_count(&mut self) -> Result<i64, Fault> {
        Ok(self.connection.find(outbox::table.count())?.unwrap_or_default())
    }

    fn first_in_lane(&mut self, lane: &str) -> Result<Option<i64>, Fault> {
        let first = outbox::table.filter(outbox::lane.eq(lane)).select(min(outbox::number));
        Ok(self.connection.find::<_, Option<i64>>(first)?.flatten())
    }
}

impl Transaction<'_> {
    pub fn add_errand(&mut self, lane: &str, kind: &str, content: &str) -> Result<(), Fault> {
        let now = self.now.as_millisecond();
        let values = (
            outbox::lane.eq(lane),
            outbox::kind.eq(kind),
            outbox::created.eq(now),
            outbox::due.eq(self.first_in_lane(lane)?.is_none().then_some(now)),
            outbox::attempts.eq(0),
            outbox::content.eq(content),
        );
        self.connection.execute(diesel::insert_into(outbox::table).values(values))
    }

    /// Counts an attempt, and keeps the errand from other workers until then. False if another was quicker.
    pub fn claim_errand(&mut self, errand: &Errand, until: Timestamp) -> Result<bool, Fault> {
        let unclaimed = outbox::table.find(errand.number).filter(outbox::attempts.eq(errand.attempts));
        let values = (outbox::attempts.eq(errand.attempts + 1), outbox::due.eq(until.as_millisecond()));
        self.connection.change(diesel::update(unclaimed).set(values))
    }

    pub fn postpone_errand(&mut self, errand: &Errand, until: Timestamp) -> Result<(), Fault> {
        let update = diesel::update(outbox::table.find(errand.number)).set(outbox::due.eq(until.as_millisecond()));
        self.connection.execute(update)
    }

    /// Removes an errand, and makes the next of its lane due. False if it had been removed already.
    pub fn finish_errand(&mut self, errand: &Errand) -> Result<bool, Fault> {
        if !self.connection.change(diesel::delete(outbox::table.find(errand.number)))? {
            return Ok(false);
        }
        if let Some(next) = self.first_in_lane(&errand.lane)? {
            let update = diesel::update(outbox::table.find(next)).set(outbox::due.eq(self.now.as_millisecond()));
            self.connection.execute(update)?;
        }
        Ok(true)
    }

    pub fn clear_lane(&mut self, lane: &str) -> Result<(), Fault> {
        self.connection.execute(diesel::delete(outbox::table.filter(outbox::lane.eq(lane))))
    }
}

diesel::table! {
    outbox (number) {
        number -> BigInt,
        lane -> Text,
        kind -> Text,
        created -> BigInt,
        due -> Nullable<BigInt>,
        attempts -> BigInt,
        content -> Text,
    }
}
