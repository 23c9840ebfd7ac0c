//! `payerd measure coverage`.

use std::io::{self, Write};
use std::sync::Arc;

use anyhow::{Context, Result, bail};
use payerd_fhir::markup::page;
use payerd_fhir::{DateTime, Period};
use payerd_measure::{Calculator, Coverage, Depth, Explainer, Tracing, Workspace};

use super::test::Deck;
use super::{Logic, Verdict, listed};

#[derive(clap::Args)]
pub struct Arguments {
    #[command(flatten)]
    logic: Logic,
    #[command(flatten)]
    deck: Deck,
    /// Count the clauses that the measure uses in included libraries too
    #[arg(long)]
    includes: bool,
    /// The figures and the clauses not covered, the same as a Parameters resource, or a page of coloured CQL
    #[arg(long, value_enum, default_value_t = Format::Text)]
    format: Format,
}

#[derive(Clone, Copy, clap::ValueEnum)]
enum Format {
    Text,
    Json,
    Html,
}

pub fn run(arguments: &Arguments) -> Result<Verdict> {
    let (content, cases) = (arguments.logic.content()?, arguments.deck.cases()?);
    let measure = arguments.deck.measure(cases.first().context("the deck has no case")?, &content)?;
    let tracing = Tracing { depth: Depth::Populations, covers_includes: arguments.includes, ..Tracing::default() };
    let mut compiled: Vec<(Period, Explainer)> = Vec::new();
    let (mut coverage, mut verdict, now) = (Coverage::default(), Verdict::Passed, DateTime::now());
    for case in &cases {
        if !std::ptr::eq(measure, arguments.deck.measure(case, &content)?) {
            bail!("{}: the case is for another measure than the first; give one measure's deck", case.source);
        }
        let period = case.period().context(case.source.clone())?;
        let at = compiled.iter().position(|it| it.0 == period).unwrap_or(compiled.len());
        if at == compiled.len() {
            let compile = |options: &_| Calculator::new(&content, &[measure], options).map(Arc::new);
            compiled.push((
                period,
                Explainer::new(&arguments.logic.options(period)?, tracing.clone(), compile).map_err(listed)?,
            ));
        }
        match case
            .with_subject(|it| compiled[at].1.explain(it, now, &mut Workspace::default()))
            .context(case.source.clone())?
        {
            Ok(explanation) => coverage.add(&explanation),
            Err(error) => {
                eprintln!("{}: error: {error}", case.source);
                verdict = Verdict::Failed;
            }
        }
    }
    let explainer = &compiled[0].1;
    let output = match arguments.format {
        Format::Text => coverage.text(explainer),
        Format::Json => format!("{}\n", coverage.to_json(explainer)),
        Format::Html => page("Clause coverage", &coverage.html(explainer)),
    };
    io::stdout().write_all(output.as_bytes())?;
    Ok(verdict)
}
