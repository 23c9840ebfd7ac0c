//! What the console's pages ask of the server: jobs, loading, and calls to its own routes.

use std::collections::BTreeSet;
use std::sync::{Mutex, PoisonError};
use std::time::{Duration, Instant};

use payerd_console::{Host, Job, JobState, Loaded, Sources, Task, Upload};
use payerd_davinci::bulk::Progress;
use payerd_fhir::input::{Layout, Records};
use payerd_fhir::{Document, Fault, Json, Node};
use payerd_measure::Content;
use payerd_store::JobStatus;
use payerd_validate::Depth;

use crate::app::App;
use crate::http::{Method, Request};
use crate::jobs::{self, List, Product, Production, decode};
use crate::{Ingest, bulk, exchange, export};

pub const JOB_KIND: &str = "console-task";
const MOST_JOBS: u32 = 100;
const MOST_PROBLEMS: u32 = 200;

pub struct Server<'a> {
    pub app: &'a App,
    pub request: &'a Request,
}

/// Does a task.
pub fn run(production: &mut Production<'_>) -> Result<(), Fault> {
    let (app, (base, task)) = (production.app, decode::<(String, Task)>(&production.job.request)?);
    production.product.request = task.title();
    production.report("begun".to_owned())?;
    let told = Mutex::new((production, Instant::now()));
    let sources = Sources { context: jobs::context(app, "", &base), measures: &app.measures, risk: &app.risk };
    task.run(sources, &|done, total| {
        let (production, last) = &mut *told.lock().unwrap_or_else(PoisonError::into_inner);
        if last.elapsed() < Duration::from_millis(300) {
            return Ok(());
        }
        (*last, production.product.done) = (Instant::now(), Some((done, total)));
        production.report(format!("{}% done", 100 * done / total.max(1)))
    })
}

impl Host for Server<'_> {
    fn start(&self, task: &Task) -> Result<String, Fault> {
        let id = uuid::Uuid::new_v4().to_string();
        self.app.store.write(|it| jobs::add(it, self.request, (&id, JOB_KIND), &(&self.request.base, task), &[]))?;
        self.app.jobs.wake();
        Ok(id)
    }

    fn jobs(&self) -> Result<Vec<Job>, Fault> {
        self.app.store.view(|view| view.latest_jobs(MOST_JOBS))?.iter().map(described).collect()
    }

    fn job(&self, id: &str) -> Result<Option<Job>, Fault> {
        self.app.store.view(|view| {
            let Some(stored) = view.job(id)? else { return Ok(None) };
            let mut job = described(&stored)?;
            if stored.kind == JOB_KIND {
                let (_, task): (String, Task) = decode(&stored.request)?;
                (job.title, job.task) = (task.title(), Some(task));
            }
            let files = match stored.kind == bulk::JOB_KIND {
                true => [bulk::ERRORS_FILE, bulk::SUMMARY_FILE].map(str::to_owned).to_vec(),
                false => decode::<Product>(&stored.state)?
                    .files
                    .into_iter()
                    .filter(|it| it.contents.list == List::Error)
                    .map(|it| it.name)
                    .collect(),
            };
            for file in files {
                for line in view.first_job_lines(id, &file, MOST_PROBLEMS)? {
                    let outcome = Document::parse(line)?;
                    let issues = outcome.root().list("issue").filter(|it| it.str("severity") != Some("information"));
                    job.problems
                        .extend(issues.filter_map(|it| it.get("diagnostics")).map(|it| Node::text(it).to_owned()));
                }
            }
            job.problems.truncate(MOST_PROBLEMS as usize);
            Ok(Some(job))
        })
    }

    fn cancel(&self, id: &str) -> Result<(), Fault> {
        jobs::delete(self.app, id)
    }

    fn load_content(&self, file: &Upload) -> Result<Loaded, Fault> {
        let (types, mut loaded) = (BTreeSet::from(Content::resource_types()), Loaded::default());
        let (mut ingest, mut rejections) =
            (Ingest::new(&self.app.store, &self.app.checks, Depth::Structure).only(Some(&types)), Vec::new());
        let unreadable = |cause: std::io::Error| Fault::invalid(format!("{} cannot be read: {cause}", file.name));
        for record in Records::new(&file.bytes[..], Layout::Detect)
            .map_err(unreadable)?
            .with_limit(self.app.settings.limits.body_bytes)
        {
            rejections.extend(ingest.add(&file.name, record.map_err(unreadable)?)?.into_iter().flatten());
        }
        rejections.extend(ingest.finish()?);
        loaded.errors.extend(
            rejections.iter().flat_map(|it| it.placed_issues()).take(MOST_PROBLEMS as usize).map(|it| it.to_string()),
        );
        loaded
            .warnings
            .extend(ingest.summary().warnings().take(MOST_PROBLEMS as usize).map(|it| it.placed_issue().to_string()));
        Ok(Loaded { stored: ingest.summary().stored(), ..loaded })
    }

    fn post(&self, path: &str, body: &Json) -> Result<String, Fault> {
        let mut request = self.request.inner(Method::POST, path);
        request.body = body.to_string().into_bytes();
        self.app.routes.answer(self.app, request)?.settle(&self.app.store)
    }

    fn allows_trials(&self) -> bool {
        self.app.settings.console.try_it
    }

    fn has_authentication(&self) -> bool {
        self.app.gate.is_some()
    }
}

fn described(job: &payerd_store::Job) -> Result<Job, Fault> {
    let (title, progress, done, failure) = if job.kind == bulk::JOB_KIND {
        let progress: Progress = decode(&job.state)?;
        let told = if job.ended.is_some() { progress.summary().message } else { progress.describe() };
        (
            "Bulk import".to_owned(),
            told,
            progress.files.as_ref().map(|it| (progress.files_done, it.len())),
            progress.failure,
        )
    } else {
        let product: Product = decode(&job.state)?;
        let title = match job.kind.as_str() {
            JOB_KIND if !product.request.is_empty() => &product.request,
            JOB_KIND => "A task of the console",
            export::JOB_KIND => "Bulk export",
            export::roster::JOB_KIND => "Export to a payer or a provider",
            exchange::JOB_KIND => "Bulk member match",
            _ => "Evaluation of measures",
        };
        let told = match (job.ended, product.files.len()) {
            (Some(_), 0) => String::new(),
            (Some(_), files) => format!("files made: {files}"),
            _ => Some(product.progress.clone()).filter(|it| !it.is_empty()).unwrap_or_else(|| "queued".to_owned()),
        };
        (title.to_owned(), told, product.done.filter(|_| job.ended.is_none()), product.failure)
    };
    let state = match (job.status, failure) {
        (_, Some(cause)) => JobState::Failed(cause),
        (JobStatus::Idle, _) if job.kind == bulk::JOB_KIND => JobState::Waiting,
        (JobStatus::Active | JobStatus::Idle, _) => JobState::Running,
        _ => JobState::Done,
    };
    Ok(Job { id: job.id.clone(), title, started: job.created, state, progress, done, task: None, problems: Vec::new() })
}
