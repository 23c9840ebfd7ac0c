//! A passing and a failing case for each constraint of the built-in profiles that no official package has.

mod support;

use std::sync::LazyLock;

use payerd_validate::Validator;
use serde_json::{Value, json};

static VALIDATOR: LazyLock<Validator> = LazyLock::new(|| Validator::new(&[]).unwrap());

fn check(guide: &str, id: &str, valid: &Value, cases: Value) {
    support::check(&VALIDATOR, &format!("http://hl7.org/fhir/us/{guide}/StructureDefinition/{id}"), valid, cases);
}

fn to(target: &str) -> Value {
    json!({"reference": format!("{target}/1")})
}

#[test]
fn early_pas() {
    let patient = json!({"resourceType": "Patient", "identifier": [{"system": "urn:s", "value": "1"}], "name": [{"family": "Ruiz"}], "gender": "female"});
    check(
        "davinci-pas",
        "profile-beneficiary|1.0.0",
        &patient,
        json!([[{"/gender": null}, "gender is required"], [{"/birthDate": "2000"}, ""]]),
    );
    check(
        "davinci-pas",
        "profile-medicationrequest|1.2.0-ballot",
        &json!({"resourceType": "MedicationRequest", "status": "active", "intent": "order", "medicationCodeableConcept": {"text": "x"},
            "subject": to("Patient"), "authoredOn": "2024", "requester": to("Practitioner")}),
        json!([
            [{"/intent": "plan"}, "exactly \"order\""],
            [{"/subject": to("Group")}, "refers to Group"],
            [{"/requester": null}, "requester is required"],
            [{"/dosageInstruction": [{"timing": {"repeat": {"boundsPeriod": {"start": "2024"}}}}]}, "must be Duration"],
        ]),
    );
}

#[test]
fn insurer() {
    let valid = json!({"resourceType": "Organization", "active": true, "name": "x", "type": [{"text": "payer"}]});
    let lines = |count| json!({"/address": [{"line": vec!["x"; count]}]});
    check(
        "davinci-pas",
        "profile-insurer|2.1.0",
        &support::changed(&valid, &json!({"/identifier": [{"system": "urn:s", "value": "1"}]})),
        json!([[{"/active": null}, "active is required"], [{"/name": null}, "name is required"], [lines(4), ""], [lines(5), "at most 4"]]),
    );
}

#[test]
fn document_reference() {
    let id = "profile-documentreference|2.2.0-snapshot";
    let valid = json!({"resourceType": "DocumentReference", "status": "current", "type": {"coding": [{"system": "http://loinc.org", "code": "11488-4"}]},
        "category": [{"text": "x"}], "subject": to("Patient"), "content": [{"attachment": {"contentType": "text/plain", "data": "YWJj"}}]});
    let cases = json!([
        [{"/type": null}, "type is required"],
        [{"/category": null}, "category is required"],
        [{"/content/0/attachment/url": "urn:x"}, "url is not allowed"],
    ]);
    check("davinci-pas", id, &valid, cases);
    let empty = support::changed(&valid, &json!({"/content/0/attachment/data": null}));
    let found =
        support::errors(&VALIDATOR, &empty, &format!("http://hl7.org/fhir/us/davinci-pas/StructureDefinition/{id}"));
    assert!(found[0].contains("us-core-6") && found[1].contains("data is required"), "{found:?}");
}

#[test]
fn practitioner_role() {
    for version in ["1.2.0-snapshot", "1.2.0"] {
        check(
            "davinci-hrex",
            &format!("hrex-practitionerrole|{version}"),
            &json!({"resourceType": "PractitionerRole", "practitioner": to("Practitioner"), "organization": to("Organization"), "endpoint": [to("Endpoint")]}),
            json!([
                [{"/practitioner": null}, "practitioner is required"],
                [{"/organization": null}, "organization is required"],
                [{"/endpoint": null}, "pd-1"],
                [{"/organization/reference": "#o", "/contained": [{"resourceType": "Organization", "id": "o", "name": "x", "active": true}]}, "identifier is required"],
            ]),
        );
    }
}

