//! A submission from start to end: the export, its manifest, then each file, with the progress stored after each.

use payerd_davinci::bulk::{ExportFile, ExportType, Progress, Submission};
use payerd_fhir::{Fault, Issue, IssueType};
use payerd_store::{Job, JobStatus};

use super::download::download;
use super::provider::Provider;
use super::{add_outcome, decode, encode};
use crate::access::Principal;
use crate::app::App;
use crate::jobs::{Cancellation, guarded};

/// Ends the job as completed or failed. An error means that not even the failure could be stored.
pub fn run(app: &App, job: &Job, cancellation: &Cancellation) -> Result<(), Fault> {
    let owner = app.store.view(|view| view.job_owner(&job.id))?.as_deref().map(Principal::parse);
    let mut worker =
        Worker { provider: Provider { app, owner, cancellation }, id: &job.id, progress: Progress::default() };
    let result = guarded(|| {
        worker.progress = decode(&job.state)?;
        worker.pull(&decode(&job.request)?)
    });
    let Progress { stored, refused, .. } = worker.progress;
    tracing::info!(job = job.id, stored, refused, completed = result.is_ok(), "a bulk submission ended");
    let Err(fault) = result else { return Ok(()) };
    worker.progress.failure = Some(fault.to_string());
    app.store.write(|it| it.update_job(&job.id, JobStatus::Failed, &encode(&worker.progress)?)).map(drop)
}

struct Worker<'a> {
    provider: Provider<'a>,
    id: &'a str,
    progress: Progress,
}

impl Worker<'_> {
    fn pull(&mut self, submission: &Submission) -> Result<(), Fault> {
        let files = match self.progress.files.clone() {
            Some(files) => files,
            None => self.list_files(submission)?,
        };
        let types = submission.types();
        for file in files.iter().skip(self.progress.files_done) {
            let downloaded = self.provider.retrying(|| download(&self.provider, file, &types))?;
            self.progress.files_done += 1;
            self.progress.stored += downloaded.stored;
            self.progress.refused += downloaded.refused;
            self.save(JobStatus::Active, &downloaded.outcomes)?;
        }
        self.save(JobStatus::Completed, &[vec![self.progress.summary()]])
    }

    fn list_files(&mut self, submission: &Submission) -> Result<Vec<ExportFile>, Fault> {
        let first_page = match (submission.export_type, &self.progress.status_url) {
            (ExportType::Static, _) => submission.export_url()?,
            (_, Some(url)) => url.parse().map_err(|_| Fault::invalid("the export's status URL cannot be read"))?,
            (_, None) => {
                let (url, note) = self.provider.kick_off(submission)?;
                self.progress.status_url = Some(url.to_string());
                let note = note.map(|it| vec![Issue::warning(IssueType::Informational, it)]);
                self.save(JobStatus::Active, note.as_slice())?;
                url
            }
        };
        let manifest = self.provider.manifest(first_page, &submission.types())?;
        // Deletions come first: a resource that is in both lists was deleted and then made again.
        let files = [manifest.deleted, manifest.output].concat();
        let outbound = self.provider.outbound()?;
        files.iter().try_for_each(|it| outbound.check(&it.url()?))?;
        let incomplete = |file: &ExportFile| {
            let message = format!("the export may be incomplete: the provider reports problems in {}", file.name());
            vec![Issue::warning(IssueType::Incomplete, message)]
        };
        self.progress.files = Some(files.clone());
        self.save(JobStatus::Active, &Vec::from_iter(manifest.errors.iter().map(incomplete)))?;
        Ok(files)
    }

    /// Stores the progress together with the outcomes of the step, so that a restart reports nothing twice.
    fn save(&self, status: JobStatus, outcomes: &[Vec<Issue>]) -> Result<(), Fault> {
        let state = encode(&self.progress)?;
        self.provider.app.store.write(|transaction| {
            if !transaction.update_job(self.id, status, &state)? {
                return Err(Cancellation::fault());
            }
            outcomes.iter().try_for_each(|it| add_outcome(transaction, self.id, it))
        })
    }
}
