//! Runs each engine as a process of its own, and takes its cost from the kernel.

use std::fs::{self, File};
use std::io::{BufRead, BufReader, Read, Seek, Write};
use std::path::{Path, PathBuf};
use std::process::Command;
use std::time::{Duration, Instant};

use anyhow::{Context, Result, ensure};
use serde_json::Value;
use wait4::Wait4;

use crate::scripts::{self, Scripts};

const RUNS: usize = 5;
const FEWEST_PAIRS: usize = 3;
const PAIRS_FOR: Duration = Duration::from_secs(20);

/// The initial population, the denominator, its exclusions and the numerator.
pub type Counts = [u64; 4];

#[derive(Clone, Copy)]
pub struct Cost {
    /// User and system time together, in seconds.
    pub cpu: f64,
    pub wall: f64,
    pub megabytes: f64,
}

#[derive(Clone, Copy)]
pub struct Work<'w> {
    /// The folder with the measure's content.
    pub measure: &'w Path,
    pub patients: &'w Path,
    pub year: u16,
}

#[derive(Debug, Clone, Copy)]
pub enum Peer {
    Fqm,
    Fhir4ds,
}

pub struct Engines {
    release: PathBuf,
    pub scripts: Scripts,
}

impl Engines {
    pub fn build(root: &Path) -> Result<Self> {
        scripts::run(scripts::cargo(root).args(["build", "--release", "-p", "payerd", "--bins", "--examples"]))?;
        let target = scripts::target_folder(root);
        Ok(Self { release: target.join("release"), scripts: Scripts::install()? })
    }

    pub fn binary(&self) -> Command {
        Command::new(self.release.join("payerd"))
    }

    pub fn example(&self, name: &str) -> Command {
        Command::new(self.release.join("examples").join(name))
    }

    /// `payerd measure run`, as yet without patients.
    pub fn payerd_command(&self, content: &Path, threads: usize) -> Command {
        let mut command = self.binary();
        command.args(["measure", "run", "--threads", &threads.to_string(), "--content"]).arg(content);
        command
    }

    /// How many times faster two threads are than one. A machine's speed drifts, so each run is compared with the one
    /// just before it, and the median of those ratios counts.
    pub fn speed_up(&self, work: Work<'_>) -> Result<f64> {
        let wall = |threads| timed(&mut self.payerd_at(work, threads)).map(|it| it.0.wall);
        let (began, mut ratios) = (Instant::now(), Vec::new());
        while ratios.len() < FEWEST_PAIRS || began.elapsed() < PAIRS_FOR {
            ratios.push(wall(1)? / wall(2)?);
        }
        Ok(middle(ratios))
    }

    fn payerd_at(&self, work: Work<'_>, threads: usize) -> Command {
        let mut command = self.payerd_command(&work.measure.join("content.json"), threads);
        let year = work.year.to_string();
        command.args(["--period-start", &year, "--period-end", &year, "--patients"]).arg(work.patients);
        command
    }

    pub fn payerd(&self, work: Work<'_>, threads: usize) -> Result<(Cost, Counts)> {
        let (cost, output) = median(&mut self.payerd_at(work, threads))?;
        Ok((cost, counts(&serde_json::from_str(&output)?)))
    }

    pub fn scan(&self, patients: &Path) -> Result<Cost> {
        let files = payerd_fhir::input::files(patients)?;
        Ok(median(self.example("scan").args(files))?.0)
    }

    /// The CPU seconds that a peer needs for `total` patients, and how its counts differ from ours if they do. On a
    /// sample, it is also run on a twentieth of that, and the line through the two costs is extended.
    pub fn peer(&self, peer: Peer, work: Work<'_>, sample: usize, total: usize) -> Result<(f64, Option<String>)> {
        let run = |count: usize| -> Result<(f64, Counts, tempfile::NamedTempFile)> {
            let mut first = tempfile::NamedTempFile::new_in(work.measure)?;
            for line in BufReader::new(File::open(work.patients)?).lines().take(count) {
                writeln!(first, "{}", line?)?;
            }
            let (mut command, content) = match peer {
                Peer::Fqm => (self.scripts.node("fqm.mjs"), work.measure.join("content.json")),
                Peer::Fhir4ds => (self.scripts.python("peers", "run_fhir4ds.py")?, work.measure.to_owned()),
            };
            command.arg(content).arg(first.path()).args(["01-01", "12-31"].map(|it| format!("{}-{it}", work.year)));
            let (cost, output) = timed(&mut command)?;
            Ok((cost.cpu, serde_json::from_str(output.lines().last().unwrap_or_default())?, first))
        };
        let (cpu, counts, patients) = run(sample)?;
        let (_, ours) = self.payerd(Work { patients: patients.path(), ..work }, 1)?;
        let difference =
            (counts != ours).then(|| format!("in {sample} patients {peer:?} counts {counts:?}, and payerd {ours:?}"));
        let few = sample / 20;
        let each = if sample == total { 0.0 } else { (cpu - run(few)?.0) / (sample - few) as f64 };
        Ok((cpu + each * (total - sample) as f64, difference))
    }
}

/// Those of a MeasureReport's first group.
pub fn counts(report: &Value) -> Counts {
    let count = |code: &str| {
        let mut all = report["group"][0]["population"].as_array().into_iter().flatten();
        all.find(|it| it["code"]["coding"][0]["code"] == code).and_then(|it| it["count"].as_u64()).unwrap_or(0)
    };
    ["initial-population", "denominator", "denominator-exclusion", "numerator"].map(count)
}

/// Each figure's median over several runs.
pub fn median(command: &mut Command) -> Result<(Cost, String)> {
    let mut runs = (0..RUNS).map(|_| timed(command)).collect::<Result<Vec<_>>>()?;
    let of = |figure: fn(&Cost) -> f64| middle(runs.iter().map(|it| figure(&it.0)).collect());
    let cost = Cost { cpu: of(|it| it.cpu), wall: of(|it| it.wall), megabytes: of(|it| it.megabytes) };
    Ok((cost, runs.swap_remove(0).1))
}

fn middle(mut all: Vec<f64>) -> f64 {
    all.sort_by(f64::total_cmp);
    (all[(all.len() - 1) / 2] + all[all.len() / 2]) / 2.0
}

pub fn timed(command: &mut Command) -> Result<(Cost, String)> {
    timed_up_to(command, 0)
}

/// An exit status up to `worst` is no failure.
pub fn timed_up_to(command: &mut Command, worst: i32) -> Result<(Cost, String)> {
    let (mut stdout, stderr) = (tempfile::tempfile()?, tempfile::NamedTempFile::new()?);
    // A child's peak memory starts at its parent's, so the peak of the parts before is forgotten.
    drop(fs::write("/proc/self/clear_refs", "5"));
    let started = Instant::now();
    let child = command.stdout(stdout.try_clone()?).stderr(stderr.reopen()?).spawn();
    let used = child.with_context(|| format!("cannot run {command:?}"))?.wait4()?;
    let (wall, usage) = (started.elapsed().as_secs_f64(), used.rusage);
    ensure!(
        used.status.code().is_some_and(|it| it <= worst),
        "{:?} failed:\n{}",
        command.get_program(),
        fs::read_to_string(stderr.path())?
    );
    let mut output = String::new();
    stdout.rewind().and_then(|()| stdout.read_to_string(&mut output))?;
    Ok((Cost { cpu: (usage.utime + usage.stime).as_secs_f64(), wall, megabytes: usage.maxrss as f64 / 1e6 }, output))
}
