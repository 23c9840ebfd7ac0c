//! Copying a SQLite database while it is in use, and putting a copy in its place.

use std::fs::{self, File};
use std::path::{Path, PathBuf};

use diesel::connection::SimpleConnection;
use diesel::prelude::*;
use diesel::sql_types::Text;
use payerd_fhir::Fault;
use tempfile::{NamedTempFile, TempPath};

use super::{Error, Location, sqlite};

/// Writes the database, as it stands at one moment, to a new file that only its owner can read. Writers are not held
/// up, and the format is left as it is. Gives the number of resources in the copy.
pub fn back_up(database: &Location, copy: &Path) -> Result<i64, Fault> {
    let source = file_of(database, "pg_dump")?;
    let work = || {
        if copy.try_exists()? {
            return Err(format!("{} exists; give the backup a new name", copy.display()).into());
        }
        let (draft, resources) = snapshot(source, copy)?;
        draft.persist_noclobber(copy)?;
        sync_folder(copy).map(|()| resources)
    };
    work().map_err(|it: Error| Fault::invalid(format!("cannot back up {}: {it}", source.display())))
}

/// Makes the database a checked copy of a backup. One that is there already is moved aside if `replace` says so, and
/// nothing is using it. Gives the number of resources, and where the old database went.
pub fn restore(backup: &Path, database: &Location, replace: bool) -> Result<(i64, Option<PathBuf>), Fault> {
    let target = file_of(database, "pg_restore")?;
    let work = || {
        let exists = target.try_exists()?;
        if exists && !replace {
            return Err(format!("{} exists; add --replace to move it aside", target.display()).into());
        }
        let (draft, resources) = snapshot(backup, target)?;
        drop(sqlite::writer(&draft)?);
        if exists && is_in_use(target) {
            return Err(format!("{} is in use; stop the server, or restore to another path", target.display()).into());
        }
        // A log that was left behind would be played into the new file, so it goes too.
        let aside = suffixed(target, &jiff::Timestamp::now().strftime(".replaced-%Y%m%dT%H%M%S%.3fZ").to_string());
        for suffix in ["", "-wal", "-shm", "-journal"].into_iter().filter(|it| suffixed(target, it).exists()) {
            fs::rename(suffixed(target, suffix), suffixed(&aside, suffix))?;
        }
        draft.persist_noclobber(target)?;
        sync_folder(target).map(|()| (resources, exists.then_some(aside)))
    };
    work().map_err(|it: Error| Fault::invalid(format!("cannot restore {}: {it}", backup.display())))
}

fn file_of<'a>(database: &'a Location, tool: &str) -> Result<&'a Path, Fault> {
    match database {
        Location::Sqlite(path) => Ok(path),
        Location::Postgres(_) => Err(Fault::not_supported(format!("this is for SQLite; with PostgreSQL, use {tool}"))),
    }
}

/// A checked copy that is on disk beside `destination`, with its number of resources.
fn snapshot(source: &Path, destination: &Path) -> Result<(TempPath, i64), Error> {
    if !source.is_file() {
        return Err("there is no such file".into());
    }
    let mut connection = sqlite::connect(source, "")?;
    if !sqlite::is_ours(&mut connection)? {
        return Err("it is not a payerd database".into());
    }
    let draft = NamedTempFile::with_prefix_in(".payerd-copy-", folder_of(destination)?)?.into_temp_path();
    let name = draft.to_str().ok_or("the path is not UTF-8")?;
    diesel::sql_query("VACUUM INTO ?").bind::<Text, _>(name).execute(&mut connection)?;
    File::options().write(true).open(&draft)?.sync_all()?;
    let mut copy = sqlite::reader(&draft)?;
    if sqlite::number(&mut copy, "count(*) FROM pragma_quick_check WHERE quick_check <> 'ok'")? > 0 {
        return Err("it is damaged".into());
    }
    Ok((draft, sqlite::number(&mut copy, "count(*) FROM resource WHERE NOT deleted")?))
}

/// Each open connection to a database with a write-ahead log holds a shared lock. A damaged file fails in other ways.
fn is_in_use(database: &Path) -> bool {
    let take = || -> Result<(), Error> {
        let mut connection = SqliteConnection::establish(&std::path::absolute(database)?.to_string_lossy())?;
        Ok(connection.batch_execute("PRAGMA locking_mode = EXCLUSIVE; BEGIN EXCLUSIVE; COMMIT")?)
    };
    take().is_err_and(|it| it.to_string().contains("locked"))
}

fn suffixed(path: &Path, suffix: &str) -> PathBuf {
    let mut name = path.as_os_str().to_owned();
    name.push(suffix);
    name.into()
}

fn folder_of(file: &Path) -> Result<PathBuf, Error> {
    Ok(std::path::absolute(file)?.parent().ok_or("the path names no file")?.to_owned())
}

/// A new name is on disk only when its folder is.
fn sync_folder(file: &Path) -> Result<(), Error> {
    if cfg!(unix) {
        File::open(folder_of(file)?)?.sync_all()?;
    }
    Ok(())
}
