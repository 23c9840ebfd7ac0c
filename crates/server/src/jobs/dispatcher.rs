//! Claiming jobs for this node, keeping their leases, and running each on a thread of its own.

use std::sync::atomic::Ordering;
use std::sync::{Arc, Mutex, MutexGuard, OnceLock, PoisonError};
use std::thread::{self, JoinHandle, Thread};
use std::time::{Duration, Instant};

use payerd_fhir::{Fault, FaultKind};
use payerd_store::Job;

use super::routes::Polls;
use super::{Cancellation, Production, guarded};
use crate::app::App;
use crate::operations::make_way;
use crate::{bulk, console, exchange, export, measures};

#[derive(Default)]
pub struct Jobs {
    running: Mutex<Vec<Turn>>,
    dispatcher: OnceLock<Thread>,
    pub(super) polls: Polls,
}

/// How a turn at a job has ended.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Outcome {
    /// The job is complete, or has nothing to do for now.
    Done,
    Failed,
    /// It was deleted, or another node took it over.
    Lost,
}

#[derive(Clone)]
struct Turn {
    job: Arc<Job>,
    cancellation: Cancellation,
}

const MAX_JOBS: usize = 8;
/// A chunk uses all cores, and those that this node does not take are left for the others.
const MAX_CHUNKS: usize = 1;
/// How soon work that another node has added is seen.
const POLL: Duration = Duration::from_millis(250);
const RETRY_PAUSE: Duration = Duration::from_secs(3);

impl Jobs {
    /// The thread ends when the server does, after giving up its jobs.
    pub fn start(app: &Arc<App>) -> std::io::Result<JoinHandle<()>> {
        let own = Arc::clone(app);
        let dispatcher = thread::Builder::new().name("jobs".into()).spawn(move || dispatch(&own))?;
        app.jobs.dispatcher.get_or_init(|| dispatcher.thread().clone());
        Ok(dispatcher)
    }

    /// Says that there may be a job to start.
    pub fn wake(&self) {
        self.dispatcher.get().into_iter().for_each(Thread::unpark);
    }

    /// A worker on another node learns of it when it next renews its lease.
    pub(super) fn cancel(&self, id: &str) {
        let running = self.running();
        running.iter().filter(|it| it.job.id == id || it.job.parent.as_deref() == Some(id)).for_each(Turn::stop);
    }

    fn running(&self) -> MutexGuard<'_, Vec<Turn>> {
        self.running.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

impl Outcome {
    /// From whether the failure was stored as the job's.
    pub fn of_failure(was_stored: bool) -> Self {
        if was_stored { Self::Failed } else { Self::Lost }
    }
}

impl Turn {
    fn stop(&self) {
        self.cancellation.0.store(true, Ordering::Relaxed);
    }
}

fn dispatch(app: &Arc<App>) {
    let (lease, mut renewed) = (Duration::from_secs(app.settings.jobs.lease_seconds.get().into()), Instant::now());
    while !app.ending.has_begun() {
        // Leases are renewed before any claim, so that this node never takes a job over from itself.
        let mut round = || {
            if renewed.elapsed() >= lease / 4 {
                let began = Instant::now();
                renew(app, lease)?;
                renewed = began;
            }
            Ok(claim(app, false, lease)? | claim(app, true, lease)?)
        };
        match guarded(&mut round) {
            Ok(true) => {}
            Ok(false) => thread::park_timeout(POLL),
            Err(fault) => {
                tracing::error!(%fault, "jobs cannot be claimed or kept");
                thread::park_timeout(RETRY_PAUSE);
            }
        }
    }
    let running = app.jobs.running().clone();
    let released = running.iter().try_for_each(|it| app.store.write(|db| db.release_job(&it.job, app.store.now())));
    match released {
        Ok(()) => running.iter().for_each(Turn::stop),
        Err(fault) => tracing::warn!(%fault, "the jobs will be taken over only when their leases run out"),
    }
}

fn renew(app: &App, lease: Duration) -> Result<(), Fault> {
    let running = app.jobs.running().clone();
    if running.is_empty() {
        return Ok(());
    }
    app.store.write_together(|transaction| {
        for turn in &running {
            if !transaction.renew_job(&turn.job, app.store.now() + lease)? {
                turn.stop();
            }
        }
        Ok(())
    })
}

/// Starts one job or chunk, if there is room and one is waiting.
fn claim(app: &Arc<App>, is_chunk: bool, lease: Duration) -> Result<bool, Fault> {
    let running = app.jobs.running().iter().filter(|it| it.job.parent.is_some() == is_chunk).count();
    let has_room = running < if is_chunk { MAX_CHUNKS } else { MAX_JOBS };
    if !has_room || app.store.view(|view| view.unclaimed_job(is_chunk, app.store.now()))?.is_none() {
        return Ok(false);
    }
    let Some(job) = app.store.write_together(|it| it.claim_job(is_chunk, app.store.now() + lease))? else {
        return Ok(false);
    };
    let turn = Turn { job: Arc::new(job), cancellation: Cancellation::default() };
    // Held until the turn is listed, so that a quick worker finds it there.
    let (mut running, own) = (app.jobs.running(), (Arc::clone(app), turn.clone()));
    let started = thread::Builder::new().name("job".into()).spawn(move || work(&own.0, &own.1));
    started.map_err(|error| Fault::new(FaultKind::Unavailable, error.to_string()))?;
    running.push(turn);
    Ok(true)
}

fn work(app: &App, Turn { job, cancellation }: &Turn) {
    make_way();
    let _entered = tracing::error_span!("job", id = job.id, turn = job.turn).entered();
    let run = || match job.kind.as_str() {
        export::JOB_KIND => Production::run(app, job, cancellation, export::run),
        export::roster::JOB_KIND => Production::run(app, job, cancellation, export::roster::run),
        exchange::JOB_KIND => Production::run(app, job, cancellation, exchange::run),
        console::JOB_KIND => Production::run(app, job, cancellation, console::run),
        measures::JOB_KIND => Production::run(app, job, cancellation, measures::run),
        _ => bulk::run(app, job, cancellation),
    };
    let outcome = match guarded(run) {
        Ok(Outcome::Done) => "done",
        Ok(Outcome::Failed) => "failed",
        Ok(Outcome::Lost) => "lost",
        Err(fault) => {
            tracing::warn!(kind = ?fault.kind, "a job was interrupted, and will be tried again");
            // If this fails too, the lease runs out.
            drop(app.store.write(|it| it.release_job(job, app.store.now() + RETRY_PAUSE)));
            "interrupted"
        }
    };
    let kind = if job.parent.is_some() { "chunk" } else { &job.kind };
    tracing::info!(kind, outcome, "a turn at a job ended");
    app.metrics.count_job(kind, outcome);
    app.jobs.running().retain(|it| !Arc::ptr_eq(&it.job, job));
    app.jobs.wake();
}
