//! Opening the database, and lending out its connections: one writer and a pool of readers.

use std::ops::{Deref, DerefMut};
use std::path::Path;
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};

use diesel::connection::SimpleConnection;
use diesel::migration::MigrationSource;
use diesel::prelude::*;
use diesel::sql_types::BigInt;
use diesel::sqlite::Sqlite;
use diesel_migrations::{EmbeddedMigrations, MigrationHarness, embed_migrations};
use jiff::Timestamp;
use payerd_fhir::{Fault, FaultKind};

/// Clones share the connections.
#[derive(Clone)]
pub struct Store(Arc<Connections>);

/// The database as it stood at the first read, whatever is written meanwhile.
pub struct View<'a> {
    pub(crate) connection: &'a mut SqliteConnection,
    committed: bool,
}

/// Writes that are stored together or not at all. It is also a [`View`] that sees them.
pub struct Transaction<'a> {
    view: View<'a>,
    /// When the transaction began, to the millisecond.
    pub(crate) now: Timestamp,
}

impl Store {
    /// Opens a SQLite file, creating it or bringing its tables up to date if need be.
    pub fn open(path: &Path) -> Result<Self, Fault> {
        let refused = |cause: String| {
            Fault::new(FaultKind::Unavailable, format!("cannot open the database {}: {cause}", path.display()))
        };
        // An absolute path keeps SQLite from reading a name such as `:memory:` or `file:…` as an instruction.
        let absolute = std::path::absolute(path).map_err(|it| refused(it.to_string()))?;
        let path = absolute.to_str().ok_or_else(|| refused("its path is not UTF-8".to_owned()))?.to_owned();
        let writer = open_writer(&path).map_err(|it| refused(it.to_string()))?;
        let (readers, next_writer) = Default::default();
        Ok(Self(Arc::new(Connections { path, readers, next_writer, writer: Mutex::new(writer) })))
    }

    pub fn view<T>(&self, work: impl FnOnce(&mut View<'_>) -> Result<T, Fault>) -> Result<T, Fault> {
        let idle = lock(&self.0.readers).pop();
        let mut connection = idle.map_or_else(|| connect(&self.0.path, READER).map_err(failed), Ok)?;
        let result = work(&mut View::begin(&mut connection, "BEGIN")?);
        let mut readers = lock(&self.0.readers);
        if readers.len() < MAX_IDLE_READERS {
            readers.push(connection);
        }
        result
    }

    /// What `work` wrote is on disk when this returns `Ok`. After an error or a panic, none of it is stored.
    pub fn write<T>(&self, work: impl FnOnce(&mut Transaction<'_>) -> Result<T, Fault>) -> Result<T, Fault> {
        let mut connection = {
            let _turn = lock(&self.0.next_writer);
            lock(&self.0.writer)
        };
        let view = View::begin(&mut connection, "BEGIN IMMEDIATE")?;
        let mut transaction = Transaction { view, now: timestamp(Timestamp::now().as_millisecond()) };
        let result = work(&mut transaction)?;
        transaction.connection.batch_execute("COMMIT").map_err(failed)?;
        transaction.committed = true;
        Ok(result)
    }
}

impl<'a> View<'a> {
    fn begin(connection: &'a mut SqliteConnection, statement: &str) -> Result<Self, Fault> {
        connection.batch_execute(statement).map_err(failed)?;
        Ok(Self { connection, committed: false })
    }
}

impl Drop for View<'_> {
    fn drop(&mut self) {
        if !self.committed {
            // This fails only if SQLite has already rolled back, as it does when the disk is full.
            let _ = self.connection.batch_execute("ROLLBACK");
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

/// SQLite's messages name tables and causes, never the values bound.
pub(crate) fn failed(error: impl std::fmt::Display) -> Fault {
    Fault::new(FaultKind::Unavailable, format!("the database failed: {error}"))
}

pub(crate) fn damaged(what: &str) -> Fault {
    Fault::new(FaultKind::Internal, format!("the database holds an unreadable {what}"))
}

pub(crate) fn timestamp(milliseconds: i64) -> Timestamp {
    Timestamp::from_millisecond(milliseconds).unwrap_or_default()
}

const MIGRATIONS: EmbeddedMigrations = embed_migrations!("migrations/sqlite");
/// Marks the file as ours in SQLite's header: "PAYD".
const APPLICATION_ID: i64 = 0x5041_5944;
const MAX_IDLE_READERS: usize = 32;
const READER: &str = "PRAGMA query_only = ON; PRAGMA cache_size = -4096;";
/// With `synchronous = FULL`, each commit waits for the log to reach the disk.
const WRITER: &str = "PRAGMA page_size = 8192; PRAGMA synchronous = FULL; PRAGMA fullfsync = ON;
    PRAGMA cache_size = -65536; PRAGMA wal_autocheckpoint = 4096; PRAGMA journal_size_limit = 134217728;";

type Error = Box<dyn std::error::Error + Send + Sync>;

struct Connections {
    path: String,
    /// Dropped before the writer, whose closing then folds the log into the main file.
    readers: Mutex<Vec<SqliteConnection>>,
    /// Held while waiting for `writer`, so that a bulk load cannot take it again ahead of a waiting request.
    next_writer: Mutex<()>,
    writer: Mutex<SqliteConnection>,
}

/// A panic leaves a connection rolled back, so a poisoned lock is safe to use.
fn lock<T>(mutex: &Mutex<T>) -> MutexGuard<'_, T> {
    mutex.lock().unwrap_or_else(PoisonError::into_inner)
}

fn connect(path: &str, settings: &str) -> Result<SqliteConnection, Error> {
    let mut connection = SqliteConnection::establish(path)?;
    connection.batch_execute("PRAGMA busy_timeout = 30000")?;
    connection.batch_execute(settings)?;
    Ok(connection)
}

fn open_writer(path: &str) -> Result<SqliteConnection, Error> {
    let mut connection = connect(path, WRITER)?;
    connection.immediate_transaction(migrate)?;
    connection.batch_execute("PRAGMA journal_mode = WAL")?;
    Ok(connection)
}

fn migrate(connection: &mut SqliteConnection) -> Result<(), Error> {
    let mut number = |query: &str| diesel::select(diesel::dsl::sql::<BigInt>(query)).get_result::<i64>(connection);
    if number("application_id FROM pragma_application_id")? != APPLICATION_ID {
        if number("count(*) FROM sqlite_schema")? > 0 {
            return Err("it belongs to another program".into());
        }
        connection.batch_execute(&format!("PRAGMA application_id = {APPLICATION_ID}"))?;
    }
    let known = MigrationSource::<Sqlite>::migrations(&MIGRATIONS)?;
    let applied = connection.applied_migrations()?;
    if let Some(newer) = applied.iter().find(|it| known.iter().all(|ours| ours.name().version() != **it)) {
        return Err(format!("a newer version of payerd wrote it (format {newer}); upgrade payerd to open it").into());
    }
    connection.run_pending_migrations(MIGRATIONS).map(drop)
}
