//! `payerd review`. A running server sends the notifications that these commands cause.

use std::io::{self, Write};

use anyhow::Result;
use jiff::civil::Date;
use payerd_coverage::{DenialReason, Named};
use payerd_davinci::cases::review::{Action, Desk, PAGE, Turn};
use payerd_davinci::cdex::Wanted;
use payerd_fhir::{Decimal, Fault, FaultKind, Json};
use url::Url;

use super::Verdict;
use crate::configuration::Flags;

#[derive(clap::Args)]
pub struct Arguments {
    #[command(subcommand)]
    command: Command,
}

#[derive(clap::Subcommand)]
enum Command {
    /// Print each request that waits for a decision as a line of JSON, soonest due first
    List(Flags),
    /// Print a request with its criteria, evidence, clocks and history
    Show {
        /// The request's id, or one of its numbers
        id: String,
        /// Print the Bundles and attachments that came for it instead
        #[arg(long)]
        messages: bool,
        #[command(flatten)]
        flags: Flags,
    },
    /// Approve items as they were asked for
    Approve(Target),
    /// Approve one item with other units, days or another service
    Modify {
        #[command(flatten)]
        said: Said,
        /// The units to approve
        #[arg(long)]
        units: Option<Decimal>,
        /// The first day on which the approval holds
        #[arg(long, value_name = "DATE")]
        first: Option<Date>,
        /// Its last day
        #[arg(long, value_name = "DATE")]
        last: Option<Date>,
        /// The service to approve in its place
        #[arg(long, value_name = "SYSTEM|CODE", value_parser = named)]
        instead: Option<Named>,
    },
    /// Deny items
    Deny {
        #[command(flatten)]
        said: Said,
        #[arg(long, value_enum)]
        reason: Reason,
    },
    /// Ask the provider for more
    Ask {
        #[command(flatten)]
        said: Said,
        /// A kind of document (repeatable)
        #[arg(long = "document", value_name = "LOINC")]
        documents: Vec<String>,
        /// Ask for the policy's form
        #[arg(long)]
        form: bool,
    },
    /// Take up to 14 more days, once
    Extend {
        #[command(flatten)]
        said: Said,
        /// How many more
        #[arg(long)]
        days: u8,
    },
    /// Record how an appeal ended; the decision is upheld unless --overturned is given
    Appeal {
        #[command(flatten)]
        said: Said,
        /// The appeal succeeded
        #[arg(long)]
        overturned: bool,
    },
    /// Record units as delivered, or with a negative number take them back
    Use {
        #[command(flatten)]
        target: Target,
        #[arg(long, allow_negative_numbers = true)]
        units: Decimal,
        /// The day of the service
        #[arg(long, value_name = "DATE")]
        day: Date,
    },
    /// Send a CDex Task to the provider's FHIR server, and follow it
    #[command(group = clap::ArgGroup::new("wanted").required(true))]
    RequestData {
        #[command(flatten)]
        target: Target,
        /// The provider's FHIR base
        #[arg(long, value_name = "URL")]
        server: Url,
        /// A FHIR search for the provider to run
        #[arg(long, group = "wanted")]
        query: Option<String>,
        /// A kind of document
        #[arg(long, value_name = "LOINC", group = "wanted")]
        code: Option<String>,
        /// A form to fill in
        #[arg(long, value_name = "CANONICAL", group = "wanted")]
        questionnaire: Option<String>,
    },
}

#[derive(clap::Args)]
struct Target {
    /// The request's id, or one of its numbers
    id: String,
    /// The revision that you looked at; if the request has changed since, nothing is done
    #[arg(long)]
    revision: u32,
    /// Who decides, for the record
    #[arg(long, value_name = "NAME")]
    reviewer: String,
    /// An item's sequence (repeatable) [default: all that the action fits]
    #[arg(long = "item", value_name = "SEQUENCE")]
    items: Vec<u32>,
    #[command(flatten)]
    flags: Flags,
}

#[derive(clap::Args)]
struct Said {
    #[command(flatten)]
    target: Target,
    /// The specific reason, in words for the provider
    #[arg(long)]
    text: String,
}

#[derive(Clone, Copy, clap::ValueEnum)]
enum Reason {
    NotMedicallyNecessary,
    NotCovered,
    OverLimit,
    InformationNotReceived,
}

pub fn run(arguments: Arguments) -> Result<Verdict> {
    let (target, action) = match arguments.command {
        Command::List(flags) => return at_desk(&flags, queue),
        Command::Show { id, messages, flags } => {
            return at_desk(&flags, |desk| {
                if messages { desk.messages(&id) } else { desk.show(&id) }.map(|it| it.pretty() + "\n")
            });
        }
        Command::RequestData { target, server, query, code, questionnaire } => {
            let wanted = query.map(Wanted::Query).or(code.map(Wanted::Code));
            let wanted = wanted.unwrap_or_else(|| Wanted::Questionnaire(questionnaire.unwrap_or_default()));
            return target.change(|desk, turn| desk.request_data(turn, &server, wanted));
        }
        Command::Approve(target) => (target, Action::Approve {}),
        Command::Modify { said: Said { target, text }, units, first, last, instead } => {
            (target, Action::Modify { text, units, first, last, instead })
        }
        Command::Deny { said: Said { target, text }, reason } => {
            let reason = match reason {
                Reason::NotMedicallyNecessary => DenialReason::NotMedicallyNecessary,
                Reason::NotCovered => DenialReason::NotCovered,
                Reason::OverLimit => DenialReason::OverLimit,
                Reason::InformationNotReceived => DenialReason::InformationNotReceived,
            };
            (target, Action::Deny { reason, text })
        }
        Command::Ask { said: Said { target, text }, documents, form } => {
            (target, Action::Ask { text, documents, form })
        }
        Command::Extend { said: Said { target, text }, days } => (target, Action::Extend { days, text }),
        Command::Appeal { said: Said { target, text }, overturned } => (target, Action::Appeal { overturned, text }),
        Command::Use { target, units, day } => (target, Action::Use { units, day }),
    };
    target.change(|desk, turn| desk.act(turn, &action, &target.items))
}

impl Target {
    fn change(&self, work: impl FnOnce(Desk<'_>, Turn<'_>) -> Result<Json, Fault>) -> Result<Verdict> {
        let turn = Turn { id: &self.id, revision: self.revision, reviewer: &self.reviewer };
        at_desk(&self.flags, |desk| work(desk, turn).map(|it| it.pretty() + "\n"))
    }
}

fn queue(desk: Desk<'_>) -> Result<String, Fault> {
    let mut lines = String::new();
    for offset in (0..).step_by(PAGE as usize) {
        let page = desk.queue(offset)?;
        if page.is_empty() {
            break;
        }
        lines.extend(page.iter().map(|it| format!("{it}\n")));
    }
    Ok(lines)
}

fn at_desk(flags: &Flags, work: impl FnOnce(Desk<'_>) -> Result<String, Fault>) -> Result<Verdict> {
    match work(Desk { store: &flags.store()?, on_member: &|_| (), now: jiff::Timestamp::now() }) {
        Ok(text) => Ok(io::stdout().write_all(text.as_bytes()).map(|()| Verdict::Passed)?),
        Err(fault) if matches!(fault.kind, FaultKind::Internal | FaultKind::Unavailable) => Err(fault.into()),
        Err(fault) => {
            eprintln!("error: {fault}");
            Ok(Verdict::Failed)
        }
    }
}

fn named(text: &str) -> Result<Named, &'static str> {
    text.rsplit_once('|').map(|(system, code)| Named::new(system, code)).ok_or("give SYSTEM|CODE")
}
