//! What a provider sees of its standing, and what other rates would make of its rank.

mod rates;

use std::collections::BTreeMap;

use payerd_claims::{CodeKind, Id, Line};
use payerd_pricing::ontology::Code;
use payerd_pricing::tables::Sku;
use payerd_pricing::{Money, Scaling};

pub use self::rates::{Change, Fees};
use crate::ranking::{Ranked, percentile};
use crate::{BatchError, History, Outcome, require};

#[derive(Debug, Clone, PartialEq)]
pub struct View {
    pub sku: Sku,
    /// Of its own episodes, adjusted.
    pub mean_cost: Money,
    /// The 10th and 90th percentiles of the region's adjusted episodes.
    pub market: (Money, Money),
    /// Its mean episode at the fee schedule over the region's, and the rest of its price factor.
    pub utilization_and_cost: Option<(f64, f64)>,
    /// How many of the region's codes the schedule lacks. They are priced at the region's mean.
    pub codes_without_fee: usize,
    /// What its episodes are made of, the dearest first.
    pub services: Vec<Service>,
    /// With the changed rates, if there are any.
    pub repriced: Option<Sku>,
}

#[derive(Debug, Clone, PartialEq)]
pub struct Service {
    pub code: Option<Code>,
    /// Units in the mean episode.
    pub frequency: f64,
    /// For one unit, as it was paid.
    pub allowed: Money,
}

/// A counted line of a priced episode.
#[derive(Debug, Clone, Copy)]
struct Billed<'a> {
    code: Option<&'a Code>,
    /// `26`, `TC` or nothing.
    part: &'a str,
    units: f64,
    cents: f64,
    is_anchor: bool,
}

impl View {
    pub fn new(
        outcome: &Outcome<'_>,
        family: &str,
        location: &str,
        fees: Option<&Fees>,
        changes: &[Change],
    ) -> Result<Self, BatchError> {
        let unusable = BatchError::Unusable;
        let histories = outcome
            .histories
            .as_ref()
            .ok_or_else(|| unusable("a provider's view needs claims, not imported episodes".to_owned()))?;
        let at =
            outcome.batch.ontology.family(family).ok_or_else(|| unusable(format!("{family:.60} is not a family")))?;
        let ranker = outcome.ranker()?;
        let rows =
            outcome.ranks.iter().find(|it| it.family.eq_ignore_ascii_case(family)).map_or(&[][..], |it| &it.rows);
        let has_npi = |it: &&Ranked| {
            ranker.market.find(&it.sku.location).is_some_and(|it| it.location.npi.as_deref() == Some(location))
        };
        let row =
            rows.iter().find(|it| it.sku.location.eq_ignore_ascii_case(location)).or_else(|| rows.iter().find(has_npi));
        let none = || unusable(format!("{location:.60} has no priced episode of {family}"));
        let (row, mean) = row.and_then(|it| Some((it, it.mean?))).ok_or_else(none)?;
        let is_in_region = |region: Id| ranker.market.regions[region.index()] == row.sku.region;

        let (mut own, mut region) = (Vec::new(), Vec::new());
        outcome.each_episode(&mut |history, built, episode| {
            if let Some((_, site)) = ranker.admitted(&episode).filter(|it| built.family == at && is_in_region(it.0)) {
                let is_anchor = |it: &usize| built.anchor.lines().contains(it);
                let lines =
                    Vec::from_iter(built.lines.iter().map(|it| {
                        Billed::new(histories.codes.all, history, &history.member.lines[*it], is_anchor(it))
                    }));
                own.extend((ranker.market.site(site).location.id == row.sku.location).then(|| lines.clone()));
                region.push(lines);
            }
        });
        let mut costs =
            Vec::from_iter(ranker.adjusted(at).iter().filter(|it| is_in_region(it.region)).map(|it| it.cost));
        let market = [0.1, 0.9].map(|it| Money::rounded(percentile(&mut costs, it).unwrap_or(0.0))).into();

        let usual = by_code(&region);
        let at_fees = |fees: &Fees, episodes: &[Vec<Billed<'_>>]| {
            let fee =
                |it: &Billed<'_>| fees.cents(it.code, it.part).unwrap_or_else(|| usual[&it.code].1 / usual[&it.code].0);
            episodes.iter().flatten().map(|it| fee(it) * it.units).sum::<f64>() / episodes.len() as f64
        };
        let utilization = fees.map(|it| at_fees(it, &own) / at_fees(it, &region)).filter(|it| it.is_normal());
        let mut services = Vec::from_iter(by_code(&own));
        services.sort_by(|one, other| other.1.1.total_cmp(&one.1.1));
        let service = |(code, (units, cents)): (Option<&Code>, (f64, f64))| Service {
            code: code.cloned(),
            frequency: units / own.len() as f64,
            allowed: Money::rounded(cents / units),
        };
        Ok(Self {
            sku: row.sku.clone(),
            mean_cost: Money::rounded(mean),
            market,
            utilization_and_cost: utilization.map(|it| (it, row.cost / row.regional_mean / it)),
            codes_without_fee: fees.map_or(0, |fees| usual.keys().filter(|it| fees.cents(**it, "").is_none()).count()),
            services: services.into_iter().map(service).collect(),
            repriced: if changes.is_empty() {
                None
            } else {
                Some(reprice(rows, row, &own, changes, ranker.settings.scaling)?)
            },
        })
    }
}

impl<'a> Billed<'a> {
    fn new(all: &'a [payerd_claims::ClaimCode], history: &History<'_>, line: &Line, is_anchor: bool) -> Self {
        let codes = || history.member.codes(line).iter().map(|it| &all[it.index()]);
        let code =
            codes().next().filter(|it| matches!(it.kind, CodeKind::Service | CodeKind::Revenue)).map(|it| &it.code);
        let part = codes()
            .filter(|it| it.kind == CodeKind::Modifier)
            .map(|it| it.code.value())
            .find(|it| matches!(*it, "26" | "TC"));
        Self {
            code,
            part: part.unwrap_or_default(),
            units: line.units.max(1).into(),
            cents: line.allowed as f64,
            is_anchor,
        }
    }
}

/// Units and cents.
fn by_code<'a>(episodes: &[Vec<Billed<'a>>]) -> BTreeMap<Option<&'a Code>, (f64, f64)> {
    let mut all = BTreeMap::<_, (f64, f64)>::new();
    for line in episodes.iter().flatten() {
        let sums = all.entry(line.code).or_default();
        *sums = (sums.0 + line.units, sums.1 + line.cents);
    }
    all
}

/// Its cost moves in proportion to its episodes', so that the adjustments still hold. The region's mean stays.
fn reprice(
    rows: &[Ranked],
    own: &Ranked,
    episodes: &[Vec<Billed<'_>>],
    changes: &[Change],
    scaling: Scaling,
) -> Result<Sku, BatchError> {
    for code in changes.iter().flat_map(|it| it.scope.codes()) {
        require(episodes.iter().flatten().any(|it| rates::is_code(code, it.code)), || {
            format!("none of the episodes has the code {code:.60}")
        })?;
    }
    let before: f64 = episodes.iter().flatten().map(|it| it.cents).sum();
    let after: f64 = episodes.iter().map(|it| rates::cost(it, changes)).sum();
    let mut region = Vec::from_iter(rows.iter().filter(|it| it.sku.region == own.sku.region).cloned());
    let at = region.partition_point(|it| it.sku.location < own.sku.location);
    region[at].cost = own.cost * after / before;
    Ranked::spread(&mut region, scaling);
    Ok(Sku { cost: Money::rounded(region[at].cost), ..region.swap_remove(at).sku })
}
