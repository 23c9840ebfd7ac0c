//! The Da Vinci operations: each reads a request, calls the domain and shapes the answer. None knows of actix or SQL.

pub mod bulk;
pub mod cases;
pub mod cdex;
mod contents;
mod context;
pub mod crd;
pub mod deqm;
pub mod dtr;
mod judgement;
mod markup;
mod order;
pub mod outbox;
pub mod pas;
mod payer;
pub mod policies;
mod slips;
pub mod subscriptions;

pub use context::{Context, Version};
pub use judgement::Judgement;
pub use payer::Payer;
