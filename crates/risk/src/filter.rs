//! Which claims' diagnoses count, by CMS's filtering logic for encounter data.

use std::fmt;

use rustc_hash::FxHashSet;

/// The first two digits of a type of bill.
const INPATIENT: [&str; 2] = ["11", "41"];
const OUTPATIENT: [&str; 9] = ["12", "13", "43", "71", "73", "76", "77", "85", "87"];

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Bill<'a> {
    Professional,
    /// With its type of bill, such as `0111`, `111` or `11X`.
    Institutional(Option<&'a str>),
    /// Such as a pharmacy's or a dentist's.
    Other,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Eligibility {
    Eligible,
    Ineligible,
    Unknown(Doubt),
}

/// Why it cannot be told whether a claim counts.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub enum Doubt {
    NoProcedureList,
    NoBillType,
}

/// CMS's list of CPT and HCPCS codes. CPT is licensed, so the operator loads it.
#[derive(Debug, Clone, Default)]
pub struct EligibleProcedures(FxHashSet<[u8; 5]>);

impl Bill<'_> {
    /// One eligible procedure on any line makes all of a claim's diagnoses count.
    pub fn eligibility(self, procedures: &[&str], list: Option<&EligibleProcedures>) -> Eligibility {
        let by_procedure = || match list {
            Some(list) if procedures.iter().any(|it| list.contains(it)) => Eligibility::Eligible,
            None if !procedures.is_empty() => Eligibility::Unknown(Doubt::NoProcedureList),
            _ => Eligibility::Ineligible,
        };
        match self {
            Self::Professional => by_procedure(),
            Self::Institutional(bill_type) => match bill_type.and_then(facility) {
                None => Eligibility::Unknown(Doubt::NoBillType),
                Some(it) if INPATIENT.contains(&it) => Eligibility::Eligible,
                Some(it) if OUTPATIENT.contains(&it) => by_procedure(),
                Some(_) => Eligibility::Ineligible,
            },
            Self::Other => Eligibility::Ineligible,
        }
    }
}

impl EligibleProcedures {
    /// False if it has not the form of a code. A spreadsheet drops leading zeros, so `100` is `00100`.
    pub fn insert(&mut self, code: &str) -> bool {
        let is_number = (3..5).contains(&code.len()) && code.bytes().all(|it| it.is_ascii_digit());
        let key = if is_number { key(&format!("{code:0>5}")) } else { key(code) };
        self.0.extend(key);
        key.is_some()
    }

    pub(crate) fn contains(&self, code: &str) -> bool {
        key(code).is_some_and(|it| self.0.contains(&it))
    }

    pub fn is_empty(&self) -> bool {
        self.0.is_empty()
    }
}

impl fmt::Display for Doubt {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(match self {
            Self::NoProcedureList => "no list of eligible procedures is loaded (risk.eligible_procedures)",
            Self::NoBillType => "an institutional claim needs its type of bill",
        })
    }
}

fn facility(bill_type: &str) -> Option<&str> {
    let digits = bill_type.strip_prefix('0').unwrap_or(bill_type);
    digits.get(..2).filter(|it| digits.len() <= 3 && it.bytes().all(|it| it.is_ascii_digit()))
}

fn key(code: &str) -> Option<[u8; 5]> {
    let code: [u8; 5] = code.as_bytes().try_into().ok()?;
    let is_code = code.iter().all(u8::is_ascii_alphanumeric) && code[1..4].iter().all(u8::is_ascii_digit);
    is_code.then(|| code.map(|it| it.to_ascii_uppercase()))
}
