//! `payerd pricing rank`.

use std::path::PathBuf;

use anyhow::{Result, ensure};
use payerd_batch::episodes::Imported;
use payerd_batch::export;
use payerd_batch::ranking::{Ranker, Subject};
use payerd_claims::{Progress, Rejection};

use super::options::{By, Ranking, Tables};
use super::report::{self, Meter};
use super::{Verdict, print, write_file};

#[derive(clap::Args)]
pub struct Arguments {
    /// CSV, Excel or Parquet, with one episode in each row; - is standard input
    file: PathBuf,
    /// Whom to rank
    #[arg(long, default_value = "location")]
    by: By,
    /// The level of the episodes' regions, for --locations and --regions
    #[arg(long, value_name = "LEVEL", default_value_t = 2, value_parser = clap::value_parser!(u8).range(1..=3))]
    region_level: u8,
    /// Write the rows that cannot be read here, with their reasons
    #[arg(long, value_name = "FILE")]
    rejects: Option<PathBuf>,
    #[command(flatten)]
    tables: Tables,
    #[command(flatten)]
    ranking: Ranking,
}

pub fn run(arguments: &Arguments) -> Result<Verdict> {
    arguments.tables.start_threads()?;
    let (meter, subject, directory) = (Meter::start(), Subject::from(arguments.by), arguments.tables.directory()?);
    let Imported { episodes, rejections, notes, .. } =
        Imported::read(&arguments.file, &arguments.tables.formats(), true, &meter)?;
    let is_named = subject == Subject::Location || episodes.iter().any(|it| it.practitioner.is_some());
    ensure!(is_named, "no episode names a practitioner");
    meter.step("ranking");
    let ranks =
        Ranker::new(&episodes, &directory, arguments.ranking.settings(), &|_| arguments.region_level)?.rank(subject);
    let seconds = meter.finish();

    print(|out| export::ranks(&ranks, subject, out))?;
    arguments.rejects.iter().try_for_each(|path| write_file(path, |out| Rejection::write_csv(&rejections, out)))?;
    let used = episodes.iter().count();
    let faults = report::lines(used, used + rejections.len(), &rejections);
    report::notes(&notes);
    report::ranks(&ranks);
    eprintln!("{seconds}");
    Ok(if faults == 0 { Verdict::Passed } else { Verdict::Failed })
}
