//! Work shared among threads, with its results kept in order.

use std::collections::BTreeMap;
use std::io;
use std::sync::{Condvar, Mutex, PoisonError};

use super::spill::lock;

/// How many results may wait for an earlier one, for each thread. This is what bounds memory.
const LEAD: usize = 8;

/// Each worker has a thread. It takes its turn to `fill` its own job, and then works on that while the others fill
/// theirs. The results reach `emit` in the order that the jobs were filled. The first error ends it all.
pub(super) fn in_turns<W: Send, J: Default, R: Send>(
    workers: &mut [W],
    fill: impl FnMut(&mut J) -> io::Result<bool> + Send,
    work: impl Fn(&mut W, &mut J) -> io::Result<R> + Sync,
    emit: impl FnMut(R) -> io::Result<()> + Send,
) -> io::Result<()> {
    let filling = Mutex::new((fill, 0..));
    let queue = Mutex::new(Queue { emit, next: 0, waiting: BTreeMap::new(), stopped: false });
    let outlet = Outlet { queue, moved: Condvar::new(), lead: workers.len() * LEAD };
    let take_turns = |worker: &mut W| {
        let mut shift = Shift { outlet: &outlet, has_ended_well: false };
        let mut job = J::default();
        loop {
            let turn = {
                let (fill, turns) = &mut *lock(&filling);
                if fill(&mut job)? { turns.next() } else { None }
            };
            if turn.map_or(Ok(false), |turn| outlet.deliver(turn, work(worker, &mut job)?))? {
                continue;
            }
            shift.has_ended_well = true;
            return Ok(());
        }
    };
    std::thread::scope(|scope| {
        let spawn = |worker| std::thread::Builder::new().stack_size(8 << 20).spawn_scoped(scope, || take_turns(worker));
        let threads = workers.iter_mut().map(spawn).collect::<io::Result<Vec<_>>>()?;
        threads.into_iter().try_for_each(|it| it.join().unwrap_or_else(|panic| std::panic::resume_unwind(panic)))
    })
}

/// Whichever thread finishes the job that is due emits it. A thread of its own would have to be woken for each.
struct Outlet<R, E> {
    queue: Mutex<Queue<R, E>>,
    moved: Condvar,
    lead: usize,
}

struct Queue<R, E> {
    emit: E,
    next: usize,
    waiting: BTreeMap<usize, R>,
    stopped: bool,
}

impl<R, E: FnMut(R) -> io::Result<()>> Outlet<R, E> {
    /// False if another thread has failed.
    fn deliver(&self, turn: usize, result: R) -> io::Result<bool> {
        let is_early = |it: &mut Queue<R, E>| !it.stopped && turn >= it.next + self.lead;
        let queue = &mut *self.moved.wait_while(lock(&self.queue), is_early).unwrap_or_else(PoisonError::into_inner);
        queue.waiting.insert(turn, result);
        while let Some(due) = queue.waiting.remove(&queue.next).filter(|_| !queue.stopped) {
            (queue.emit)(due)?;
            queue.next += 1;
        }
        self.moved.notify_all();
        Ok(!queue.stopped)
    }
}

/// A thread that ends in an error or a panic never delivers its turn, so it stops the others from waiting for it.
struct Shift<'s, R, E> {
    outlet: &'s Outlet<R, E>,
    has_ended_well: bool,
}

impl<R, E> Drop for Shift<'_, R, E> {
    fn drop(&mut self) {
        lock(&self.outlet.queue).stopped |= !self.has_ended_well;
        self.outlet.moved.notify_all();
    }
}
