//! Test decks: patients with the MeasureReports that their author expects, as MADiE exports them.

mod compare;
mod read;

use payerd_fhir::{DateTime, Fault, Node, Period, Resource, resource_type};

use crate::files::bundle;
use crate::{Calculator, Detail, Subject, Workspace};
pub use compare::Difference;
pub use read::read;

/// One patient's record, and what a measure should make of it.
pub struct Case {
    /// The author's name for it, or else the Patient's id.
    pub name: String,
    /// The file or folder that holds it.
    pub source: String,
    record: Vec<Resource>,
    expected: Resource,
}

impl Case {
    /// The measure that the expected report names.
    pub fn measure(&self) -> Option<&str> {
        self.expected.root().str("measure")
    }

    /// The period of the expected report.
    pub fn period(&self) -> Result<Period, Fault> {
        let stated = self.expected.root().get("period").map(Period::read).transpose();
        stated.map(Option::unwrap_or_default).map_err(|it| Fault::invalid(format!("MeasureReport.period: {it}")))
    }

    pub fn with_subject<R>(&self, work: impl FnOnce(Subject<'_>) -> R) -> Result<R, Fault> {
        let record: Vec<(_, Node<'_>)> = self.record.iter().map(|it| (it.resource_type(), it.root())).collect();
        let resource =
            bundle::only_patient(&record).ok_or_else(|| Fault::invalid("a case needs exactly one Patient"))?;
        Ok(work(Subject { of: resource_type!(Patient), resource, record: &record }))
    }

    /// Runs the calculator's first measure. The case passes if there is no difference.
    pub fn run(&self, calculator: &Calculator, now: DateTime) -> Result<Vec<Difference>, Fault> {
        let results =
            self.with_subject(|it| calculator.calculate(it, Detail::Individual, now, &mut Workspace::default()))?;
        let Some((at, result)) = results.into_iter().next() else {
            return Err(Fault::not_supported("the measure's subject is not a Patient"));
        };
        let tally = result.map_err(|it| Fault::unprocessable(it.to_string()))?;
        compare::differences(&calculator.measures()[at], &tally, self.expected.root())
    }
}
