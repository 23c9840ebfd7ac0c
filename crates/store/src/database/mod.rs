//! Opening the database, and lending out its connections: one writer and a pool of readers.

mod backup;
mod connection;
mod fixed;
mod fold;
mod hurry;
mod location;
mod named;
mod pool;
mod postgres;
mod sqlite;
mod together;

use std::ops::{Deref, DerefMut};
use std::sync::atomic::{AtomicI64, AtomicUsize, Ordering};
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};

use diesel::backend::Backend;
use diesel::migration::MigrationSource;
use diesel_migrations::{EmbeddedMigrations, MigrationHarness};
use jiff::{SignedDuration, Timestamp};
use payerd_fhir::{Fault, FaultKind};

pub use backup::{back_up, restore};
pub(crate) use connection::Connection;
pub(crate) use fixed::Fixed;
pub use fold::LogFolder;
pub use location::Location;
pub(crate) use named::Named;
use pool::Pool;
pub(crate) use postgres::PgConnection;
use together::Writer;

/// Clones share the connections.
#[derive(Clone)]
pub struct Store(Arc<Connections>);

/// The database as it stood at the first read, whatever is written meanwhile.
pub struct View<'a> {
    pub(crate) connection: &'a mut Connection,
    committed: bool,
}

/// Writes that are stored together or not at all. It is also a [`View`] that sees them.
pub struct Transaction<'a> {
    view: View<'a>,
    /// When the transaction began, to the millisecond.
    pub(crate) now: Timestamp,
    /// The sequence number of the newest version, once it has been needed.
    pub(crate) last_sequence: Option<i64>,
}

struct Connections {
    location: Location,
    /// Dropped before the writer, whose closing then folds SQLite's log into the main file.
    readers: Pool,
    /// Held while waiting for `writer`, so that a bulk load cannot take it again ahead of a waiting request.
    next_writer: Mutex<()>,
    writer: Mutex<Writer>,
    /// How many are on their way into [`Store::write_together`].
    joining: AtomicUsize,
    /// The second in which [`Store::hurried`] was last called.
    hurried_at: AtomicI64,
    /// In microseconds, how far the database's clock was ahead of ours when a write last began.
    clock_error: AtomicI64,
}

#[derive(Clone, Copy)]
enum Role {
    Reader,
    Writer,
}

impl Store {
    /// Creates the tables, or brings them up to date, if need be.
    pub fn open(location: &Location) -> Result<Self, Fault> {
        let writer = Mutex::new(Writer::new(Connection::open(location, Role::Writer)?));
        let readers = Pool::new(if location.is_file() { usize::MAX } else { postgres::MAX_READERS });
        let (next_writer, joining, hurried_at, clock_error) = Default::default();
        Ok(Self(Arc::new(Connections {
            location: location.clone(),
            readers,
            next_writer,
            writer,
            joining,
            hurried_at,
            clock_error,
        })))
    }

    pub fn view<T>(&self, work: impl FnOnce(&mut View<'_>) -> Result<T, Fault>) -> Result<T, Fault> {
        let mut loan = self.0.readers.borrow(hurry::is_hurried())?;
        work(&mut self.begin(&mut loan.connection, Role::Reader)?)
    }

    /// Like [`Store::view`], for work of one query, which needs no transaction. That spares PostgreSQL two round trips.
    pub fn glance<T>(&self, work: impl Fn(&mut View<'_>) -> Result<T, Fault>) -> Result<T, Fault> {
        let mut loan = self.0.readers.borrow(hurry::is_hurried())?;
        if let Some(connection) = &mut loan.connection {
            match work(&mut View { connection, committed: true }) {
                // The connection may have been closed while it lay idle.
                Err(fault) if fault.is_outage() => {}
                result => return result,
            }
        }
        work(&mut self.begin(&mut loan.connection, Role::Reader)?)
    }

    /// What `work` wrote is on disk when this returns `Ok`. After an error or a panic, none of it is stored.
    /// Transactions take turns, across all the processes that use the database.
    pub fn write<T>(&self, work: impl FnOnce(&mut Transaction<'_>) -> Result<T, Fault>) -> Result<T, Fault> {
        let mut writer = self.writer();
        writer.close(None);
        writer.tune(sqlite::FOR_LONG_WORK);
        let mut transaction = Transaction::new(self.begin(&mut writer.connection, Role::Writer)?, self.now());
        let result = work(&mut transaction)?;
        transaction.connection.commit()?;
        transaction.committed = true;
        Ok(result)
    }

    /// The time by the database's clock, which all nodes share.
    pub fn now(&self) -> Timestamp {
        Timestamp::now() + SignedDuration::from_micros(self.0.clock_error.load(Ordering::Relaxed))
    }

    fn writer(&self) -> MutexGuard<'_, Writer> {
        let _turn = lock(&self.0.next_writer);
        lock(&self.0.writer)
    }

    /// A database server may have closed a connection while it lay idle, or a failure have made one read-only. Then
    /// a new one takes its place.
    fn begin<'a>(&self, kept: &'a mut Option<Connection>, role: Role) -> Result<View<'a>, Fault> {
        let location = &self.0.location;
        let (time, connection) = match kept.take().map(|mut it| (it.begin(role), it)) {
            Some((Ok(time), connection)) => (time, connection),
            Some((Err(fault), _)) if location.is_file() && !fault.to_string().contains("readonly") => {
                return Err(fault);
            }
            _ => Connection::open(location, role).and_then(|mut it| it.begin(role).map(|time| (time, it)))?,
        };
        if let Some(time) = time {
            self.0.clock_error.store(time.as_microsecond() - Timestamp::now().as_microsecond(), Ordering::Relaxed);
        }
        Ok(View { connection: kept.insert(connection), committed: false })
    }
}

impl<'a> Transaction<'a> {
    fn new(view: View<'a>, now: Timestamp) -> Self {
        Self { view, now: timestamp(now.as_millisecond()), last_sequence: None }
    }
}

impl Drop for View<'_> {
    fn drop(&mut self) {
        if !self.committed {
            // This fails only if the database has already rolled back, as when the disk is full or the link is lost.
            let _ = self.connection.run("ROLLBACK");
        }
    }
}

impl<'a> Deref for Transaction<'a> {
    type Target = View<'a>;

    fn deref(&self) -> &View<'a> {
        &self.view
    }
}

impl<'a> DerefMut for Transaction<'a> {
    fn deref_mut(&mut self) -> &mut View<'a> {
        &mut self.view
    }
}

pub(crate) fn damaged(what: &str) -> Fault {
    Fault::new(FaultKind::Internal, format!("the database holds an unreadable {what}"))
}

pub(crate) fn timestamp(milliseconds: i64) -> Timestamp {
    Timestamp::from_millisecond(milliseconds).unwrap_or_default()
}

type Error = Box<dyn std::error::Error + Send + Sync>;

/// A panic leaves a connection rolled back, so a poisoned lock is safe to use.
fn lock<T>(mutex: &Mutex<T>) -> MutexGuard<'_, T> {
    mutex.lock().unwrap_or_else(PoisonError::into_inner)
}

fn migrate<B: Backend>(connection: &mut impl MigrationHarness<B>, migrations: EmbeddedMigrations) -> Result<(), Error> {
    let known = MigrationSource::<B>::migrations(&migrations)?;
    let applied = connection.applied_migrations()?;
    if let Some(newer) = applied.iter().find(|it| known.iter().all(|ours| ours.name().version() != **it)) {
        return Err(format!("a newer version of payerd wrote it (format {newer}); upgrade payerd to open it").into());
    }
    connection.run_pending_migrations(migrations).map(drop)
}
