//! The pricing batch on generated claims, and two of its steps beside DuckDB.

use std::fs::{self, File};
use std::path::Path;
use std::process::Command;

use anyhow::{Context, Result, ensure};
use serde::Deserialize;

use super::{Bench, engines, grouped, heading};
use crate::scripts;

const LINES: [usize; 2] = [1_000_000, 10_000_000];
const THREADS: &str = "2";
const RUNS: usize = 3;

#[derive(Deserialize)]
struct Step {
    seconds: f64,
    rows: u64,
    different: u64,
}

pub fn run(bench: &Bench<'_>) -> Result<()> {
    let folder = tempfile::tempdir_in(bench.folder)?;
    let folder = folder.path();
    let pricing = |arguments: &str| {
        let mut command = bench.engines.binary();
        command.current_dir(folder).arg("pricing").args(arguments.split(' '));
        command
    };
    let batch = format!("run claims.csv --ontology ontology.json --locations locations.csv --threads {THREADS}");
    heading("From a CSV file of claim lines to ranks", "Lines | File MB | Relevance | Wall s | CPU s | Peak MB");
    let mut walls = Vec::new();
    for lines in LINES {
        scripts::run(&mut pricing(&format!("generate . --lines {lines}")))?;
        let megabytes = fs::metadata(folder.join("claims.csv"))?.len() / 1_000_000;
        for (relevance, flags) in [("Code lists", ""), ("Props ratios", " --props-relevance share")] {
            let (cost, _) = engines::median(&mut pricing(&format!("{batch}{flags}")))?;
            println!(
                "| {} | {megabytes} | {relevance} | {:.2} | {:.2} | {:.0} |",
                grouped(lines as f64),
                cost.wall,
                cost.cpu,
                cost.megabytes
            );
            walls.push(cost.wall);
        }
    }
    println!("\nTen times the lines take {:.1} times as long.", walls[2] / walls[0]);

    let encounters = median_seconds(&mut pricing(&batch), &["sorting", "encounters"], folder)?;
    engines::timed(&mut pricing(&format!("{batch} --write-encounters encounters.csv --write-episodes episodes.csv")))?;
    let ranking =
        median_seconds(&mut pricing(&format!("rank episodes.csv --threads {THREADS}")), &["ranking"], folder)?;
    let mut duckdb = bench.engines.scripts.python("duckdb", "run_duckdb.py")?;
    let peer: [Step; 2] =
        serde_json::from_str(&engines::timed(duckdb.arg(folder).args([&RUNS.to_string(), THREADS]))?.1)?;
    heading("Two steps of the larger run, in wall seconds", "Step | Rows out | payerd | DuckDB | Times that");
    for ((name, ours), peer) in [("Encounters", encounters), ("Ranking", ranking)].into_iter().zip(peer) {
        ensure!(
            peer.rows > 0 && peer.different == 0,
            "{name}: {} rows differ, and DuckDB has {}",
            peer.different,
            peer.rows
        );
        println!(
            "| {name} | {} | {ours:.3} | {:.3} | {:.1} |",
            grouped(peer.rows as f64),
            peer.seconds,
            peer.seconds / ours
        );
    }
    Ok(())
}

/// Of some steps together, as the command reports them. Its ranks go to `ranks.csv`.
fn median_seconds(command: &mut Command, steps: &[&str], folder: &Path) -> Result<f64> {
    let mut once = || -> Result<f64> {
        let output = command.stdout(File::create(folder.join("ranks.csv"))?).output()?;
        let report = String::from_utf8(output.stderr)?;
        ensure!(output.status.success(), "{report}");
        let times = report.lines().find_map(|it| it.strip_prefix("Seconds: ")).context("payerd gave no times")?;
        let of = |step: &&str| times.split(", ").find_map(|it| it.strip_prefix(step)?.trim().parse::<f64>().ok());
        steps.iter().map(of).sum::<Option<f64>>().context("a step has no time")
    };
    let mut runs = (0..RUNS).map(|_| once()).collect::<Result<Vec<_>>>()?;
    runs.sort_by(f64::total_cmp);
    Ok(runs[RUNS / 2])
}
