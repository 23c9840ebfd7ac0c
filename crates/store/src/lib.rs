//! The database: versioned resources and their search indexes, jobs, hook calls and coverage determinations.
//!
//! Every call blocks. [`Store::view`] gives a consistent [`View`] and [`Store::write`] a [`Transaction`]; the other
//! methods of [`Store`] are shorthand for one call on either.

mod access;
mod access_schema;
mod database;
mod determinations;
mod draft;
mod history;
mod hook_messages;
mod index;
mod jobs;
mod resources;
mod schema;
mod search;

pub use access::Client;
pub use database::{Store, Transaction, View};
pub use determinations::Determination;
pub use draft::Draft;
pub use history::HistoryScope;
pub use hook_messages::{HookMessage, MessageKind};
pub use index::indexed_parameters;
pub use jobs::{Job, JobStatus};
pub use resources::{Change, Version};
pub use search::{Criterion, Cursor, Page, Token};
