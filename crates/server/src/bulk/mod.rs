//! The routes of `Measure/$bulk-submit-data`: the kick-off, the status of the job, and its outcome files.

mod download;
mod provider;
mod worker;

use payerd_davinci::bulk::{Progress, Submission, outcome_manifest};
use payerd_fhir::{Fault, FaultKind, Issue, operation_outcome};
use payerd_store::{Job, JobStatus, Transaction, View};
use serde::de::DeserializeOwned;
use serde::{Deserialize, Serialize};
pub use worker::run;

use crate::access::{Permission, Principal, Rule};
use crate::app::App;
use crate::http::{Level, Method, Operation, Request, Response, Routes, StatusCode};

/// The `[bulk]` section of the configuration file.
#[derive(Debug, Clone, Default, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct Settings {
    /// Whether submitted resources are held to invariants and profiles, as a REST write is.
    profiles: bool,
}

pub const JOB_KIND: &str = "bulk-submit-data";

pub fn add_routes(routes: &mut Routes) {
    let operation = Operation {
        on: "Measure",
        name: "bulk-submit-data",
        definition: "http://hl7.org/fhir/us/davinci-deqm/OperationDefinition/bulk-submit-data",
        levels: &[Level::Type, Level::Instance],
        post_only: true,
    };
    routes.add_operation(operation, Rule::Submitter, submit);
    routes.add(Method::GET, "/fhir/jobs/{job}", Rule::Submitter, status);
    routes.add(Method::DELETE, "/fhir/jobs/{job}", Rule::Submitter, cancel);
    routes.add(Method::GET, "/fhir/jobs/{job}/{file}", Rule::Submitter, file);
}

const MAX_ACTIVE_JOBS: usize = 200;
const SUMMARY_FILE: &str = "summary.ndjson";
const ERRORS_FILE: &str = "errors.ndjson";

fn submit(app: &App, request: &Request) -> Result<Response, Fault> {
    let required_types = |measure: &_| app.measures.resource_types(&app.store, measure);
    let (submission, warnings) =
        Submission::read(&request.parameters()?, request.key().as_ref(), &app.store, &required_types)?;
    // An export may add, replace or delete any resource of its types.
    for permission in [Permission::Create, Permission::Update, Permission::Delete] {
        submission.types().into_iter().try_for_each(|of| request.access.require(of, permission, None))?;
    }
    let owner = request.access.principal();
    Principal::outbound(owner, app)?.check(&submission.export_url()?)?;
    let id = uuid::Uuid::new_v4().to_string();
    app.store.write(|transaction| {
        if transaction.active_jobs()?.len() >= MAX_ACTIVE_JOBS {
            return Err(Fault::new(
                FaultKind::Unavailable,
                format!("{MAX_ACTIVE_JOBS} jobs are unfinished; try later"),
            ));
        }
        transaction.add_job(&id, JOB_KIND, &encode(&submission)?, &encode(&Progress::default())?)?;
        transaction.set_job_owner(&id, owner.map(Principal::to_string).as_deref())?;
        warnings.chunks(1).try_for_each(|it| add_outcome(transaction, &id, it))
    })?;
    app.jobs.wake();
    let accepted = Response::fhir(operation_outcome(&warnings)).with_status(StatusCode::ACCEPTED);
    Ok(accepted.with_header("content-location", format!("{}/jobs/{id}", request.base)))
}

fn status(app: &App, request: &Request) -> Result<Response, Fault> {
    app.store.view(|view| {
        let job = find(view, request)?;
        let progress: Progress = decode(&job.state)?;
        if job.status == JobStatus::Active {
            let running = Response::empty(StatusCode::ACCEPTED).with_header("retry-after", "1");
            return Ok(running.with_header("x-progress", progress.describe()));
        }
        if let Some(fault) = progress.fault() {
            return Err(fault);
        }
        let url = |name: String| format!("{}/jobs/{}/{name}", request.base, job.id);
        let files: Vec<_> = view.job_files(&job.id)?.into_iter().map(|(name, count)| (url(name), count)).collect();
        Ok(Response::json(outcome_manifest(&progress, job.created, &files, app.gate.is_some())))
    })
}

fn cancel(app: &App, request: &Request) -> Result<Response, Fault> {
    let job = app.store.view(|view| find(view, request))?;
    app.store.write(|transaction| transaction.delete_job(&job.id))?;
    app.jobs.cancel(&job.id);
    Ok(Response::empty(StatusCode::ACCEPTED))
}

fn file(app: &App, request: &Request) -> Result<Response, Fault> {
    let name = request.segment("file").unwrap_or_default();
    let lines = app.store.view(|view| find(view, request).and_then(|job| view.job_lines(&job.id, name)))?;
    if lines.is_empty() {
        return Err(Fault::not_found(format!("the job has no file named {name:.64}")));
    }
    Ok(Response::typed("application/fhir+ndjson", lines.join("\n") + "\n"))
}

fn find(view: &mut View<'_>, request: &Request) -> Result<Job, Fault> {
    let id = request.segment("job").unwrap_or_default();
    view.job(id)?.ok_or_else(|| Fault::not_found(format!("there is no job {id:.64}; it may have been deleted")))
}

/// Adds one OperationOutcome to the outcome file that suits its severity.
fn add_outcome(transaction: &mut Transaction<'_>, job: &str, issues: &[Issue]) -> Result<(), Fault> {
    let file = if issues.iter().any(Issue::is_error) { ERRORS_FILE } else { SUMMARY_FILE };
    transaction.add_job_line(job, file, &operation_outcome(issues).to_string())
}

fn encode(value: &impl Serialize) -> Result<String, Fault> {
    serde_json::to_string(value).map_err(|_| Fault::new(FaultKind::Internal, "the job cannot be stored"))
}

fn decode<T: DeserializeOwned>(text: &str) -> Result<T, Fault> {
    serde_json::from_str(text).map_err(|_| Fault::new(FaultKind::Internal, "the stored job cannot be read"))
}
