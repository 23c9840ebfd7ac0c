//! `payerd validate`.

use anyhow::{Result, bail};

use super::Verdict;

#[derive(clap::Args)]
pub struct Arguments {}

pub fn run(_arguments: Arguments) -> Result<Verdict> {
    bail!("this command is not built yet")
}
