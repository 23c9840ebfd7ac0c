//! A running `payerd serve` or `payerd demo`.

use std::fs::{self, File};
use std::process::Child;
use std::sync::Arc;
use std::time::{Duration, Instant};

use serde_json::Value;

use crate::{Database, Folder, Output, Reply, payerd, run, send};

/// It has a free port and a database of its own, and is killed when dropped. Paths start at the root: `/fhir/…`.
pub struct Server {
    process: Child,
    origin: String,
    arguments: Vec<String>,
    folder: Folder,
    database: Arc<Database>,
}

impl Server {
    pub fn serve(flags: &[&str]) -> Self {
        Self::start("serve", flags, Arc::default())
    }

    pub fn demo(flags: &[&str]) -> Self {
        Self::start("demo", flags, Arc::default())
    }

    /// Another process on the same database.
    pub fn second(&self) -> Self {
        Self::start("serve", &[], Arc::clone(&self.database))
    }

    /// Kills the process without warning, and starts another on the same database and a new port.
    pub fn crash_and_restart(&mut self) {
        self.kill();
        self.process = spawn(&self.arguments, &self.folder);
        self.wait_until_listening();
    }

    pub fn url(&self, path: &str) -> String {
        format!("{}{path}", self.origin)
    }

    pub fn database(&self) -> String {
        self.database.location.clone()
    }

    /// Runs `payerd load` on this server's database.
    pub fn load(&self, arguments: &[&str]) -> Output {
        run(&[&["load", "--db", &self.database()], arguments].concat())
    }

    /// What the process has written to standard output.
    pub fn stdout(&self) -> String {
        fs::read_to_string(self.folder.path("stdout")).unwrap_or_default()
    }

    /// What the process has written to standard error.
    pub fn log(&self) -> String {
        fs::read_to_string(self.folder.path("stderr")).unwrap_or_default()
    }

    pub fn get(&self, path: &str) -> Reply {
        self.send("GET", path, &[], "")
    }

    pub fn post(&self, path: &str, body: &Value) -> Reply {
        self.send("POST", path, &[], body.to_string())
    }

    pub fn put(&self, path: &str, body: &Value) -> Reply {
        self.send("PUT", path, &[], body.to_string())
    }

    /// Puts a resource under its own id.
    pub fn store(&self, resource: &Value) {
        let [of, id] = ["resourceType", "id"].map(|it| resource[it].as_str().expect("it has a type and an id"));
        let reply = self.put(&format!("/fhir/{of}/{id}"), resource);
        assert!(reply.status < 300, "{resource} was refused: {}", reply.text);
    }

    /// The ids in the answer to a search, joined by spaces. One that was only included has a `+` before it.
    pub fn found(&self, query: &str) -> String {
        let bundle = self.get(&format!("/fhir/{query}")).expect(200).json;
        let ids = bundle["entry"].as_array().into_iter().flatten().map(|it| {
            let mark = if it["search"]["mode"] == "include" { "+" } else { "" };
            format!("{mark}{}", it["resource"]["id"].as_str().unwrap_or_default())
        });
        Vec::from_iter(ids).join(" ")
    }

    pub fn delete(&self, path: &str) -> Reply {
        self.send("DELETE", path, &[], "")
    }

    pub fn send(&self, method: &str, path: &str, headers: &[(&str, &str)], body: impl Into<Vec<u8>>) -> Reply {
        send(method, &self.url(path), headers, body)
    }

    fn start(command: &str, flags: &[&str], database: Arc<Database>) -> Self {
        let folder = Folder::new();
        let arguments = [&[command, "--listen", "127.0.0.1:0", "--db", &database.location], flags].concat();
        let arguments: Vec<String> = arguments.into_iter().map(str::to_owned).collect();
        let mut server =
            Self { process: spawn(&arguments, &folder), origin: String::new(), arguments, folder, database };
        server.wait_until_listening();
        server
    }

    fn wait_until_listening(&mut self) {
        let deadline = Instant::now() + Duration::from_secs(120);
        self.origin = loop {
            let has_ended = !matches!(self.process.try_wait(), Ok(None));
            let log = self.log();
            if let Some((origin, _)) = log.split_once("listening on ").and_then(|(_, rest)| rest.split_once('\n')) {
                break origin.to_owned();
            }
            assert!(!has_ended && Instant::now() < deadline, "payerd did not start:\n{log}");
            std::thread::sleep(Duration::from_millis(10));
        };
    }

    fn kill(&mut self) {
        let _ = self.process.kill();
        let _ = self.process.wait();
    }
}

impl Drop for Server {
    fn drop(&mut self) {
        self.kill();
        if std::thread::panicking() {
            eprintln!("The server's log:\n{}", self.log());
        }
    }
}

fn spawn(arguments: &[String], folder: &Folder) -> Child {
    let file = |name: &str| File::create(folder.path(name)).expect("a log file can be made");
    let mut command = payerd();
    // A killed process cannot clear its temporary files, so they go in the folder.
    command.args(arguments).env("TMPDIR", folder.path("")).stdout(file("stdout")).stderr(file("stderr"));
    command.spawn().expect("payerd starts")
}
