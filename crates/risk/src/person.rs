//! What the models need to know of a member, besides diagnoses.

use std::fmt;

use jiff::civil::Date;

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct Person {
    /// On 1 February of the payment year.
    pub age: u8,
    pub sex: Sex,
    /// If not stated, community and not dual: `CNA`, or `CND` under 65.
    pub segment: Option<Segment>,
    /// If not stated, age; under 65 it is disability, except for a new enrollee of 64.
    pub entitlement: Option<Entitlement>,
    /// It counts in the institutional and new enrollee segments. The others have it in their names.
    pub has_medicaid: bool,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Sex {
    Female,
    Male,
}

/// The original reason for entitlement to Medicare (OREC).
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Entitlement {
    Age,
    Disability,
    Esrd,
    DisabilityAndEsrd,
}

/// Each has factors of its own.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Segment {
    NonDualAged,
    NonDualDisabled,
    FullDualAged,
    FullDualDisabled,
    PartialDualAged,
    PartialDualDisabled,
    Institutional,
    NewEnrollee,
    /// In a special needs plan for chronic conditions.
    SnpNewEnrollee,
}

impl Person {
    pub const OLDEST: u8 = 125;

    pub fn new(age: u8, sex: Sex) -> Self {
        Self { age, sex, segment: None, entitlement: None, has_medicaid: false }
    }

    /// On 1 February, and 0 for someone born since. None past [`Self::OLDEST`].
    pub fn age_in(payment_year: i16, born: Date) -> Option<u8> {
        let years = i32::from(payment_year) - i32::from(born.year()) - i32::from((born.month(), born.day()) > (2, 1));
        u8::try_from(years.max(0)).ok().filter(|it| *it <= Self::OLDEST)
    }

    pub(crate) fn entitlement(self) -> Entitlement {
        let is_about_to_be_65 = self.age == 64 && self.segment.is_some_and(Segment::is_new_enrollee);
        let usual = if self.age >= 65 || is_about_to_be_65 { Entitlement::Age } else { Entitlement::Disability };
        self.entitlement.unwrap_or(usual)
    }
}

impl Sex {
    /// `F` or `female`, in either case, or CMS's `2`; and so for men, with `1`.
    pub fn parse(text: &str) -> Option<Self> {
        let is_among = |names: [&str; 3]| names.iter().any(|it| it.eq_ignore_ascii_case(text));
        if is_among(["F", "2", "female"]) {
            Some(Self::Female)
        } else {
            is_among(["M", "1", "male"]).then_some(Self::Male)
        }
    }
}

impl Entitlement {
    /// From CMS's code, `0` to `3`.
    pub fn parse(code: &str) -> Option<Self> {
        let all = [Self::Age, Self::Disability, Self::Esrd, Self::DisabilityAndEsrd];
        all.get(code.parse::<usize>().ok()?).copied()
    }
}

impl Segment {
    pub const ALL: [Self; 9] = [
        Self::NonDualAged,
        Self::NonDualDisabled,
        Self::FullDualAged,
        Self::FullDualDisabled,
        Self::PartialDualAged,
        Self::PartialDualDisabled,
        Self::Institutional,
        Self::NewEnrollee,
        Self::SnpNewEnrollee,
    ];

    /// CMS's prefix.
    pub fn code(self) -> &'static str {
        ["CNA", "CND", "CFA", "CFD", "CPA", "CPD", "INS", "NE", "SNPNE"][self as usize]
    }

    pub fn parse(code: &str) -> Option<Self> {
        Self::ALL.into_iter().find(|it| it.code().eq_ignore_ascii_case(code.trim_end_matches('_')))
    }

    pub(crate) fn is_disabled(self) -> bool {
        matches!(self, Self::NonDualDisabled | Self::FullDualDisabled | Self::PartialDualDisabled)
    }

    /// Such a member has too short a history, and is scored without diagnoses.
    pub fn is_new_enrollee(self) -> bool {
        matches!(self, Self::NewEnrollee | Self::SnpNewEnrollee)
    }
}

impl fmt::Display for Segment {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(self.code())
    }
}
