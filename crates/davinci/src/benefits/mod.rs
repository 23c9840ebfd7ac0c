//! Prices, purchases, guidance and claims: the operations of the pricing core.

pub mod claims;
pub mod eligibility;
pub mod enrollments;
pub mod members;
mod parties;
pub mod prices;
pub mod purchases;
pub mod quotes;
mod records;
pub mod search;
pub mod setup;
pub mod signals;

use payerd_fhir::{Fault, Json, Resource};
use payerd_store::{Draft, Transaction};

pub use self::records::{Kept, shown};

/// Stores the next version of a resource that payerd has made.
fn put(transaction: &mut Transaction<'_>, resource: &Json) -> Result<(), Fault> {
    transaction.update(&Draft::of(&Resource::from_json(resource)?)?).map(drop)
}

/// A name that a caller has chosen, which a database must be able to use as a key.
fn check_name(what: &str, name: &str) -> Result<(), Fault> {
    let fits = (1..=200).contains(&name.len()) && !name.contains(char::is_control);
    if fits { Ok(()) } else { Err(Fault::invalid(format!("{what} must be 1 to 200 characters of plain text"))) }
}
