//! Stopping a caller who tries one card after another for the same person.

use jiff::{SignedDuration, Timestamp};
use payerd_coverage::{Card, Person};
use payerd_fhir::Fault;
use payerd_store::Transaction;

use crate::stable_id;

/// So many different cards may fail within the window. The next is not tried.
pub(crate) const MOST_FAILURES: i64 = 5;
pub(crate) const WINDOW: SignedDuration = SignedDuration::from_hours(24);

/// One caller's try, as hashes.
pub(super) struct Guess {
    /// Two tries that could match the same member share one of these.
    people: Vec<String>,
    card: String,
    since: Timestamp,
}

impl Guess {
    pub fn new(sender: &str, person: &Person, card: &Card, now: Timestamp) -> Self {
        let mut numbers = Vec::from_iter(card.ids().chain(person.numbers()).map(|it| it.as_str()));
        numbers.sort_unstable();
        numbers.dedup();
        let people = person.demographic_keys().iter().map(|it| stable_id(&[sender, it])).collect();
        Self { people, card: stable_id(&numbers), since: now - WINDOW }
    }

    /// Counts the try if it failed. False if the caller has used up its tries, and must not learn how this one went.
    pub fn admit(&self, transaction: &mut Transaction<'_>, has_failed: bool) -> Result<bool, Fault> {
        for person in &self.people {
            if transaction.failed_matches(person, self.since)? >= MOST_FAILURES {
                return Ok(false);
            }
        }
        for person in self.people.iter().filter(|_| has_failed) {
            transaction.add_failed_match(person, &self.card, self.since)?;
        }
        Ok(true)
    }
}
