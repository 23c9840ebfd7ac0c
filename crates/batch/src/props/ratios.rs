//! Counting the codes near each type of encounter.

use payerd_claims::{Day, Id, Progress};
use payerd_pricing::ontology::{Archetype, Family, Window};
use rayon::prelude::*;
use rustc_hash::FxHashMap;

use crate::codes::PLACES;
use crate::{Histories, History};

#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
pub struct Counting {
    /// Counts a code each time, not once in a window.
    pub every_occurrence: bool,
    /// Weights the other types' windows to this type's mix of places of service.
    pub reweights_places: bool,
}

#[derive(Debug, Clone, Copy, PartialEq)]
pub struct Ratio {
    /// The type's windows with the code, and all of them.
    pub(crate) near: (u64, u64),
    /// The same for the windows of all other types.
    pub(crate) elsewhere: (u64, u64),
    pub ratio: f64,
}

#[derive(Debug, Clone, Default)]
pub struct Ratios {
    /// By type, then by code.
    ratios: Vec<FxHashMap<Id, Ratio>>,
    /// The types that have no ratios, since they or all the others have no anchor.
    pub lacking: Vec<usize>,
}

/// How the windows of a type are laid out. Those that it is compared with are laid out likewise.
#[derive(Clone, Copy, PartialEq, Eq)]
struct Shape {
    window: Window,
    renews: bool,
    is_single_day: bool,
}

type ByPlace = [u64; PLACES.len()];

/// For one shape.
#[derive(Default)]
struct Counts {
    /// By type.
    windows: Vec<ByPlace>,
    /// By code, for all types together.
    all: Vec<ByPlace>,
    /// By type and code, for the types that have this shape.
    own: FxHashMap<(usize, Id), ByPlace>,
    /// By code, the number of the last window that it was seen in.
    seen_in: Vec<u64>,
    window_number: u64,
}

impl Ratios {
    /// For the types of the families that are `wanted`.
    pub(crate) fn new(
        histories: &Histories<'_>,
        counting: Counting,
        wanted: &dyn Fn(usize) -> bool,
        progress: &dyn Progress,
    ) -> Self {
        let ontology = histories.codes.ontology;
        let shapes = Vec::from_iter(
            ontology.types().iter().map(|it| wanted(it.family).then(|| Shape::of(&ontology.families()[it.family]))),
        );
        let mut distinct = Vec::new();
        shapes.iter().flatten().for_each(|it| distinct.extend((!distinct.contains(it)).then_some(*it)));
        let empty = || Vec::from_iter(distinct.iter().map(|_| Counts::new(shapes.len(), histories.codes.all.len())));
        let least = histories.claims.shards.len().div_ceil(4 * rayon::current_num_threads());
        let counted = histories.shards().with_min_len(least).fold(empty, |mut counts, shard| {
            for history in shard {
                let mut anchors = Vec::from_iter(
                    history.encounters.iter().enumerate().filter_map(|(at, it)| Some((it.kind?.index(), at))),
                );
                anchors.sort_unstable();
                for anchors in anchors.chunk_by(|one, other| one.0 == other.0) {
                    for (counts, shape) in counts.iter_mut().zip(&distinct) {
                        counts.add(&history, anchors, *shape, shapes[anchors[0].0] == Some(*shape), counting);
                    }
                }
                progress.advance(history.member.lines.len());
            }
            counts
        });
        let counts = counted.reduce(empty, |one, other| one.into_iter().zip(other).map(|it| it.0.plus(it.1)).collect());

        let mut found = Self { ratios: vec![FxHashMap::default(); shapes.len()], lacking: Vec::new() };
        for (counts, shape) in counts.iter().zip(&distinct) {
            let total = counts.windows.iter().fold(ByPlace::default(), |sum, it| plus(sum, *it));
            let others = |kind: usize| minus(total, counts.windows[kind]);
            let is_lacking = |kind: usize| [counts.windows[kind], others(kind)].contains(&ByPlace::default());
            found.lacking.extend((0..shapes.len()).filter(|it| shapes[*it] == Some(*shape) && is_lacking(*it)));
            for ((kind, code), own) in counts.own.iter().filter(|it| !is_lacking(it.0.0)) {
                let elsewhere = [minus(counts.all[code.index()], *own), others(*kind)];
                found.ratios[*kind].insert(*code, Ratio::new([*own, counts.windows[*kind]], elsewhere, counting));
            }
        }
        found.lacking.sort_unstable();
        found
    }

    pub fn get(&self, kind: usize, code: Id) -> Option<&Ratio> {
        self.ratios[kind].get(&code)
    }

