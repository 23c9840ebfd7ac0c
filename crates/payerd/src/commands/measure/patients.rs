//! What the commands that go through files of patients have in common.

use std::io::{self, Write};
use std::num::NonZeroUsize;
use std::path::PathBuf;

use anyhow::Result;
use payerd_fhir::{DateTime, Issue, Resource, input, r4};
use payerd_measure::files::{DEFAULT_SORT_BYTES, Outcome, Run, Writer, parse_logic, structure_warnings};
use payerd_measure::{Calculator, Content, Detail, Options};
use payerd_validate::Validator;

use super::progress::Progress;
use super::{Dates, Logic, Verdict};

/// Which measures are evaluated, for whom and for when.
#[derive(clap::Args)]
pub struct Evaluation {
    #[command(flatten)]
    logic: Logic,
    /// A measure's canonical URL, id or name (repeatable) [default: every measure in the content]
    #[arg(long = "measure", value_name = "URL")]
    pub measures: Vec<String>,
    #[command(flatten)]
    patients: Patients,
    #[command(flatten)]
    dates: Dates,
}

#[derive(clap::Args)]
pub struct Patients {
    /// Bundles, one a line or a file, or a bulk NDJSON folder (repeatable)
    #[arg(long, required = true, value_name = "PATH")]
    patients: Vec<PathBuf>,
    /// [default: one for each core]
    #[arg(long, value_name = "N", value_parser = clap::value_parser!(u16).range(1..=1024))]
    threads: Option<u16>,
    /// The memory for sorting loose resources by patient; what does not fit goes to a temporary file
    #[arg(long, value_name = "MIB", default_value_t = (DEFAULT_SORT_BYTES >> 20) as u32)]
    sort_memory: u32,
}

/// One pass over the files.
pub struct Pass {
    pub now: DateTime,
    files: Vec<PathBuf>,
    validator: Validator,
    threads: NonZeroUsize,
    sort_bytes: usize,
    progress: Progress,
}

impl Evaluation {
    pub fn prepare(&self) -> Result<(Pass, Content)> {
        self.patients.prepare(&self.logic)
    }

    /// Warns of what is amiss in the measures.
    pub fn choose<'c>(&self, pass: &Pass, content: &'c Content) -> Result<(Vec<&'c Resource>, Options)> {
        let measures = content.chosen_measures(&self.measures)?;
        rayon::join(|| parse_logic(content, &measures), || pass.check(&measures));
        Ok((measures, self.logic.options(self.dates.period())?))
    }
}

impl Patients {
    /// Reads the content while the pass is made ready.
    pub fn prepare(&self, logic: &Logic) -> Result<(Pass, Content)> {
        let progress = Progress::start();
        let threads = self.threads.and_then(|it| NonZeroUsize::new(it.into()));
        let threads = threads.or(std::thread::available_parallelism().ok()).unwrap_or(NonZeroUsize::MIN);
        rayon::ThreadPoolBuilder::new().num_threads(threads.get()).stack_size(8 << 20).build_global()?;
        let files = input::all_files(&self.patients)?;
        let validator = || {
            r4::build_tables();
            Validator::new(&[])
        };
        let (content, validator) = rayon::join(|| logic.content(), validator);
        let sort_bytes = (self.sort_memory as usize) << 20;
        Ok((Pass { now: DateTime::now(), files, validator: validator?, threads, sort_bytes, progress }, content?))
    }
}

impl Pass {
    pub fn check(&self, measures: &[&Resource]) {
        for measure in measures {
            for issue in structure_warnings(measure.root(), &self.validator) {
                eprintln!("warning: Measure/{}: {issue}", measure.id().unwrap_or_default());
            }
        }
    }

    /// Prints what is written for each subject as it comes, and then the findings. `finish` prints what is left, and
    /// says whether it is complete.
    pub fn run(
        self,
        calculator: &Calculator,
        detail: Detail,
        also: Option<&Writer<'_>>,
        finish: impl FnOnce(&Outcome) -> Result<bool>,
    ) -> Result<Verdict> {
        let Self { now, files, validator, threads, sort_bytes, mut progress } = self;
        calculator.warnings().iter().for_each(|it| eprintln!("warning: {it}"));
        let run = Run { calculator, validator: &validator, detail, threads, now, sort_bytes, also };
        let outcome = run.over(&files, |piece| {
            progress.advance(piece.subjects, piece.bytes_read);
            if piece.errors.is_empty() && piece.reports.is_empty() {
                return Ok(());
            }
            progress.aside(|| {
                piece.errors.iter().for_each(|it| eprintln!("{it}"));
                io::stdout().write_all(piece.reports.as_bytes())
            })
        });
        let seconds = progress.finish();
        let outcome = match outcome {
            // The reader has seen enough, as `head` does.
            Err(error) if error.kind() == io::ErrorKind::BrokenPipe => return Ok(Verdict::Passed),
            other => other?,
        };
        outcome.warnings.iter().for_each(|it| eprintln!("{it}"));
        outcome.totals.iter().flat_map(|it| it.warnings()).for_each(|it| eprintln!("warning: {it}"));
        outcome.notes.iter().for_each(|it| eprintln!("{}: {it}", it.severity.code()));
        if progress.subjects == 0 {
            let types: Vec<_> = calculator.subject_types().iter().map(|it| it.name()).collect();
            eprintln!("warning: the input has no {}", types.join(" or "));
        }
        let is_complete = finish(&outcome)? && !outcome.notes.iter().any(Issue::is_error);
        let failed: u64 = outcome.totals.iter().map(|it| it.failed).sum();
        eprintln!("Evaluated {} subjects in {seconds:.1} s; {failed} evaluations failed", progress.subjects);
        Ok(if is_complete && failed == 0 { Verdict::Passed } else { Verdict::Failed })
    }
}
