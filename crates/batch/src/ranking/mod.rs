//! From episodes to each provider's cost, factor and rank in its region.

mod adjust;
mod credibility;
mod family;

use payerd_claims::{Day, Id};
use payerd_pricing::tables::Sku;
use payerd_pricing::{Money, Place, Scaling};
use rayon::prelude::*;

pub(crate) use self::adjust::percentile;
pub use self::adjust::{Adjustments, Dropped, Limit};
pub use self::credibility::Credibility;
use crate::episodes::{Episode, Episodes};
use crate::market::Market;
use crate::{BatchError, Directory, require};

#[derive(Debug, Clone, Copy, Default, PartialEq)]
pub struct Settings {
    pub adjustments: Adjustments,
    pub credibility: Credibility,
    pub scaling: Scaling,
    /// The day that costs are inflated to. None is the last day of the data.
    pub priced_on: Option<Day>,
}

#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
pub enum Subject {
    #[default]
    Location,
    /// Within the regions of the locations where they work.
    Practitioner,
}

#[derive(Debug, Clone, Default, PartialEq)]
pub struct FamilyRanks {
    pub family: String,
    /// Priced or not.
    pub episodes: usize,
    pub dropped: Dropped,
    pub(crate) mean_cost: Money,
    /// By region, then by provider.
    pub rows: Vec<Ranked>,
}

/// A [`Sku`], with the figures behind it in unrounded cents.
#[derive(Debug, Clone, PartialEq)]
pub struct Ranked {
    pub sku: Sku,
    /// Of its own adjusted episodes.
    pub mean: Option<f64>,
    /// The weight of those, or of the ones that it borrows, against the region's.
    pub credibility: f64,
    pub cost: f64,
    pub regional_mean: f64,
}

pub struct Ranker<'a> {
    pub(crate) market: Market,
    episodes: &'a Episodes,
    /// By family, from 0.
    levels: Vec<usize>,
    pub(crate) settings: Settings,
    pub(crate) priced_on: Option<Day>,
}

/// An episode of one family.
#[derive(Debug, Clone, Copy)]
pub(crate) struct Item {
    /// In cents.
    pub cost: f64,
    pub region: Id,
    /// The site that is ranked, and that of the location.
    subject: Id,
    site: Id,
    day: Option<Day>,
    place: Option<Place>,
    /// Of case mix.
    cell: Option<u8>,
    is_commercial: bool,
    is_complete: bool,
}

/// A sum that is the same in whichever order it is added up.
#[derive(Debug, Clone, Copy, Default)]
struct Total {
    count: u32,
    /// In 2^-20 cents.
    sum: i128,
}

impl<'a> Ranker<'a> {
    /// `level_of` gives a family's region level, from 1 to 3.
    pub fn new(
        episodes: &'a Episodes,
        directory: &Directory,
        settings: Settings,
        level_of: &dyn Fn(&str) -> u8,
    ) -> Result<Self, BatchError> {
        let Adjustments { inflation, floor, cap, .. } = settings.adjustments;
        let rate = inflation.unwrap_or(0.0);
        require((-0.5..=1.0).contains(&rate), || {
            format!("the inflation is {}%, but must be from -50% to 100%", rate * 100.0)
        })?;
        if let (Some(Limit::Amount(floor)), Some(Limit::Amount(cap))) = (floor, cap) {
            require(floor <= cap, || format!("the floor {floor} is above the cap {cap}"))?;
        }
        require(cap != Some(Limit::Amount(Money::ZERO)), || "the cap must be above $0".to_owned())?;
        let levels = episodes.families.iter().map(|it| usize::from(level_of(it).clamp(1, 3) - 1)).collect();
        let priced_on = settings.priced_on.or_else(|| episodes.iter().filter_map(|it| it.day).max());
        Ok(Self { market: Market::new(episodes, directory), episodes, levels, settings, priced_on })
    }

    /// In the order of the episodes' families.
    pub fn rank(&self, subject: Subject) -> Vec<FamilyRanks> {
        let families = self.episodes.families.len();
        let pieces = Vec::from_iter(self.episodes.chunks.iter().flat_map(|it| it.chunks(1 << 16)));
        let share = pieces.len().div_ceil(rayon::current_num_threads()).max(1);
        let sort = |pieces: &[&[Episode]]| {
            let mut counts = vec![0; families];
            pieces.iter().copied().flatten().for_each(|it| counts[it.family.index()] += 1);
            let mut items = Vec::from_iter(counts.iter().map(|it| Vec::with_capacity(*it)));
            pieces.iter().copied().flatten().for_each(|it| items[it.family.index()].extend(self.item(it, subject)));
            (items, counts)
        };
        let sorted: Vec<(Vec<Vec<Item>>, Vec<usize>)> = pieces.par_chunks(share).map(sort).collect();
        let rank = |at: usize| {
            let items = Vec::from_iter(sorted.iter().map(|it| &*it.0[at])).concat();
            let episodes = sorted.iter().map(|it| it.1[at]).sum::<usize>();
            let mut ranks =
                FamilyRanks { family: self.episodes.families[at].clone(), episodes, ..FamilyRanks::default() };
            ranks.dropped.no_provider = episodes - items.len();
            family::rank(self, self.levels[at], subject, items, &mut ranks);
            ranks
        };
        (0..families).into_par_iter().with_max_len(1).map(rank).collect()
    }

    /// The priced episodes of one family, at their adjusted costs.
    pub(crate) fn adjusted(&self, family: usize) -> Vec<Item> {
        let own = self.episodes.iter().filter(|it| it.family.index() == family);
        let (mut items, adjustments) =
            (Vec::from_iter(own.filter_map(|it| self.item(it, Subject::Location))), self.settings.adjustments);
        items.retain(|it| adjustments.admits(it, &mut Dropped::default()));
        adjustments.apply(&mut items, self.priced_on);
        items
    }

    /// None for an episode that is not priced.
    pub(crate) fn admitted(&self, episode: &Episode) -> Option<(Id, Id)> {
        let item = self
            .item(episode, Subject::Location)
            .filter(|it| self.settings.adjustments.admits(it, &mut Dropped::default()));
        item.map(|it| (it.region, it.site))
    }

    #[inline]
    fn item(&self, episode: &Episode, subject: Subject) -> Option<Item> {
        let Episode { day, place, is_commercial, is_complete, .. } = *episode;
        let site = self.market.site_id(episode.location?);
        Some(Item {
            cost: episode.cost as f64,
            region: self.market.region(episode.region, site, self.levels[episode.family.index()]),
            subject: if subject == Subject::Location { site } else { self.market.site_id(episode.practitioner?) },
            cell: episode.age.zip(episode.comorbidities).map(adjust::cell),
            site,
            day,
            place,
            is_commercial,
            is_complete,
        })
    }
}

impl Total {
    const UNIT: f64 = (1 << 20) as f64;

    #[inline]
    fn add(&mut self, cents: f64) {
        self.count += 1;
        self.sum += i128::from((cents * Self::UNIT + 0.5) as i64);
    }

    fn absorb(&mut self, other: Self) {
        (self.count, self.sum) = (self.count + other.count, self.sum + other.sum);
    }

    fn mean(self) -> Option<f64> {
        (self.count > 0).then(|| self.sum as f64 / Self::UNIT / f64::from(self.count))
    }
}

impl std::iter::Sum for Total {
    fn sum<I: Iterator<Item = Self>>(totals: I) -> Self {
        let mut sum = Self::default();
        totals.for_each(|it| sum.absorb(it));
        sum
    }
}
