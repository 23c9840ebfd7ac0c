//! A table of any size, cut into blocks of whole rows that threads can take apart independently.

use std::borrow::Cow;
use std::io::{self, Cursor, Read};
use std::sync::Arc;

use encoding_rs::{UTF_8, WINDOWS_1252};
use icu_normalizer::ComposingNormalizerBorrowed;
use memchr::{memchr, memchr_iter, memchr2, memrchr};

use crate::text::{SEPARATORS, evident_encoding};
use crate::{Header, Layout, Line, MAX_BYTES, SheetError, tidy, workbook};

/// Also the most that one row may take.
const BLOCK_BYTES: usize = 1 << 20;
/// How far down a header may stand.
const TOP_ROWS: usize = 100;

/// The blocks of a CSV file, which may be gzipped, or of a workbook. An error is the last item.
pub struct Blocks {
    ready: Vec<Block>,
    text: Option<(Cutter, Arc<Header>)>,
}

#[derive(Debug)]
pub struct Block {
    pub header: Arc<Header>,
    rows: Rows,
}

#[derive(Debug)]
enum Rows {
    Text { bytes: Vec<u8>, dialect: Dialect, rows_before: usize, header_row: usize },
    Cells(Vec<Line>),
}

#[derive(Debug, Clone, Copy)]
struct Dialect {
    separator: u8,
    line_end: u8,
}

struct Cutter {
    source: Box<dyn Read + Send>,
    /// Read, and not yet handed out.
    held: Vec<u8>,
    dialect: Dialect,
    rows_before: usize,
    header_row: usize,
}

impl Blocks {
    pub fn open(name: &str, source: impl Read + Send + 'static, layout: &Layout) -> Result<Self, SheetError> {
        let whole = |message: String| SheetError { place: name.to_owned(), message };
        let (mut held, mut source) = unpack(Box::new(source)).map_err(|it| whole(it.to_string()))?;
        if workbook::is_one(&held) {
            source.by_ref().take(MAX_BYTES as u64).read_to_end(&mut held).map_err(|it| whole(it.to_string()))?;
            return Self::of_workbook(name, &held, layout);
        }
        if held.contains(&0) {
            return Err(whole("it is neither an Excel workbook nor text".to_owned()));
        }
        let line_end = if held.contains(&b'\n') || !held.contains(&b'\r') { b'\n' } else { b'\r' };
        let top = &held[..memchr_iter(line_end, &held).nth(TOP_ROWS).unwrap_or(held.len())];
        let (mut found, mut lacks) = (Vec::new(), Vec::new());
        for dialect in SEPARATORS.iter().map(|it| Dialect { separator: *it, line_end }) {
            let mut rows = Vec::new();
            dialect.split(top, &mut |cells| rows.push(Vec::from_iter(cells.iter().map(|it| it.to_string()))));
            match layout.find(name, rows.iter().map(Vec::as_slice)) {
                Ok((at, header)) => found.push((dialect, at + 1, header)),
                Err(missing) => lacks.push(missing),
            }
        }
        let Some((dialect, header_row, header)) = found.into_iter().max_by_key(|it| it.2.titles.len()) else {
            return Err(Layout::lacks(name, &lacks.into_iter().min_by_key(Vec::len).unwrap_or_default()));
        };
        let cutter = Cutter { source, held, dialect, rows_before: 0, header_row };
        Ok(Self { ready: Vec::new(), text: Some((cutter, Arc::new(layout.check(header)?))) })
    }

    fn of_workbook(name: &str, bytes: &[u8], layout: &Layout) -> Result<Self, SheetError> {
        let whole = |message: String| SheetError { place: name.to_owned(), message };
        if bytes.len() > MAX_BYTES {
            return Err(whole(format!("it is a workbook of more than {} MiB; save it as CSV", MAX_BYTES >> 20)));
        }
        let (mut ready, mut lacks) = (Vec::new(), Vec::new());
        for (sheet, mut rows) in workbook::sheets(bytes).map_err(whole)? {
            match layout.find(&format!("{name}, sheet \"{sheet}\""), rows.iter().take(TOP_ROWS).map(|it| &*it.1)) {
                Ok((at, header)) => {
                    ready.push(Block {
                        header: Arc::new(layout.check(header)?),
                        rows: Rows::Cells(rows.split_off(at + 1)),
                    });
                }
                Err(missing) => lacks.push(missing),
            }
        }
        if ready.is_empty() {
            return Err(Layout::lacks(name, &lacks.into_iter().min_by_key(Vec::len).unwrap_or_default()));
        }
        Ok(Self { ready, text: None })
    }
}

impl Iterator for Blocks {
    type Item = Result<Block, SheetError>;

    fn next(&mut self) -> Option<Self::Item> {
        let Some((mut cutter, header)) = self.text.take() else { return self.ready.pop().map(Ok) };
        Some(match cutter.cut().transpose()? {
            Ok(rows) => Ok(Block { header: self.text.insert((cutter, header)).1.clone(), rows }),
            Err(message) => Err(SheetError { place: header.name.clone(), message }),
        })
    }
}

impl Block {
    /// Hands over each row's number, as a spreadsheet shows it, and its trimmed cells. Blank rows and repeats of the
    /// header are left out.
    pub fn for_each(&self, take: &mut dyn FnMut(usize, &[Cow<'_, str>])) {
        let mut offer = |number: usize, cells: &[Cow<'_, str>]| {
            if cells.iter().any(|it| !it.is_empty()) && cells != self.header.titles {
                take(number, cells);
            }
        };
        match &self.rows {
            Rows::Cells(rows) => {
                rows.iter().for_each(|it| offer(it.0, &Vec::from_iter(it.1.iter().map(|it| uniform(it)))))
            }
            Rows::Text { bytes, dialect, rows_before, header_row } => {
                let mut number = *rows_before;
                dialect.split(bytes, &mut |cells| {
                    number += 1;
                    if number > *header_row {
                        offer(number, cells);
                    }
                });
            }
        }
    }
}

impl Cutter {
    fn cut(&mut self) -> Result<Option<Rows>, String> {
        self.held.reserve_exact(BLOCK_BYTES);
        let read = self.source.by_ref().take(BLOCK_BYTES as u64).read_to_end(&mut self.held);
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
        Ok(Some(Rows::Text { bytes, dialect: self.dialect, rows_before, header_row: self.header_row }))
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
                Some(quoted) if bare.is_empty() && !quoted.contains('"') => Cow::Borrowed(quoted.trim_ascii()),
                Some(quoted) => Cow::Owned(tidy(&(quoted.replace("\"\"", "\"") + bare))),
            };
            cells.push(if is_ascii || cell.is_ascii() { cell } else { uniform(&cell) });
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

/// Names that look the same must compare as equal, so accents are composed and wide letters made narrow.
fn uniform(cell: &str) -> Cow<'static, str> {
    let narrow =
        |it: char| if ('\u{ff01}'..='\u{ff5e}').contains(&it) { char::from((it as u32 - 0xfee0) as u8) } else { it };
    ComposingNormalizerBorrowed::new_nfc().normalize_iter(tidy(cell).chars().map(narrow)).collect()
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
fn unpack(source: Box<dyn Read + Send>) -> io::Result<(Vec<u8>, Box<dyn Read + Send>)> {
    let top = |mut source: Box<dyn Read + Send>| {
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
