//! One NDJSON file cut into runs of whole lines, so that several threads can read it at once.

use std::fs::File;
use std::io::{self, BufRead, BufReader, Read, Seek, SeekFrom};
use std::ops::Range;
use std::path::Path;
use std::sync::{Arc, OnceLock};

use super::{GZIP, Layout, Record, Records, layout_by_name, several, utf16};

/// Finding where a longer line ends would cost as much as reading it.
const LONGEST_FIRST_LINE: u64 = 32 << 10;

pub struct Stretches {
    path: Arc<Path>,
    file: BufReader<File>,
    /// What is yet to be cut.
    rest: Range<u64>,
    lines_before: LineCount,
}

pub struct Stretch {
    path: Arc<Path>,
    bytes: Range<u64>,
    lines_before: LineCount,
    lines_through: LineCount,
}

/// Known once the stretch that ends there has been read or dropped.
type LineCount = Arc<OnceLock<usize>>;

impl Stretches {
    /// None for a file that is better read from end to end, or can only be: one that is packed, UTF-16 or a pipe.
    pub fn open(path: &Path) -> io::Result<Option<Self>> {
        let metadata = path.metadata()?;
        if !metadata.is_file() || layout_by_name(path) != Some(Layout::Lines) {
            return Ok(None);
        }
        let (mut file, mut head) = (BufReader::with_capacity(4 << 10, File::open(path)?), Vec::new());
        file.by_ref().take(LONGEST_FIRST_LINE).read_until(b'\n', &mut head)?;
        let is_plain =
            head.ends_with(b"\n") && !head.starts_with(GZIP) && utf16(&head).is_none() && !several::starts(&head);
        Ok(is_plain.then(|| Self {
            path: path.into(),
            file,
            rest: 0..metadata.len(),
            lines_before: Arc::new(0.into()),
        }))
    }

    /// The next `bytes` of the file, and the rest of the line that they end in.
    pub fn cut(&mut self, bytes: usize) -> io::Result<Option<Stretch>> {
        if self.rest.is_empty() {
            return Ok(None);
        }
        let within = self.file.seek(SeekFrom::Start(self.rest.start + bytes as u64))?;
        let end = within + self.file.skip_until(b'\n')? as u64;
        let lines_through = LineCount::default();
        Ok(Some(Stretch {
            path: Arc::clone(&self.path),
            bytes: std::mem::replace(&mut self.rest.start, end)..end,
            lines_before: std::mem::replace(&mut self.lines_before, Arc::clone(&lines_through)),
            lines_through,
        }))
    }
}

impl Stretch {
    /// Reads into the first of `records`, adding more if need be, and gives how many. To number their lines it waits
    /// for the stretches before it.
    pub fn read(self, records: &mut Vec<Record>) -> io::Result<usize> {
        let mut file = File::open(&self.path)?;
        file.seek(SeekFrom::Start(self.bytes.start))?;
        let mut source = Records::of_text(Box::new(file.take(self.bytes.end - self.bytes.start)), Layout::Lines);
        let (count, _) = source.read_many(records, usize::MAX)?;
        source.broken.take().map_or(Ok(()), Err)?;
        let before = *self.lines_before.wait();
        self.lines_through.get_or_init(|| before + source.lines_read);
        records[..count].iter_mut().for_each(|it| it.line += before);
        Ok(count)
    }
}

impl Drop for Stretch {
    fn drop(&mut self) {
        self.lines_through.get_or_init(|| self.lines_before.get().copied().unwrap_or_default());
    }
}
