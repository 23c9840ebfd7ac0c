//! A test's own database: on the PostgreSQL server that `$PAYERD_TEST_POSTGRES` names, or else in a SQLite file.

use std::process::Command;
use std::sync::atomic::{AtomicUsize, Ordering};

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
        let folder = Folder::new();
        let Ok(server) = std::env::var("PAYERD_TEST_POSTGRES") else {
            return Self { location: folder.path("test.db"), on_server: None, _folder: folder };
        };
        let name = format!("test_{}_{}", std::process::id(), MADE.fetch_add(1, Ordering::Relaxed));
        let made = psql(&server, &format!("CREATE DATABASE {name}"));
        assert_eq!(made.status, Some(0), "{made:?}");
        let mut url = reqwest::Url::parse(&server).expect("PAYERD_TEST_POSTGRES is a URL");
        url.set_path(&name);
        Self { location: url.into(), on_server: Some((server, name)), _folder: folder }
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
