//! The demo payer of payerd, and requests to try on it. Every person, provider, price and policy is made up.
//!
//! Nothing in the data expires or depends on today's date.

/// The path and content of each JSON or NDJSON file under `demo/`, in order of path.
pub const DEMO: &[(&str, &[u8])] = include!(concat!(env!("OUT_DIR"), "/demo.rs"));

/// The same for `requests/`.
pub const REQUESTS: &[(&str, &[u8])] = include!(concat!(env!("OUT_DIR"), "/requests.rs"));
