//! Requests for prior authorization as they are stored, what reviewers do with them, and the yearly report.

mod assertion;
mod file;
mod report;
pub mod review;

pub(crate) use assertion::{Assertion, quote_of, record_of};
pub(crate) use file::{File, Key, decode, encode};
pub use report::{METHOD, Report};
