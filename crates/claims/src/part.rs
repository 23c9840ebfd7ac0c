//! What one thread has read, under numbers of its own.

use std::sync::Arc;

use jiff::civil::Date;
use payerd_pricing::Place;

use crate::{Basis, ClaimKind, CodeKind, Day, Id, Interner, Line, Provider, Reason, Rejection, Sex};

/// Takes lines one by one. [`Reader::add`](crate::Reader::add) joins it to the rest.
#[derive(Debug, Default)]
pub struct Part {
    pub(crate) members: Interner,
    pub(crate) claims: Interner,
    pub(crate) providers: Interner,
    /// As they were written, by kind.
    pub(crate) spellings: [Interner; CodeKind::ALL.len()],
    pub(crate) sources: Vec<Arc<str>>,
    pub(crate) drafts: Vec<Draft>,
    /// Each is a spelling's number times [`KINDS`], plus its kind.
    pub(crate) codes: Vec<Id>,
    pub(crate) revisions: Vec<Revised>,
    /// A claim, and one that it replaces or voids.
    pub(crate) links: Vec<(Id, Id)>,
    pub(crate) people: Vec<Person>,
    pub(crate) described: Vec<(Id, Provider)>,
    pub(crate) rejections: Vec<Rejection>,
    pub(crate) lines_in: usize,
}

pub(crate) const KINDS: usize = 8;

/// One claim line as a source gives it. An empty text is an absent value.
#[derive(Debug, Clone, Copy, Default)]
pub struct Entry<'a> {
    pub row: u32,
    pub member: &'a str,
    pub claim: &'a str,
    /// Within the claim, or 0. Only numbered lines can be told to be duplicates.
    pub number: u16,
    pub revision: Revision<'a>,
    pub start: Day,
    pub end: Day,
    pub allowed: i64,
    pub basis: Basis,
    pub units: Option<u16>,
    pub kind: ClaimKind,
    pub place: Place,
    pub location: &'a str,
    pub practitioner: &'a str,
    pub is_group: bool,
    pub is_other_payer: bool,
    pub age: Option<u8>,
    /// From [`Part::code`]. What the line bills for comes first.
    pub codes: &'a [Id],
}

/// Which edition of a claim a line belongs to. The greatest edition of a claim is the one that counts.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
pub struct Revision<'a> {
    pub version: u32,
    /// When it was made, in seconds.
    pub made: i64,
    pub action: Action,
    /// The ExplanationOfBenefit that it is.
    pub explanation: &'a str,
}

#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, PartialOrd, Ord)]
pub enum Action {
    #[default]
    Original,
    Replacement,
    Void,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) struct Revised {
    pub claim: Id,
    pub version: u32,
    pub made: i64,
    pub action: Action,
    pub explanation: Option<Id>,
}

#[derive(Debug, Clone, Copy)]
pub(crate) struct Draft {
    pub line: Line,
    pub member: Id,
    pub source: u32,
    pub row: u32,
    /// None for a plain original.
    pub revision: Option<Id>,
    pub number: u16,
    pub basis: Basis,
}

#[derive(Debug, Clone, Copy, Default)]
pub(crate) struct Person {
    pub birth: Option<Date>,
    /// Whether some source says female, and whether one says male.
    pub sexes: [bool; 2],
}

impl Part {
    /// Names where the lines that follow come from.
    pub fn source(&mut self, name: &str) {
        if self.sources.last().is_none_or(|it| **it != *name) {
            self.sources.push(name.into());
        }
    }

    /// The text is as [`parse_code`](crate::parse_code) takes it.
    pub fn code(&mut self, kind: CodeKind, text: &str) -> Id {
        Id::new(self.spellings[kind as usize].id(text).index() * KINDS + kind as usize)
    }

    pub fn add(&mut self, entry: &Entry<'_>) {
        let codes = &entry.codes[..entry.codes.len().min(u16::MAX.into())];
        let line = Line {
            claim: self.claims.id(entry.claim),
            start: entry.start,
            end: entry.end,
            allowed: entry.allowed,
            units: entry.units.unwrap_or(1),
            kind: entry.kind,
            place: entry.place,
            location: self.providers.optional(entry.location),
            practitioner: self.providers.optional(entry.practitioner),
            is_individual: !entry.is_group,
            is_commercial: !entry.is_other_payer,
            age: entry.age,
            first_code: self.codes.len() as u32,
            code_count: codes.len() as u16,
        };
        self.codes.extend_from_slice(codes);
        let (member, revision) = (self.members.id(entry.member), self.revise(entry.claim, entry.revision));
        let source = self.sources.len().saturating_sub(1) as u32;
        self.drafts.push(Draft {
            line,
            member,
            source,
            row: entry.row,
            revision,
            number: entry.number,
            basis: entry.basis,
        });
        self.lines_in += 1;
    }

    /// Says that a claim replaces or voids another.
    pub fn link(&mut self, claim: &str, earlier: &str) {
        let link = (self.claims.id(claim), self.claims.id(earlier));
        if self.links.last() != Some(&link) {
            self.links.push(link);
        }
    }

    pub fn describe_member(&mut self, member: &str, birth: Option<Date>, sex: Option<Sex>) {
        let at = self.members.id(member).index();
        self.people.resize(self.people.len().max(at + 1), Person::default());
        self.people[at].absorb(Person { birth, sexes: [Sex::Female, Sex::Male].map(|it| sex == Some(it)) });
    }

    pub(crate) fn describe_provider(&mut self, provider: Provider) {
        self.described.push((self.providers.id(&provider.location.id), provider));
    }

    /// Notes that an edition exists, even if none of its lines can be used.
    pub(crate) fn revise(&mut self, claim: &str, revision: Revision<'_>) -> Option<Id> {
        if revision == Revision::default() {
            return None;
        }
        let Revision { version, made, action, explanation } = revision;
        let (explanation, claim) = (self.claims.optional(explanation), self.claims.id(claim));
        let revised = Revised { claim, version, made, action, explanation };
        if self.revisions.last() != Some(&revised) {
            self.revisions.push(revised);
        }
        Some(Id::new(self.revisions.len() - 1))
    }

    pub(crate) fn reject(&mut self, row: u32, reason: Reason, detail: String, text: String) {
        let source = self.sources.last().cloned().unwrap_or_default();
        self.rejections.push(Rejection { source, row, reason, detail, text });
        self.lines_in += 1;
    }
}

impl Person {
    pub fn absorb(&mut self, other: Self) {
        self.birth = self.birth.into_iter().chain(other.birth).min();
        self.sexes = [0, 1].map(|it| self.sexes[it] || other.sexes[it]);
    }

    /// Unknown if the sources disagree.
    pub fn sex(self) -> Option<Sex> {
        match self.sexes {
            [true, false] => Some(Sex::Female),
            [false, true] => Some(Sex::Male),
            _ => None,
        }
    }
}
