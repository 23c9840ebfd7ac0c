//! Chores for payerd's developers: generated files, conformance runs and benchmarks.

mod r4_tables;

use std::path::{Path, PathBuf};

use clap::{Parser, Subcommand};

#[derive(Parser)]
#[command(about = "Chores for payerd's developers")]
struct Cli {
    /// The folder of outside test data [default: `shared`, beside the repository]
    #[arg(long, global = true)]
    shared: Option<PathBuf>,
    #[command(subcommand)]
    chore: Chore,
}

#[derive(Subcommand)]
enum Chore {
    /// Generate the R4 tables in `crates/fhir/generated` from HL7's packages
    R4Tables {
        /// Fail if the committed tables differ, and write nothing
        #[arg(long)]
        check: bool,
    },
}

fn main() -> anyhow::Result<()> {
    let cli = Cli::parse();
    let root = Path::new(env!("CARGO_MANIFEST_DIR")).join("../..");
    let shared = cli.shared.unwrap_or_else(|| root.join("../shared"));
    match cli.chore {
        Chore::R4Tables { check } => {
            r4_tables::run(&shared.join("fhir/packages"), &root.join("crates/fhir/generated"), check)
        }
    }
}
