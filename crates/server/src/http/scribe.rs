//! The thread that stores what responses must have on record, many to a commit, so that no handler's thread waits for
//! the disk.

use std::io;
use std::sync::mpsc;
use std::time::{Duration, Instant};

use payerd_fhir::{Fault, FaultKind};
use payerd_store::{Store, Transaction};
use tokio::sync::oneshot;

use crate::jobs::guarded;

/// While many wait, commits are this far apart. Each rewrites the same pages, and empties the readers' caches.
const PACE: Duration = Duration::from_micros(1500);
const MAX_BATCH: usize = 256;

/// It may be run again after a rollback.
pub type Entry = Box<dyn Fn(&mut Transaction<'_>) -> Result<(), Fault> + Send>;

type Waiting = (Vec<Entry>, oneshot::Sender<Result<(), Fault>>);

pub struct Scribe(mpsc::Sender<Waiting>);

impl Scribe {
    pub fn start(store: Store) -> io::Result<Self> {
        let (sender, queue) = mpsc::channel::<Waiting>();
        let serve = move || {
            while let Ok(first) = queue.recv() {
                let (began, batch) = (Instant::now(), [first].into_iter().chain(queue.try_iter()).take(MAX_BATCH));
                let batch = Vec::from_iter(batch);
                let pace = if batch.len() > 1 { PACE } else { Duration::ZERO };
                settle(&store, batch);
                std::thread::sleep(pace.saturating_sub(began.elapsed()));
            }
        };
        std::thread::Builder::new().name("scribe".into()).spawn(serve).map(|_| Self(sender))
    }

    /// All of the entries are on disk when this gives `Ok`, and otherwise none.
    pub async fn store(&self, entries: Vec<Entry>) -> Result<(), Fault> {
        if entries.is_empty() {
            return Ok(());
        }
        let (sender, stored) = oneshot::channel();
        drop(self.0.send((entries, sender)));
        let stored = stored.await.unwrap_or_else(|_| Err(Fault::new(FaultKind::Unavailable, "the server is stopping")));
        stored.inspect_err(|fault| tracing::error!(kind = ?fault.kind, "a request cannot be put on record"))
    }
}

/// If the batch fails, each request is tried alone, so that one fails no other.
fn settle(store: &Store, batch: Vec<Waiting>) {
    let write = |all: &[Waiting]| {
        guarded(|| store.write_together(|it| all.iter().flat_map(|it| &it.0).try_for_each(|entry| entry(it))))
    };
    let (together, is_alone) = (write(&batch), batch.len() == 1);
    for one in batch {
        let stored = if together.is_ok() || is_alone { together.clone() } else { write(std::slice::from_ref(&one)) };
        drop(one.1.send(stored));
    }
}
