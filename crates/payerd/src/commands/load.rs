//! `payerd load`.

use std::io;
use std::path::{Path, PathBuf};
use std::time::Instant;

use anyhow::Result;
use indicatif::{ProgressBar, ProgressStyle};
use payerd_fhir::input::{self, Records};
use payerd_server::{Checks, Ingest, Rejection, Summary};
use payerd_store::Store;
use payerd_validate::Depth;

use super::Verdict;
use crate::configuration::Flags;

#[derive(clap::Args)]
pub struct Arguments {
    #[command(flatten)]
    flags: Flags,
    /// Check invariants and profiles too, as a REST write does
    #[arg(long)]
    profiles: bool,
    /// JSON or NDJSON files, gzipped or not, and folders of them
    #[arg(required = true, value_name = "PATH")]
    paths: Vec<PathBuf>,
}

pub fn run(arguments: Arguments) -> Result<Verdict> {
    let started = Instant::now();
    let settings = arguments.flags.settings()?;
    let (directories, others): (Vec<_>, Vec<_>) =
        input::all_files(&arguments.paths)?.into_iter().partition(|it| is_directory(it));
    let files = [&directories[..], &others].concat();
    let (checks, store) = (Checks::new(&settings)?, Store::open(&settings.database())?);
    let ingest = Ingest::new(&store, &checks, if arguments.profiles { Depth::Full } else { Depth::Structure });
    let style = ProgressStyle::with_template("{bar:30} {pos}/{len} files, {msg}")?;
    let mut loader = Loader { ingest, progress: ProgressBar::new(files.len() as u64).with_style(style) };
    let mut all_read = true;
    for (at, file) in files.iter().enumerate() {
        if (1..=directories.len()).contains(&at) {
            let rejections = loader.ingest.flush()?;
            loader.report(&rejections);
        }
        if let Err(error) = loader.file(file)? {
            loader.progress.suspend(|| eprintln!("{}: error: cannot be read to its end: {error}", file.display()));
            all_read = false;
        }
        loader.progress.inc(1);
    }
    let rejections = loader.ingest.finish()?;
    loader.report(&rejections);
    loader.progress.finish_and_clear();
    let summary = loader.ingest.summary();
    print_summary(summary, started);
    Ok(if all_read && summary.refused == 0 { Verdict::Passed } else { Verdict::Failed })
}

/// Whether a file's name says that it holds what others refer to by identifier. Storing those first spares the others
/// a second version.
fn is_directory(file: &Path) -> bool {
    let name = file.file_name().unwrap_or_default().to_string_lossy().to_lowercase();
    ["organization", "location", "practitioner", "hospitalinformation"].iter().any(|it| name.starts_with(it))
}

struct Loader<'a> {
    ingest: Ingest<'a>,
    progress: ProgressBar,
}

impl Loader<'_> {
    /// The outer error is the database's and ends the load. The inner one is this file's.
    fn file(&mut self, path: &Path) -> Result<io::Result<()>> {
        let name = path.display().to_string();
        let mut records = match Records::open(path) {
            Ok(records) => records.peekable(),
            Err(error) => return Ok(Err(error)),
        };
        if records.peek().is_none() {
            self.progress.suspend(|| eprintln!("{name}: warning: the file is empty"));
        }
        for record in records {
            let Ok(record) = record else { return Ok(record.map(drop)) };
            if let Some(rejections) = self.ingest.add(&name, record)? {
                self.report(&rejections);
            }
        }
        Ok(Ok(()))
    }

    fn report(&self, rejections: &[Rejection]) {
        self.progress.set_message(format!("{} resources", self.ingest.summary().stored()));
        self.progress.suspend(|| {
            for Rejection { source, line, errors } in rejections {
                errors.iter().for_each(|error| eprintln!("{source}:{line}: error: {error}"));
            }
        });
    }
}

fn print_summary(summary: &Summary, started: Instant) {
    for warning in summary.warnings() {
        eprintln!("{warning}");
    }
    eprintln!("Finished in {:.1} s", started.elapsed().as_secs_f64());
    let Summary { created, updated, unchanged, deleted, refused, .. } = summary;
    println!(
        "Loaded {} resources ({created} new, {updated} updated, {unchanged} unchanged); {deleted} deleted, {refused} refused",
        summary.stored()
    );
}
