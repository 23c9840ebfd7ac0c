//! The totals of a share of the subjects, which another thread or another process adds to the rest.

use payerd_cql::Demand;
use payerd_fhir::{DateTime, Issue};
use serde::{Deserialize, Serialize};

use crate::{Calculator, Detail, Subject, Total, Workspace};

/// Its serialized form means something only to the same version of payerd, with the same measures.
#[derive(Debug, Default, Serialize, Deserialize)]
pub struct Subtotal {
    /// One for each measure, up to the last that has taken a subject.
    totals: Vec<Total>,
    demand: Demand,
}

impl Subtotal {
    /// Evaluates a subject, and counts it.
    pub fn add(&mut self, calculator: &Calculator, subject: Subject<'_>, now: DateTime, workspace: &mut Workspace) {
        for (at, result) in calculator.calculate(subject, Detail::Summary, now, workspace) {
            self.slot(at).add(&result, || subject.reference());
        }
    }

    /// Notes what the logic sought in the subjects of a workspace.
    pub fn note_demand(&mut self, workspace: &Workspace) {
        self.demand.merge(&workspace.demand);
    }

    pub fn merge(&mut self, other: &Self) {
        other.totals.iter().enumerate().for_each(|(at, it)| self.slot(at).merge(it));
        self.demand.merge(&other.demand);
    }

    /// The total of each of the calculator's measures, and what the logic sought and no subject had.
    pub fn finish(mut self, calculator: &Calculator) -> (Vec<Total>, Vec<Issue>) {
        self.totals.resize_with(calculator.measures().len(), Total::default);
        (self.totals, calculator.unmet(&self.demand))
    }

    fn slot(&mut self, measure: usize) -> &mut Total {
        self.totals.resize_with(self.totals.len().max(measure + 1), Total::default);
        &mut self.totals[measure]
    }
}
