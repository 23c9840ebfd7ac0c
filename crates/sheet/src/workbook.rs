//! Excel workbooks, as rows of text.

use std::collections::BTreeMap;
use std::io::{self, Cursor, Read};

use calamine::{DataRef, Reader, SheetType, Xlsx, XlsxError};

use crate::{Line, tidy};

const MAX_UNPACKED_BYTES: u64 = 256 << 20;
const MAX_COLUMNS: usize = 200;
const ZIP: &[u8] = b"PK\x03\x04";
/// The container of `.xls` files, and of workbooks that have a password.
const COMPOUND_FILE: &[u8] = b"\xD0\xCF\x11\xE0";

pub fn is_one(bytes: &[u8]) -> bool {
    bytes.starts_with(ZIP) || bytes.starts_with(COMPOUND_FILE)
}

/// The name and rows of each worksheet.
pub fn sheets(bytes: &[u8]) -> Result<Vec<(String, Vec<Line>)>, String> {
    if bytes.starts_with(COMPOUND_FILE) {
        return Err("it is an .xls workbook, or has a password; save it as .xlsx or CSV".to_owned());
    }
    let unreadable = |cause: &dyn std::fmt::Display| format!("it cannot be read as an .xlsx workbook: {cause}");
    if unpacked_size(bytes).map_err(|it| unreadable(&it))? > MAX_UNPACKED_BYTES {
        return Err(format!("it unpacks to more than the limit of {} MiB", MAX_UNPACKED_BYTES >> 20));
    }
    let mut book = Xlsx::new(Cursor::new(bytes)).map_err(|it| unreadable(&it))?;
    let worksheets = book.sheets_metadata().iter().filter(|it| it.typ == SheetType::WorkSheet);
    let names = Vec::from_iter(worksheets.map(|it| it.name.clone()));
    let sheets = names.into_iter().map(|name| lines(&mut book, &name).map(|it| (name, it)));
    sheets.collect::<Result<_, _>>().map_err(|it| unreadable(&it))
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
fn lines(book: &mut Xlsx<Cursor<&[u8]>>, name: &str) -> Result<Vec<Line>, XlsxError> {
    let (mut cells, mut rows) = (book.worksheet_cells_reader(name)?, BTreeMap::<usize, Vec<String>>::new());
    while let Some(cell) = cells.next_cell()? {
        let (text, (row, column)) = (text(cell.get_value()), cell.get_position());
        if !text.is_empty() {
            let (row, column) = (rows.entry(row as usize + 1).or_default(), MAX_COLUMNS.min(column as usize));
            row.resize(row.len().max(column + 1), String::new());
            row[column] = text;
        }
    }
    Ok(rows.into_iter().collect())
}

fn text(value: &DataRef<'_>) -> String {
    match value {
        DataRef::Empty => String::new(),
        DataRef::SharedString(text) => tidy(text),
        DataRef::String(text) | DataRef::DateTimeIso(text) | DataRef::DurationIso(text) => tidy(text),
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
