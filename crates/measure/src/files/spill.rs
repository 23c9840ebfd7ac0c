//! Temporary files for what does not fit in memory. They have no names, so they go when the process does.
//!
//! One patient's resources are so alike that packing them costs less than writing and reading them whole.

use std::fs::File;
use std::io::{self, Read, Seek, SeekFrom, Write};
use std::sync::atomic::{AtomicUsize, Ordering};
use std::sync::{Mutex, MutexGuard, PoisonError};

use rayon::prelude::*;

/// Several files, taken in turn, so that threads seldom wait for one another. Each is made when first needed.
#[derive(Default)]
pub(super) struct Spill {
    files: [Mutex<Option<File>>; 32],
    writes: AtomicUsize,
}

#[derive(Clone, Copy)]
pub(super) struct Extent {
    file: usize,
    start: u64,
    packed: usize,
    pub length: usize,
}

impl Spill {
    pub fn write(&self, bytes: &[u8]) -> io::Result<Extent> {
        let at = self.writes.fetch_add(1, Ordering::Relaxed) % self.files.len();
        let packed = lz4_flex::block::compress(bytes);
        self.with_file(at, |file| {
            let start = file.seek(SeekFrom::End(0))?;
            file.write_all(&packed).map(|()| Extent { file: at, start, packed: packed.len(), length: bytes.len() })
        })
    }

    pub fn read(&self, extent: Extent, onto: &mut Vec<u8>) -> io::Result<()> {
        let (at, mut packed) = (onto.len(), vec![0; extent.packed]);
        onto.resize(at + extent.length, 0);
        self.with_file(extent.file, |file| {
            file.seek(SeekFrom::Start(extent.start)).and_then(|_| file.read_exact(&mut packed))
        })?;
        lz4_flex::block::decompress_into(&packed, &mut onto[at..]).map(drop).map_err(io::Error::other)
    }

    /// The kernel takes a while to free a file's pages, so the threads share that too.
    pub fn close(&self) {
        self.files.par_iter().for_each(|it| drop(lock(it).take()));
    }

    fn with_file<T>(&self, at: usize, work: impl FnOnce(&mut File) -> io::Result<T>) -> io::Result<T> {
        let mut file = lock(&self.files[at]);
        let done = match &mut *file {
            Some(file) => work(file),
            None => tempfile::tempfile().and_then(|it| work(file.insert(it))),
        };
        done.map_err(|error| {
            let folder = std::env::temp_dir();
            io::Error::other(format!("cannot sort the input in {} (TMPDIR moves it): {error}", folder.display()))
        })
    }
}

/// A panic ends the run, so what it left half done is never reported.
pub(super) fn lock<T>(mutex: &Mutex<T>) -> MutexGuard<'_, T> {
    mutex.lock().unwrap_or_else(PoisonError::into_inner)
}
