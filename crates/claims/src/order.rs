//! Groups lines by member and puts them in an order that depends on their content alone.

use std::cmp::Ordering;

use rayon::prelude::*;

use crate::corrections::Corrections;
use crate::part::{Draft, Person};
use crate::{Basis, Claims, Day, Id, Line, Names, Options, Part, Progress, Reason, Rejection, Shard};

const MEMBERS_IN_SHARD: usize = 512;

#[derive(Clone, Copy)]
struct Held<'a> {
    part: &'a Part,
    draft: &'a Draft,
}

/// One shard in the making.
struct Sorter<'a> {
    claims: &'a Names,
    shard: Shard,
    rejections: Vec<Rejection>,
    bases: [usize; Basis::ALL.len()],
    period: Option<(Day, Day)>,
}

pub(crate) fn fill(
    claims: &mut Claims,
    mut parts: Vec<Part>,
    people: &[Person],
    corrections: &Corrections,
    options: &Options,
    progress: &dyn Progress,
) {
    let count = people.len().div_ceil(MEMBERS_IN_SHARD);
    let places: Vec<Vec<(u32, u32)>> = parts.par_iter().map(by_member).collect();
    let sort = |at: usize| {
        let mut held = Vec::new();
        for (part, places) in parts.iter().zip(&places) {
            let [from, to] =
                [at, at + 1].map(|at| places.partition_point(|it| (it.0 as usize) < at * MEMBERS_IN_SHARD));
            held.extend(places[from..to].iter().map(|it| (it.0, Held { part, draft: &part.drafts[it.1 as usize] })));
        }
        held.sort_by_key(|it| it.0);
        let shard = Shard { lines: Vec::with_capacity(held.len()), ..Shard::default() };
        let mut sorter = Sorter { claims: &claims.claims, shard, rejections: Vec::new(), bases: [0; _], period: None };
        sorter.shard.codes.reserve(held.iter().map(|it| usize::from(it.1.draft.line.code_count)).sum());
        let mut own = Vec::new();
        for lines in held.chunk_by(|one, other| one.0 == other.0) {
            own.clear();
            for (_, it) in lines {
                match it.reason(corrections, options) {
                    Some(reason) => sorter.reject(*it, reason),
                    None => own.push(*it),
                }
            }
            sorter.add(&mut own, people[lines[0].0 as usize]);
        }
        progress.advance(held.len());
        sorter
    };
    let sorted: Vec<Sorter<'_>> = (0..count).into_par_iter().map(sort).collect();
    let mut period = None;
    for sorter in sorted {
        claims.shards.push(sorter.shard);
        claims.rejections.extend(sorter.rejections);
        claims.bases.iter_mut().zip(sorter.bases).for_each(|(sum, it)| *sum += it);
        period = sorter.period.map(|it| widened(period, it)).or(period);
    }
    claims.period = period.map(|it| (options.from.unwrap_or(it.0), options.through.unwrap_or(it.1)));
    parts.iter_mut().for_each(|it| claims.rejections.append(&mut it.rejections));
    claims.rejections.par_sort_unstable();
    parts.into_par_iter().for_each(drop);
}

/// The member and the place of each line, sorted by counting.
fn by_member(part: &Part) -> Vec<(u32, u32)> {
    let members = Vec::from_iter(part.drafts.iter().map(|it| it.member.index() as u32));
    let mut next = vec![0_u32; members.iter().max().map_or(0, |it| *it as usize + 1)];
    members.iter().for_each(|it| next[*it as usize] += 1);
    next.iter_mut().fold(0, |before, it| before + std::mem::replace(it, before));
    let mut places = vec![(0, 0); members.len()];
    for (at, member) in members.into_iter().enumerate() {
        places[next[member as usize] as usize] = (member, at as u32);
        next[member as usize] += 1;
    }
    places
}

fn widened(period: Option<(Day, Day)>, by: (Day, Day)) -> (Day, Day) {
    period.map_or(by, |it| (it.0.min(by.0), it.1.max(by.1)))
}

