//! Fetching new members' histories from their previous payer.

use std::collections::HashSet;

use jiff::Timestamp;
use payerd_davinci::bulk::{Manifest, Pull, Submission};
use payerd_davinci::pdex::transfer::{self, Answer, Answers, Newcomer};
use payerd_davinci::pdex::{Party, is_exchanged};
use payerd_davinci::submitters::Source;
use payerd_fhir::{Document, Fault, Issue, Json, ResourceType, build, is_valid_id};
use url::Url;

use crate::Settings;
use crate::app::App;
use crate::bulk::{Provider, download, refused};
use crate::jobs::Cancellation;
use crate::outbound::Call;

/// A previous payer, and what is needed to call it and to store what it sends.
pub struct Transfer {
    app: App,
    /// Its FHIR base, with a trailing slash.
    base: Url,
    previous: Party,
}

/// What came of a pull.
#[derive(Debug, Default)]
#[non_exhaustive]
pub struct Pulled {
    /// For each newcomer in order, how many resources were stored, or why none were.
    pub members: Vec<Result<usize, String>>,
    /// Lines that were refused, and what the payer reported of its export.
    pub issues: Vec<Issue>,
}

impl Transfer {
    /// The host must be allowed. `[[bulk.providers]]` says how payerd authenticates there.
    pub fn new(settings: Settings, base: &str, previous: Party) -> Result<Self, Fault> {
        let base = Url::parse(&format!("{}/", base.trim_end_matches('/')));
        let base = base.map_err(|it| Fault::invalid(format!("the previous payer's FHIR base: {it}")))?;
        let app = App::new(settings, ([127, 0, 0, 1], 0).into())?;
        app.outbound.check(&base)?;
        Ok(Self { app, base, previous })
    }

    /// Pulling again stores nothing twice.
    pub fn pull(&self, newcomers: &[Newcomer]) -> Result<Pulled, Fault> {
        let (store, now) = (&self.app.store, Timestamp::now());
        let bundles: Vec<_> =
            store.view(|view| newcomers.iter().map(|it| it.bundle(view, &self.previous, now)).collect())?;
        let sent = Vec::from_iter(bundles.iter().flatten().cloned());
        let answers = if sent.is_empty() { Answers::default() } else { self.matches(build::parameters(sent))? };
        let (source, mut pulled) =
            (Source::Payer(self.base.as_str().trim_end_matches('/').to_owned()), Pulled::default());
        let mut submission = Submission::default();
        submission.set_types(ResourceType::all().filter(|it| is_exchanged(*it)));
        submission.source = Some(source.clone());
        for Newcomer { member, .. } in newcomers.iter().zip(&bundles).filter(|it| it.1.is_ok()).map(|it| it.0) {
            if let Some(Answer::Matched(theirs)) = answers.members.get(member)
                && submission.members.insert(theirs.clone(), member.clone()).is_some()
            {
                return Err(Fault::unprocessable(format!(
                    "{member} and another member are one person to the previous payer"
                )));
            }
        }
        let delivery = uuid::Uuid::new_v4().to_string();
        let imported = match &answers.group {
            _ if submission.members.is_empty() => Ok(()),
            Some(group) if is_valid_id(group) => self.import(group, &submission, &delivery, &mut pulled.issues),
            _ => Err(Fault::unprocessable("the previous payer's matched Group has no id")),
        };
        let arrived = HashSet::from_iter(store.write(|it| it.take_delivered(&delivery))?);
        for (Newcomer { member, .. }, bundle) in newcomers.iter().zip(bundles) {
            pulled.members.push(match (bundle, answers.members.get(member)) {
                (Err(cause), _) => Err(cause.to_owned()),
                (_, Some(Answer::Matched(theirs))) => {
                    let parties = (&self.previous, &source);
                    let count = store.write(|it| transfer::conclude(it, (member, theirs), parties, &arrived, now))?;
                    if count > 0 { Ok(count) } else { Err("matched, but the previous payer sent nothing".to_owned()) }
                }
                (_, Some(Answer::ConsentRefused)) => Err("the previous payer cannot honour the Consent".to_owned()),
                _ => Err("the previous payer has no single member with this card, name and birth date".to_owned()),
            });
        }
        // What did arrive has its Provenance, even if the rest broke off.
        imported.map(|()| pulled)
    }

