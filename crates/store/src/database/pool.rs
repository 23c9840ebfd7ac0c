//! The connections that read.

use std::sync::{Condvar, Mutex, PoisonError};
use std::time::Duration;

use payerd_fhir::Fault;

use super::connection::outage;
use super::{Connection, lock};

pub struct Pool {
    state: Mutex<State>,
    returned: Condvar,
}

struct State {
    idle: Vec<Connection>,
    /// How many more may be lent.
    room: usize,
}

/// The right to one connection. If there was no idle one, the borrower opens it.
pub struct Loan<'a> {
    pool: &'a Pool,
    pub connection: Option<Connection>,
}

const MAX_IDLE: usize = 32;
/// The last few connections are lent only for hurried work.
const FOR_THE_HURRIED: usize = 4;
const PATIENCE: Duration = Duration::from_secs(30);

impl Pool {
    pub fn new(most: usize) -> Self {
        Self { state: Mutex::new(State { idle: Vec::new(), room: most }), returned: Condvar::new() }
    }

    pub fn borrow(&self, is_hurried: bool) -> Result<Loan<'_>, Fault> {
        let spared = if is_hurried { 0 } else { FOR_THE_HURRIED };
        let waited = self.returned.wait_timeout_while(lock(&self.state), PATIENCE, |it| it.room <= spared);
        let (mut state, _) = waited.unwrap_or_else(PoisonError::into_inner);
        if state.room <= spared {
            return Err(outage("every connection to the database is busy"));
        }
        state.room -= 1;
        Ok(Loan { pool: self, connection: state.idle.pop() })
    }
}

impl Drop for Loan<'_> {
    fn drop(&mut self) {
        let mut state = lock(&self.pool.state);
        state.room += 1;
        if state.idle.len() < MAX_IDLE {
            state.idle.extend(self.connection.take());
        }
        self.pool.returned.notify_all();
    }
}
