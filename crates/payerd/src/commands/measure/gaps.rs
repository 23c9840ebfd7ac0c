//! `payerd measure gaps`: an outreach list.

use std::io::{self, Write};
use std::sync::Arc;

use anyhow::Result;
use payerd_measure::{Calculator, Detail, GapFinder, GapStatus, OUTREACH_COLUMNS, Subject};
use payerd_sheet::csv_line;

use super::patients::Evaluation;
use super::{Verdict, listed};

const MEASURES: &str = "A measure's canonical URL, id or name (repeatable) [default: every measure that has gaps]";

#[derive(clap::Args)]
#[command(mut_arg("measures", |it| it.help(MEASURES)))]
pub struct Arguments {
    #[command(flatten)]
    evaluation: Evaluation,
    /// open-gap, prospective-gap, closed-gap or not-applicable (repeatable)
    #[arg(long = "status", value_name = "STATUS", value_delimiter = ',', value_parser = status)]
    #[arg(default_value = "open-gap,prospective-gap")]
    statuses: Vec<GapStatus>,
}

pub fn run(arguments: &Arguments) -> Result<Verdict> {
    let (pass, content) = arguments.evaluation.prepare()?;
    let (measures, options) = arguments.evaluation.choose(&pass, &content)?;
    let were_named = !arguments.evaluation.measures.is_empty();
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
