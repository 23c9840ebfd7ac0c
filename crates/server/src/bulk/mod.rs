//! The routes that take in bulk data: `$bulk-submit-data`, `$import` and `$bulk-submit`.

mod credentials;
mod download;
mod provider;
mod signing_key;
mod worker;

use jiff::SignedDuration;
use payerd_davinci::bulk::{Name, Notice, Progress, Pull, Stage, Submission, outcome_manifest};
use payerd_davinci::stable_id;
use payerd_davinci::submitters::Source;
use payerd_fhir::{
    Document, Fault, FaultKind, Issue, IssueType, ResourceType, Severity, operation_outcome, resource_type,
};
use payerd_store::{Job, Transaction, View};
use payerd_validate::Depth;
use serde::Deserialize;

pub use credentials::Credentials;
pub use download::download;
pub use provider::{Provider, refused};
pub use signing_key::SigningKey;
pub use worker::run;

use crate::access::{Permission, Principal, Rule, forbidden};
use crate::app::App;
use crate::http::{Level, Operation, Request, Response, Routes, StatusCode};
use crate::jobs::{self, decode, encode};

/// The `[bulk]` section of the configuration file.
#[derive(Debug, Clone, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct Settings {
    /// Whether submitted resources are held to invariants and profiles, as a REST write is.
    profiles: bool,
    /// How long a job and its files are kept after it ends.
    keep_seconds: u32,
    /// The export servers that want a token.
    pub providers: Vec<credentials::Settings>,
}

pub const JOB_KIND: &str = "bulk-import";

pub fn add_routes(routes: &mut Routes) {
    let system = |name, definition| Operation { on: "", name, definition, levels: &[Level::System], post_only: true };
    let definition = "http://hl7.org/fhir/us/davinci-deqm/OperationDefinition/bulk-submit-data";
    let for_measures =
        Operation { on: "Measure", levels: &[Level::Type, Level::Instance], ..system("bulk-submit-data", definition) };
    routes.add_operation(for_measures, Rule::Submitter, submit_data);
    let writer = Rule::Bulk(Permission::Create);
    routes.add_operation(
        system("import", "http://hl7.org/fhir/uv/bulkdata/OperationDefinition/import"),
        writer,
        import,
    );
    routes.add_operation(
        system("bulk-submit", "http://hl7.org/fhir/uv/bulkdata/OperationDefinition/bulk-submit"),
        writer,
        submit,
    );
    let definition = "http://hl7.org/fhir/uv/bulkdata/OperationDefinition/bulk-submit-status";
    routes.add_operation(system("bulk-submit-status", definition), writer, submission_status);
}

/// The answer to a poll. A `$bulk-submit` tells its outcomes so far while it runs.
pub fn status(app: &App, view: &mut View<'_>, job: &Job, address: &str) -> Result<Response, Fault> {
    let (progress, submission): (Progress, Submission) = (decode(&job.state)?, decode(&job.request)?);
    if let Some(fault) = progress.fault() {
        return Err(fault);
    }
    let files: Vec<_> =
        view.job_files(&job.id)?.into_iter().map(|(name, count)| (format!("{address}/{name}"), count)).collect();
    let manifest = outcome_manifest(&progress, job.created, &files, app.gate.is_some())
        .with("submissionId", submission.id.as_ref());
    Ok(match (job.ended, submission.id) {
        (Some(_), _) => Response::json(manifest),
        (None, Some(_)) => Response::json(manifest).with_header("x-progress", progress.describe()),
        (None, None) => Response::empty(StatusCode::ACCEPTED).with_header("x-progress", progress.describe()),
    })
}

impl Settings {
    pub fn depth(&self) -> Depth {
        if self.profiles { Depth::Full } else { Depth::Structure }
    }

    pub fn keep(&self) -> SignedDuration {
        SignedDuration::from_secs(self.keep_seconds.into())
    }
}

impl Default for Settings {
    fn default() -> Self {
        Self { profiles: false, keep_seconds: 24 * 3600, providers: Vec::new() }
    }
}

pub const SUMMARY_FILE: &str = "summary.ndjson";
pub const ERRORS_FILE: &str = "errors.ndjson";

/// An export may add, replace or delete any resource of its types.
const WRITING: [Permission; 3] = [Permission::Create, Permission::Update, Permission::Delete];

fn submit_data(app: &App, request: &Request) -> Result<Response, Fault> {
    let (mut submission, warnings) =
        Submission::for_measures(&request.parameters()?, request.key().as_ref(), &app.store, &app.measures)?;
    let place = submission.pulls.first().map(Pull::place).transpose()?;
    submission.source = request.access.source().or(place.map(Source::Stated));
    start(app, request, submission, &warnings)
}

