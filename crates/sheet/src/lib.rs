//! Tables as people save them: CSV in any common encoding and with any common separator, or an Excel workbook.
//!
//! The header is found by the names of its columns, so a title may stand above it. Every cell knows its place.
//! [`read`] takes a small table whole, and [`Blocks`] streams one of any size.

mod amounts;
mod blocks;
mod csv;
mod dates;
mod header;
mod table;
mod workbook;
mod write;

use icu_normalizer::ComposingNormalizerBorrowed;

pub use amounts::DecimalMark;
pub use blocks::{Block, Blocks};
pub use dates::DateOrder;
pub use header::{Header, Layout};
pub use table::{Cell, Row, Table, read};
pub use write::{csv_cell, csv_line};

pub const MAX_BYTES: usize = 64 << 20;
/// How far down a header may stand.
const TOP_ROWS: usize = 100;

/// The names that a column goes by, the usual one first. Case, spaces and punctuation do not count.
pub type Column = &'static [&'static str];

/// A fault, or a remark, with its place.
#[derive(Debug, Clone, PartialEq, Eq, thiserror::Error)]
#[error("{place}: {message}")]
pub struct SheetError {
    pub place: String,
    pub message: String,
}

/// A row's number, from 1, and its cells.
type Line = (usize, Vec<String>);

/// The memory that a table read whole has taken. A small file can stand for a great many cells.
#[derive(Default)]
struct Held(usize);

impl Held {
    const MAX_BYTES: usize = 512 << 20;

    fn add(&mut self, cells: usize, text_bytes: usize) -> Result<(), String> {
        // Each cell has its own allocation, besides its place in its row.
        self.0 += cells * (size_of::<String>() + 16) + text_bytes;
        if self.0 > Self::MAX_BYTES {
            return Err(format!("its cells take more than the limit of {} MiB", Self::MAX_BYTES >> 20));
        }
        Ok(())
    }
}

/// Refuses an identifier that a spreadsheet has formatted as a number, since it would no longer match.
#[inline]
pub fn identifier(text: &str) -> Result<&str, String> {
    let is_grouped = text.len() == 13 && matches!(text.as_bytes()[1], b',' | b'.' | b' ');
    let is_rounded = matches!(text.as_bytes().get(1), Some(b'.' | b',' | b'E')) && text.contains('+');
    if (is_grouped || is_rounded) && text.bytes().all(|it| it.is_ascii_digit() || b",. Ee+".contains(&it)) {
        return Err(format!("\"{text:.40}\" is an identifier written as a number; format the column as text"));
    }
    Ok(without_point(text))
}

/// `27130.0` as `27130`. A data frame writes a column of whole numbers so if it has gaps.
#[inline]
pub fn without_point(text: &str) -> &str {
    text.strip_suffix(".0").filter(|it| !it.is_empty() && it.bytes().all(|it| it.is_ascii_digit())).unwrap_or(text)
}

/// A title or a keyword as it is compared: in lower case, without spaces and punctuation.
pub fn plain(text: &str) -> String {
    text.to_lowercase().replace(|it: char| !it.is_alphanumeric(), "")
}

/// `A` for 0, `AA` for 26.
fn letters(position: usize) -> String {
    let last = char::from(b'A' + (position % 26) as u8);
    if position < 26 { last.to_string() } else { format!("{}{last}", letters(position / 26 - 1)) }
}

/// Without outer white space, and with plain spaces and line ends.
fn tidy(cell: &str) -> String {
    cell.replace('\u{a0}', " ").replace(['\u{200b}', '\u{feff}'], "").replace("\r\n", "\n").trim().to_owned()
}

/// Names that look the same must compare as equal, so accents are composed. Wide letters are made narrow, unless they
/// stand in text of another script.
fn uniform(cell: &str) -> String {
    let narrow = |it: char| match it {
        '\u{ff01}'..='\u{ff5e}' => char::from((it as u32 - 0xfee0) as u8),
        _ => it,
    };
    let cell = tidy(cell);
    let narrowed = String::from_iter(cell.chars().map(narrow));
    if narrowed.is_ascii() { narrowed } else { ComposingNormalizerBorrowed::new_nfc().normalize(&cell).into_owned() }
}

/// Also a row that only draws a line, as database tools put under a header.
fn is_blank(cells: &[impl AsRef<str>]) -> bool {
    cells.iter().all(|it| it.as_ref().bytes().all(|it| b"-=_+` ".contains(&it)))
}
