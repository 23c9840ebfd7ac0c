//! Reading CSV in any common encoding and dialect.
//!
//! The `csv` crate cannot cut a file at row ends without parsing it, and takes the end of a file for a closing quote.

use std::borrow::Cow;
use std::io::{self, Cursor, Read};

use encoding_rs::{Encoding, UTF_8, UTF_16BE, UTF_16LE, WINDOWS_1252};
use memchr::{memchr, memchr_iter, memchr2, memrchr};

use crate::{MAX_BYTES, TOP_ROWS, tidy, uniform, workbook};

/// Also the most that one row may take.
const BLOCK_BYTES: usize = 1 << 20;
const SEPARATORS: &[u8] = b",;\t|";

/// A file whose first block has been read.
pub(crate) struct Source<'a> {
    head: Vec<u8>,
    rest: Input<'a>,
}

pub(crate) struct Cutter<'a> {
    rest: Input<'a>,
    /// Read, and not yet handed out.
    held: Vec<u8>,
    dialect: Dialect,
    rows_before: usize,
}

/// Whole rows.
#[derive(Debug)]
pub(crate) struct Chunk {
    bytes: Vec<u8>,
    dialect: Dialect,
    rows_before: usize,
}

#[derive(Debug, Clone, Copy)]
pub(crate) struct Dialect {
    separator: u8,
    line_end: u8,
}

type Input<'a> = Box<dyn Read + Send + 'a>;

impl<'a> Source<'a> {
    pub(crate) fn open(source: impl Read + Send + 'a) -> Result<Self, String> {
        unpack(Box::new(source)).map(|(head, rest)| Self { head, rest }).map_err(|it| it.to_string())
    }

    /// The whole file, if it is a workbook.
    pub(crate) fn workbook(&mut self) -> Result<Option<&[u8]>, String> {
        if !workbook::is_one(&self.head) {
            return Ok(None);
        }
        self.rest.by_ref().take(MAX_BYTES as u64).read_to_end(&mut self.head).map_err(|it| it.to_string())?;
        if self.head.len() > MAX_BYTES {
            return Err(format!("it is a workbook of more than {} MiB; save it as CSV", MAX_BYTES >> 20));
        }
        Ok(Some(&self.head))
    }

    /// The rows among which a header may stand, as each separator would divide them.
    pub(crate) fn tops(&self) -> Result<impl Iterator<Item = (Dialect, Vec<Vec<String>>)>, String> {
        let head = &self.head;
        // Only the first line tells, since a file with one kind of line end may have the other within its cells.
        let after_first = memchr2(b'\r', b'\n', head).and_then(|at| head[at..].iter().find(|it| **it != b'\r'));
        let line_end = if after_first == Some(&b'\n') || !head.contains(&b'\r') { b'\n' } else { b'\r' };
        if let Some(at) = memchr(0, head) {
            let line = memchr_iter(line_end, &head[..at]).count() + 1;
            return Err(format!("it is neither an Excel workbook nor text: line {line} has a NUL character"));
        }
        let top = &head[..memchr_iter(line_end, head).nth(TOP_ROWS).unwrap_or(head.len())];
        Ok(SEPARATORS.iter().map(move |it| {
            let (dialect, mut rows) = (Dialect { separator: *it, line_end }, Vec::new());
            dialect.split(top, &mut |cells| rows.push(Vec::from_iter(cells.iter().map(|it| it.to_string()))));
            (dialect, rows)
        }))
    }

    pub(crate) fn cutter(self, dialect: Dialect) -> Cutter<'a> {
        Cutter { rest: self.rest, held: self.head, dialect, rows_before: 0 }
    }
}

impl Cutter<'_> {
    pub(crate) fn cut(&mut self) -> Result<Option<Chunk>, String> {
        self.held.reserve_exact(BLOCK_BYTES);
        let read = self.rest.by_ref().take(BLOCK_BYTES as u64).read_to_end(&mut self.held);
        let is_last =
            read.map_err(|it| format!("it cannot be read past row {}: {it}", self.rows_before))? < BLOCK_BYTES;
        if self.held.is_empty() {
            return Ok(None);
        }
        if is_last && self.held.last() != Some(&self.dialect.line_end) {
            self.held.push(self.dialect.line_end);
        }
        let (length, rows) = self.dialect.whole_rows(&self.held);
        let (rest, row) = (self.held.len() - length, self.rows_before + rows + 1);
        if is_last && rest > 0 {
            return Err(format!("a quote that opens in row {row} is never closed"));
        } else if rest > BLOCK_BYTES {
            return Err(format!("row {row} is longer than the limit of 1 MiB, or a quote in it is never closed"));
        }
        let rest = self.held.split_off(length);
        let (bytes, rows_before) = (std::mem::replace(&mut self.held, rest), self.rows_before);
        self.rows_before += rows;
        Ok(Some(Chunk { bytes, dialect: self.dialect, rows_before }))
    }
}

