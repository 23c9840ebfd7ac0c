//! Measures over files of any size, on all cores, with no database.
//!
//! A Bundle with one Patient is that patient's whole record, and is evaluated as soon as it is read. Every other
//! resource is sorted into its subject's record first, on disk if need be, and those records are evaluated afterwards.

pub(crate) mod bundle;
mod content;
mod gather;
mod pool;
mod read;
mod scatter;
mod source;
mod spill;
mod strays;
mod turns;
mod worker;

use std::collections::BTreeSet;
use std::io;
use std::num::NonZeroUsize;
use std::path::PathBuf;
use std::sync::Arc;

use payerd_fhir::{DateTime, Issue, ResourceType, Warnings, resource_type};
use payerd_validate::Validator;

use crate::{Calculator, Detail, Subject, Total};
pub use content::{parse_logic, read_content, structure_warnings};
use pool::Pool;
use scatter::{Partition, Scatter};
use source::{Batch, Source};
use spill::Spill;
use strays::Strays;
use turns::in_turns;
use worker::Worker;

/// How much memory the sorting of loose resources takes, about, unless a run says otherwise.
pub const DEFAULT_SORT_BYTES: usize = 128 << 20;

pub struct Run<'r> {
    pub calculator: &'r Calculator,
    pub validator: &'r Validator,
    pub detail: Detail,
    pub threads: NonZeroUsize,
    /// The logic's clock, and the reports' date.
    pub now: DateTime,
    /// See [`DEFAULT_SORT_BYTES`].
    pub sort_bytes: usize,
    pub also: Option<&'r Writer<'r>>,
}

/// Is given each subject, and may add to the text of its piece.
pub type Writer<'w> = dyn Fn(Subject<'_>, &mut String) + Sync + 'w;

/// What one piece of the work came to. Pieces arrive in the same order however many threads there are.
#[derive(Debug, Default)]
pub struct Piece {
    /// Individual reports, one a line.
    pub reports: String,
    /// Records that could not be read and subjects that failed.
    pub errors: Vec<String>,
    pub subjects: u64,
    pub bytes_read: u64,
}

/// What the whole run came to.
#[derive(Debug, Default)]
pub struct Outcome {
    /// One for each measure.
    pub totals: Vec<Total>,
    /// Faults in the input that did not keep it from being evaluated.
    pub warnings: Warnings,
    /// What bears on the counts as a whole: input that was left out, and data that the logic sought in vain.
    pub notes: Vec<Issue>,
}

/// What the threads share.
struct Common<'r> {
    run: &'r Run<'r>,
    /// Each file's path.
    names: Vec<Arc<str>>,
    subject_types: Vec<ResourceType>,
    wanted: BTreeSet<ResourceType>,
    spill: &'r Spill,
    scatter: Scatter<'r>,
    pool: Pool<'r>,
}

/// Where a record lies. A later place is greater.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
struct Place {
    file: usize,
    line: usize,
}

impl Common<'_> {
    /// `path:line`.
    fn name(&self, place: Place) -> String {
        format!("{}:{}", self.names[place.file], place.line)
    }

    fn keeps(&self, of: ResourceType) -> bool {
        of == resource_type!(Bundle) || self.wanted.contains(&of)
    }
}

impl Run<'_> {
    /// An error is that of the disk or of `emit`. Bad input is reported in the pieces, and the run goes on.
    pub fn over(&self, files: &[PathBuf], mut emit: impl FnMut(Piece) -> io::Result<()> + Send) -> io::Result<Outcome> {
        let spill = Spill::default();
        let common = Common {
            run: self,
            names: files.iter().map(|it| it.display().to_string().into()).collect(),
            subject_types: self.calculator.subject_types().into_iter().collect(),
            wanted: self.calculator.resource_types(),
            spill: &spill,
            scatter: Scatter::new(&spill, self.sort_bytes / 4),
            pool: Pool::new(&spill, self.sort_bytes / 4),
        };
        let mut workers: Vec<_> = (0..self.threads.get()).map(|_| Worker::new(&common)).collect();
        let mut source = Source::new(files);
        in_turns(&mut workers, |batch: &mut Batch| Ok(source.fill(batch)), Worker::read, &mut emit)?;
        let mut partitions = common.scatter.drain();
        in_turns(&mut workers, |it: &mut Partition| partitions.fill(it), Worker::gather, &mut emit)?;
        spill.close();
        Ok(self.outcome(workers))
    }

    fn outcome(&self, workers: Vec<Worker<'_>>) -> Outcome {
        let unmet = self.calculator.unmet_demand(workers.iter().map(|it| &it.workspace));
        let mut outcome =
            Outcome { totals: vec![Total::default(); self.calculator.measures().len()], ..Outcome::default() };
        let mut strays = Strays::default();
        for worker in workers {
            outcome.totals.iter_mut().zip(&worker.totals).for_each(|(ours, theirs)| ours.merge(theirs));
            outcome.warnings.merge(worker.warnings);
            strays.merge(worker.strays);
        }
        outcome.notes = strays.issues().chain(unmet).collect();
        outcome
    }
}
