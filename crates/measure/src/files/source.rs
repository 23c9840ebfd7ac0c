//! The input files, as batches of unparsed records.

use std::path::PathBuf;
use std::slice;
use std::sync::Arc;

use payerd_fhir::input::{Record, Records};

/// Large enough to make taking turns cheap, and small enough to stay in the processor's cache.
const BATCH_BYTES: usize = 512 << 10;

pub(super) struct Source<'s> {
    files: slice::Iter<'s, PathBuf>,
    open: Option<(Arc<str>, Records<'static>)>,
    records_read: u64,
}

/// Records of one file.
#[derive(Default)]
pub(super) struct Batch {
    pub file: Arc<str>,
    /// The place of its first record in the whole input.
    pub position: u64,
    /// Why the file could not be read past these records.
    pub error: Option<String>,
    /// Those past `length` are spare allocations.
    records: Vec<Record>,
    length: usize,
}

impl<'s> Source<'s> {
    pub fn new(files: &'s [PathBuf]) -> Self {
        Self { files: files.iter(), open: None, records_read: 0 }
    }

    /// False at the end of the last file.
    pub fn fill(&mut self, batch: &mut Batch) -> bool {
        (batch.length, batch.position, batch.error) = (0, self.records_read, None);
        let records = match self.open.take() {
            Some((name, records)) => {
                batch.file = name;
                Ok(records)
            }
            None => {
                let Some(path) = self.files.next() else { return false };
                batch.file = path.display().to_string().into();
                Records::open(path)
            }
        };
        match records.and_then(|mut it| Ok(batch.read(&mut it)?.then_some(it))) {
            Ok(rest) => self.open = rest.map(|it| (batch.file.clone(), it)),
            Err(error) => batch.error = Some(format!("cannot be read to its end: {error}")),
        }
        self.records_read += batch.length as u64;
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
