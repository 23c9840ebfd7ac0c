//! One row's cells as typed values.

use std::borrow::Cow;
use std::fmt::Display;
use std::str::FromStr;

use jiff::civil::Date;
use payerd_sheet::{DateOrder, DecimalMark, Header, csv_line, identifier, plain, without_point};

use super::spelling::Spelling;
use crate::{Day, Reason};

/// Columns are named by their place in the layout.
pub struct Row<'a> {
    header: &'a Header,
    number: usize,
    cells: &'a [Cow<'a, str>],
    spelling: &'a Spelling,
}

/// Why a row cannot be used.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Fault {
    pub reason: Reason,
    pub detail: String,
}

impl<'a> Row<'a> {
    pub(super) fn new(header: &'a Header, number: usize, cells: &'a [Cow<'a, str>], spelling: &'a Spelling) -> Self {
        Self { header, number, cells, spelling }
    }

    pub fn source(&self) -> &'a str {
        &self.header.name
    }

    pub fn number(&self) -> u32 {
        self.number as u32
    }

    pub fn place(&self) -> String {
        format!("{}, row {}", self.source(), self.number)
    }

    pub(super) fn cell_place(&self, column: usize) -> String {
        format!("{}, column {}", self.place(), self.header.label(self.header.positions(column)[0]))
    }

    /// As CSV.
    pub fn line(&self) -> String {
        csv_line(self.cells.iter().map(|it| &**it)).trim_end().to_owned()
    }

    /// Refuses a row with a value beyond the header, since its cells have probably shifted.
    pub fn check(&self) -> Result<(), Fault> {
        let width = self.header.titles.iter().rposition(|it| !it.is_empty()).map_or(0, |it| it + 1);
        let Some(at) = (width..self.cells.len()).find(|it| !self.cells[*it].is_empty()) else { return Ok(()) };
        let cause = "this value has no header; a separator in a value needs quotes";
        Err(Fault { reason: Reason::Malformed, detail: format!("column {}: {cause}", self.header.label(at)) })
    }

    pub fn has(&self, column: impl Into<usize>) -> bool {
        self.header.has(column.into())
    }

