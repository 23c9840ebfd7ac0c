//! Work that outlives a request, and a restart.

use diesel::prelude::*;
use jiff::Timestamp;
use payerd_fhir::{Fault, ResourceType};

use crate::database::{damaged, timestamp};
use crate::schema::{job, job_line};
use crate::{Transaction, View};

#[derive(Debug, Clone, PartialEq, Eq)]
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
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum JobStatus {
    /// Queued or running.
    Active,
    /// It has done all that was asked so far, and more may be asked.
    Idle,
    Completed,
    Failed,
}

impl View<'_> {
    pub fn job(&mut self, id: &str) -> Result<Option<Job>, Fault> {
        self.connection.find(job::table.find(id))?.map(read).transpose()
    }

    /// Oldest first.
    pub fn active_jobs(&mut self) -> Result<Vec<Job>, Fault> {
        let active = job::table.filter(job::status.eq(JobStatus::Active.code())).order(job::created);
        self.connection.load(active)?.into_iter().map(read).collect()
    }

    /// Newest first, and without their requests, which may be large.
    pub fn latest_jobs(&mut self, limit: u32) -> Result<Vec<Job>, Fault> {
        let columns = (job::id, job::kind, job::status, job::created, job::kind, job::state, job::ended, job::types);
        let rows = self.connection.load(job::table.order(job::created.desc()).limit(limit.into()).select(columns))?;
        rows.into_iter().map(|it| Ok(Job { request: String::new(), ..read(it)? })).collect()
    }

    /// The first lines of a file.
    pub fn first_job_lines(&mut self, id: &str, file: &str, limit: u32) -> Result<Vec<String>, Fault> {
        let lines = job_line::table.filter(job_line::job.eq(id).and(job_line::file.eq(file)));
        self.connection.load(lines.order(job_line::number).limit(limit.into()).select(job_line::content))
    }

    /// The ids of the jobs that ended before one time, or were begun before another and still lie idle.
    pub fn stale_jobs(&mut self, ended: Timestamp, begun: Timestamp) -> Result<Vec<String>, Fault> {
        let abandoned = job::status.eq(JobStatus::Idle.code()).and(job::created.lt(begun.as_millisecond()));
        self.connection.load(job::table.filter(job::ended.lt(ended.as_millisecond()).or(abandoned)).select(job::id))
    }

    /// The name of each of a job's files with its number of lines, in the order they were begun.
    pub fn job_files(&mut self, id: &str) -> Result<Vec<(String, i64)>, Fault> {
        let files = job_line::table.filter(job_line::job.eq(id)).group_by(job_line::file);
        let files = files.select((job_line::file, diesel::dsl::count_star())).order(diesel::dsl::min(job_line::number));
        self.connection.load(files)
    }

    pub fn job_lines(&mut self, id: &str, file: &str) -> Result<Vec<String>, Fault> {
        let lines = job_line::table.filter(job_line::job.eq(id).and(job_line::file.eq(file)));
        self.connection.load(lines.order(job_line::number).select(job_line::content))
    }
}

impl Transaction<'_> {
    /// Adds an active job.
    pub fn add_job(&mut self, id: &str, kind: &str, request: &str, state: &str) -> Result<(), Fault> {
        let values = (
            job::id.eq(id),
            job::kind.eq(kind),
            job::status.eq(JobStatus::Active.code()),
            job::created.eq(self.now.as_millisecond()),
            job::request.eq(request),
            job::state.eq(state),
        );
        self.connection.execute(diesel::insert_into(job::table).values(values))
    }

    /// False if the job has ended or been deleted, in which case its worker should stop.
    pub fn update_job(&mut self, id: &str, status: JobStatus, state: &str) -> Result<bool, Fault> {
        let active = job::table.find(id).filter(job::status.eq(JobStatus::Active.code()));
        let ended = matches!(status, JobStatus::Completed | JobStatus::Failed).then(|| self.now.as_millisecond());
        let values = (job::status.eq(status.code()), job::state.eq(state), job::ended.eq(ended));
        self.connection.change(diesel::update(active).set(values))
    }

    /// Gives a job more to do, and makes it active. False if it has ended or been deleted.
    pub fn extend_job(&mut self, id: &str, request: &str) -> Result<bool, Fault> {
        let values = (job::status.eq(JobStatus::Active.code()), job::request.eq(request));
        self.connection.change(diesel::update(job::table.find(id).filter(job::ended.is_null())).set(values))
    }

    pub fn set_job_types(&mut self, id: &str, types: &[ResourceType]) -> Result<(), Fault> {
        let names = Vec::from_iter(types.iter().map(|it| it.name())).join(" ");
        self.connection.execute(diesel::update(job::table.find(id)).set(job::types.eq(names)))
    }

    pub fn delete_job_lines(&mut self, id: &str) -> Result<(), Fault> {
        self.connection.execute(diesel::delete(job_line::table.filter(job_line::job.eq(id))))
    }

    pub fn add_job_line(&mut self, id: &str, file: &str, line: &str) -> Result<(), Fault> {
        let values = (job_line::job.eq(id), job_line::file.eq(file), job_line::content.eq(line));
        self.connection.execute(diesel::insert_into(job_line::table).values(values))
    }

    /// Removes a job and its files. False if there is no such job.
    pub fn delete_job(&mut self, id: &str) -> Result<bool, Fault> {
        self.delete_job_lines(id)?;
        self.connection.change(diesel::delete(job::table.find(id)))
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

type Row = (String, String, String, i64, String, String, Option<i64>, String);

fn read((id, kind, status, created, request, state, ended, types): Row) -> Result<Job, Fault> {
    let all = [JobStatus::Active, JobStatus::Idle, JobStatus::Completed, JobStatus::Failed];
    let status = all.into_iter().find(|it| it.code() == status).ok_or_else(|| damaged("job"))?;
    let types = types.split_whitespace().filter_map(ResourceType::of).collect();
    Ok(Job { id, kind, status, created: timestamp(created), request, state, ended: ended.map(timestamp), types })
}
