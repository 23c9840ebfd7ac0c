//! `payerd validate`.

use std::fmt::Write as _;
use std::io::{self, Write};
use std::path::{Path, PathBuf};

use anyhow::{Context, Result, ensure};
use payerd_fhir::input::{self, Record, Records};
use payerd_fhir::{Canonical, Issue, IssueType, build, operation_outcome};
use payerd_validate::{Depth, Options, Validator};
use rayon::prelude::*;

use super::Verdict;

/// About how much input is held and checked at once.
const BATCH_BYTES: usize = 4 << 20;

#[derive(clap::Args)]
pub struct Arguments {
    /// JSON or NDJSON files, gzipped or not, or folders of them
    #[arg(required = true, value_name = "FILE")]
    files: Vec<PathBuf>,
    /// A profile to meet besides those a resource claims, as URL or URL|VERSION; may be repeated
    #[arg(long = "profile", value_name = "URL")]
    profiles: Vec<String>,
    /// A FHIR package (.tgz), a folder of definitions or one canonical resource; may be repeated
    #[arg(long = "package", value_name = "PATH")]
    packages: Vec<PathBuf>,
    #[arg(long, value_enum, default_value = "text")]
    format: Format,
}

#[derive(Clone, Copy, clap::ValueEnum)]
enum Format {
    /// One finding a line
    Text,
    /// One OperationOutcome a line, for each resource in order
    Json,
}

/// A record, or the reason why its file broke off.
type Pending<'f> = (&'f Path, io::Result<Record>);

struct Run<'r> {
    validator: Validator,
    options: Options<'r>,
    format: Format,
    checked: usize,
    invalid: usize,
}

pub fn run(arguments: Arguments) -> Result<Verdict> {
    let validator = Validator::new(&arguments.packages)?;
    let profiles: Vec<Canonical> = arguments.profiles.iter().map(|it| Canonical::parse(it)).collect();
    for profile in &profiles {
        ensure!(validator.knows_profile(profile), "the profile {profile} is not built in; load it with --package");
    }
    let files = arguments.files.iter().map(|it| input::files(it)).collect::<io::Result<Vec<_>>>()?.concat();
    ensure!(!files.is_empty(), "there are no JSON or NDJSON files to validate");

    let options = Options { depth: Depth::Strict, profiles: &profiles, tolerant: false };
    let mut run = Run { validator, options, format: arguments.format, checked: 0, invalid: 0 };
    let (mut batch, mut bytes) = (Vec::new(), 0);
    for file in &files {
        let mut records = Records::open(file).with_context(|| file.display().to_string())?.peekable();
        if records.peek().is_none() && !file.to_string_lossy().to_ascii_lowercase().contains(".ndjson") {
            batch.push((file.as_path(), Err(io::Error::other("the file is empty"))));
        }
        for record in records {
            bytes += record.as_ref().map_or(0, |it| it.bytes().len());
            batch.push((file, record));
            if bytes >= BATCH_BYTES {
                run.report(std::mem::take(&mut batch))?;
                bytes = 0;
            }
        }
    }
    run.report(batch)?;
    eprintln!("{} checked, {} invalid", run.checked, run.invalid);
    Ok(if run.invalid == 0 { Verdict::Passed } else { Verdict::Failed })
}

impl Run<'_> {
    fn report(&mut self, batch: Vec<Pending<'_>>) -> io::Result<()> {
        let reports: Vec<(bool, String)> = batch.into_par_iter().map(|it| self.check(it)).collect();
        self.checked += reports.len();
        self.invalid += reports.iter().filter(|(is_invalid, _)| *is_invalid).count();
        io::stdout().write_all(reports.into_iter().map(|(_, text)| text).collect::<String>().as_bytes())
    }

    /// Whether there is an error, and what to print.
    fn check(&self, (file, record): Pending<'_>) -> (bool, String) {
        let source =
            record.as_ref().map_or_else(|_| file.display().to_string(), |it| format!("{}:{}", file.display(), it.line));
        let issues = match record.map(|it| it.parse()) {
            Ok(Ok(resource)) => self.validator.validate(resource.root(), &self.options),
            Ok(Err(fault)) => fault.issues,
            Err(cause) => vec![Issue::error(IssueType::Structure, cause.to_string())],
        };
        let mut text = String::new();
        match self.format {
            Format::Json => {
                let file = build::extension(
                    "http://hl7.org/fhir/StructureDefinition/operationoutcome-file",
                    "valueString",
                    source,
                );
                operation_outcome(&issues).with("extension", [file]).write(&mut text);
                text.push('\n');
            }
            Format::Text => {
                for issue in &issues {
                    // A finding quotes its input, which must not start a line or steer the terminal.
                    let finding = issue.to_string().replace(char::is_control, "\u{fffd}");
                    let _ = writeln!(text, "{source}: {}: {finding}", issue.severity.code());
                }
            }
        }
        (issues.iter().any(Issue::is_error), text)
    }
}
