//! `payerd measure test`.

use std::io::{self, Write};
use std::path::PathBuf;

use anyhow::{Context, Result};
use payerd_fhir::{DateTime, Fault, Period, Resource};
use payerd_measure::deck::{self, Case};
use payerd_measure::{Calculator, Content};

use super::{Logic, Verdict, listed};

#[derive(clap::Args)]
pub struct Arguments {
    #[command(flatten)]
    logic: Logic,
    #[command(flatten)]
    deck: Deck,
}

#[derive(clap::Args)]
pub struct Deck {
    /// The measure's canonical URL, id or name [default: the one that each expected report names]
    #[arg(long, value_name = "URL")]
    measure: Option<String>,
    /// MADiE's export of test cases, as a zip file or a folder, or one case's Bundle
    #[arg(required_unless_present = "patients", value_name = "DECK")]
    decks: Vec<PathBuf>,
    /// The same as DECK, spelled as for `measure run`
    #[arg(long, alias = "deck", value_name = "DECK")]
    patients: Vec<PathBuf>,
}

impl Deck {
    pub fn cases(&self) -> Result<Vec<Case>> {
        let decks = self.decks.iter().chain(&self.patients).map(|it| deck::read(it));
        Ok(decks.collect::<Result<Vec<_>, _>>()?.into_iter().flatten().collect())
    }

    pub fn measure<'c>(&self, case: &Case, content: &'c Content) -> Result<&'c Resource> {
        measure_for(case, self.measure.as_deref(), content).context(case.source.clone())
    }
}

pub fn run(arguments: Arguments) -> Result<Verdict> {
    let content = arguments.logic.content()?;
    let cases = arguments.deck.cases()?;
    let mut compiled: Vec<(&Resource, Period, Calculator)> = Vec::new();
    let (mut out, mut failed, now) = (io::stdout().lock(), 0, DateTime::now());
    for case in &cases {
        let measure = arguments.deck.measure(case, &content)?;
        let period = case.period().context(case.source.clone())?;
        let known = compiled.iter().position(|it| std::ptr::eq(it.0, measure) && it.1 == period);
        if known.is_none() {
            let calculator =
                Calculator::new(&content, &[measure], &arguments.logic.options(period)?).map_err(listed)?;
            calculator.warnings().iter().for_each(|it| eprintln!("warning: {it}"));
            compiled.push((measure, period, calculator));
        }
        let faults: Vec<String> = match case.run(&compiled[known.unwrap_or(compiled.len() - 1)].2, now) {
            Ok(differences) => differences.iter().map(ToString::to_string).collect(),
            Err(fault) => vec![format!("error: {fault}")],
        };
        if faults.is_empty() {
            writeln!(out, "pass  {}", case.name)?;
        } else {
            failed += 1;
            writeln!(out, "FAIL  {} ({})\n      {}", case.name, case.source, faults.join("\n      "))?;
        }
    }
    writeln!(out, "{} passed, {failed} failed", cases.len() - failed)?;
    Ok(if failed == 0 { Verdict::Passed } else { Verdict::Failed })
}

/// A measure gets another URL when it is published, so the last part of the one in a report is enough.
fn measure_for<'c>(case: &Case, chosen: Option<&str>, content: &'c Content) -> Result<&'c Resource, Fault> {
    if let Some(name) = chosen {
        return content.measure_called(name);
    }
    let url = case.measure().ok_or_else(|| Fault::invalid("the expected report names no measure; give --measure"))?;
    let name = url.split('|').next().and_then(|it| it.rsplit('/').next()).unwrap_or(url);
    let found = content.measure_called(url).or_else(|_| content.measure_called(name));
    found.map_err(|_| Fault::not_found(format!("the measure {url} is not in the content; name one with --measure")))
}
