//! A submission from start to end: each export, its manifest, then each file, with the progress stored after each.

use payerd_davinci::bulk::{ExportFile, ExportType, Manifest, Progress, Stage, Submission};
use payerd_davinci::stable_id;
use payerd_davinci::submitters::{Source, link_patients};
use payerd_fhir::{Fault, FaultKind, Issue, IssueType, Severity, resource_type};
use payerd_store::{Job, JobStatus, Transaction};

use super::add_outcome;
use super::download::download;
use super::provider::Provider;
use crate::access::Principal;
use crate::app::App;
use crate::ingest::withdraw;
use crate::jobs::{self, Cancellation, Outcome, decode, encode, guarded};

/// Leaves the job completed, failed or idle. After an error it is to be tried again.
pub fn run(app: &App, job: &Job, cancellation: &Cancellation) -> Result<Outcome, Fault> {
    let owner = jobs::owner(job);
    let mut worker = Worker { app, owner: owner.as_ref(), cancellation, job, progress: Progress::default() };
    let result = guarded(|| {
        worker.progress = decode(&job.state)?;
        while worker.step()? {}
        Ok(())
    });
    let Progress { stored, refused, .. } = worker.progress;
    tracing::info!(job = job.id, stored, refused, completed = result.is_ok(), "a bulk submission ended");
    let Err(fault) = result else { return Ok(Outcome::Done) };
    jobs::unless_passing(job, &fault)?;
    worker.progress.failure = Some(fault.to_string());
    app.store.write(|it| it.update_job(job, JobStatus::Failed, &encode(&worker.progress)?)).map(Outcome::of_failure)
}

struct Worker<'a> {
    app: &'a App,
    owner: Option<&'a Principal>,
    cancellation: &'a Cancellation,
    job: &'a Job,
    progress: Progress,
}

