//! `payerd terminology`.

use std::collections::BTreeSet;
use std::fs;
use std::path::PathBuf;

use anyhow::{Context, Result};
use payerd_fhir::{FaultKind, input};
use payerd_server::vsac::{self, Vsac};

use super::Verdict;

#[derive(clap::Args)]
pub struct Arguments {
    #[command(subcommand)]
    command: Command,
}

#[derive(clap::Subcommand)]
enum Command {
    /// Get the value sets that measures lack from VSAC, with the UMLS API key in VSAC_API_KEY
    Fetch(Fetch),
}

#[derive(clap::Args)]
struct Fetch {
    /// Measures, Libraries and ValueSets: a file, a Bundle or a folder (repeatable)
    #[arg(long, required = true, value_name = "PATH")]
    content: Vec<PathBuf>,
    /// A measure's canonical URL, id or name (repeatable) [default: every measure in the content]
    #[arg(long = "measure", value_name = "URL")]
    measures: Vec<String>,
    /// The folder to write the value sets to; those that it holds already are not fetched again
    #[arg(long, value_name = "FOLDER")]
    output: PathBuf,
    /// A file that holds the key, in place of VSAC_API_KEY
    #[arg(long, value_name = "FILE")]
    api_key_file: Option<PathBuf>,
    /// VSAC's FHIR address
    #[arg(long, value_name = "URL", default_value = vsac::BASE)]
    server: String,
}

pub fn run(Arguments { command: Command::Fetch(arguments) }: Arguments) -> Result<Verdict> {
    let output = &arguments.output;
    fs::create_dir_all(output).with_context(|| format!("cannot make {}", output.display()))?;
    let content = payerd_measure::files::read_content(&[arguments.content.clone(), input::files(output)?].concat())?;
    let mut lacking = BTreeSet::new();
    for measure in content.chosen_measures(&arguments.measures)? {
        lacking.extend(content.lacking_value_sets(measure)?);
    }
    if lacking.is_empty() {
        println!("No value set is missing");
        return Ok(Verdict::Passed);
    }
    let key = match &arguments.api_key_file {
        Some(path) => input::decode(&fs::read(path).with_context(|| path.display().to_string())?)?,
        None => std::env::var("VSAC_API_KEY")
            .ok()
            .context("set VSAC_API_KEY to your UMLS API key, or give --api-key-file")?,
    };
    let (vsac, mut failed) = (Vsac::new(&arguments.server, key.trim())?, 0);
    for wanted in &lacking {
        match vsac.expand(wanted) {
            Ok(value_set) => {
                let parts = [Some("ValueSet"), Vsac::oid(&wanted.url), wanted.version.as_deref()];
                let name = Vec::from_iter(parts.into_iter().flatten())
                    .join("-")
                    .replace(|it: char| !it.is_alphanumeric() && it != '.', "-");
                let (partial, path) = (output.join(format!(".{name}")), output.join(format!("{name}.json")));
                let written = fs::write(&partial, value_set.to_string()).and_then(|()| fs::rename(&partial, &path));
                written.with_context(|| format!("cannot write {}", path.display()))?;
                eprintln!("{wanted}: written to {}", path.display());
            }
            Err(fault) if fault.kind == FaultKind::Forbidden => return Err(fault.into()),
            Err(fault) => {
                eprintln!("{wanted}: error: {fault}");
                failed += 1;
            }
        }
    }
    println!("Fetched {} value sets; {failed} failed", lacking.len() - failed);
    Ok(if failed == 0 { Verdict::Passed } else { Verdict::Failed })
}
