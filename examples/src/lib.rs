//! The demo payer of payerd, and requests to try on it. Every person, provider, price and criterion is made up.
//!
//! Nothing in the data expires.

/// The path and content of each JSON or NDJSON file under `demo/`, in order of path.
pub const DEMO: &[(&str, &[u8])] = include!(concat!(env!("OUT_DIR"), "/demo.rs"));

/// The same for `requests/`.
pub const REQUESTS: &[(&str, &[u8])] = include!(concat!(env!("OUT_DIR"), "/requests.rs"));

/// The sheet of policies for Medicare's list of equipment that needs prior authorization.
pub const POLICIES: &[u8] = include_bytes!("../demo/policies.csv");

/// What the demo's claims are generated from. Its ranks come from running the pricing batch on them.
pub const SCENARIO: &str = include_str!("../market/scenario.json");

/// The design of the plan `demo-plan`.
pub const DESIGN: &str = include_str!("../market/design.json");
