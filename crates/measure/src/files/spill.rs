//! A temporary file for what does not fit in memory. It has no name, so it goes when the process does.

use std::fs::File;
use std::io::{self, Read, Seek, SeekFrom, Write};
use std::sync::{Mutex, MutexGuard, PoisonError};

/// The file is made when it is first needed.
#[derive(Default)]
pub(super) struct Spill(Mutex<Option<File>>);

#[derive(Clone, Copy)]
pub(super) struct Extent {
    start: u64,
    pub length: usize,
}

impl Spill {
    pub fn write(&self, bytes: &[u8]) -> io::Result<Extent> {
        self.with_file(|file| {
            let start = file.seek(SeekFrom::End(0))?;
            file.write_all(bytes).map(|()| Extent { start, length: bytes.len() })
        })
    }

    pub fn read(&self, extent: Extent, onto: &mut Vec<u8>) -> io::Result<()> {
        let at = onto.len();
        onto.resize(at + extent.length, 0);
        self.with_file(|file| file.seek(SeekFrom::Start(extent.start)).and_then(|_| file.read_exact(&mut onto[at..])))
    }

    fn with_file<T>(&self, work: impl FnOnce(&mut File) -> io::Result<T>) -> io::Result<T> {
        let mut file = lock(&self.0);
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
