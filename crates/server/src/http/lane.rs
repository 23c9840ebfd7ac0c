//! A few threads of their own for calls that are short and many.
//!
//! On a thread each, such calls find that thread's heap and database connection gone from the processor's caches, and
//! take a third longer. A call that waits behind slow ones is run like any other, so that they hold up nobody. Behind
//! quick ones it stays: the cores are what is short then, and more threads would lengthen the queue.

use std::io;
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::atomic::{AtomicUsize, Ordering};
use std::sync::{Arc, Mutex, PoisonError, mpsc};
use std::time::Duration;

use actix_web::web;
use tokio::sync::oneshot;

const THREADS_PER_CORE: usize = 2;
const PATIENCE: Duration = Duration::from_millis(25);
/// The calls are quick if each thread starts so many within that time.
const BRISK: usize = 5;

type Work = Box<dyn FnOnce() + Send>;
/// Whoever takes the work out runs it.
type Offer = Arc<Mutex<Option<Work>>>;

pub struct Lane {
    offers: mpsc::Sender<Offer>,
    threads: usize,
    /// How many calls the threads have started.
    started: Arc<AtomicUsize>,
}

impl Lane {
    pub fn start() -> io::Result<Self> {
        let (sender, offers) = mpsc::channel::<Offer>();
        let offers = Arc::new(Mutex::new(offers));
        let threads = THREADS_PER_CORE * std::thread::available_parallelism()?.get();
        let lane = Self { offers: sender, threads, started: Arc::default() };
        for _ in 0..threads {
            let (offers, started) = (Arc::clone(&offers), Arc::clone(&lane.started));
            let next = move || offers.lock().unwrap_or_else(PoisonError::into_inner).recv().ok();
            let serve = move || {
                for work in std::iter::from_fn(next).filter_map(|it| take(&it)) {
                    started.fetch_add(1, Ordering::Relaxed);
                    work();
                }
            };
            std::thread::Builder::new().name("lane".into()).spawn(serve)?;
        }
        Ok(lane)
    }

    /// None if the work panicked.
    pub async fn run<T: Send + 'static>(&self, work: impl FnOnce() -> T + Send + 'static) -> Option<T> {
        let (sender, mut result) = oneshot::channel();
        let work: Work = Box::new(move || drop(catch_unwind(AssertUnwindSafe(|| sender.send(work())))));
        let offer = Arc::new(Mutex::new(Some(work)));
        self.offers.send(Arc::clone(&offer)).ok()?;
        loop {
            let before = self.started.load(Ordering::Relaxed);
            if let Ok(done) = tokio::time::timeout(PATIENCE, &mut result).await {
                return done.ok();
            }
            if self.started.load(Ordering::Relaxed).wrapping_sub(before) < BRISK * self.threads {
                break;
            }
        }
        if let Some(work) = take(&offer) {
            web::block(work).await.ok()?;
        }
        result.await.ok()
    }
}

fn take(offer: &Offer) -> Option<Work> {
    offer.lock().unwrap_or_else(PoisonError::into_inner).take()
}