impl Worker<'_> {
    /// Does the next thing that the request calls for, as the request now stands. False once there is none.
    fn step(&mut self) -> Result<bool, Fault> {
        let request = self.app.store.view(|view| view.job(&self.job.id))?.ok_or_else(Cancellation::fault)?.request;
        let submission: Submission = decode(&request)?;
        let pull = submission.pulls.get(self.progress.pulls_done).filter(|_| submission.stage != Stage::Stopped);
        let Some(pull) = pull else { return self.rest(&submission, &request) };
        let provider = Provider {
            app: self.app,
            owner: self.owner,
            submission: &submission,
            pull,
            cancellation: self.cancellation,
        };
        let Some(files) = &self.progress.files else { return self.list_files(&provider).map(|()| true) };
        let Some(file) = files.get(self.progress.files_done) else { return self.end_pull(&provider).map(|()| true) };
        let delivery = submission.id.as_ref().map(|_| self.delivery(self.progress.pulls_done));
        let fetch = |file: &ExportFile| provider.retrying(|| download(&provider, file, delivery.as_deref()));
        let mut file = file.clone();
        let mut downloaded = match fetch(&file) {
            Err(fault) if fault.kind == FaultKind::Unprocessable => {
                file = self.renew_links(&provider).ok_or(fault)?;
                fetch(&file)?
            }
            result => result?,
        };
        if submission.id.is_some() || matches!(pull.export_type, ExportType::Files(_)) {
            let message =
                format!("{}: stored {} resources, and refused {}", file.name(), downloaded.stored, downloaded.refused);
            downloaded.outcomes.push(vec![Issue::new(Severity::Information, IssueType::Informational, message)]);
        }
        self.progress.files_done += 1;
        self.progress.files_read += 1;
        self.progress.stored += downloaded.stored;
        self.progress.refused += downloaded.refused;
        self.save(&downloaded.outcomes).map(|()| true)
    }

    fn list_files(&mut self, provider: &Provider<'_>) -> Result<(), Fault> {
        let first_page = match (&provider.pull.export_type, &self.progress.status_url) {
            (ExportType::Files(files), _) => return self.keep_files(provider, Vec::new(), files.clone(), &[]),
            (ExportType::Static, _) => provider.pull.url()?,
            (_, Some(url)) => url.parse().map_err(|_| Fault::invalid("the export's status URL cannot be read"))?,
            (_, None) => {
                let (url, note) = provider.kick_off()?;
                self.progress.status_url = Some(url.to_string());
                self.save(note.map(|it| vec![Issue::warning(IssueType::Informational, it)]).as_slice())?;
                url
            }
        };
        let manifest = provider.manifest(first_page)?;
        self.keep_files(provider, manifest.deleted, manifest.output, &manifest.errors)
    }

    /// Signed links expire, and the manifest then has new ones. Gives the next file, if that has a new link.
    fn renew_links(&mut self, provider: &Provider<'_>) -> Option<ExportFile> {
        let first_page = match provider.pull.export_type {
            ExportType::Files(_) => return None,
            ExportType::Static => provider.pull.url().ok()?,
            ExportType::Dynamic => self.progress.status_url.as_ref()?.parse().ok()?,
        };
        let Manifest { deleted, output, .. } = provider.manifest(first_page).ok()?;
        let (old, new, at) = (self.progress.files.as_ref()?, in_order(deleted, output), self.progress.files_done);
        let is_same_export = old.iter().map(ExportFile::name).eq(new.iter().map(ExportFile::name));
        let file = new.get(at).filter(|it| is_same_export && it.url() != old[at].url())?.clone();
        self.progress.files = Some(new);
        Some(file)
    }

    fn keep_files(
        &mut self,
        provider: &Provider<'_>,
        deleted: Vec<ExportFile>,
        output: Vec<ExportFile>,
        errors: &[ExportFile],
    ) -> Result<(), Fault> {
        let (files, outbound) = (in_order(deleted, output), provider.outbound()?);
        files.iter().try_for_each(|it| outbound.check(&it.url()?))?;
        let incomplete = |file: &ExportFile| {
            let message = format!("the export may be incomplete: the provider reports problems in {}", file.name());
            vec![Issue::warning(IssueType::Incomplete, message)]
        };
        self.progress.files = Some(files);
        self.save(&Vec::from_iter(errors.iter().map(incomplete)))
    }

    /// Withdraws what the pull replaces, and finds the members among the source's patients.
    fn end_pull(&mut self, provider: &Provider<'_>) -> Result<(), Fault> {
        let (Submission { pulls, source, .. }, app) = (provider.submission, self.app);
        let is_replaced =
            |at: &usize| pulls[*at].url().is_ok_and(|it| Some(it.as_str()) == provider.pull.replaces.as_deref());
        for at in (0..self.progress.pulls_done).filter(is_replaced) {
            app.store.write(|it| self.withdraw(it, source.as_ref(), at))?;
        }
        let of = resource_type!(Patient);
        let patients =
            source.as_ref().map(|it| app.store.view(|view| view.find_ids(of, &[it.criterion(of)?]))).transpose()?;
        let doubts = link_patients(&app.store, &app.payer, &patients.unwrap_or_default())?;
        (self.progress.status_url, self.progress.files, self.progress.files_done) = (None, None, 0);
        self.progress.pulls_done += 1;
        self.save(&Vec::from_iter(doubts.into_iter().map(|it| vec![it])))
    }

    /// Ends the job or leaves it idle, unless its request has just changed. True if it has.
    fn rest(&self, submission: &Submission, request: &str) -> Result<bool, Fault> {
        self.app.store.write(|transaction| {
            if transaction.job(&self.job.id)?.is_some_and(|it| it.request != request) {
                return Ok(true);
            }
            let mut outcomes = vec![self.progress.summary()];
            if submission.stage == Stage::Stopped {
                let deleted =
                    (0..submission.pulls.len()).map(|at| self.withdraw(transaction, submission.source.as_ref(), at));
                let message = format!(
                    "the submission was stopped, and {} resources were withdrawn",
                    deleted.sum::<Result<usize, _>>()?
                );
                outcomes.push(Issue::warning(IssueType::Deleted, message));
            }
            match submission.stage {
                Stage::Open => self.store(transaction, JobStatus::Idle, &[]),
                _ => self.store(transaction, JobStatus::Completed, &[outcomes]),
            }
            .map(|()| false)
        })
    }

    fn withdraw(
        &self,
        transaction: &mut Transaction<'_>,
        source: Option<&Source>,
        pull: usize,
    ) -> Result<usize, Fault> {
        let held = transaction.take_delivered(&self.delivery(pull))?;
        withdraw(transaction, source, &held).map(|it| it.len())
    }

    fn delivery(&self, pull: usize) -> String {
        stable_id(&[&self.job.id, &pull.to_string()])
    }

    fn save(&self, outcomes: &[Vec<Issue>]) -> Result<(), Fault> {
        self.app.store.write(|it| self.store(it, JobStatus::Active, outcomes))
    }

    /// Stores the progress together with the outcomes of the step, so that a restart reports nothing twice.
    fn store(
        &self,
        transaction: &mut Transaction<'_>,
        status: JobStatus,
        outcomes: &[Vec<Issue>],
    ) -> Result<(), Fault> {
        if !transaction.update_job(self.job, status, &encode(&self.progress)?)? {
            return Err(Cancellation::fault());
        }
        outcomes.iter().try_for_each(|it| add_outcome(transaction, &self.job.id, it))
    }
}

/// Deletions come first: a resource that is in both lists was deleted and then made again.
fn in_order(deleted: Vec<ExportFile>, mut output: Vec<ExportFile>) -> Vec<ExportFile> {
    output.sort_by_key(|it| it.order);
    [deleted, output].concat()
}
