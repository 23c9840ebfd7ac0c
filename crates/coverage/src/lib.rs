//! The one determination: is it covered, does it need authorization, what must be documented, what does it cost?
//!
//! A [`Catalog`] is the operator's plans, families, policies and provider contracts, read into types once.
//! [`match_member`] finds whose card was shown, and [`Catalog::determine`] answers for one [`Service`]. Both are
//! pure: data and the date are handed in. Faulty or missing data gives "cannot tell" with a reason that names it.
//! `docs/coverage.md` describes the resources.

mod catalog;
mod code;
mod determination;
mod determine;
mod matching;
mod member;
mod name;
mod read;
mod service;

pub use catalog::{Catalog, Library};
pub use code::Code;
pub use determination::{
    Authorization, Covered, Determination, Documentation, InfoNeeded, Price, PriceKind, Reason, ReasonCode,
};
pub use matching::{Membership, match_member};
pub use member::{Card, Member, MemberId, Person};
pub use read::{DataError, Source, Term};
pub use service::{Npi, Service};

/// A URL under the base of payerd's own extensions and code systems. It is a name, and is never fetched.
#[macro_export]
macro_rules! own_url {
    ($path:literal) => {
        concat!("https://payerd.example/fhir/", $path)
    };
}
