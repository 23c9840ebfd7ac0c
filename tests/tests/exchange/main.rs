//! Exchange with other payers and with providers.

#[path = "../access/support.rs"]
#[allow(dead_code, reason = "it is shared with the tests of access control")]
mod access;
mod authorizations;
mod export;
mod matching;
mod providers;
mod records;
mod support;
mod transfer;
