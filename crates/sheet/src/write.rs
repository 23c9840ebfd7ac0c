//! Writing CSV.

use std::borrow::Cow;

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