    fn matches(&self, request: Json) -> Result<Answers, Fault> {
        let mut answers = Answers::default();
        self.job("Group/$bulk-member-match", &request, &Submission::default(), |provider, manifest| {
            for file in &manifest.output {
                self.lines(provider, file, &mut |line| answers.add(line.root()))?;
            }
            Ok(())
        })?;
        Ok(answers)
    }

    fn import(
        &self,
        group: &str,
        submission: &Submission,
        delivery: &str,
        issues: &mut Vec<Issue>,
    ) -> Result<(), Fault> {
        let request = build::parameters([build::parameter(
            "exportType",
            "valueCanonical",
            "hl7.fhir.us.davinci-pdex#payertopayer",
        )]);
        self.job(&format!("Group/{group}/$davinci-data-export"), &request, submission, |provider, mut manifest| {
            manifest.output.sort_by_key(|it| it.order);
            for file in &manifest.output {
                issues.extend(
                    provider.retrying(|| download(provider, file, Some(delivery)))?.outcomes.into_iter().flatten(),
                );
            }
            for file in &manifest.errors {
                self.lines(provider, file, &mut |outcome| {
                    let said = outcome
                        .root()
                        .list("issue")
                        .filter_map(|it| it.str("diagnostics").or(it.at("details.text")?.as_str()));
                    let warning = |it| {
                        Issue::warning(
                            payerd_fhir::IssueType::Incomplete,
                            format!("the previous payer says: {it:.500}"),
                        )
                    };
                    issues.extend(said.map(warning));
                })?;
            }
            Ok(())
        })
    }

    /// Starts an asynchronous operation, and hands over its manifest.
    fn job(
        &self,
        path: &str,
        request: &Json,
        submission: &Submission,
        take: impl FnOnce(&Provider<'_>, Manifest) -> Result<(), Fault>,
    ) -> Result<(), Fault> {
        let url = self.base.join(path).map_err(|it| Fault::invalid(it.to_string()))?;
        let (pull, cancellation) = (&Pull::at(&url), &Cancellation::default());
        let provider = Provider { app: &self.app, owner: None, submission, pull, cancellation };
        let mut call = Call { body: Some(request.to_string()), ..Call::get(url) };
        call.headers.push(("prefer", "respond-async".to_owned()));
        let answer = provider.retrying(|| provider.send(&call, true, &[429]))?;
        let status = answer.header("content-location").and_then(|it| answer.url().join(it).ok());
        match status.filter(|_| answer.status() == 202) {
            Some(status) => take(&provider, provider.manifest(status)?),
            None => Err(refused(path, answer)),
        }
    }

    fn lines(
        &self,
        provider: &Provider<'_>,
        file: &payerd_davinci::bulk::ExportFile,
        take: &mut dyn FnMut(Document),
    ) -> Result<(), Fault> {
        let call = Call { headers: vec![("accept", "application/fhir+ndjson".to_owned())], ..Call::get(file.url()?) };
        let answer = provider.retrying(|| provider.send(&call, file.takes_token, &[429]))?;
        if answer.status() != 200 {
            return Err(refused(file.name(), answer));
        }
        let unreadable = |cause: &dyn std::fmt::Display| Fault::unprocessable(format!("{}: {cause}", file.name()));
        let text = answer.text(self.app.settings.limits.body_bytes)?;
        for line in text.lines().filter(|it| !it.trim().is_empty()) {
            take(Document::parse(line).map_err(|it| unreadable(&it))?);
        }
        Ok(())
    }
}
