//! Running the database's unfinished jobs, each on a thread of its own: new ones, and those a restart cut short.

use std::collections::HashMap;
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{Arc, Mutex, MutexGuard, OnceLock, PoisonError};
use std::thread::{self, Thread};
use std::time::{Duration, Instant};

use payerd_fhir::{Fault, FaultKind};
use payerd_store::Job;

use crate::app::App;
use crate::bulk;

#[derive(Default)]
pub struct Jobs {
    running: Mutex<HashMap<String, Cancellation>>,
    dispatcher: OnceLock<Thread>,
}

/// Tells a worker that its job has been deleted.
#[derive(Clone, Default)]
pub struct Cancellation(Arc<AtomicBool>);

impl Jobs {
    pub fn start(app: &Arc<App>) -> std::io::Result<()> {
        let weak = Arc::downgrade(app);
        let dispatcher = thread::Builder::new().name("jobs".into()).spawn(move || {
            while let Some(app) = weak.upgrade() {
                if let Err(fault) = dispatch(&app) {
                    tracing::error!(%fault, "jobs cannot be started");
                }
                drop(app);
                thread::park_timeout(RETRY_PAUSE);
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

/// Runs one job's work, turning a panic into the failure of that job.
pub fn guarded(work: impl FnOnce() -> Result<(), Fault>) -> Result<(), Fault> {
    let panicked = |_| Err(Fault::new(FaultKind::Internal, "payerd failed on this job; its log says where"));
    catch_unwind(AssertUnwindSafe(work)).unwrap_or_else(panicked)
}

const MAX_RUNNING: usize = 8;
const RETRY_PAUSE: Duration = Duration::from_secs(30);

fn dispatch(app: &Arc<App>) -> Result<(), Fault> {
    // Held throughout, so that a job which ends meanwhile is not started a second time.
    let mut running = app.jobs.running();
    for job in app.store.view(|view| view.active_jobs())? {
        if job.kind == bulk::JOB_KIND && running.len() < MAX_RUNNING && !running.contains_key(&job.id) {
            let (id, cancellation) = (job.id.clone(), Cancellation::default());
            let (app, given) = (app.clone(), cancellation.clone());
            let started = thread::Builder::new().name("job".into()).spawn(move || work(&app, &job, &given));
            started.map_err(|error| Fault::new(FaultKind::Unavailable, error.to_string()))?;
            running.insert(id, cancellation);
        }
    }
    Ok(())
}

fn work(app: &App, job: &Job, cancellation: &Cancellation) {
    if guarded(|| bulk::run(app, job, cancellation)).is_err() {
        tracing::error!(job = job.id, "the end of a job cannot be recorded, so it will be run again");
        thread::sleep(RETRY_PAUSE);
    }
    app.jobs.running().remove(&job.id);
    app.jobs.wake();
}
