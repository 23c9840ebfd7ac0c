//! A host and port that the operator allows.

use std::fmt;
use std::str::FromStr;

use serde::Deserialize;
use url::Url;

/// Written `HOST:PORT`. Names are compared as written, so `localhost` does not allow `127.0.0.1`.
#[derive(Debug, Clone, PartialEq, Eq, Deserialize)]
#[serde(try_from = "String")]
pub struct Host {
    name: url::Host,
    port: u16,
}

impl Host {
    /// None unless the URL is http or https.
    pub(crate) fn of(url: &Url) -> Option<Self> {
        let name = url.host().filter(|_| matches!(url.scheme(), "http" | "https"))?.to_owned();
        Some(Self { name, port: url.port_or_known_default()? })
    }
}

impl FromStr for Host {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        let parts = text.trim().rsplit_once(':').filter(|(name, _)| !name.contains('*'));
        let host =
            parts.and_then(|(name, port)| Some(Self { name: url::Host::parse(name).ok()?, port: port.parse().ok()? }));
        host.ok_or_else(|| format!("\"{text}\" is not HOST:PORT, such as ehr.example.org:443"))
    }
}

impl TryFrom<String> for Host {
    type Error = String;

    fn try_from(text: String) -> Result<Self, String> {
        text.parse()
    }
}

impl fmt::Display for Host {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}:{}", self.name, self.port)
    }
}
