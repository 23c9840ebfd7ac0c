//! Short transactions that share one commit, since waiting for the disk costs more than their work.

use std::panic::{AssertUnwindSafe, catch_unwind, resume_unwind};
use std::sync::atomic::Ordering;
use std::sync::{Arc, OnceLock};
use std::time::{Duration, Instant};

use payerd_fhir::Fault;

use super::{Connection, Role, Store, Transaction, View, sqlite};

/// The one connection that writes.
pub struct Writer {
    pub connection: Option<Connection>,
    /// How the commit of the open transaction ends, if one is open.
    open: Option<Arc<OnceLock<Result<(), Fault>>>>,
    /// How many wait for that commit.
    sharers: usize,
    /// Whether one of them has gone to sleep, and will make it.
    is_timed: bool,
    /// When the last commit was made, if many shared it.
    busy_at: Option<Instant>,
    /// What SQLite was last tuned with.
    tuning: &'static str,
}

const MAX_SHARERS: usize = 64;
const MANY: usize = 4;
/// While many write, commits are this far apart. Each rewrites the same pages, and empties the readers' caches.
const PACE: Duration = Duration::from_millis(2);

impl Store {
    /// Like [`Store::write`], for work that is short. Those who are waiting to write join the same commit, each under
    /// a savepoint, and the last of them makes it.
    pub fn write_together<T>(&self, work: impl FnOnce(&mut Transaction<'_>) -> Result<T, Fault>) -> Result<T, Fault> {
        self.0.joining.fetch_add(1, Ordering::SeqCst);
        let mut writer = self.writer();
        self.0.joining.fetch_sub(1, Ordering::SeqCst);
        if writer.open.is_none() {
            writer.tune(if self.expects_hurried_work() { sqlite::FOR_HURRIED_WORK } else { sqlite::FOR_SHORT_WORK });
            self.begin(&mut writer.connection, Role::Writer)?.committed = true;
        }
        let commit = Arc::clone(writer.open.get_or_insert_default());
        let connection = writer.connection.as_mut().expect("an open transaction has a connection");
        let attempt = connection.run("SAVEPOINT one").and_then(|()| {
            let mut transaction = Transaction::new(View { connection, committed: true }, self.now());
            let result = catch_unwind(AssertUnwindSafe(|| work(&mut transaction)));
            let ending = if matches!(result, Ok(Ok(_))) { "RELEASE one" } else { "ROLLBACK TO one; RELEASE one" };
            transaction.connection.run(ending).map(|()| result)
        });
        writer.sharers += 1;
        let is_last = !writer.is_timed && self.0.joining.load(Ordering::SeqCst) == 0;
        let pause = writer.busy_at.and_then(|it| PACE.checked_sub(it.elapsed())).filter(|_| is_last);
        if attempt.is_err() || writer.sharers == MAX_SHARERS || (is_last && pause.is_none()) {
            writer.close(attempt.as_ref().err());
        } else if let Some(pause) = pause {
            writer.is_timed = true;
            drop(writer);
            std::thread::sleep(pause);
            writer = self.writer();
            if commit.get().is_none() {
                writer.close(None);
            }
        }
        drop(writer);
        let result = attempt?.unwrap_or_else(|panic| resume_unwind(panic));
        commit.wait().clone().and(result)
    }
}

impl Writer {
    pub fn new(connection: Connection) -> Self {
        Self { connection: Some(connection), open: None, sharers: 0, is_timed: false, busy_at: None, tuning: "" }
    }

    /// A failure costs only time.
    pub fn tune(&mut self, statement: &'static str) {
        if let Some(connection @ Connection::Sqlite(_)) = &mut self.connection
            && std::mem::replace(&mut self.tuning, statement) != statement
        {
            drop(connection.run(statement));
        }
    }

    /// Commits the shared transaction if there is one, or after a failure rolls it back.
    pub fn close(&mut self, failure: Option<&Fault>) {
        let (Some(commit), Some(connection)) = (self.open.take(), &mut self.connection) else { return };
        let mut view = View { connection, committed: false };
        let result = failure.cloned().map_or_else(|| view.connection.commit(), Err);
        self.busy_at = (self.sharers >= MANY).then(Instant::now);
        (view.committed, self.sharers, self.is_timed) = (result.is_ok(), 0, false);
        commit.get_or_init(|| result);
    }
}
