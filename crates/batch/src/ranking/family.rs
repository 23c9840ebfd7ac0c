//! One family's means, imputed costs, factors and ranks.

use payerd_claims::{Day, Id};
use payerd_pricing::tables::{Origin, Sku};
use payerd_pricing::{Money, Place, Rank, Scaling};
use rustc_hash::{FxHashMap, FxHashSet};

use super::credibility::Trust;
use super::{FamilyRanks, Item, Ranked, Ranker, Subject, Total};
use crate::codes::PLACES;
use crate::market::{Market, Site};

/// A provider in one region.
struct Unit {
    region: Id,
    subject: Id,
    /// The lowest of its locations.
    site: Id,
    /// The most acute of its episodes', priced or not.
    place: Option<Place>,
    /// Whether it had an episode in the last two years.
    is_active: bool,
    /// Before adjustment.
    recent: Total,
    /// By place, and last those with none.
    priced: [Total; PLACES.len() + 1],
}

/// A group of episodes that a provider without its own may borrow.
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
enum Pool<'a> {
    /// With whether they are inpatient. None is all of them, for a borrower whose place is unknown.
    TinAndZip(&'a str, &'a str, Option<bool>),
    TinAndRegion(&'a str, Id, Option<bool>),
    Tin(&'a str, Option<bool>),
    RegionAndPlace(Id, Place),
    /// With its level.
    Region(usize, Id),
}

struct Pools<'a>(FxHashMap<Pool<'a>, Total>);

pub(super) fn rank(ranker: &Ranker<'_>, level: usize, subject: Subject, mut items: Vec<Item>, ranks: &mut FamilyRanks) {
    let (market, settings, family) = (&ranker.market, ranker.settings, ranks.family.to_lowercase());
    let [two_years_ago, three_years_ago] = [-24, -36].map(|months| ranker.priced_on.map(|it| it.plus_months(months)));
    let is_after = |item: &Item, start: Option<Day>| item.day.is_none() || item.day > start;
    let (mut units, mut numbers) = (Vec::new(), FxHashMap::default());
    items.retain_mut(|item| {
        let number = *numbers.entry((item.region, item.subject)).or_insert_with(|| {
            units.push(Unit::new(item.region, item.subject, item.site));
            units.len() - 1
        });
        let (unit, is_admitted) = (&mut units[number], settings.adjustments.admits(item, &mut ranks.dropped));
        (unit.site, unit.place) = (unit.site.min(item.site), unit.place.into_iter().chain(item.place).min());
        unit.is_active |= is_after(item, two_years_ago);
        if is_admitted && is_after(item, three_years_ago) {
            unit.recent.add(item.cost);
        }
        // From here on, an item's subject is its unit.
        item.subject = Id::new(number);
        is_admitted
    });
    let admitted = items.len();
    settings.adjustments.apply(&mut items, ranker.priced_on);
    ranks.dropped.below_floor = admitted - items.len();
    items
        .iter()
        .for_each(|it| units[it.subject.index()].priced[it.place.map_or(PLACES.len(), |it| it as usize)].add(it.cost));
    let means = Vec::from_iter(units.iter().map(|it| it.total().mean().unwrap_or(0.0)));

    if subject == Subject::Location {
        let present = FxHashSet::from_iter(units.iter().map(|it| it.site));
        let sites = (0..market.sites.len())
            .map(Id::new)
            .filter(|it| market.site(*it).families.iter().flatten().any(|it| *it == family));
        units.extend(
            sites.filter(|it| !present.contains(it)).map(|it| Unit::new(market.site(it).regions[level], it, it)),
        );
    }
    units.sort_unstable_by_key(|it| (it.region, it.subject));
    let totals = Vec::from_iter(units.iter().map(Unit::total));
    let trust = settings.credibility.fit(&totals, items.iter().map(|it| it.cost - means[it.subject.index()]));
    let family_mean = totals.iter().copied().sum::<Total>().mean().unwrap_or(0.0);
    ranks.mean_cost = Money::rounded(family_mean);
    let pools = Pools::new(market, level, if totals.iter().any(|it| it.count == 0) { &units } else { &[] });
    for units in units.chunk_by(|one, other| one.region == other.region) {
        let own = units.iter().map(Unit::total).sum::<Total>().mean().map(|it| (it, Origin::Region));
        let wider = |level: usize| {
            units.iter().find_map(|it| pools.get(Pool::Region(level, market.site(it.site).regions[level]))?.mean())
        };
        let regional =
            own.or_else(|| Some(((level + 1..3).find_map(wider)?, Origin::WiderRegion))).filter(|it| it.0 > 0.0);
        let from = ranks.rows.len();
        for unit in units {
            let site = market.site(unit.site);
            let (cost, credibility, origin) =
                regional.map_or((family_mean, 0.0, Origin::Nobody), |it| unit.cost(site, it, trust, &pools));
            let regional_mean = regional.map_or(family_mean, |it| it.0);
            let is_listed = site.families.as_ref().is_some_and(|it| it.is_empty() || it.contains(&family));
            let sku = Sku {
                location: market.site(unit.subject).location.id.clone(),
                region: market.regions[unit.region.index()].clone(),
                episodes: unit.total().count,
                recent_episodes: unit.recent.count,
                recent_mean: unit.recent.mean().map(Money::rounded),
                cost: Money::rounded(cost),
                factor: 1.0,
                rank: Rank::MIDDLE,
                origin,
                confidence: if unit.is_active {
                    1.0
                } else if is_listed {
                    0.5
                } else {
                    0.0
                },
            };
            ranks.rows.push(Ranked { sku, mean: unit.total().mean(), credibility, cost, regional_mean });
        }
        Ranked::spread(&mut ranks.rows[from..], settings.scaling);
    }
}

