//! `payerd backup` and `payerd restore`.

use std::path::PathBuf;

use anyhow::Result;

use super::Verdict;
use crate::configuration::Flags;

#[derive(clap::Args)]
pub struct Backup {
    #[command(flatten)]
    flags: Flags,
    /// The file to write, which must not exist
    file: PathBuf,
}

#[derive(clap::Args)]
pub struct Restore {
    #[command(flatten)]
    flags: Flags,
    /// Move an existing database aside, if no process has it open
    #[arg(long)]
    replace: bool,
    /// A file that `payerd backup` wrote
    file: PathBuf,
}

pub fn back_up(Backup { flags, file }: &Backup) -> Result<Verdict> {
    let resources = payerd_store::back_up(&flags.settings()?.database(), file)?;
    println!("Backed up {resources} resources, with all other records, to {}", file.display());
    Ok(Verdict::Passed)
}

pub fn restore(Restore { flags, replace, file }: &Restore) -> Result<Verdict> {
    let database = flags.settings()?.database();
    let (resources, aside) = payerd_store::restore(file, &database, *replace)?;
    println!("Restored {resources} resources, with all other records, to {database}");
    aside.iter().for_each(|it| println!("The database that was there is now {}", it.display()));
    Ok(Verdict::Passed)
}
