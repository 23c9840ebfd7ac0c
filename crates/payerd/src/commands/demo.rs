//! `payerd demo`.

use anyhow::Result;
use payerd_server::Server;

use super::{Verdict, serve};

#[derive(clap::Args)]
pub struct Arguments {
    #[command(flatten)]
    serve: serve::Arguments,
}

pub fn run(arguments: Arguments) -> Result<Verdict> {
    let mut settings = arguments.serve.settings()?;
    // Without --db, the database goes when this folder is dropped.
    let scratch = tempfile::Builder::new().prefix("payerd-demo-").tempdir()?;
    settings.db.get_or_insert_with(|| scratch.path().join("demo.db"));
    let server = Server::bind(settings)?;
    server.load(&[])?;
    serve::answer(server)
}
