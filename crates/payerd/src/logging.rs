//! The log, which goes to standard error.

use std::io::IsTerminal;

use anyhow::{Context, Result};
use payerd_server::{LogFormat, LogSettings};
use tracing_subscriber::EnvFilter;

const DEFAULT_FILTER: &str = "warn,payerd=info";

/// `PAYERD_LOG` overrides the filter.
pub fn start(settings: &LogSettings) -> Result<()> {
    let filter = std::env::var("PAYERD_LOG").ok().or_else(|| settings.filter.clone());
    let filter = EnvFilter::try_new(filter.as_deref().unwrap_or(DEFAULT_FILTER)).context("log.filter or PAYERD_LOG")?;
    // A log that cannot be written, as on a full disk, must not take requests down with it.
    let log = tracing_subscriber::fmt().with_env_filter(filter).with_writer(std::io::stderr).log_internal_errors(false);
    match settings.format {
        LogFormat::Json => log.json().flatten_event(true).with_span_list(false).init(),
        _ => log.with_ansi(std::io::stderr().is_terminal()).init(),
    }
    // A panic's message may quote member data, so a release build logs only its place.
    if !cfg!(debug_assertions) {
        std::panic::set_hook(Box::new(|panic| {
            tracing::error!(place = panic.location().map(ToString::to_string), "payerd has a bug");
        }));
    }
    Ok(())
}
