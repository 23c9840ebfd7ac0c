//! The part that keeps a large plan under mixed load, with one kind of heavy work after another, and watches the hooks
//! and the memory. Any answer that is no success fails it.

use std::io::{BufRead, BufReader, Write};
use std::net::TcpListener;
use std::path::Path;
use std::sync::atomic::AtomicUsize;
use std::time::{Duration, Instant};

use anyhow::{Context, Result, ensure};
use serde_json::json;

use super::http::{Connection, Running};
use super::prior_auth::{self, MEMBERS, Traffic};
use super::quality::job_at;
use super::{Bench, heading};

/// How long each kind of heavy work goes on in a round.
const TURN: Duration = Duration::from_secs(30);
/// They take ten minutes.
const ROUNDS: usize = 4;
const HOOKS_A_SECOND: u32 = 100;
const SUBMISSIONS_A_SECOND: u32 = 10;
/// Each is a read, a search and a write.
const REST_ROUNDS_A_SECOND: u32 = 20;
const IMPORTED: usize = 20_000;
const EVERYONE: &str = "measureId=bowel-screening&periodStart=2025-01-01&periodEnd=2025-12-31";

#[derive(Clone, Copy)]
enum Heavy {
    Evaluation,
    EvaluationJob,
    GapsJob,
    Import,
    Export,
}

const ROUND: [(&str, Heavy); 5] = [
    ("`$evaluate` of everyone", Heavy::Evaluation),
    ("The same as a job", Heavy::EvaluationJob),
    ("`$care-gaps` of everyone, as a job", Heavy::GapsJob),
    ("`$import`", Heavy::Import),
    ("`$export`", Heavy::Export),
];

pub(super) fn run(bench: &Bench<'_>, root: &Path) -> Result<()> {
    let (traffic, files) = (prior_auth::traffic(root)?, serve_files()?);
    let columns =
        "Server | Round | Heavy work | Times done | Hook median ms | Hook p99 ms | `$submit` p99 ms | MB after";
    heading("Mixed load", columns);
    let empty = Running::start(&mut bench.engines.example("empty"))?;
    let floor = traffic[0].drive(&empty, &AtomicUsize::new(0), Some(HOOKS_A_SECOND), TURN / 3, false)?;
    println!("| An empty actix route | | | | {} | {} | | {:.0} |", at(&floor, 50), at(&floor, 99), empty.megabytes()?);
    for (name, database) in prior_auth::databases(bench, "endurance")? {
        drop(prior_auth::large_plan(bench, root, &database)?);
        let flags = ["serve", "--listen", "127.0.0.1:0", "--allow-host", &files, "--db", &database];
        let server = Running::start(bench.engines.binary().args(flags))?;
        // The hooks never reach the submissions' members, whose requests they would have authorized already.
        let calls = [0, MEMBERS * 8 / 10].map(AtomicUsize::new);
        // The first calls compile the policies and index the members' cards.
        for (traffic, calls) in traffic.iter().zip(&calls) {
            traffic.drive(&server, calls, Some(10), Duration::from_secs(1), true)?;
        }
        for (round, (work, heavy)) in (1..=ROUNDS).flat_map(|round| ROUND.map(|it| (round, it))) {
            let (done, hooks, submissions) = one_turn(&server, (&traffic, &calls), heavy, &files)?;
            let times = [at(&hooks, 50), at(&hooks, 99), at(&submissions, 99)].join(" | ");
            println!("| {name} | {round} | {work} | {done} | {times} | {:.0} |", server.megabytes()?);
        }
    }
    Ok(())
}

