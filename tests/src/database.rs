//! A test's own database: on the PostgreSQL server that `$PAYERD_TEST_POSTGRES` names, or else in a SQLite file.

use std::process::Command;
use std::sync::atomic::{AtomicUsize, Ordering};

use diesel::connection::SimpleConnection;
use diesel::prelude::*;

use crate::{Folder, Output};

/// It is removed when dropped.
pub struct Database {
    /// What `--db` takes.
    pub location: String,
    /// The server's URL, and the name of the database there.
    on_server: Option<(String, String)>,
    _folder: Folder,
}

impl Database {
    pub fn new() -> Self {
        static MADE: AtomicUsize = AtomicUsize::new(0);
        let Ok(server) = std::env::var("PAYERD_TEST_POSTGRES") else { return Self::file(None) };
        let name = format!("test_{}_{}", std::process::id(), MADE.fetch_add(1, Ordering::Relaxed));
        let made = psql(&server, &format!("CREATE DATABASE {name}"));
        assert_eq!(made.status, Some(0), "{made:?}");
        let mut url = reqwest::Url::parse(&server).expect("PAYERD_TEST_POSTGRES is a URL");
        url.set_path(&name);
        Self { location: url.into(), on_server: Some((server, name)), _folder: Folder::new() }
    }

    /// A SQLite file, whatever the environment says.
    pub fn file(path: Option<&str>) -> Self {
        let folder = Folder::new();
        Self { location: path.map_or_else(|| folder.path("test.db"), str::to_owned), on_server: None, _folder: folder }
    }

    pub fn is_postgres(&self) -> bool {
        self.on_server.is_some()
    }
}

impl Default for Database {
    fn default() -> Self {
        Self::new()
    }
}

impl Drop for Database {
    fn drop(&mut self) {
        if let Some((server, name)) = &self.on_server {
            psql(server, &format!("DROP DATABASE {name} WITH (FORCE)"));
        }
    }
}

pub fn psql(url: &str, sql: &str) -> Output {
    Command::new("psql").args([url, "-XAtc", sql]).output().expect("psql is installed").into()
}

/// Runs statements on either kind of database.
pub fn execute(location: &str, sql: &str) {
    if location.contains("://") {
        let output = psql(location, sql);
        assert_eq!(output.status, Some(0), "{output:?}");
    } else {
        sqlite(location).batch_execute(sql).expect("the statements run");
    }
}

/// The values of a query for one column of text, named `value`.
pub fn select(location: &str, sql: &str) -> Vec<String> {
    #[derive(QueryableByName)]
    struct Row(#[diesel(sql_type = diesel::sql_types::Text, column_name = value)] String);
    if location.contains("://") {
        let output = psql(location, sql);
        assert_eq!(output.status, Some(0), "{output:?}");
        return output.stdout.lines().map(str::to_owned).collect();
    }
    diesel::sql_query(sql)
        .load::<Row>(&mut sqlite(location))
        .expect("the query runs")
        .into_iter()
        .map(|it| it.0)
        .collect()
}

pub fn count_rows(location: &str, table: &str) -> usize {
    let count = select(location, &format!("SELECT CAST(count(*) AS TEXT) AS value FROM {table}"));
    count[0].parse().expect("a count is a number")
}

fn sqlite(path: &str) -> SqliteConnection {
    let mut connection = SqliteConnection::establish(path).expect("the file opens");
    connection.batch_execute("PRAGMA busy_timeout = 30000").expect("a setting can be made");
    connection
}
