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

pub fn reader(path: &Path) -> Result<SqliteConnection, Error> {
    connect(path, READER)
}

/// Creates the file, or brings its tables up to date, if need be.
pub fn writer(path: &Path) -> Result<SqliteConnection, Error> {
    let mut connection = connect(path, WRITER)?;
    connection.immediate_transaction(|it| claim(it).and_then(|()| migrate(it, MIGRATIONS)))?;
    connection.batch_execute("PRAGMA journal_mode = WAL")?;
    Ok(connection)
}

fn connect(path: &Path, settings: &str) -> Result<SqliteConnection, Error> {
    // An absolute path keeps SQLite from reading a name such as `:memory:` or `file:…` as an instruction.
    let absolute = std::path::absolute(path)?;
    let mut connection = SqliteConnection::establish(absolute.to_str().ok_or("its path is not UTF-8")?)?;
    connection.batch_execute("PRAGMA busy_timeout = 30000")?;
    connection.batch_execute(settings)?;
    Ok(connection)
}

fn claim(connection: &mut SqliteConnection) -> Result<(), Error> {
    let mut number = |query: &str| diesel::select(diesel::dsl::sql::<BigInt>(query)).get_result::<i64>(connection);
    if number("application_id FROM pragma_application_id")? != APPLICATION_ID {
        if number("count(*) FROM sqlite_schema")? > 0 {
            return Err("it belongs to another program".into());
        }
        connection.batch_execute(&format!("PRAGMA application_id = {APPLICATION_ID}"))?;
    }
    Ok(())
}