impl Chunk {
    /// Rows are numbered as a spreadsheet shows them: a blank line counts, and a line break inside quotes does not.
    pub(crate) fn for_each(&self, take: &mut impl FnMut(usize, &[Cow<'_, str>])) {
        let mut number = self.rows_before;
        self.dialect.split(&self.bytes, &mut |cells| {
            number += 1;
            take(number, cells);
        });
    }

    pub(crate) fn len(&self) -> usize {
        self.bytes.len()
    }
}

impl Dialect {
    /// How many bytes the whole rows take, and how many they are.
    fn whole_rows(self, bytes: &[u8]) -> (usize, usize) {
        if memchr(b'"', bytes).is_none() {
            return (memrchr(self.line_end, bytes).map_or(0, |at| at + 1), memchr_iter(self.line_end, bytes).count());
        }
        let (mut at, mut length, mut rows) = (0, 0, 0);
        while let Some(found) = memchr2(b'"', self.line_end, &bytes[at..]).map(|it| at + it) {
            at = found + 1;
            if bytes[found] == self.line_end {
                (length, rows) = (at, rows + 1);
            } else if bytes[length..found].iter().rfind(|it| **it != b' ').is_none_or(|it| *it == self.separator) {
                let Some(end) = closing_quote(bytes, at) else { break };
                at = end + 1;
            }
        }
        (length, rows)
    }

    /// A quote counts only at the start of a cell, as in [`Self::whole_rows`].
    fn split(self, bytes: &[u8], take: &mut dyn FnMut(&[Cow<'_, str>])) {
        let text = self.decode(bytes);
        let (bytes, is_ascii) = (text.as_bytes(), text.is_ascii());
        let (mut cells, mut at) = (Vec::new(), 0);
        while at < bytes.len() {
            let start = at + bytes[at..].iter().take_while(|it| **it == b' ').count();
            let close = if bytes.get(start) == Some(&b'"') { closing_quote(bytes, start + 1) } else { None };
            let from = close.map_or(start, |it| it + 1);
            let length = bytes[from..].iter().position(|it| *it == self.separator || *it == self.line_end);
            let end = length.map_or(bytes.len(), |it| from + it);
            let bare = text[from..end].trim_ascii();
            let cell = match close.map(|it| &text[start + 1..it]) {
                None => Cow::Borrowed(bare),
                Some(quoted) if bare.is_empty() && !quoted.contains(['"', '\r']) => Cow::Borrowed(quoted.trim_ascii()),
                Some(quoted) => Cow::Owned(tidy(&(quoted.replace("\"\"", "\"") + bare))),
            };
            let cell = if is_ascii || cell.is_ascii() { cell } else { uniform(&cell).into() };
            // This is how exports keep Excel from dropping zeros.
            let guarded = cell.strip_prefix("=\"").and_then(|it| it.strip_suffix('"')).filter(|it| !it.contains('"'));
            cells.push(guarded.map(|it| Cow::Owned(it.trim().to_owned())).unwrap_or(cell));
            at = end + 1;
            if at >= bytes.len() || bytes[end] == self.line_end {
                take(&cells);
                cells.clear();
            }
        }
    }

    /// Each line that is not UTF-8 is Windows-1252, so that a row reads the same in whichever block it falls.
    fn decode(self, bytes: &[u8]) -> Cow<'_, str> {
        let line =
            |it| std::str::from_utf8(it).map_or_else(|_| WINDOWS_1252.decode_without_bom_handling(it).0, Cow::from);
        let by_line = |_| Cow::Owned(bytes.split_inclusive(|it| *it == self.line_end).map(line).collect());
        std::str::from_utf8(bytes).map_or_else(by_line, Cow::Borrowed)
    }
}

fn closing_quote(bytes: &[u8], mut at: usize) -> Option<usize> {
    loop {
        at += bytes[at..].iter().position(|it| *it == b'"')?;
        if bytes.get(at + 1) != Some(&b'"') {
            return Some(at);
        }
        at += 2;
    }
}

/// The first block and the rest, out of gzip and UTF-16, and without a byte-order mark.
fn unpack<'a>(source: Input<'a>) -> io::Result<(Vec<u8>, Input<'a>)> {
    let top = |mut source: Input<'a>| {
        let mut head = Vec::new();
        source.by_ref().take(BLOCK_BYTES as u64).read_to_end(&mut head).map(|_| (head, source))
    };
    let (mut head, mut source) = top(source)?;
    if head.starts_with(b"\x1f\x8b") {
        (head, source) = top(Box::new(flate2::read::MultiGzDecoder::new(Cursor::new(head).chain(source))))?;
    }
    match evident_encoding(&head) {
        None => Ok((head, source)),
        Some(encoding) if encoding == UTF_8 => Ok((head.split_off(3), source)),
        encoding => {
            let mut decoder = encoding_rs_io::DecodeReaderBytesBuilder::new();
            top(Box::new(decoder.encoding(encoding).strip_bom(true).build(Cursor::new(head).chain(source))))
        }
    }
}

/// The encoding that a byte-order mark names, or the kind of UTF-16 that the first character gives away.
fn evident_encoding(bytes: &[u8]) -> Option<&'static Encoding> {
    Encoding::for_bom(bytes).map(|it| it.0).or(match bytes {
        [_, 0, ..] => Some(UTF_16LE),
        [0, _, ..] => Some(UTF_16BE),
        _ => None,
    })
}
