//! `payerd measure run`.

use std::io::{self, Write};
use std::num::NonZeroUsize;
use std::path::PathBuf;

use anyhow::Result;
use payerd_fhir::{DateTime, Issue, Period, input};
use payerd_measure::files::{DEFAULT_SORT_BYTES, Outcome, Run, structure_warnings};
use payerd_measure::{Calculator, Content, Detail, Heading};
use payerd_validate::Validator;

use super::progress::Progress;
use super::{Logic, Verdict, listed};

#[derive(clap::Args)]
pub struct Arguments {
    #[command(flatten)]
    logic: Logic,
    /// A measure's canonical URL, id or name (repeatable) [default: every measure in the content]
    #[arg(long = "measure", value_name = "URL")]
    measures: Vec<String>,
    /// Bundles, one a line or a file, or a bulk NDJSON folder (repeatable)
    #[arg(long, required = true, value_name = "PATH")]
    patients: Vec<PathBuf>,
    /// The first day of the period [default: the measure's effectivePeriod]
    #[arg(long, value_name = "DATE")]
    period_start: Option<DateTime>,
    /// The last day of the period, all of which is included [default: the measure's effectivePeriod]
    #[arg(long, value_name = "DATE")]
    period_end: Option<DateTime>,
    /// A report for each subject and measure, or one for each measure
    #[arg(long, value_enum, default_value_t = Report::Summary)]
    report: Report,
    /// [default: one for each core]
    #[arg(long, value_name = "N", value_parser = clap::value_parser!(u16).range(1..=1024))]
    threads: Option<u16>,
    /// The memory for sorting loose resources by patient; what does not fit goes to a temporary file
    #[arg(long, value_name = "MIB", default_value_t = (DEFAULT_SORT_BYTES >> 20) as u32)]
    sort_memory: u32,
}

#[derive(Clone, Copy, PartialEq, Eq, clap::ValueEnum)]
enum Report {
    Individual,
    Summary,
}

pub fn run(arguments: Arguments) -> Result<Verdict> {
    let mut progress = Progress::start();
    let threads = arguments.threads.and_then(|it| NonZeroUsize::new(it.into()));
    let threads = threads.or(std::thread::available_parallelism().ok()).unwrap_or(NonZeroUsize::MIN);
    rayon::ThreadPoolBuilder::new().num_threads(threads.get()).stack_size(8 << 20).build_global()?;
    let files = input::all_files(&arguments.patients)?;
    let (validator, content) = rayon::join(|| Validator::new(&[]), || arguments.logic.content());
    let validator = validator?;
    let calculator = compile(&arguments, content?, &validator)?;

    let run = Run {
        calculator: &calculator,
        validator: &validator,
        detail: if arguments.report == Report::Summary { Detail::Summary } else { Detail::Individual },
        threads,
        now: DateTime::now(),
        sort_bytes: (arguments.sort_memory as usize) << 20,
    };
    let mut out = io::stdout();
    let outcome = run.over(&files, |piece| {
        progress.advance(piece.subjects, piece.bytes_read);
        if piece.errors.is_empty() && piece.reports.is_empty() {
            return Ok(());
        }
        progress.aside(|| {
            piece.errors.iter().for_each(|it| eprintln!("{it}"));
            out.write_all(piece.reports.as_bytes())
        })
    });
    let seconds = progress.finish();
    let outcome = match outcome {
        // The reader has seen enough, as `head` does.
        Err(error) if error.kind() == io::ErrorKind::BrokenPipe => return Ok(Verdict::Passed),
        other => other?,
    };
    print_findings(&outcome);
    if progress.subjects == 0 {
        let types: Vec<_> = calculator.subject_types().iter().map(|it| it.name()).collect();
        eprintln!("warning: the input has no {}", types.join(" or "));
    }

    let mut is_complete = !outcome.notes.iter().any(Issue::is_error);
    for (at, total) in outcome.totals.iter().enumerate().filter(|_| run.detail == Detail::Summary) {
        let heading = Heading { id: None, date: run.now, reporter: None };
        let report = calculator.summary_report(at, total, &outcome.notes, heading);
        is_complete &= report.get("status").and_then(|it| it.as_str()) == Some("complete");
        writeln!(out, "{report}")?;
    }
    let failed: u64 = outcome.totals.iter().map(|it| it.failed).sum();
    eprintln!("Evaluated {} subjects in {seconds:.1} s; {failed} evaluations failed", progress.subjects);
    Ok(if is_complete && failed == 0 { Verdict::Passed } else { Verdict::Failed })
}

/// The content is freed on return: the calculator keeps only what it needs.
fn compile(arguments: &Arguments, content: Content, validator: &Validator) -> Result<Calculator> {
    let measures = content.chosen_measures(&arguments.measures)?;
    for measure in &measures {
        for issue in structure_warnings(measure.root(), validator) {
            eprintln!("warning: Measure/{}: {issue}", measure.id().unwrap_or_default());
        }
    }
    let options = arguments.logic.options(Period { start: arguments.period_start, end: arguments.period_end })?;
    let calculator = Calculator::new(&content, &measures, &options).map_err(listed)?;
    calculator.warnings().iter().for_each(|it| eprintln!("warning: {it}"));
    Ok(calculator)
}

fn print_findings(outcome: &Outcome) {
    outcome.warnings.iter().for_each(|it| eprintln!("{it}"));
    outcome.totals.iter().flat_map(|it| it.warnings()).for_each(|it| eprintln!("warning: {it}"));
    outcome.notes.iter().for_each(|it| eprintln!("{}: {it}", it.severity.code()));
}
