//! `payerd measure`.

mod coverage;
mod explain;
mod gaps;
mod needs;
mod patients;
mod progress;
mod run;
mod test;

use std::path::PathBuf;

use anyhow::{Context, Result, anyhow};
use payerd_fhir::{DateTime, Fault, Period, Resource, input};
use payerd_measure::{Bindings, Content, Mode, Notation, Options, Profiles, Zone};

use super::Verdict;

#[derive(clap::Args)]
pub struct Arguments {
    #[command(subcommand)]
    command: Command,
}

#[derive(clap::Subcommand)]
enum Command {
    /// Evaluate measures over files of patients, and print one MeasureReport a line
    Run(run::Arguments),
    /// Run a deck of test patients, and show where the results differ from the expected ones
    Test(test::Arguments),
    /// List the open care gaps in files of patients, with their reasons, as CSV
    Gaps(gaps::Arguments),
    /// Show the result of each statement and clause for patients, or their CQL in colour
    Explain(explain::Arguments),
    /// Show which clauses of a measure a deck of test patients exercises
    Coverage(coverage::Arguments),
    /// Print the data that a measure or library needs, as a Library
    Requirements(needs::Requirements),
    /// Print the sources and conditions of each query in a measure or library
    Queries(needs::Queries),
}

pub fn run(arguments: Arguments) -> Result<Verdict> {
    match arguments.command {
        Command::Run(arguments) => run::run(&arguments),
        Command::Test(arguments) => test::run(arguments),
        Command::Gaps(arguments) => gaps::run(&arguments),
        Command::Explain(arguments) => explain::run(&arguments),
        Command::Coverage(arguments) => coverage::run(&arguments),
        Command::Requirements(arguments) => needs::requirements(&arguments),
        Command::Queries(arguments) => needs::queries(&arguments),
    }
}

/// The flags that say what the logic is, and how to run it.
#[derive(clap::Args)]
struct Logic {
    /// Measures, Libraries and ValueSets: a file, a Bundle or a folder (repeatable)
    #[arg(long, required = true, value_name = "PATH")]
    content: Vec<PathBuf>,
    /// The zone of dates and times that state none, such as America/Denver or -07:00 [default: UTC]
    #[arg(long, value_name = "ZONE", allow_hyphen_values = true)]
    timezone: Option<Zone>,
    /// A Parameters resource with values for the logic's other parameters
    #[arg(long, value_name = "FILE")]
    parameters: Option<PathBuf>,
    /// Run the logic as written, with no folding or sharing; the results are the same
    #[arg(long)]
    no_optimise: bool,
    /// How a retrieve tells the resources of a profile: by meta.profile or else their content, by meta.profile
    /// alone, or not at all
    #[arg(long, value_enum, default_value_t = Trust::Judged)]
    profiles: Trust,
    /// Replace the improvement notation of a measure, or of one group as URL#id (repeatable)
    #[arg(long, value_name = "URL=increase|decrease", value_parser = notation)]
    notation: Vec<(String, Notation)>,
}

#[derive(Clone, Copy, clap::ValueEnum)]
enum Trust {
    Judged,
    Claimed,
    Ignored,
}

#[derive(clap::Args)]
struct Dates {
    /// The first day of the period [default: the measure's effectivePeriod]
    #[arg(long, value_name = "DATE")]
    period_start: Option<DateTime>,
    /// The last day of the period, all of which is included [default: the measure's effectivePeriod]
    #[arg(long, value_name = "DATE")]
    period_end: Option<DateTime>,
}

impl Dates {
    fn period(&self) -> Period {
        Period { start: self.period_start, end: self.period_end }
    }
}

impl Logic {
    fn content(&self) -> Result<Content> {
        payerd_measure::files::read_content(&self.content).map_err(listed)
    }

    fn options(&self, period: Period) -> Result<Options> {
        let bindings = |path: &PathBuf| -> Result<Bindings> {
            let resource = Resource::parse(input::decode(&std::fs::read(path)?)?)?;
            payerd_fhir::Parameters::new(resource.clone())?;
            Ok(Bindings::read(resource.root())?)
        };
        let parameters = self.parameters.as_ref().map(|it| bindings(it).with_context(|| it.display().to_string()));
        Ok(Options {
            period,
            zone: self.timezone.clone().unwrap_or_default(),
            parameters: parameters.transpose()?.unwrap_or_default(),
            notations: self.notation.iter().cloned().collect(),
            mode: if self.no_optimise { Mode::AsWritten } else { Mode::Optimised },
            profiles: match self.profiles {
                Trust::Judged => Profiles::Judged,
                Trust::Claimed => Profiles::Claimed,
                Trust::Ignored => Profiles::Ignored,
            },
        })
    }
}

fn notation(text: &str) -> Result<(String, Notation), &'static str> {
    let read = text.rsplit_once('=').and_then(|(url, code)| Some((url.to_owned(), Notation::of(code)?)));
    read.ok_or("give a measure's URL, then =increase or =decrease")
}

/// The measure of this name, or else the only one in the content.
fn one_measure<'c>(content: &'c Content, name: Option<&String>) -> Result<&'c Resource> {
    match content.chosen_measures(name.map_or(&[], std::slice::from_ref))?[..] {
        [only] => Ok(only),
        ref several => Err(anyhow!("the content holds {} measures; name one with --measure", several.len())),
    }
}

/// A fault as an error that shows each finding on a line of its own.
fn listed(fault: Fault) -> anyhow::Error {
    anyhow!(fault.to_string().replace('\n', "\nerror: "))
}
