//! `payerd contract`.

use std::io::{self, Write};
use std::path::PathBuf;

use anyhow::{Context, Result};
use payerd_contracts::{Dimension, Metric, Origin, Term};
use payerd_davinci::deqm::Measures;
use payerd_davinci::vbpr::{Line, Reports, Request, Sources};
use payerd_fhir::{Date, FaultKind};
use payerd_measure::Zone;
use payerd_sheet::{csv_cell, csv_line};

use super::Verdict;
use crate::configuration::Flags;

#[derive(clap::Args)]
pub struct Arguments {
    #[command(subcommand)]
    action: Action,
}

#[derive(clap::Subcommand)]
enum Action {
    /// Work out a stored contract's performance report and quality reports
    Report(Box<Report>),
    /// List the metrics and the terms that a sheet of inputs may give, as CSV
    Inputs,
}

#[derive(clap::Args)]
struct Report {
    /// The contract's Measure, by canonical URL, id or name
    contract: String,
    /// What claims cannot give, as CSV or Excel; a later file wins (repeatable)
    #[arg(long, value_name = "FILE")]
    inputs: Vec<PathBuf>,
    /// The attribution list, in place of the contract's own
    #[arg(long, value_name = "Group/ID")]
    subject: Option<String>,
    /// [default: the start of the contract's term]
    #[arg(long, value_name = "DATE")]
    period_start: Option<Date>,
    /// [default: the end of the term, or of its last month that is paid through]
    #[arg(long, value_name = "DATE")]
    period_end: Option<Date>,
    /// Leave out what was paid later [default: today]
    #[arg(long, value_name = "DATE")]
    paid_through: Option<Date>,
    /// [default: measures.reporter]
    #[arg(long, value_name = "Organization/ID")]
    reporter: Option<String>,
    /// The zone of the quality measures' period [default: UTC]
    #[arg(long, value_name = "ZONE", allow_hyphen_values = true)]
    timezone: Option<Zone>,
    /// Store the reports, in place of those of an earlier run
    #[arg(long)]
    store: bool,
    #[arg(long, value_enum, default_value = "json")]
    format: Format,
    #[command(flatten)]
    flags: Flags,
}

#[derive(Clone, Copy, clap::ValueEnum)]
enum Format {
    /// One MeasureReport a line
    Json,
    /// The performance report's values
    Csv,
}

pub fn run(arguments: Arguments) -> Result<Verdict> {
    match arguments.action {
        Action::Report(report) => report.run(),
        Action::Inputs => print(&inputs()),
    }
}

impl Report {
    fn run(self) -> Result<Verdict> {
        let mut request = Request::new(&self.contract);
        (request.subject, request.reporter) = (self.subject.as_deref(), self.reporter.as_deref());
        (request.start, request.end, request.paid_through) = (self.period_start, self.period_end, self.paid_through);
        request.zone = self.timezone.unwrap_or_default();
        for path in &self.inputs {
            let bytes = std::fs::read(path).with_context(|| format!("cannot read {}", path.display()))?;
            request.sheets.push((path.display().to_string(), bytes));
        }
        let settings = self.flags.settings()?;
        let (store, measures, risk) = (self.flags.store()?, Measures::new(&settings.measures)?, settings.risk()?);
        let reports = match Reports::compute(Sources { store: &store, measures: &measures, risk: &risk }, &request) {
            Err(fault) if matches!(fault.kind, FaultKind::Invalid | FaultKind::Unprocessable) => {
                fault.issues.iter().for_each(|it| eprintln!("error: {it}"));
                return Ok(Verdict::Failed);
            }
            reports => reports?,
        };
        reports.notes.iter().for_each(|it| eprintln!("warning: {it}"));
        reports.particulars.iter().for_each(|it| eprintln!("warning: {}", it.message));
        if self.store {
            reports.store(&store)?;
            eprintln!("Stored {} reports", reports.all().count());
        }
        print(&match self.format {
            Format::Json => reports.all().map(|it| format!("{it}\n")).collect(),
            Format::Csv => table(&reports.lines),
        })
    }
}

fn table(lines: &[Line]) -> String {
    let header = csv_line(["metric", "value", "unit"].into_iter().chain(Dimension::ALL.iter().map(|it| it.code())));
    let rows = lines.iter().map(|Line { code, stratum, amount }| {
        let cells =
            Dimension::ALL.iter().map(|wanted| stratum.values().find(|it| it.0 == *wanted).map_or("", |it| it.1));
        // The value is written as it is, or a negative one would be guarded as a formula.
        format!("{},{},{},{}", csv_cell(code), amount.value, amount.unit.code(), csv_line(cells))
    });
    rows.fold(header, |text, it| text + &it)
}

fn inputs() -> String {
    let source = |origin| match origin {
        Origin::Computed => "computed",
        Origin::Total => "sheet",
        Origin::Rate => "contract or sheet",
    };
    let metrics = Metric::ALL.iter().map(|it| [it.code(), "metric", it.usual_unit().code(), source(it.origin())]);
    let terms = Term::ALL.iter().map(|it| [it.code(), "term", it.unit().code(), source(it.origin())]);
    [["name", "kind", "unit", "source"]].into_iter().chain(metrics).chain(terms).map(csv_line).collect()
}

fn print(text: &str) -> Result<Verdict> {
    io::stdout().write_all(text.as_bytes())?;
    Ok(Verdict::Passed)
}
