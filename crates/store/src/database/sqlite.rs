//! Opening a SQLite file.

use std::path::Path;

use diesel::connection::SimpleConnection;
use diesel::prelude::*;
use diesel::sql_types::BigInt;
use diesel_migrations::{EmbeddedMigrations, embed_migrations};

use super::{Error, migrate};

const MIGRATIONS: EmbeddedMigrations = embed_migrations!("migrations/sqlite");
/// Marks the file as ours in SQLite's header: "PAYD".
const APPLICATION_ID: i64 = 0x5041_5944;
const READER: &str = "PRAGMA query_only = ON; PRAGMA cache_size = -2048;";
/// With `synchronous = FULL`, each commit waits for the log to reach the disk.
const WRITER: &str =
    "PRAGMA page_size = 4096; PRAGMA synchronous = FULL; PRAGMA fullfsync = ON; PRAGMA temp_store = MEMORY;
    PRAGMA journal_size_limit = 134217728;";
/// A load needs a large cache of pages, and a long log.
pub const FOR_LONG_WORK: &str = "PRAGMA cache_size = -65536; PRAGMA wal_autocheckpoint = 8192";
/// A commit that has split a page walks the whole cache, and one that ends a long log keeps its callers waiting.
pub const FOR_SHORT_WORK: &str = "PRAGMA cache_size = -2048; PRAGMA wal_autocheckpoint = 1000";
/// Beside hurried work the log is folded in the background, and a commit does so only if that falls far behind.
pub const FOR_HURRIED_WORK: &str = "PRAGMA cache_size = -2048; PRAGMA wal_autocheckpoint = 32768";
/// How long a connection waits for another process's lock.
pub const PATIENCE: &str = "PRAGMA busy_timeout = 30000";

pub fn reader(path: &Path) -> Result<SqliteConnection, Error> {
    connect(path, READER)
}

/// Creates the file, or brings its tables up to date, if need be.
pub fn writer(path: &Path) -> Result<SqliteConnection, Error> {
    create_private(path);
    let mut connection = connect(path, WRITER)?;
    connection.immediate_transaction(|it| claim(it).and_then(|()| migrate(it, MIGRATIONS)))?;
    connection.batch_execute("PRAGMA journal_mode = WAL")?;
    if number(&mut connection, "journal_mode = 'wal' FROM pragma_journal_mode")? == 0 {
        return Err("its file system cannot hold a write-ahead log; use a local disk".into());
    }
    Ok(connection)
}

/// SQLite would make a new file readable by every user. Its logs take the file's mode. A failure shows when it is opened.
fn create_private(path: &Path) {
    let mut options = std::fs::File::options();
    #[cfg(unix)]
    std::os::unix::fs::OpenOptionsExt::mode(&mut options, 0o600);
    drop(options.write(true).create_new(true).open(path));
}

pub fn connect(path: &Path, settings: &str) -> Result<SqliteConnection, Error> {
    // An absolute path keeps SQLite from reading a name such as `:memory:` or `file:…` as an instruction.
    let absolute = std::path::absolute(path)?;
    let mut connection = SqliteConnection::establish(absolute.to_str().ok_or("its path is not UTF-8")?)?;
    connection.batch_execute(PATIENCE)?;
    connection.batch_execute(settings)?;
    Ok(connection)
}

pub fn is_ours(connection: &mut SqliteConnection) -> Result<bool, Error> {
    Ok(number(connection, "application_id FROM pragma_application_id")? == APPLICATION_ID)
}

/// The one number that a SELECT of this text gives.
pub fn number(connection: &mut SqliteConnection, query: &str) -> QueryResult<i64> {
    diesel::select(diesel::dsl::sql::<BigInt>(query)).get_result(connection)
}

fn claim(connection: &mut SqliteConnection) -> Result<(), Error> {
    if !is_ours(connection)? {
        if number(connection, "count(*) FROM sqlite_schema")? > 0 {
            return Err("it belongs to another program".into());
        }
        connection.batch_execute(&format!("PRAGMA application_id = {APPLICATION_ID}"))?;
    }
    Ok(())
}
