//! Building and running `payerd`.

use std::env;
use std::path::PathBuf;
use std::process::Command;
use std::sync::LazyLock;

use crate::repository;

#[derive(Debug)]
pub struct Output {
    /// None if a signal ended the process.
    pub status: Option<i32>,
    pub stdout: String,
    pub stderr: String,
}

/// `$PAYERD_BIN`, or else the workspace's binary brought up to date.
pub fn payerd() -> Command {
    static BINARY: LazyLock<PathBuf> = LazyLock::new(|| env::var_os("PAYERD_BIN").map_or_else(build, PathBuf::from));
    Command::new(&*BINARY)
}

/// Runs a command to its end.
pub fn run(arguments: &[&str]) -> Output {
    payerd().args(arguments).output().expect("payerd starts").into()
}

impl From<std::process::Output> for Output {
    fn from(output: std::process::Output) -> Self {
        let text = |bytes: &[u8]| String::from_utf8_lossy(bytes).into_owned();
        Self { status: output.status.code(), stdout: text(&output.stdout), stderr: text(&output.stderr) }
    }
}

/// `target/debug` or its like: the folder above the `deps` that holds this test.
pub(crate) fn profile_folder() -> PathBuf {
    env::current_exe().expect("a test has a path").ancestors().nth(2).expect("a test lies in deps").to_owned()
}

/// Builds an integration test of the binary's package, for which cargo builds the binary with the very features
/// that `cargo test --workspace` uses. After that command there is nothing left to do.
fn build() -> PathBuf {
    let folder = profile_folder();
    let mut cargo = Command::new(env::var_os("CARGO").unwrap_or_else(|| "cargo".into()));
    cargo.current_dir(repository()).args(["test", "--workspace", "--test", "command_line", "--no-run"]);
    cargo.arg("--target-dir").arg(folder.parent().expect("a profile lies in a target folder"));
    if let Some(profile) = folder.file_name().filter(|it| *it != "debug") {
        cargo.arg("--profile").arg(profile);
    }
    // Cargo sets these for a test, and build scripts that watch them would run again.
    for (name, _) in env::vars_os() {
        if ["CARGO_PKG_", "CARGO_MANIFEST_", "OUT_DIR"].iter().any(|it| name.to_string_lossy().starts_with(it)) {
            cargo.env_remove(name);
        }
    }
    let output = cargo.output().expect("cargo starts");
    assert!(output.status.success(), "payerd did not build:\n{}", String::from_utf8_lossy(&output.stderr));
    folder.join(format!("payerd{}", env::consts::EXE_SUFFIX))
}
