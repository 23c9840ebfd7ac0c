//! Rows of CSV, Excel or Parquet, read on all threads.

mod parquet;
mod row;
mod spelling;

use std::collections::BTreeSet;
use std::fs::File;
use std::io::{self, Read};
use std::path::{Path, PathBuf};
use std::sync::Mutex;

use payerd_sheet::{Block, Blocks, DateOrder, DecimalMark, Header, Layout};
use rayon::prelude::*;

pub use self::row::{Fault, Row};
use self::spelling::Spelling;
use crate::{Progress, ReadError};

/// Declares the enum `Column` and the list `COLUMNS` of its names, for a [`Layout`].
#[macro_export]
macro_rules! columns {
    ($($column:ident: [$($name:literal),+ $(,)?],)+) => {
        #[derive(Clone, Copy)]
        enum Column { $($column),+ }

        const COLUMNS: &[&[&str]] = &[$(&[$($name),+]),+];

        impl From<Column> for usize {
            #[inline]
            fn from(column: Column) -> Self {
                column as Self
            }
        }
    };
}

/// What the operator says of a table. With no word on dates or amounts, the file must settle them.
#[derive(Debug, Clone, Default)]
pub struct Formats {
    /// Pairs of a column and its title in the file.
    pub columns: Vec<(String, String)>,
    pub dates: Option<DateOrder>,
    pub decimals: Option<DecimalMark>,
}

/// A file that can be read twice. A pipe is copied to a temporary one.
#[derive(Debug)]
pub struct Spooled {
    pub path: PathBuf,
    copy: Option<tempfile::NamedTempFile>,
}

/// What each thread made of its rows.
pub struct Scan<T> {
    pub states: Vec<T>,
    /// The columns that were passed over.
    pub notes: BTreeSet<String>,
}

enum Piece {
    Block(Block),
    Group(parquet::Group),
}

impl Spooled {
    /// `-` is standard input.
    pub fn new(path: &Path) -> Result<Self, ReadError> {
        let spool = || -> io::Result<_> {
            let mut source: Box<dyn Read> = match path.to_str() {
                Some("-") => Box::new(io::stdin()),
                _ if path.metadata()?.is_file() => return Ok(None),
                _ => Box::new(File::open(path)?),
            };
            let mut copy = tempfile::NamedTempFile::new()?;
            io::copy(&mut source, &mut copy).map(|_| Some(copy))
        };
        Ok(Self { path: path.to_owned(), copy: spool().map_err(|it| ReadError::io(path, &it))? })
    }

    pub(crate) fn location(&self) -> &Path {
        self.copy.as_ref().map_or(&self.path, |it| it.path())
    }

    pub(crate) fn open(&self) -> Result<File, ReadError> {
        File::open(self.location()).map_err(|it| ReadError::io(&self.path, &it))
    }
}

/// Gives each row to `take`, with its thread's state. Dates are first read with the month first and amounts with a
/// decimal point; if the file turns out to be written the other way, it is read again.
pub fn scan<T: Default + Send>(
    file: &Spooled,
    mut layout: Layout,
    formats: &Formats,
    progress: &dyn Progress,
    take: impl Fn(&mut T, &Row<'_>) + Sync,
) -> Result<Scan<T>, ReadError> {
    for (column, title) in &formats.columns {
        layout.map(column, title).map_err(|it| ReadError::at("the column mapping", it))?;
    }
    let mut formats = formats.clone();
    if is_parquet(file)? {
        formats.decimals = formats.decimals.or(Some(DecimalMark::Point));
    }
    loop {
        let pieces = Mutex::new(pieces(file, &layout)?);
        let next = || pieces.lock().ok()?.next();
        let work = |_| -> Result<_, ReadError> {
            let (mut state, seen, mut notes) = (T::default(), Spelling::new(&formats), BTreeSet::new());
            while let Some(piece) = next().transpose()? {
                let (header, mut rows) = (piece.header(), 0);
                let mut visit = |number: usize, cells: &[std::borrow::Cow<'_, str>]| {
                    take(&mut state, &Row::new(header, number, cells, &seen));
                    rows += 1;
                };
                match &piece {
                    Piece::Block(block) => block.for_each(&mut visit),
                    Piece::Group(group) => group.for_each(&mut visit)?,
                }
                notes.extend(unused_columns(header));
                progress.advance(rows);
            }
            Ok((state, seen, notes))
        };
        let (mut scan, mut seen) = (Scan { states: Vec::new(), notes: BTreeSet::new() }, Spelling::new(&formats));
        for (state, own, notes) in
            (0..rayon::current_num_threads()).into_par_iter().map(work).collect::<Result<Vec<_>, _>>()?
        {
            scan.states.push(state);
            scan.notes.extend(notes);
            seen.absorb(own);
        }
        match seen.correction(&formats)? {
            Some(corrected) => formats = corrected,
            None => return Ok(scan),
        }
    }
}

/// Reads a table in which any faulty row is an error. The values come in the order of the file.
pub fn read_all<T: Send>(
    path: &Path,
    layout: Layout,
    formats: &Formats,
    read: impl Fn(&Row<'_>) -> Result<T, Fault> + Sync,
) -> Result<Vec<T>, ReadError> {
    let take = |all: &mut Vec<_>, row: &Row<'_>| {
        let value = row.check().and_then(|()| read(row)).map_err(|it| ReadError::at(row.place(), it.detail));
        all.push((row.number(), value));
    };
    let formats = Formats { columns: Vec::new(), ..*formats };
    let mut all = Vec::from_iter(scan(&Spooled::new(path)?, layout, &formats, &(), take)?.states.into_iter().flatten());
    all.sort_by_key(|it| it.0);
    all.into_iter().map(|it| it.1).collect()
}

type Pieces = Box<dyn Iterator<Item = Result<Piece, ReadError>> + Send>;

fn pieces(file: &Spooled, layout: &Layout) -> Result<Pieces, ReadError> {
    let name = file.path.display().to_string();
    if is_parquet(file)? {
        return Ok(Box::new(
            parquet::groups(&name, file.location(), layout)?.into_iter().map(|it| Ok(Piece::Group(it))),
        ));
    }
    Ok(Box::new(Blocks::open(&name, file.open()?, layout)?.map(|it| Ok(Piece::Block(it?)))))
}

fn is_parquet(file: &Spooled) -> Result<bool, ReadError> {
    let mut magic = [0; 4];
    Ok(file.open()?.read_exact(&mut magic).is_ok() && &magic == b"PAR1")
}

fn unused_columns(header: &Header) -> Option<String> {
    let unused = header.titles.iter().enumerate().filter(|(at, it)| !it.is_empty() && !header.is_used(*at));
    let titles = Vec::from_iter(unused.map(|it| format!("{:.40}", it.1)));
    (!titles.is_empty()).then(|| format!("{}: these columns are not used: {}", header.name, titles.join(", ")))
}

impl Piece {
    fn header(&self) -> &Header {
        match self {
            Self::Block(block) => &block.header,
            Self::Group(group) => &group.header,
        }
    }
}
