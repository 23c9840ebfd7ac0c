//! Running payerd in production: several nodes, crashes, limits, monitoring, backups, retention and stored formats.

mod backup;
mod crashes;
#[path = "../crd_support/mod.rs"]
mod crd_support;
mod limits;
#[path = "../measure_support/mod.rs"]
mod measure_support;
mod monitoring;
mod nodes;
#[path = "../prior_auth/support.rs"]
mod prior_auth;
mod retention;
mod shutdown;

use payerd_tests::{Server, Value};

const JSON_LOG: (&str, &str) = ("PAYERD_LOG__FORMAT", "json");

/// The whole lines of a log in JSON.
fn logged(server: &Server) -> Vec<Value> {
    let log = server.log();
    let lines = log.split_inclusive('\n').filter(|it| it.ends_with('\n'));
    lines.map(|it| serde_json::from_str(it).unwrap_or_else(|_| panic!("{it} is not JSON"))).collect()
}

/// The value of the sample with this name and these labels, or zero.
fn metric(server: &Server, sample: &str) -> f64 {
    let text = server.get("/metrics").expect(200).text;
    text.lines().find_map(|it| it.strip_prefix(sample)?.strip_prefix(' ')?.parse().ok()).unwrap_or(0.0)
}
