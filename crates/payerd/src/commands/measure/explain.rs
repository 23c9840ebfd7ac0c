//! `payerd measure explain`.

use std::io::{self, Write};
use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{Arc, Mutex, PoisonError};

use anyhow::{Result, bail};
use payerd_fhir::markup::page;
use payerd_measure::{Calculator, Depth, Detail, Explainer, Subject, Tracing, Workspace};

use super::patients::Patients;
use super::{Dates, Logic, Verdict, listed, one_measure};

#[derive(clap::Args)]
pub struct Arguments {
    #[command(flatten)]
    logic: Logic,
    /// The measure's canonical URL, id or name [default: the only one in the content]
    #[arg(long, value_name = "URL")]
    measure: Option<String>,
    #[command(flatten)]
    patients: Patients,
    #[command(flatten)]
    dates: Dates,
    /// The id of the only subject to explain
    #[arg(long, value_name = "ID")]
    subject: Option<String>,
    /// The name of the only statement to show
    #[arg(long, value_name = "NAME")]
    statement: Option<String>,
    /// populations, statements, clauses or raw: each shows more than the one before
    #[arg(long, default_value = "clauses", value_parser = depth)]
    detail: Depth,
    /// Print a page of CQL coloured by truth, in place of one Parameters resource a line
    #[arg(long)]
    html: bool,
    /// List statements as the logic first uses them, not populations first
    #[arg(long)]
    unordered: bool,
}

pub fn run(arguments: &Arguments) -> Result<Verdict> {
    let (pass, content) = arguments.patients.prepare(&arguments.logic)?;
    let measures = [one_measure(&content, arguments.measure.as_ref())?];
    pass.check(&measures);
    let options = arguments.logic.options(arguments.dates.period())?;
    let (depth, statement, is_unordered) = (arguments.detail, arguments.statement.clone(), arguments.unordered);
    let tracing = Tracing { depth, statement, is_unordered, ..Tracing::default() };
    let explainer = Explainer::new(&options, tracing, |it| Calculator::new(&content, &measures, it).map(Arc::new));
    let (explainer, now) = (explainer.map_err(listed)?, pass.now);
    let (sections, was_found) = (Mutex::new(Vec::new()), AtomicBool::new(false));
    let write = |subject: Subject<'_>, out: &mut String| {
        let reference = subject.reference();
        if arguments.subject.as_ref().is_some_and(|it| *it != reference && Some(&**it) != subject.resource.str("id")) {
            return;
        }
        was_found.store(true, Ordering::Relaxed);
        // The pass reports a subject that fails.
        let Ok(explanation) = explainer.explain(subject, now, &mut Workspace::default()) else { return };
        if arguments.html {
            sections.lock().unwrap_or_else(PoisonError::into_inner).push((reference, explanation.html()));
        } else {
            explanation.to_json().write(out);
            out.push('\n');
        }
    };
    pass.run(explainer.calculator(), Detail::Summary, Some(&write), |_| {
        if let Some(subject) = arguments.subject.as_ref().filter(|_| !was_found.load(Ordering::Relaxed)) {
            bail!("the input has no subject {subject}");
        }
        let mut sections = sections.lock().unwrap_or_else(PoisonError::into_inner);
        sections.sort();
        if arguments.html {
            let body = String::from_iter(sections.iter().map(|it| &*it.1));
            io::stdout().write_all(page(&explainer.calculator().measures()[0].title, &body).as_bytes())?;
        }
        Ok(true)
    })
}

fn depth(code: &str) -> Result<Depth, &'static str> {
    Depth::of(code).ok_or("give populations, statements, clauses or raw")
}
