//! The manual names only commands, flags and settings that there are.

use payerd_tests::{Folder, repository, run};

use crate::help::{Argument, COMMANDS, Command};
use crate::page::{Page, expect_none, read};

const REFERENCE: &str = "docs/commands.md";
const INTRODUCTION: &str = "# Commands

<!-- Generated from `payerd --help` by `PAYERD_UPDATE=1 cargo test --workspace --test manual`. -->

Data goes to standard output, and progress and logs to standard error. The exit status is 0 for success, 1 if the input
failed the check, and 2 if the command could not run. A flag that several commands share is described with the first.
";

#[test]
fn the_reference_is_what_help_says() {
    let leaves = Vec::from_iter(COMMANDS.iter().filter(|it| !it.has_subcommands));
    let sections = (0..leaves.len()).map(|at| section(leaves[at], &leaves[..at]));
    let page = INTRODUCTION.to_owned() + &String::from_iter(sections);
    if std::env::var_os("PAYERD_UPDATE").is_some() {
        std::fs::write(repository().join(REFERENCE), &page).unwrap();
    }
    assert!(read(REFERENCE) == page, "{REFERENCE} is out of date; run this test with PAYERD_UPDATE=1");
}

#[test]
fn commands_that_are_only_shown_have_real_flags() {
    let made_up = "`payerd load --db x`, `payerd lode` and\n\n    payerd measure run \\\n      --db x";
    assert_eq!(misspelt(&Page::parse("a", made_up)), ["a: payerd measure run has no --db", "a: payerd has no lode"]);
    expect_none(Page::all().iter().filter(|it| it.path != REFERENCE).flat_map(misspelt).collect());
}

#[test]
fn each_configuration_is_accepted() {
    let (folder, mut faults) = (Folder::new(), Vec::new());
    let check = |settings: &str| {
        run(&["client", "list", "--db", &folder.path("plan.db"), "--config", &folder.write("payerd.toml", settings)])
    };
    assert_eq!(check("absent = 1").status, Some(2));
    for page in Page::all() {
        for block in page.blocks.iter().filter(|it| it.language == "toml") {
            let output = check(&block.text);
            faults
                .extend((output.status != Some(0)).then(|| format!("{}:{}: {}", page.path, block.line, output.stderr)));
        }
    }
    expect_none(faults);
}

fn section(command: &Command, earlier: &[&Command]) -> String {
    let Command { name, about, usage, arguments, .. } = command;
    let first_with = |argument: &Argument| {
        earlier.iter().find(|it| argument.form.starts_with('-') && it.arguments.contains(argument)).map(|it| &it.name)
    };
    let mut text = format!("\n## {name}\n\n`{usage}`: {}.\n", about.trim_end_matches('.'));
    for other in earlier {
        let shared = arguments.iter().filter(|it| first_with(it) == Some(&other.name));
        let shared = Vec::from_iter(shared.map(|it| format!("`{}`", it.name()))).join(", ");
        if !shared.is_empty() {
            text +=
                &format!("As for [{}](#{}): {shared}.\n", &other.name["payerd ".len()..], other.name.replace(' ', "-"));
        }
    }
    let mut heading = "";
    for Argument { section, form, about } in arguments.iter().filter(|it| first_with(it).is_none()) {
        let title = if section == "Options" { "Arguments" } else { section };
        if std::mem::replace(&mut heading, title) != title {
            text += &format!("\n| {title} | |\n| --- | --- |\n");
        }
        text += &format!("| `{}` | {} |\n", form.replace('|', "\\|"), about.replace('|', "\\|").replace('<', "\\<"));
    }
    text
}

/// The faults of the commands in indented blocks and in code spans.
fn misspelt(page: &Page) -> Vec<String> {
    let text = page.prose.join("\n").replace("\\\n", " ");
    let shown = text.lines().filter_map(|it| it.strip_prefix("    ")).chain(text.split('`').skip(1).step_by(2));
    let fault = |line: &str| {
        let is_prefix = |it: &&str| *it == "$" || it.contains('=');
        let mut words =
            line.split_whitespace().skip_while(is_prefix).take_while(|it| !["|", "&&"].contains(it)).peekable();
        let mut command = words.next().filter(|it| *it == "payerd").map(|_| &COMMANDS[0])?;
        while let Some(word) = words.next_if(|it| command.has_subcommands && it.starts_with(char::is_lowercase)) {
            match COMMANDS.iter().find(|it| it.name == format!("{} {word}", command.name)) {
                Some(found) => command = found,
                None => return Some(format!("{}: {} has no {word}", page.path, command.name)),
            }
        }
        let is_known = |flag: &str| flag == "--help" || command.arguments.iter().any(|it| it.name() == flag);
        let unknown = words.filter_map(|it| it.split('=').next()).find(|it| it.starts_with("--") && !is_known(it))?;
        Some(format!("{}: {} has no {unknown}", page.path, command.name))
    };
    shown.filter_map(fault).collect()
}
