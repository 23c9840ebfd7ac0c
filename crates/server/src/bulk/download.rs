//! Streaming one file of an export into the store.

use payerd_davinci::bulk::ExportFile;
use payerd_fhir::input::{Layout, Records};
use payerd_fhir::{Fault, FaultKind, Issue, IssueType};

use super::provider::{Provider, refused};
use crate::outbound::Call;
use crate::{Ingest, Rejection};

pub struct Downloaded {
    pub stored: u64,
    pub refused: u64,
    /// The issues of each OperationOutcome to report.
    pub outcomes: Vec<Vec<Issue>>,
}

/// A file that breaks off is a [`FaultKind::Unavailable`]. Reading it again stores nothing twice.
pub fn download(provider: &Provider<'_>, file: &ExportFile, delivery: Option<&str>) -> Result<Downloaded, Fault> {
    let (app, name) = (provider.app, file.name());
    let headers = vec![("accept", "application/fhir+ndjson".to_owned()), ("accept-encoding", "gzip".to_owned())];
    let mut answer = provider.send(&Call { headers, ..Call::get(file.url()?) }, file.takes_token, &[429])?;
    match answer.status() {
        200 => {}
        500 => return Err(Fault { kind: FaultKind::Unavailable, ..refused(name, answer) }),
        _ => return Err(refused(name, answer)),
    }
    let is_framed = answer.is_framed();
    let broken =
        |cause: String| Fault::new(FaultKind::Unavailable, format!("the download of {name} broke off: {cause}"));
    let records = Records::new(&mut answer, Layout::Lines).map_err(|it| broken(it.to_string()))?;
    let (types, source) = (provider.submission.types(), provider.submission.source.as_ref());
    let mut ingest = Ingest::new(&app.store, &app.checks, app.settings.bulk.depth())
        .only(types.as_ref())
        .sent_by(source, delivery)
        .of_members(&provider.submission.members);
    let (mut bad_lines, mut lines, mut last) = (BadLines::default(), 0, None);
    for record in records.with_limit(app.settings.limits.body_bytes) {
        provider.cancellation.check()?;
        let record = record.map_err(|it| broken(it.to_string()))?;
        lines += 1;
        last = (!is_framed).then(|| record.clone());
        bad_lines.add(ingest.add(name, record)?.unwrap_or_default());
    }
    let shortfall =
        file.count.filter(|it| lines < *it).map(|it| format!("it has {lines} lines of the {it} in the manifest"));
    if let Some(shortfall) = shortfall.clone().filter(|_| !is_framed) {
        return Err(broken(shortfall));
    }
    let is_not_json = |fault: Fault| fault.issues.iter().any(|it| it.code == IssueType::Structure);
    if answer.last_byte() != Some(b'\n') && last.is_some_and(|it| it.parse().is_err_and(is_not_json)) {
        return Err(broken("its last line is not whole".to_owned()));
    }
    provider.cancellation.check()?;
    bad_lines.add(ingest.finish()?);
    let BadLines { mut outcomes, unlisted } = bad_lines;
    let unlisted = (unlisted > 0).then(|| format!("{unlisted} more bad lines are not listed"));
    let remarks = shortfall.into_iter().chain(unlisted);
    outcomes.extend(remarks.map(|it| vec![Issue::error(IssueType::Incomplete, format!("{name}: {it}"))]));
    let summary = ingest.summary();
    outcomes.extend(summary.warnings().map(|it| vec![it.placed_issue()]));
    Ok(Downloaded { stored: summary.stored(), refused: summary.refused, outcomes })
}

const MAX_LISTED_LINES: usize = 10_000;
const MAX_ISSUES_PER_LINE: usize = 20;

#[derive(Default)]
struct BadLines {
    outcomes: Vec<Vec<Issue>>,
    unlisted: usize,
}

impl BadLines {
    fn add(&mut self, rejections: Vec<Rejection>) {
        let room = MAX_LISTED_LINES - self.outcomes.len();
        self.unlisted += rejections.len().saturating_sub(room);
        let listed = rejections.iter().take(room);
        self.outcomes.extend(listed.map(|it| it.placed_issues().take(MAX_ISSUES_PER_LINE).collect()));
    }
}
