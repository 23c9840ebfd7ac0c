//! Talking to the provider's export server: the kick-off, polling, and trying again.

use std::collections::HashSet;
use std::time::{Duration, Instant};

use jiff::Timestamp;
use payerd_davinci::bulk::{ExportType, KickOff, Manifest, Pull, Submission};
use payerd_fhir::{Document, Fault, FaultKind};
use url::Url;

use crate::access::Principal;
use crate::app::App;
use crate::jobs::Cancellation;
use crate::outbound::{Answer, Call, Outbound};

pub struct Provider<'a> {
    pub app: &'a App,
    /// Who asked for the job, and so which hosts may be called.
    pub owner: Option<&'a Principal>,
    pub submission: &'a Submission,
    pub pull: &'a Pull,
    pub cancellation: &'a Cancellation,
}

impl Provider<'_> {
    /// Looked up for each call, so that removing a client stops its jobs.
    pub fn outbound(&self) -> Result<Outbound, Fault> {
        Principal::outbound(self.owner, self.app)
    }

    /// Starts the export. Gives its status URL, and a note if that took a fall-back.
    pub fn kick_off(&self) -> Result<(Url, Option<&'static str>), Fault> {
        let mut refusal = Fault::unprocessable("the export was not started");
        for KickOff { url, body, note } in KickOff::forms(self.submission, self.pull)? {
            let mut call = Call { body: body.map(|it| it.to_string()), ..Call::get(url) };
            call.headers.push(("prefer", "respond-async".to_owned()));
            let answer = match self.retrying(|| self.send(&call, true, &[429])) {
                // A server or gateway that takes only GET may hang up on a POST.
                Err(fault) if fault.kind == FaultKind::Unavailable && call.body.is_some() => continue,
                answer => answer?,
            };
            let status_url = answer.header("content-location").and_then(|it| answer.url().join(it).ok());
            match (answer.status(), status_url) {
                (200..300, Some(url)) => return Ok((url, note)),
                (200..300, None) => {
                    let cause =
                        "the provider gave no Content-Location; if exportUrl is a manifest, set exportType to static";
                    refusal = Fault::unprocessable(cause);
                }
                _ => refusal = refused("the kick-off", answer),
            }
        }
        Err(refusal)
    }

    /// Waits for the manifest, and joins its pages.
    pub fn manifest(&self, first_page: Url) -> Result<Manifest, Fault> {
        let mut seen = HashSet::from([first_page.clone()]);
        let mut whole = self.page(first_page)?;
        while let Some(url) = whole.next.take() {
            if !seen.insert(url.clone()) || seen.len() > MAX_PAGES {
                return Err(Fault::unprocessable("the next links of the provider's manifest do not come to an end"));
            }
            let page = self.page(url)?;
            whole.deleted.extend(page.deleted);
            whole.output.extend(page.output);
            whole.errors.extend(page.errors);
            whole.next = page.next;
        }
        Ok(whole)
    }

    /// Sends a call until its status is none of `patient`, waiting as `Retry-After` asks.
    pub fn send(&self, call: &Call, takes_token: bool, patient: &[u16]) -> Result<Answer, Fault> {
        let (started, mut pause) = (Instant::now(), SHORTEST_PAUSE);
        loop {
            self.cancellation.check()?;
            let answer = self.send_as_ourselves(call, takes_token)?;
            let asked = retry_after(&answer).map(|it| it.clamp(SHORTEST_PAUSE, LONGEST_PAUSE));
            if matches!(answer.status(), 502..=504) {
                self.cancellation.sleep(asked.unwrap_or_default())?;
                return Err(Fault { kind: FaultKind::Unavailable, ..refused("a request", answer) });
            }
            if !patient.contains(&answer.status()) {
                return Ok(answer);
            }
            if started.elapsed() > LONGEST_WAIT {
                return Err(Fault::unprocessable("the provider was still not ready after 24 hours"));
            }
            self.cancellation.sleep(asked.unwrap_or(pause))?;
            pause = pause.mul_f32(1.5).min(LONGEST_BACKOFF);
        }
    }

    /// Tries again, after a pause, what failed for a reason that may pass.
    pub fn retrying<T>(&self, attempt: impl Fn() -> Result<T, Fault>) -> Result<T, Fault> {
        self.retrying_after(RETRY_PAUSES.into_iter(), attempt)
    }

    fn retrying_after<T>(
        &self,
        pauses: impl Iterator<Item = Duration>,
        attempt: impl Fn() -> Result<T, Fault>,
    ) -> Result<T, Fault> {
        for pause in pauses {
            match attempt() {
                Err(fault) if fault.kind == FaultKind::Unavailable => self.cancellation.sleep(pause)?,
                result => return result,
            }
        }
        attempt()
    }

    /// With our token and the submitter's headers, each only for the host that it is meant for.
    fn send_as_ourselves(&self, call: &Call, takes_token: bool) -> Result<Answer, Fault> {
        let (outbound, start, mut call) = (self.outbound()?, self.pull.url()?, call.clone());
        if call.url.origin() == start.origin() {
            call.partner_headers.clone_from(&self.pull.headers);
        }
        let Some(account) = self.app.credentials.for_export(&start).filter(|it| takes_token && it.serves(&call.url))
        else {
            return outbound.send(&call);
        };
        let mut send = || {
            call.token = Some((call.url.clone(), account.token(&outbound)?));
            outbound.send(&call)
        };
        match send()? {
            answer if answer.status() == 401 => {
                account.forget();
                send()
            }
            answer => Ok(answer),
        }
    }

    fn page(&self, url: Url) -> Result<Manifest, Fault> {
        let call = Call { headers: vec![("accept", "application/json".to_owned())], ..Call::get(url) };
        // An export may have taken hours, so it is worth waiting out a restart of its server.
        let more = if matches!(self.pull.export_type, ExportType::Dynamic) { 30 } else { 0 };
        self.retrying_after(RETRY_PAUSES.into_iter().chain(std::iter::repeat_n(LONGEST_BACKOFF, more)), || {
            let answer = self.send(&call, true, &[202, 429])?;
            if answer.status() != 200 {
                return Err(refused("the request for the manifest", answer));
            }
            let from = answer.url().clone();
            Manifest::read(&answer.text(self.app.settings.limits.body_bytes)?, &from, self.submission.types().as_ref())
        })
    }
}

