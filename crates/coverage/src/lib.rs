//! The one determination: is it covered, does it need authorization, what must be documented, what does it cost?
//!
//! A [`Catalog`] is the operator's plans, families, policies and provider contracts, read into types once.
//! [`match_member`] finds whose card was shown, and [`Catalog::determine`] answers for one [`Service`]. Both are
//! pure: data and the date are handed in. Faulty or missing data gives "cannot tell" with a reason that names it.
//! Where authorization is needed, a [`Review`] holds the patient's [`Record`] to the policies' criteria, and a [`Case`]
//! carries the request to its decision. `docs/coverage.md` and `docs/policies.md` describe the resources.
//!
//! [`sales`], [`guidance`] and [`claims`] all ask that one determination.

mod accumulators;
mod case;
mod catalog;
pub mod claims;
mod code;
pub mod design;
mod determination;
mod determine;
mod form;
pub mod guidance;
mod matching;
mod member;
mod name;
mod policy;
mod read;
mod review;
pub mod sales;
mod service;
mod sheet;

pub(crate) use accumulators::Budget;
pub use accumulators::{Accumulators, Balance, Progress, Spending};
pub use case::{Action, Asked, Case, Clock, Decision, DenialReason, Event, Grant, Item, Metrics, Status, Tally};
pub use catalog::{Catalog, Library, Listing, LiveTables, Pricing, read_ontology};
pub use code::{Code, LOINC};
pub use determination::{
    Authorization, Covered, Determination, Documentation, InfoNeeded, Price, PriceKind, Reason, ReasonCode, Terms,
};
pub use form::{Form, Needs};
pub use matching::{Membership, match_member};
pub use member::{Card, Member, MemberId, Person};
pub use policy::{Advice, Codes, Criterion, Limit, Named, Prefill, Question, Rules, Span, Test};
pub(crate) use policy::{Kind, Logic};
pub use read::{DataError, Source, Term, utc_day};
pub use review::{DOCUMENT_PREFIX, Finding, Record, Reply, Review, Standing, Verdict};
pub use service::{Npi, Service};
pub use sheet::PolicySheet;

/// A URL under the base of payerd's own extensions and code systems. It is a name, and is never fetched.
#[macro_export]
macro_rules! own_url {
    ($path:literal) => {
        concat!("https://payerd.example/fhir/", $path)
    };
}
