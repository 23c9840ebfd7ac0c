//! An operation on measures as a job. One with many subjects is split into chunks, which all nodes share.

use std::sync::Mutex;
use std::time::{Duration, Instant};

use payerd_davinci::deqm::{self, Call, Chunk, Output, Part, Sink};
use payerd_fhir::{DateTime, Fault};
use payerd_measure::Subtotal;
use payerd_store::{Job, JobStatus};
use serde::{Deserialize, Serialize};

use super::{Asked, locked};
use crate::app::App;
use crate::jobs::{self, Cancellation, List, Product, Production, decode, encode};

/// The request of a chunk. The rest is in its parent's.
#[derive(Serialize, Deserialize)]
struct Share {
    chunk: Chunk,
    /// The logic's clock, which is the same for all chunks.
    now: DateTime,
    basis: String,
}

/// The file in which a chunk of a summary leaves its counts. No manifest lists it.
const SUBTOTAL: &str = "subtotal";

pub fn run(production: &mut Production<'_>) -> Result<(), Fault> {
    let (app, job) = (production.app, production.job);
    if let Some(parent) = &job.parent {
        let parent = app.store.view(|view| view.job(parent))?.ok_or_else(Cancellation::fault)?;
        return do_chunk(production, &parent);
    }
    production.product.request = decode::<Asked>(&job.request)?.url;
    let chunks = app.store.view(|view| view.chunks(&job.id))?;
    if !chunks.is_empty() && gather(production, &chunks)? {
        return Ok(());
    }
    let (now, basis) = (DateTime::now(), deqm::basis(&app.store)?);
    let size = app.settings.jobs.chunk_subjects.get() as usize;
    let chunks = with_call(app, job, (Output::Rehearsal, now), |_, call| deqm::chunks(call, size))?;
    if chunks.len() == 1 {
        return evaluate(production, job, Part::Whole, now).map(drop);
    }
    let shares = chunks.into_iter().map(|chunk| encode(&Share { chunk, now, basis: basis.clone() }));
    production.split(&shares.collect::<Result<Vec<_>, _>>()?)
}

/// A chunk whose basis has gone does nothing, and leaves its product without one.
fn do_chunk(production: &mut Production<'_>, parent: &Job) -> Result<(), Fault> {
    let (job, store) = (production.job, &production.app.store);
    let Share { chunk, now, basis } = decode(&job.request)?;
    if deqm::basis(store)? != basis {
        return Ok(());
    }
    let subtotal = evaluate(production, parent, Part::Chunk(&chunk), now)?;
    production.product.basis = basis;
    production.complete_with(|it| subtotal.iter().try_for_each(|line| it.add_job_line(&job.id, SUBTOTAL, line)))
}

/// Puts the answer together. False if the measures changed meanwhile, so that all must be done again.
fn gather(production: &mut Production<'_>, chunks: &[Job]) -> Result<bool, Fault> {
    let (job, store) = (production.job, &production.app.store);
    let products = chunks.iter().map(|it| Ok((it.id.clone(), decode::<Product>(&it.state)?)));
    let products = products.collect::<Result<Vec<_>, Fault>>()?;
    if let Some(cause) = products.iter().find_map(|it| it.1.failure.as_ref()) {
        return Err(Fault::unprocessable(cause));
    }
    let basis = deqm::basis(store)?;
    if chunks.iter().any(|it| it.status != JobStatus::Completed) || products.iter().any(|it| it.1.basis != basis) {
        return Ok(false);
    }
    let mut sum: Option<Subtotal> = None;
    for chunk in chunks {
        for line in store.view(|view| view.job_lines(&chunk.id, SUBTOTAL))? {
            sum.get_or_insert_default().merge(&decode(&line)?);
        }
    }
    if let Some(sum) = sum {
        let (lines, now) = (Lines::new(None, Part::Sum(&sum)), DateTime::now());
        with_call(production.app, job, (Output::Lines(&lines), now), |asked, call| asked.work()?.0(call))?;
        if deqm::basis(store)? != basis {
            return Ok(false);
        }
        lines.held().into_iter().try_for_each(|it| production.add(List::Output, "Bundle", it))?;
    }
    production.adopt(products).map(|()| true)
}

/// Adds the Bundles to the job's files. Gives the line with its subtotal, if it is a chunk of a summary.
fn evaluate(production: &mut Production<'_>, asker: &Job, part: Part<'_>, now: DateTime) -> Result<Vec<String>, Fault> {
    let app = production.app;
    let lines = Lines::new(Some(production), part);
    with_call(app, asker, (Output::Lines(&lines), now), |asked, call| asked.work()?.0(call))?;
    Ok(lines.held())
}

/// The caller's rights were checked when the job was added.
fn with_call<T>(
    app: &App,
    asker: &Job,
    (output, now): (Output<'_>, DateTime),
    work: impl FnOnce(&Asked, &Call<'_>) -> Result<T, Fault>,
) -> Result<T, Fault> {
    let asked: Asked = decode(&asker.request)?;
    asked.with_call(app, jobs::owner(asker).as_ref(), &|_, _| Ok(()), (output, now), |call| work(&asked, call))
}

struct Lines<'l, 'p> {
    part: Part<'l>,
    /// With the count of subjects, and when that was last told. Without it, Bundles are held.
    production: Option<Mutex<(&'l mut Production<'p>, usize, Instant)>>,
    held: Mutex<Vec<String>>,
}

impl<'l, 'p> Lines<'l, 'p> {
    fn new(production: Option<&'l mut Production<'p>>, part: Part<'l>) -> Self {
        Self { part, production: production.map(|it| Mutex::new((it, 0, Instant::now()))), held: Mutex::default() }
    }

    fn held(self) -> Vec<String> {
        std::mem::take(&mut locked(&self.held))
    }
}

impl Sink for Lines<'_, '_> {
    fn add(&self, bundle: String) -> Result<(), Fault> {
        let Some(production) = &self.production else {
            locked(&self.held).push(bundle);
            return Ok(());
        };
        locked(production).0.add(List::Output, "Bundle", bundle)
    }

    fn advance(&self, subjects: usize) -> Result<(), Fault> {
        let Some(production) = &self.production else { return Ok(()) };
        let (production, count, told) = &mut *locked(production);
        *count += subjects;
        if told.elapsed() < Duration::from_millis(500) {
            return Ok(());
        }
        *told = Instant::now();
        production.report(format!("{count} subjects evaluated"))
    }

    fn part(&self) -> Part<'_> {
        self.part
    }

    fn add_subtotal(&self, subtotal: &Subtotal) -> Result<(), Fault> {
        encode(subtotal).map(|it| locked(&self.held).push(it))
    }
}
