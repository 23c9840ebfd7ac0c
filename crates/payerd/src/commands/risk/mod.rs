//! `payerd risk`.

mod rows;
mod score;
mod stored;

use anyhow::Result;

use super::Verdict;

/// How many faults are shown one by one.
const MOST_SHOWN: usize = 100;

#[derive(clap::Args)]
pub struct Arguments {
    #[command(subcommand)]
    action: Action,
}

#[derive(clap::Subcommand)]
enum Action {
    /// Score the members in a table: member_id, age, sex, diagnoses
    Score(score::Arguments),
    /// Score the stored members: as claimed, as supported, and if every gap were closed
    Members(stored::Selection),
    /// Bring the stored members' coding gap reports up to date, and list their gaps
    Gaps(stored::Selection),
    /// Store coding gap reports from a table with a row for each gap
    Load(stored::Load),
}

pub fn run(arguments: Arguments) -> Result<Verdict> {
    match arguments.action {
        Action::Score(arguments) => score::run(&arguments),
        Action::Members(arguments) => stored::members(&arguments),
        Action::Gaps(arguments) => stored::gaps(&arguments),
        Action::Load(arguments) => stored::load(&arguments),
    }
}

/// Shows faults as they come, and counts them.
#[derive(Default)]
struct Faults(usize);

impl Faults {
    fn add(&mut self, place: &str, message: &str) {
        self.0 += 1;
        if self.0 <= MOST_SHOWN {
            eprintln!("{place}: error: {message}");
        }
    }

    fn verdict(&self) -> Verdict {
        if self.0 > MOST_SHOWN {
            eprintln!("Errors that are not shown: {}", self.0 - MOST_SHOWN);
        }
        if self.0 == 0 { Verdict::Passed } else { Verdict::Failed }
    }
}
