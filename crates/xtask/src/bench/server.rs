//! The parts that time the validator, the store and the server's start.

use std::fs::{self, File};
use std::io::{BufRead, BufReader};
use std::process::Command;
use std::time::Instant;

use anyhow::{Context, Result, ensure};
use serde_json::Value;

use super::engines::{timed, timed_up_to};
use super::http::Running;
use super::{Bench, grouped, heading, rate};

/// `@medplum/core` is given one resource in this many.
const MEDPLUM_STRIDE: usize = 20;
const REQUESTS: usize = 5_000;

pub(super) fn validation(bench: &Bench<'_>) -> Result<()> {
    let columns = "Resources | payerd | @medplum/core | Times that | Invalid in the sample: payerd | @medplum/core";
    heading("Resources validated against US Core per CPU-second", columns);
    let all = bench.folder.join("claiming.ndjson");
    let text = fs::read_to_string(&all)?;
    let every = |stride: usize| -> Result<_> {
        let (path, lines) =
            (bench.folder.join(format!("every-{stride}.ndjson")), Vec::from_iter(text.lines().step_by(stride)));
        fs::write(&path, lines.join("\n"))?;
        Ok((path, lines.len()))
    };
    let ours = |path| {
        let mut command = bench.engines.binary();
        command.env("RAYON_NUM_THREADS", "1").args(["validate", "--format", "json", "--package"]);
        timed_up_to(command.arg(bench.folder.join("us-core.tgz")).arg(path), 1)
    };
    let theirs =
        |path| timed(bench.engines.scripts.node("medplum.mjs").arg(bench.folder.join("profiles.ndjson")).arg(path));
    let ((sample, sampled), (few, fewer), count) =
        (every(MEDPLUM_STRIDE)?, every(MEDPLUM_STRIDE * 20)?, text.lines().count());
    let ((cost, their_invalid), (least, _)) = (theirs(&sample)?, theirs(&few)?);
    let their_cpu = cost.cpu + (cost.cpu - least.cpu) / (sampled - fewer) as f64 * (count - sampled) as f64;
    let our_cpu = middle((0..5).map(|_| Ok(ours(&all)?.0.cpu)))?;
    let invalid = ours(&sample)?.1.lines().filter(|it| it.contains(r#""severity":"error""#)).count();
    let figures = [grouped(count as f64), rate(count, our_cpu), rate(count, their_cpu), grouped(their_cpu / our_cpu)];
    println!("| {} | {invalid} of {sampled} | {} |", figures.join(" | "), their_invalid.trim());
    Ok(())
}

pub(super) fn store(bench: &Bench<'_>) -> Result<()> {
    let postgres = std::env::var("PAYERD_TEST_POSTGRES").context("run this part through .ci/with-postgres")?;
    let psql = |sql: &str| timed(Command::new("psql").args([&postgres, "-XAtc", sql]));
    heading("Resources loaded per second", "Resources | SQLite | PostgreSQL | COPY into one jsonb column");
    let mut databases = Vec::new();
    for name in ["once", "million"] {
        let file = bench.folder.join(format!("{name}.ndjson"));
        let count = BufReader::new(File::open(&file)?).lines().count();
        psql(&format!("CREATE DATABASE {name}"))?;
        let sqlite = file.with_extension("db").display().to_string();
        databases = vec![("SQLite", sqlite), ("PostgreSQL", postgres.replacen("/postgres?", &format!("/{name}?"), 1))];
        print!("| {} |", grouped(count as f64));
        for (_, database) in &databases {
            let (cost, summary) = timed(bench.engines.binary().args(["load", "--db", database]).arg(&file))?;
            ensure!(summary.starts_with(&format!("Loaded {count} resources ({count} new")), "{summary}");
            print!(" {} |", rate(count, cost.wall));
        }
        psql("CREATE TABLE copied (content jsonb)")?;
        // Neither of these control characters is in JSON, so each line is one value.
        let copy =
            psql(&format!(r"\copy copied FROM '{}' (FORMAT csv, QUOTE e'\x01', DELIMITER e'\x02')", file.display()))?;
        println!(" {} |", rate(count, copy.0.wall));
        psql("DROP TABLE copied")?;
    }
    psql("CHECKPOINT")?;
    let file = bench.folder.join("million.ndjson");
    let (count, on_server) =
        (BufReader::new(File::open(&file)?).lines().count(), psql("SELECT pg_database_size('million')")?.1);
    let sizes = [file.metadata()?.len(), file.with_extension("db").metadata()?.len(), on_server.trim().parse()?];
    heading("Bytes for each of that million, with its indexes", "As JSON | SQLite | PostgreSQL");
    println!("| {} |", sizes.map(|it| grouped(it as f64 / count as f64)).join(" | "));
    latencies(bench, &databases)
}

fn latencies(bench: &Bench<'_>, databases: &[(&str, String)]) -> Result<()> {
    heading("Milliseconds to answer, with a million resources stored", "Database | Request | Median | p99");
    let requests = fs::read_to_string(bench.folder.join("requests.tsv"))?;
    for (name, database) in databases {
        let server = Running::payerd(bench, database)?;
        let mut connection = server.connect()?;
        for (kind, label) in [("none", "`/healthz`"), ("read", "Read by id"), ("search", "Search by patient and code")]
        {
            let all = Vec::from_iter(requests.lines().filter_map(|it| it.strip_prefix(kind)).map(str::trim));
            let mut times = Vec::new();
            for at in 0..REQUESTS {
                // A prime stride scatters the requests over the data.
                let path =
                    all.get(at * 7_919 % all.len().max(1)).map_or("/healthz".to_owned(), |it| format!("/fhir/{it}"));
                let started = Instant::now();
                let body = connection.ask("GET", &path, "")?;
                times.push(started.elapsed().as_secs_f64() * 1e3);
                ensure!(
                    kind != "search" || serde_json::from_str::<Value>(&body)?["entry"].is_array(),
                    "{path} found nothing"
                );
            }
            times.sort_by(f64::total_cmp);
            println!("| {name} | {label} | {:.2} | {:.2} |", times[REQUESTS / 2], times[REQUESTS * 99 / 100]);
        }
    }
    Ok(())
}

pub(super) fn start(bench: &Bench<'_>) -> Result<()> {
    heading("From the start of `payerd serve` to its first stored Patient", "Milliseconds | Peak MB");
    let lines = BufReader::new(File::open(bench.folder.join("claiming.ndjson"))?).lines();
    let patient =
        lines.map_while(Result::ok).find(|it| it.starts_with(r#"{"resourceType":"Patient""#)).context("no Patient")?;
    let mut megabytes = 0.0_f64;
    let seconds = middle((0..5).map(|at| {
        let started = Instant::now();
        let server = Running::payerd(bench, &bench.folder.join(format!("start-{at}.db")).display().to_string())?;
        server.connect()?.ask("POST", "/fhir/Patient", &patient)?;
        let seconds = started.elapsed().as_secs_f64();
        megabytes = megabytes.max(server.peak_megabytes()?);
        Ok(seconds)
    }))?;
    println!("| {:.0} | {megabytes:.0} |", seconds * 1e3);
    Ok(())
}

pub(super) fn middle(figures: impl Iterator<Item = Result<f64>>) -> Result<f64> {
    let mut all = figures.collect::<Result<Vec<_>>>()?;
    all.sort_by(f64::total_cmp);
    Ok(all[all.len() / 2])
}
