//! `payerd risk score`.

use std::cmp::Reverse;
use std::fs::File;
use std::io::{self, Read, Write};
use std::path::{Path, PathBuf};

use anyhow::{Context, Result};
use payerd_risk::{Categories, Diagnosis, Factor, Model, Payment, PaymentSettings, Person, Score, Version};
use payerd_sheet::{Blocks, SheetError, csv_cell, csv_line};
use rustc_hash::FxHashMap;

use super::rows::{self, MEMBER, Malformed, Row, SEGMENT};
use super::{Faults, Verdict};
use crate::configuration;

/// How many unknown codes are named.
const MOST_NAMED: usize = 10;

#[derive(clap::Args)]
pub struct Arguments {
    /// CSV or Excel, with a member in each row; - is standard input
    file: PathBuf,
    /// v24 or v28 [default: the blend of the payment year]
    #[arg(long)]
    model: Option<Version>,
    /// [default: 2026]
    #[arg(long, value_name = "YEAR", value_parser = clap::value_parser!(i16).range(1900..=9999))]
    payment_year: Option<i16>,
    /// The model's normalization factor, in place of the year's
    #[arg(long, value_name = "FACTOR", requires = "model")]
    normalization: Option<Factor>,
    /// The adjustment for coding intensity, such as 0.059, in place of the year's
    #[arg(long, value_name = "FRACTION")]
    coding_adjustment: Option<Factor>,
    /// Write a row for each term of each score
    #[arg(long, alias = "terms")]
    explain: bool,
    /// A TOML configuration file, for its [risk] section; flags override it
    #[arg(long, value_name = "FILE")]
    config: Option<PathBuf>,
}

struct Scorer {
    blend: Vec<(Version, Factor)>,
    models: Vec<&'static Model>,
    payment: Option<Payment>,
    explains: bool,
    /// The row's, kept to save allocating.
    diagnoses: Vec<Diagnosis>,
    scores: Vec<Score<'static>>,
    out: String,
    members: usize,
    /// Those who had no segment and were too young for the usual one.
    young: usize,
    malformed: Malformed,
    /// How often each code came that no model lists.
    unlisted: FxHashMap<Diagnosis, usize>,
}

pub fn run(arguments: &Arguments) -> Result<Verdict> {
    let (mut scorer, mut faults) = (Scorer::new(arguments)?, Faults::default());
    let (name, source) = open(&arguments.file)?;
    let (mut out, mut last_table) = (io::stdout().lock(), String::new());
    let blocks: Box<dyn Iterator<Item = _>> = match Blocks::open(&name, source, &rows::layout()) {
        Ok(blocks) => Box::new(blocks),
        Err(error) => Box::new([Err(error)].into_iter()),
    };
    for block in blocks {
        let scored = block.and_then(|block| {
            let (header, unused) = (&*block.header, rows::check(&block.header)?);
            if std::mem::replace(&mut last_table, header.name.clone()) != header.name && !unused.is_empty() {
                eprintln!("{}: note: these columns are not used: {}", header.name, unused.join(", "));
            }
            block.for_each(&mut |number, cells| {
                scorer.add(Row { header, number, cells }).unwrap_or_else(|it| faults.add(&it.place, &it.message));
            });
            Ok(())
        });
        if let Err(SheetError { place, message }) = scored {
            faults.add(&place, &message);
            break;
        }
        out.write_all(scorer.out.as_bytes())?;
        scorer.out.clear();
    }
    out.flush()?;
    scorer.summarize();
    Ok(faults.verdict())
}

impl Scorer {
    fn new(arguments: &Arguments) -> Result<Self> {
        let configured = configuration::from_file(arguments.config.as_deref())?.risk;
        configured.check()?;
        let year = arguments.payment_year.unwrap_or(configured.payment_year);
        let mut settings = arguments.model.into_iter().fold(configured.of_year(year), PaymentSettings::only);
        settings.coding_adjustment = arguments.coding_adjustment.or(settings.coding_adjustment);
        for model in [&mut settings.v24, &mut settings.v28] {
            model.normalization = arguments.normalization.or(model.normalization);
        }
        let payment = match Payment::new(year, &settings) {
            Ok(payment) => Some(payment),
            Err(error) if arguments.normalization.or(arguments.coding_adjustment).is_some() => return Err(error.into()),
            Err(error) => {
                eprintln!("note: there is no payment_score, since {error}");
                None
            }
        };
        let blend = settings.blend(year)?;
        let columns = if arguments.explain {
            "model,segment,term,factor,label,diagnoses"
        } else {
            "raw_score,payment_score,segment"
        };
        Ok(Self {
            models: blend.iter().map(|it| Model::of(it.0, year)).collect(),
            blend,
            payment,
            explains: arguments.explain,
            diagnoses: Vec::new(),
            scores: Vec::new(),
            out: format!("member_id,{columns}\n"),
            members: 0,
            young: 0,
            malformed: Malformed::default(),
            unlisted: FxHashMap::default(),
        })
    }

