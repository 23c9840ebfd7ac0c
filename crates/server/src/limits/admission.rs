//! Room for the requests that are under way. Each class has its own, so none can crowd another out.

use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering};
use std::time::Duration;

use tokio::sync::{OwnedSemaphorePermit, Semaphore};

use super::{Limits, overloaded};
use crate::access::Rule;
use crate::http::Response;

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Class {
    /// A clinician is waiting.
    Hook,
    /// One may keep all cores busy for minutes.
    Evaluation,
    /// Asks whether the server is well, and must be answered when it is busiest.
    Probe,
    Other,
}

pub struct Admission {
    /// By class: places for those under way, and turns for those that are being worked on.
    rooms: [(Arc<Semaphore>, Arc<Semaphore>); 4],
    places: usize,
    /// What large bodies may still take.
    free_bytes: Arc<AtomicUsize>,
}

/// One request's share, given back when this is dropped.
pub struct Ticket {
    _place: OwnedSemaphorePermit,
    turns: Arc<Semaphore>,
    turn: Option<OwnedSemaphorePermit>,
    free_bytes: Arc<AtomicUsize>,
    held_bytes: usize,
}

const EVALUATION_TURNS: usize = 8;
const OTHER_TURNS: usize = 32;
const PATIENCE: Duration = Duration::from_secs(10);
/// So much of each body is not counted, which lets small requests in while large ones fill the memory.
const UNCOUNTED_BYTES: usize = 256 << 10;
/// All bodies together may take this, or else twice the limit for one.
const LEAST_ROOM_BYTES: usize = 128 << 20;

impl Class {
    pub fn of(rule: Rule) -> Self {
        match rule {
            Rule::CdsClient => Self::Hook,
            Rule::Reports => Self::Evaluation,
            Rule::Probe => Self::Probe,
            _ => Self::Other,
        }
    }
}

impl Admission {
    pub fn new(limits: &Limits) -> Self {
        let places = limits.open_requests.min(Semaphore::MAX_PERMITS);
        let room = |turns| (Arc::new(Semaphore::new(places)), Arc::new(Semaphore::new(turns)));
        let free_bytes = Arc::new(limits.body_bytes.saturating_mul(2).max(LEAST_ROOM_BYTES).into());
        Self { rooms: [places, EVALUATION_TURNS, places, OTHER_TURNS].map(room), places, free_bytes }
    }

    pub fn enter(&self, class: Class) -> Result<Ticket, Response> {
        let (places, turns) = self.rooms[class as usize].clone();
        let full = |_| overloaded(format!("the server has {} requests of this kind under way", self.places));
        let _place = places.try_acquire_owned().map_err(full)?;
        Ok(Ticket { _place, turns, turn: None, free_bytes: Arc::clone(&self.free_bytes), held_bytes: 0 })
    }

    /// How many requests are under way.
    pub fn open(&self) -> usize {
        self.rooms.iter().map(|it| self.places - it.0.available_permits()).sum()
    }
}

impl Ticket {
    /// Makes room for a body that has grown to this size.
    pub fn hold(&mut self, bytes: usize) -> Result<(), Response> {
        let more = bytes.saturating_sub(UNCOUNTED_BYTES + self.held_bytes);
        if more > 0 {
            let taken = self.free_bytes.fetch_update(Ordering::Relaxed, Ordering::Relaxed, |it| it.checked_sub(more));
            taken.map_err(|_| overloaded("the server has no room for another large body just now"))?;
            self.held_bytes += more;
        }
        Ok(())
    }

    /// Waits in line until the request may be worked on.
    pub async fn wait_for_turn(&mut self) -> Result<(), Response> {
        let turn = tokio::time::timeout(PATIENCE, Arc::clone(&self.turns).acquire_owned()).await;
        self.turn = turn.ok().and_then(Result::ok);
        self.turn
            .as_ref()
            .map(drop)
            .ok_or_else(|| overloaded(format!("the server was too busy to begin within {PATIENCE:?}")))
    }
}

impl Drop for Ticket {
    fn drop(&mut self) {
        self.free_bytes.fetch_add(self.held_bytes, Ordering::Relaxed);
    }
}
