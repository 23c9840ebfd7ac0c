//! Requests, responses and the route table.

mod body;
mod lane;
mod request;
mod response;
mod route;
mod scribe;
mod tls;
pub mod transport;

pub use actix_web::http::{Method, StatusCode};
pub use request::Request;
pub use response::{Response, status_of};
pub use route::{Capability, Level, Operation, Routes};
pub use tls::Tls;