impl<'a> Held<'a> {
    fn reason(self, corrections: &Corrections, options: &Options) -> Option<Reason> {
        let Draft { line, revision, basis, .. } = self.draft;
        let is_outside =
            options.from.is_some_and(|it| line.start < it) || options.through.is_some_and(|it| line.start > it);
        corrections
            .reason(line.claim, revision.map(|it| &self.part.revisions[it.index()]))
            .or(is_outside.then_some(Reason::OutsidePeriod))
            .or((options.is_allowed_only && *basis == Basis::Billed).then_some(Reason::OnlyBilled))
    }

    fn codes(self) -> &'a [Id] {
        self.draft.line.codes(&self.part.codes)
    }

    #[inline]
    fn compare(&self, other: &Self) -> Ordering {
        let first = |it: &Draft| (it.line.start, it.line.claim, it.number);
        let rest = |it: &Self| {
            let Line {
                end,
                allowed,
                units,
                kind,
                place,
                location,
                practitioner,
                is_individual,
                is_commercial,
                age,
                ..
            } = it.draft.line;
            (
                it.codes(),
                allowed,
                end,
                units,
                kind,
                place,
                location,
                practitioner,
                is_individual,
                is_commercial,
                age,
                it.draft.basis,
            )
        };
        first(self.draft).cmp(&first(other.draft)).then_with(|| rest(self).cmp(&rest(other)))
    }

    fn takes_back(self, other: Self) -> bool {
        let (own, theirs) = (&self.draft.line, &other.draft.line);
        own.allowed == -theirs.allowed
            && own.location == theirs.location
            && self.codes().first() == other.codes().first()
    }
}

impl Sorter<'_> {
    fn add(&mut self, own: &mut Vec<Held<'_>>, person: Person) {
        own.sort_unstable_by(Held::compare);
        // First, since a line that was reversed and paid again is no duplicate.
        if own.iter().any(|it| it.draft.line.allowed < 0) {
            self.drop_reversed(own);
        }
        own.dedup_by(|later, earlier| {
            let is_same = later.draft.number > 0 && later.compare(earlier).is_eq();
            if is_same {
                self.reject(*later, Reason::Duplicate);
            }
            is_same
        });
        let (Some(first), from) = (own.first(), self.shard.lines.len()) else { return };
        let mut age = (first.draft.line.start + -1, None);
        for it in own.iter() {
            let line = it.draft.line;
            if line.start != age.0 {
                age = (line.start, person.birth.and_then(|it| line.start.age_since(it)));
            }
            self.shard.lines.push(Line { first_code: self.shard.codes.len() as u32, age: age.1.or(line.age), ..line });
            self.shard.codes.extend_from_slice(it.codes());
            self.bases[it.draft.basis as usize] += 1;
            self.period = Some(widened(self.period, (line.start, line.start)));
        }
        self.shard.members.push((first.draft.member, person.sex(), from..self.shard.lines.len()));
    }

    /// A negative line and the line of that day that it mirrors, in the same claim if there is one, both go.
    fn drop_reversed(&mut self, own: &mut Vec<Held<'_>>) {
        let mut kept = Vec::with_capacity(own.len());
        for day in own.chunk_by(|one, other| one.draft.line.start == other.draft.line.start) {
            let mut is_gone = vec![false; day.len()];
            for (at, it) in day.iter().enumerate().filter(|it| it.1.draft.line.allowed < 0) {
                let mirrors = (0..day.len()).filter(|other| !is_gone[*other] && it.takes_back(day[*other]));
                if let Some(other) = mirrors.min_by_key(|other| day[*other].draft.line.claim != it.draft.line.claim) {
                    (is_gone[at], is_gone[other]) = (true, true);
                }
            }
            for (it, is_gone) in day.iter().zip(is_gone) {
                if is_gone { self.reject(*it, Reason::Reversed) } else { kept.push(*it) }
            }
        }
        *own = kept;
    }

    fn reject(&mut self, Held { part, draft }: Held<'_>, reason: Reason) {
        let source = part.sources.get(draft.source as usize).cloned().unwrap_or_default();
        let detail = format!("claim {}", self.claims.get(draft.line.claim));
        self.rejections.push(Rejection { source, row: draft.row, reason, detail, text: String::new() });
    }
}
