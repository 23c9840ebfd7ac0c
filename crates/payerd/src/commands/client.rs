//! `payerd client`.

use std::io::{self, Write};
use std::path::{Path, PathBuf};

use anyhow::{Context, Result, bail};
use payerd_davinci::Version;
use payerd_davinci::pdex::{Party, Role};
use payerd_fhir::{Json, input, object};
use payerd_server::{Host, Keys, Registration};
use payerd_store::Client;

use super::Verdict;
use crate::configuration::Flags;

#[derive(clap::Args)]
pub struct Arguments {
    #[command(subcommand)]
    action: Action,
}

#[derive(clap::Subcommand)]
enum Action {
    /// Register a partner with its keys, its scopes and the hosts that payerd may call for it
    Add(Add),
    /// Print each client as a line of JSON
    List(Flags),
    /// Remove a client; its tokens stop working at once
    Remove {
        /// The client's id
        id: String,
        #[command(flatten)]
        flags: Flags,
    },
}

#[derive(clap::Args)]
struct Add {
    /// The client's id, which is the iss and sub of its token requests
    id: String,
    /// A file with its public keys, as a JWK Set
    #[arg(long, value_name = "FILE", required_unless_present = "jwks_url", conflicts_with = "jwks_url")]
    jwks: Option<PathBuf>,
    /// Where it publishes its JWK Set
    #[arg(long, value_name = "URL")]
    jwks_url: Option<String>,
    /// A scope that its tokens may have, such as system/Claim.rs (repeatable)
    #[arg(long = "scope", value_name = "SCOPE")]
    scopes: Vec<String>,
    /// Lets it call the CDS Hooks services, with JWTs that have this iss
    #[arg(long, value_name = "ISS")]
    cds_issuer: Option<String>,
    /// The version of CRD to answer it in, if its calls do not say: 2.0, 2.1 or 2.2
    #[arg(long, value_name = "VERSION", value_parser = |it: &str| Version::parse(it).ok_or("give 2.0, 2.1 or 2.2"))]
    crd_version: Option<Version>,
    /// A server that payerd may call for it (repeatable)
    #[arg(long = "allow-host", value_name = "HOST:PORT")]
    allow_hosts: Vec<Host>,
    /// Keep its data apart under ids of its own, and let it read no other data about patients
    #[arg(long)]
    submitter: bool,
    /// It is another payer, by NPI or as SYSTEM|VALUE: keep it to the members who have consented to that payer
    #[arg(long, value_name = "IDENTIFIER", value_parser = |it: &str| Party::new(Role::Payer, it))]
    payer: Option<Party>,
    /// It is a provider, by NPI or as SYSTEM|VALUE: keep it to its attributed members, and its own reports
    #[arg(long, value_name = "IDENTIFIER", conflicts_with = "payer", value_parser = |it: &str| Party::new(Role::Provider, it))]
    provider: Option<Party>,
    /// Replace the client that has this id, ending its tokens
    #[arg(long)]
    replace: bool,
    #[command(flatten)]
    flags: Flags,
}

pub fn run(arguments: Arguments) -> Result<Verdict> {
    match arguments.action {
        Action::Add(add) => print(&[add.registration()?.save(&add.flags.store()?, add.replace)?])?,
        Action::List(flags) => print(&flags.store()?.view(|view| view.clients())?)?,
        Action::Remove { id, flags } => {
            if !flags.store()?.write(|transaction| transaction.remove_client(&id))? {
                bail!("there is no client {id}");
            }
        }
    }
    Ok(Verdict::Passed)
}

impl Add {
    fn registration(&self) -> Result<Registration> {
        let read = |path: &Path| anyhow::Ok(input::decode(&std::fs::read(path)?)?);
        let keys = match &self.jwks {
            Some(path) => Keys::Set(read(path).with_context(|| format!("the JWK Set {}", path.display()))?),
            None => Keys::Url(self.jwks_url.clone().unwrap_or_default()),
        };
        let mut registration = Registration::new(self.id.clone(), keys);
        registration.scopes.clone_from(&self.scopes);
        registration.hosts.clone_from(&self.allow_hosts);
        registration.cds_issuer.clone_from(&self.cds_issuer);
        registration.crd_version = self.crd_version;
        registration.is_submitter = self.submitter;
        registration.party = self.payer.clone().or(self.provider.clone());
        Ok(registration)
    }
}

fn print(clients: &[Client]) -> io::Result<()> {
    clients.iter().try_for_each(|client| {
        let line = object! {
            "id": &client.id,
            "jwks_url": client.jwks_url.as_ref(),
            "cds_issuer": client.cds_issuer.as_ref(),
            "crd_version": client.crd_version.as_ref(),
            "submitter": client.is_submitter.then_some(true),
            "party": client.party.as_ref(),
            "scopes": Json::from_iter(client.scopes.split_whitespace()),
            "hosts": Json::from_iter(client.hosts.split_whitespace()),
        };
        writeln!(io::stdout(), "{line}")
    })
}
