//! `payerd measure requirements` and `payerd measure queries`.

use std::io::{self, Write};

use anyhow::Result;
use payerd_fhir::{Canonical, Fault, Json};
use payerd_measure::Needs;

use super::{Dates, Logic, Verdict, listed, one_measure};

#[derive(clap::Args)]
pub struct Requirements {
    #[command(flatten)]
    target: Target,
    /// List the codes of each value set in the query patterns
    #[arg(long)]
    expand_codes: bool,
}

#[derive(clap::Args)]
pub struct Queries {
    #[command(flatten)]
    target: Target,
    /// The name of the only statement to show
    #[arg(long, value_name = "NAME")]
    statement: Option<String>,
}

#[derive(clap::Args)]
struct Target {
    #[command(flatten)]
    logic: Logic,
    /// The measure's canonical URL, id or name [default: the only one in the content]
    #[arg(long, value_name = "URL")]
    measure: Option<String>,
    /// A library's canonical URL, id or name, for all its definitions
    #[arg(long, value_name = "URL", conflicts_with = "measure")]
    library: Option<String>,
    #[command(flatten)]
    dates: Dates,
}

pub fn requirements(arguments: &Requirements) -> Result<Verdict> {
    arguments.target.print(|it| it.library(arguments.expand_codes))
}

pub fn queries(arguments: &Queries) -> Result<Verdict> {
    arguments.target.print(|it| it.queries(arguments.statement.as_deref()))
}

impl Target {
    fn print(&self, answer: impl FnOnce(&Needs<'_>) -> Result<Json, Fault>) -> Result<Verdict> {
        let content = self.logic.content()?;
        let library = |name: &str| content.library(&Canonical::parse(name));
        let artifact = match &self.library {
            Some(name) => library(name).or_else(|fault| library(&format!("Library/{name}")).or(Err(fault)))?,
            None => one_measure(&content, self.measure.as_ref())?,
        };
        let needs = Needs::new(&content, artifact, &self.logic.options(self.dates.period())?).map_err(listed)?;
        writeln!(io::stdout(), "{}", answer(&needs)?.pretty())?;
        Ok(Verdict::Passed)
    }
}
