//! The files that an export or an asynchronous operation makes.

use jiff::Timestamp;
use payerd_fhir::{Fault, Json, object};
use payerd_store::{Job, JobStatus, Transaction};
use serde::{Deserialize, Serialize};

use super::{Cancellation, Outcome, decode, encode, guarded, unless_passing};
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
    /// What an evaluation and its chunks must agree on.
    pub basis: String,
}

#[derive(Debug, Clone, Serialize, Deserialize)]
pub struct File {
    pub name: String,
    pub contents: Contents,
    count: u64,
    bytes: usize,
    /// The chunk that holds it, and its name there.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub held_by: Option<(String, String)>,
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
    has_ended: bool,
}

impl<'p> Production<'p> {
    /// Ends the job as completed or failed. One that was cut short begins again. After an error it is to be tried
    /// again.
    pub fn run(
        app: &'p App,
        job: &'p Job,
        cancellation: &'p Cancellation,
        work: fn(&mut Self) -> Result<(), Fault>,
    ) -> Result<Outcome, Fault> {
        // Once the writer is ours all earlier writes are stored, and after the pause all later ones have a later time.
        let as_of = app.store.write(|transaction| {
            if !transaction.update_job(job, JobStatus::Active, &job.state)? {
                return Ok(None);
            }
            let now = app.store.now().as_millisecond();
            std::thread::sleep(std::time::Duration::from_millis(2));
            transaction.delete_job_lines(&job.id).map(|()| Some(now))
        })?;
        let Some(as_of) = as_of else { return Ok(Outcome::Lost) };
        let product = Product { as_of, ..Product::default() };
        let mut production =
            Self { app, job, product, cancellation, waiting: Vec::new(), waiting_bytes: 0, has_ended: false };
        let result = guarded(|| work(&mut production).and_then(|()| production.store(JobStatus::Completed)));
        let Err(fault) = result else { return Ok(Outcome::Done) };
        unless_passing(job, &fault)?;
        let failed =
            Product { failure: Some(fault.to_string()), request: production.product.request, ..Product::default() };
        app.store.write(|transaction| {
            let is_held = transaction.update_job(job, JobStatus::Failed, &encode(&failed)?)?;
            if is_held {
                transaction.delete_chunks(&job.id)?;
                transaction.delete_job_lines(&job.id)?;
            }
            Ok(Outcome::of_failure(is_held))
        })
    }

    /// Ends this turn, and leaves a chunk for each request in place of any earlier ones. The job has its next turn when
    /// they have ended.
    pub fn split(&mut self, requests: &[String]) -> Result<(), Fault> {
        let job = self.job;
        self.has_ended = true;
        self.store_with(JobStatus::Idle, |it| it.delete_chunks(&job.id).and_then(|()| it.add_chunks(job, requests)))
    }

    /// Lists the files of the job's chunks as its own, as of the time of the split.
    pub fn adopt(&mut self, chunks: Vec<(String, Product)>) -> Result<(), Fault> {
        self.product.as_of = decode::<Product>(&self.job.state)?.as_of;
        for (chunk, file) in
            chunks.into_iter().flat_map(|(id, it)| it.files.into_iter().map(move |it| (id.clone(), it)))
        {
            let name = self.product.next_name(&file.contents);
            self.product.files.push(File { name, held_by: Some((chunk, file.name)), ..file });
        }
        Ok(())
    }

    /// Adds a resource itself.
    pub fn add(&mut self, list: List, of: &str, resource: String) -> Result<(), Fault> {
        let bytes = resource.len();
        self.add_line(Contents { list, of: Some(of.to_owned()), is_listed: false }, resource, (1, bytes))
    }

    /// Adds a line that stands for so many resources and bytes.
    pub fn add_line(&mut self, contents: Contents, line: String, (count, bytes): (u64, usize)) -> Result<(), Fault> {
        let has_room = |it: &File| it.count + count <= MOST_LINES && it.bytes + bytes <= MOST_BYTES;
        let last = self.product.files.iter().rposition(|it| it.contents == contents);
        let at = last.filter(|it| has_room(&self.product.files[*it])).unwrap_or_else(|| {
            let name = self.product.next_name(&contents);
            self.product.files.push(File { name, contents, count: 0, bytes: 0, held_by: None });
            self.product.files.len() - 1
        });
        let files = &mut self.product.files;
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
        self.has_ended = true;
        self.store_with(JobStatus::Completed, also)
    }

    fn store(&mut self, status: JobStatus) -> Result<(), Fault> {
        if self.has_ended { Ok(()) } else { self.store_with(status, |_| Ok(())) }
    }

    fn store_with(
        &mut self,
        status: JobStatus,
        also: impl FnOnce(&mut Transaction<'_>) -> Result<(), Fault>,
    ) -> Result<(), Fault> {
        let (state, lines) = (encode(&self.product)?, std::mem::take(&mut self.waiting));
        self.waiting_bytes = 0;
        self.app.store.write(|transaction| {
            if !transaction.update_job(self.job, status, &state)? {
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

    fn next_name(&self, contents: &Contents) -> String {
        format!("{}-{}.ndjson", contents.of.as_deref().unwrap_or("records"), self.files.len() + 1)
    }
}
