//! The `payerd` command. Data goes to standard output; progress and logs go to standard error.

mod commands;
mod configuration;
mod logging;

use std::process::ExitCode;

use clap::{CommandFactory, Parser};
use commands::{
    Verdict, backup, client, contract, demo, exchange, key, load, measure, policy, pricing, report, review, risk,
    routes, serve, terminology, validate,
};
use payerd_server::LogSettings;

/// A request makes thousands of small values, on whichever thread is free, and the system's allocator is slow at that.
#[global_allocator]
static ALLOCATOR: mimalloc::MiMalloc = mimalloc::MiMalloc;

/// A FHIR R4 server for US health plans.
#[derive(Parser)]
#[command(name = "payerd", version, after_help = EXIT_STATUS)]
enum Command {
    /// Run the server
    Serve(serve::Arguments),
    /// Run the server with a small demo payer loaded
    Demo(demo::Arguments),
    /// Store resources, Bundles, NDJSON, gzip files and folders in a database
    Load(load::Arguments),
    /// Check resources against FHIR R4 and profiles
    Validate(validate::Arguments),
    /// Work with quality measures, without a database
    Measure(measure::Arguments),
    /// Get the value sets that measures need
    Terminology(terminology::Arguments),
    /// Import, check and try out the plan's policies
    Policy(policy::Arguments),
    /// Rank providers by what their episodes cost, and keep the price tables
    Pricing(pricing::Arguments),
    /// Work out CMS-HCC risk scores and coding gaps
    Risk(risk::Arguments),
    /// Report on a value-based contract
    Contract(contract::Arguments),
    /// Decide requests for prior authorization
    Review(review::Arguments),
    /// Print the figures that a plan must publish
    Report(report::Arguments),
    /// Fetch new members' histories from their previous payer
    Exchange(exchange::Arguments),
    /// Register the partners that may call the server
    Client(client::Arguments),
    /// Make or show the key with which payerd proves itself to a provider's export server
    Key(key::Arguments),
    /// Copy a SQLite database, even while it is being served
    Backup(backup::Backup),
    /// Make a SQLite database from a backup
    Restore(backup::Restore),
    /// Print a script that has a shell complete payerd's commands and flags
    Completions { shell: clap_complete::Shell },
    /// List the server's routes, and what a caller needs for each
    Routes,
}

const EXIT_STATUS: &str = "Exit status: 0 success, 1 the input failed the check, 2 the command could not run.";

fn main() -> ExitCode {
    let command = Command::parse();
    match std::panic::catch_unwind(std::panic::AssertUnwindSafe(|| run(command))) {
        Ok(Ok(Verdict::Passed)) => ExitCode::SUCCESS,
        Ok(Ok(Verdict::Failed)) => ExitCode::from(1),
        Ok(Err(error)) => {
            eprintln!("error: {error:#}");
            ExitCode::from(2)
        }
        Err(_) => ExitCode::from(2),
    }
}

fn run(command: Command) -> anyhow::Result<Verdict> {
    // A server logs as its configuration says.
    if !matches!(command, Command::Serve(_) | Command::Demo(_)) {
        logging::start(&LogSettings::default())?;
    }
    match command {
        Command::Serve(arguments) => serve::run(arguments),
        Command::Demo(arguments) => demo::run(arguments),
        Command::Load(arguments) => load::run(arguments),
        Command::Validate(arguments) => validate::run(arguments),
        Command::Measure(arguments) => measure::run(arguments),
        Command::Terminology(arguments) => terminology::run(arguments),
        Command::Policy(arguments) => policy::run(arguments),
        Command::Pricing(arguments) => pricing::run(arguments),
        Command::Risk(arguments) => risk::run(arguments),
        Command::Contract(arguments) => contract::run(arguments),
        Command::Review(arguments) => review::run(arguments),
        Command::Report(arguments) => report::run(arguments),
        Command::Exchange(arguments) => exchange::run(arguments),
        Command::Client(arguments) => client::run(arguments),
        Command::Key(arguments) => key::run(&arguments),
        Command::Backup(arguments) => backup::back_up(&arguments),
        Command::Restore(arguments) => backup::restore(&arguments),
        Command::Completions { shell } => {
            // The generator panics if its output is closed.
            let mut script = Vec::new();
            clap_complete::generate(shell, &mut Command::command(), "payerd", &mut script);
            std::io::Write::write_all(&mut std::io::stdout(), &script)?;
            Ok(Verdict::Passed)
        }
        Command::Routes => routes::run(),
    }
}