/// How often the heavy work was done, the last time perhaps past the turn's end, and the calls' milliseconds.
fn one_turn(
    server: &Running,
    (traffic, calls): (&[Traffic; 2], &[AtomicUsize; 2]),
    heavy: Heavy,
    files: &str,
) -> Result<(usize, Vec<f64>, Vec<f64>)> {
    let end = Instant::now() + TURN;
    std::thread::scope(|scope| {
        let hooks = scope.spawn(|| traffic[0].drive(server, &calls[0], Some(HOOKS_A_SECOND), TURN, true));
        let submissions = scope.spawn(|| traffic[1].drive(server, &calls[1], Some(SUBMISSIONS_A_SECOND), TURN, true));
        let rest = scope.spawn(|| read_and_write(server.connect()?, end));
        let mut done = 0;
        while Instant::now() < end {
            heavy.run(server.connect()?, files)?;
            done += 1;
        }
        rest.join().ok().context("a client panicked")??;
        let [hooks, submissions] = [hooks, submissions].map(|it| it.join().ok().context("a client panicked"));
        Ok((done, hooks??, submissions??))
    })
}

impl Heavy {
    fn run(self, mut connection: Connection, files: &str) -> Result<()> {
        let evaluate = format!("/fhir/Measure/$evaluate?{EVERYONE}");
        let (method, path, body) = match self {
            Self::Evaluation => return connection.ask("GET", &evaluate, "").map(drop),
            Self::EvaluationJob => ("GET", evaluate, String::new()),
            Self::GapsJob => {
                ("GET", format!("/fhir/Measure/$care-gaps?{EVERYONE}&status=open-gap,not-applicable"), String::new())
            }
            Self::Import => {
                ("POST", "/fhir/$import".into(), json!({"input": [{"url": format!("http://{files}/")}]}).to_string())
            }
            Self::Export => ("GET", "/fhir/$export?_type=Patient,Coverage".into(), String::new()),
        };
        connection.headers = "prefer: respond-async\r\n".to_owned();
        let (job, manifest) = job_at(&mut connection, method, &path, &body)?;
        ensure!(manifest["output"][0].is_object() || manifest["extension"]["stored"] == IMPORTED, "{manifest}");
        for url in manifest["output"].as_array().into_iter().flatten().filter_map(|it| it["url"].as_str()) {
            connection.ask("GET", &format!("{job}/{}", url.rsplit('/').next().unwrap_or_default()), "")?;
        }
        connection.ask("DELETE", &job, "").map(drop)
    }
}

fn read_and_write(mut connection: Connection, end: Instant) -> Result<()> {
    let began = Instant::now();
    for (round, due) in (0..).map(|it| (it, began + Duration::from_secs(it) / REST_ROUNDS_A_SECOND)) {
        if due.max(Instant::now()) >= end {
            break;
        }
        std::thread::sleep(due.saturating_duration_since(Instant::now()));
        let member = format!("Patient/m{:06}", round as usize * 7_919 % MEMBERS);
        connection.ask("GET", &format!("/fhir/{member}"), "")?;
        connection.ask("GET", &format!("/fhir/Observation?patient={member}"), "")?;
        let flag = json!({"resourceType": "Flag", "status": "active", "code": {"text": "Seen"}, "subject": {"reference": member}});
        connection.ask("POST", "/fhir/Flag", &flag.to_string())?;
    }
    Ok(())
}

/// The address of a server whose one file has new resources each time.
fn serve_files() -> Result<String> {
    let listener = TcpListener::bind("127.0.0.1:0")?;
    let address = listener.local_addr()?.to_string();
    std::thread::spawn(move || {
        for (turn, mut stream) in listener.incoming().flatten().enumerate() {
            BufReader::new(&stream).lines().map_while(Result::ok).find(String::is_empty);
            let line = |at: usize| {
                let (id, subject) =
                    (format!("i{turn}-{at}"), json!({"reference": format!("Patient/m{:06}", at * 7_919 % MEMBERS)}));
                json!({"resourceType": "Goal", "id": id, "lifecycleStatus": "active", "description": {"text": "Walk"}, "subject": subject})
            };
            let body = String::from_iter((0..IMPORTED).map(|it| format!("{}\n", line(it))));
            let answer =
                format!("HTTP/1.1 200 OK\r\nconnection: close\r\ncontent-length: {}\r\n\r\n{body}", body.len());
            drop(stream.write_all(answer.as_bytes()));
        }
    });
    Ok(address)
}

fn at(sorted: &[f64], percent: usize) -> String {
    format!("{:.1}", sorted[sorted.len() * percent / 100])
}