    fn add(&mut self, row: Row<'_>) -> Result<(), SheetError> {
        let person = row.person()?;
        row.diagnoses(&mut self.diagnoses, &mut self.malformed);
        let mut coded = [Categories::default(); Version::ALL.len()];
        for diagnosis in &self.diagnoses {
            let mut is_listed = false;
            for (model, coded) in self.models.iter().zip(&mut coded) {
                if let Some(found) = model.classify(*diagnosis, person) {
                    (*coded, is_listed) = (*coded | found, true);
                }
            }
            if !is_listed {
                *self.unlisted.entry(*diagnosis).or_default() += 1;
            }
        }
        self.scores.clear();
        for (model, coded) in self.models.iter().zip(coded) {
            self.scores.push(model.score_categories(person, coded).map_err(|it| row.error(SEGMENT, it))?);
        }
        self.members += 1;
        self.young += usize::from(person.segment.is_none() && person.age < 65);
        if self.explains {
            self.explain(row.cell(MEMBER), person)
        } else {
            self.write(row.cell(MEMBER))
        }
        Ok(())
    }

    fn write(&mut self, member: &str) {
        let (mut raw, out) = ([Factor::ZERO; Version::ALL.len()], &mut self.out);
        self.scores.iter().for_each(|it| raw[it.model.version as usize] = it.raw());
        out.push_str(&csv_cell(member));
        out.push(',');
        Factor::blended(&self.blend, |it| raw[it as usize]).write(out);
        out.push(',');
        self.payment.iter().for_each(|payment| payment.score(|it| raw[it as usize]).write(out));
        out.push(',');
        out.extend(self.scores.last().map(|it| it.segment.code()));
        out.push('\n');
    }

    /// What does not count has a row without a factor, so a model's factors add up to its raw score.
    fn explain(&mut self, member: &str, person: Person) {
        self.diagnoses.sort_unstable();
        self.diagnoses.dedup();
        for score in &self.scores {
            let (model, version) = (score.model, score.model.version.to_string());
            let mut write =
                |term: &str, factor: Option<Factor>, label: &str, fits: &dyn Fn(Option<Categories>) -> bool| {
                    let codes = self.diagnoses.iter().filter(|it| fits(model.classify(**it, person)));
                    let codes = Vec::from_iter(codes.map(Diagnosis::to_string)).join(" ");
                    if factor.is_some() || !codes.is_empty() {
                        let factor = factor.map(|it| it.to_string()).unwrap_or_default();
                        self.out += &csv_line([member, &version, score.segment.code(), term, &factor, label, &codes]);
                    }
                };
            for term in score.terms() {
                let only = term.category.map(|it| it.only).unwrap_or_default();
                write(term.name, Some(term.factor), term.label, &|it| it.is_some_and(|it| it.meets(only)));
            }
            for category in model.each(score.coded - score.counted) {
                let reason = match model.each(score.counted).find(|it| it.supersedes.meets(category.only)) {
                    _ if score.segment.is_new_enrollee() => "A new enrollee's diagnoses do not count".to_owned(),
                    Some(higher) => format!("Superseded by HCC{}", higher.number),
                    None => "It counts only with heart failure".to_owned(),
                };
                write(&format!("HCC{}", category.number), None, &reason, &|it| {
                    it.is_some_and(|it| it.meets(category.only))
                });
            }
            write("", None, "Not valid at this age", &|it| it.is_some_and(Categories::is_empty));
            write("", None, "In no category", &|it| it.is_none());
        }
    }

    fn summarize(&self) {
        eprintln!("Members scored: {}", self.members);
        if self.young > 0 {
            eprintln!("Members under 65 without a segment, scored as CND: {}", self.young);
        }
        let unlisted = self.unlisted.iter().map(|(code, count)| (Reverse(*count), format!("{code} ({count})")));
        name_some(
            "Unknown codes, which are in no category of the model",
            self.unlisted.values().sum(),
            unlisted.collect(),
        );
        let kinds = self.malformed.kinds.iter();
        let kinds =
            kinds.map(|(text, (count, row))| (Reverse(*count), format!("{text:?} ({count}, first in row {row})")));
        name_some("Unknown codes that have not the form of ICD-10-CM", self.malformed.count, kinds.collect());
    }
}

/// The commonest first.
fn name_some(what: &str, count: usize, mut kinds: Vec<(Reverse<usize>, String)>) {
    kinds.sort_unstable();
    let named = Vec::from_iter(kinds.iter().take(MOST_NAMED).map(|it| it.1.as_str())).join(", ");
    if count > 0 {
        eprintln!("{what}: {count}. {named}{}", if kinds.len() > MOST_NAMED { ", and others" } else { "" });
    }
}

fn open(path: &Path) -> Result<(String, Box<dyn Read + Send>)> {
    if path == Path::new("-") {
        return Ok(("standard input".to_owned(), Box::new(io::stdin())));
    }
    anyhow::ensure!(!path.is_dir(), "cannot read {}: it is a folder", path.display());
    let file = File::open(path).with_context(|| format!("cannot read {}", path.display()))?;
    Ok((path.display().to_string(), Box::new(file)))
}
