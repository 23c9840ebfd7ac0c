//! Running the database's unfinished jobs, each on a thread of its own: new ones, and those a restart cut short.

mod product;
mod routes;

use std::collections::HashMap;
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{Arc, Mutex, MutexGuard, OnceLock, PoisonError};
use std::thread::{self, Thread};
use std::time::{Duration, Instant};

use jiff::{SignedDuration, Timestamp};
use payerd_davinci::pdex::publish_authorizations;
use payerd_davinci::{Context, Version};
use payerd_fhir::{Fault, FaultKind, ResourceType};
use payerd_store::{Job, Transaction};
use serde::Serialize;
use serde::de::DeserializeOwned;

use crate::access::Principal;
use crate::app::App;
use crate::http::{Request, Response, StatusCode};
use crate::{bulk, console, exchange, export, measures};
pub use product::{Contents, List, Product, Production};
pub use routes::add_routes;

#[derive(Default)]
pub struct Jobs {
    running: Mutex<HashMap<String, Cancellation>>,
    dispatcher: OnceLock<Thread>,
    /// The current second, and how often each job has been polled in it.
    polls: Mutex<(i64, HashMap<String, u32>)>,
}

/// Tells a worker that its job has been deleted.
#[derive(Clone, Default)]
pub struct Cancellation(Arc<AtomicBool>);

impl Jobs {
    pub fn start(app: &Arc<App>) -> std::io::Result<()> {
        let weak = Arc::downgrade(app);
        let dispatcher = thread::Builder::new().name("jobs".into()).spawn(move || {
            while let Some(app) = weak.upgrade() {
                if let Err(fault) =
                    dispatch(&app).and_then(|()| purge(&app)).and_then(|()| publish_authorizations(&app.store))
                {
                    tracing::error!(%fault, "the background work cannot be done");
                }
                drop(app);
                thread::park_timeout(IDLE_PAUSE);
            }
        })?;
        app.jobs.dispatcher.get_or_init(|| dispatcher.thread().clone());
        Ok(())
    }

    /// Says that there may be a job to start.
    pub fn wake(&self) {
        self.dispatcher.get().into_iter().for_each(Thread::unpark);
    }

    pub fn cancel(&self, id: &str) {
        if let Some(cancellation) = self.running().get(id) {
            cancellation.0.store(true, Ordering::Relaxed);
        }
    }

    fn running(&self) -> MutexGuard<'_, HashMap<String, Cancellation>> {
        self.running.lock().unwrap_or_else(PoisonError::into_inner)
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
    if transaction.active_jobs()?.len() >= MAX_ACTIVE {
        return Err(Fault::new(FaultKind::Unavailable, format!("{MAX_ACTIVE} jobs are unfinished; try later")));
    }
    transaction.add_job(id, kind, &encode(work)?, "{}")?;
    transaction.set_job_types(id, types)?;
    transaction.set_job_owner(id, request.access.principal().map(Principal::to_string).as_deref())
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

/// Stops a job, and removes it with its files.
pub fn delete(app: &App, id: &str) -> Result<(), Fault> {
    app.store.write(|transaction| transaction.delete_job(id))?;
    app.jobs.cancel(id);
    Ok(())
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

pub fn owner(app: &App, job: &Job) -> Result<Option<Principal>, Fault> {
    Ok(app.store.view(|view| view.job_owner(&job.id))?.as_deref().map(Principal::parse))
}

pub fn encode(value: &impl Serialize) -> Result<String, Fault> {
    serde_json::to_string(value).map_err(|_| Fault::new(FaultKind::Internal, "the job cannot be stored"))
}

pub fn decode<T: DeserializeOwned>(text: &str) -> Result<T, Fault> {
    serde_json::from_str(text).map_err(|_| Fault::new(FaultKind::Internal, "the stored job cannot be read"))
}

/// Runs one job's work, turning a panic into the failure of that job.
pub fn guarded(work: impl FnOnce() -> Result<(), Fault>) -> Result<(), Fault> {
    let panicked = |_| Err(Fault::new(FaultKind::Internal, "payerd failed on this job; its log says where"));
    catch_unwind(AssertUnwindSafe(work)).unwrap_or_else(panicked)
}

const MAX_ACTIVE: usize = 200;
const LONGEST_IDLE: SignedDuration = SignedDuration::from_hours(30 * 24);
const MAX_RUNNING: usize = 8;
const IDLE_PAUSE: Duration = Duration::from_secs(2);
const RETRY_PAUSE: Duration = Duration::from_secs(30);

fn dispatch(app: &Arc<App>) -> Result<(), Fault> {
    // Held throughout, so that a job which ends meanwhile is not started a second time.
    let mut running = app.jobs.running();
    for job in app.store.view(|view| view.active_jobs())? {
        if running.len() < MAX_RUNNING && !running.contains_key(&job.id) {
            let (id, cancellation) = (job.id.clone(), Cancellation::default());
            let (app, given) = (app.clone(), cancellation.clone());
            let started = thread::Builder::new().name("job".into()).spawn(move || work(&app, &job, &given));
            started.map_err(|error| Fault::new(FaultKind::Unavailable, error.to_string()))?;
            running.insert(id, cancellation);
        }
    }
    Ok(())
}

/// Deletes the jobs that have expired, with their files.
fn purge(app: &App) -> Result<(), Fault> {
    let now = Timestamp::now();
    let stale = app.store.view(|view| view.stale_jobs(now - app.settings.bulk.keep(), now - LONGEST_IDLE))?;
    stale.iter().try_for_each(|id| app.store.write(|it| it.delete_job(id)).map(drop))
}

fn work(app: &App, job: &Job, cancellation: &Cancellation) {
    let run = || match job.kind.as_str() {
        export::JOB_KIND => Production::run(app, job, cancellation, export::run),
        export::roster::JOB_KIND => Production::run(app, job, cancellation, export::roster::run),
        exchange::JOB_KIND => Production::run(app, job, cancellation, exchange::run),
        console::JOB_KIND => Production::run(app, job, cancellation, console::run),
        measures::JOB_KIND => Production::run(app, job, cancellation, measures::run),
        _ => bulk::run(app, job, cancellation),
    };
    if guarded(run).is_err() {
        tracing::error!(job = job.id, "the end of a job cannot be recorded, so it will be run again");
        thread::sleep(RETRY_PAUSE);
    }
    app.jobs.running().remove(&job.id);
    app.jobs.wake();
}
