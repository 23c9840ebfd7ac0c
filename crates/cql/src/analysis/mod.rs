//! What a plan asks of the data, read from the plan itself: for all subjects ([`Requirement`]), query by query
//! ([`QueryInfo`]), and for one subject whose result needs explaining ([`Reason`]).
//!
//! All three follow one resource through the logic as a symbol (see `term`), and turn the conditions that it meets on
//! the way into [`Filter`]s (see `recognise`).

mod candidates;
mod diagnose;
mod filter;
mod queries;
mod reason;
mod recognise;
mod requirements;
mod term;

pub use filter::{Coded, Codes, Comparator, Filter, Requirement, Test};
pub(crate) use queries::Written;
pub use queries::{Condition, QueryInfo, QuerySource, SourceRole};
pub use reason::{Cause, Detail, Finding, Found, Question, Reason};
