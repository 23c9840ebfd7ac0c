//! The table of members that `payerd risk score` reads.

use std::borrow::Cow;
use std::collections::HashMap;

use payerd_risk::{Diagnosis, Entitlement, Person, Segment, Sex};
use payerd_sheet::{Column, Header, Layout, SheetError};

const COLUMNS: &[Column] = &[
    &["member_id", "member", "patient_id", "mbi", "id"],
    &["age"],
    &["sex", "gender"],
    &["segment"],
    &["orec"],
    &["originally_disabled", "origds"],
    &["medicaid"],
    &["diagnoses", "diagnosis_codes", "diagnosis_code", "diagnosis", "dx", "icd10"],
];
pub const MEMBER: usize = 0;
const AGE: usize = 1;
const SEX: usize = 2;
pub const SEGMENT: usize = 3;
const OREC: usize = 4;
const ORIGINALLY_DISABLED: usize = 5;
const MEDICAID: usize = 6;
const DIAGNOSES: usize = 7;

/// How many different texts that are no codes are counted one by one.
const MOST_KINDS: usize = 10_000;

#[derive(Clone, Copy)]
pub struct Row<'a> {
    pub header: &'a Header,
    pub number: usize,
    pub cells: &'a [Cow<'a, str>],
}

/// The texts among the diagnoses that have not the form of a code.
#[derive(Default)]
pub struct Malformed {
    pub count: usize,
    /// Each with how often it came, and its first row.
    pub kinds: HashMap<String, (usize, usize)>,
}

pub fn layout() -> Layout {
    Layout::new(COLUMNS, 3, 1)
}

/// Refuses a header without diagnoses, and gives the titles that are not used.
pub fn check(header: &Header) -> Result<Vec<&str>, SheetError> {
    if !header.has(DIAGNOSES) {
        return Err(Layout::lacks(&header.name, &[COLUMNS[DIAGNOSES][0].to_owned()]));
    }
    let unused = header.titles.iter().enumerate().filter(|it| !header.is_used(it.0) && !it.1.is_empty());
    Ok(unused.map(|it| it.1.as_str()).collect())
}

impl<'a> Row<'a> {
    #[inline]
    pub fn cell(self, column: usize) -> &'a str {
        self.header.positions(column).first().and_then(|it| self.cells.get(*it)).map_or("", |it| it)
    }

    pub fn person(self) -> Result<Person, SheetError> {
        if self.cells.iter().skip(self.header.titles.len()).any(|it| !it.is_empty()) {
            return Err(self.error(DIAGNOSES, "the row has more cells than the header; put spaces between codes"));
        }
        if self.cell(MEMBER).is_empty() {
            return Err(self.error(MEMBER, "the member needs an id"));
        }
        let age = self.optional(AGE, age, "an age in years from 0 to 125")?;
        let sex = self.optional(SEX, Sex::parse, "a sex: write F or M")?;
        let mut person = Person {
            age: age.ok_or_else(|| self.error(AGE, "the member needs an age"))?,
            sex: sex.ok_or_else(|| self.error(SEX, "the member needs a sex"))?,
            segment: self.optional(
                SEGMENT,
                Segment::parse,
                "one of CNA, CND, CFA, CFD, CPA, CPD, INS, NE and SNPNE",
            )?,
            entitlement: self.optional(OREC, Entitlement::parse, "a reason for entitlement from 0 to 3")?,
            has_medicaid: self.optional(MEDICAID, truth, "yes or no")? == Some(true),
        };
        let is_disability = person.entitlement.map(|it| it == Entitlement::Disability);
        match (self.optional(ORIGINALLY_DISABLED, truth, "yes or no")?, is_disability) {
            (Some(true), None) => person.entitlement = Some(Entitlement::Disability),
            (Some(stated), Some(implied)) if stated != implied && person.age >= 65 => {
                return Err(self.error(ORIGINALLY_DISABLED, "this disagrees with orec"));
            }
            _ => {}
        }
        Ok(person)
    }

    /// Fills the list afresh.
    pub fn diagnoses(self, found: &mut Vec<Diagnosis>, malformed: &mut Malformed) {
        found.clear();
        for cell in self.header.positions(DIAGNOSES).iter().filter_map(|it| self.cells.get(*it)) {
            let mut start = 0;
            for word in cell.as_bytes().split(|it| *it <= b' ' || matches!(it, b',' | b';' | b'|')) {
                let text = &cell[start..start + word.len()];
                start += word.len() + 1;
                match Diagnosis::parse(text) {
                    Some(diagnosis) => found.push(diagnosis),
                    None if text.is_empty() => {}
                    None => malformed.add(text, self.number),
                }
            }
        }
    }

    #[cold]
    pub fn error(self, column: usize, message: impl ToString) -> SheetError {
        let label = self.header.positions(column).first().map(|it| format!(", column {}", self.header.label(*it)));
        let place = format!("{}, row {}{}", self.header.name, self.number, label.unwrap_or_default());
        SheetError { place, message: message.to_string() }
    }

    #[inline]
    fn optional<T>(
        self,
        column: usize,
        parse: impl Fn(&str) -> Option<T>,
        wanted: &str,
    ) -> Result<Option<T>, SheetError> {
        match self.cell(column) {
            "" => Ok(None),
            text => parse(text).map(Some).ok_or_else(|| self.error(column, format!("\"{text:.20}\" is not {wanted}"))),
        }
    }
}

impl Malformed {
    #[cold]
    fn add(&mut self, text: &str, row: usize) {
        let text = format!("{text:.20}");
        self.count += 1;
        if self.kinds.len() < MOST_KINDS || self.kinds.contains_key(&text) {
            self.kinds.entry(text).or_insert((0, row)).0 += 1;
        }
    }
}

/// Completed years, so `72.9` is 72.
fn age(text: &str) -> Option<u8> {
    let (years, fraction) = text.split_at(text.bytes().position(|it| !it.is_ascii_digit()).unwrap_or(text.len()));
    let is_fraction = |it: &str| it.bytes().all(|it| it.is_ascii_digit());
    let is_number = fraction.is_empty() || fraction.strip_prefix(['.', ',']).is_some_and(is_fraction);
    years.parse().ok().filter(|it| is_number && *it <= Person::OLDEST)
}

fn truth(text: &str) -> Option<bool> {
    let is_among = |names: [&str; 4]| names.iter().any(|it| it.eq_ignore_ascii_case(text));
    if is_among(["1", "y", "yes", "true"]) { Some(true) } else { is_among(["0", "n", "no", "false"]).then_some(false) }
}
