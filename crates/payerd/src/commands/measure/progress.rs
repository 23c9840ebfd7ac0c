//! How far a run has come: a live line on a terminal, and elsewhere a line now and then.

use std::time::{Duration, Instant};

use indicatif::{HumanBytes, HumanCount, ProgressBar};

const REDRAW: Duration = Duration::from_millis(200);
const LOG: Duration = Duration::from_secs(10);

pub struct Progress {
    bar: ProgressBar,
    started: Instant,
    shown: Instant,
    pub subjects: u64,
    bytes: u64,
}

impl Progress {
    pub fn start() -> Self {
        Self { bar: ProgressBar::new_spinner(), started: Instant::now(), shown: Instant::now(), subjects: 0, bytes: 0 }
    }

    pub fn advance(&mut self, subjects: u64, bytes: u64) {
        self.subjects += subjects;
        self.bytes += bytes;
        if self.shown.elapsed() < if self.bar.is_hidden() { LOG } else { REDRAW } {
            return;
        }
        self.shown = Instant::now();
        let (bytes, subjects, seconds) =
            (HumanBytes(self.bytes), HumanCount(self.subjects), self.started.elapsed().as_secs());
        let line = format!("{bytes} read and {subjects} subjects evaluated in {seconds} s");
        if self.bar.is_hidden() { eprintln!("{line}") } else { self.bar.set_message(line) }
    }

    /// Writes without tearing the live line.
    pub fn aside<T>(&self, write: impl FnOnce() -> T) -> T {
        self.bar.suspend(write)
    }

    /// Clears the live line, and gives the seconds since the start.
    pub fn finish(&self) -> f64 {
        self.bar.finish_and_clear();
        self.started.elapsed().as_secs_f64()
    }
}
