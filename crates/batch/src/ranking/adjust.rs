//! The five adjustments of a family's episode costs, in their order.

use payerd_claims::Day;
use payerd_pricing::Money;

use super::{Item, Total};

/// A family with fewer episodes has no percentiles.
const FOR_PERCENTILES: usize = 100;
/// A cell of case mix with fewer episodes is left as it is.
const FOR_CELL: u32 = 30;

/// None switches one off.
#[derive(Debug, Clone, Copy, PartialEq)]
pub struct Adjustments {
    pub commercial_only: bool,
    /// In a year, as a fraction.
    pub inflation: Option<f64>,
    /// Episodes below it are dropped.
    pub floor: Option<Limit>,
    /// Costs above it are lowered to it.
    pub cap: Option<Limit>,
    pub case_mix: bool,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Limit {
    /// The 1st for a floor, the 99th for a cap.
    Percentile,
    Amount(Money),
}

/// How many episodes were not priced, by the first cause.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
pub struct Dropped {
    pub(crate) no_provider: usize,
    pub incomplete: usize,
    pub(crate) not_commercial: usize,
    pub(crate) not_positive: usize,
    pub(crate) below_floor: usize,
}

impl Default for Adjustments {
    fn default() -> Self {
        let percentile = Some(Limit::Percentile);
        Self { commercial_only: true, inflation: Some(0.06), floor: percentile, cap: percentile, case_mix: true }
    }
}

impl Adjustments {
    /// Counts an episode that cannot be priced, whatever the others cost.
    #[inline]
    pub(super) fn admits(&self, item: &Item, dropped: &mut Dropped) -> bool {
        *if !item.is_complete {
            &mut dropped.incomplete
        } else if self.commercial_only && !item.is_commercial {
            &mut dropped.not_commercial
        } else if item.cost <= 0.0 {
            &mut dropped.not_positive
        } else {
            return true;
        } += 1;
        false
    }

    pub(super) fn apply(&self, items: &mut Vec<Item>, priced_on: Option<Day>) {
        if let Some((rate, priced_on)) = self.inflation.zip(priced_on) {
            // Episodes are many and their days few.
            let mut known = vec![(0, 1.0); 4096];
            for item in items.iter_mut() {
                let days = item.day.map_or(0, |it| priced_on - it);
                let slot = &mut known[days as usize % 4096];
                if slot.0 != days {
                    *slot = (days, (1.0 + rate).powf(f64::from(days) / 365.25));
                }
                item.cost *= slot.1;
            }
        }
        let has_percentiles = items.len() >= FOR_PERCENTILES;
        let cents = |limit: Option<Limit>, items: &[Item], share: f64| match limit? {
            Limit::Amount(amount) => Some(amount.as_f64()),
            Limit::Percentile if has_percentiles => {
                percentile(&mut Vec::from_iter(items.iter().map(|it| it.cost)), share)
            }
            Limit::Percentile => None,
        };
        if let Some(floor) = cents(self.floor, items, 0.01) {
            items.retain(|it| it.cost >= floor);
        }
        if let Some(cap) = cents(self.cap, items, 0.99) {
            items.iter_mut().for_each(|it| it.cost = it.cost.min(cap));
        }
        if self.case_mix {
            level_case_mix(items);
        }
    }
}

impl Dropped {
    /// Each count, with what follows "episodes that".
    pub fn causes(self) -> [(&'static str, usize); 5] {
        [
            ("name no provider", self.no_provider),
            ("are incomplete", self.incomplete),
            ("are not commercial", self.not_commercial),
            ("cost nothing or less", self.not_positive),
            ("cost less than the floor", self.below_floor),
        ]
    }
}

/// By linear interpolation between the two nearest values, which must be positive.
pub(crate) fn percentile(values: &mut [f64], share: f64) -> Option<f64> {
    let position = values.len().checked_sub(1)? as f64 * share;
    let (_, below, rest) = values.select_nth_unstable_by_key(position as usize, |it| it.to_bits());
    let above = rest.iter().copied().reduce(f64::min).unwrap_or(*below);
    Some(*below + (above - *below) * position.fract())
}

#[inline]
pub(super) fn cell((age, comorbidities): (u8, u8)) -> u8 {
    let band = |value: u8, starts: &[u8]| starts.iter().filter(|it| value >= **it).count() as u8;
    3 * band(age, &[18, 45, 65]) + band(comorbidities, &[1, 3])
}

fn level_case_mix(items: &mut [Item]) {
    const UNKNOWN: usize = 12;
    let mut cells = [Total::default(); UNKNOWN + 1];
    items.iter().for_each(|it| cells[it.cell.map_or(UNKNOWN, usize::from)].add(it.cost));
    let all = cells.into_iter().sum::<Total>().mean();
    let factors = cells
        .map(|it| it.mean().filter(|mean| it.count >= FOR_CELL && *mean > 0.0).zip(all).map_or(1.0, |it| it.0 / it.1));
    items.iter_mut().for_each(|it| it.cost /= it.cell.map_or(1.0, |it| factors[usize::from(it)]));
}
