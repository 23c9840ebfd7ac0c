//! What `--help` says of every command.

use std::sync::LazyLock;

use payerd_tests::run;

/// Each command comes before its subcommands.
pub static COMMANDS: LazyLock<Vec<Command>> = LazyLock::new(|| Command::with_subcommands("payerd"));

pub struct Command {
    /// Such as `payerd measure run`.
    pub name: String,
    pub about: String,
    pub usage: String,
    pub arguments: Vec<Argument>,
    pub has_subcommands: bool,
}

#[derive(PartialEq)]
pub struct Argument {
    /// The heading that it is listed under.
    pub section: String,
    /// Such as `--db <PATH|URL>`.
    pub form: String,
    pub about: String,
}

impl Command {
    fn with_subcommands(name: &str) -> Vec<Self> {
        let output = run(&Vec::from_iter(name.split(' ').skip(1).chain(["--help"])));
        let (about, rest) = output.stdout.split_once("\n\nUsage: ").unwrap_or_else(|| panic!("{output:?}"));
        let (usage, lists) = rest.split_once('\n').unwrap();
        let (subcommands, mut arguments): (Vec<_>, _) =
            listed(lists).into_iter().partition(|it| it.section == "Commands");
        arguments.retain(|it| !it.form.ends_with("--help"));
        let (about, has_subcommands) = (about.replace('\n', " "), !subcommands.is_empty());
        let own = Self { name: name.to_owned(), about, usage: usage.to_owned(), arguments, has_subcommands };
        let subcommands = subcommands.iter().filter(|it| it.form != "help");
        [own]
            .into_iter()
            .chain(subcommands.flat_map(|it| Self::with_subcommands(&format!("{name} {}", it.form))))
            .collect()
    }
}

impl Argument {
    /// Without its value.
    pub fn name(&self) -> &str {
        self.form.rsplit(", ").next().unwrap().split(' ').next().unwrap()
    }
}

/// clap puts a description beside its argument, or further in on the lines below.
fn listed(lists: &str) -> Vec<Argument> {
    let (mut section, mut all) = ("", Vec::<Argument>::new());
    for line in lists.lines().filter(|it| !it.trim().is_empty()) {
        if !line.starts_with(' ') {
            section = line.trim_end_matches(':');
        } else if let Some(last) = all.last_mut().filter(|_| line.starts_with("       ")) {
            last.about = format!("{} {}", last.about, line.trim()).trim().to_owned();
        } else {
            let (form, about) = line.trim().split_once("  ").unwrap_or((line.trim(), ""));
            all.push(Argument { section: section.to_owned(), form: form.to_owned(), about: about.trim().to_owned() });
        }
    }
    all
}
