//! Episodes as an anchor and the relevant care in a window around it.

use payerd_claims::{CodeKind, Day, Line};
use payerd_pricing::ontology::{Archetype, Window};

use super::{Built, EpisodeBuilder};
use crate::{Encounter, History};

/// Says whether an encounter, or a claim within one, belongs to an episode of an encounter type.
pub(crate) trait Relevance: Sync {
    /// The lines are places among the member's.
    fn is_relevant(&self, kind: usize, history: &History<'_>, lines: &[usize]) -> bool;
}

/// Care is relevant if it has a code that the ontology lists for the type.
pub(crate) struct CodeLists;

pub(crate) struct Windows<R>(pub R);

/// An anchor, its repeats, and their window.
struct Span<'a> {
    /// The family and the place of each among the member's encounters.
    anchors: &'a [(usize, usize)],
    window: (Day, Day),
}

/// One episode's parts. It is used again for the next.
#[derive(Default)]
struct Parts {
    accessories: Vec<usize>,
    lines: Vec<usize>,
    candidate: Vec<usize>,
    claims: Vec<payerd_claims::Id>,
}

impl Relevance for CodeLists {
    fn is_relevant(&self, kind: usize, history: &History<'_>, lines: &[usize]) -> bool {
        lines
            .iter()
            .flat_map(|it| history.roles(&history.member.lines[*it]))
            .any(|it| it.is_relevant_to.contains(&kind))
    }
}

impl<R: Relevance> EpisodeBuilder for Windows<R> {
    fn build(&self, history: &History<'_>, take: &mut dyn FnMut(&Built<'_>)) {
        let mut anchors = Vec::from_iter(
            history.encounters.iter().enumerate().filter_map(|(at, it)| Some((history.family(it)?, at))),
        );
        anchors.sort_unstable();
        let (mut spans, mut parts) = (Vec::new(), Parts::default());
        for anchors in anchors.chunk_by(|one, other| one.0 == other.0) {
            let (at, family) = (anchors[0].0, &history.codes.ontology.families()[anchors[0].0]);
            find_spans(history.encounters, anchors, family.window, family.archetype.renews(), &mut spans);
            for (number, span) in spans.iter().enumerate() {
                self.gather(history, family.archetype, &spans, number, &mut parts);
                let anchor = &history.encounters[span.anchors[0].1];
                take(&Built {
                    family: at,
                    anchor,
                    window: span.window,
                    accessories: &parts.accessories,
                    lines: &parts.lines,
                });
            }
        }
    }
}

impl<R: Relevance> Windows<R> {
    fn gather(
        &self,
        history: &History<'_>,
        archetype: Archetype,
        spans: &[Span<'_>],
        number: usize,
        parts: &mut Parts,
    ) {
        let (span, encounters, lines) = (&spans[number], history.encounters, history.member.lines);
        let (family, first) = span.anchors[0];
        let kind = encounters[first].kind.map_or(0, |it| it.index());
        let types = history.codes.ontology.types();
        let is_scan =
            |at: &usize| history.roles(&lines[*at]).flat_map(|it| &it.triggers).any(|it| types[*it].family == family);
        parts.accessories.clear();
        parts.lines.clear();
        let from = encounters.partition_point(|it| it.start < span.window.0);
        for (at, encounter) in encounters.iter().enumerate().skip(from).take_while(|it| it.1.start <= span.window.1) {
            let before = parts.lines.len();
            if span.anchors.binary_search(&(family, at)).is_ok() {
                match archetype {
                    Archetype::SingleDay => self.add_claims(history, kind, encounter, parts),
                    Archetype::Imaging => parts.lines.extend(encounter.lines().filter(is_scan)),
                    _ => parts.lines.extend(encounter.lines()),
                }
            } else if history.family(encounter) == Some(family)
                || !is_nearest(encounters, spans, number, encounter.start)
            {
                continue;
            } else if archetype == Archetype::Imaging {
                parts.lines.extend(encounter.lines().filter(|it| is_scan(it) && is_part_of_scan(history, &lines[*it])));
            } else {
                parts.lines.extend(encounter.lines());
                if !self.0.is_relevant(kind, history, &parts.lines[before..]) {
                    parts.lines.truncate(before);
                }
            }
            if at != first && parts.lines.len() > before {
                parts.accessories.push(at);
            }
        }
    }

    /// The anchor claims of an encounter, and those of its other claims that are relevant.
    fn add_claims(&self, history: &History<'_>, kind: usize, encounter: &Encounter, parts: &mut Parts) {
        let lines = history.member.lines;
        parts.claims.clear();
        history.anchor_claims(encounter, &mut parts.claims);
        parts.candidate.clear();
        for at in encounter.lines() {
            if parts.claims.contains(&lines[at].claim) { &mut parts.lines } else { &mut parts.candidate }.push(at);
        }
        parts.candidate.sort_by_key(|it| lines[*it].claim);
        let claims = parts.candidate.chunk_by(|one, other| lines[*one].claim == lines[*other].claim);
        parts.lines.extend(claims.filter(|it| self.0.is_relevant(kind, history, it)).flatten());
    }
}

fn find_spans<'a>(
    encounters: &[Encounter],
    mut anchors: &'a [(usize, usize)],
    window: Window,
    renews: bool,
    spans: &mut Vec<Span<'a>>,
) {
    spans.clear();
    while let Some(first) = anchors.first().map(|it| &encounters[it.1]) {
        let (mut end, mut count) = (first.end + window.after.into(), 1);
        while let Some(repeat) = anchors.get(count).map(|it| &encounters[it.1]).filter(|it| it.start <= end) {
            (end, count) = (if renews { repeat.end + window.after.into() } else { end }, count + 1);
        }
        spans.push(Span { anchors: &anchors[..count], window: (first.start + -i32::from(window.before), end) });
        anchors = &anchors[count..];
    }
}

/// Whether, of the windows that hold the day, this one has the nearest anchor. A tie goes to the earlier.
fn is_nearest(encounters: &[Encounter], spans: &[Span<'_>], number: usize, day: Day) -> bool {
    let distance = |span: &Span<'_>| {
        span.anchors.iter().map(|it| (encounters[it.1].start - day).max(day - encounters[it.1].end)).min()
    };
    let from = spans.partition_point(|it| it.window.1 < day);
    let holders = &spans[from..spans.partition_point(|it| it.window.0 <= day)];
    holders.len() == 1 || (0..holders.len()).min_by_key(|it| distance(&holders[*it])) == Some(number - from)
}

/// Whether the line bills the reading or the technical part alone.
fn is_part_of_scan(history: &History<'_>, line: &Line) -> bool {
    let mut codes = history.member.codes(line).iter().map(|it| &history.codes.all[it.index()]);
    codes.any(|it| it.kind == CodeKind::Modifier && matches!(it.code.value(), "26" | "TC"))
}