impl Ranked {
    /// Gives the providers of one region their factors and ranks, from their costs.
    pub(crate) fn spread(region: &mut [Self], scaling: Scaling) {
        let factors = Vec::from_iter(
            region.iter().map(|it| if it.regional_mean > 0.0 { it.cost / it.regional_mean } else { 1.0 }),
        );
        // Float error must not tell equal costs apart.
        let settled = Vec::from_iter(factors.iter().map(|it| (it * 1e12).round() / 1e12));
        for ((row, factor), rank) in region.iter_mut().zip(&settled).zip(scaling.ranks(&settled)) {
            (row.sku.factor, row.sku.rank) = (Scaling::rounded(*factor), rank);
        }
    }
}

impl Unit {
    fn new(region: Id, subject: Id, site: Id) -> Self {
        Self {
            region,
            subject,
            site,
            place: None,
            is_active: false,
            recent: Total::default(),
            priced: Default::default(),
        }
    }

    fn total(&self) -> Total {
        self.priced.into_iter().sum()
    }

    /// With its credibility and its origin.
    fn cost(&self, site: &Site, regional: (f64, Origin), trust: Trust, pools: &Pools<'_>) -> (f64, f64, Origin) {
        let place = site.place.or(self.place);
        let related = self.related(site, place.map(|it| it == Place::Inpatient));
        let borrowed = related.filter_map(|(pool, origin)| Some((pools.get(pool)?, origin)));
        if let Some((total, mean, origin)) =
            [(self.total(), Origin::Own)].into_iter().chain(borrowed).find_map(|it| Some((it.0, it.0.mean()?, it.1)))
        {
            let weight = trust.of(total.count);
            return (weight * mean + (1.0 - weight) * regional.0, weight, origin);
        }
        let at_place = place.and_then(|it| pools.get(Pool::RegionAndPlace(self.region, it))?.mean());
        at_place.map_or((regional.0, 0.0, regional.1), |it| (it, 0.0, Origin::RegionAndPlace))
    }

    /// The pools of its TIN, the closest first.
    fn related<'a>(&self, site: &'a Site, is_inpatient: Option<bool>) -> impl Iterator<Item = (Pool<'a>, Origin)> {
        let (tin, zip) = (site.location.tin.as_deref(), site.location.zip.as_deref());
        let pools = [
            tin.zip(zip).map(|it| (Pool::TinAndZip(it.0, it.1, is_inpatient), Origin::SameTinAndZip)),
            tin.map(|it| (Pool::TinAndRegion(it, self.region, is_inpatient), Origin::SameTinAndRegion)),
            tin.map(|it| (Pool::Tin(it, is_inpatient), Origin::SameTin)),
        ];
        pools.into_iter().flatten()
    }
}

impl<'a> Pools<'a> {
    fn new(market: &'a Market, level: usize, units: &[Unit]) -> Self {
        let mut pools = FxHashMap::<Pool<'a>, Total>::default();
        for unit in units {
            let site = market.site(unit.site);
            for (at, total) in unit.priced.iter().enumerate().filter(|it| it.1.count > 0) {
                let place = PLACES.get(at).copied().or(site.place);
                let classes = [None, Some(place == Some(Place::Inpatient))];
                let related = classes.into_iter().flat_map(|it| unit.related(site, it)).map(|it| it.0);
                let wider = (level + 1..3).map(|it| Pool::Region(it, site.regions[it]));
                let all = related.chain(wider).chain(place.map(|it| Pool::RegionAndPlace(unit.region, it)));
                all.for_each(|it| pools.entry(it).or_default().absorb(*total));
            }
        }
        Self(pools)
    }

    fn get(&self, pool: Pool<'a>) -> Option<Total> {
        self.0.get(&pool).copied()
    }
}
