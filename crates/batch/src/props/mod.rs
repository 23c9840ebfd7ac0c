//! Relevance by props ratios: how much more often a code appears near one type of encounter than near the others.
//!
//! US 12,266,018 B1 has claims on building episodes with such a function; `docs/pricing.md` gives the facts. Nothing
//! outside this module judges relevance by ratios, and it is used only if the operator sets [`Batch::props`].
//!
//! [`Batch::props`]: crate::Batch::props

mod line;
mod ratios;

use payerd_claims::{CodeKind, Id};

pub use self::line::{Example, Line, Lines};
pub use self::ratios::{Counting, Ratio, Ratios};
use crate::History;
use crate::episodes::Relevance;

#[derive(Debug, Clone, PartialEq)]
pub enum Mode {
    /// At least half of the distinct codes have a ratio of `cut` or more.
    Share { cut: f64 },
    /// The mean ratio, weighted by the allowed amounts, is `cut` or more.
    Average { cut: f64 },
    /// The highest ratios of a service and of a diagnosis lie on or above a line.
    Line(Lines),
}

pub(crate) struct ByRatios {
    pub ratios: Ratios,
    pub mode: Mode,
}

impl Mode {
    pub const CUT: f64 = 2.0;
}

impl Relevance for ByRatios {
    fn is_relevant(&self, kind: usize, history: &History<'_>, lines: &[usize]) -> bool {
        let lines = lines.iter().map(|it| &history.member.lines[*it]);
        let uses = lines
            .flat_map(|line| history.codes.clinical(&history.member, line).map(|it| (it, line.allowed.max(0) as f64)));
        let ratio = |code: Id| self.ratios.get(kind, code).map_or(0.0, |it| it.ratio);
        match &self.mode {
            Mode::Share { cut } => {
                let mut codes = Vec::from_iter(uses.map(|it| it.0));
                codes.sort_unstable();
                codes.dedup();
                !codes.is_empty() && 2 * codes.iter().filter(|it| ratio(**it) >= *cut).count() >= codes.len()
            }
            Mode::Average { cut } => {
                let is_paid = uses.clone().any(|it| it.1 > 0.0);
                let weighted = uses.map(|it| (ratio(it.0), if is_paid { it.1 } else { 1.0 }));
                let (sum, weight) = weighted.fold((0.0, 0.0), |sums, it| (sums.0 + it.0 * it.1, sums.1 + it.1));
                weight > 0.0 && sum >= cut * weight
            }
            Mode::Line(lines) => {
                let highest = |is_diagnosis: bool| {
                    let codes =
                        uses.clone().filter(|it| (history.codes.kind(it.0) == CodeKind::Diagnosis) == is_diagnosis);
                    codes.map(|it| ratio(it.0)).fold(0.0, f64::max)
                };
                let ontology = history.codes.ontology;
                let line = lines.of(ontology.families()[ontology.types()[kind].family].archetype);
                line.is_some_and(|it| it.admits(highest(false), highest(true)))
            }
        }
    }
}
