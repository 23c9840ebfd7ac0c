//! The console over HTTP. `cargo xtask browser-tests` goes through its pages in a browser.

#[path = "../access/support.rs"]
#[allow(dead_code, reason = "it is shared with the tests of access control")]
mod access;
mod pages;
mod sign_in;
mod support;
