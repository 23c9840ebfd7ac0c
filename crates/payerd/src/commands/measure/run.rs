//! `payerd measure run`.

use std::io::{self, Write};

use anyhow::Result;
use payerd_measure::{Calculator, Detail, Heading};

use super::patients::Evaluation;
use super::{Verdict, listed};

#[derive(clap::Args)]
pub struct Arguments {
    #[command(flatten)]
    evaluation: Evaluation,
    /// A report for each subject and measure, or one for each measure
    #[arg(long, value_enum, default_value_t = Report::Summary)]
    report: Report,
}

#[derive(Clone, Copy, PartialEq, Eq, clap::ValueEnum)]
enum Report {
    Individual,
    Summary,
}

pub fn run(arguments: &Arguments) -> Result<Verdict> {
    let (pass, content) = arguments.evaluation.prepare()?;
    let (measures, options) = arguments.evaluation.choose(&pass, &content)?;
    let calculator = Calculator::new(&content, &measures, &options).map_err(listed)?;
    // The calculator keeps only what it needs.
    drop(content);
    let detail = if arguments.report == Report::Summary { Detail::Summary } else { Detail::Individual };
    let heading = Heading::dated(pass.now);
    pass.run(&calculator, detail, None, |outcome| {
        let mut is_complete = true;
        for (at, total) in outcome.totals.iter().enumerate().filter(|_| detail == Detail::Summary) {
            let report = calculator.summary_report(at, total, &outcome.notes, heading);
            is_complete &= report.get("status").and_then(|it| it.as_str()) == Some("complete");
            writeln!(io::stdout(), "{report}")?;
        }
        Ok(is_complete)
    })
}
