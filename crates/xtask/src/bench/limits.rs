//! The part that sends input past each limit to a server whose memory is capped, beside a route that only reads it.

use std::io::{BufRead, BufReader, Read, Write};
use std::net::{Shutdown, TcpStream};
use std::process::Command;
use std::time::Instant;

use anyhow::{Context, Result, ensure};

use super::http::Running;
use super::{Bench, heading};

const BODY_BYTES: usize = 64 << 20;
const CAP_KIBIBYTES: usize = 1_000_000_000 / 1024;

/// A request whole, with its name and the statuses that may refuse it.
type Case = (&'static str, Vec<u8>, &'static [u16]);

pub(super) fn run(bench: &Bench<'_>) -> Result<()> {
    let start = |environment: &[(&str, &str)]| {
        let mut shell = Command::new("sh");
        shell
            .args(["-c", &format!(r#"ulimit -d {CAP_KIBIBYTES} && exec "$@""#), "sh"])
            .arg(bench.engines.binary().get_program());
        shell.args(["serve", "--listen", "127.0.0.1:0", "--db"]).arg(bench.folder.join("limits.db"));
        Running::start(shell.envs(environment.iter().copied()))
    };
    let (server, empty) = (start(&[])?, Running::start(&mut bench.engines.example("empty"))?);
    server.connect()?.ask("PUT", "/fhir/Patient/p", r#"{"resourceType":"Patient","id":"p"}"#)?;
    heading(
        "Input past a limit, with memory capped at 1 GB",
        "Input | Status | Slowest ms | An empty route, ms | Peak MB so far",
    );
    let row = |server: &Running, (name, request, refusals): &Case, at_once: usize| -> Result<()> {
        let answers: Vec<_> = std::thread::scope(|scope| {
            let all = Vec::from_iter((0..at_once).map(|_| scope.spawn(|| send(server, request))));
            all.into_iter().map(|it| it.join().ok().context("a client panicked")?).collect::<Result<_>>()
        })?;
        let statuses = std::collections::BTreeSet::from_iter(answers.iter().map(|it| it.0));
        ensure!(statuses.iter().all(|it| refusals.contains(it)), "{name}: {statuses:?}");
        let statuses = Vec::from_iter(statuses.iter().map(u16::to_string)).join(", ");
        let (slowest, floor) = (answers.iter().map(|it| it.1).fold(0.0, f64::max), send(&empty, request)?.1);
        println!("| {name} | {statuses} | {slowest:.1} | {floor:.1} | {:.0} |", server.peak_megabytes()?);
        Ok(())
    };
    let bomb = request("POST /fhir/Patient", "content-encoding: gzip\r\n", &bomb()?);
    cases().iter().try_for_each(|it| row(&server, it, 1))?;
    row(&server, &("A gzip body that unpacks to 4 GiB", bomb.clone(), &[413]), 1)?;
    row(&server, &("Thirty of those at once", bomb, &[413]), 30)?;

    let plain = request("GET /fhir/Patient/p", "", b"");
    let stall = |_| TcpStream::connect(&server.address).and_then(|mut it| it.write_all(STALLED).map(|()| it));
    let stalled = (0..512).map(stall).collect::<Result<Vec<_>, _>>()?;
    std::thread::sleep(std::time::Duration::from_millis(500));
    row(&server, &("A request while 512 are under way", plain.clone(), &[503]), 1)?;
    drop((stalled, server));
    let server = start(&[("PAYERD_LIMITS__REQUESTS_PER_SECOND", "1")])?;
    (0..5).try_for_each(|_| send(&server, &plain).map(drop))?;
    row(&server, &("A request past its caller's rate", plain, &[429]), 1)
}

const STALLED: &[u8] = b"POST /fhir/Patient HTTP/1.1\r\nhost: 127.0.0.1\r\ncontent-length: 9\r\n\r\n{";

fn cases() -> Vec<Case> {
    let list = |item: &str, count: usize| vec![item; count].join(",");
    let bundle = |count| format!(r#"{{"resourceType":"Bundle","type":"batch","entry":[{}]}}"#, list("{}", count));
    let post = |path: &str, body: String| request(&format!("POST {path}"), "", body.as_bytes());
    let get = |query: String| request(&format!("GET /fhir/Patient?{query}"), "", b"");
    let unmeasured = format!(
        "POST /fhir/Patient HTTP/1.1\r\nhost: 127.0.0.1\r\ntransfer-encoding: chunked\r\n\r\n{:x}\r\n{}\r\n0\r\n\r\n",
        BODY_BYTES + 1,
        " ".repeat(BODY_BYTES + 1)
    );
    let patch = format!("[{}]", list(r#"{"op":"test","path":"/id","value":"p"}"#, 1_001));
    vec![
        ("A body of 64 MiB and a byte", post("/fhir/Patient", " ".repeat(BODY_BYTES + 1)), &[413]),
        ("The same with no stated length", unmeasured.into_bytes(), &[413]),
        (
            "Headers of 1 MiB",
            request("GET /fhir/Patient", &format!("x-long: {}\r\n", "a".repeat(1 << 20)), b""),
            &[431],
        ),
        ("JSON nested a million deep", post("/fhir/Patient", "[".repeat(1_000_000)), &[400]),
        ("A hook nested as deep", post("/cds-services/order-sign", "[".repeat(1_000_000)), &[400]),
        ("A Bundle of 50,001 entries", post("/fhir", bundle(50_001)), &[413]),
        ("A Bundle of 22 million empty entries", post("/fhir", bundle(22_000_000)), &[413]),
        ("One of 2.7 million, which is parsed", post("/fhir", bundle(2_700_000)), &[413]),
        ("A patch of 1,001 operations", request("PATCH /fhir/Patient/p", "", patch.as_bytes()), &[413]),
        ("A search with 51 parameters", get(vec!["name=a"; 51].join("&")), &[400, 413]),
        ("A search with 2,001 values", get(format!("name={}", list("a", 2_001))), &[400, 413]),
        ("A chain of 5 links", get(format!("{}name=a", "link:Patient.".repeat(5))), &[400, 413]),
    ]
}

fn request(line: &str, headers: &str, body: &[u8]) -> Vec<u8> {
    let head = format!("{line} HTTP/1.1\r\nhost: 127.0.0.1\r\n{headers}content-length: {}\r\n\r\n", body.len());
    [head.as_bytes(), body].concat()
}

/// Gzip may have several members, so one packed mebibyte is repeated.
fn bomb() -> Result<Vec<u8>> {
    let mut member = Vec::new();
    flate2::read::GzEncoder::new(&vec![b' '; 1 << 20][..], flate2::Compression::best()).read_to_end(&mut member)?;
    Ok(member.repeat(4 << 10))
}

/// The status, and the milliseconds from the first byte sent until it came. It may come before the last is sent.
fn send(server: &Running, request: &[u8]) -> Result<(u16, f64)> {
    let (stream, began, mut line) = (TcpStream::connect(&server.address)?, Instant::now(), String::new());
    let elapsed = std::thread::scope(|scope| {
        scope.spawn(|| (&stream).write_all(request));
        let elapsed = BufReader::new(&stream).read_line(&mut line).map(|_| began.elapsed());
        drop(stream.shutdown(Shutdown::Both));
        elapsed
    })?;
    Ok((line.split(' ').nth(1).context("no answer came")?.parse()?, elapsed.as_secs_f64() * 1e3))
}
