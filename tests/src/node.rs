//! One process of `payerd serve` or `payerd demo`.

use std::fs::{self, File};
use std::process::{Child, Command};
use std::time::{Duration, Instant};

use crate::{Folder, payerd};

/// It has a free port, and is killed when dropped.
pub struct Node {
    process: Child,
    origin: String,
    arguments: Vec<String>,
    environment: Vec<(String, String)>,
    folder: Folder,
}

impl Node {
    /// Returns once it listens.
    pub fn start(command: &str, database: &str, flags: &[&str], environment: &[(&str, &str)]) -> Self {
        let arguments = [&[command, "--listen", "127.0.0.1:0", "--db", database], flags].concat();
        let arguments = Vec::from_iter(arguments.into_iter().map(str::to_owned));
        // So that a test need not wait long for the jobs of a process that it has killed.
        let environment = [("PAYERD_JOBS__LEASE_SECONDS", "6")].iter().chain(environment);
        let environment = Vec::from_iter(environment.map(|it| (it.0.to_owned(), it.1.to_owned())));
        let folder = Folder::new();
        let process = spawn(&arguments, &environment, &folder);
        let mut node = Self { process, origin: String::new(), arguments, environment, folder };
        node.wait_until_listening();
        node
    }

    /// Kills the process without warning, and starts another on a new port.
    pub fn crash_and_restart(&mut self) {
        self.kill();
        self.process = spawn(&self.arguments, &self.environment, &self.folder);
        self.wait_until_listening();
    }

    /// SIGKILL.
    pub fn kill(&mut self) {
        let _ = self.process.kill();
        let _ = self.process.wait();
    }

    /// Sends a signal, named as `kill` names it.
    pub fn signal(&self, name: &str) {
        let sent = Command::new("sh").arg("-c").arg(format!("kill -s {name} {}", self.process.id())).status();
        assert!(sent.is_ok_and(|it| it.success()));
    }

    /// Waits for the process to end, and gives its exit status.
    pub fn wait(&mut self) -> Option<i32> {
        self.process.wait().expect("it is our child").code()
    }

    pub fn url(&self, path: &str) -> String {
        format!("{}{path}", self.origin)
    }

    /// What the process has written to standard output.
    pub fn stdout(&self) -> String {
        fs::read_to_string(self.folder.path("stdout")).unwrap_or_default()
    }

    /// What the process has written to standard error.
    pub fn log(&self) -> String {
        fs::read_to_string(self.folder.path("stderr")).unwrap_or_default()
    }

    fn wait_until_listening(&mut self) {
        let deadline = Instant::now() + Duration::from_secs(120);
        self.origin = loop {
            let has_ended = !matches!(self.process.try_wait(), Ok(None));
            let log = self.log();
            if let Some((origin, _)) = log.split_once("listening on ").and_then(|it| it.1.split_once(['\n', '"'])) {
                break origin.to_owned();
            }
            assert!(!has_ended && Instant::now() < deadline, "payerd did not start:\n{log}");
            std::thread::sleep(Duration::from_millis(10));
        };
    }
}

impl Drop for Node {
    fn drop(&mut self) {
        self.kill();
        if std::thread::panicking() {
            eprintln!("The server's log:\n{}", self.log());
        }
    }
}

fn spawn(arguments: &[String], environment: &[(String, String)], folder: &Folder) -> Child {
    let file = |name: &str| File::create(folder.path(name)).expect("a log file can be made");
    let mut command = payerd();
    // A killed process cannot clear its temporary files, so they go in the folder.
    command.args(arguments).envs(environment.iter().cloned()).env("TMPDIR", folder.path(""));
    command.stdout(file("stdout")).stderr(file("stderr")).spawn().expect("payerd starts")
}
