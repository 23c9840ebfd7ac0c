//! From raw scores to the score that CMS pays by. The figures are those of each year's Rate Announcement.

use serde::Deserialize;

use crate::{Factor, RiskError, Version};

pub const DEFAULT_PAYMENT_YEAR: i16 = 2026;

/// A model's weight and normalization factor, in thousandths.
type Announced = (i64, Option<i64>);

/// For each year, V24 and V28.
const ANNOUNCED: [(i16, [Announced; 2]); 3] = [
    (2024, [(670, Some(1146)), (330, Some(1015))]),
    (2025, [(330, Some(1153)), (670, Some(1045))]),
    (2026, [(0, None), (1000, Some(1067))]),
];
/// The least that the law allows, and what CMS has applied in each of those years.
const CODING_ADJUSTMENT: Factor = Factor::from_thousandths(59);

/// What an operator states of one payment year. The rest is as CMS announced it.
#[derive(Debug, Clone, Copy, Default, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct PaymentSettings {
    pub coding_adjustment: Option<Factor>,
    pub v24: ModelSettings,
    pub v28: ModelSettings,
}

#[derive(Debug, Clone, Copy, Default, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct ModelSettings {
    pub weight: Option<Factor>,
    pub normalization: Option<Factor>,
}

/// The factors of one payment year.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Payment {
    pub(crate) year: i16,
    coding_adjustment: Factor,
    /// Each model that has a weight, with that and its normalization factor.
    parts: Vec<(Version, Factor, Factor)>,
}

impl PaymentSettings {
    /// With all the weight on one model.
    pub fn only(mut self, version: Version) -> Self {
        let weight = |it| Some(if it == version { Factor::ONE } else { Factor::ZERO });
        (self.v24.weight, self.v28.weight) = (weight(Version::V24), weight(Version::V28));
        self
    }

    /// The models that count in a year, with their weights. After the announced years it is V28, and before them V24.
    pub fn blend(&self, year: i16) -> Result<Vec<(Version, Factor)>, RiskError> {
        let stated = [self.v24.weight, self.v28.weight];
        let weights = match ANNOUNCED.iter().rfind(|it| it.0 <= year) {
            _ if stated.iter().any(Option::is_some) => stated.map(Option::unwrap_or_default),
            Some((_, models)) => models.map(|it| Factor::from_thousandths(it.0)),
            None => [Factor::ONE, Factor::ZERO],
        };
        match weights.into_iter().sum() {
            Factor::ONE => Ok(Version::ALL.into_iter().zip(weights).filter(|it| it.1 > Factor::ZERO).collect()),
            sum => Err(RiskError::Weights { year, sum }),
        }
    }
}

impl Payment {
    pub fn new(year: i16, settings: &PaymentSettings) -> Result<Self, RiskError> {
        let announced = ANNOUNCED.iter().find(|it| it.0 == year);
        let part = |(version, weight): (Version, Factor)| {
            let stated = [settings.v24, settings.v28][version as usize].normalization;
            match stated.or_else(|| announced?.1[version as usize].1.map(Factor::from_thousandths)) {
                None => Err(RiskError::NoNormalization { version, year }),
                Some(value @ Factor::ZERO) => {
                    Err(RiskError::OutOfRange { setting: "a normalization factor", range: "above 0", value })
                }
                Some(normalization) => Ok((version, weight, normalization)),
            }
        };
        let parts = settings.blend(year)?.into_iter().map(part).collect::<Result<_, _>>()?;
        match settings.coding_adjustment.or(announced.map(|_| CODING_ADJUSTMENT)) {
            None => Err(RiskError::NoCodingAdjustment(year)),
            Some(value) if value >= Factor::ONE => {
                Err(RiskError::OutOfRange { setting: "the coding adjustment", range: "below 1, as 0.059 is", value })
            }
            Some(coding_adjustment) => Ok(Self { year, coding_adjustment, parts }),
        }
    }

    /// Each model's raw score is normalized, reduced by the coding adjustment and weighted. CMS rounds to three
    /// places after each step.
    pub fn score(&self, raw: impl Fn(Version) -> Factor) -> Factor {
        let kept = Factor::ONE - self.coding_adjustment;
        let part = |&(version, weight, normalization)| raw(version).over(normalization).times(kept).times(weight);
        self.parts.iter().map(part).sum()
    }
}

impl Factor {
    /// The raw scores of the models in a [blend](PaymentSettings::blend), by their weights, and rounded once.
    pub fn blended(blend: &[(Version, Self)], raw: impl Fn(Version) -> Self) -> Self {
        let millionths: i64 = blend.iter().map(|it| raw(it.0).thousandths() * it.1.thousandths()).sum();
        Self::from_thousandths((millionths + 500) / 1000)
    }
}
