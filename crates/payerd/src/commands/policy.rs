//! `payerd policy`.

use std::fs;
use std::io::{self, Write};
use std::path::{Path, PathBuf};

use anyhow::{Context as _, Result};
use payerd_coverage::{Authorization, Covered, Standing, Verdict as Finding};
use payerd_davinci::policies::{self, Import};
use payerd_davinci::{Context, Judgement, Payer, Version, crd, pas};
use payerd_fhir::{Document, Fault, Resource, input};
use payerd_validate::Validator;

use super::Verdict;
use crate::configuration::Flags;

#[derive(clap::Args)]
pub struct Arguments {
    #[command(subcommand)]
    action: Action,
}

#[derive(clap::Subcommand)]
enum Action {
    /// Read a CSV or Excel sheet of policies, show what it changes, and store all of it or nothing
    Import {
        /// The sheet
        file: PathBuf,
        /// Show what would change, and store nothing
        #[arg(long)]
        dry_run: bool,
        #[command(flatten)]
        flags: Flags,
    },
    /// Find faults, overlaps and criteria that cannot be met in the stored policies
    Check(Flags),
    /// Judge a CDS Hooks request or a PAS Bundle, and print each criterion with its evidence; nothing is stored
    Explain {
        /// The request, as JSON
        file: PathBuf,
        #[command(flatten)]
        flags: Flags,
    },
}

pub fn run(arguments: Arguments) -> Result<Verdict> {
    let read = |file: &Path| fs::read(file).with_context(|| format!("cannot read {}", file.display()));
    match arguments.action {
        Action::Import { file, dry_run, flags } => {
            let (name, bytes) = (file.display().to_string(), read(&file)?);
            match policies::import(&flags.store()?, &name, &bytes, dry_run)? {
                Ok(import) => Ok(print_import(&import, dry_run).map(|()| Verdict::Passed)?),
                Err(errors) => {
                    errors.iter().for_each(|it| eprintln!("{}: error: {}", it.place, it.message));
                    eprintln!("Nothing was imported.");
                    Ok(Verdict::Failed)
                }
            }
        }
        Action::Check(flags) => {
            let findings = Payer::default().catalog(&flags.store()?)?.check();
            findings.iter().try_for_each(|it| writeln!(io::stdout(), "{}: {}", it.resource, it.message))?;
            eprintln!("Findings: {}", findings.len());
            Ok(if findings.is_empty() { Verdict::Passed } else { Verdict::Failed })
        }
        Action::Explain { file, flags } => {
            let (bytes, store, validator) =
                (read(&file)?, flags.store()?, Validator::new(&flags.settings()?.packages)?);
            let context = Context {
                store: &store,
                validator: &validator,
                payer: &Payer::default(),
                measures: None,
                is_strict: false,
                sender: "",
                base: "",
                version: Version::default(),
                on_member: &|_| (),
                now: jiff::Timestamp::now(),
            };
            match explain(&bytes, context) {
                Ok(all) => Ok(all.iter().try_for_each(print_judgement).map(|()| Verdict::Passed)?),
                Err(fault) => {
                    eprintln!("{}: error: {fault}", file.display());
                    Ok(Verdict::Failed)
                }
            }
        }
    }
}

fn explain(bytes: &[u8], context: Context<'_>) -> Result<Vec<Judgement>, Fault> {
    let request = Document::parse(input::decode(bytes)?)?;
    if request.root().get("hook").is_some() {
        return crd::explain(&request, context);
    }
    pas::explain(&Resource::from_document(request)?, context)
}

fn print_import(import: &Import, is_trial: bool) -> io::Result<()> {
    import.remarks.iter().for_each(|it| eprintln!("{}: note: {}", it.place, it.message));
    let mut out = io::BufWriter::new(io::stdout().lock());
    for change in &import.changes {
        writeln!(
            out,
            "{}: {}, version {}",
            if change.is_new { "New" } else { "Changed" },
            change.title,
            change.version
        )?;
        change.removed.iter().try_for_each(|it| writeln!(out, "  - {it}"))?;
        change.added.iter().try_for_each(|it| writeln!(out, "  + {it}"))?;
    }
    let new = import.changes.iter().filter(|it| it.is_new).count();
    let done = if is_trial { "Would import" } else { "Imported" };
    writeln!(out, "{done} {new} new, {} changed; {} unchanged", import.changes.len() - new, import.unchanged)?;
    out.flush()
}

fn print_judgement(judgement: &Judgement) -> io::Result<()> {
    let (Judgement { label, answer, review, .. }, mut out) = (judgement, io::stdout().lock());
    let authorization = answer.authorization.map(|it| format!(", {}", it.code())).unwrap_or_default();
    writeln!(out, "{label}: {}{authorization}", answer.covered.code())?;
    answer.reasons.iter().try_for_each(|it| writeln!(out, "  {}", it.text))?;
    for finding in &review.findings {
        let standing = match finding.standing {
            Standing::Met => "met",
            Standing::Unmet => "not met",
            Standing::Missing => "no evidence",
        };
        let group = finding.group.as_ref().map(|it| format!(", any of {it}")).unwrap_or_default();
        writeln!(out, "  [{standing}] {} ({}{group})", finding.criterion, finding.policy)?;
        finding.evidence.iter().try_for_each(|it| writeln!(out, "      {it}"))?;
    }
    review.missing_documents.iter().try_for_each(|it| writeln!(out, "  [no evidence] The document {}", it.label()))?;
    if answer.covered == Covered::No || answer.authorization == Some(Authorization::NotNeeded) {
        return Ok(());
    }
    match review.verdict() {
        _ if judgement.approves() => {
            writeln!(out, "  Outcome: approved, unless earlier approvals have used up a limit")
        }
        Finding::AskForMore => writeln!(out, "  Outcome: pended for the missing evidence"),
        _ => writeln!(out, "{}", format!("  Outcome: goes to a reviewer. {}", review.referrals.join(" ")).trim_end()),
    }
}
