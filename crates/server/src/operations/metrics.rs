//! Counts and times for Prometheus. No label comes from a caller's input.

use std::time::Duration;

use jiff::Timestamp;
use payerd_fhir::{Fault, FaultKind};
use prometheus_client::encoding::text::{encode_eof, encode_registry};
use prometheus_client::metrics::counter::Counter;
use prometheus_client::metrics::family::Family;
use prometheus_client::metrics::gauge::ConstGauge;
use prometheus_client::metrics::histogram::Histogram;
use prometheus_client::registry::Registry;

use crate::app::App;
use crate::http::{Method, Response, StatusCode};

/// What this process has done since it started.
pub struct Metrics {
    requests: Family<Labels<3>, Counter>,
    durations: Family<Labels<1>, Histogram>,
    jobs: Family<Labels<2>, Counter>,
}

type Labels<const N: usize> = [(&'static str, String); N];

/// CRD wants an answer within five seconds, and PAS within fifteen.
const BUCKET_SECONDS: [f64; 12] = [0.001, 0.0025, 0.005, 0.01, 0.02, 0.05, 0.1, 0.25, 1.0, 5.0, 15.0, 60.0];

impl Metrics {
    /// `route` is the pattern of the route that matched.
    pub fn count_request(&self, method: &Method, route: Option<&str>, status: StatusCode, elapsed: Duration) {
        let (method, route) = route.map_or(("other", "none"), |it| (method.as_str(), it));
        let labels = [("method", method), ("route", route), ("status", status.as_str())];
        self.requests.get_or_create(&labels.map(|it| (it.0, it.1.to_owned()))).inc();
        self.durations.get_or_create(&[("route", route.to_owned())]).observe(elapsed.as_secs_f64());
    }

    pub fn count_job(&self, kind: &str, outcome: &str) {
        self.jobs.get_or_create(&[("kind", kind.to_owned()), ("outcome", outcome.to_owned())]).inc();
    }
}

impl Default for Metrics {
    fn default() -> Self {
        let durations = Family::<_, _>::new_with_constructor(|| Histogram::new(BUCKET_SECONDS));
        Self { requests: Family::default(), durations, jobs: Family::default() }
    }
}

pub fn answer(app: &App) -> Result<Response, Fault> {
    let (Metrics { requests, durations, jobs }, mut registry) = (&app.metrics, Registry::default());
    registry.register("payerd_requests", "Requests answered", requests.clone());
    registry.register("payerd_request_seconds", "From a request's head to its answer", durations.clone());
    registry.register("payerd_job_turns", "Turns that this node has had at jobs and their chunks", jobs.clone());
    let backlog = app.store.view(|view| {
        Ok([view.unfinished_jobs()? as i64, view.errand_count()?, view.prior_auths_due(Timestamp::now())?])
    });
    let stored = |at: usize| backlog.as_ref().ok().map(|it| it[at]);
    let gauges = [
        ("payerd_open_requests", "Requests under way", Some(app.admission.open() as i64)),
        ("payerd_database_up", "Whether the database can be read", Some(backlog.is_ok().into())),
        ("payerd_unfinished_jobs", "Jobs queued or running, on all nodes", stored(0)),
        ("payerd_outbox_calls", "Notifications and other calls still to be made, by all nodes", stored(1)),
        ("payerd_overdue_authorizations", "Requests for prior authorization whose clock has run out", stored(2)),
        ("process_resident_memory_bytes", "Resident memory", resident_bytes()),
    ];
    for (name, help, value) in gauges {
        value.into_iter().for_each(|it| registry.register(name, help, ConstGauge::new(it)));
    }
    let mut text = String::new();
    let written = encode_registry(&mut text, &registry).and_then(|()| encode_eof(&mut text));
    written.map_err(|_| Fault::new(FaultKind::Internal, "the metrics cannot be written"))?;
    Ok(Response::typed("application/openmetrics-text; version=1.0.0; charset=utf-8", text))
}

/// Only Linux tells.
fn resident_bytes() -> Option<i64> {
    let status = std::fs::read_to_string("/proc/self/status").ok()?;
    let kibibytes: i64 = status.split_once("VmRSS:")?.1.split_whitespace().next()?.parse().ok()?;
    Some(kibibytes << 10)
}
