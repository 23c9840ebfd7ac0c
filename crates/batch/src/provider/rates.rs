//! A fee schedule, and the changes that a provider proposes to its allowed amounts.

use std::collections::BTreeMap;
use std::path::Path;

use payerd_claims::table::{self, Fault, Formats, Row};
use payerd_claims::{CodeKind, ReadError, Reason, parse_code};
use payerd_pricing::Money;
use payerd_pricing::ontology::Code;
use payerd_sheet::{Layout, plain};

use super::Billed;

payerd_claims::columns! {
    Amount: ["amount", "fee", "allowed", "price", "rate"],
    Code: ["code", "codes", "hcpcs", "hcpcs_code", "cpt", "procedure_code"],
    Modifier: ["modifier", "mod"],
    Scope: ["scope"],
    Ceiling: ["ceiling"],
}

/// The amount for one unit, by code and modifier.
#[derive(Debug, Clone, Default, PartialEq)]
pub struct Fees(BTreeMap<(String, String), Money>);

#[derive(Debug, Clone, PartialEq)]
pub struct Change {
    pub(crate) scope: Scope,
    pub(crate) amount: Money,
}

/// What a new amount pays for. Of two that cover a line, the one that comes first here holds.
#[derive(Debug, Clone, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) enum Scope {
    Episode,
    Anchor,
    /// All the lines of an episode that have one of these codes.
    Bundle(Vec<String>),
    /// One unit.
    Code(String),
}

impl Fees {
    pub fn read(path: &Path, formats: &Formats) -> Result<Self, ReadError> {
        let rows = table::read_all(path, Layout::new(COLUMNS, 2, 0), formats, |row| {
            let key = (value(row.required(Column::Code, Reason::BadValue)?), row.text(Column::Modifier).to_uppercase());
            Ok((row.place(), key, money(row, Column::Amount)?))
        })?;
        let mut fees = Self::default();
        for (place, key, fee) in rows {
            if fees.0.insert(key, fee).is_some_and(|it| it != fee) {
                return Err(ReadError::at(place, "an earlier row has another fee for this code"));
            }
        }
        Ok(fees)
    }

    pub(super) fn cents(&self, code: Option<&Code>, modifier: &str) -> Option<f64> {
        let code = value(code?.value());
        [modifier, ""].iter().find_map(|it| self.0.get(&(code.clone(), (*it).to_owned()))).map(|it| it.as_f64())
    }
}

impl Change {
    /// An amount above its row's ceiling is refused.
    pub fn read(path: &Path, formats: &Formats) -> Result<Vec<Self>, ReadError> {
        table::read_all(path, Layout::new(COLUMNS, 1, 0), formats, |row| {
            let (amount, mut codes) = (money(row, Column::Amount)?, Vec::new());
            if let Some(ceiling) =
                row.filled(Column::Ceiling).map(|_| money(row, Column::Ceiling)).transpose()?.filter(|it| amount > *it)
            {
                return Err(row.fault(
                    Column::Amount,
                    Reason::BadAmount,
                    format!("{amount} is above the contract's ceiling of {ceiling}"),
                ));
            }
            row.each_item(Column::Code, |it| codes.push(value(it)));
            let scope = match (&*plain(row.text(Column::Scope)), &codes[..]) {
                ("episode", []) => Scope::Episode,
                ("anchor", []) => Scope::Anchor,
                ("code" | "", [code]) => Scope::Code(code.clone()),
                ("bundle", [_, ..]) => Scope::Bundle(codes),
                _ => {
                    return Err(row.fault(
                        Column::Scope,
                        Reason::BadValue,
                        "the scope must be episode or anchor with no code, code with one, or bundle with several",
                    ));
                }
            };
            Ok(Self { scope, amount })
        })
    }
}

impl Scope {
    pub(super) fn codes(&self) -> &[String] {
        match self {
            Self::Episode | Self::Anchor => &[],
            Self::Bundle(codes) => codes,
            Self::Code(code) => std::slice::from_ref(code),
        }
    }

    fn covers(&self, line: &Billed<'_>) -> bool {
        *self == Self::Episode
            || (*self == Self::Anchor && line.is_anchor)
            || self.codes().iter().any(|it| is_code(it, line.code))
    }
}

/// In cents, of one episode at the changed rates.
pub(super) fn cost(lines: &[Billed<'_>], changes: &[Change]) -> f64 {
    let (mut is_paid, mut cents) = (vec![false; changes.len()], 0.0);
    for line in lines {
        cents += match changes.iter().enumerate().filter(|it| it.1.scope.covers(line)).min_by_key(|it| &it.1.scope) {
            None => line.cents,
            Some((_, Change { scope: Scope::Code(_), amount })) => line.units * amount.as_f64(),
            Some((at, change)) => f64::from(!std::mem::replace(&mut is_paid[at], true)) * change.amount.as_f64(),
        };
    }
    cents
}

pub(super) fn is_code(written: &str, code: Option<&Code>) -> bool {
    code.is_some_and(|it| value(it.value()) == value(written))
}

/// Codes are matched without their systems, and without the zeros that a spreadsheet drops.
fn value(text: &str) -> String {
    parse_code(CodeKind::Service, text).value().to_owned()
}

fn money(row: &Row<'_>, column: Column) -> Result<Money, Fault> {
    let cents = Some(row.required_cents(column)?).filter(|it| *it >= 0);
    cents.map(|it| Money::rounded(it as f64)).ok_or_else(|| row.fault(column, Reason::BadAmount, "it is negative"))
}
