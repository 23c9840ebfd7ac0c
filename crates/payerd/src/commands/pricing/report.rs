//! What goes to standard error: progress, and an account of what was and was not used.

use std::collections::BTreeMap;
use std::sync::Mutex;
use std::time::{Duration, Instant};

use indicatif::{HumanCount, ProgressBar};
use payerd_batch::Histories;
use payerd_batch::ranking::{Dropped, FamilyRanks};
use payerd_claims::{Basis, Claims, Progress, Rejection};
use payerd_pricing::tables::Origin;

const REDRAW: Duration = Duration::from_millis(200);
const LOG: Duration = Duration::from_secs(10);
/// How many faulty lines are shown. The file has them all.
const SHOWN: usize = 10;

/// A live line on a terminal, and elsewhere a line now and then.
pub struct Meter {
    bar: ProgressBar,
    state: Mutex<State>,
}

struct State {
    steps: Vec<(&'static str, Instant)>,
    lines: u64,
    shown: Instant,
}

impl Meter {
    pub fn start() -> Self {
        Self {
            bar: ProgressBar::new_spinner(),
            state: Mutex::new(State { steps: Vec::new(), lines: 0, shown: Instant::now() }),
        }
    }

    /// Clears the live line, and says how long each step took.
    pub fn finish(&self) -> String {
        self.bar.finish_and_clear();
        let mut steps = self.state.lock().map(|it| it.steps.clone()).unwrap_or_default();
        steps.push(("", Instant::now()));
        let each = steps.windows(2).map(|it| format!("{} {:.3}", it[0].0, (it[1].1 - it[0].1).as_secs_f64()));
        format!("Seconds: {}", Vec::from_iter(each).join(", "))
    }
}

impl Progress for Meter {
    fn step(&self, name: &'static str) {
        if let Ok(mut state) = self.state.lock() {
            state.steps.push((name, Instant::now()));
            state.lines = 0;
        }
        self.bar.set_message(name);
    }

    fn advance(&self, lines: usize) {
        let Ok(mut state) = self.state.lock() else { return };
        state.lines += lines as u64;
        if state.shown.elapsed() >= if self.bar.is_hidden() { LOG } else { REDRAW } {
            state.shown = Instant::now();
            let line = format!("{}: {} lines", state.steps.last().map_or("", |it| it.0), HumanCount(state.lines));
            if self.bar.is_hidden() { eprintln!("{line}") } else { self.bar.set_message(line) }
        }
    }
}

/// Gives the number of faulty lines.
pub fn lines(used: usize, lines_in: usize, rejections: &[Rejection]) -> usize {
    let faults = || rejections.iter().filter(|it| it.reason.is_fault());
    for it in faults().take(SHOWN) {
        let row = if it.row > 0 { format!(", row {}", it.row) } else { String::new() };
        eprintln!("{}{row}: error: {}", it.source, it.detail);
    }
    eprintln!("Lines: {lines_in} in, {used} used, {} rejected", rejections.len());
    let mut reasons = BTreeMap::<_, usize>::new();
    rejections.iter().for_each(|it| *reasons.entry(it.reason).or_default() += 1);
    reasons.iter().for_each(|(reason, count)| eprintln!("  {count} {}", reason.name()));
    faults().count()
}

pub fn claims(claims: &Claims) {
    for (basis, count) in Basis::ALL.into_iter().zip(claims.bases).filter(|it| it.0 != Basis::Allowed && it.1 > 0) {
        eprintln!("note: {count} of the used lines have {}", basis.describe());
    }
    notes(&claims.notes);
    let Some((first, last)) = claims.period else { return };
    eprintln!("Members: {}, from {first} through {last}", claims.each_member().count());
    if last.date() > payerd_davinci::today() {
        eprintln!("warning: the data ends in the future; if that is a mistyped date, give --through");
    }
}

pub fn encounters(histories: &Histories<'_>) {
    let all = || histories.iter().flat_map(|it| it.encounters);
    eprintln!("Encounters: {}, {} of them unclassified", all().count(), all().filter(|it| it.kind.is_none()).count());
}

/// Gives the number of priced episodes.
pub fn ranks(families: &[FamilyRanks]) -> usize {
    let rows = || families.iter().flat_map(|it| &it.rows);
    let priced: usize = rows().map(|it| it.sku.episodes as usize).sum();
    eprintln!("Episodes: {}, {priced} of them priced", families.iter().map(|it| it.episodes).sum::<usize>());
    for (at, (cause, _)) in Dropped::default().causes().into_iter().enumerate() {
        let count: usize = families.iter().map(|it| it.dropped.causes()[at].1).sum();
        if count > 0 {
            eprintln!("  {count} {cause}");
        }
    }
    eprintln!(
        "Ranks: {}, {} of them imputed",
        rows().count(),
        rows().filter(|it| it.sku.origin != Origin::Own).count()
    );
    priced
}

pub fn notes(notes: &[String]) {
    notes.iter().for_each(|it| eprintln!("note: {it}"));
}
