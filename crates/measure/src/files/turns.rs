//! Work shared among threads, with its results kept in order.

use std::io;
use std::sync::Mutex;
use std::sync::mpsc::{Receiver, SyncSender, sync_channel};

/// How many results may wait for an earlier one, for each thread. This is what bounds memory.
const LEAD: usize = 8;

/// Each worker has a thread. It takes its turn to `fill` its own job, and then works on that while the others fill
/// theirs. The results reach `emit`, on this thread, in the order that the jobs were filled.
pub(super) fn in_turns<W: Send, J: Default, R: Send>(
    workers: &mut [W],
    fill: impl FnMut(&mut J) -> io::Result<bool> + Send,
    work: impl Fn(&mut W, &J) -> io::Result<R> + Sync,
    mut emit: impl FnMut(R) -> io::Result<()>,
) -> io::Result<()> {
    let (fill, work) = (&Mutex::new(fill), &work);
    let take_turns = move |worker: &mut W, places: SyncSender<Receiver<io::Result<R>>>| {
        let mut job = J::default();
        while let Ok(mut fill) = fill.lock() {
            let filled = fill(&mut job);
            let (result, place) = sync_channel(1);
            if matches!(filled, Ok(false)) || places.send(place).is_err() {
                return;
            }
            drop(fill);
            let _ = result.send(filled.and_then(|_| work(worker, &job)));
        }
    };
    std::thread::scope(|scope| {
        let (places, queue) = sync_channel(workers.len() * LEAD);
        for worker in workers {
            let places = places.clone();
            std::thread::Builder::new().stack_size(8 << 20).spawn_scoped(scope, move || take_turns(worker, places))?;
        }
        drop(places);
        // Leaving early drops the queue, which ends the workers.
        queue.into_iter().try_for_each(|place| emit(place.recv().map_err(io::Error::other)??))
    })
}
