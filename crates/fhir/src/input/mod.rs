//! The one reader of JSON and NDJSON as people save them: gzipped or not, UTF-8 or UTF-16, with or without a
//! byte-order mark, blank lines, CRLF or a final newline.

mod several;
mod stretches;

use std::fs::File;
use std::io::{self, BufRead, BufReader, Cursor, Read};
use std::path::{Path, PathBuf};

use encoding_rs::{Encoding, UTF_16BE, UTF_16LE};
pub use stretches::{Stretch, Stretches};

use crate::{Document, Fault, FaultKind, ParseError, ParseOptions, Resource, ResourceType};

/// The most that one JSON file, or one line of NDJSON, may hold once unpacked.
pub const MAX_RECORD_BYTES: usize = 256 << 20;
/// Room for a JSON file up to this size is set aside at once. A larger one is more likely to hold many values.
const MAX_EXPECTED_BYTES: u64 = 32 << 20;

/// The JSON values of a file: one a line, one in all, or the objects of one array.
///
/// An `Err` item means that the source broke off, and is the last. A fault in one record shows when it is parsed.
pub struct Records<'a> {
    reader: BufReader<Box<dyn Read + Send + 'a>>,
    layout: Layout,
    /// Whether the layout was only taken from the file's name.
    is_named: bool,
    /// How long the next line may well be, as when a whole file is on one.
    expected_bytes: usize,
    /// The rest of the values that were saved together.
    waiting: std::vec::IntoIter<Record>,
    lines_read: usize,
    max_bytes: usize,
    /// An error that waits until the records before it have been handed over.
    broken: Option<io::Error>,
    failed: bool,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Layout {
    /// NDJSON.
    Lines,
    /// NDJSON if the first line holds a whole value, and otherwise one value or several indented ones. An array of
    /// objects gives those objects.
    Detect,
}

/// The unparsed text of one JSON value.
#[derive(Debug, Clone, Default)]
pub struct Record {
    /// The line of the file that it starts on, from 1.
    pub line: usize,
    bytes: Vec<u8>,
    /// The limit, if the record was longer.
    exceeded: Option<usize>,
}

/// A file itself, or the JSON and NDJSON files under a folder (gzipped too, hidden ones aside), in name order.
pub fn files(path: &Path) -> io::Result<Vec<PathBuf>> {
    let named = |error: io::Error| io::Error::new(error.kind(), format!("{}: {error}", path.display()));
    if !path.metadata().map_err(named)?.is_dir() {
        return Ok(vec![path.to_owned()]);
    }
    let mut children = path.read_dir().map_err(named)?.map(|it| Ok(it?.path())).collect::<io::Result<Vec<_>>>()?;
    children.sort();
    // Beside its bulk files, Synthea leaves the request that would import them.
    if children.iter().any(|it| file_name(it).ends_with(".ndjson")) {
        children.retain(|it| file_name(it) != "parameters.json");
    }
    let mut found = Vec::new();
    for child in children.into_iter().filter(|it| !file_name(it).starts_with('.')) {
        if child.is_dir() || layout_by_name(&child).is_some() {
            found.extend(files(&child)?);
        }
    }
    Ok(found)
}

/// The [`files`] of each path. A folder that has none is an error.
pub fn all_files(paths: &[PathBuf]) -> io::Result<Vec<PathBuf>> {
    let mut all = Vec::new();
    for path in paths {
        let found = files(path)?;
        if found.is_empty() {
            return Err(io::Error::other(format!("{} holds no .json, .ndjson or .jsonl files", path.display())));
        }
        all.extend(found);
    }
    Ok(all)
}

/// A whole body or small file as text. Bytes that are neither UTF-8 nor UTF-16 are refused, not guessed at.
pub fn decode(bytes: &[u8]) -> Result<String, ParseError> {
    match utf16(bytes) {
        Some(encoding) => match encoding.decode_with_bom_removal(bytes) {
            (text, false) => Ok(text.into_owned()),
            (text, true) => {
                let before = text.split('\u{fffd}').next().unwrap_or_default();
                Err(ParseError::after(before.as_bytes(), "the text is not valid UTF-16".to_owned()))
            }
        },
        None => utf8(bytes.strip_prefix(BOM).unwrap_or(bytes)).map(str::to_owned),
    }
}

impl<'a> Records<'a> {
    pub fn open(path: &Path) -> io::Result<Self> {
        let (file, layout) = (File::open(path)?, layout_by_name(path).unwrap_or(Layout::Detect));
        let length = if layout == Layout::Detect { file.metadata()?.len() } else { 0 };
        let expected_bytes = if length <= MAX_EXPECTED_BYTES { length as usize } else { 0 };
        Ok(Self { is_named: true, expected_bytes, ..Self::new(file, layout)? })
    }

