//! What has been read.

use std::num::NonZeroU32;
use std::ops::Range;

use payerd_pricing::tables::Location;
use payerd_pricing::{Place, ontology::Code};

use crate::{Basis, CodeKind, Day, Names, Reason, Rejection};

/// A place in a list. Once claims are read, the lower of two belongs to the lower identifier.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub struct Id(NonZeroU32);

#[derive(Debug, Default)]
pub struct Claims {
    /// In the order of the members' identifiers.
    pub shards: Vec<Shard>,
    pub members: Names,
    pub claims: Names,
    /// Locations and practitioners.
    pub providers: Vec<Provider>,
    pub codes: Vec<ClaimCode>,
    /// The first and last day that the claims are complete for: as stated, or else those of the lines.
    pub period: Option<(Day, Day)>,
    /// Counted as they were read.
    pub lines_in: usize,
    /// By source and row.
    pub rejections: Vec<Rejection>,
    /// How many used lines have an amount on each basis, in the order of [`Basis::ALL`].
    pub bases: [usize; Basis::ALL.len()],
    /// What the reader passed over or had to assume.
    pub notes: Vec<String>,
}

/// The lines of some members: a unit of work for one thread.
#[derive(Debug, Default)]
pub struct Shard {
    pub(crate) members: Vec<(Id, Option<Sex>, Range<usize>)>,
    pub(crate) lines: Vec<Line>,
    pub(crate) codes: Vec<Id>,
}

#[derive(Debug, Clone, Copy)]
pub struct Member<'a> {
    pub id: Id,
    pub sex: Option<Sex>,
    /// By date, then by claim. There is at least one.
    pub lines: &'a [Line],
    codes: &'a [Id],
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct Line {
    pub claim: Id,
    pub start: Day,
    pub end: Day,
    /// In cents. An adjustment is negative.
    pub allowed: i64,
    pub units: u16,
    pub kind: ClaimKind,
    pub place: Place,
    pub location: Option<Id>,
    pub practitioner: Option<Id>,
    /// Whether the practitioner is a person, not a group.
    pub is_individual: bool,
    /// True unless the line names a payer of another type.
    pub is_commercial: bool,
    pub age: Option<u8>,
    pub(crate) first_code: u32,
    pub(crate) code_count: u16,
}

/// In the order in which they name an encounter's location.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, PartialOrd, Ord)]
pub enum ClaimKind {
    Facility,
    #[default]
    Professional,
    /// Pharmacy, dental and vision.
    Other,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub enum Sex {
    Female,
    Male,
}

#[derive(Debug, Clone, PartialEq, Eq, PartialOrd, Ord)]
pub struct ClaimCode {
    pub kind: CodeKind,
    pub code: Code,
}

/// What the input says of a location or a practitioner.
#[derive(Debug, Clone, Default, PartialEq)]
pub struct Provider {
    pub location: Location,
    pub region: Option<String>,
}

impl Id {
    #[inline]
    pub fn new(index: usize) -> Self {
        Self(NonZeroU32::MIN.saturating_add(index as u32))
    }

    #[inline]
    pub fn index(self) -> usize {
        self.0.get() as usize - 1
    }
}

impl Claims {
    pub fn lines_used(&self) -> usize {
        self.shards.iter().map(Shard::line_count).sum()
    }

    pub fn rejected(&self, reason: Reason) -> usize {
        self.rejections.iter().filter(|it| it.reason == reason).count()
    }

    /// Those who have a line that is used.
    pub fn each_member(&self) -> impl Iterator<Item = Member<'_>> {
        self.shards.iter().flat_map(Shard::members)
    }
}

impl Shard {
    pub fn members(&self) -> impl Iterator<Item = Member<'_>> {
        (0..self.members.len()).map(|it| self.member(it))
    }

    #[inline]
    pub fn member(&self, at: usize) -> Member<'_> {
        let (id, sex, lines) = self.members[at].clone();
        Member { id, sex, lines: &self.lines[lines], codes: &self.codes }
    }

    pub fn line_count(&self) -> usize {
        self.lines.len()
    }
}

impl<'a> Member<'a> {
    /// Places in [`Claims::codes`], each once. What the line bills for comes first.
    #[inline]
    pub fn codes(&self, line: &Line) -> &'a [Id] {
        line.codes(self.codes)
    }
}

impl Line {
    #[inline]
    pub(crate) fn codes<'a>(&self, all: &'a [Id]) -> &'a [Id] {
        &all[self.first_code as usize..][..self.code_count.into()]
    }
}

impl Sex {
    /// FHIR's code.
    pub fn name(self) -> &'static str {
        if self == Self::Female { "female" } else { "male" }
    }

    pub fn parse(text: &str) -> Option<Self> {
        let is = |names: [&str; 3]| names.iter().any(|it| it.eq_ignore_ascii_case(text));
        is(["f", "female", "2"]).then_some(Self::Female).or_else(|| is(["m", "male", "1"]).then_some(Self::Male))
    }
}

impl Provider {
    /// An identifier of ten digits is an NPI.
    pub fn new(id: &str) -> Self {
        let npi = Self::is_npi(id).then(|| id.to_owned());
        Self { location: Location { id: id.to_owned(), npi, ..Location::default() }, region: None }
    }

    pub fn is_npi(text: &str) -> bool {
        text.len() == 10 && text.bytes().all(|it| it.is_ascii_digit())
    }

    /// Five digits, with the zeros that a spreadsheet drops and without the last four of nine.
    pub fn zip(text: &str) -> Option<String> {
        let digits = text.split(['-', ' ']).next().filter(|it| it.bytes().all(|it| it.is_ascii_digit()))?;
        match digits.len() {
            3..=5 => Some(format!("{digits:0>5}")),
            7..=9 => Some(format!("{:0>5}", &digits[..digits.len() - 4])),
            _ => None,
        }
    }

    /// Without its hyphen, and with the zeros that a spreadsheet drops.
    pub fn tin(text: &str) -> Option<String> {
        let bare = text.replace(['-', ' '], "");
        let is_short = (7..9).contains(&bare.len()) && bare.bytes().all(|it| it.is_ascii_digit());
        (!bare.is_empty()).then(|| if is_short { format!("{bare:0>9}") } else { bare })
    }

    /// Takes in what another source says. Where they differ, the lower value stands, whichever came first.
    pub fn absorb(&mut self, other: &Self) {
        let (own, said) = (&mut self.location, &other.location);
        let pairs = [(&mut own.name, &said.name), (&mut own.npi, &said.npi), (&mut own.tin, &said.tin)];
        for (own, said) in pairs.into_iter().chain([(&mut own.zip, &said.zip), (&mut self.region, &other.region)]) {
            if said.is_some() && (own.is_none() || said < own) {
                own.clone_from(said);
            }
        }
        own.position = own.position.into_iter().chain(said.position).min_by_key(|it| format!("{it:?}"));
    }
}
