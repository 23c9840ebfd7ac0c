//! The parts of a job that all nodes share. Each is a job of its own, and their parent lies idle until they have ended.

use diesel::prelude::*;
use payerd_fhir::Fault;

use super::{Job, JobStatus, has, read};
use crate::schema::{job, job_line};
use crate::{Transaction, View};

impl View<'_> {
    /// In the order in which they were added.
    pub fn chunks(&mut self, parent: &str) -> Result<Vec<Job>, Fault> {
        self.connection.load(job::table.filter(job::parent.eq(parent)).order(job::id))?.into_iter().map(read).collect()
    }

    /// How many of a job's chunks are complete, and how many it has.
    pub fn chunk_counts(&mut self, parent: &str) -> Result<(usize, usize), Fault> {
        let statuses: Vec<String> =
            self.connection.load(job::table.filter(job::parent.eq(parent)).select(job::status))?;
        Ok((statuses.iter().filter(|it| *it == JobStatus::Completed.code()).count(), statuses.len()))
    }
}

impl Transaction<'_> {
    /// Adds a chunk of the parent's kind for each request.
    pub fn add_chunks(&mut self, parent: &Job, requests: &[String]) -> Result<(), Fault> {
        requests.iter().enumerate().try_for_each(|(at, request)| {
            let values = (
                // The turn keeps a worker on an earlier split from taking a new chunk for its own.
                job::id.eq(format!("{}.{}.{at:08}", parent.id, parent.turn)),
                job::kind.eq(&parent.kind),
                job::status.eq(JobStatus::Active.code()),
                job::created.eq(parent.created.as_millisecond()),
                job::request.eq(request),
                job::state.eq("{}"),
                job::parent.eq(&parent.id),
            );
            self.connection.execute(diesel::insert_into(job::table).values(values))
        })
    }

    /// Removes a job's chunks, with their files.
    pub fn delete_chunks(&mut self, parent: &str) -> Result<(), Fault> {
        let chunks = job::table.filter(job::parent.eq(parent));
        self.connection
            .execute(diesel::delete(job_line::table.filter(job_line::job.eq_any(chunks.select(job::id)))))?;
        self.connection.execute(diesel::delete(chunks))
    }

    /// The last chunk to complete, or the first to fail, makes the parent active again.
    pub(super) fn end_chunk(&mut self, parent: &str, status: JobStatus) -> Result<(), Fault> {
        let others = job::table.filter(job::parent.eq(parent).and(has(JobStatus::Active))).select(job::id).limit(1);
        if status == JobStatus::Completed && self.connection.find::<_, String>(others)?.is_some() {
            return Ok(());
        }
        let waiting = job::table.find(parent).filter(has(JobStatus::Idle));
        self.connection.execute(diesel::update(waiting).set(job::status.eq(JobStatus::Active.code())))
    }
}
