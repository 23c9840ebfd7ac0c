//! payerd over HTTP: routes, access control, limits, outbound calls and job workers. Domain rules live in the crates below it.
//!
//! A handler is a plain blocking function from a request to a response. `http` alone knows actix, and
//! runs each handler off the HTTP workers.

mod access;
mod app;
mod benefits;
mod bulk;
mod capability;
mod cds_hooks;
mod checks;
mod console;
mod contracts;
mod exchange;
mod export;
mod http;
mod ingest;
mod jobs;
mod limits;
mod links;
mod measures;
mod operations;
pub mod outbound;
mod outbox;
mod prior_auth;
mod rest;
mod review;
mod risk;
mod routes;
mod settings;
mod subscriptions;
mod terminology;

pub use access::{Keys, Registration};
pub use app::Server;
pub use bulk::SigningKey;
pub use checks::Checks;
pub use console::ConsoleSettings;
pub use exchange::{Pulled, Transfer};
pub use http::Tls;
pub use ingest::{Ingest, Rejection, Summary};
pub use operations::{LogFormat, LogSettings};
pub use routes::{RouteSummary, list_routes};
pub use settings::Settings;
pub use terminology::vsac;
