//! A few threads of their own for calls that are short and many.
//!
//! On a thread each, such calls find that thread's heap and database connection gone from the processor's caches, and
//! take a third longer. A call that the lane does not start soon is run like any other, so slow ones hold up nobody.

use std::io;
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::{Arc, Mutex, PoisonError, mpsc};
use std::time::Duration;

use actix_web::web;
use tokio::sync::oneshot;

const THREADS_PER_CORE: usize = 2;
const PATIENCE: Duration = Duration::from_millis(25);

type Work = Box<dyn FnOnce() + Send>;
/// Whoever takes the work out runs it.
type Offer = Arc<Mutex<Option<Work>>>;

pub struct Lane(mpsc::Sender<Offer>);

impl Lane {
    pub fn start() -> io::Result<Self> {
        let (sender, offers) = mpsc::channel::<Offer>();
        let offers = Arc::new(Mutex::new(offers));
        for _ in 0..THREADS_PER_CORE * std::thread::available_parallelism()?.get() {
            let offers = Arc::clone(&offers);
            let next = move || offers.lock().unwrap_or_else(PoisonError::into_inner).recv().ok();
            let serve = move || std::iter::from_fn(next).filter_map(|it| take(&it)).for_each(|work| work());
            std::thread::Builder::new().name("lane".into()).spawn(serve)?;
        }
        Ok(Self(sender))
    }

    /// None if the work panicked.
    pub async fn run<T: Send + 'static>(&self, work: impl FnOnce() -> T + Send + 'static) -> Option<T> {
        let (sender, mut result) = oneshot::channel();
        let work: Work = Box::new(move || drop(catch_unwind(AssertUnwindSafe(|| sender.send(work())))));
        let offer = Arc::new(Mutex::new(Some(work)));
        self.0.send(Arc::clone(&offer)).ok()?;
        if let Ok(done) = tokio::time::timeout(PATIENCE, &mut result).await {
            return done.ok();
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
