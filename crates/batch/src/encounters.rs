//! Encounters: a member's claims of one day, or of one inpatient stay.

use std::cmp::Reverse;
use std::ops::Range;

use payerd_claims::{ClaimKind, Claims, Day, Id, Line, Member, Progress, Shard};
use payerd_pricing::Place;
use payerd_pricing::ontology::{Ontology, Roles};
use rayon::prelude::*;

use crate::Codes;

#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Encounter {
    pub(crate) start: Day,
    pub(crate) end: Day,
    /// Its place in [`Ontology::types`]. None is unclassified.
    pub kind: Option<Id>,
    /// The most acute of its lines'.
    pub(crate) place: Place,
    pub(crate) location: Option<Id>,
    pub(crate) practitioner: Option<Id>,
    pub(crate) cost: i64,
    lines: Range<u32>,
}

/// Everyone's encounters.
pub struct Histories<'a> {
    pub claims: &'a Claims,
    pub(crate) codes: Codes<'a>,
    /// For each shard of the claims, its encounters and where each member's end.
    shards: Vec<(Vec<Encounter>, Vec<usize>)>,
}

/// One member's claims.
#[derive(Clone, Copy)]
pub struct History<'a> {
    pub(crate) member: Member<'a>,
    /// In order of date. No two share a day.
    pub encounters: &'a [Encounter],
    pub(crate) codes: &'a Codes<'a>,
}

impl Encounter {
    /// Places among the member's lines.
    #[inline]
    pub(crate) fn lines(&self) -> Range<usize> {
        self.lines.start as usize..self.lines.end as usize
    }
}

impl<'a> Histories<'a> {
    pub fn new(claims: &'a Claims, ontology: &'a Ontology, progress: &dyn Progress) -> Self {
        let codes = Codes::new(ontology, &claims.codes);
        let shards =
            claims.shards.par_iter().map(|it| (build(it, &codes), progress.advance(it.line_count())).0).collect();
        Self { claims, codes, shards }
    }

    /// In the order of the members' identifiers.
    pub fn iter(&self) -> impl Iterator<Item = History<'_>> {
        (0..self.shards.len()).flat_map(|it| self.of_shard(it))
    }

    /// Some hundreds of members at a time, on all threads.
    pub(crate) fn shards(&self) -> impl IndexedParallelIterator<Item = impl Iterator<Item = History<'_>>> {
        (0..self.shards.len()).into_par_iter().map(|it| self.of_shard(it))
    }

    fn of_shard(&self, at: usize) -> impl Iterator<Item = History<'_>> + Send {
        let (encounters, ends) = &self.shards[at];
        self.claims.shards[at].members().enumerate().map(move |(at, member)| {
            let start = at.checked_sub(1).map_or(0, |it| ends[it]);
            History { member, encounters: &encounters[start..ends[at]], codes: &self.codes }
        })
    }
}

impl<'a> History<'a> {
    #[inline]
    pub(crate) fn lines(&self, encounter: &Encounter) -> &'a [Line] {
        &self.member.lines[encounter.lines()]
    }

    #[inline]
    pub(crate) fn roles(&self, line: &Line) -> impl Iterator<Item = &'a Roles> + use<'a> {
        self.codes.of_line(&self.member, line)
    }

    #[inline]
    pub(crate) fn triggers(&self, line: &Line, kind: usize) -> bool {
        self.roles(line).any(|it| it.triggers.contains(&kind))
    }

    /// Its place in [`Ontology::families`].
    #[inline]
    pub(crate) fn family(&self, encounter: &Encounter) -> Option<usize> {
        Some(self.codes.ontology.types()[encounter.kind?.index()].family)
    }

    /// Adds the claims that gave the encounter its type.
    pub(crate) fn anchor_claims(&self, encounter: &Encounter, claims: &mut Vec<Id>) {
        for line in self.lines(encounter) {
            if !claims.contains(&line.claim) && encounter.kind.is_some_and(|it| self.triggers(line, it.index())) {
                claims.push(line.claim);
            }
        }
    }

    /// The conditions that its diagnoses belong to, with repeats.
    pub(crate) fn conditions(&self, encounter: &Encounter) -> impl Iterator<Item = usize> + use<'a> {
        let this = *self;
        self.lines(encounter).iter().flat_map(move |it| this.roles(it)).filter_map(|it| it.condition)
    }
}

