//! Which worker has a job. A worker that stops renewing its lease loses the job to the next that asks.

use diesel::prelude::*;
use jiff::Timestamp;
use payerd_fhir::Fault;

use super::{Job, JobStatus, has, held, read};
use crate::schema::job;
use crate::{Transaction, View};

impl View<'_> {
    /// The oldest active job, or chunk, that no worker has.
    pub fn unclaimed_job(&mut self, is_chunk: bool, now: Timestamp) -> Result<Option<String>, Fault> {
        let free = job::table.filter(has(JobStatus::Active).and(job::leased_until.le(now.as_millisecond())));
        let oldest = free.filter(job::parent.ne("").eq(is_chunk)).order((job::created, job::id));
        self.connection.find(oldest.limit(1).select(job::id))
    }
}

impl Transaction<'_> {
    /// Takes that job until a time, and begins a new turn.
    pub fn claim_job(&mut self, is_chunk: bool, until: Timestamp) -> Result<Option<Job>, Fault> {
        let now = self.now;
        let Some(id) = self.unclaimed_job(is_chunk, now)? else { return Ok(None) };
        let values = (job::turn.eq(job::turn + 1), job::leased_until.eq(until.as_millisecond()));
        self.connection.execute(diesel::update(job::table.find(&id)).set(values))?;
        self.connection.find(job::table.find(&id))?.map(read).transpose()
    }

    /// False if the turn is over.
    pub fn renew_job(&mut self, claimed: &Job, until: Timestamp) -> Result<bool, Fault> {
        self.connection.change(diesel::update(held(claimed)).set(job::leased_until.eq(until.as_millisecond())))
    }

    /// Ends the turn, and leaves the job for any worker to take after a time.
    pub fn release_job(&mut self, claimed: &Job, after: Timestamp) -> Result<(), Fault> {
        let values = (job::turn.eq(claimed.turn + 1), job::leased_until.eq(after.as_millisecond()));
        self.connection.execute(diesel::update(held(claimed)).set(values))
    }
}
