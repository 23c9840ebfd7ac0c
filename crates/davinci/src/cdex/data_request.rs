//! A data-request Task: made on the provider's server, polled until it ends, and its output fetched.

use jiff::Timestamp;
use payerd_coverage::LOINC;
use payerd_fhir::build::{concept, identifier};
use payerd_fhir::{Fault, FaultKind, Json, Node, Resource, object};
use payerd_store::{Message, Transaction};
use serde::{Deserialize, Serialize};
use url::Url;

use crate::cases::File;
use crate::contents::is;
use crate::outbox::{Attempt, Letter};
use crate::pas::{FETCHED, NUMBERS};
use crate::subscriptions;

pub(crate) const ERRAND: &str = "data-request";
const CDEX: &str = "http://hl7.org/fhir/us/davinci-cdex/CodeSystem/cdex-temp";
const HREX: &str = "http://hl7.org/fhir/us/davinci-hrex/CodeSystem/hrex-temp";
const MAX_HOURS: i64 = 21 * 24;
const MAX_OUTPUTS: usize = 20;

#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
#[non_exhaustive]
pub enum Wanted {
    /// A FHIR search, such as `Condition?patient=123`.
    Query(String),
    /// The LOINC code of a kind of document.
    Code(String),
    /// The canonical of a form.
    Questionnaire(String),
}

/// It is stored as JSON, so its members' names are a format.
#[derive(Debug, Clone, Serialize, Deserialize)]
pub(crate) struct DataRequest {
    number: String,
    server: String,
    wanted: Wanted,
    /// Its address, once it is made.
    task: Option<String>,
    /// The Task's, or `unsent`, or `failed` if it could not be made or followed.
    status: String,
    reason: Option<String>,
}

/// What one round brought.
enum Step {
    Made(Url),
    Running(String),
    Ended { status: String, reason: Option<String>, resources: Vec<Resource> },
}

pub(crate) fn request_data(
    transaction: &mut Transaction<'_>,
    file: &mut File,
    server: &Url,
    wanted: Wanted,
) -> Result<(), Fault> {
    if file.case.due().is_none() {
        return Err(Fault::new(FaultKind::Conflict, "the request has no item that waits for a decision"));
    }
    let (Wanted::Query(text) | Wanted::Code(text) | Wanted::Questionnaire(text)) = &wanted;
    if text.trim().is_empty() {
        return Err(Fault::invalid("say what is wanted"));
    }
    let number = format!("{}-D{}", file.case.id, file.data_requests.len() + 1);
    transaction.add_errand(&format!("task:{number}"), ERRAND, &number)?;
    let server = server.as_str().trim_end_matches('/').to_owned();
    file.data_requests.push(DataRequest {
        number,
        server,
        wanted,
        task: None,
        status: "unsent".to_owned(),
        reason: None,
    });
    Ok(())
}

pub(crate) fn follow(attempt: Attempt<'_>) -> Result<(), Fault> {
    let Attempt { errand, store, .. } = attempt;
    let number = &errand.content;
    let file = store.view(|view| File::read(view, number))?;
    let request =
        file.as_ref().and_then(|file| Some((file, file.data_requests.iter().find(|it| it.number == *number)?)));
    let Some((file, request)) = request else { return store.write_together(|it| it.finish_errand(errand).map(drop)) };
    let failed =
        |reason: String| Step::Ended { status: "failed".to_owned(), reason: Some(reason), resources: Vec::new() };
    let step = match request.step(file, attempt) {
        Ok(ended @ Step::Ended { .. }) => ended,
        Err(fault) if fault.kind != FaultKind::Unavailable || attempt.is_older_than(MAX_HOURS) => {
            failed(fault.to_string())
        }
        _ if attempt.is_older_than(MAX_HOURS) => failed("the provider did not finish it in time".to_owned()),
        Ok(Step::Running(status)) if status == request.status => return attempt.try_later(),
        Ok(step) => step,
        Err(_) => return attempt.try_later(),
    };
    let has_ended = matches!(step, Step::Ended { .. });
    store.write_together(|transaction| {
        let is_ours = !has_ended || transaction.finish_errand(errand)?;
        File::read(transaction, number)?.filter(|_| is_ours).map_or(Ok(()), |it| record(transaction, it, number, step))
    })?;
    if has_ended { Ok(()) } else { attempt.try_later() }
}

fn record(transaction: &mut Transaction<'_>, mut file: File, number: &str, step: Step) -> Result<(), Fault> {
    let now = Timestamp::now();
    let Some(request) = file.data_requests.iter_mut().find(|it| it.number == number) else { return Ok(()) };
    match step {
        Step::Made(url) => (request.task, request.status) = (Some(url.into()), "requested".to_owned()),
        Step::Running(status) => request.status = status,
        Step::Ended { status, reason, resources } => {
            (request.status, request.reason) = (status.clone(), reason);
            for resource in resources {
                let message =
                    Message { kind: FETCHED.to_owned(), received: now, content: resource.to_string(), answer: None };
                transaction.add_message(&file.case.id, None, &message)?;
            }
            file.case.note(now, "", format!("The data request {number} ended as {status}."));
            if status == "completed" {
                file.hand_to_reviewer(&[]);
                subscriptions::notify(transaction, &file, now)?;
            }
        }
    }
    file.save(transaction)
}

