//! `payerd serve`.

use anyhow::Result;
use payerd_server::outbound::Host;
use payerd_server::{LogFormat, Server, Settings};

use super::Verdict;
use crate::configuration::Flags;

#[derive(clap::Args)]
#[group(skip)]
pub struct Arguments {
    #[command(flatten)]
    flags: Flags,
    /// The address to listen on, which without authentication must be loopback; port 0 picks a free one [default: 127.0.0.1:8080]
    #[arg(long, value_name = "ADDR")]
    listen: Option<String>,
    /// A server that payerd may call, such as an EHR or a bulk export (repeatable)
    #[arg(long = "allow-host", value_name = "HOST:PORT")]
    allow_hosts: Vec<Host>,
}

pub fn run(arguments: Arguments) -> Result<Verdict> {
    let settings = arguments.settings()?;
    let format = settings.log.format;
    answer(Server::bind(settings)?, format)
}

/// Says where the server listens, and answers requests until the process is told to end.
pub fn answer(server: Server, format: LogFormat) -> Result<Verdict> {
    match format {
        LogFormat::Json => tracing::info!("payerd is listening on {}", server.origin()),
        _ => eprintln!("payerd is listening on {}", server.origin()),
    }
    server.run()?;
    tracing::info!("payerd has stopped");
    Ok(Verdict::Passed)
}

impl Arguments {
    /// Also starts the log.
    pub fn settings(&self) -> Result<Settings> {
        let mut settings = self.flags.settings()?;
        settings.listen = self.listen.clone().or(settings.listen);
        settings.allow_hosts.extend(self.allow_hosts.iter().cloned());
        crate::logging::start(&settings.log)?;
        Ok(settings)
    }
}
