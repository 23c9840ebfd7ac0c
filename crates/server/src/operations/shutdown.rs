//! Ending without failing a request: say so, take no new work, finish what is under way, and hand the jobs on.

use std::io;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::Duration;

use serde::Deserialize;

use crate::app::App;

/// The `[shutdown]` section of the configuration file.
#[derive(Debug, Clone, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct Settings {
    /// How long `/readyz` fails, for a load balancer to notice, before connections are refused.
    notice_seconds: u16,
    /// How long the requests that are then under way may take.
    pub drain_seconds: u16,
}

#[derive(Default)]
pub struct Ending(AtomicBool);

impl Ending {
    pub fn has_begun(&self) -> bool {
        self.0.load(Ordering::Relaxed)
    }

    pub fn begin(&self) {
        self.0.store(true, Ordering::Relaxed);
    }
}

impl Default for Settings {
    fn default() -> Self {
        Self { notice_seconds: 0, drain_seconds: 30 }
    }
}

/// Resolves when it is time to stop listening. Call it inside a runtime.
pub fn wanted(app: Arc<App>) -> io::Result<impl Future<Output = ()> + Send + 'static> {
    let signal = signal()?;
    Ok(async move {
        signal.await;
        app.ending.begin();
        tracing::info!(open_requests = app.admission.open(), "payerd is stopping");
        tokio::time::sleep(Duration::from_secs(app.settings.shutdown.notice_seconds.into())).await;
    })
}

#[cfg(unix)]
fn signal() -> io::Result<impl Future<Output = ()>> {
    use tokio::signal::unix::{SignalKind, signal};
    let (mut terminate, mut interrupt) = (signal(SignalKind::terminate())?, signal(SignalKind::interrupt())?);
    Ok(async move {
        tokio::select! {
            _ = terminate.recv() => {}
            _ = interrupt.recv() => {}
        }
    })
}

#[cfg(not(unix))]
fn signal() -> io::Result<impl Future<Output = ()>> {
    Ok(async { drop(tokio::signal::ctrl_c().await) })
}
