//! Work that outlives a request, a restart and a node.

mod chunks;
mod files;
mod leases;

use diesel::dsl::{And, Eq, Filter};
use diesel::prelude::*;
use jiff::Timestamp;
use payerd_fhir::{Fault, ResourceType};

use crate::database::{damaged, timestamp};
use crate::schema::job;
use crate::{Transaction, View};

#[derive(Debug, Clone, PartialEq, Eq)]
#[non_exhaustive]
pub struct Job {
    pub id: String,
    /// Says which worker runs it, and how to read `request` and `state`.
    pub kind: String,
    pub status: JobStatus,
    pub created: Timestamp,
    pub request: String,
    /// How far the worker has come; it resumes from here.
    pub state: String,
    /// When it completed or failed.
    pub ended: Option<Timestamp>,
    /// The types that it reads or writes, which its owner's token must cover.
    pub types: Vec<ResourceType>,
    /// None if the server had no authentication.
    pub owner: Option<String>,
    /// The job that this one is a chunk of.
    pub parent: Option<String>,
    /// Only the worker that has the stored turn may change the job.
    pub turn: i64,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum JobStatus {
    /// Queued or running.
    Active,
    /// It waits for its chunks, or to be asked for more.
    Idle,
    Completed,
    Failed,
}

impl View<'_> {
    /// Never a chunk.
    pub fn job(&mut self, id: &str) -> Result<Option<Job>, Fault> {
        self.connection.find(job::table.find(id).filter(job::parent.eq("")))?.map(read).transpose()
    }

    /// How many are queued or running, or wait for their chunks.
    pub fn unfinished_jobs(&mut self) -> Result<usize, Fault> {
        let active = job::table.filter(has(JobStatus::Active)).select((job::parent, job::id));
        let active: Vec<(String, String)> = self.connection.load(active)?;
        let wholes = active.into_iter().map(|(parent, id)| if parent.is_empty() { id } else { parent });
        Ok(std::collections::HashSet::<String>::from_iter(wholes).len())
    }

    /// Newest first, and without their requests, which may be large.
    pub fn latest_jobs(&mut self, limit: u32) -> Result<Vec<Job>, Fault> {
        use job::{created, ended, id, kind, leased_until, owner, parent, state, status, turn, types};
        let columns = (id, kind, status, created, kind, state, ended, types, owner, parent, turn, leased_until);
        let latest = job::table.filter(parent.eq("")).order(created.desc()).limit(limit.into()).select(columns);
        let rows = self.connection.load(latest)?;
        rows.into_iter().map(|it| Ok(Job { request: String::new(), ..read(it)? })).collect()
    }

    /// The ids of the jobs that ended before one time, or were begun before another and still lie idle.
    pub fn stale_jobs(&mut self, ended: Timestamp, begun: Timestamp) -> Result<Vec<String>, Fault> {
        let abandoned = has(JobStatus::Idle).and(job::created.lt(begun.as_millisecond()));
        let stale = job::table.filter(job::ended.lt(ended.as_millisecond()).or(abandoned));
        self.connection.load(stale.filter(job::parent.eq("")).select(job::id))
    }
}

impl Transaction<'_> {
    /// Adds an active job. Its owner's token must cover the types.
    pub fn add_job(
        &mut self,
        (id, kind): (&str, &str),
        request: &str,
        owner: Option<&str>,
        types: &[ResourceType],
    ) -> Result<(), Fault> {
        let values = (
            job::id.eq(id),
            job::kind.eq(kind),
            job::status.eq(JobStatus::Active.code()),
            job::created.eq(self.now.as_millisecond()),
            job::request.eq(request),
            job::state.eq("{}"),
            job::owner.eq(owner),
            job::types.eq(Vec::from_iter(types.iter().map(|it| it.name())).join(" ")),
        );
        self.connection.execute(diesel::insert_into(job::table).values(values))
    }

    /// For the worker that claimed the job; any status but active ends its turn. False if the job has ended, has been
    /// deleted or is now another's, in which case the worker should stop.
    pub fn update_job(&mut self, claimed: &Job, status: JobStatus, state: &str) -> Result<bool, Fault> {
        let ended = matches!(status, JobStatus::Completed | JobStatus::Failed).then(|| self.now.as_millisecond());
        let leaving = (status != JobStatus::Active).then(|| (job::turn.eq(claimed.turn + 1), job::leased_until.eq(0)));
        let values = (job::status.eq(status.code()), job::state.eq(state), job::ended.eq(ended), leaving);
        let is_held = self.connection.change(diesel::update(held(claimed)).set(values))?;
        if let Some(parent) = claimed.parent.as_ref().filter(|_| is_held && ended.is_some()) {
            self.end_chunk(parent, status)?;
        }
        Ok(is_held)
    }

    /// Gives a job more to do, and makes it active. False if it has ended or been deleted.
    pub fn extend_job(&mut self, id: &str, request: &str) -> Result<bool, Fault> {
        let values = (job::status.eq(JobStatus::Active.code()), job::request.eq(request));
        self.connection.change(diesel::update(job::table.find(id).filter(job::ended.is_null())).set(values))
    }

    /// Stops a job and its chunks, and makes it stale.
    pub fn expire_job(&mut self, id: &str) -> Result<(), Fault> {
        let family = job::table.filter(job::id.eq(id).or(job::parent.eq(id)));
        self.connection
            .execute(diesel::update(family).set((job::status.eq(JobStatus::Failed.code()), job::ended.eq(0))))
    }

    /// Removes a job with its chunks and its files.
    pub fn delete_job(&mut self, id: &str) -> Result<(), Fault> {
        self.delete_chunks(id)?;
        self.delete_job_lines(id)?;
        self.connection.execute(diesel::delete(job::table.find(id)))
    }
}

impl JobStatus {
    fn code(self) -> &'static str {
        match self {
            Self::Active => "active",
            Self::Idle => "idle",
            Self::Completed => "completed",
            Self::Failed => "failed",
        }
    }
}

type Has = Eq<job::status, &'static str>;
type IsHeld<'a> = And<And<And<Eq<job::id, &'a str>, Eq<job::created, i64>>, Eq<job::turn, i64>>, Has>;

fn has(status: JobStatus) -> Has {
    job::status.eq(status.code())
}

/// The job's row, for as long as the turn in which it was claimed lasts. A deleted job's id may be used again.
fn held(claimed: &Job) -> Filter<job::table, IsHeld<'_>> {
    let is_same = job::id.eq(claimed.id.as_str()).and(job::created.eq(claimed.created.as_millisecond()));
    job::table.filter(is_same.and(job::turn.eq(claimed.turn)).and(has(JobStatus::Active)))
}

type Row = (String, String, String, i64, String, String, Option<i64>, String, Option<String>, String, i64, i64);

fn read((id, kind, status, created, request, state, ended, types, owner, parent, turn, _): Row) -> Result<Job, Fault> {
    let all = [JobStatus::Active, JobStatus::Idle, JobStatus::Completed, JobStatus::Failed];
    let status = all.into_iter().find(|it| it.code() == status).ok_or_else(|| damaged("job"))?;
    let types = types.split_whitespace().filter_map(ResourceType::of).collect();
    let (created, ended, parent) = (timestamp(created), ended.map(timestamp), Some(parent).filter(|it| !it.is_empty()));
    Ok(Job { id, kind, status, created, request, state, ended, types, owner, parent, turn })
}