    /// By type, then by code.
    pub(crate) fn all(&self) -> Vec<(usize, Id, Ratio)> {
        let of_type =
            self.ratios.iter().enumerate().flat_map(|(kind, all)| all.iter().map(move |it| (kind, *it.0, *it.1)));
        let mut all = Vec::from_iter(of_type);
        all.sort_unstable_by_key(|it| (it.0, it.1));
        all
    }
}

impl Ratio {
    /// Each pair is the windows with the code, and all windows.
    fn new(own: [ByPlace; 2], others: [ByPlace; 2], counting: Counting) -> Self {
        let [near, elsewhere] = [own, others].map(|[with, all]| (with.iter().sum::<u64>(), all.iter().sum::<u64>()));
        let shared = Vec::from_iter(
            (0..PLACES.len()).filter(|it| counting.reweights_places && own[1][*it] > 0 && others[1][*it] > 0),
        );
        let over_shared = |term: &dyn Fn(usize) -> f64| shared.iter().map(|it| term(*it)).sum::<f64>();
        let (with, all) = if shared.is_empty() {
            (elsewhere.0 as f64, elsewhere.1 as f64)
        } else {
            let weighted = over_shared(&|it| own[1][it] as f64 * others[0][it] as f64 / others[1][it] as f64);
            let all = over_shared(&|it| others[1][it] as f64);
            (all * weighted / over_shared(&|it| own[1][it] as f64), all)
        };
        // One division, so that a ratio of exactly the cut is not a hair below it.
        let ratio = near.0 as f64 * all / (near.1 as f64 * if with > 0.0 { with } else { 0.5 });
        Self { near, elsewhere, ratio }
    }
}

impl Shape {
    fn of(family: &Family) -> Self {
        let is_single_day = family.archetype == Archetype::SingleDay && family.window == Window::default();
        Self { window: family.window, renews: family.archetype.renews(), is_single_day }
    }
}

impl Counts {
    fn new(types: usize, codes: usize) -> Self {
        Self {
            windows: vec![ByPlace::default(); types],
            all: vec![ByPlace::default(); codes],
            seen_in: vec![0; codes],
            ..Self::default()
        }
    }

    /// The anchors are one member's of one type.
    fn add(
        &mut self,
        history: &History<'_>,
        anchors: &[(usize, usize)],
        shape: Shape,
        is_own: bool,
        counting: Counting,
    ) {
        let (kind, lines) = (anchors[0].0, history.member.lines);
        let (mut anchors, mut claims) = (anchors.iter().map(|it| &history.encounters[it.1]).peekable(), Vec::new());
        let (before, after) = (-i32::from(shape.window.before), i32::from(shape.window.after));
        while let Some(first) = anchors.next() {
            claims.clear();
            history.anchor_claims(first, &mut claims);
            let (start, mut end): (Day, Day) = (first.start + before, first.end + after);
            while let Some(repeat) = anchors.next_if(|it| it.start + if shape.renews { before } else { 0 } <= end) {
                history.anchor_claims(repeat, &mut claims);
                end = if shape.renews { repeat.end + after } else { end };
            }
            let place = first.place as usize;
            self.windows[kind][place] += 1;
            self.window_number += 1;
            let within = lines[lines.partition_point(|it| it.start < start)..].iter().take_while(|it| it.start <= end);
            for line in within.filter(|it| claims.contains(&it.claim) == shape.is_single_day) {
                for code in history.codes.clinical(&history.member, line) {
                    let is_trigger =
                        shape.is_single_day && history.codes.roles(code).is_some_and(|it| it.triggers.contains(&kind));
                    let is_new =
                        std::mem::replace(&mut self.seen_in[code.index()], self.window_number) != self.window_number;
                    if !is_trigger && (is_new || counting.every_occurrence) {
                        self.all[code.index()][place] += 1;
                        if is_own {
                            self.own.entry((kind, code)).or_default()[place] += 1;
                        }
                    }
                }
            }
        }
    }

    fn plus(mut self, other: Self) -> Self {
        let pairs = self.windows.iter_mut().zip(other.windows).chain(self.all.iter_mut().zip(other.all));
        pairs.for_each(|(sum, it)| *sum = plus(*sum, it));
        for (key, counts) in other.own {
            self.own.entry(key).and_modify(|sum| *sum = plus(*sum, counts)).or_insert(counts);
        }
        self
    }
}

fn plus(one: ByPlace, other: ByPlace) -> ByPlace {
    std::array::from_fn(|it| one[it] + other[it])
}

fn minus(one: ByPlace, other: ByPlace) -> ByPlace {
    std::array::from_fn(|it| one[it] - other[it])
}
