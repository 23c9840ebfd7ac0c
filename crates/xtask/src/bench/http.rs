//! A server's process, and connections to it that cost the client next to nothing.

use std::io::{BufRead, BufReader, Read, Write};
use std::net::TcpStream;
use std::process::{Child, Command, Stdio};

use anyhow::{Context, Result, ensure};

use super::Bench;

/// It is killed when dropped.
pub struct Running {
    process: Child,
    pub address: String,
}

/// One that is kept open.
pub struct Connection {
    stream: BufReader<TcpStream>,
    /// Whole lines, which are sent with each request.
    pub headers: String,
}

impl Running {
    pub(super) fn payerd(bench: &Bench<'_>, database: &str) -> Result<Self> {
        Self::start(bench.engines.binary().args(["serve", "--listen", "127.0.0.1:0", "--db", database]))
    }

    pub fn start(command: &mut Command) -> Result<Self> {
        let mut running = Self { process: command.stderr(Stdio::piped()).spawn()?, address: String::new() };
        let mut log = BufReader::new(running.process.stderr.take().context("no log")?).lines().map_while(Result::ok);
        let address = log.find_map(|it| Some(it.split_once("listening on http://")?.1.to_owned()));
        running.address = address.context("the server did not start")?;
        // A full pipe would stop the server.
        std::thread::spawn(move || log.filter(|it| it.contains("ERROR")).for_each(|it| eprintln!("{it}")));
        Ok(running)
    }

    pub fn peak_megabytes(&self) -> Result<f64> {
        self.memory("VmHWM:")
    }

    pub fn megabytes(&self) -> Result<f64> {
        self.memory("VmRSS:")
    }

    fn memory(&self, name: &str) -> Result<f64> {
        let status = std::fs::read_to_string(format!("/proc/{}/status", self.process.id()))?;
        let size =
            status.lines().find_map(|it| it.strip_prefix(name)?.trim_end_matches("kB").trim().parse::<f64>().ok());
        Ok(size.context("the server has ended")? * 1024.0 / 1e6)
    }

    /// User and system time together, which Linux gives in hundredths.
    pub fn cpu_seconds(&self) -> Result<f64> {
        let stat = std::fs::read_to_string(format!("/proc/{}/stat", self.process.id()))?;
        let ticks = stat.rsplit(')').next().unwrap_or_default().split_whitespace().skip(11).take(2);
        Ok(ticks.map(str::parse::<f64>).sum::<Result<f64, _>>()? / 100.0)
    }

    pub fn connect(&self) -> Result<Connection> {
        Ok(Connection {
            stream: BufReader::with_capacity(1 << 16, TcpStream::connect(&self.address)?),
            headers: String::new(),
        })
    }
}

impl Drop for Running {
    fn drop(&mut self) {
        let _ = self.process.kill().and_then(|()| self.process.wait());
    }
}

impl Connection {
    /// The body of an answer that is a success.
    pub fn ask(&mut self, method: &str, path: &str, body: &str) -> Result<String> {
        self.exchange(method, path, body).map(|it| it.1)
    }

    /// The same, after the lines of its head.
    pub fn exchange(&mut self, method: &str, path: &str, body: &str) -> Result<(Vec<String>, String)> {
        let (head, answer) = self.answer(method, path, body)?;
        ensure!(head[0].starts_with("HTTP/1.1 20"), "{path}: {answer}");
        Ok((head, answer))
    }

    /// The same, whatever its status.
    pub fn answer(&mut self, method: &str, path: &str, body: &str) -> Result<(Vec<String>, String)> {
        let request = format!(
            "{method} {path} HTTP/1.1\r\nhost: 127.0.0.1\r\n{}content-length: {}\r\n\r\n{body}",
            self.headers,
            body.len()
        );
        self.stream.get_mut().write_all(request.as_bytes())?;
        let head = Vec::from_iter((&mut self.stream).lines().map_while(Result::ok).take_while(|it| !it.is_empty()));
        let length = head.iter().find_map(|it| it.strip_prefix("content-length: ")?.parse().ok());
        let mut answer = vec![0; length.context("no length")?];
        self.stream.read_exact(&mut answer)?;
        Ok((head, String::from_utf8(answer)?))
    }
}
