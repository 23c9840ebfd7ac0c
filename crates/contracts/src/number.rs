//! Amounts and percentages as people write them. They may be finer than a cent, and larger than any claim.

use payerd_sheet::DecimalMark;
use rust_decimal::{Decimal, MathematicalOps};

use crate::Unit;

const MAX: i64 = 1_000_000_000_000;

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) struct Number {
    /// A percentage as a fraction.
    pub value: Decimal,
    /// What its own `$` or `%` says.
    pub sign: Option<Unit>,
}

impl Number {
    /// The mark that some texts can only be read with, unless others need the other.
    pub fn mark_of<'a>(texts: impl IntoIterator<Item = &'a str>) -> Option<DecimalMark> {
        let mut told = texts.into_iter().filter_map(|it| match Self::readings(it) {
            [Some(_), None] => Some(DecimalMark::Point),
            [None, Some(_)] => Some(DecimalMark::Comma),
            _ => None,
        });
        told.next().filter(|first| told.all(|it| it == *first))
    }

    /// With no mark known, `1,500` is taken for thousands only if it is an amount of dollars.
    pub fn read(text: &str, mark: Option<DecimalMark>, unit: Unit) -> Result<Self, String> {
        match (Self::readings(text), mark) {
            ([Some(one), Some(other)], None) if one != other => match (unit == Unit::Dollars, text.contains(',')) {
                (true, true) | (false, false) => Ok(one),
                _ => Err(format!("\"{text:.40}\" is ambiguous: it may be {} or {}", one.value, other.value)),
            },
            ([_, Some(number)], Some(DecimalMark::Comma)) | ([Some(number), _] | [_, Some(number)], _) => Ok(number),
            ([None, None], _) => Err(format!("\"{text:.40}\" is not a number of up to a trillion")),
        }
    }

    /// A percentage without its sign is a fraction.
    pub fn in_unit(self, unit: Unit) -> Result<Decimal, String> {
        match self.sign {
            Some(sign) if sign != unit => Err(format!("its unit is {}, not {}", unit.code(), sign.code())),
            None if unit == Unit::Percent && self.value.abs() > Decimal::ONE => {
                Err(format!("{0} is ambiguous: write a percentage as {0}%, or as a fraction", self.value))
            }
            _ => Ok(self.value),
        }
    }

    pub fn as_term(self, unit: Unit) -> Result<Decimal, String> {
        match self.in_unit(unit)? {
            value if value < Decimal::ZERO => Err("it cannot be negative".to_owned()),
            value if unit == Unit::Percent && value > Decimal::ONE => Err("it cannot be above 100%".to_owned()),
            value => Ok(value),
        }
    }

    fn readings(text: &str) -> [Option<Self>; 2] {
        [('.', ','), (',', '.')].map(|(mark, other)| Self::with_mark(text, mark, other))
    }

    fn with_mark(text: &str, mark: char, other: char) -> Option<Self> {
        let bare = text.replace('\u{2212}', "-").replace("USD", "$");
        let sign = match (bare.matches('$').count(), bare.matches('%').count()) {
            (0, 0) => None,
            (1, 0) => Some(Unit::Dollars),
            (0, 1) => Some(Unit::Percent),
            _ => return None,
        };
        let bare = bare.trim_matches(['$', '%', ' ']);
        let enclosed = bare.strip_prefix('(').and_then(|it| it.strip_suffix(')'));
        let negative = enclosed.or(bare.strip_prefix('-')).or(bare.strip_suffix('-'));
        let digits = negative.unwrap_or(bare).trim_matches(['$', '%', ' ']);
        let (digits, power) = digits.split_once(['e', 'E']).unwrap_or((digits, "0"));
        let (whole, fraction) = digits.split_once(mark).unwrap_or((digits, ""));
        let groups = Vec::from_iter(whole.split([other, ' ', '\u{202f}', '\'']));
        let is_grouped = (1..=3).contains(&groups[0].len())
            && !groups[0].starts_with('0')
            && groups[1..].iter().all(|it| it.len() == 3);
        let whole = groups.concat();
        let is_number = whole.len() + fraction.len() > 0
            && whole.bytes().chain(fraction.bytes()).all(|it| it.is_ascii_digit())
            && (groups.len() == 1 || is_grouped);
        // Rounding takes off what a workbook's binary fractions add.
        let value = format!("0{whole}.{fraction:.20}0").parse::<Decimal>().ok().filter(|_| is_number)?;
        let value = value.checked_mul(Decimal::TEN.checked_powi(power.parse::<i8>().ok()?.into())?)?.round_dp(10);
        let value = Some(value).filter(|it| *it <= MAX.into())?;
        let value = if sign == Some(Unit::Percent) { value / Decimal::ONE_HUNDRED } else { value };
        Some(Self { value: if negative.is_some() { -value } else { value }.normalize(), sign })
    }
}
