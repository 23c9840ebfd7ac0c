//! The configuration file, and the flags that override it.

use std::path::{Path, PathBuf};

use anyhow::{Context, Result, bail};
use payerd_fhir::input;
use payerd_server::Settings;

/// The flags of every command that opens a database.
#[derive(clap::Args)]
pub struct Flags {
    /// A TOML configuration file; flags override it
    #[arg(long, value_name = "FILE")]
    config: Option<PathBuf>,
    /// The SQLite database, created if it does not exist [default: payerd.db]
    #[arg(long, value_name = "PATH")]
    db: Option<PathBuf>,
    /// Definitions to validate with: a .tgz package, a folder or one resource (repeatable)
    #[arg(long = "package", value_name = "PATH")]
    packages: Vec<PathBuf>,
}

impl Flags {
    pub fn settings(&self) -> Result<Settings> {
        let from_file = |path| read(path).with_context(|| format!("the configuration file {}", Path::display(path)));
        let mut settings = self.config.as_deref().map(from_file).transpose()?.unwrap_or_default();
        settings.db = self.db.clone().or(settings.db);
        settings.packages.extend(self.packages.iter().cloned());
        if settings.database().to_string_lossy().contains("://") {
            bail!("the database must be the path of a SQLite file; PostgreSQL is not supported");
        }
        Ok(settings)
    }
}

/// Paths in the file are read from the file's own folder.
fn read(path: &Path) -> Result<Settings> {
    let mut settings: Settings = toml::from_str(&input::decode(&std::fs::read(path)?)?)?;
    let folder = path.parent().unwrap_or(Path::new(""));
    let tls = settings.tls.iter_mut().flat_map(|it| [&mut it.certificate, &mut it.key]);
    for path in settings.db.iter_mut().chain(&mut settings.packages).chain(tls) {
        if !path.to_string_lossy().contains("://") {
            *path = folder.join(&*path);
        }
    }
    Ok(settings)
}
