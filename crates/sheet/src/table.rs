//! A small table, read whole, in which every column must be known.

use std::fmt;

use crate::csv::Source;
use crate::{Column, Held, Line, MAX_BYTES, SheetError, is_blank, letters, plain, workbook};

/// The rows under one header.
#[derive(Debug)]
pub struct Table {
    name: String,
    /// For each position, the column and how the header spells it.
    header: Vec<Option<(Column, String)>>,
    rows: Vec<Line>,
}

#[derive(Debug, Clone, Copy)]
pub struct Row<'a> {
    table: &'a Table,
    line: &'a Line,
}

/// A cell, which may be empty. Its text is trimmed.
#[derive(Debug, Clone, Copy)]
pub struct Cell<'a> {
    pub text: &'a str,
    row: Row<'a>,
    column: Column,
}

/// The tables of a file: one for CSV, and one for each worksheet that has a header. A header has the first of the
/// columns and at least one other. Passing over a misspelt column could drop a rule, so an unknown one is an error.
pub fn read(name: &str, bytes: &[u8], columns: &[Column]) -> Result<Vec<Table>, SheetError> {
    let whole = |message: String| SheetError { place: name.to_owned(), message };
    if bytes.len() > MAX_BYTES {
        return Err(whole(format!("it is larger than the limit of {} MiB", MAX_BYTES >> 20)));
    }
    let mut source = Source::open(bytes).map_err(whole)?;
    let sheets = if let Some(bytes) = source.workbook().map_err(whole)? {
        let sheets = workbook::sheets(bytes).map_err(whole)?;
        sheets.into_iter().map(|(sheet, lines)| (format!("{name}, sheet \"{sheet}\""), lines)).collect()
    } else {
        vec![(name.to_owned(), lines(source, columns).map_err(whole)?)]
    };
    let tables = sheets.into_iter().filter_map(|(name, lines)| Table::new(name, lines, columns).transpose());
    let tables: Vec<Table> = tables.collect::<Result<_, _>>()?;
    if tables.is_empty() {
        let names = Vec::from_iter(columns.iter().map(|it| it[0]));
        return Err(whole(format!(
            "no row is a header: it needs \"{}\" and some of {}",
            names[0],
            names[1..].join(", ")
        )));
    }
    Ok(tables)
}

impl Table {
    /// Blank rows are left out.
    pub fn rows(&self) -> impl Iterator<Item = Row<'_>> {
        self.rows.iter().map(|line| Row { table: self, line })
    }

    fn new(name: String, mut rows: Vec<Line>, columns: &[Column]) -> Result<Option<Self>, SheetError> {
        let Some(at) = rows.iter().position(|it| is_header(&it.1, columns)) else { return Ok(None) };
        let (number, titles) = rows.drain(..=at).next_back().unwrap_or_default();
        rows.retain(|it| !is_blank(&it.1) && it.1 != titles);
        let fault = |number: usize, position: usize, message: String| {
            Err(SheetError { place: format!("{name}, row {number}, column {}", letters(position)), message })
        };
        let mut header: Vec<Option<(Column, String)>> = Vec::new();
        for (position, title) in titles.into_iter().enumerate() {
            match column(&title, columns) {
                Some(found) if header.iter().flatten().any(|it| it.0 == found) => {
                    return fault(number, position, format!("\"{title}\" is there twice"));
                }
                None if !title.is_empty() => {
                    let names = Vec::from_iter(columns.iter().map(|it| it[0])).join(", ");
                    return fault(number, position, format!("\"{title:.60}\" is not one of the columns: {names}"));
                }
                found => header.push(found.map(|it| (it, title))),
            }
        }
        for (number, cells) in &rows {
            let is_stray = |at: &usize| !cells[*at].is_empty() && header.get(*at).is_none_or(Option::is_none);
            if let Some(position) = (0..cells.len()).find(is_stray) {
                return fault(
                    *number,
                    position,
                    "this value has no header; a separator in a value needs quotes".into(),
                );
            }
        }
        Ok(Some(Self { name, header, rows }))
    }

    fn position(&self, column: Column) -> Option<(usize, &str)> {
        let mut header = self.header.iter().enumerate();
        header.find_map(|(at, it)| it.as_ref().filter(|it| it.0[0] == column[0]).map(|it| (at, it.1.as_str())))
    }
}

impl<'a> Row<'a> {
    pub fn cell(self, column: Column) -> Cell<'a> {
        let text = self.table.position(column).and_then(|(at, _)| self.line.1.get(at));
        Cell { text: text.map_or("", String::as_str), row: self, column }
    }
}

impl<'a> Cell<'a> {
    pub fn filled(self) -> Option<Self> {
        (!self.text.is_empty()).then_some(self)
    }

    pub fn error(self, message: impl fmt::Display) -> SheetError {
        let Row { table, line } = self.row;
        let column = match table.position(self.column) {
            Some((at, title)) => format!("{} ({title})", letters(at)),
            None => format!("\"{}\"", self.column[0]),
        };
        SheetError { place: format!("{}, row {}, column {column}", table.name, line.0), message: message.to_string() }
    }
}

/// The rows under the separator that gives the widest header.
fn lines(source: Source<'_>, columns: &[Column]) -> Result<Vec<Line>, String> {
    let width = |rows: &[Vec<String>]| rows.iter().find(|it| is_header(it, columns)).map(Vec::len);
    let found = source.tops()?.filter_map(|(dialect, rows)| Some((dialect, width(&rows)?))).max_by_key(|it| it.1);
    let Some((dialect, _)) = found else { return Ok(Vec::new()) };
    let (mut cutter, mut lines, mut held) = (source.cutter(dialect), Vec::new(), Held::default());
    while let Some(chunk) = cutter.cut()? {
        let mut count = 0;
        chunk.for_each(&mut |number, cells| {
            if !is_blank(cells) {
                count += cells.len() + 1;
                lines.push((number, cells.iter().map(|it| it.to_string()).collect()));
            }
        });
        held.add(count, chunk.len())?;
    }
    Ok(lines)
}

fn is_header(cells: &[String], columns: &[Column]) -> bool {
    let found = Vec::from_iter(cells.iter().filter_map(|it| column(it, columns)));
    found.len() > 1 && found.contains(&columns[0])
}

fn column(title: &str, columns: &[Column]) -> Option<Column> {
    let title = plain(title);
    columns.iter().copied().find(|names| names.iter().any(|it| plain(it) == title))
}
