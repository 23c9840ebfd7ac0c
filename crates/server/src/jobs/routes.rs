//! Polling a job, cancelling it, and reading its files: <https://hl7.org/fhir/uv/bulkdata/export.html#bulk-data-status-request>.

use std::collections::HashMap;
use std::sync::{Mutex, PoisonError};

use jiff::Timestamp;
use payerd_fhir::Fault;
use payerd_store::{Job, JobStatus, View};

use super::{Product, decode};
use crate::access::Rule;
use crate::app::App;
use crate::http::{Method, Request, Response, Routes, StatusCode};
use crate::limits::throttled;
use crate::{bulk, export};

const MOST_POLLS_A_SECOND: u32 = 100;

/// The current second, and how often each job has been polled in it.
pub type Polls = Mutex<(i64, HashMap<String, u32>)>;

pub fn add_routes(routes: &mut Routes) {
    routes.add(Method::GET, "/fhir/jobs/{job}", Rule::JobOwner, poll);
    routes.add(Method::DELETE, "/fhir/jobs/{job}", Rule::JobOwner, cancel);
    routes.add(Method::GET, "/fhir/jobs/{job}/{file}", Rule::JobOwner, file);
}

fn poll(app: &App, request: &Request) -> Result<Response, Fault> {
    let (job, status) = app.store.view(|view| {
        let job = find(app, view, request)?;
        let address = format!("{}/jobs/{}", request.base, job.id);
        let status = if job.kind == bulk::JOB_KIND {
            bulk::status(app, view, &job, &address)
        } else {
            status(app, view, &job, &address)
        };
        Ok((job, status.unwrap_or_else(Response::from)))
    })?;
    let response = match expiry(app, &job) {
        Some(expires) => status.with_header("expires", expires.strftime("%a, %d %b %Y %H:%M:%S GMT").to_string()),
        None if is_too_often(app, &job) => {
            let message = format!("a job may be polled {MOST_POLLS_A_SECOND} times a second; wait as Retry-After says");
            return Ok(throttled(message, 1));
        }
        None => status.with_status(StatusCode::ACCEPTED).with_header("retry-after", "1"),
    };
    if !request.prefers("separate-export-status") {
        return Ok(response);
    }
    let own = response.status.to_string();
    Ok(response
        .with_status(StatusCode::OK)
        .with_header("x-export-status", own)
        .with_header("preference-applied", "separate-export-status"))
}

fn status(app: &App, view: &mut View<'_>, job: &Job, address: &str) -> Result<Response, Fault> {
    let product: Product = decode(&job.state)?;
    match (job.status, &product.failure) {
        (_, Some(cause)) => Err(Fault::unprocessable(format!("the job failed: {cause}"))),
        (JobStatus::Completed, _) => Ok(Response::json(product.manifest(address, app.gate.is_some()))),
        (JobStatus::Idle, _) => {
            let (done, all) = view.chunk_counts(&job.id)?;
            Ok(Response::empty(StatusCode::ACCEPTED).with_header("x-progress", format!("{done} of {all} chunks done")))
        }
        _ if product.progress.is_empty() => {
            Ok(Response::empty(StatusCode::ACCEPTED).with_header("x-progress", "queued"))
        }
        _ => Ok(Response::empty(StatusCode::ACCEPTED).with_header("x-progress", product.progress)),
    }
}

fn cancel(app: &App, request: &Request) -> Result<Response, Fault> {
    let job = app.store.view(|view| find(app, view, request))?;
    super::delete(app, &job.id).map(|()| Response::empty(StatusCode::ACCEPTED))
}

fn file(app: &App, request: &Request) -> Result<Response, Fault> {
    let name = request.segment("file").unwrap_or_default();
    let body = app.store.view(|view| {
        let job = find(app, view, request)?;
        let files = if job.kind == bulk::JOB_KIND { Vec::new() } else { decode::<Product>(&job.state)?.files };
        let file = files.iter().find(|it| it.name == name);
        let lines = match file.and_then(|it| it.held_by.as_ref()) {
            Some((chunk, name)) => view.job_lines(chunk, name)?,
            None => view.job_lines(&job.id, name)?,
        };
        if lines.is_empty() {
            return Err(Fault::not_found(format!("the job has no file named {name:.64}")));
        }
        if file.is_some_and(|it| it.contents.is_listed) {
            export::file(view, &job, &lines)
        } else {
            Ok(lines.join("\n") + "\n")
        }
    })?;
    Ok(Response::typed("application/fhir+ndjson", body))
}

fn find(app: &App, view: &mut View<'_>, request: &Request) -> Result<Job, Fault> {
    let id = request.segment("job").unwrap_or_default();
    let job = view.job(id)?.filter(|it| expiry(app, it).is_none_or(|it| it > Timestamp::now()));
    job.ok_or_else(|| Fault::not_found(format!("there is no job {id:.64}; it may have been deleted or have expired")))
}

/// None until the job has ended.
fn expiry(app: &App, job: &Job) -> Option<Timestamp> {
    Some(job.ended? + app.settings.bulk.keep())
}

fn is_too_often(app: &App, job: &Job) -> bool {
    let (mut polls, second) =
        (app.jobs.polls.lock().unwrap_or_else(PoisonError::into_inner), Timestamp::now().as_second());
    if std::mem::replace(&mut polls.0, second) != second {
        polls.1.clear();
    }
    let count = polls.1.entry(job.id.clone()).or_default();
    *count += 1;
    *count > MOST_POLLS_A_SECOND
}
