//! Guidance: noticing care that is coming, the "is it covered?" search, and which add-in and provider to suggest.
//!
//! A recommendation is about coverage and cost. It is never medical advice.

mod listening;
mod providers;
mod search;
mod state;
mod terms;

pub use listening::{Notice, NoticeKind, Signal, SignalKind};
pub use providers::{Area, Offer, Sort};
pub use search::{Finding, Findings, Query, Recommendation, Status, Summary};
pub(crate) use state::OnDay;
pub use state::{Channel, Event, MemberState, Preferences};
