//! Work that somebody is waiting for at the point of care, and that long work makes way for.

use std::cell::Cell;
use std::sync::atomic::Ordering;

use jiff::Timestamp;

use super::Store;

/// For so long after hurried work, more is expected.
const LULL_SECONDS: i64 = 10;

thread_local! {
    static IS_HURRIED: Cell<bool> = const { Cell::new(false) };
}

impl Store {
    /// Lets `work` read through connections that are kept free of other work.
    pub fn hurried<T>(&self, work: impl FnOnce() -> T) -> T {
        struct Restore(bool);
        impl Drop for Restore {
            fn drop(&mut self) {
                IS_HURRIED.set(self.0);
            }
        }
        self.0.hurried_at.store(Timestamp::now().as_second(), Ordering::Relaxed);
        let _restore = Restore(IS_HURRIED.replace(true));
        work()
    }

    /// Whether this process has had hurried work of late. If so, long work should keep its transactions short.
    pub fn expects_hurried_work(&self) -> bool {
        Timestamp::now().as_second() - self.0.hurried_at.load(Ordering::Relaxed) < LULL_SECONDS
    }
}

pub(super) fn is_hurried() -> bool {
    IS_HURRIED.get()
}
