//! `payerd key`.

use std::fs::OpenOptions;
use std::io::{self, Write};
use std::path::{Path, PathBuf};

use anyhow::{Context, Result};
use payerd_server::SigningKey;

use super::Verdict;

#[derive(clap::Args)]
pub struct Arguments {
    #[command(subcommand)]
    action: Action,
}

#[derive(clap::Subcommand)]
enum Action {
    /// Write a new private key to a file that does not exist yet, and print its public JWK Set
    New {
        /// The PEM file to write
        file: PathBuf,
    },
    /// Print the public JWK Set of a private key, to give to a provider
    Show {
        /// A PEM file with a private key
        file: PathBuf,
    },
}

pub fn run(arguments: &Arguments) -> Result<Verdict> {
    let (Action::New { file } | Action::Show { file }) = &arguments.action;
    if let Action::New { .. } = arguments.action {
        write_secret(file, &SigningKey::generate()?).with_context(|| file.display().to_string())?;
    }
    writeln!(io::stdout(), "{}", SigningKey::read(file)?.public_set().pretty())?;
    Ok(Verdict::Passed)
}

fn write_secret(file: &Path, text: &str) -> io::Result<()> {
    let mut options = OpenOptions::new();
    #[cfg(unix)]
    std::os::unix::fs::OpenOptionsExt::mode(&mut options, 0o600);
    options.write(true).create_new(true).open(file)?.write_all(text.as_bytes())
}
