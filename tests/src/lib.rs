//! The harness of the end-to-end tests, which drive the real binary and a real database.
//!
//! Run one file with `cargo test --workspace --test NAME`. With `-p`, cargo picks other features for the dependencies
//! and builds them again.

mod balancer;
mod binary;
mod client;
mod database;
mod files;
mod mock;
mod node;
mod server;

pub use binary::{Output, payerd, run};
pub use client::{Reply, finished, http_client, send, try_send};
pub use database::{Database, count_rows, execute, psql, select};
pub use files::{Folder, gzip, known_failures, repository, shared, unpacked};
pub use mock::{Mock, MockReply, Received};
pub use node::Node;
pub use serde_json::{Value, json};
pub use server::Server;
