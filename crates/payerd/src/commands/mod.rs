//! A module for each command, with its `Arguments` and its `run`.

pub mod backup;
pub mod client;
pub mod contract;
pub mod demo;
pub mod exchange;
pub mod key;
pub mod load;
pub mod measure;
pub mod policy;
pub mod pricing;
pub mod report;
pub mod review;
pub mod risk;
pub mod routes;
pub mod serve;
pub mod terminology;
pub mod validate;

/// How a command that ran has ended: exit status 0 or 1. One that could not run gives an error instead, and status 2.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Verdict {
    Passed,
    /// The input failed the check.
    Failed,
}
