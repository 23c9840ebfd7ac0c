//! The database, SQLite or PostgreSQL: versioned resources and their search indexes, jobs, hook calls,
//! coverage determinations, prior authorizations and the outbox.
//!
//! Every call blocks. [`Store::view`] gives a consistent [`View`] and [`Store::write`] a [`Transaction`]; the other
//! methods of [`Store`] are shorthand for one call on either.

mod access;
mod access_schema;
mod benefit_records;
mod database;
mod determinations;
mod draft;
mod export;
mod failed_matches;
mod history;
mod hook_messages;
mod index;
mod jobs;
mod outbox;
mod packed;
mod page;
mod prior_auth;
mod resources;
mod retention;
mod rows;
mod schema;
mod search;
mod sessions;
mod submissions;
mod subscriptions;
mod unpublished;
mod write;

pub use access::Client;
pub use database::{Location, LogFolder, Store, Transaction, View, back_up, restore};
pub use determinations::Determination;
pub use draft::Draft;
pub use export::Listed;
pub use history::HistoryScope;
pub use hook_messages::{HookMessage, MessageKind};
pub use index::is_storable_id;
pub use jobs::{Job, JobStatus};
pub use outbox::Errand;
pub use page::{Cursor, Page};
pub use prior_auth::{Message, PriorAuth};
pub use resources::{Change, Version};
pub use retention::Trail;
pub use search::syntax as search_syntax;
pub use search::{Comparator, Criterion, Matcher, Order, Parameter, SearchType, Span, Special, Test, Token, Unit};
pub use submissions::PatientLink;
pub use subscriptions::Subscription;
pub use write::Write;
