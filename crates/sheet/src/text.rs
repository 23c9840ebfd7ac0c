//! CSV, in and out.

use std::borrow::Cow;

use encoding_rs::{Encoding, UTF_8, UTF_16BE, UTF_16LE, WINDOWS_1252};

use crate::{Line, tidy};

pub(crate) const SEPARATORS: &[u8] = b",;\t|";

/// One line of CSV, of [`csv_cell`]s.
pub fn csv_line<'a>(cells: impl IntoIterator<Item = &'a str>) -> String {
    Vec::from_iter(cells.into_iter().map(csv_cell)).join(",") + "\n"
}

/// Text as a cell of CSV. What a spreadsheet would run as a formula gets an apostrophe before it.
pub fn csv_cell(text: &str) -> Cow<'_, str> {
    let is_formula = text.trim_start().starts_with(['=', '+', '-', '@']) || text.starts_with(['\t', '\r']);
    let text = if is_formula { Cow::Owned(format!("'{text}")) } else { Cow::Borrowed(text) };
    if text.contains([',', ';', '"', '\n', '\r']) { format!("\"{}\"", text.replace('"', "\"\"")).into() } else { text }
}

/// The encoding that a byte-order mark names, or the kind of UTF-16 that the first character gives away.
pub(crate) fn evident_encoding(bytes: &[u8]) -> Option<&'static Encoding> {
    Encoding::for_bom(bytes).map(|it| it.0).or(match bytes {
        [_, 0, ..] => Some(UTF_16LE),
        [0, _, ..] => Some(UTF_16BE),
        _ => None,
    })
}

/// The rows under the separator that gives the widest header.
pub(crate) fn lines(bytes: &[u8], is_header: impl Fn(&[String]) -> bool) -> Result<Vec<Line>, String> {
    let text = decode(bytes)?;
    let width = |separator: &u8| {
        let mut top = records(&text, *separator).take(100).map_while(Result::ok);
        top.find(|it| is_header(&it.1)).map(|it| it.1.len())
    };
    let Some(separator) = SEPARATORS.iter().filter(|it| width(it).is_some()).max_by_key(|it| width(it)) else {
        return Ok(Vec::new());
    };
    let lines: Vec<Line> = records(&text, *separator).collect::<Result<_, _>>()?;
    // The reader takes the end of the file for a closing quote, and would swallow the rows before it.
    let probe = format!("{text}\n.");
    if records(&probe, *separator).count() == lines.len() {
        return Err(format!("a quote that opens in row {} is never closed", lines.last().map_or(0, |it| it.0)));
    }
    Ok(lines)
}

/// Rows are numbered as a spreadsheet shows them: a blank line counts, and a line break inside quotes does not.
fn records(text: &str, separator: u8) -> impl Iterator<Item = Result<Line, String>> {
    let mut builder = csv::ReaderBuilder::new();
    builder.has_headers(false).flexible(true).delimiter(separator);
    let mut number = 0;
    builder.from_reader(text.as_bytes()).into_records().map(move |record| {
        let record = record.map_err(|it| it.to_string())?;
        let from = record.position().map_or(0, |it| it.byte() as usize);
        number += 1 + text.as_bytes()[from..].iter().take_while(|it| **it == b'\n').count();
        Ok((number, record.iter().map(tidy).collect()))
    })
}

/// With `\n` for every line end.
fn decode(bytes: &[u8]) -> Result<String, String> {
    let guessed = || if std::str::from_utf8(bytes).is_ok() { UTF_8 } else { WINDOWS_1252 };
    let (text, encoding, is_damaged) = evident_encoding(bytes).unwrap_or_else(guessed).decode(bytes);
    if is_damaged || text.contains('\0') {
        return Err(format!("it is neither an Excel workbook nor text in {}", encoding.name()));
    }
    Ok(text.replace("\r\n", "\n").replace('\r', "\n"))
}
