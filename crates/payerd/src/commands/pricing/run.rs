//! `payerd pricing run`.

use std::path::{Path, PathBuf};

use anyhow::{Result, ensure};
use jiff::civil::Date;
use payerd_batch::episodes::Imported;
use payerd_batch::ranking::Subject;
use payerd_batch::{Batch, Outcome, export};
use payerd_claims::Rejection;
use payerd_davinci::benefits::prices;
use payerd_pricing::ontology::{Archetype, Ontology};
use payerd_store::Store;

use super::inputs::{self, Inputs};
use super::options::By;
use super::report::{self, Meter};
use super::{Verdict, print, versions, write_file};

const REJECTS: &str = "rejected-lines.csv";

#[derive(clap::Args)]
pub struct Arguments {
    /// Start from a table of episodes made elsewhere, not from claims
    #[arg(long, value_name = "FILE", conflicts_with_all = ["claims", "stored_claims", "props_relevance", "from", "through",
        "write_encounters", "write_episodes", "write_ratios"])]
    episodes: Option<PathBuf>,
    /// The first day of the new version [default: that of the version in force, whose place it takes]
    #[arg(long, value_name = "DATE")]
    effective: Option<Date>,
    /// Store the version, but do not make it live
    #[arg(long)]
    hold: bool,
    /// Store nothing
    #[arg(long, conflicts_with_all = ["effective", "hold"])]
    dry_run: bool,
    /// Rank this family alone, and store nothing (repeatable)
    #[arg(long, value_name = "ID", conflicts_with_all = ["effective", "hold"])]
    family: Vec<String>,
    /// Rank the families of this archetype alone, and store nothing (repeatable)
    #[arg(long, value_name = "NAME", value_parser = Archetype::parse, conflicts_with_all = ["effective", "hold"])]
    archetype: Vec<Archetype>,
    /// With a greater share of faulty lines, the version is held and the exit status is 1
    #[arg(long, value_name = "PERCENT", default_value_t = 1.0)]
    max_faulty: f64,
    /// Whose ranks to print; the price tables hold those of locations
    #[arg(long, default_value = "location")]
    by: By,
    /// Where to write the lines that are not used [default: rejected-lines.csv, if there are any]
    #[arg(long, value_name = "FILE")]
    rejects: Option<PathBuf>,
    /// Write the encounters as CSV
    #[arg(long, value_name = "FILE")]
    write_encounters: Option<PathBuf>,
    /// Write the episodes as CSV
    #[arg(long, value_name = "FILE")]
    write_episodes: Option<PathBuf>,
    /// Write the props ratios as CSV
    #[arg(long, value_name = "FILE")]
    write_ratios: Option<PathBuf>,
    /// Write the price tables as JSON
    #[arg(long, value_name = "FILE")]
    write_tables: Option<PathBuf>,
    #[command(flatten)]
    inputs: Inputs,
}

pub fn run(arguments: &Arguments) -> Result<Verdict> {
    let (inputs, most) = (&arguments.inputs, arguments.max_faulty);
    ensure!((0.0..=100.0).contains(&most), "--max-faulty is {most}, but must be from 0 to 100");
    inputs.tables.start_threads()?;
    let (meter, store) = (Meter::start(), inputs.store(arguments.episodes.is_some())?);
    ensure!(store.is_some() || (!arguments.hold && arguments.effective.is_none()), "--hold and --effective need --db");
    let ontology = inputs.ontology(store.as_ref())?;
    let batch = Batch { families: arguments.families(&ontology)?, ..inputs.batch(&ontology, &meter)? };

    let (claims, rejected);
    let (outcome, rejections, lines_in, used) = if let Some(path) = &arguments.episodes {
        let mut imported = Imported::read(path, &inputs.tables.formats(), false, &meter)?;
        let (used, notes) = (imported.episodes.iter().count(), std::mem::take(&mut imported.notes));
        rejected = std::mem::take(&mut imported.rejections);
        let mut outcome = batch.run_imported(imported)?;
        outcome.notes.extend(notes);
        (outcome, &rejected, used + rejected.len(), used)
    } else {
        claims = inputs.claims(store.as_ref(), &meter)?;
        (batch.run(&claims)?, &claims.rejections, claims.lines_in, claims.lines_used())
    };
    let seconds = meter.finish();

    let faults = report::lines(used, lines_in, rejections);
    if let Some(path) = arguments.rejects.as_deref().or((!rejections.is_empty()).then_some(Path::new(REJECTS))) {
        write_file(path, |out| Rejection::write_csv(rejections, out))?;
        eprintln!("The rejected lines are in {}", path.display());
    }
    outcome.histories.iter().for_each(|it| {
        report::claims(it.claims);
        report::encounters(it);
    });
    let priced = report::ranks(&outcome.ranks);
    report::notes(&outcome.notes);
    eprintln!("{seconds}");
    arguments.write(&batch, &outcome)?;

    if priced == 0 {
        eprintln!("error: no episode could be priced, so nothing is stored");
        return Ok(Verdict::Failed);
    }
    let is_sound = faults as f64 * 100.0 <= most * lines_in as f64;
    if !is_sound {
        eprintln!("error: {faults} of {lines_in} lines are faulty, which is more than the {most}% of --max-faulty");
    }
    if let Some(store) = store.filter(|_| !arguments.dry_run && batch.families.is_none()) {
        arguments.keep(&store, &outcome, is_sound)?;
    }
    Ok(if is_sound { Verdict::Passed } else { Verdict::Failed })
}

impl Arguments {
    fn families(&self, ontology: &Ontology) -> Result<Option<Vec<usize>>> {
        let mut wanted = self.family.iter().map(|it| inputs::family(ontology, it)).collect::<Result<Vec<_>>>()?;
        wanted.extend(
            (0..ontology.families().len()).filter(|it| self.archetype.contains(&ontology.families()[*it].archetype)),
        );
        Ok((self.family.len() + self.archetype.len() > 0).then_some(wanted))
    }

    fn write(&self, batch: &Batch<'_>, outcome: &Outcome<'_>) -> Result<()> {
        if let Some(histories) = &outcome.histories {
            self.write_encounters.iter().try_for_each(|it| write_file(it, |out| export::encounters(histories, out)))?;
            self.write_episodes.iter().try_for_each(|it| write_file(it, |out| export::episodes(outcome, out)))?;
            self.write_ratios
                .iter()
                .try_for_each(|it| write_file(it, |out| export::ratios(histories, &batch.ratios(histories), out)))?;
        }
        self.write_tables
            .iter()
            .try_for_each(|it| write_file(it, |out| Ok(serde_json::to_writer(out, &outcome.tables)?)))?;
        match self.by.into() {
            Subject::Location => print(|out| export::ranks(&outcome.ranks, Subject::Location, out)),
            subject @ Subject::Practitioner => {
                let ranks = outcome.ranker()?.rank(subject);
                print(|out| export::ranks(&ranks, subject, out))
            }
        }
    }

    fn keep(&self, store: &Store, outcome: &Outcome<'_>, is_sound: bool) -> Result<()> {
        let earlier = store.view(prices::versions)?;
        let effective =
            self.effective.or(prices::in_force(&earlier, payerd_davinci::today()).and_then(|it| it.effective));
        let version = prices::add(store, &outcome.tables, effective, is_sound && !self.hold)?;
        if version.is_live {
            versions::announce(store, &version)?;
        } else {
            eprintln!("Version {0} is held; `payerd pricing activate {0}` makes it live", version.number);
        }
        Ok(())
    }
}
