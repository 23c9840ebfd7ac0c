//! Where a database is.

use std::fmt;
use std::path::{Path, PathBuf};
use std::str::FromStr;

use serde::Deserialize;
use url::Url;

/// Printing one never shows a password.
#[derive(Clone, PartialEq, Eq, Deserialize)]
#[serde(from = "String")]
#[non_exhaustive]
pub enum Location {
    Sqlite(PathBuf),
    /// A URL. It is checked when it is opened, so that no parser of arguments repeats a faulty one.
    Postgres(String),
}

impl Location {
    /// A file's path is read from this folder.
    #[must_use]
    pub fn from_folder(self, folder: &Path) -> Self {
        if let Self::Sqlite(path) = self { Self::Sqlite(folder.join(path)) } else { self }
    }

    pub(super) fn is_file(&self) -> bool {
        matches!(self, Self::Sqlite(_))
    }
}

impl From<String> for Location {
    fn from(text: String) -> Self {
        if text.contains("://") { Self::Postgres(text) } else { Self::Sqlite(text.into()) }
    }
}

impl FromStr for Location {
    type Err = std::convert::Infallible;

    fn from_str(text: &str) -> Result<Self, Self::Err> {
        Ok(text.to_owned().into())
    }
}

impl fmt::Display for Location {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Sqlite(path) => path.display().fmt(f),
            // A password with a bare slash in it could pass for a host and a path.
            Self::Postgres(text) => match Url::parse(text) {
                Ok(url) if !url[url::Position::BeforePath..].contains('@') => {
                    write!(f, "{}://{}", url.scheme(), &url[url::Position::BeforeHost..url::Position::AfterPath])
                }
                _ => f.write_str("at the URL given"),
            },
        }
    }
}

impl fmt::Debug for Location {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        fmt::Display::fmt(self, f)
    }
}
