//! A table of any size, cut into blocks of whole rows that threads can take apart independently.

use std::borrow::Cow;
use std::io::Read;
use std::sync::Arc;

use crate::csv::{Chunk, Cutter, Source};
use crate::{Header, Layout, Line, SheetError, TOP_ROWS, is_blank, workbook};

/// The blocks of a CSV file, which may be gzipped, or of a workbook. An error is the last item.
pub struct Blocks {
    ready: std::vec::IntoIter<Block>,
    text: Option<(Cutter<'static>, usize, Arc<Header>)>,
}

#[derive(Debug)]
pub struct Block {
    pub header: Arc<Header>,
    rows: Rows,
}

#[derive(Debug)]
enum Rows {
    Text { chunk: Chunk, header_row: usize },
    Cells(Vec<Line>),
}

impl Blocks {
    pub fn open(name: &str, source: impl Read + Send + 'static, layout: &Layout) -> Result<Self, SheetError> {
        let whole = |message: String| SheetError { place: name.to_owned(), message };
        let mut source = Source::open(source).map_err(whole)?;
        if let Some(bytes) = source.workbook().map_err(whole)? {
            return Self::of_workbook(name, bytes, layout);
        }
        let (mut found, mut lacks) = (Vec::new(), Vec::new());
        for (dialect, rows) in source.tops().map_err(whole)? {
            match layout.find(name, rows.iter().map(Vec::as_slice)) {
                Ok((at, header)) => found.push((dialect, at + 1, header)),
                Err(missing) => lacks.push(missing),
            }
        }
        let Some((dialect, header_row, header)) = found.into_iter().max_by_key(|it| it.2.titles.len()) else {
            return Err(Layout::lacks(name, &lacks.into_iter().min_by_key(Vec::len).unwrap_or_default()));
        };
        let text = (source.cutter(dialect), header_row, Arc::new(layout.check(header)?));
        Ok(Self { ready: Vec::new().into_iter(), text: Some(text) })
    }

    fn of_workbook(name: &str, bytes: &[u8], layout: &Layout) -> Result<Self, SheetError> {
        let whole = |message: String| SheetError { place: name.to_owned(), message };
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
        Ok(Self { ready: ready.into_iter(), text: None })
    }
}

impl Iterator for Blocks {
    type Item = Result<Block, SheetError>;

    fn next(&mut self) -> Option<Self::Item> {
        let Some((mut cutter, header_row, header)) = self.text.take() else { return self.ready.next().map(Ok) };
        Some(match cutter.cut().transpose()? {
            Ok(chunk) => {
                let header = self.text.insert((cutter, header_row, header)).2.clone();
                Ok(Block { header, rows: Rows::Text { chunk, header_row } })
            }
            Err(message) => Err(SheetError { place: header.name.clone(), message }),
        })
    }
}

impl Block {
    /// Hands over each row's number, as a spreadsheet shows it, and its trimmed cells. Blank rows and repeats of the
    /// header are left out.
    pub fn for_each(&self, take: &mut dyn FnMut(usize, &[Cow<'_, str>])) {
        let mut offer = |number: usize, cells: &[Cow<'_, str>]| {
            if !is_blank(cells) && cells != self.header.titles {
                take(number, cells);
            }
        };
        match &self.rows {
            Rows::Cells(rows) => rows.iter().for_each(|it| offer(it.0, &Vec::from_iter(it.1.iter().map(Cow::from)))),
            Rows::Text { chunk, header_row } => chunk.for_each(&mut |number, cells| {
                if number > *header_row {
                    offer(number, cells);
                }
            }),
        }
    }
}
