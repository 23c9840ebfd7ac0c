//! Thresholds, stars, and how far a measure is from them.

use std::collections::BTreeMap;

use rust_decimal::Decimal;

use crate::Lacks;
use crate::figure::Figure;

crate::codes! {
    /// A type of threshold, with its stars.
    Level: Option<u8> {
        Star1 "star-1" Some(1),
        Star2 "star-2" Some(2),
        Star3 "star-3" Some(3),
        Star4 "star-4" Some(4),
        Star5 "star-5" Some(5),
        Hedis50 "hedis-50-percentile" None,
        Hedis75 "hedis-75-percentile" None,
        Hedis90 "hedis-90-percentile" None,
    }
}

crate::codes! {
    /// Whether a measure bears on payment.
    Status { Contractual "contractual", Alternate "contractual-alternate", ReportingOnly "reporting-only" }
}

/// A proportion's are fractions. Those of another measure are in the unit of its score.
#[derive(Debug, Clone, Default, PartialEq, Eq)]
pub struct Thresholds(pub BTreeMap<Level, Decimal>);

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Rate {
    /// After exclusions and exceptions. It is compared without rounding.
    Proportion {
        numerator: u64,
        denominator: u64,
    },
    Measured(Decimal),
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct Score {
    pub rate: Rate,
    /// Whether lower is better.
    pub is_inverse: bool,
}

/// One of a contract's measures, and how some members did in it.
#[derive(Debug, Clone)]
pub struct Standing<'a> {
    pub name: &'a str,
    pub status: Status,
    pub weight: Decimal,
    pub thresholds: &'a Thresholds,
    /// None if too few members were in it.
    pub score: Result<Option<Score>, Lacks>,
}

impl Score {
    pub fn meets(self, threshold: Decimal) -> bool {
        match self.rate {
            Rate::Proportion { .. } => self.gap(threshold).is_some_and(|it| it.is_zero()),
            Rate::Measured(score) if self.is_inverse => score <= threshold,
            Rate::Measured(score) => score >= threshold,
        }
    }

    /// How many members must join the numerator to meet a threshold, or leave it if lower is better.
    pub fn gap(self, threshold: Decimal) -> Option<Decimal> {
        let Rate::Proportion { numerator, denominator } = self.rate else { return None };
        let (numerator, line) = (Decimal::from(numerator), threshold.saturating_mul(denominator.into()));
        let gap = if self.is_inverse { numerator - line.floor() } else { line.ceil() - numerator };
        Some(gap.max(Decimal::ZERO).normalize())
    }
}

impl Thresholds {
    /// Those of the highest threshold that is met, or 0. None if no threshold is for stars.
    pub fn stars(&self, score: Score) -> Option<u8> {
        self.0
            .iter()
            .filter_map(|(level, it)| level.about().map(|stars| if score.meets(*it) { stars } else { 0 }))
            .max()
    }

    /// Thresholds that grow easier as they rise, or a percentage that lacks its sign, would give wrong stars.
    pub fn check(&self, is_proportion: bool, is_inverse: bool) -> Result<(), String> {
        if let Some((level, value)) = self.0.iter().find(|it| is_proportion && *it.1 > Decimal::ONE) {
            return Err(format!("{} is {value}, which no proportion reaches; write {value}%", level.code()));
        }
        let mut pairs = self.0.iter().zip(self.0.iter().skip(1));
        let wrong = pairs.find(|(lower, higher)| {
            lower.0.about().is_some() == higher.0.about().is_some()
                && if is_inverse { higher.1 > lower.1 } else { higher.1 < lower.1 }
        });
        wrong.map_or(Ok(()), |(lower, higher)| {
            let better = if is_inverse { "lower" } else { "higher" };
            Err(format!("{} is easier than {}, since a {better} score is better", higher.0.code(), lower.0.code()))
        })
    }
}

/// A measure that has only percentiles is not in it.
pub(crate) fn weighted_stars(standings: &[Standing<'_>]) -> Figure {
    weighted(standings, |standing, score| match standing.thresholds.stars(score) {
        None if standing.thresholds.0.is_empty() => Some(Figure::lacking(format!("thresholds for {}", standing.name))),
        stars => stars.map(Figure::of),
    })
}

/// The weighted share of the measures that meet their threshold of this level.
pub(crate) fn share_meeting(standings: &[Standing<'_>], goal: Level) -> Figure {
    weighted(standings, |standing, score| {
        let is_met = standing.thresholds.0.get(&goal).map(|it| u8::from(score.meets(*it)));
        Some(Figure::or_lacking(is_met, &format!("{} for {}", goal.code(), standing.name)))
    })
}

/// Over the contractual measures. For each that has too few members, the next alternate stands in.
fn weighted(standings: &[Standing<'_>], value: impl Fn(&Standing<'_>, Score) -> Option<Figure>) -> Figure {
    let with = |status: Status| standings.iter().filter(move |it| it.status == status);
    let is_rated = |it: &&Standing<'_>| it.score != Ok(None);
    let unrated = with(Status::Contractual).filter(|it| !is_rated(it)).count();
    let counted = with(Status::Contractual).chain(with(Status::Alternate).filter(is_rated).take(unrated));
    let (mut sum, mut weights) = (Figure::of(0), Figure::of(0));
    for standing in counted.filter(|it| !it.weight.is_zero()) {
        let found = match &standing.score {
            Ok(score) => score.and_then(|it| value(standing, it)),
            Err(lacks) => Some(Figure(Err(lacks.clone()))),
        };
        if let Some(found) = found {
            (sum, weights) = (sum + found * Figure::of(standing.weight), weights + Figure::of(standing.weight));
        }
    }
    if weights.is_zero() {
        Figure::lacking("a contractual measure with a rating")
    } else {
        sum.over(weights, "weights")
    }
}
