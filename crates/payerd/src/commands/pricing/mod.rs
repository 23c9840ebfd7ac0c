//! `payerd pricing`.

mod generate;
mod inputs;
mod ontology;
mod options;
mod provider;
mod rank;
mod report;
mod run;
mod versions;

use std::fs::File;
use std::io::{self, BufWriter, Write};
use std::path::Path;

use anyhow::{Context, Result};
use payerd_batch::BatchError;
use payerd_claims::ReadError;

use super::Verdict;
use crate::configuration::Flags;

#[derive(clap::Args)]
pub struct Arguments {
    #[command(subcommand)]
    action: Action,
}

#[derive(clap::Subcommand)]
enum Action {
    /// Turn claims into ranks; with a database, store them as a new version of the price tables
    Run(Box<run::Arguments>),
    /// Rank the locations in a table of episodes: family, region, location, cost
    Rank(Box<rank::Arguments>),
    /// Show a provider where it stands for one family, and what other rates would change
    Provider(Box<provider::Arguments>),
    /// List the versions of the price tables
    Versions(Flags),
    /// Make a version live
    Activate {
        version: u32,
        #[command(flatten)]
        flags: Flags,
    },
    /// Withdraw a version, so that the one before it is in force again
    Rollback {
        /// [default: the newest live one]
        version: Option<u32>,
        #[command(flatten)]
        flags: Flags,
    },
    /// Write made-up claims, in which some providers are planted as dearer
    Generate(generate::Arguments),
}

pub fn run(arguments: Arguments) -> Result<Verdict> {
    let verdict = match arguments.action {
        Action::Run(arguments) => run::run(&arguments),
        Action::Rank(arguments) => rank::run(&arguments),
        Action::Provider(arguments) => provider::run(&arguments),
        Action::Versions(flags) => versions::list(&flags.store()?),
        Action::Activate { version, flags } => versions::activate(&flags.store()?, version),
        Action::Rollback { version, flags } => versions::roll_back(&flags.store()?, version),
        Action::Generate(arguments) => generate::run(&arguments),
    };
    verdict.or_else(|error| match (error.downcast_ref(), error.downcast_ref()) {
        (Some(ReadError::Content(fault)), _) | (_, Some(BatchError::Read(ReadError::Content(fault)))) => {
            eprintln!("{}: error: {}", fault.place, fault.message);
            Ok(Verdict::Failed)
        }
        _ => Err(error),
    })
}

fn write_file<T>(path: &Path, write: impl FnOnce(&mut dyn Write) -> io::Result<T>) -> Result<T> {
    let written = File::create(path).and_then(|file| {
        let mut out = BufWriter::with_capacity(1 << 16, file);
        write(&mut out).and_then(|it| out.flush().map(|()| it))
    });
    written.with_context(|| format!("cannot write {}", path.display()))
}

/// A reader that has seen enough, as `head` does, is no failure.
fn print(write: impl FnOnce(&mut dyn Write) -> io::Result<()>) -> Result<()> {
    let mut out = BufWriter::new(io::stdout().lock());
    match write(&mut out).and_then(|()| out.flush()) {
        Err(error) if error.kind() != io::ErrorKind::BrokenPipe => Err(error.into()),
        _ => Ok(()),
    }
}
