//! Running the calls that wait in the outbox. Each is made at least once, so its receiver may see it twice.

use jiff::{SignedDuration, Timestamp};
use payerd_fhir::Fault;
use payerd_store::{Errand, Store};
use url::Url;

use crate::benefits::signals;
use crate::{cdex, subscriptions};

/// The way to a partner's server.
pub trait Courier {
    /// Forbidden if the host may not be called for this partner.
    fn send(&self, partner: &str, letter: Letter) -> Result<Receipt, Fault>;
}

#[derive(Debug)]
pub struct Letter {
    pub url: Url,
    pub headers: Vec<(String, String)>,
    /// FHIR JSON to POST. Without it, the call is a GET.
    pub body: Option<String>,
    /// Whether the body is JSON that is not FHIR.
    pub is_plain_json: bool,
}

#[derive(Debug)]
pub struct Receipt {
    pub status: u16,
    pub location: Option<String>,
    pub body: String,
}

/// One attempt at an errand that the caller has claimed.
#[derive(Clone, Copy)]
pub struct Attempt<'a> {
    pub errand: &'a Errand,
    pub store: &'a Store,
    pub courier: &'a dyn Courier,
}

impl Attempt<'_> {
    /// Afterwards the errand is gone or has a new time, unless the database failed.
    pub fn run(self) -> Result<(), Fault> {
        match self.errand.kind.as_str() {
            cdex::ERRAND => cdex::follow(self),
            signals::ERRAND => signals::deliver(self),
            _ => subscriptions::deliver(self),
        }
    }

    /// The pause doubles from one second to ten minutes.
    pub(crate) fn try_later(self) -> Result<(), Fault> {
        let pause = SignedDuration::from_secs((1_i64 << self.errand.attempts.min(10)).min(600));
        self.store.write_together(|it| it.postpone_errand(self.errand, Timestamp::now() + pause))
    }

    pub(crate) fn is_older_than(self, hours: i64) -> bool {
        Timestamp::now().duration_since(self.errand.created) > SignedDuration::from_hours(hours)
    }
}

impl Receipt {
    pub(crate) fn if_successful(self) -> Result<Self, Fault> {
        match self.status {
            200..300 => Ok(self),
            status => Err(Fault::new(payerd_fhir::FaultKind::Unavailable, format!("it answered with status {status}"))),
        }
    }
}
