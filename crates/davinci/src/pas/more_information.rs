//! Asking for documents and forms: a CommunicationRequest for each, and a Task for each of the two kinds.

use payerd_coverage::{Item, Status};
use payerd_fhir::build::{concept, extension, identifier, period, reference};
use payerd_fhir::{Json, object};

use super::response::{NUMBERS, Response};
use crate::Version;
use crate::cases::File;
use crate::contents::new_urn;

const CODES: &str = "http://hl7.org/fhir/us/davinci-pas/CodeSystem/PASTempCodes";
/// The LOINC code that asks for a questionnaire (ainfo-3).
const QUESTIONNAIRE: &str = "102089-0";

/// Each resource with its `fullUrl`.
#[derive(Default)]
pub(crate) struct Asking {
    pub communications: Vec<(String, Json)>,
    pub tasks: Vec<(String, Json)>,
}

pub(crate) fn asking(file: &File, response: Response<'_>) -> Asking {
    let mut asking = Asking::default();
    let (mut documents_wanted, mut forms_wanted) = (Vec::new(), Vec::new());
    for item in &file.case.items {
        let Status::Waiting { documents, wants_form, .. } = &item.status else { continue };
        let trace = file.trace(item);
        let input = |code: &str, value_name: &str, value: Json| {
            let line = match response.version {
                Version::V2_2 => extension(pas!("serviceLineNumber"), "valuePositiveInt", item.sequence),
                _ => extension(pas!("paLineNumber"), "valueInteger", item.sequence),
            };
            object! { "extension": [line], "type": concept(CODES, code) }.with(value_name, value)
        };
        for document in documents {
            documents_wanted.push(input(
                "attachments-needed",
                "valueCodeableConcept",
                object! { "coding": [document.to_coding()] },
            ));
        }
        forms_wanted.extend(wants_form.then(|| match response.version {
            Version::V2_0 => input("questionnaires-needed", "valueIdentifier", identifier(NUMBERS, &trace)),
            _ => input("questionnaire-context", "valueString", trace.as_str().into()),
        }));
        let codes = documents.iter().map(|it| it.code.as_str()).chain(wants_form.then_some(QUESTIONNAIRE));
        asking.communications.extend(codes.map(|it| (new_urn(), communication(item, &trace, it, response))));
    }
    for (code, inputs) in
        [("attachment-request-code", documents_wanted), ("attachment-request-questionnaire", forms_wanted)]
    {
        asking.tasks.extend((!inputs.is_empty()).then(|| (new_urn(), task(file, code, inputs, response))));
    }
    asking
}

fn communication(item: &Item, trace: &str, code: &str, response: Response<'_>) -> Json {
    let line =
        |is_here: bool| [extension(pas!("serviceLineNumber"), "valuePositiveInt", is_here.then_some(item.sequence))];
    let diagnoses = item.service.diagnoses.iter().filter(|it| it.system().ends_with("/icd-10-cm"));
    let diagnoses = diagnoses.map(|it| {
        extension(pas!("communicatedDiagnosis"), "valueCodeableConcept", concept(it.system(), &it.spelled()))
    });
    let about = Json::from_iter(line(response.version < Version::V2_2).into_iter().chain(diagnoses));
    object! {
        "resourceType": "CommunicationRequest",
        "extension": line(response.version == Version::V2_2),
        "identifier": [identifier(NUMBERS, trace)],
        "status": "active",
        "medium": [concept(CODES, "CDEX")],
        "subject": reference(&response.echo.patient),
        "payload": [object! { "extension": about, "contentString": code }],
        "requester": reference(&response.echo.insurer),
        "recipient": [object! { "identifier": response.echo.insurer_id.clone().map(Json::verbatim) }],
        "sender": object! { "identifier": response.echo.provider_id.clone().map(Json::verbatim) },
    }
}

fn task(file: &File, code: &str, inputs: Vec<Json>, response: Response<'_>) -> Json {
    let echo = response.echo;
    let party = |id: &Option<String>, url: &str| {
        object! { "identifier": id.clone().map_or_else(|| identifier("urn:ietf:rfc:3986", url), Json::verbatim) }
    };
    let address =
        object! { "type": concept(CODES, "payer-url"), "valueUrl": format!("{}/$submit-attachment", echo.base) };
    object! {
        "resourceType": "Task",
        "identifier": [identifier(NUMBERS, &file.case.id)],
        "status": "requested",
        "intent": "order",
        "code": concept(CODES, code),
        "for": reference(&echo.patient),
        "authoredOn": response.now,
        "requester": party(&echo.insurer_id, &echo.insurer),
        "owner": party(&echo.provider_id, &echo.provider),
        "reasonCode": concept(CODES, "priorAuthorization"),
        "reasonReference": response.claim(),
        "restriction": object! { "period": period(Json::Null, file.case.due()) },
        "input": Json::from_iter([address].into_iter().chain(inputs)),
    }
}
