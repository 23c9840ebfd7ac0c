//! The Da Vinci operations: each reads a request, calls the domain and shapes the answer. None knows of actix or SQL.

pub mod benefits;
pub mod bulk;
pub mod cases;
pub mod cdex;
mod contents;
mod context;
pub mod crd;
pub mod deqm;
pub mod dtr;
mod hashes;
mod judgement;
mod order;
pub mod outbox;
#[macro_use]
pub mod pas;
mod payer;
pub mod pdex;
pub mod policies;
pub mod ra;
mod slips;
pub mod submitters;
pub mod subscriptions;
pub mod vbpr;

pub use context::{Context, Version};
pub use hashes::{stable_id, stable_id_after};
pub use judgement::Judgement;
pub use payer::Payer;

/// In UTC, by the system's clock.
pub fn today() -> jiff::civil::Date {
    payerd_coverage::utc_day(jiff::Timestamp::now())
}
