//! Excel workbooks, as rows of text.

use std::collections::BTreeMap;
use std::fmt::Display;
use std::io::{self, Cursor, Read};

use calamine::{DataRef, Reader, SheetType, Xlsx};

use crate::{Held, Line, uniform};

const MAX_UNPACKED_BYTES: u64 = 256 << 20;
const ZIP: &[u8] = b"PK\x03\x04";
/// The container of `.xls` files, and of workbooks that have a password.
const COMPOUND_FILE: &[u8] = b"\xD0\xCF\x11\xE0";

pub(crate) fn is_one(bytes: &[u8]) -> bool {
    bytes.starts_with(ZIP) || bytes.starts_with(COMPOUND_FILE)
}

/// The name and rows of each worksheet.
pub(crate) fn sheets(bytes: &[u8]) -> Result<Vec<(String, Vec<Line>)>, String> {
    if bytes.starts_with(COMPOUND_FILE) {
        return Err("it is an .xls workbook, or has a password; save it as .xlsx or CSV".to_owned());
    }
    if unpacked_size(bytes).map_err(unreadable)? > MAX_UNPACKED_BYTES {
        return Err(format!("it unpacks to more than the limit of {} MiB", MAX_UNPACKED_BYTES >> 20));
    }
    let mut book = Xlsx::new(Cursor::new(bytes)).map_err(unreadable)?;
    let worksheets = book.sheets_metadata().iter().filter(|it| it.typ == SheetType::WorkSheet);
    let names = Vec::from_iter(worksheets.map(|it| it.name.clone()));
    let mut held = Held::default();
    names.into_iter().map(|name| lines(&mut book, &name, &mut held).map(|it| (name, it))).collect()
}

fn unreadable(cause: impl Display) -> String {
    format!("it cannot be read as an .xlsx workbook: {cause}")
}

/// Counted by unpacking, since the sizes that an archive states may be false.
fn unpacked_size(bytes: &[u8]) -> io::Result<u64> {
    let (mut archive, mut size) = (zip::ZipArchive::new(Cursor::new(bytes))?, 0);
    for at in 0..archive.len() {
        size += io::copy(&mut archive.by_index(at)?.take(MAX_UNPACKED_BYTES + 1 - size), &mut io::sink())?;
    }
    Ok(size)
}

/// Cell by cell, because one stray cell far out would make a whole range enormous.
fn lines(book: &mut Xlsx<Cursor<&[u8]>>, name: &str, held: &mut Held) -> Result<Vec<Line>, String> {
    let (mut cells, mut rows) =
        (book.worksheet_cells_reader(name).map_err(unreadable)?, BTreeMap::<usize, Vec<String>>::new());
    while let Some(cell) = cells.next_cell().map_err(unreadable)? {
        let (text, (row, column)) = (text(cell.get_value()), cell.get_position());
        if !text.is_empty() {
            let (row, column) = (rows.entry(row as usize + 1).or_default(), column as usize);
            held.add((column + 1).saturating_sub(row.len()), text.len())?;
            row.resize(row.len().max(column + 1), String::new());
            row[column] = text;
        }
    }
    Ok(rows.into_iter().collect())
}

fn text(value: &DataRef<'_>) -> String {
    match value {
        DataRef::Empty => String::new(),
        DataRef::SharedString(text) => uniform(text),
        DataRef::String(text) | DataRef::DateTimeIso(text) | DataRef::DurationIso(text) => uniform(text),
        DataRef::Int(number) => number.to_string(),
        DataRef::Float(number) => number.to_string(),
        DataRef::Bool(it) => it.to_string(),
        DataRef::Error(error) => error.to_string(),
        DataRef::DateTime(moment) => {
            let (year, month, day, ..) = moment.to_ymd_hms_milli();
            format!("{year:04}-{month:02}-{day:02}")
        }
    }
}
