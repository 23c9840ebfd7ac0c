//! The input files, as batches of unparsed records.

use std::io;
use std::path::{Path, PathBuf};

use payerd_fhir::input::{Record, Records, Stretch, Stretches};

/// Large enough to make taking turns cheap, and small enough to stay in the processor's cache.
const BATCH_BYTES: usize = 512 << 10;

pub(super) struct Source<'s> {
    files: &'s [PathBuf],
    /// The file that is open, or else the next to open.
    at: usize,
    open: Option<Open>,
}

enum Open {
    /// It is read by whichever thread has its turn.
    Whole(Records<'static>),
    /// A turn only marks out a stretch, which the thread reads afterwards.
    Cut(Stretches),
}

/// Records of one file.
#[derive(Default)]
pub(super) struct Batch {
    pub file: usize,
    /// Why the file could not be read past these records.
    pub error: Option<io::Error>,
    unread: Option<Stretch>,
    /// Those past `length` are spare allocations.
    records: Vec<Record>,
    length: usize,
}

impl<'s> Source<'s> {
    pub fn new(files: &'s [PathBuf]) -> Self {
        Self { files, at: 0, open: None }
    }

    /// False at the end of the last file.
    pub fn fill(&mut self, batch: &mut Batch) -> bool {
        let Some(path) = self.files.get(self.at) else { return false };
        (batch.length, batch.file, batch.error) = (0, self.at, None);
        // Each record keeps the largest allocation that it has needed, so uneven input would add up.
        if batch.records.iter().map(Record::capacity).sum::<usize>() > 32 * BATCH_BYTES {
            batch.records.truncate(1);
        }
        let open = self.open.take().map_or_else(|| Open::new(path), Ok);
        match open.and_then(|mut it| Ok(it.give(batch)?.then_some(it))) {
            Ok(rest) => self.open = rest,
            Err(error) => batch.error = Some(error),
        }
        self.at += usize::from(self.open.is_none());
        true
    }
}

impl Open {
    fn new(path: &Path) -> io::Result<Self> {
        Stretches::open(path)?.map_or_else(|| Records::open(path).map(Self::Whole), |it| Ok(Self::Cut(it)))
    }

    /// Whether the file may have more.
    fn give(&mut self, batch: &mut Batch) -> io::Result<bool> {
        match self {
            Self::Cut(stretches) => {
                batch.unread = stretches.cut(BATCH_BYTES)?;
                Ok(batch.unread.is_some())
            }
            Self::Whole(records) => {
                let has_more;
                (batch.length, has_more) = records.read_many(&mut batch.records, BATCH_BYTES)?;
                Ok(has_more)
            }
        }
    }
}

impl Batch {
    pub fn load(&mut self) {
        match self.unread.take().map(|it| it.read(&mut self.records)) {
            Some(Ok(length)) => self.length = length,
            Some(Err(error)) => self.error = Some(error),
            None => {}
        }
    }

    pub fn records(&self) -> &[Record] {
        &self.records[..self.length]
    }
}