    pub fn new(source: impl Read + Send + 'a, layout: Layout) -> io::Result<Self> {
        let (mut head, mut source) = peek(Box::new(source))?;
        if head.starts_with(GZIP) {
            (head, source) = peek(Box::new(flate2::read::MultiGzDecoder::new(source)))?;
        }
        if let Some(encoding) = utf16(&head) {
            let mut decoder = encoding_rs_io::DecodeReaderBytesBuilder::new();
            source = Box::new(decoder.encoding(Some(encoding)).strip_bom(true).build(source));
        }
        Ok(Self::of_text(source, layout))
    }

    fn of_text(utf8: Box<dyn Read + Send + 'a>, layout: Layout) -> Self {
        let reader = BufReader::with_capacity(1 << 17, utf8);
        Self {
            reader,
            layout,
            is_named: false,
            expected_bytes: 0,
            waiting: Vec::new().into_iter(),
            lines_read: 0,
            max_bytes: MAX_RECORD_BYTES,
            broken: None,
            failed: false,
        }
    }

    /// Lowers or raises the limit on one record from [`MAX_RECORD_BYTES`].
    #[must_use]
    pub fn with_limit(self, max_bytes: usize) -> Self {
        Self { max_bytes, ..self }
    }

    /// Reads about `bytes` into the first of `records`, adding more if need be. Gives how many, and whether to go on.
    pub fn read_many(&mut self, records: &mut Vec<Record>, bytes: usize) -> io::Result<(usize, bool)> {
        self.broken.take().map_or(Ok(()), Err)?;
        let (mut count, mut held) = (0, 0);
        while held < bytes {
            if count == records.len() {
                records.push(Record::default());
            }
            match self.read_into(&mut records[count]) {
                Ok(true) => (held, count) = (held + records[count].bytes.len() + size_of::<Record>(), count + 1),
                Ok(false) => return Ok((count, false)),
                Err(error) => {
                    self.broken = Some(error);
                    break;
                }
            }
        }
        Ok((count, true))
    }

    /// Reads the next record into an existing one's allocation. False at the end.
    pub(crate) fn read_into(&mut self, record: &mut Record) -> io::Result<bool> {
        if let Some(next) = self.waiting.next() {
            *record = next;
            return Ok(true);
        }
        let allowed = self.max_bytes as u64 + 1;
        loop {
            self.read_line(&mut record.bytes)?;
            if record.bytes.is_empty() {
                return Ok(false);
            }
            self.lines_read += 1;
            let too_long = record.bytes.len() > self.max_bytes && !record.bytes.ends_with(b"\n");
            (record.line, record.exceeded) = (self.lines_read, too_long.then_some(self.max_bytes));
            if too_long {
                return self.reader.skip_until(b'\n').map(|_| true);
            }
            // Files joined with `cat` have a mark at the start of each.
            if record.bytes.starts_with(BOM) {
                record.bytes.drain(..BOM.len());
            }
            if !record.bytes.trim_ascii().is_empty() {
                break;
            }
        }
        let is_first = std::mem::replace(&mut self.layout, Layout::Lines) == Layout::Detect;
        let is_first = (std::mem::take(&mut self.is_named) && several::starts(&record.bytes)) || is_first;
        if is_first && !self.reader.fill_buf()?.is_empty() && leaves_open(&record.bytes) {
            self.reader.by_ref().take(allowed - record.bytes.len() as u64).read_to_end(&mut record.bytes)?;
            if record.bytes.len() > self.max_bytes {
                record.exceeded = Some(self.max_bytes);
                self.reader = BufReader::new(Box::new(io::empty()));
            }
        }
        record.bytes.truncate(record.bytes.trim_ascii_end().len());
        if let Some(parts) = (is_first && record.exceeded.is_none()).then(|| several::split(record)).flatten() {
            self.waiting = parts.into_iter();
            return self.read_into(record);
        }
        Ok(true)
    }

    /// Stops one byte past the limit. The standard `read_until` looks for the end of a line far more slowly.
    fn read_line(&mut self, line: &mut Vec<u8>) -> io::Result<()> {
        line.clear();
        line.reserve(std::mem::take(&mut self.expected_bytes));
        while line.len() <= self.max_bytes && !line.ends_with(b"\n") {
            let buffered = match self.reader.fill_buf() {
                Ok([]) => break,
                Ok(buffered) => &buffered[..buffered.len().min(self.max_bytes - line.len() + 1)],
                Err(error) if error.kind() == io::ErrorKind::Interrupted => continue,
                Err(error) => return Err(error),
            };
            let length = memchr::memchr(b'\n', buffered).map_or(buffered.len(), |at| at + 1);
            line.extend_from_slice(&buffered[..length]);
            self.reader.consume(length);
        }
        Ok(())
    }
}

