//! What the commands that start from claims have in common.

use std::path::PathBuf;

use anyhow::{Result, anyhow, bail, ensure};
use clap::ValueEnum;
use jiff::civil::Date;
use payerd_batch::props::{Counting, Line, Lines, Mode};
use payerd_batch::{Batch, Enrollment};
use payerd_claims::{Claims, Day, Options, Progress, Reader, claim_files};
use payerd_pricing::ontology::{Archetype, Ontology};
use payerd_store::{Location, Store};

use super::options::{Ranking, Tables};
use crate::configuration::Flags;

/// How many stored resources are handed to the threads at a time.
const RESOURCES_AT_ONCE: usize = 2_000;

#[derive(clap::Args)]
pub struct Inputs {
    /// FHIR JSON or NDJSON, CSV, Excel or Parquet files, and folders of them [default: the claims in the database]
    #[arg(value_name = "PATH")]
    pub claims: Vec<PathBuf>,
    #[command(flatten)]
    flags: Flags,
    /// Use the claims in the database as well as those in the files
    #[arg(long)]
    stored_claims: bool,
    /// The CodeSystem of families, and its ValueSets: files or folders (repeatable) [default: those in the database]
    #[arg(long, value_name = "PATH")]
    ontology: Vec<PathBuf>,
    /// Which CodeSystem, if there are several
    #[arg(long, value_name = "URL")]
    ontology_url: Option<String>,
    /// A table of member, start and end [default: everyone with a claim was covered throughout]
    #[arg(long, value_name = "FILE")]
    enrollment: Option<PathBuf>,
    /// Leave out earlier lines
    #[arg(long, value_name = "DATE")]
    from: Option<Date>,
    /// The last day that the claims are complete for; later lines are left out [default: that of the last line]
    #[arg(long, value_name = "DATE")]
    through: Option<Date>,
    /// Leave out FHIR items that have only a billed amount
    #[arg(long)]
    allowed_only: bool,
    #[command(flatten)]
    props: Props,
    #[command(flatten)]
    pub tables: Tables,
    #[command(flatten)]
    ranking: Ranking,
}

#[derive(clap::Args)]
#[command(next_help_heading = "Props ratios (read about the patent in docs/pricing.md first)")]
struct Props {
    /// Judge relevance by props ratios, not by the ontology's code lists [default: off]
    #[arg(long, value_name = "MODE")]
    props_relevance: Option<Relevance>,
    /// The ratio that a code, or the average, must reach
    #[arg(long, value_name = "RATIO", default_value_t = Mode::CUT, requires = "props_relevance")]
    cut: f64,
    /// The dividing line, for all archetypes or for one (repeatable)
    #[arg(long, value_name = "[ARCHETYPE=]B0,B1,B2", value_parser = line, allow_hyphen_values = true, requires = "props_relevance")]
    line: Vec<(Option<Archetype>, Line)>,
    /// Fit the lines to a table of service_ratio, diagnosis_ratio, relevant and archetype
    #[arg(long, value_name = "FILE", requires = "props_relevance")]
    examples: Option<PathBuf>,
    /// Count a code each time it occurs, not once in a window
    #[arg(long)]
    every_occurrence: bool,
    /// Weight the comparison to each type's mix of places of service
    #[arg(long)]
    reweight_places: bool,
}

#[derive(Clone, Copy, ValueEnum)]
enum Relevance {
    Share,
    Average,
    Line,
}

impl Inputs {
    /// The default database is opened only if it exists and files do not give all that is needed.
    pub fn store(&self, has_episodes: bool) -> Result<Option<Store>> {
        let settings = self.flags.settings()?;
        let is_needed = self.ontology.is_empty() || self.stored_claims || (self.claims.is_empty() && !has_episodes);
        let exists = matches!(settings.database(), Location::Sqlite(path) if path.exists());
        (settings.db.is_some() || (is_needed && exists)).then(|| self.flags.store()).transpose()
    }

    pub fn ontology(&self, store: Option<&Store>) -> Result<Ontology> {
        super::ontology::read(&self.ontology, self.ontology_url.as_deref(), store)
    }

    pub fn batch<'a>(&self, ontology: &'a Ontology, progress: &'a dyn Progress) -> Result<Batch<'a>> {
        let Props { props_relevance, cut, line, examples, every_occurrence, reweight_places } = &self.props;
        ensure!(*cut > 0.0 && cut.is_finite(), "--cut is {cut}, but must be above 0");
        let formats = self.tables.formats();
        let props = match props_relevance {
            None => None,
            Some(Relevance::Share) => Some(Mode::Share { cut: *cut }),
            Some(Relevance::Average) => Some(Mode::Average { cut: *cut }),
            Some(Relevance::Line) => {
                let fitted = examples.as_ref().map(|it| Lines::fit(it, &formats)).transpose()?.unwrap_or_default();
                ensure!(line.len() + fitted.0.len() > 0, "--props-relevance line needs --line or --examples");
                Some(Mode::Line(Lines([line.clone(), fitted.0].concat())))
            }
        };
        Ok(Batch {
            directory: self.tables.directory()?,
            enrollment: self.enrollment.as_ref().map(|it| Enrollment::read(it, &formats)).transpose()?,
            ranking: self.ranking.settings(),
            props,
            counting: Counting { every_occurrence: *every_occurrence, reweights_places: *reweight_places },
            progress,
            ..Batch::new(ontology)
        })
    }

    /// The database's patients and providers describe those of the files too.
    pub fn claims(&self, store: Option<&Store>, progress: &dyn Progress) -> Result<Claims> {
        let uses_stored = self.stored_claims || self.claims.is_empty();
        if uses_stored && store.is_none() {
            bail!("name the files of claims, or give the --db that holds them");
        }
        ensure!(self.from.zip(self.through).is_none_or(|it| it.0 <= it.1), "--from is after --through");
        let (from, through) = (self.from.map(Day::from), self.through.map(Day::from));
        let options = Options { formats: self.tables.formats(), from, through, is_allowed_only: self.allowed_only };
        let mut reader = Reader::new(options, progress);
        claim_files(&self.claims)?.iter().try_for_each(|it| reader.file(it))?;
        if let Some(store) = store {
            let is_wanted = |name: &str| uses_stored || matches!(name, "Patient" | "Organization" | "Location");
            let mut held = Vec::new();
            store.view(|view| {
                Reader::resource_types().filter(|it| is_wanted(it.name())).try_for_each(|of| {
                    view.for_each(of, &[], |resource| {
                        held.push(resource);
                        if held.len() == RESOURCES_AT_ONCE {
                            reader.resources("database", &std::mem::take(&mut held));
                        }
                    })
                })
            })?;
            reader.resources("database", &held);
        }
        Ok(reader.finish()?)
    }
}

pub fn family(ontology: &Ontology, id: &str) -> Result<usize> {
    ontology.family(id).ok_or_else(|| anyhow!("{id} is not a family of {}", ontology.name))
}

fn line(text: &str) -> Result<(Option<Archetype>, Line), String> {
    let (archetype, numbers) = text.split_once('=').map_or((None, text), |it| (Some(it.0), it.1));
    let numbers: Option<Vec<f64>> =
        numbers.split(',').map(|it| it.trim().parse().ok().filter(|it: &f64| it.is_finite())).collect();
    let numbers = numbers.and_then(|it| it.try_into().ok()).ok_or("write three numbers, such as -1,1,0.5")?;
    Ok((archetype.map(Archetype::parse).transpose()?, Line(numbers)))
}
