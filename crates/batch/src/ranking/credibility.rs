//! How far a provider's own mean is trusted, given its number of episodes.

use super::Total;

#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
pub enum Credibility {
    /// A fifth for each episode.
    #[default]
    Linear,
    /// In full once the mean is within 10% of the truth nine times in ten.
    LimitedFluctuation,
    /// By the variance within providers against that between them, as Bühlmann and Straub estimate the two.
    Buhlmann,
}

/// A method with one family's parameter.
#[derive(Debug, Clone, Copy)]
pub(super) struct Trust(Credibility, f64);

impl Credibility {
    /// `deviations` are those of each episode from its provider's mean.
    pub(super) fn fit(self, providers: &[Total], deviations: impl Iterator<Item = f64>) -> Trust {
        if self == Self::Linear {
            return Trust(self, 0.0);
        }
        let within =
            deviations.map(|it| (it * it * Total::UNIT) as i128).fold(0, i128::saturating_add) as f64 / Total::UNIT;
        let all: Total = providers.iter().copied().sum();
        let (count, mean) = (f64::from(all.count), all.mean().unwrap_or(0.0));
        let groups = || providers.iter().filter_map(|it| Some((f64::from(it.count), it.mean()?)));
        let between: f64 = groups().map(|it| it.0 * (it.1 - mean).powi(2)).sum();
        if self == Self::LimitedFluctuation {
            let variance = (within + between) / (count - 1.0).max(1.0);
            return Trust(self, (1.645 * variance.sqrt() / mean / 0.10).powi(2));
        }
        let providers = groups().count() as f64;
        let within = within / (count - providers);
        let between =
            (between - (providers - 1.0) * within) / (count - groups().map(|it| it.0 * it.0).sum::<f64>() / count);
        // With one provider, or one episode each, a variance is not a number, and nobody is trusted.
        Trust(self, if between > 0.0 && between.is_finite() { within / between } else { f64::INFINITY })
    }
}

impl Trust {
    pub fn of(self, episodes: u32) -> f64 {
        let count = f64::from(episodes);
        match self.0 {
            _ if episodes == 0 => 0.0,
            Credibility::Linear => (count / 5.0).min(1.0),
            Credibility::LimitedFluctuation => (count / self.1).sqrt().min(1.0),
            Credibility::Buhlmann => count / (count + self.1),
        }
    }
}
