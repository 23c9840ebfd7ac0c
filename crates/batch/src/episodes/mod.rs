//! The episode interface. Ranking takes [`Episodes`], whether an `EpisodeBuilder` made them or they were imported.

mod import;
mod windows;

use payerd_claims::{Day, Id, Line, Progress, Provider};
use payerd_pricing::Place;
use rayon::prelude::*;

pub use self::import::Imported;
pub(crate) use self::windows::{CodeLists, Relevance, Windows};
use crate::conditions::Treatments;
use crate::{Encounter, Enrollment, Histories, History};

pub(crate) trait EpisodeBuilder: Sync {
    /// Hands over each of a member's episodes.
    fn build(&self, history: &History<'_>, take: &mut dyn FnMut(&Built<'_>));
}

/// An episode among its member's claims.
#[derive(Debug, Clone, Copy)]
pub(crate) struct Built<'a> {
    /// Its place in the ontology.
    pub family: usize,
    pub anchor: &'a Encounter,
    /// The first and the last day.
    pub window: (Day, Day),
    /// Places among the member's encounters. Repeats of the anchor are among them.
    pub accessories: &'a [usize],
    /// The places, among the member's lines, of those whose spending counts.
    pub lines: &'a [usize],
}

/// What ranking needs to know of an episode.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct Episode {
    pub(crate) family: Id,
    /// None is that of the location.
    pub(crate) region: Option<Id>,
    pub(crate) location: Option<Id>,
    pub practitioner: Option<Id>,
    /// Of the anchor.
    pub(crate) day: Option<Day>,
    pub cost: i64,
    pub(crate) place: Option<Place>,
    pub(crate) age: Option<u8>,
    pub(crate) comorbidities: Option<u8>,
    pub(crate) is_commercial: bool,
    pub(crate) is_complete: bool,
    /// Whether its anchor is a step on a condition's path.
    pub(crate) is_on_path: bool,
}

/// Episodes, with the lists that their ids are places in.
#[derive(Debug, Default)]
pub struct Episodes {
    pub(crate) families: Vec<String>,
    pub(crate) regions: Vec<String>,
    pub(crate) providers: Vec<Provider>,
    pub(crate) chunks: Vec<Vec<Episode>>,
}

impl Built<'_> {
    pub fn counted<'a>(&self, history: &History<'a>) -> impl Iterator<Item = &'a Line> {
        let lines = history.member.lines;
        self.lines.iter().map(move |it| &lines[*it])
    }
}

/// Works out the facts of one member's episodes.
pub(crate) struct Describer<'a> {
    history: History<'a>,
    treatments: &'a Treatments,
    /// The days on which a chronic condition was diagnosed, by condition.
    diagnosed: Vec<(usize, Day)>,
    enrollment: Option<&'a [(Day, Day)]>,
    last_day: Day,
}

impl Episodes {
    pub(crate) fn build(
        histories: &Histories<'_>,
        builder: &dyn EpisodeBuilder,
        enrollment: Option<&Enrollment>,
        progress: &dyn Progress,
    ) -> Self {
        let treatments = Treatments::new(histories.codes.ontology);
        let chunks = histories.shards().map(|shard| {
            let (mut episodes, mut lines) = (Vec::new(), 0);
            for history in shard {
                let describer = Describer::new(histories, history, &treatments, enrollment);
                builder.build(&history, &mut |it| episodes.push(describer.describe(it)));
                lines += history.member.lines.len();
            }
            progress.advance(lines);
            episodes
        });
        let families = histories.codes.ontology.families().iter().map(|it| it.id.clone()).collect();
        Self { families, regions: Vec::new(), providers: histories.claims.providers.clone(), chunks: chunks.collect() }
    }

    pub fn iter(&self) -> impl Iterator<Item = &Episode> {
        self.chunks.iter().flatten()
    }
}

impl<'a> Describer<'a> {
    pub fn new(
        histories: &Histories<'_>,
        history: History<'a>,
        treatments: &'a Treatments,
        enrollment: Option<&'a Enrollment>,
    ) -> Self {
        let (claims, conditions, mut diagnosed) = (histories.claims, history.codes.ontology.conditions(), Vec::new());
        for encounter in history.encounters {
            diagnosed.extend(
                history.conditions(encounter).filter(|it| conditions[*it].is_chronic).map(|it| (it, encounter.start)),
            );
        }
        diagnosed.sort_unstable();
        let enrollment = enrollment.map(|it| it.spans(claims.members.get(history.member.id)));
        Self { history, treatments, diagnosed, enrollment, last_day: claims.period.unwrap_or_default().1 }
    }

    pub fn describe(&self, built: &Built<'_>) -> Episode {
        let (anchor, own) = (built.anchor, self.history.lines(built.anchor));
        let in_year_before = |it: &(usize, Day)| (1..=365).contains(&(anchor.start - it.1));
        let comorbidities =
            self.diagnosed.chunk_by(|one, other| one.0 == other.0).filter(|it| it.iter().any(in_year_before));
        let is_enrolled = |spans: &[(Day, Day)]| spans.iter().any(|it| it.0 <= anchor.start && built.window.1 <= it.1);
        Episode {
            family: Id::new(built.family),
            region: None,
            location: anchor.location,
            practitioner: anchor.practitioner,
            day: Some(anchor.start),
            cost: built.counted(&self.history).map(|it| it.allowed).sum(),
            place: Some(anchor.place),
            age: own[0].age,
            comorbidities: Some(comorbidities.take(u8::MAX.into()).count() as u8),
            is_commercial: own.iter().all(|it| it.is_commercial),
            is_on_path: self.treatments.is_step(&self.history, anchor),
            // An anchor that was never paid for leaves only its accessories, which would pass for a bargain.
            is_complete: built.window.1 <= self.last_day
                && self.enrollment.is_none_or(is_enrolled)
                && (anchor.cost > 0 || built.accessories.is_empty()),
        }
    }
}