impl DataRequest {
    pub fn to_json(&self) -> Json {
        object! {
            "number": &self.number,
            "server": &self.server,
            "task": self.task.as_ref(),
            "status": &self.status,
            "reason": self.reason.as_ref(),
        }
    }

    /// Only an Unavailable fault is worth another try.
    fn step(&self, file: &File, attempt: Attempt<'_>) -> Result<Step, Fault> {
        let call = |target: &str, body: Option<String>| {
            // So that a Task whose answer was lost is not made twice.
            let once =
                body.as_ref().map(|_| ("if-none-exist".to_owned(), format!("identifier={NUMBERS}|{}", self.number)));
            let receipt = attempt.courier.send(
                &file.case.sender,
                Letter { url: self.address(target)?, headers: Vec::from_iter(once), body, is_plain_json: false },
            )?;
            match receipt.status {
                status @ 400..500 if !matches!(status, 408 | 429) => {
                    Err(Fault::unprocessable(format!("the provider's server answered with status {status}")))
                }
                _ => receipt.if_successful(),
            }
        };
        let Some(address) = &self.task else {
            let receipt = call("Task", Some(self.task(file, attempt.errand.created).to_string()))?;
            let by_body = || Some(Resource::parse(receipt.body.as_str()).ok()?.key()?.to_string());
            let location = receipt.location.clone().or_else(by_body);
            let location =
                location.ok_or_else(|| Fault::unprocessable("the provider's server did not say where the Task is"))?;
            return self.address(location.split("/_history").next().unwrap_or_default()).map(Step::Made);
        };
        let task = Resource::parse(call(address, None)?.body)?;
        let status = task.root().str("status").filter(|_| is(task.root(), "Task"));
        let status =
            format!("{:.40}", status.ok_or_else(|| Fault::unprocessable("the provider's server gave no Task"))?);
        if !["completed", "rejected", "failed", "cancelled", "entered-in-error"].contains(&status.as_str()) {
            return Ok(Step::Running(status));
        }
        let outputs = task.root().list("output").filter_map(|it| it.at("valueReference.reference")).map(Node::text);
        let outputs = Vec::from_iter(outputs.filter(|it| !it.starts_with('#')));
        let mut reason = task.root().at("statusReason.text").map(|it| format!("{:.500}", it.text()));
        let mut resources = Vec::new();
        for (at, output) in outputs.into_iter().enumerate() {
            let too_many = || Fault::unprocessable(format!("only {MAX_OUTPUTS} outputs are fetched"));
            match (at < MAX_OUTPUTS)
                .then_some(output)
                .ok_or_else(too_many)
                .and_then(|it| Resource::parse(call(it, None)?.body))
            {
                Ok(resource) => resources.push(resource),
                Err(fault) if fault.kind == FaultKind::Unavailable => return Err(fault),
                Err(fault) => reason = Some(format!("an output was not fetched: {fault}")),
            }
        }
        resources.insert(0, task);
        Ok(Step::Ended { status, reason, resources })
    }

    /// Nothing that the provider's server says leads to another host.
    fn address(&self, target: &str) -> Result<Url, Fault> {
        let base = Url::parse(&format!("{}/", self.server)).ok();
        let url = base.and_then(|base| base.join(target).ok().filter(|it| it.origin() == base.origin()));
        url.ok_or_else(|| Fault::unprocessable("the provider's server pointed to another host"))
    }

    fn task(&self, file: &File, made: Timestamp) -> Json {
        let input = |system: &str, code: &str, value_name: &str, value: Json| {
            object! { "type": concept(system, code) }.with(value_name, value)
        };
        let (code, wanted) = match &self.wanted {
            Wanted::Query(query) => ("data-request-query", input(HREX, "data-query", "valueString", query.into())),
            Wanted::Code(code) => {
                ("data-request-code", input(HREX, "data-code", "valueCodeableConcept", concept(LOINC, code)))
            }
            Wanted::Questionnaire(url) => {
                let kind = "http://hl7.org/fhir/uv/sdc/CodeSystem/temp";
                ("data-request-questionnaire", input(kind, "questionnaire", "valueCanonical", url.into()))
            }
        };
        let purpose = concept("http://terminology.hl7.org/CodeSystem/v3-ActReason", "COVAUTH");
        let party = |id: Option<&String>, name: &str| object! { "identifier": id.cloned().map(Json::verbatim), "display": id.is_none().then_some(name) };
        let echo = file.echo.as_ref();
        let member = object! {
            "type": concept("http://terminology.hl7.org/CodeSystem/v2-0203", "MB"),
            "value": file.case.card.ids().next().map(payerd_coverage::MemberId::as_str),
        };
        object! {
            "resourceType": "Task",
            "identifier": [identifier(NUMBERS, &self.number)],
            "status": "requested",
            "intent": "order",
            "code": concept(CDEX, code),
            "for": object! { "identifier": echo.and_then(|it| it.member_id.clone()).map_or(member, Json::verbatim) },
            "authoredOn": made,
            "requester": party(echo.and_then(|it| it.insurer_id.as_ref()), "The health plan"),
            "owner": party(echo.and_then(|it| it.provider_id.as_ref()), "The requesting provider"),
            "reasonReference": object! { "identifier": identifier(NUMBERS, &file.case.id) },
            "input": [wanted, input(CDEX, "purpose-of-use", "valueCodeableConcept", purpose)],
        }
    }
}
