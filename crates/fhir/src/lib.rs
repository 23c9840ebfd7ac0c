//! FHIR R4 as payerd holds it.
//!
//! Input is parsed into an immutable [`Document`] and read through [`Node`]s that borrow from it. Output is built
//! as [`Json`]. Both keep a number's digits and the order of members, so a resource leaves as it came.

pub mod build;
mod datatypes;
pub mod input;
mod json;
pub mod markup;
mod outcome;
mod parameters;
pub mod r4;
mod reference;
mod resource;
mod temporal;
mod tree;
mod warnings;

pub use datatypes::{Coding, Identifier, Period};
pub use json::Json;
pub use outcome::{Fault, FaultKind, Issue, IssueType, Severity, operation_outcome};
pub use parameters::Parameters;
pub use reference::{Canonical, Reference, ResourceKey, compare_versions, is_valid_id};
pub use resource::{Resource, ResourceType};
pub use rust_decimal::Decimal;
pub use temporal::{Date, DateTime, Precision, TemporalError, Time};
pub use tree::{Document, Items, Key, Kind, MAX_DEPTH, Members, Node, ParseError, ParseOptions};
pub use warnings::{Warning, Warnings};
