//! `payerd measure gaps`: an outreach list.

use std::io::{self, Write};
use std::sync::Arc;

use anyhow::Result;
use payerd_measure::{Calculator, Detail, GapFinder, GapStatus, OUTREACH_COLUMNS, Subject};
use payerd_sheet::csv_line;

use super::patients::Patients;
use super::{Dates, Logic, Verdict, listed};

#[derive(clap::Args)]
pub struct Arguments {
    #[command(flatten)]
    logic: Logic,
    /// A measure's canonical URL, id or name (repeatable) [default: every measure that has gaps]
    #[arg(long = "measure", value_name = "URL")]
    measures: Vec<String>,
    #[command(flatten)]
    patients: Patients,
    #[command(flatten)]
    dates: Dates,
    /// open-gap, prospective-gap, closed-gap or not-applicable (repeatable)
    #[arg(long = "status", value_name = "STATUS", value_delimiter = ',', value_parser = status)]
    #[arg(default_value = "open-gap,prospective-gap")]
    statuses: Vec<GapStatus>,
}

pub fn run(arguments: &Arguments) -> Result<Verdict> {
    let (pass, content) = arguments.patients.prepare(&arguments.logic)?;
    let measures = content.chosen_measures(&arguments.measures)?;
    pass.check(&measures);
    let options = arguments.logic.options(arguments.dates.period())?;
    let were_named = !arguments.measures.is_empty();
    let finder = GapFinder::new(&measures, were_named, &options, pass.now, &|measures, options| {
        Calculator::new(&content, measures, options).map(Arc::new)
    });
    let finder = finder.map_err(listed)?;
    io::stdout().write_all(csv_line(OUTREACH_COLUMNS).as_bytes())?;
    let write = |subject: Subject<'_>, out: &mut String| {
        let rows = finder.outreach(subject, &arguments.statuses, &mut Default::default());
        out.extend(rows.iter().map(|row| csv_line(row.iter().map(String::as_str))));
    };
    pass.run(finder.calculator(), Detail::Summary, Some(&write), |_| Ok(true))
}

fn status(code: &str) -> Result<GapStatus, &'static str> {
    GapStatus::of(code).ok_or("give open-gap, prospective-gap, closed-gap or not-applicable")
}