fn build(shard: &Shard, codes: &Codes<'_>) -> (Vec<Encounter>, Vec<usize>) {
    let (mut encounters, mut ends) = (Vec::with_capacity(shard.line_count() / 2), Vec::new());
    let (mut stays, mut roles) = (Vec::new(), Vec::new());
    for member in shard.members() {
        find_stays(member.lines, &mut stays);
        let (mut stays, mut from) = (stays.iter().peekable(), 0);
        while let Some(first) = member.lines.get(from) {
            let end = stays.next_if(|it| it.0 == first.start).map_or(first.start, |it| it.1);
            let to = from + member.lines[from..].iter().take_while(|it| it.start <= end).count();
            encounters.push(describe(&member, from..to, end, codes, &mut roles));
            from = to;
        }
        ends.push(encounters.len());
    }
    (encounters, ends)
}

/// An inpatient facility claim lasts from its first line to its last. A physician's claim may span two admissions, so
/// its lines count one by one. Stays that share a day are one.
fn find_stays(lines: &[Line], stays: &mut Vec<(Day, Day, Option<Id>)>) {
    stays.clear();
    for line in lines.iter().filter(|it| it.place == Place::Inpatient) {
        let claim = (line.kind == ClaimKind::Facility).then_some(line.claim);
        match stays.iter_mut().rfind(|it| claim.is_some() && it.2 == claim) {
            Some(stay) => stay.1 = stay.1.max(line.end),
            None => stays.push((line.start, line.end, claim)),
        }
    }
    stays.dedup_by(|later, earlier| {
        let is_shared = later.0 <= earlier.1;
        earlier.1 = if is_shared { earlier.1.max(later.1) } else { earlier.1 };
        is_shared
    });
}

fn describe<'a>(
    member: &Member<'a>,
    range: Range<usize>,
    end: Day,
    codes: &'a Codes<'_>,
    roles: &mut Vec<(&'a Roles, i64)>,
) -> Encounter {
    let lines = &member.lines[range.clone()];
    let Line { start, mut place, mut location, mut practitioner, age, .. } = lines[0];
    let (mut cost, mut is_mixed) = (0, false);
    roles.clear();
    for line in lines {
        codes.of_line(member, line).for_each(|it| roles.push((it, line.allowed)));
        (cost, place) = (cost + line.allowed, place.min(line.place));
        is_mixed |= line.location != location || line.practitioner != practitioner;
    }
    roles.extend(codes.of_sex(member.sex).map(|it| (it, 0)));
    let kind = codes.ontology.classify(roles, age);
    if is_mixed {
        let lacks_trigger =
            |line: &Line| !kind.is_some_and(|kind| codes.of_line(member, line).any(|it| it.triggers.contains(&kind)));
        let as_location = |it: &Line| Some((it.kind, lacks_trigger(it), Reverse(it.allowed), it.location?));
        let as_practitioner = |it: &Line| {
            let kind = (it.kind != ClaimKind::Professional, it.kind);
            Some((kind, lacks_trigger(it), !it.is_individual, Reverse(it.allowed), it.practitioner?))
        };
        location = lines.iter().filter_map(as_location).min().map(|it| it.3);
        practitioner = lines.iter().filter_map(as_practitioner).min().map(|it| it.4);
    }
    Encounter {
        start,
        end,
        kind: kind.map(Id::new),
        place,
        location,
        practitioner,
        cost,
        lines: range.start as u32..range.end as u32,
    }
}
