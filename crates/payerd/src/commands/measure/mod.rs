//! `payerd measure`.

mod progress;
mod run;
mod test;

use std::path::PathBuf;

use anyhow::{Context, Result, anyhow};
use payerd_fhir::{Fault, Resource, input};
use payerd_measure::{Bindings, Content, Options, Zone};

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
}

pub fn run(arguments: Arguments) -> Result<Verdict> {
    match arguments.command {
        Command::Run(arguments) => run::run(arguments),
        Command::Test(arguments) => test::run(arguments),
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
}

impl Logic {
    fn content(&self) -> Result<Content> {
        payerd_measure::files::read_content(&self.content).map_err(listed)
    }

    fn options(&self, period: payerd_fhir::Period) -> Result<Options> {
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
            unoptimised: self.no_optimise,
            ..Options::default()
        })
    }
}

/// A fault as an error that shows each finding on a line of its own.
fn listed(fault: Fault) -> anyhow::Error {
    anyhow!(fault.to_string().replace('\n', "\nerror: "))
}
