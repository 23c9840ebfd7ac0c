//! `payerd routes`.

use std::io::{self, Write};

use anyhow::Result;

use super::Verdict;

/// Prints a line for each route: its method, its pattern and what it needs, separated by tabs.
pub fn run() -> Result<Verdict> {
    let routes = payerd_server::list_routes();
    let lines: String = routes.iter().map(|it| format!("{}\t{}\t{}\n", it.method, it.pattern, it.needs)).collect();
    io::stdout().write_all(lines.as_bytes())?;
    Ok(Verdict::Passed)
}
