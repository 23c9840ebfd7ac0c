//! `payerd report`.

use std::io::{self, Write};

use anyhow::Result;
use payerd_davinci::cases::Report;

use super::Verdict;
use crate::configuration::Flags;

#[derive(clap::Args)]
pub struct Arguments {
    #[command(subcommand)]
    kind: Kind,
}

#[derive(clap::Subcommand)]
enum Kind {
    /// The yearly prior authorization metrics of CMS-0057-F
    PriorAuth {
        /// The calendar year to report on
        #[arg(long, value_parser = clap::value_parser!(i16).range(2000..=2999))]
        year: i16,
        #[arg(long, value_enum, default_value = "csv")]
        format: Format,
        #[command(flatten)]
        flags: Flags,
    },
}

#[derive(Clone, Copy, clap::ValueEnum)]
enum Format {
    Csv,
    Html,
}

pub fn run(arguments: Arguments) -> Result<Verdict> {
    let Kind::PriorAuth { year, format, flags } = arguments.kind;
    let report = Report::of(&flags.store()?, year)?;
    let text = match format {
        Format::Csv => report.to_csv(),
        Format::Html => report.to_html(),
    };
    io::stdout().write_all(text.as_bytes())?;
    Ok(Verdict::Passed)
}