/// What is imported is the plan's own data, unless the caller is confined to its own.
fn import(app: &App, request: &Request) -> Result<Response, Fault> {
    let body = Document::parse(request.text()?)?;
    let mut submission = match body.root().get("resourceType") {
        None if body.root().get("input").is_some() => Submission::for_file_list(body.root())?,
        _ => Submission::for_import(&request.parameters()?)?,
    };
    submission.source = request.access.submitter();
    start(app, request, submission, &[])
}

fn start(app: &App, request: &Request, mut submission: Submission, warnings: &[Issue]) -> Result<Response, Fault> {
    let types = keep_to_scopes(request, &mut submission)?;
    submission.pulls.iter().try_for_each(|it| check_hosts(app, request, it))?;
    let id = uuid::Uuid::new_v4().to_string();
    app.store.write(|transaction| {
        jobs::add(transaction, request, (&id, JOB_KIND), &submission, &types)?;
        warnings.chunks(1).try_for_each(|it| add_outcome(transaction, &id, it))
    })?;
    Ok(jobs::accepted(app, request, &id, Response::fhir(operation_outcome(warnings))))
}

fn submit(app: &App, request: &Request) -> Result<Response, Fault> {
    let notice = Notice::read(&request.parameters()?)?;
    notice.pull.iter().try_for_each(|it| check_hosts(app, request, it))?;
    let id = job_of(request, &notice.name);
    let mut new = Submission::default();
    new.source = request.access.source().or(Some(Source::Stated(notice.name.submitter.clone())));
    (new.stage, new.id) = (Stage::Open, Some(notice.name.id.clone()));
    let types = keep_to_scopes(request, &mut new)?;
    app.store.write(|transaction| {
        let Some(job) = transaction.job(&id)? else {
            notice.add_to(&mut new)?;
            return jobs::add(transaction, request, (&id, JOB_KIND), &new, &types);
        };
        let mut submission: Submission = decode(&job.request)?;
        keep_to_scopes(request, &mut submission)?;
        if notice.add_to(&mut submission)? && !transaction.extend_job(&id, &encode(&submission)?)? {
            return Err(Fault::new(FaultKind::Conflict, "the submission has failed; its status says why"));
        }
        Ok(())
    })?;
    app.jobs.wake();
    let told =
        Issue::new(Severity::Information, IssueType::Informational, "accepted; $bulk-submit-status tells the outcome");
    Ok(Response::fhir(operation_outcome(&[told])))
}

fn submission_status(app: &App, request: &Request) -> Result<Response, Fault> {
    let parameters = request.parameters()?;
    parameters.refuse_others(&["submitter", "submissionId", "_outputFormat"])?;
    let id = job_of(request, &Name::read(&parameters)?);
    app.store
        .view(|view| view.job(&id))?
        .ok_or_else(|| Fault::not_found("this submitter has no submission with that id"))?;
    Ok(jobs::accepted(app, request, &id, Response::empty(StatusCode::ACCEPTED)))
}

/// One caller cannot name another's submission.
fn job_of(request: &Request, name: &Name) -> String {
    stable_id(&[&request.access.principal().map(Principal::to_string).unwrap_or_default(), &name.submitter, &name.id])
}

/// A submission that names its types needs them all. Any other is kept to those that the caller may write.
fn keep_to_scopes(request: &Request, submission: &mut Submission) -> Result<Vec<ResourceType>, Fault> {
    if let Some(types) = submission.types() {
        WRITING.iter().try_for_each(|it| types.iter().try_for_each(|of| request.access.require(*of, *it, None)))?;
        return Ok(types.into_iter().collect());
    }
    let mut types = request.access.types_open_to(&WRITING);
    types.retain(|it| *it != resource_type!(AuditEvent));
    if types.is_empty() {
        return Err(forbidden("this needs a scope with c, u and d on the types that are sent"));
    }
    submission.set_types(types.iter().copied());
    Ok(types)
}

fn check_hosts(app: &App, request: &Request, pull: &Pull) -> Result<(), Fault> {
    let outbound = Principal::outbound(request.access.principal(), app)?;
    pull.urls()?.iter().try_for_each(|it| outbound.check(it))
}

/// Adds one OperationOutcome to the outcome file that suits its severity.
fn add_outcome(transaction: &mut Transaction<'_>, job: &str, issues: &[Issue]) -> Result<(), Fault> {
    let file = if issues.iter().any(Issue::is_error) { ERRORS_FILE } else { SUMMARY_FILE };
    transaction.add_job_line(job, file, &operation_outcome(issues).to_string())
}
