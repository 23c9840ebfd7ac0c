//! Running each page's `sh` blocks.

use std::fs::{self, File};
use std::path::Path;
use std::process::{Child, Command, Stdio};
use std::time::{Duration, Instant};
use std::{env, thread};

use payerd_tests::{Folder, Mock, MockReply, Server, payerd, repository};

use crate::page::{Page, expect_none, read};

const ADDRESS: &str = "127.0.0.1:8080";
const DATABASE: &str = "demo.db";

#[test]
fn each_page_s_commands_print_what_it_says() {
    let pages = Page::all();
    let faults = thread::scope(|scope| {
        let runs = Vec::from_iter(pages.iter().map(|it| scope.spawn(|| follow(it))));
        runs.into_iter().filter_map(|it| it.join().unwrap().err()).collect()
    });
    expect_none(faults);
}

#[test]
fn a_failing_command_or_other_output_is_noticed() {
    let passes = |(commands, printed)| {
        follow(&Page::parse("", &format!("```sh\n{commands}\n```\n\n```text\n{printed}\n```"))).is_ok()
    };
    let cases = [("echo a b c", "a…c"), ("echo a b c", "c\na"), ("false | cat\necho a", "a")];
    assert_eq!(cases.map(passes), [true, false, false]);
}

/// `docs/bulk-data.md` serves these files with Python.
#[test]
fn the_sample_submission_closes_the_demo_s_gap() {
    const SAMPLE: &str = "http://127.0.0.1:8081";
    let provider = Mock::start(|it| {
        MockReply::status(200).body(read(format!("examples/export{}", it.path)).replace(SAMPLE, &it.origin))
    });
    let server = Server::demo(&["--allow-host", &provider.host()]);
    let post = |operation: &str| {
        let request = read(format!("examples/requests/{operation}.json")).replace(SAMPLE, &provider.url(""));
        server.send("POST", &format!("/fhir/Measure/${operation}"), &[], request)
    };
    assert!(post("care-gaps").text.contains("open-gap"));
    payerd_tests::finished(&post("bulk-submit-data").expect(202)).expect(200);
    assert_eq!(post("care-gaps").expect(200).text, r#"{"resourceType":"Parameters"}"#);
}

/// Does what a reader of the page would, in one shell.
fn follow(page: &Page) -> Result<(), String> {
    let steps = Vec::from_iter(page.blocks.iter().enumerate().filter(|it| it.1.language == "sh"));
    if steps.is_empty() {
        return Ok(());
    }
    let folder = Folder::new();
    copy("examples", &folder);
    // An HTTP error fails its command.
    folder.write(".curlrc", "fail\nsilent\nshow-error\n");
    let log = |at: usize| folder.path(&format!(".printed-{at}"));
    let script = String::from_iter(steps.iter().map(|(at, it)| format!("{{\n{}}} >'{}' 2>&1\n", it.text, log(*at))));
    let demo = (script.contains(ADDRESS) || script.contains(DATABASE)).then(|| Demo::start(&folder));
    let address = demo.as_ref().map_or(ADDRESS, |it| &it.address);
    let status = shell(&folder, &script.replace(ADDRESS, address)).status().expect("bash is installed");
    let printed = |at: usize| fs::read_to_string(log(at)).ok();
    if !status.success() {
        let (at, block) = steps.iter().rfind(|it| printed(it.0).is_some()).unwrap_or(&steps[0]);
        return Err(format!("{}:{}: {status}\n{:.3000}", page.path, block.line, printed(*at).unwrap_or_default()));
    }
    for (at, block) in steps {
        let Some(expected) = page.blocks.get(at + 1).filter(|it| it.language == "text" && it.follows_block) else {
            continue;
        };
        let printed = printed(at).unwrap_or_default().replace(address, ADDRESS);
        let mut pieces = expected.text.split(['\n', '…']).map(str::trim);
        let rest = pieces.try_fold(&printed[..], |rest, piece| rest.split_once(piece).map(|it| it.1).ok_or(piece));
        rest.map_err(|piece| format!("{}:{}: no {piece} in its place in\n{printed:.3000}", page.path, block.line))?;
    }
    Ok(())
}

/// It has `payerd` on its path, and none of the developer's settings.
fn shell(folder: &Folder, script: &str) -> Command {
    let (binary, others) = (fs::canonicalize(payerd().get_program()).unwrap(), env::var_os("PATH").unwrap());
    let path = env::join_paths(binary.parent().map(Path::to_owned).into_iter().chain(env::split_paths(&others)));
    let (mut bash, here) = (Command::new("bash"), folder.path(""));
    bash.env_clear().env("PATH", path.unwrap()).env("HOME", &here).env("TMPDIR", &here);
    bash.current_dir(here).stdin(Stdio::null()).args(["-euo", "pipefail", "-c", script]);
    bash
}

fn copy(path: &str, to: &Folder) {
    match fs::read_dir(repository().join(path)) {
        Ok(entries) => entries.for_each(|it| copy(&format!("{path}/{}", it.unwrap().file_name().display()), to)),
        Err(_) => drop(to.write(path, fs::read(repository().join(path)).unwrap())),
    }
}

/// Unlike a [`Server`], it always has a SQLite file, under the name that the pages use.
struct Demo {
    process: Child,
    address: String,
}

impl Demo {
    fn start(folder: &Folder) -> Self {
        let mut command = shell(folder, &format!("exec payerd demo --db {DATABASE} --listen 127.0.0.1:0"));
        let (log, deadline) = (folder.path(".log"), Instant::now() + Duration::from_secs(120));
        command.stdout(Stdio::null()).stderr(File::create(&log).unwrap());
        let mut demo = Self { process: command.spawn().unwrap(), address: String::new() };
        loop {
            let log = fs::read_to_string(&log).unwrap();
            if let Some((address, _)) = log.split_once("listening on http://").and_then(|it| it.1.split_once('\n')) {
                demo.address = address.to_owned();
                return demo;
            }
            assert!(demo.process.try_wait().unwrap().is_none() && Instant::now() < deadline, "no demo:\n{log}");
            thread::sleep(Duration::from_millis(20));
        }
    }
}

impl Drop for Demo {
    fn drop(&mut self) {
        let _ = self.process.kill();
        let _ = self.process.wait();
    }
}
