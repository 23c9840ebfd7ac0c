//! Access control, against a demo server that has authentication on.

mod audit;
mod benefits;
mod coding_gaps;
mod contracts;
mod jobs;
mod network;
mod providers;
mod reach;
mod records;
mod routes;
mod submitters;
mod support;
mod tokens;
