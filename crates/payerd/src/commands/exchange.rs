//! `payerd exchange`.

use std::collections::HashSet;
use std::fs::File;
use std::io::{self, Write};
use std::path::{Path, PathBuf};

use anyhow::{Context, Result, anyhow, ensure};
use payerd_davinci::pdex::transfer::Newcomer;
use payerd_davinci::pdex::{Party, Role};
use payerd_server::{Host, Transfer};
use payerd_sheet::{Blocks, Column, Layout, csv_line, identifier};

use super::Verdict;
use crate::configuration::Flags;

const COLUMNS: &[Column] =
    &[&["member_id", "member", "patient_id", "patient"], &["card", "card_number", "previous_member_id"]];

#[derive(clap::Args)]
pub struct Arguments {
    #[command(subcommand)]
    action: Action,
}

#[derive(clap::Subcommand)]
enum Action {
    /// Match members at their previous payer, and import their histories. Prints a line of CSV for each.
    Pull(Pull),
}

#[derive(clap::Args)]
struct Pull {
    /// The previous payer's FHIR base
    #[arg(long, value_name = "URL")]
    from: String,
    /// The previous payer as the members' Consents name it: an NPI, or SYSTEM|VALUE
    #[arg(long, value_name = "IDENTIFIER", value_parser = |it: &str| Party::new(Role::Payer, it))]
    payer: Party,
    /// The id of the member's Patient here
    #[arg(long, value_name = "ID", requires = "card", required_unless_present = "members")]
    member: Option<String>,
    /// The member's number at the previous payer
    #[arg(long, value_name = "NUMBER", requires = "member")]
    card: Option<String>,
    /// A CSV or Excel file with the columns member_id and card
    #[arg(long, value_name = "FILE", conflicts_with = "member")]
    members: Option<PathBuf>,
    /// A server that payerd may call (repeatable)
    #[arg(long = "allow-host", value_name = "HOST:PORT")]
    allow_hosts: Vec<Host>,
    #[command(flatten)]
    flags: Flags,
}

pub fn run(arguments: Arguments) -> Result<Verdict> {
    let Action::Pull(pull) = arguments.action;
    let newcomers = match &pull.members {
        Some(file) => read(file)?,
        None => Vec::from_iter(pull.member.zip(pull.card).map(|(member, card)| Newcomer { member, card })),
    };
    let mut settings = pull.flags.settings()?;
    settings.allow_hosts.extend(pull.allow_hosts);
    let pulled = Transfer::new(settings, &pull.from, pull.payer)?.pull(&newcomers)?;
    pulled.issues.iter().for_each(|it| eprintln!("{}: {it}", it.severity.code()));
    let mut out = io::stdout().lock();
    writeln!(out, "member_id,resources,problem")?;
    for (newcomer, outcome) in newcomers.iter().zip(&pulled.members) {
        let (count, problem) = outcome.as_ref().map_or_else(|it| (0, it.as_str()), |it| (*it, ""));
        write!(out, "{}", csv_line([newcomer.member.as_str(), &count.to_string(), problem]))?;
    }
    let is_whole = pulled.members.iter().all(Result::is_ok) && !pulled.issues.iter().any(|it| it.is_error());
    Ok(if is_whole { Verdict::Passed } else { Verdict::Failed })
}

fn read(file: &Path) -> Result<Vec<Newcomer>> {
    let name = file.display().to_string();
    let (mut newcomers, mut seen) = (Vec::new(), HashSet::new());
    for block in Blocks::open(&name, File::open(file).context(name.clone())?, &Layout::new(COLUMNS, 2, 0))? {
        let (block, mut rows) = (block?, Vec::new());
        block.for_each(&mut |number, cells| {
            let cell =
                |column| block.header.positions(column).first().and_then(|it| cells.get(*it)).map(|it| it.to_string());
            rows.push((number, [0, 1].map(|it| cell(it).unwrap_or_default())));
        });
        for (number, [member, card]) in rows {
            let place = format!("{}, row {number}", block.header.name);
            let read = |text: &str| identifier(text).map(str::to_owned).map_err(|it| anyhow!("{place}: {it}"));
            let (member, card) = (read(&member)?, read(&card)?);
            ensure!(!member.is_empty() && !card.is_empty(), "{place}: it needs both member_id and card");
            ensure!(seen.insert(member.clone()), "{place}: this member is in an earlier row too");
            newcomers.push(Newcomer { member, card });
        }
    }
    Ok(newcomers)
}
