//! The configuration file, and the environment and the flags that override it.

use std::path::{Path, PathBuf};

use anyhow::{Context, Result, anyhow, bail};
use payerd_fhir::input;
use payerd_server::Settings;
use payerd_store::{Location, Store};
use toml::{Table, Value};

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

/// The file as the environment overrides it, or without one the defaults. Paths are read from the file's own folder.
pub fn from_file(path: Option<&Path>) -> Result<Settings> {
    let in_file = || format!("the configuration file {}", path.unwrap_or(Path::new("")).display());
    let read = |path| anyhow::Ok(input::decode(&std::fs::read(path)?)?);
    let text = path.map(read).transpose().with_context(in_file)?.unwrap_or_default();
    let mut table: Table = text.parse().map_err(|it| placed(&it, &text)).with_context(in_file)?;
    let overrides =
        Vec::from_iter(std::env::vars_os().filter_map(|(name, value)| Override::of(name.to_str()?, value.to_str()?)));
    overrides.iter().try_for_each(|it| it.apply(&mut table))?;
    let mut settings: Settings = serde_path_to_error::deserialize(table).map_err(|error| {
        let key = error.path().to_string();
        match (overrides.iter().find(|it| it.touches(&key)), toml::from_str::<Settings>(&text)) {
            (None, Err(error)) => placed(&error, &text).context(in_file()),
            (found, _) => anyhow!("{}: {}", found.map_or(&key, |it| &it.name), error.inner().message()),
        }
    })?;
    let folder = path.and_then(Path::parent).unwrap_or(Path::new(""));
    settings.paths().for_each(|path| *path = folder.join(&*path));
    settings.db = settings.db.map(|it| it.from_folder(folder));
    Ok(settings)
}

/// Names the line without quoting it, since it may hold a password.
fn placed(error: &toml::de::Error, text: &str) -> anyhow::Error {
    let Some(before) = error.span().and_then(|it| text.get(..it.start)) else { return anyhow!("{}", error.message()) };
    let line = before.matches('\n').count() + 1;
    let key = text.lines().nth(line - 1).and_then(|it| it.split_once('=')).map(|it| it.0.trim());
    let is_key = |it: &&str| it.bytes().all(|it| it.is_ascii_alphanumeric() || b"_-.".contains(&it));
    anyhow!("line {line}{}: {}", key.filter(is_key).map(|it| format!(", {it}")).unwrap_or_default(), error.message())
}

/// A variable such as `PAYERD_LIMITS__BODY_BYTES`.
struct Override {
    name: String,
    keys: Vec<String>,
    value: Value,
}

impl Override {
    /// Of the names without `__` only these are ours: Kubernetes sets others, such as `PAYERD_PORT`.
    const PLAIN: [&str; 5] = ["DB", "LISTEN", "BASE_URL", "PACKAGES", "ALLOW_HOSTS"];

    /// A value that is a TOML number, boolean, string or array is read as one, and any other is text.
    fn of(name: &str, value: &str) -> Option<Self> {
        let key = name.strip_prefix("PAYERD_").filter(|it| it.contains("__") || Self::PLAIN.contains(it))?;
        let keys = key.split("__").map(str::to_ascii_lowercase).collect();
        let parsed = value.parse().ok().filter(|it: &Value| !it.is_datetime());
        (!value.is_empty()).then(|| Self { name: name.to_owned(), keys, value: parsed.unwrap_or_else(|| value.into()) })
    }

    fn apply(&self, mut table: &mut Table) -> Result<()> {
        let Some((last, sections)) = self.keys.split_last() else { return Ok(()) };
        for section in sections {
            let Value::Table(inner) = table.entry(section).or_insert_with(|| Table::new().into()) else {
                bail!("{}: {section} is not a section", self.name);
            };
            table = inner;
        }
        table.insert(last.clone(), self.value.clone());
        Ok(())
    }

    /// Whether one of this key and its own lies within the other.
    fn touches(&self, key: &str) -> bool {
        key.split(['.', '[']).zip(&self.keys).all(|(theirs, ours)| theirs == ours)
    }
}
