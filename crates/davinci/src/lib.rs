//! The Da Vinci operations: each reads a request, calls the domain and shapes the answer. None knows of actix or SQL.

pub mod bulk;
pub mod crd;
pub mod deqm;
