//! How a file spells its dates and amounts, as far as its cells have shown.

use std::cell::RefCell;

use jiff::civil::Date;
use payerd_sheet::{DateOrder, DecimalMark};
use rustc_hash::FxHashMap;

use super::{Formats, Row};
use crate::ReadError;

pub(super) struct Spelling {
    pub dates: RefCell<Habit>,
    pub decimals: RefCell<Habit>,
    /// Dates that are not in ISO form are slow to read, and few.
    pub known_dates: RefCell<FxHashMap<Box<str>, Readings<Date>>>,
}

/// What a text means in the US way and in the other.
pub(super) type Readings<T> = [Option<T>; 2];

/// One of two ways to write a kind of value, and the evidence for each.
#[derive(Clone, Default)]
pub(super) struct Habit {
    pub is_other: bool,
    is_settled: bool,
    /// Whether some value can only be read in the US way, and whether one only in the other.
    proofs: [bool; 2],
    /// Whether some value reads differently in the two ways.
    matters: bool,
    /// The row, place and text of the first that must not be guessed at.
    doubt: Option<(u32, String, String)>,
}

impl Spelling {
    pub fn new(formats: &Formats) -> Self {
        let habit = |is_other: Option<bool>| Habit {
            is_other: is_other == Some(true),
            is_settled: is_other.is_some(),
            ..Habit::default()
        };
        let dates = habit(formats.dates.filter(|it| *it != DateOrder::Unknown).map(|it| it == DateOrder::DayFirst));
        let decimals = habit(formats.decimals.map(|it| it == DecimalMark::Comma));
        Self { dates: dates.into(), decimals: decimals.into(), known_dates: RefCell::default() }
    }

    pub fn absorb(&mut self, other: Self) {
        self.dates.get_mut().absorb(other.dates.into_inner());
        self.decimals.get_mut().absorb(other.decimals.into_inner());
    }

    /// How the file must be read again, if it must.
    pub(crate) fn correction(self, formats: &Formats) -> Result<Option<Formats>, ReadError> {
        let dates = "could be month first or day first, and the file's other dates do not settle it; \
            write dates as 2027-01-31, or give --dates month-first or --dates day-first";
        let decimals = "could have a decimal point or a thousands mark, and the file's other amounts do not settle it; \
            give --decimal point or --decimal comma";
        let dates = self.dates.into_inner().was_misread(dates)?.then_some(DateOrder::DayFirst);
        let decimals = self.decimals.into_inner().was_misread(decimals)?.then_some(DecimalMark::Comma);
        let corrected =
            Formats { columns: Vec::new(), dates: dates.or(formats.dates), decimals: decimals.or(formats.decimals) };
        Ok((dates.is_some() || decimals.is_some()).then_some(corrected))
    }
}

impl Habit {
    #[inline]
    pub fn choose<T: PartialEq + Copy>(
        &mut self,
        readings: Readings<T>,
        is_doubtful: bool,
        row: &Row<'_>,
        column: usize,
    ) -> Option<T> {
        match readings {
            _ if self.is_settled => return readings[usize::from(self.is_other)],
            [Some(_), None] => self.proofs[0] = true,
            [None, Some(_)] => self.proofs[1] = true,
            [Some(usual), Some(other)] if usual != other => {
                self.matters = true;
                if is_doubtful && self.doubt.is_none() {
                    self.doubt = Some((row.number(), row.cell_place(column), row.text(column).to_owned()));
                }
            }
            _ => {}
        }
        readings[0].or(readings[1])
    }

    fn absorb(&mut self, other: Self) {
        self.proofs = [0, 1].map(|it| self.proofs[it] || other.proofs[it]);
        self.matters |= other.matters;
        self.doubt = self.doubt.take().into_iter().chain(other.doubt).min();
    }

    fn was_misread(self, ambiguity: &str) -> Result<bool, ReadError> {
        match (self.proofs, self.doubt) {
            ([false, true], _) => Ok(self.matters),
            ([true, false], _) | (_, None) => Ok(false),
            (_, Some((_, place, text))) => {
                Err(ReadError::at(place, format!("\"{text:.40}\" is ambiguous: it {ambiguity}")))
            }
        }
    }
}
