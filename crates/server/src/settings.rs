//! What the operator can set. The fields are the keys of the configuration file.

use std::collections::BTreeMap;
use std::path::PathBuf;

use payerd_davinci::ra::Risk;
use payerd_fhir::Fault;
use payerd_store::Location;
use serde::Deserialize;

use crate::limits::Limits;
use crate::operations::{shutdown, upkeep};
use crate::outbound::Host;
use crate::{ConsoleSettings, LogSettings, Tls, access, bulk, cds_hooks, jobs, prior_auth};

#[derive(Debug, Clone, Default, Deserialize)]
#[serde(default, deny_unknown_fields)]
#[non_exhaustive]
pub struct Settings {
    /// See [`Settings::database`].
    pub db: Option<Location>,
    /// `HOST:PORT`; `127.0.0.1:8080` if not given.
    pub listen: Option<String>,
    /// The address of `/fhir` as clients see it, for a server behind a proxy.
    pub base_url: Option<String>,
    pub packages: Vec<PathBuf>,
    /// The only hosts that the server calls, except for a registered client, which has its own.
    pub allow_hosts: Vec<Host>,
    /// By resource type, the profiles that every resource of that type is held to.
    pub default_profiles: BTreeMap<String, Vec<String>>,
    pub tls: Option<Tls>,
    pub(crate) access: Option<access::Settings>,
    pub log: LogSettings,
    pub(crate) limits: Limits,
    pub(crate) jobs: jobs::Settings,
    pub(crate) retention: upkeep::Retention,
    pub(crate) shutdown: shutdown::Settings,
    pub(crate) bulk: bulk::Settings,
    pub(crate) crd: cds_hooks::Settings,
    pub(crate) prior_auth: prior_auth::Settings,
    pub console: ConsoleSettings,
    pub exchange: payerd_davinci::pdex::Settings,
    pub measures: payerd_davinci::deqm::Settings,
    pub risk: payerd_davinci::ra::Settings,
}

impl Settings {
    /// `http`, or `https` if the server itself speaks TLS.
    pub fn scheme(&self) -> &'static str {
        if self.tls.is_some() { "https" } else { "http" }
    }

    /// Each path of a file or folder, but the database's.
    pub fn paths(&mut self) -> impl Iterator<Item = &mut PathBuf> {
        let tls = self.tls.iter_mut().flat_map(|it| [&mut it.certificate, &mut it.key]);
        let keys = self.bulk.providers.iter_mut().map(|it| &mut it.key);
        self.packages.iter_mut().chain(tls).chain(keys).chain(&mut self.risk.eligible_procedures)
    }

    /// Reads the list of eligible procedures, if there is one.
    pub fn risk(&self) -> Result<Risk, Fault> {
        Risk::new(&self.risk, self.measures.reporter.as_deref())
    }

    pub fn database(&self) -> Location {
        self.db.clone().unwrap_or_else(|| Location::Sqlite("payerd.db".into()))
    }
}