    /// Empty if the column is absent or the cell is null.
    #[inline]
    pub fn text(&self, column: impl Into<usize>) -> &'a str {
        self.header.positions(column.into()).first().map_or("", |it| without_point(self.at(*it)))
    }

    /// Refuses an identifier that a spreadsheet has formatted as a number, since it would no longer match.
    #[inline]
    pub fn id(&self, column: impl Into<usize> + Copy) -> Result<&'a str, Fault> {
        identifier(self.text(column)).map_err(|cause| self.fault(column, Reason::BadValue, cause))
    }

    pub fn filled(&self, column: impl Into<usize>) -> Option<&'a str> {
        Some(self.text(column)).filter(|it| !it.is_empty())
    }

    pub fn required(&self, column: impl Into<usize> + Copy, reason: Reason) -> Result<&'a str, Fault> {
        match self.id(column)? {
            "" => Err(self.fault(column, reason, "it is empty")),
            text if text.contains('\n') => {
                Err(self.fault(column, Reason::Malformed, "it has a line break; is a quote astray?"))
            }
            text => Ok(text),
        }
    }

    /// The items of all the column's cells. Spaces, commas, semicolons and bars divide them, but for the bar after a
    /// system's URL.
    #[inline]
    pub fn each_item(&self, column: impl Into<usize>, mut take: impl FnMut(&'a str)) {
        for cell in self.header.positions(column.into()).iter().map(|it| self.at(*it)).filter(|it| !it.is_empty()) {
            if cell.bytes().all(|it| it.is_ascii_alphanumeric() || it == b'.') {
                take(cell);
            } else {
                let items = cell.split([' ', ',', ';', '\n']);
                items
                    .flat_map(|item| item.split(move |it| it == '|' && !item.contains(':')))
                    .filter(|it| !it.is_empty())
                    .for_each(&mut take);
            }
        }
    }

    pub fn date(&self, column: impl Into<usize> + Copy) -> Result<Option<Date>, Fault> {
        let Some(text) = self.value(column) else { return Ok(None) };
        if let Some(date) = iso_date(text) {
            return Ok(Some(date));
        }
        let mut known = self.spelling.known_dates.borrow_mut();
        if known.len() > 1 << 17 {
            known.clear();
        }
        let readings = known.get(text).copied().unwrap_or_else(|| {
            *known
                .entry(text.into())
                .or_insert([DateOrder::MonthFirst, DateOrder::DayFirst].map(|it| it.date(text).ok()))
        });
        let mut habit = self.spelling.dates.borrow_mut();
        let order = if habit.is_other { DateOrder::DayFirst } else { DateOrder::MonthFirst };
        let date = habit.choose(readings, true, self, column.into());
        date.map(Some).ok_or_else(|| self.fault(column, Reason::BadDate, order.date(text).err().unwrap_or_default()))
    }

    pub fn day(&self, column: impl Into<usize> + Copy) -> Result<Option<Day>, Fault> {
        Ok(self.date(column)?.map(Day::from))
    }

    pub fn cents(&self, column: impl Into<usize> + Copy) -> Result<Option<i64>, Fault> {
        let Some(text) = self.value(column) else { return Ok(None) };
        let mut habit = self.spelling.decimals.borrow_mut();
        let readings = [DecimalMark::Point, DecimalMark::Comma].map(|it| it.cents(text));
        // `1,234` has no fraction of a cent, and `$1.234` is not European.
        let is_doubtful = readings[1].is_some() && text.contains('.') && !text.contains('$');
        let cents = habit.choose(readings, is_doubtful, self, column.into());
        let unreadable = || format!("\"{text:.40}\" is not an amount of up to a billion dollars");
        cents.map(Some).ok_or_else(|| self.fault(column, Reason::BadAmount, unreadable()))
    }

    pub fn required_cents(&self, column: impl Into<usize> + Copy) -> Result<i64, Fault> {
        self.cents(column)?.ok_or_else(|| self.fault(column, Reason::BadAmount, "it has no amount"))
    }

    /// A number that is never in the thousands with a fraction, so that a comma is a decimal mark.
    pub fn real(&self, column: impl Into<usize> + Copy) -> Result<Option<f64>, Fault> {
        self.parsed(column, "a number", |it| {
            it.replace(',', ".").replace('\u{2212}', "-").parse().ok().filter(|it: &f64| it.is_finite())
        })
    }

    /// Also reads `7.0`.
    pub fn whole<T: FromStr>(&self, column: impl Into<usize> + Copy) -> Result<Option<T>, Fault> {
        let parse = |text: &str| {
            text.parse().ok().or_else(|| text.trim_end_matches('0').strip_suffix(['.', ','])?.parse().ok())
        };
        self.parsed(column, "a whole number within bounds", parse)
    }

    pub fn flag(&self, column: impl Into<usize> + Copy) -> Result<Option<bool>, Fault> {
        self.parsed(column, "yes or no", |text| match &*plain(text) {
            "yes" | "y" | "true" | "t" | "1" | "x" => Some(true),
            "no" | "n" | "false" | "f" | "0" => Some(false),
            _ => None,
        })
    }

    /// `expected` completes "is not".
    pub fn parsed<T>(
        &self,
        column: impl Into<usize> + Copy,
        expected: &str,
        parse: impl FnOnce(&'a str) -> Option<T>,
    ) -> Result<Option<T>, Fault> {
        let Some(text) = self.value(column) else { return Ok(None) };
        parse(text)
            .map(Some)
            .ok_or_else(|| self.fault(column, Reason::BadValue, format!("\"{text:.40}\" is not {expected}")))
    }

    #[cold]
    pub fn fault(&self, column: impl Into<usize>, reason: Reason, cause: impl Display) -> Fault {
        let label =
            self.header.positions(column.into()).first().map(|it| format!("column {}: ", self.header.label(*it)));
        Fault { reason, detail: format!("{}{cause}", label.unwrap_or_default()) }
    }

    /// `NA` and `-` may be names, but they are no dates or numbers.
    #[inline]
    fn value(&self, column: impl Into<usize>) -> Option<&'a str> {
        Some(self.text(column)).filter(|it| !matches!(*it, "" | "NA" | "-" | "None" | "NaT"))
    }

    #[inline]
    fn at(&self, position: usize) -> &'a str {
        match self.cells.get(position).map_or("", |it| &**it) {
            "NULL" | "null" | "\\N" | "N/A" | "n/a" | "#N/A" | "NaN" | "nan" => "",
            text => text,
        }
    }
}

#[inline]
fn iso_date(text: &str) -> Option<Date> {
    let [a, b, c, d, b'-', e, f, b'-', g, h] = *text.as_bytes() else { return None };
    let pair = |tens: u8, ones: u8| {
        (tens.is_ascii_digit() && ones.is_ascii_digit()).then(|| ((tens - b'0') * 10 + (ones - b'0')) as i8)
    };
    let year = i16::from(pair(a, b)?) * 100 + i16::from(pair(c, d)?);
    Date::new(year, pair(e, f)?, pair(g, h)?).ok().filter(|_| year >= 1900)
}