impl Iterator for Records<'_> {
    type Item = io::Result<Record>;

    fn next(&mut self) -> Option<Self::Item> {
        let mut record = Record::default();
        let read = if self.failed { Ok(false) } else { self.read_into(&mut record) };
        self.failed |= read.is_err();
        read.map(|any| any.then_some(record)).transpose()
    }
}

impl Record {
    pub fn bytes(&self) -> &[u8] {
        &self.bytes
    }

    /// How much memory it holds on to.
    pub fn capacity(&self) -> usize {
        self.bytes.capacity()
    }

    /// The type of the resource, if `resourceType` is its first member. Nothing else is read or checked.
    pub fn stated_type(&self) -> Option<ResourceType> {
        let steps = [&b"{"[..], b"\"resourceType\"", b":", b"\""];
        let rest = steps.into_iter().try_fold(&self.bytes[..], |rest, it| rest.trim_ascii_start().strip_prefix(it))?;
        ResourceType::of(std::str::from_utf8(&rest[..crate::tree::plain_run(rest, 0)]).ok()?)
    }

    /// A syntax error gives the line of the file, not of the record.
    pub fn parse(&self) -> Result<Resource, Fault> {
        let mut document = Document::default();
        self.parse_into(&mut document, &ParseOptions::default())?;
        Resource::from_document(document)
    }

    /// Like [`Self::parse_into`], without a copy of the text.
    pub fn into_document(self, options: &ParseOptions<'_>) -> Result<Document, Fault> {
        let (line, exceeded) = (self.line, self.exceeded);
        let text = String::from_utf8(self.bytes).or_else(|it| utf8(it.as_bytes()).map(str::to_owned));
        placed(line, exceeded, || Document::parse_with(text?, options))
    }

    pub fn parse_into(&self, document: &mut Document, options: &ParseOptions<'_>) -> Result<(), Fault> {
        placed(self.line, self.exceeded, || document.reparse(utf8(&self.bytes)?, options))
    }
}

fn placed<T>(line: usize, exceeded: Option<usize>, parse: impl FnOnce() -> Result<T, ParseError>) -> Result<T, Fault> {
    if let Some(limit) = exceeded {
        return Err(Fault::new(FaultKind::TooLarge, format!("the JSON is longer than the limit of {limit} bytes")));
    }
    parse().map_err(|error| ParseError { line: error.line + line - 1, ..error }.into())
}

const GZIP: &[u8] = &[0x1f, 0x8b];
const BOM: &[u8] = "\u{feff}".as_bytes();

fn utf8(bytes: &[u8]) -> Result<&str, ParseError> {
    simdutf8::compat::from_utf8(bytes).map_err(|error| {
        let (before, after) = bytes.split_at(error.valid_up_to());
        let cause = format!(
            "byte 0x{:02X} is not UTF-8; the text may be Windows-1252 or another code page, so save it as UTF-8",
            after[0]
        );
        ParseError::after(before, cause)
    })
}

/// JSON starts with an ASCII character, so a zero beside it gives UTF-16 away even without a mark.
fn utf16(head: &[u8]) -> Option<&'static Encoding> {
    match head {
        [0xff, 0xfe, ..] | [1..0x80, 0, ..] => Some(UTF_16LE),
        [0xfe, 0xff, ..] | [0, 1..0x80, ..] => Some(UTF_16BE),
        _ => None,
    }
}

/// The first two bytes, and a reader that still starts with them.
fn peek<'a>(mut source: Box<dyn Read + Send + 'a>) -> io::Result<(Vec<u8>, Box<dyn Read + Send + 'a>)> {
    let mut head = Vec::new();
    source.by_ref().take(2).read_to_end(&mut head)?;
    Ok((head.clone(), Box::new(Cursor::new(head).chain(source))))
}

/// Whether a line starts an object or an array, and does not end it.
fn leaves_open(line: &[u8]) -> bool {
    let line = line.trim_ascii_start();
    matches!(line, [b'{' | b'[', ..]) && crate::tree::container_end(line, 1).is_none()
}

fn layout_by_name(path: &Path) -> Option<Layout> {
    match file_name(path).trim_end_matches(".gz").rsplit_once('.')?.1 {
        "ndjson" | "jsonl" => Some(Layout::Lines),
        "json" => Some(Layout::Detect),
        _ => None,
    }
}

fn file_name(path: &Path) -> String {
    path.file_name().unwrap_or_default().to_string_lossy().to_ascii_lowercase()
}
