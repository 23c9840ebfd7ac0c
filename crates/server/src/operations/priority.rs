//! Heavy work runs on threads that give way to those which answer requests.

use payerd_fhir::{Fault, FaultKind};
use rayon::{ThreadPool, ThreadPoolBuilder};

/// Threads for a request that is worth spreading over the cores, and should not queue behind an evaluation.
pub struct Foreground(ThreadPool);

const STACK_BYTES: usize = 8 << 20;

impl Foreground {
    /// Also makes rayon's global threads, on which evaluations and imports run, the ones that give way. A program that
    /// has started those already keeps its own.
    pub fn start() -> Result<Self, Fault> {
        let threads =
            |name: &'static str| ThreadPoolBuilder::new().stack_size(STACK_BYTES).thread_name(|_| name.into());
        drop(threads("background").start_handler(|_| make_way()).build_global());
        threads("foreground").build().map(Self).map_err(|it| Fault::new(FaultKind::Unavailable, it.to_string()))
    }

    /// The work must not wait for anything but the cores and the database's readers.
    pub fn run<T: Send>(&self, work: impl FnOnce() -> T + Send) -> T {
        self.0.install(work)
    }
}

/// Lowers the calling thread's priority for good. Only on Linux does a thread have one of its own.
pub fn make_way() {
    #[cfg(target_os = "linux")]
    let _ = rustix::process::nice(10);
}
