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
pub use judgement::Judgement;
pub use payer::Payer;

/// An id that follows from some texts. Databases hold these ids, so the method must not change.
pub fn stable_id(parts: &[&str]) -> String {
    let mut hash = ring::digest::Context::new(&ring::digest::SHA256);
    parts.iter().for_each(|it| hash.update(format!("{}:{it}", it.len()).as_bytes()));
    let hash = hash.finish();
    uuid::Builder::from_custom_bytes(std::array::from_fn(|at| hash.as_ref()[at])).into_uuid().to_string()
}
