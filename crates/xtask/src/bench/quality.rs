//! The part that times care gaps, evaluation over the store, and bulk data through the server.

use std::fs::{self, File};
use std::io::{self, BufRead, BufReader, Write};
use std::net::TcpListener;
use std::path::Path;
use std::time::{Duration, Instant};

use anyhow::{Context, Result, ensure};
use serde_json::{Value, json};

use super::engines::{Work, timed};
use super::http::{Connection, Running};
use super::server::middle;
use super::{Bench, MEASURES, SYNTHEA_PATIENTS, grouped, heading, rate};

/// The starts of the ids of ten measures that have gaps.
const GAP_MEASURES: [&str; 10] =
    ["CMS2F", "CMS50F", "CMS68F", "CMS69F", "CMS117", "CMS122", "CMS124F", "CMS125", "CMS130", "CMS165"];
const PERIOD: &str = "periodStart=2020-01-01&periodEnd=2020-12-31";
const GAP_PATIENTS: usize = 200;

pub(super) fn run(bench: &Bench<'_>) -> Result<()> {
    let (database, bulk) = (bench.folder.join("quality.db").display().to_string(), bench.folder.join("bulk"));
    timed(bench.engines.binary().args(["load", "--db", &database]).arg(bench.folder.join("content")).arg(&bulk))?;
    let server = Running::payerd(bench, &database)?;
    let names = payerd_fhir::input::files(&bench.folder.join("content"))?;
    let id_of = |start: &str| {
        let file = names
            .iter()
            .find(|it| it.file_name().is_some_and(|it| it.to_string_lossy().starts_with(&format!("Measure-{start}"))));
        let measure: Value = serde_json::from_slice(&fs::read(file.context("no such measure")?)?)?;
        Ok(measure["id"].as_str().context("a Measure has no id")?.to_owned())
    };
    gaps(&server, &bulk, &GAP_MEASURES.map(id_of).into_iter().collect::<Result<Vec<_>>>()?)?;
    evaluation(bench, &server, &MEASURES.map(id_of).into_iter().collect::<Result<Vec<_>>>()?)?;
    export(&server, &bulk)
}

/// Pulls `large.ndjson` from a file server of its own, into an empty database.
pub(super) fn import(bench: &Bench<'_>) -> Result<()> {
    heading("`$import` of one file over HTTP, into SQLite", "GB | Resources | Resources a second | Peak MB");
    let (file, listener) = (bench.folder.join("large.ndjson"), TcpListener::bind("127.0.0.1:0")?);
    let (bytes, host) = (file.metadata()?.len(), listener.local_addr()?.to_string());
    let count = BufReader::new(File::open(&file)?).lines().count();
    std::thread::spawn(move || -> io::Result<u64> {
        let mut stream = listener.accept()?.0;
        BufReader::new(&stream).lines().map_while(Result::ok).find(String::is_empty);
        write!(stream, "HTTP/1.1 200 OK\r\ncontent-length: {bytes}\r\n\r\n")?;
        io::copy(&mut File::open(file)?, &mut stream)
    });
    let database = bench.folder.join("import.db");
    let server = Running::start(
        bench.engines.binary().args(["serve", "--listen", "127.0.0.1:0", "--allow-host", &host, "--db"]).arg(database),
    )?;
    let (request, started) = (json!({"input": [{"url": format!("http://{host}/large.ndjson")}]}), Instant::now());
    let manifest = job(&mut server.connect()?, "POST", "/fhir/$import", &request.to_string())?;
    ensure!(manifest["extension"]["stored"] == count, "{manifest}");
    let (speed, peak) = (rate(count, started.elapsed().as_secs_f64()), server.peak_megabytes()?);
    println!("| {:.2} | {} | {speed} | {peak:.0} |", bytes as f64 / 1e9, grouped(count as f64));
    Ok(())
}

