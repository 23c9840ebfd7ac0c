//! The line that divides relevant care from the rest, as given or as fitted to labelled examples.

use std::path::Path;

use payerd_claims::Reason;
use payerd_claims::table::{self, Formats};
use payerd_pricing::ontology::Archetype;
use payerd_sheet::Layout;

use crate::{BatchError, require};

payerd_claims::columns! {
    Service: ["service_ratio"],
    Diagnosis: ["diagnosis_ratio"],
    Relevant: ["relevant"],
    Archetype: ["archetype"],
}

/// `b0`, `b1` and `b2` of `b0 + b1 ln x + b2 ln y >= 0`, for a service ratio `x` and a diagnosis ratio `y`.
#[derive(Debug, Clone, Copy, PartialEq)]
pub struct Line(pub [f64; 3]);

/// A service ratio, a diagnosis ratio, and whether such care is relevant.
pub type Example = (f64, f64, bool);

/// One for each archetype. That without an archetype serves the rest.
#[derive(Debug, Clone, Default, PartialEq)]
pub struct Lines(pub Vec<(Option<Archetype>, Line)>);

impl Line {
    pub fn admits(self, service: f64, diagnosis: f64) -> bool {
        self.score(terms(service, diagnosis)) >= 0.0
    }

    /// Logistic regression by Newton's method. A slight penalty keeps the line finite where it divides without fault.
    pub fn fit(examples: &[Example]) -> Self {
        const PENALTY: f64 = 0.01;
        let mut line = Self([0.0; 3]);
        for _ in 0..50 {
            // The Hessian, with the gradient as a fourth column.
            let mut rows = [0, 1, 2]
                .map(|row| [0, 1, 2, 3].map(|at| if at == 3 { -line.0[row] } else { f64::from(at == row) } * PENALTY));
            for (service, diagnosis, is_relevant) in examples {
                let x = terms(*service, *diagnosis);
                let p = 1.0 / (1.0 + (-line.score(x)).exp());
                for (row, own) in rows.iter_mut().zip(x) {
                    row.iter_mut().zip(x).for_each(|(sum, other)| *sum += p * (1.0 - p) * own * other);
                    row[3] += (f64::from(*is_relevant) - p) * own;
                }
            }
            for pivot in 0..3 {
                let unit = rows[pivot].map(|it| it / rows[pivot][pivot]);
                rows = [0, 1, 2].map(|row| {
                    if row == pivot { unit } else { [0, 1, 2, 3].map(|at| rows[row][at] - rows[row][pivot] * unit[at]) }
                });
            }
            line = Self([0, 1, 2].map(|it| line.0[it] + rows[it][3]));
        }
        line
    }

    fn score(self, terms: [f64; 3]) -> f64 {
        self.0.iter().zip(terms).map(|(factor, term)| factor * term).sum()
    }
}

impl Lines {
    pub fn of(&self, archetype: Archetype) -> Option<Line> {
        [Some(archetype), None].into_iter().find_map(|wanted| self.0.iter().find(|it| it.0 == wanted)).map(|it| it.1)
    }

    /// Fits a line to the examples of each archetype in a table.
    pub fn fit(path: &Path, formats: &Formats) -> Result<Self, BatchError> {
        let mut examples = table::read_all(path, Layout::new(COLUMNS, 3, 0), formats, |row| {
            let archetype =
                row.parsed(Column::Archetype, "an archetype", |it| Archetype::parse(&it.to_lowercase()).ok())?;
            let label = row
                .flag(Column::Relevant)?
                .ok_or_else(|| row.fault(Column::Relevant, Reason::BadValue, "it is empty"))?;
            Ok((
                archetype,
                (row.real(Column::Service)?.unwrap_or(0.0), row.real(Column::Diagnosis)?.unwrap_or(0.0), label),
            ))
        })?;
        examples.sort_by_key(|it| it.0.map(|it| it as u8));
        let fit = |same: &[(Option<Archetype>, Example)]| {
            let has_both = same.iter().any(|it| it.1.2 != same[0].1.2);
            require(has_both, || format!("{}: each archetype needs relevant examples and others", path.display()))?;
            Ok((same[0].0, Line::fit(&Vec::from_iter(same.iter().map(|it| it.1)))))
        };
        examples.chunk_by(|one, other| one.0 == other.0).map(fit).collect::<Result<_, _>>().map(Self)
    }
}

fn terms(service: f64, diagnosis: f64) -> [f64; 3] {
    [1.0, service.max(0.01).ln(), diagnosis.max(0.01).ln()]
}
