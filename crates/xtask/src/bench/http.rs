//! A server's process, and connections to it that cost the client next to nothing.

use std::io::{BufRead, BufReader, Read, Write};
use std::net::TcpStream;
use std::process::{Child, Command, Stdio};

use anyhow::{Context, Result, ensure};

use super::Bench;

/// It is killed when dropped.
pub struct Running {
    process: Child,
    address: String,
}

/// One that is kept open.
pub struct Connection(BufReader<TcpStream>);

impl Running {
    pub(super) fn payerd(bench: &Bench<'_>, database: &str) -> Result<Self> {
        Self::start(bench.engines.binary().args(["serve", "--listen", "127.0.0.1:0", "--db", database]))
    }

    pub fn start(command: &mut Command) -> Result<Self> {
        let mut running = Self { process: command.stderr(Stdio::piped()).spawn()?, address: String::new() };
        let mut log = BufReader::new(running.process.stderr.as_mut().context("no log")?).lines().map_while(Result::ok);
        let address = log.find_map(|it| Some(it.split_once("listening on http://")?.1.to_owned()));
        running.address = address.context("the server did not start")?;
        Ok(running)
    }

    pub fn id(&self) -> u32 {
        self.process.id()
    }

    pub fn connect(&self) -> Result<Connection> {
        Ok(Connection(BufReader::with_capacity(1 << 16, TcpStream::connect(&self.address)?)))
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
        let request =
            format!("{method} {path} HTTP/1.1\r\nhost: 127.0.0.1\r\ncontent-length: {}\r\n\r\n{body}", body.len());
        self.0.get_mut().write_all(request.as_bytes())?;
        let head = Vec::from_iter((&mut self.0).lines().map_while(Result::ok).take_while(|it| !it.is_empty()));
        let length = head.iter().find_map(|it| it.strip_prefix("content-length: ")?.parse().ok());
        let mut answer = vec![0; length.context("no length")?];
        self.0.read_exact(&mut answer)?;
        let answer = String::from_utf8(answer)?;
        ensure!(head[0].starts_with("HTTP/1.1 20"), "{path}: {answer}");
        Ok(answer)
    }
}
