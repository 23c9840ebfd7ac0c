//! Value-based contracts, over HTTP and from the command line.

mod claims;
mod command;
mod quality;
mod reports;
mod support;
