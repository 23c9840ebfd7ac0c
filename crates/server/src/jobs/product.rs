//! The files that an export or an asynchronous operation makes.

use jiff::Timestamp;
use payerd_fhir::{Fault, Json, object};
use payerd_store::{Job, JobStatus, Transaction};
use serde::{Deserialize, Serialize};

use super::{Cancellation, encode, guarded};
use crate::app::App;

/// A file takes no more lines or bytes than these, unless one resource or one patient's record is larger.
const MOST_LINES: u64 = 10_000;
const MOST_BYTES: usize = 16 << 20;

/// How much waits to be stored.
const BUFFER_BYTES: usize = 2 << 20;

/// The state of such a job.
#[derive(Debug, Clone, Default, Serialize, Deserialize)]
#[serde(default)]
pub struct Product {
    /// The URL that started it.
    pub request: String,
    /// In milliseconds since 1970. All that was written up to then is in the files.
    pub as_of: i64,
    pub progress: String,
    /// So much of so much, if that is known.
    pub done: Option<(usize, usize)>,
    pub organized_by: Option<String>,
    pub failure: Option<String>,
    pub files: Vec<File>,
}

#[derive(Debug, Clone, Serialize, Deserialize)]
pub struct File {
    pub name: String,
    pub contents: Contents,
    count: u64,
    bytes: usize,
}

#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
pub struct Contents {
    pub list: List,
    /// None if it has several types.
    pub of: Option<String>,
    /// Whether its lines name stored versions, and are not the resources themselves.
    pub is_listed: bool,
}

/// The lists of a manifest.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum List {
    Output,
    Deleted,
    Error,
}

/// A job at work.
pub struct Production<'p> {
    pub app: &'p App,
    pub job: &'p Job,
    pub product: Product,
    cancellation: &'p Cancellation,
    /// Each line with its file's place.
    waiting: Vec<(usize, String)>,
    waiting_bytes: usize,
    is_complete: bool,
}

impl<'p> Production<'p> {
    /// Ends the job as completed or failed. One that a restart cut short begins again. An error means that not even
    /// the failure could be stored.
    pub fn run(
        app: &'p App,
        job: &'p Job,
        cancellation: &'p Cancellation,
        work: fn(&mut Self) -> Result<(), Fault>,
    ) -> Result<(), Fault> {
        // Once the writer is ours all earlier writes are stored, and after the pause all later ones have a later time.
        let as_of = app.store.write(|transaction| {
            let now = Timestamp::now().as_millisecond();
            std::thread::sleep(std::time::Duration::from_millis(2));
            transaction.delete_job_lines(&job.id).map(|()| now)
        })?;
        let product = Product { as_of, ..Product::default() };
        let mut production =
            Self { app, job, product, cancellation, waiting: Vec::new(), waiting_bytes: 0, is_complete: false };
        let result = guarded(|| work(&mut production).and_then(|()| production.store(JobStatus::Completed)));
        tracing::info!(job = job.id, kind = job.kind, completed = result.is_ok(), "a job ended");
        let Err(fault) = result else { return Ok(()) };
        let failed =
            Product { failure: Some(fault.to_string()), request: production.product.request, ..Product::default() };
        app.store
            .write(|it| {
                it.delete_job_lines(&job.id).and_then(|()| it.update_job(&job.id, JobStatus::Failed, &encode(&failed)?))
            })
            .map(drop)
    }

    /// Adds a resource itself.
    pub fn add(&mut self, list: List, of: &str, resource: String) -> Result<(), Fault> {
        let bytes = resource.len();
        self.add_line(Contents { list, of: Some(of.to_owned()), is_listed: false }, resource, (1, bytes))
    }

    /// Adds a line that stands for so many resources and bytes.
    pub fn add_line(&mut self, contents: Contents, line: String, (count, bytes): (u64, usize)) -> Result<(), Fault> {
        let files = &mut self.product.files;
        let has_room = |it: &File| it.count + count <= MOST_LINES && it.bytes + bytes <= MOST_BYTES;
        let at = files
            .iter()
            .rposition(|it| it.contents == contents)
            .filter(|it| has_room(&files[*it]))
            .unwrap_or(files.len());
        if at == files.len() {
            let name = format!("{}-{}.ndjson", contents.of.as_deref().unwrap_or("records"), at + 1);
            files.push(File { name, contents, count: 0, bytes: 0 });
        }
        (files[at].count, files[at].bytes) = (files[at].count + count, files[at].bytes + bytes);
        self.waiting_bytes += line.len();
        self.waiting.push((at, line));
        if self.waiting_bytes >= BUFFER_BYTES { self.store(JobStatus::Active) } else { self.cancellation.check() }
    }

    /// Tells those who poll.
    pub fn report(&mut self, progress: String) -> Result<(), Fault> {
        self.product.progress = progress;
        self.store(JobStatus::Active)
    }

    /// Ends the job together with another write, so that a restart cannot find one without the other.
    pub fn complete_with(&mut self, also: impl FnOnce(&mut Transaction<'_>) -> Result<(), Fault>) -> Result<(), Fault> {
        self.is_complete = true;
        self.store_with(JobStatus::Completed, also)
    }

    fn store(&mut self, status: JobStatus) -> Result<(), Fault> {
        if self.is_complete { Ok(()) } else { self.store_with(status, |_| Ok(())) }
    }

    fn store_with(
        &mut self,
        status: JobStatus,
        also: impl FnOnce(&mut Transaction<'_>) -> Result<(), Fault>,
    ) -> Result<(), Fault> {
        let (state, lines) = (encode(&self.product)?, std::mem::take(&mut self.waiting));
        self.waiting_bytes = 0;
        self.app.store.write(|transaction| {
            if !transaction.update_job(&self.job.id, status, &state)? {
                return Err(Cancellation::fault());
            }
            also(transaction)?;
            lines
                .iter()
                .try_for_each(|(at, line)| transaction.add_job_line(&self.job.id, &self.product.files[*at].name, line))
        })
    }
}

impl Product {
    /// `address` is that of the job.
    pub fn manifest(&self, address: &str, needs_token: bool) -> Json {
        let mut manifest = object! {
            "transactionTime": Timestamp::from_millisecond(self.as_of).ok(),
            "request": &self.request,
            "requiresAccessToken": needs_token,
            "outputOrganizedBy": self.organized_by.as_ref(),
        };
        for (name, list) in [("output", List::Output), ("deleted", List::Deleted), ("error", List::Error)] {
            let files = self.files.iter().filter(|it| it.contents.list == list).map(|it| {
                object! { "type": it.contents.of.as_ref(), "url": format!("{address}/{}", it.name), "count": it.count }
            });
            // A manifest is no FHIR resource, and has its lists even when they are empty.
            manifest.insert(name, Json::Array(files.collect()));
        }
        manifest
    }
}
