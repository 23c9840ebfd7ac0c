//! The end-to-end tests build the binary by building this test, so that it shares the workspace's features.

use std::process::Command;

fn payerd(arguments: &[&str]) -> (Option<i32>, String) {
    let output = Command::new(env!("CARGO_BIN_EXE_payerd")).args(arguments).output().unwrap();
    (output.status.code(), String::from_utf8([output.stdout, output.stderr].concat()).unwrap())
}

#[test]
fn every_command_has_help() {
    for command in ["serve", "demo", "load", "validate", "measure", "client", "routes"] {
        let (status, text) = payerd(&[command, "--help"]);
        assert_eq!(status, Some(0), "{text}");
        assert!(text.contains(&format!("Usage: payerd {command}")), "{text}");
    }
}

#[test]
fn a_wrong_flag_is_status_2() {
    let (status, text) = payerd(&["serve", "--allow-host", "no-port"]);
    assert_eq!(status, Some(2));
    assert!(text.contains("HOST:PORT"), "{text}");
}
