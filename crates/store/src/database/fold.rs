//! Folding SQLite's log into the main file while others go on writing, which SQLite calls a checkpoint.
//!
//! Left to itself SQLite does that in a commit, and every writer waits until the main file is on disk.

use std::fs::File;
use std::mem::ManuallyDrop;

use diesel::connection::SimpleConnection;
use diesel::prelude::*;
use diesel::sql_types::BigInt;
use payerd_fhir::Fault;

use super::connection::{failed, outage};
use super::{Connection, Location, Role, Store, sqlite};

/// So many pages of the log are copied at a time, so that a commit does not wait long for its turn at the disk.
const STEP: i64 = 512;
/// A log of so many pages is started afresh.
const LONGEST: i64 = 8192;
/// Writers are held up for no more pages than this.
const LAST_STEP: i64 = 128;
const TRIES: usize = 4;

pub struct LogFolder {
    store: Store,
    /// SQLite flushes the main file only when the whole log is in it. This is never closed, because closing any handle
    /// of a file drops the locks that the process has on it.
    file: ManuallyDrop<File>,
}

/// In pages.
#[derive(QueryableByName)]
struct Progress {
    #[diesel(sql_type = BigInt)]
    log: i64,
    #[diesel(sql_type = BigInt)]
    checkpointed: i64,
}

impl Store {
    /// None on PostgreSQL. A process should ask for only one.
    pub fn log_folder(&self) -> std::io::Result<Option<LogFolder>> {
        let Location::Sqlite(path) = &self.0.location else { return Ok(None) };
        Ok(Some(LogFolder { store: self.clone(), file: ManuallyDrop::new(File::options().write(true).open(path)?) }))
    }
}

impl LogFolder {
    /// Does what is due. It should be called many times a second while the store expects hurried work.
    pub fn fold(&self) -> Result<(), Fault> {
        let mut loan = self.store.0.readers.borrow(false)?;
        drop(self.store.begin(&mut loan.connection, Role::Reader)?);
        let Some(Connection::Sqlite(reader)) = &mut loan.connection else { return Ok(()) };
        let mut progress = checkpoint(reader, "NOOP")?;
        let is_long = progress.log >= LONGEST;
        if progress.left() == 0 || (!is_long && progress.left() < STEP) {
            return Ok(());
        }
        for _ in 0..if is_long { TRIES } else { 1 } {
            checkpoint(reader, "PASSIVE")?;
            self.file.sync_data().map_err(|it| outage(format!("cannot flush the database: {it}")))?;
            progress = checkpoint(reader, "NOOP")?;
            // Much is left if a reader still needs the main file as it was.
            if is_long && progress.left() <= LAST_STEP {
                return self.finish();
            }
        }
        Ok(())
    }

    /// The log starts afresh only if a writer finds all of it folded, and nobody reading it.
    fn finish(&self) -> Result<(), Fault> {
        let mut writer = self.store.writer();
        writer.close(None);
        let Some(Connection::Sqlite(connection)) = &mut writer.connection else { return Ok(()) };
        connection.batch_execute("PRAGMA busy_timeout = 4").map_err(failed)?;
        let ended = checkpoint(connection, "RESTART");
        connection.batch_execute(sqlite::PATIENCE).map_err(failed).and(ended.map(drop))
    }
}

impl Progress {
    fn left(&self) -> i64 {
        self.log - self.checkpointed
    }
}

fn checkpoint(connection: &mut SqliteConnection, mode: &str) -> Result<Progress, Fault> {
    diesel::sql_query(format!("PRAGMA wal_checkpoint({mode})")).get_result(connection).map_err(failed)
}
