//! Data that others than the plan have sent, and keeping it apart from the plan's own.

mod linking;
mod source;

pub use linking::{are_alike, link_patients};
pub(crate) use linking::{fitting, members};
pub use source::Source;
