//! Work that outlives its request. A job lies in the database, and whichever node has room takes it.

mod dispatcher;
mod product;
mod routes;

use std::num::{NonZeroU16, NonZeroU32};
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::thread;
use std::time::{Duration, Instant};

use jiff::{SignedDuration, Timestamp};
use payerd_davinci::{Context, Version};
use payerd_fhir::{Fault, FaultKind, IssueType, ResourceType};
use payerd_store::{Job, Transaction};
use serde::de::DeserializeOwned;
use serde::{Deserialize, Serialize};

use crate::access::Principal;
use crate::app::App;
use crate::http::{Request, Response, StatusCode};
pub use dispatcher::{Jobs, Outcome};
pub use product::{Contents, List, Product, Production};
pub use routes::add_routes;

/// The `[jobs]` section of the configuration file.
#[derive(Debug, Clone, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct Settings {
    /// How long a node that has gone silent keeps its jobs.
    lease_seconds: NonZeroU16,
    /// How many subjects of an evaluation a node takes at a time.
    pub chunk_subjects: NonZeroU32,
}

/// Tells a worker that its job has been deleted, or is no longer its own.
#[derive(Clone, Default)]
pub struct Cancellation(Arc<AtomicBool>);

impl Default for Settings {
    fn default() -> Self {
        Self {
            lease_seconds: const { NonZeroU16::new(15).unwrap() },
            chunk_subjects: const { NonZeroU32::new(5_000).unwrap() },
        }
    }
}

impl Cancellation {
    pub fn check(&self) -> Result<(), Fault> {
        if self.0.load(Ordering::Relaxed) { Err(Self::fault()) } else { Ok(()) }
    }

    /// Ends early, with an error, if the job is cancelled.
    pub fn sleep(&self, duration: Duration) -> Result<(), Fault> {
        let until = Instant::now() + duration;
        while let Some(left) = until.checked_duration_since(Instant::now()) {
            self.check()?;
            thread::sleep(left.min(Duration::from_millis(200)));
        }
        self.check()
    }

    pub fn fault() -> Fault {
        Fault::new(FaultKind::Gone, "the job was cancelled")
    }
}

/// Adds a job for the caller. The caller's token must cover the `types` for as long as it wants the results.
pub fn add(
    transaction: &mut Transaction<'_>,
    request: &Request,
    (id, kind): (&str, &str),
    work: &impl Serialize,
    types: &[ResourceType],
) -> Result<(), Fault> {
    if transaction.unfinished_jobs()? >= MAX_UNFINISHED {
        let message = format!("{MAX_UNFINISHED} jobs are unfinished; try later");
        return Err(Fault::coded(FaultKind::Unavailable, IssueType::Throttled, message));
    }
    let owner = request.access.principal().map(Principal::to_string);
    transaction.add_job((id, kind), &encode(work)?, owner.as_deref(), types)
}

/// Has a job that is stored started, and says where to poll for it.
pub fn accepted(app: &App, request: &Request, id: &str, response: Response) -> Response {
    app.jobs.wake();
    response.with_status(StatusCode::ACCEPTED).with_header("content-location", format!("{}/jobs/{id}", request.base))
}

/// Adds and starts a job that makes files.
pub fn start(
    app: &App,
    request: &Request,
    kind: &str,
    work: &impl Serialize,
    types: &[ResourceType],
) -> Result<Response, Fault> {
    let id = uuid::Uuid::new_v4().to_string();
    app.store.write(|it| add(it, request, (&id, kind), work, types))?;
    Ok(accepted(app, request, &id, Response::empty(StatusCode::ACCEPTED)))
}

/// Stops a job, and removes it with its files, a few lines at a time so that other writes are not held up.
pub fn delete(app: &App, id: &str) -> Result<(), Fault> {
    app.store.write(|it| it.expire_job(id))?;
    app.jobs.cancel(id);
    while app.store.write(|it| it.trim_job(id))? {}
    app.store.write(|it| it.delete_job(id))
}

/// Deletes the jobs that have expired.
pub fn purge(app: &App) -> Result<(), Fault> {
    let now = Timestamp::now();
    let stale = app.store.view(|view| view.stale_jobs(now - app.settings.bulk.keep(), now - LONGEST_IDLE))?;
    stale.iter().try_for_each(|id| delete(app, id))
}

/// Gives the fault back if it should not fail the job: the database was away or full, and the job is still young.
pub fn unless_passing(job: &Job, fault: &Fault) -> Result<(), Fault> {
    let is_passing = fault.is_outage() && Timestamp::now().duration_since(job.created) < LONGEST_RETRY;
    if is_passing { Err(fault.clone()) } else { Ok(()) }
}

/// What the work of a job on behalf of this sender may use.
pub fn context<'a>(app: &'a App, sender: &'a str, base: &'a str) -> Context<'a> {
    let (store, validator, payer) = (&app.store, &app.checks.validator, &app.payer);
    let (version, now) = (Version::default(), Timestamp::now());
    Context {
        store,
        validator,
        payer,
        measures: None,
        is_strict: false,
        sender,
        base,
        version,
        on_member: &|_| {},
        now,
    }
}

pub fn owner(job: &Job) -> Option<Principal> {
    job.owner.as_deref().map(Principal::parse)
}

pub fn encode(value: &impl Serialize) -> Result<String, Fault> {
    serde_json::to_string(value).map_err(|_| Fault::new(FaultKind::Internal, "the job cannot be stored"))
}

pub fn decode<T: DeserializeOwned>(text: &str) -> Result<T, Fault> {
    serde_json::from_str(text).map_err(|_| Fault::new(FaultKind::Internal, "the stored job cannot be read"))
}

/// Runs one job's work, turning a panic into the failure of that job.
pub fn guarded<T>(work: impl FnOnce() -> Result<T, Fault>) -> Result<T, Fault> {
    let panicked = |_| Err(Fault::new(FaultKind::Internal, "payerd failed on this job; its log says where"));
    catch_unwind(AssertUnwindSafe(work)).unwrap_or_else(panicked)
}

const MAX_UNFINISHED: usize = 200;
const LONGEST_IDLE: SignedDuration = SignedDuration::from_hours(30 * 24);
const LONGEST_RETRY: SignedDuration = SignedDuration::from_hours(24);
