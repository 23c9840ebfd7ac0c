//! How often one caller may ask, by the generic cell rate algorithm: each request moves the caller's clock ahead.

use std::collections::HashMap;
use std::net::IpAddr;
use std::sync::{Mutex, PoisonError};
use std::time::{Duration, Instant};

use super::{Limits, throttled};
use crate::http::{Request, Response};

pub struct Rates {
    per_second: Option<u32>,
    clocks: Mutex<Clocks>,
}

#[derive(Default)]
struct Clocks {
    ahead: HashMap<Caller, Instant>,
    /// At this many, those that have run down are forgotten.
    tidy_at: usize,
}

#[derive(PartialEq, Eq, Hash)]
enum Caller {
    Known(String),
    At(Option<IpAddr>),
    Refused(Option<IpAddr>),
}

const DEFAULT_PER_SECOND: u32 = 5_000;
/// Each refusal is put on record, so a stranger could otherwise fill the disk.
const REFUSALS_PER_SECOND: u32 = 100;
/// A caller who has been quiet may make this long's requests at once.
const BURST: Duration = Duration::from_secs(5);

impl Rates {
    pub fn new(limits: &Limits, has_authentication: bool) -> Self {
        let per_second = limits.requests_per_second.or(has_authentication.then_some(DEFAULT_PER_SECOND));
        Self { per_second, clocks: Mutex::default() }
    }

    /// Counts a request against its client or user, or else against its address.
    pub fn count(&self, request: &Request) -> Result<(), Response> {
        let Some(per_second) = self.per_second else { return Ok(()) };
        let caller = request.access.principal().map_or(Caller::At(request.peer), |it| Caller::Known(it.to_string()));
        let refusal = || throttled(format!("one caller may make {per_second} requests a second"), 1);
        self.take(caller, per_second, Instant::now()).then_some(()).ok_or_else(refusal)
    }

    /// Counts a request that was not let in.
    pub fn count_refusal(&self, request: &Request) -> Result<(), Response> {
        let refusal = || throttled("too many requests from this address have been refused", 1);
        self.take(Caller::Refused(request.peer), REFUSALS_PER_SECOND, Instant::now()).then_some(()).ok_or_else(refusal)
    }

    fn take(&self, caller: Caller, per_second: u32, now: Instant) -> bool {
        let mut clocks = self.clocks.lock().unwrap_or_else(PoisonError::into_inner);
        if clocks.ahead.len() >= clocks.tidy_at {
            clocks.ahead.retain(|_, it| *it > now);
            clocks.tidy_at = 2 * clocks.ahead.len() + 1_000;
        }
        let clock = clocks.ahead.entry(caller).or_insert(now);
        let moved = (*clock).max(now) + Duration::from_secs(1) / per_second;
        let is_within = moved <= now + BURST;
        if is_within {
            *clock = moved;
        }
        is_within
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_burst_is_five_seconds_of_requests_and_then_the_rate_holds() {
        let (rates, start) = (Rates::new(&Limits::default(), true), Instant::now());
        let taken = |name: &str, milliseconds| {
            let now = start + Duration::from_millis(milliseconds);
            (0..1_000).filter(|_| rates.take(Caller::Known(name.to_owned()), 10, now)).count()
        };
        assert_eq!([taken("a", 0), taken("a", 50), taken("a", 1_000), taken("b", 1_000)], [50, 0, 10, 50]);
        assert_eq!(taken("a", 3_600_000), 50);
    }
}