fn gaps(server: &Running, bulk: &Path, measures: &[String]) -> Result<()> {
    heading(
        "Milliseconds for `$care-gaps` on one Synthea patient and ten measures",
        "First call | Median | Slowest | Open gaps a patient",
    );
    let query = String::from_iter(measures.iter().map(|it| format!("&measureId={it}")));
    let (mut connection, mut times, mut open) = (server.connect()?, Vec::new(), 0);
    for line in BufReader::new(File::open(bulk.join("Patient.ndjson"))?).lines().take(GAP_PATIENTS + 1) {
        let patient: Value = serde_json::from_str(&line?)?;
        let subject = patient["id"].as_str().unwrap_or_default();
        let path = format!(
            "/fhir/Measure/$care-gaps?{PERIOD}&status=open-gap,closed-gap,not-applicable&subject=Patient/{subject}{query}"
        );
        let started = Instant::now();
        let answer = connection.ask("GET", &path, "")?;
        times.push(started.elapsed().as_secs_f64() * 1e3);
        open += answer.matches(r#""code":"open-gap""#).count();
    }
    let first = times.remove(0);
    times.sort_by(f64::total_cmp);
    let each = open as f64 / (GAP_PATIENTS + 1) as f64;
    println!("| {first:.0} | {:.1} | {:.1} | {each:.1} |", times[GAP_PATIENTS / 2], times[GAP_PATIENTS - 1]);
    Ok(())
}

fn evaluation(bench: &Bench<'_>, server: &Running, measures: &[String]) -> Result<()> {
    let title = format!("CPU seconds for a summary of {} Synthea patients", grouped(SYNTHEA_PATIENTS as f64));
    heading(
        &title,
        "Measure | `$evaluate` | `measure run`, Bundles | Times that | `measure run`, bulk files | Times that",
    );
    for (name, id) in MEASURES.iter().zip(measures) {
        let on_files = |patients: &str| {
            bench.engines.payerd(
                Work { measure: &bench.folder.join(name), patients: &bench.folder.join(patients), year: 2020 },
                2,
            )
        };
        let ((bundles, counts), (bulk, _), mut connection) =
            (on_files("synthea.ndjson")?, on_files("bulk")?, server.connect()?);
        let cpu = middle((0..5).map(|_| {
            let before = server.cpu_seconds()?;
            let answer: Value =
                serde_json::from_str(&connection.ask("GET", &format!("/fhir/Measure/{id}/$evaluate?{PERIOD}"), "")?)?;
            let ours = super::engines::counts(&answer["parameter"][0]["resource"]["entry"][0]["resource"]);
            ensure!(ours == counts, "{name}: the store gives {ours:?}, and the files {counts:?}");
            Ok(server.cpu_seconds()? - before)
        }))?;
        println!(
            "| {name} | {cpu:.2} | {:.2} | {:.2} | {:.2} | {:.2} |",
            bundles.cpu,
            cpu / bundles.cpu,
            bulk.cpu,
            cpu / bulk.cpu
        );
    }
    Ok(())
}

/// Beside it, reading the same resources from files.
fn export(server: &Running, bulk: &Path) -> Result<()> {
    heading(
        "Resources a second from `$export`, from the kick-off to the last byte",
        "Resources | payerd | Reading them from files",
    );
    let (mut connection, started, mut count) = (server.connect()?, Instant::now(), 0);
    let manifest = job(&mut connection, "GET", "/fhir/Patient/$export", "")?;
    for file in manifest["output"].as_array().into_iter().flatten() {
        count += connection.ask("GET", path_of(file["url"].as_str().unwrap_or_default())?, "")?.lines().count();
    }
    let (ours, started, mut stored) = (started.elapsed().as_secs_f64(), Instant::now(), 0);
    for file in payerd_fhir::input::files(bulk)? {
        stored += BufReader::new(File::open(file)?).lines().count();
    }
    ensure!(count == stored, "{count} resources were exported, of {stored}");
    println!(
        "| {} | {} | {} |",
        grouped(count as f64),
        rate(count, ours),
        rate(count, started.elapsed().as_secs_f64())
    );
    Ok(())
}

/// Starts a job, and waits for its manifest.
fn job(connection: &mut Connection, method: &str, path: &str, body: &str) -> Result<Value> {
    job_at(connection, method, path, body).map(|it| it.1)
}

/// The same, after the job's path.
pub(super) fn job_at(connection: &mut Connection, method: &str, path: &str, body: &str) -> Result<(String, Value)> {
    let (head, _) = connection.exchange(method, path, body)?;
    let status =
        path_of(head.iter().find_map(|it| it.strip_prefix("content-location: ")).context("no job was started")?)?;
    loop {
        match connection.ask("GET", status, "")? {
            running if running.is_empty() => std::thread::sleep(Duration::from_millis(50)),
            manifest => return Ok((status.to_owned(), serde_json::from_str(&manifest)?)),
        }
    }
}

fn path_of(url: &str) -> Result<&str> {
    url.find("/fhir/").map(|at| &url[at..]).context("the URL is not the server's")
}
