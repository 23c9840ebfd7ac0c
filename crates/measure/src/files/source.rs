//! The input files, as batches of unparsed records.

use std::path::PathBuf;

use payerd_fhir::input::{Record, Records};

/// Large enough to make taking turns cheap, and small enough to stay in the processor's cache.
const BATCH_BYTES: usize = 512 << 10;

pub(super) struct Source<'s> {
    files: &'s [PathBuf],
    /// The file that is open, or else the next to open.
    at: usize,
    open: Option<Records<'static>>,
}

/// Records of one file.
#[derive(Default)]
pub(super) struct Batch {
    pub file: usize,
    /// Why the file could not be read past these records.
    pub error: Option<String>,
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
        let records = self.open.take().map_or_else(|| Records::open(path), Ok);
        match records.and_then(|mut it| Ok(batch.read(&mut it)?.then_some(it))) {
            Ok(rest) => self.open = rest,
            Err(error) => batch.error = Some(format!("cannot be read to its end: {error}")),
        }
        self.at += usize::from(self.open.is_none());
        true
    }
}

impl Batch {
    pub fn records(&self) -> &[Record] {
        &self.records[..self.length]
    }

    /// Whether the file may have more.
    fn read(&mut self, from: &mut Records<'_>) -> std::io::Result<bool> {
        // Each record keeps the largest allocation that it has needed, so uneven input would add up.
        if self.records.iter().map(Record::capacity).sum::<usize>() > 32 * BATCH_BYTES {
            self.records.truncate(1);
        }
        let mut bytes = 0;
        while bytes < BATCH_BYTES {
            if self.length == self.records.len() {
                self.records.push(Record::default());
            }
            if !from.read_into(&mut self.records[self.length])? {
                return Ok(false);
            }
            bytes += self.records[self.length].bytes().len() + size_of::<Record>();
            self.length += 1;
        }
        Ok(true)
    }
}
