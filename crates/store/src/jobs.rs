//! Work that outlives a request, and a restart.

use diesel::prelude::*;
use jiff::Timestamp;
use payerd_fhir::Fault;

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
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum JobStatus {
    /// Waiting or running.
    Active,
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
        let update = diesel::update(active).set((job::status.eq(status.code()), job::state.eq(state)));
        self.connection.change(update)
    }

    pub fn add_job_line(&mut self, id: &str, file: &str, line: &str) -> Result<(), Fault> {
        let values = (job_line::job.eq(id), job_line::file.eq(file), job_line::content.eq(line));
        self.connection.execute(diesel::insert_into(job_line::table).values(values))
    }

    /// Removes a job and its files. False if there is no such job.
    pub fn delete_job(&mut self, id: &str) -> Result<bool, Fault> {
        self.connection.execute(diesel::delete(job_line::table.filter(job_line::job.eq(id))))?;
        self.connection.change(diesel::delete(job::table.find(id)))
    }
}

impl JobStatus {
    fn code(self) -> &'static str {
        match self {
            Self::Active => "active",
            Self::Completed => "completed",
            Self::Failed => "failed",
        }
    }
}

type Row = (String, String, String, i64, String, String);

fn read((id, kind, status, created, request, state): Row) -> Result<Job, Fault> {
    let status =
        [JobStatus::Active, JobStatus::Completed, JobStatus::Failed].into_iter().find(|it| it.code() == status);
    Ok(Job { id, kind, status: status.ok_or_else(|| damaged("job"))?, created: timestamp(created), request, state })
}
