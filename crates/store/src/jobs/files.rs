//! The files that a job hands back, line by line. They lie in the database, so that any node can serve them.

use diesel::prelude::*;
use payerd_fhir::Fault;

use crate::schema::{job, job_line as line};
use crate::{Transaction, View};

impl View<'_> {
    /// The name of each of a job's files with its number of lines, in the order they were begun.
    pub fn job_files(&mut self, id: &str) -> Result<Vec<(String, i64)>, Fault> {
        let files = line::table.filter(line::job.eq(id)).group_by(line::file);
        self.connection
            .load(files.select((line::file, diesel::dsl::count_star())).order(diesel::dsl::min(line::number)))
    }

    pub fn job_lines(&mut self, id: &str, file: &str) -> Result<Vec<String>, Fault> {
        self.first_job_lines(id, file, u32::MAX)
    }

    pub fn first_job_lines(&mut self, id: &str, file: &str, limit: u32) -> Result<Vec<String>, Fault> {
        let lines = line::table.filter(line::job.eq(id).and(line::file.eq(file)));
        self.connection.load(lines.order(line::number).limit(limit.into()).select(line::content))
    }
}

impl Transaction<'_> {
    pub fn add_job_line(&mut self, id: &str, file: &str, content: &str) -> Result<(), Fault> {
        let values = (line::job.eq(id), line::file.eq(file), line::content.eq(content));
        self.connection.execute(diesel::insert_into(line::table).values(values))
    }

    pub fn delete_job_lines(&mut self, id: &str) -> Result<(), Fault> {
        self.connection.execute(diesel::delete(line::table.filter(line::job.eq(id))))
    }

    /// Removes a few of the lines of a job that has expired, or of its chunks. False once there are none.
    pub fn trim_job(&mut self, id: &str) -> Result<bool, Fault> {
        const AT_ONCE: i64 = 200;
        let family = job::table.filter(job::id.eq(id).or(job::parent.eq(id))).filter(job::ended.is_not_null());
        let some = line::table.filter(line::job.eq_any(family.select(job::id))).select(line::number).limit(AT_ONCE);
        let numbers: Vec<i64> = self.connection.load(some)?;
        self.connection.change(diesel::delete(line::table.filter(line::number.eq_any(numbers))))
    }
}