/// Quotes the provider's OperationOutcome, if it sent one. It is a [`FaultKind::Unavailable`] if that says to try again.
pub fn refused(what: &str, answer: Answer) -> Fault {
    let status = answer.status();
    let body = answer.text(1 << 16).ok().and_then(|it| Document::parse(it).ok()).unwrap_or_default();
    let said = body.root().at("issue.diagnostics").or_else(|| body.root().at("issue.details.text"));
    let reason = match said {
        _ if matches!(status, 401 | 403) => {
            ": it wants a token, or another; [[bulk.providers]] says how payerd authenticates".to_owned()
        }
        Some(said) => format!(": {:.500}", said.text()),
        None => String::new(),
    };
    let may_pass = status == 408 || body.root().at("issue.code").is_some_and(|it| TRANSIENT.contains(&it.text()));
    let kind = if may_pass { FaultKind::Unavailable } else { FaultKind::Unprocessable };
    Fault::new(kind, format!("the provider answered {what} with status {status}{reason}"))
}

/// FHIR also counts `exception`, `timeout` and `incomplete` as transient, but servers report a job's failure with those.
const TRANSIENT: [&str; 4] = ["transient", "lock-error", "no-store", "throttled"];

const RETRY_PAUSES: [Duration; 3] = [Duration::from_millis(250), Duration::from_secs(1), Duration::from_secs(3)];
const SHORTEST_PAUSE: Duration = Duration::from_millis(100);
const LONGEST_BACKOFF: Duration = Duration::from_secs(30);
const LONGEST_PAUSE: Duration = Duration::from_secs(3600);
const LONGEST_WAIT: Duration = Duration::from_secs(24 * 3600);
const MAX_PAGES: usize = 10_000;

/// Seconds, or a date.
fn retry_after(answer: &Answer) -> Option<Duration> {
    let text = answer.header("retry-after")?.trim();
    text.parse().map(Duration::from_secs).ok().or_else(|| {
        let when = jiff::fmt::rfc2822::DateTimeParser::new().parse_timestamp(text).ok()?;
        Some(when.duration_since(Timestamp::now()).try_into().unwrap_or_default())
    })
}