#[test]
fn data_request() {
    let coded = |guide: &str, code: &str| json!({"coding": [{"system": format!("http://hl7.org/fhir/us/davinci-{guide}/CodeSystem/{guide}-temp"), "code": code}]});
    let query = json!({"type": coded("hrex", "data-query"), "valueString": "Condition"});
    let by_code = json!({"type": coded("hrex", "data-code"), "valueCodeableConcept": {"text": "x"}});
    let bare = json!({"coding": [{"code": "x"}]});
    let mut cases = json!([
        [{"/intent": "plan"}, "exactly \"order\""],
        [{"/focus": to("Claim")}, "focus is not allowed"],
        [{"/status": "draft"}, "required value set"],
        [{"/code": coded("cdex", "signature-flag")}, "required value set"],
        [{"/statusReason": bare}, "text is required"],
        [{"/businessStatus": bare}, "text is required"],
        [{"/reasonCode": bare}, "text is required"],
        [{"/code": coded("cdex", "data-request-code")}, "cdex-7"],
        [{"/code": coded("cdex", "data-request-questionnaire")}, "cdex-8"],
        [{"/input": [by_code]}, "cdex-12"],
        [{"/input/-": [by_code]}, "cdex-9"],
        [{"/input/-": [{"type": coded("cdex", "signature-flag"), "valueString": "x"}]}, "must be boolean"],
        [{"/status": "failed"}, "tdr-2"],
        [{"/status": "completed"}, "tdr-3"],
        [{"/status": "completed", "/output": [{"type": coded("hrex", "data-value"), "valueReference": to("Condition")}]}, ""],
    ]);
    let required =
        ["for", "authoredOn", "requester", "owner"].map(|it| json!([{format!("/{it}"): null}, "is required"]));
    cases.as_array_mut().unwrap().extend(required);
    let valid = json!({"resourceType": "Task", "status": "requested", "intent": "order", "code": coded("cdex", "data-request-query"),
        "for": to("Patient"), "authoredOn": "2024", "requester": to("Organization"), "owner": to("Practitioner"), "input": [query]});
    check("davinci-cdex", "cdex-task-data-request", &valid, cases);
}

#[test]
fn adaptive_questionnaire() {
    let sdc = |id: &str, code: &str| json!([{"url": format!("http://hl7.org/fhir/uv/sdc/StructureDefinition/sdc-questionnaire-{id}"), "valueCode": code}]);
    let styled = |it: bool| json!([{"url": "http://hl7.org/fhir/StructureDefinition/rendering-styleSensitive", "valueBoolean": it}]);
    let signed = json!({"url": "http://hl7.org/fhir/StructureDefinition/questionnaire-signatureRequired", "valueCodeableConcept": {"text": "x"}});
    check(
        "davinci-dtr",
        "dtr-questionnaire-adapt-search|2.1.0-preview",
        &json!({"resourceType": "Questionnaire", "url": "urn:q", "status": "active", "extension": [signed]}),
        json!([
            [{"/url": null}, "url is required"],
            [{"/extension": sdc("assemble-expectation", "assemble-root")}, "is not allowed"],
            [{"/extension": sdc("entryMode", "random")}, ""],
            [{"/extension": sdc("entryMode", "backwards")}, "required value set"],
            [{"/extension": styled(false)}, ""],
            [{"/extension": styled(true)}, "must match false"],
            [{"/extension/-": [signed]}, "at most 1"],
        ]),
    );
}

#[test]
fn implantable_device() {
    let udi = json!({"deviceIdentifier": "1"});
    check(
        "core",
        "us-core-implantable-device|4.1.0",
        &json!({"resourceType": "Device", "type": {"text": "x"}, "patient": to("Patient"), "udiCarrier": [udi]}),
        json!([
            [{"/type": null}, "type is required"],
            [{"/patient": null}, "patient is required"],
            [{"/udiCarrier/-": [udi]}, "at most 1"],
            [{"/udiCarrier": [{"carrierHRF": "1"}]}, "deviceIdentifier is required"],
        ]),
    );
}
