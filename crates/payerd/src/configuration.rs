//! The configuration file, and the flags that override it.

use std::path::{Path, PathBuf};

use anyhow::{Context, Result};
use payerd_fhir::input;
use payerd_server::Settings;
use payerd_store::{Location, Store};

/// The flags of every command that opens a database.
#[derive(clap::Args)]
pub struct Flags {
    /// A TOML configuration file; flags override it
    #[arg(long, value_name = "FILE")]
    config: Option<PathBuf>,
    /// A SQLite file, created if it does not exist, or a postgres:// URL [default: payerd.db]
    #[arg(long, value_name = "PATH|URL")]
    db: Option<Location>,
    /// Definitions to validate with: a .tgz package, a folder or one resource (repeatable)
    #[arg(long = "package", value_name = "PATH")]
    packages: Vec<PathBuf>,
}

impl Flags {
    pub fn settings(&self) -> Result<Settings> {
        let mut settings = from_file(self.config.as_deref())?;
        settings.db = self.db.clone().or(settings.db);
        settings.packages.extend(self.packages.iter().cloned());
        Ok(settings)
    }

    pub fn store(&self) -> Result<Store> {
        Ok(Store::open(&self.settings()?.database())?)
    }
}

/// Without a file, the defaults.
pub fn from_file(path: Option<&Path>) -> Result<Settings> {
    let read = |path| read(path).with_context(|| format!("the configuration file {}", Path::display(path)));
    Ok(path.map(read).transpose()?.unwrap_or_default())
}

/// Paths in the file are read from the file's own folder.
fn read(path: &Path) -> Result<Settings> {
    let mut settings: Settings = toml::from_str(&input::decode(&std::fs::read(path)?)?)?;
    let folder = path.parent().unwrap_or(Path::new(""));
    settings.paths().for_each(|path| *path = folder.join(&*path));
    settings.db = settings.db.map(|it| it.from_folder(folder));
    Ok(settings)
}
