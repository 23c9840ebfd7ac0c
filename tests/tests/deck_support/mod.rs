//! The shared measures and their decks.
#![allow(dead_code, reason = "each test file uses its own part")]

use std::collections::BTreeMap;
use std::fs;
use std::path::{Path, PathBuf};

use payerd_tests::{Output, Value, run, unpacked};

pub fn ecqm() -> PathBuf {
    unpacked("ecqm/ecqm-2025.tar.xz").join("ecqm-2025")
}

pub fn text(path: &Path) -> &str {
    path.to_str().unwrap()
}

pub fn decks() -> BTreeMap<String, PathBuf> {
    let folders = ecqm().join("cases").read_dir().unwrap().map(|it| it.unwrap().path());
    folders.map(|it| (it.file_name().unwrap().to_str().unwrap().to_owned(), it)).collect()
}

pub fn expected(deck: &Path) -> Value {
    serde_json::from_str(&fs::read_to_string(deck.join("expected.json")).unwrap()).unwrap()
}

/// Runs a `measure` command on a deck's measure and period, with only the content that the deck lists.
pub fn on_deck(command: &str, deck: &Path, flags: &[&str]) -> Output {
    let (expected, list) = (expected(deck), fs::read_to_string(deck.join("content.txt")).unwrap());
    let files: Vec<_> = list.lines().map(|it| ecqm().join("content").join(it)).collect();
    let mut arguments = vec!["measure", command];
    arguments.extend(files.iter().flat_map(|it| ["--content", text(it)]));
    let [measure, start, end] =
        ["/measure", "/period/start", "/period/end"].map(|it| expected.pointer(it).unwrap().as_str().unwrap());
    arguments.extend(["--measure", measure, "--period-start", start, "--period-end", end]);
    run(&[&arguments, flags].concat())
}

pub fn run_deck(deck: &Path, flags: &[&str]) -> Output {
    on_deck("run", deck, &[&["--patients", text(&deck.join("patients.ndjson"))], flags].concat())
}
