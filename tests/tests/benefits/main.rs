//! Prices, purchases, guidance and claims, over HTTP.

mod claims;
#[path = "../crd_support/mod.rs"]
mod crd_support;
mod guidance;
mod plans;
mod purchases;
mod support;
