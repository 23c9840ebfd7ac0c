//! Running the server from day to day: its probes and metrics, its logs, its housekeeping, and its end.

mod metrics;
mod priority;
pub mod shutdown;
pub mod upkeep;

use payerd_fhir::{Fault, FaultKind, object};
use serde::Deserialize;

use crate::access::{self, Rule};
use crate::http::{Method, Response, Routes};
pub use metrics::Metrics;
pub use priority::{Foreground, make_way};

/// The `[log]` section of the configuration file.
#[derive(Debug, Clone, Default, Deserialize)]
#[serde(default, deny_unknown_fields)]
#[non_exhaustive]
pub struct LogSettings {
    pub format: LogFormat,
    /// Directives in the syntax of tracing's `EnvFilter`.
    pub filter: Option<String>,
    /// Whether each request gets a line.
    pub requests: bool,
}

#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, Deserialize)]
#[serde(rename_all = "lowercase")]
#[non_exhaustive]
pub enum LogFormat {
    #[default]
    Text,
    Json,
}

pub fn add_routes(routes: &mut Routes) {
    routes.add(Method::GET, "/healthz", Rule::Probe, |_, _| Ok(Response::json(object! { "status": "ok" })));
    routes.add(Method::GET, "/readyz", Rule::Probe, |app, _| {
        if app.ending.has_begun() {
            return Err(Fault::new(FaultKind::Unavailable, "the server is stopping"));
        }
        // A stranger may ask, so the cause, which names the database, goes only to the log.
        app.store.view(|view| view.last_change()).map_err(|fault| {
            tracing::warn!(%fault);
            Fault::new(FaultKind::Unavailable, "the database cannot be read")
        })?;
        Ok(Response::json(object! { "status": "ready" }))
    });
    routes.add(Method::GET, "/metrics", Rule::Probe, |app, request| {
        access::admit_monitor(app, request).map_or_else(Ok, |()| metrics::answer(app))
    });
}
