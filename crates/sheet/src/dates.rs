//! Dates in the spellings that people and spreadsheets use.

use std::ops::RangeInclusive;

use jiff::civil::Date;

/// Whether `04/05/2026` is in April or in May, as far as a file's other dates tell.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum DateOrder {
    MonthFirst,
    DayFirst,
    Unknown,
}

const MONTHS: [&str; 12] = [
    "january",
    "february",
    "march",
    "april",
    "may",
    "june",
    "july",
    "august",
    "september",
    "october",
    "november",
    "december",
];

/// Excel's numbers for the days of 1990 to 2049. Counts from 1960 or 1970, as SAS and Unix keep, stay below them until
/// 2050.
const SERIALS: RangeInclusive<i32> = 32_874..=54_788;
const SERIAL_EPOCH: Date = jiff::civil::date(1899, 12, 30);

impl DateOrder {
    /// Unknown if the dates do not tell, or disagree.
    pub fn of<'a>(texts: impl IntoIterator<Item = &'a str>) -> Self {
        let (mut is_month_first, mut is_day_first) = (false, false);
        for text in texts {
            let [by_month, by_day] = [Self::MonthFirst, Self::DayFirst].map(|it| it.date(text).is_ok());
            is_month_first |= by_month && !by_day;
            is_day_first |= by_day && !by_month;
        }
        match (is_month_first, is_day_first) {
            (true, false) => Self::MonthFirst,
            (false, true) => Self::DayFirst,
            _ => Self::Unknown,
        }
    }

    /// A time of day after the date is passed over.
    pub fn date(self, text: &str) -> Result<Date, String> {
        let unreadable = || format!("\"{text:.40}\" is not a date; write it as 2027-01-31");
        let lower = text.to_lowercase();
        if let Some(found) = serial(&lower) {
            return found;
        }
        let before_time = match lower.split_once(':') {
            // SAS writes `05APR2026:14:30:00`.
            Some((date, _)) if date.len() == 9 && date.bytes().all(|it| it.is_ascii_alphanumeric()) => date,
            Some((before, _)) => before.rfind([' ', 't']).map_or(&*lower, |at| &before[..at]),
            None => &lower,
        };
        let parts = Vec::from_iter(before_time.split(['-', '/', '.', ',', ' ']).filter(|it| !it.is_empty()));
        let named =
            |part: &str| MONTHS.iter().position(|it| part.len() > 2 && it.starts_with(part)).map(|it| it as i8 + 1);
        let date = |year: &str, month: &str, day: &str| {
            let year = year.parse().ok().filter(|it| (1900..=9999).contains(it))?;
            Date::new(year, named(month).or(month.parse().ok())?, day.parse().ok()?).ok()
        };
        let found = match parts[..] {
            [packed] if packed.len() == 8 && packed.is_ascii() => date(&packed[..4], &packed[4..6], &packed[6..]),
            [packed] if packed.len() == 9 && packed.is_ascii() && named(&packed[2..5]).is_some() => {
                date(&packed[5..], &packed[2..5], &packed[..2])
            }
            [year, month, day] if year.len() == 4 && named(year).is_none() => date(year, month, day),
            [_, _, year] if year.len() == 2 => {
                return Err(format!(
                    "\"{text:.40}\" is ambiguous, since its year has two digits; write it as 2027-01-31"
                ));
            }
            [month, day, year] | [day, month, year] if named(month).is_some() => date(year, month, day),
            [first, second, year] => match (self, date(year, first, second), date(year, second, first)) {
                (Self::MonthFirst, found, _) | (Self::DayFirst, _, found) => found,
                (Self::Unknown, Some(one), Some(other)) if one != other => {
                    return Err(format!("\"{text:.40}\" is ambiguous: write it as {one} or as {other}"));
                }
                (Self::Unknown, one, other) => one.or(other),
            },
            _ => None,
        };
        found.ok_or_else(unreadable)
    }
}

/// A date that has lost its format is a count of days, with the time of day as a fraction. None for any other text.
fn serial(text: &str) -> Option<Result<Date, String>> {
    let (days, time) = text.split_once(['.', ',']).unwrap_or((text, "0"));
    let is_digits = |it: &str| it.bytes().all(|it| it.is_ascii_digit());
    let days: i32 = days.parse().ok().filter(|_| days.len() == 5 && is_digits(days) && is_digits(time))?;
    Some(if SERIALS.contains(&days) {
        Ok(SERIAL_EPOCH + jiff::Span::new().days(days))
    } else {
        Err(format!("\"{text:.40}\" is ambiguous: it may count days from 1900, 1960 or 1970; write it as 2027-01-31"))
    })
}
