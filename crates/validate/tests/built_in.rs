mod support;

use std::sync::LazyLock;

use payerd_fhir::Canonical;
use payerd_fhir::input::{Layout, Records};
use payerd_validate::{Options, Validator};
use serde_json::{Value, json};
use support::{changed, check, issues};

static VALIDATOR: LazyLock<Validator> = LazyLock::new(|| Validator::new(&[]).unwrap());

fn url(guide: &str, id: &str) -> String {
    format!("http://hl7.org/fhir/us/{guide}/StructureDefinition/{id}")
}

fn to(target: &str) -> Value {
    json!({"reference": format!("{target}/1")})
}

fn code(part: &str, code: &str) -> Value {
    json!({"url": part, "valueCode": code})
}

fn concept(system: &str, code: &str) -> Value {
    json!({"coding": [{"system": system, "code": code}]})
}

#[test]
fn every_file_is_valid_and_every_statement_understood() {
    for (name, text) in payerd_profiles::FILES {
        for record in Records::new(text.as_bytes(), Layout::Detect).unwrap() {
            let resource = record.unwrap().parse().unwrap();
            let found = VALIDATOR.validate(resource.root(), &Options::default());
            assert!(found.iter().all(|it| it.message.ends_with("its codes were not checked")), "{name}: {found:?}");
            let Some(of) = resource.root().str("type") else { continue };
            let profiles = [Canonical::of(resource.root()).unwrap()];
            let sample = match resource.root().str("kind") {
                Some("resource") => json!({"resourceType": of}),
                _ => json!({"resourceType": "Basic", "extension": [{"url": profiles[0].url}]}),
            };
            let found = issues(&VALIDATOR, &sample, &Options { profiles: &profiles, ..Options::default() });
            assert!(
                !found.iter().any(|it| it.message.contains("not checked") || it.message.contains("cannot be used")),
                "{name}: {found:#?}"
            );
        }
    }
}

#[test]
fn coverage_information() {
    let information = url("davinci-crd", "ext-coverage-information");
    let order = json!({"resourceType": "ServiceRequest", "status": "draft", "intent": "order", "subject": to("Patient"),
        "extension": [{"url": information, "extension": [
            code("covered", "covered"), code("pa-needed", "auth-needed"), {"url": "coverage", "valueReference": to("Coverage")},
            {"url": "date", "valueDate": "2025-01-01"}, {"url": "coverage-assertion-id", "valueString": "1"}]}]});
    let (add, covered, pa) =
        ("/extension/0/extension/-", "/extension/0/extension/0/valueCode", "/extension/0/extension/1/valueCode");
    let reason = json!({"url": "reason", "valueCodeableConcept": {"text": "why"}});
    let coded_reason = |it| json!({"url": "reason", "valueCodeableConcept": concept("http://hl7.org/fhir/us/davinci-crd/CodeSystem/temp", it)});
    let form = json!({"url": "questionnaire", "valueCanonical": "urn:form"});
    let granted = json!({"url": "satisfied-pa-id", "valueString": "1"});
    let response = json!({"url": "response", "valueReference": to("QuestionnaireResponse")});
    let detail = json!({"url": "detail", "extension": [{"url": "code", "valueCodeableConcept": {"text": "x"}}, {"url": "value", "valueString": "x"}]});
    let contact = json!({"url": "contact", "valueContactPoint": {"system": "phone", "value": "1"}});
    for version in ["", "|2.1.0", "|2.1.0-preview"] {
        check(
            &VALIDATOR,
            &format!("{information}{version}"),
            &order,
            json!([
                [{"/extension/0/extension/3": null}, "ServiceRequest.extension[0].extension: extension:date is required"],
                [{"/extension/0/extension/2/valueReference": to("Patient")}, "allows only Coverage"],
                [{covered: "maybe"}, "ServiceRequest.extension[0].extension[0].value.ofType(code): the code \"maybe\""],
                [{add: [code("pa-needed", "no-auth")]}, "extension:pa-needed is given 2 times"],
                [{add: [form]}, "crd-ci-q1"],
                [{add: [form, code("doc-needed", "admin")]}, ""],
                [{covered: "not-covered"}, "crd-ci-q2"],
                [{covered: "not-covered", "/extension/0/extension/1": null}, ""],
                [{"/extension/0/extension/1": null}, ""],
                [{add: [code("info-needed", "performer")]}, "crd-ci-q3"],
                [{pa: "conditional", add: [code("info-needed", "performer")]}, ""],
                [{pa: "satisfied", add: [granted, reason, code("doc-purpose", "withpa")]}, "crd-ci-q4"],
                [{add: [reason, code("doc-purpose", "withpa")]}, ""],
                [{pa: "satisfied"}, "crd-ci-q5"],
                [{add: [granted]}, "crd-ci-q5"],
                [{pa: "satisfied", add: [granted]}, ""],
            ]),
        );
    }
    check(
        &VALIDATOR,
        &information,
        &order,
        json!([
            [{pa: "conditional"}, "crd-ci-q3"],
            [{pa: "no-auth", add: [reason, code("doc-purpose", "withpa")]}, "crd-ci-q4"],
            [{pa: "conditional", add: [code("info-needed", "OTH")]}, "crd-ci-q6"],
            [{pa: "conditional", add: [code("info-needed", "OTH"), coded_reason("gold-card")]}, ""],
            [{add: [reason, coded_reason("whim")]}, "crd-ci-q7"],
            [{add: [code("doc-purpose", "withclaim")]}, "crd-ci-q8"],
            [{covered: "indeterminate"}, "crd-ci-q9"],
            [{covered: "indeterminate", add: [reason]}, ""],
            [{add: [code("doc-needed", "both")]}, "the code \"both\""],
            [{add: [response]}, "none of the slices"],
            [{add: [detail]}, "extension:category is required"],
            [{add: [contact]}, "the type must be ContactDetail"],
        ]),
    );
    check(
        &VALIDATOR,
        &format!("{information}|2.1.0-preview"),
        &order,
        json!([
            [{add: [code("doc-needed", "both"), response, detail, contact]}, ""],
            [{add: [code("doc-needed", "admin"), code("doc-needed", "clinical")]}, "at most 1"],
            [{pa: "conditional"}, ""],
            [{covered: "indeterminate"}, "the code \"indeterminate\""],
        ]),
    );
}

#[test]
fn patients_and_coverage() {
    let patient = json!({"resourceType": "Patient", "identifier": [{"system": "urn:s", "value": "1"}], "name": [{"family": "Ruiz"}], "gender": "female"});
    let race = |code| {
        json!([{"url": url("core", "us-core-race"), "extension": [
        {"url": "text", "valueString": "x"}, {"url": "ombCategory", "valueCoding": {"system": "urn:oid:2.16.840.1.113883.6.238", "code": code}}]}])
    };
    check(
        &VALIDATOR,
        &url("davinci-crd", "profile-patient"),
        &patient,
        json!([
            [{"/identifier/0/system": null}, "Patient.identifier[0].system: "],
            [{"/name": [{"text": "Ruiz"}]}, "us-core-6"],
            [{"/gender": null}, "gender is required"],
            [{"/telecom": [{"system": "phone"}]}, "value is required"],
            [{"/birthDate": "1980", "/extension": race("2028-9")}, ""],
            [{"/extension": race("2135-2")}, "omb-race-category"],
        ]),
    );
    let dates = json!([[{"/birthDate": "1980-05"}, "FullDateRule"], [{"/birthDate": "1980-05-06"}, ""]]);
    check(&VALIDATOR, &url("davinci-pas", "profile-beneficiary"), &patient, dates);

    let coverage = json!({"resourceType": "Coverage", "status": "active", "subscriberId": "1", "beneficiary": to("Patient"),
        "relationship": {"text": "self"}, "payor": [to("Organization")]});
    let class = |it| json!({"type": concept("http://terminology.hl7.org/CodeSystem/coverage-class", it), "value": "1"});
    check(
        &VALIDATOR,
        &url("davinci-crd", "profile-coverage"),
        &coverage,
        json!([
            [{"/subscriberId": null}, "us-core-15"],
            [{"/subscriberId": null, "/identifier": [{"type": concept("http://terminology.hl7.org/CodeSystem/v2-0203", "MB")}]}, ""],
            [{"/relationship": null}, "relationship is required"],
            [{"/payor": [to("Patient")]}, "allows only Organization"],
            [{"/subscriber": to("RelatedPerson")}, "allows only Patient"],
            [{"/class": [class("plan"), class("group"), class("rxbin")]}, ""],
            [{"/class": [class("plan"), class("plan")]}, "class:plan is given 2 times"],
            [{"/costToBeneficiary": [{"valueMoney": {"value": 1}}]}, "costToBeneficiary is not allowed"],
        ]),
    );
    check(
        &VALIDATOR,
        &url("davinci-crd", "profile-coverage|1.0.0"),
        &coverage,
        json!([
            [{"/payor": [to("Patient")], "/relationship": null, "/class": [class("plan")]}, ""],
            [{"/class": [class("plan"), class("group")]}, "at most 1"],
            [{"/class": [class("rxbin")]}, "coverageClass"],
        ]),
    );
}

#[test]
fn medication_requests() {
    let order = json!({"resourceType": "MedicationRequest", "status": "active", "intent": "order", "subject": to("Patient"),
        "medicationCodeableConcept": {"text": "x"}, "authoredOn": "2025", "requester": to("Practitioner")});
    check(
        &VALIDATOR,
        &url("davinci-crd", "profile-medicationrequest"),
        &order,
        json!([
            [{"/authoredOn": null}, "authoredOn is required"],
            [{"/doNotPerform": false}, "doNotPerform is not allowed"],
            [{"/requester": to("Device")}, "allows only Practitioner"],
            [{"/basedOn": [to("CarePlan")]}, "this refers to CarePlan"],
        ]),
    );
    let draft = changed(&order, &json!({"/status": "draft"}));
    check(
        &VALIDATOR,
        &url("davinci-crd", "profile-medicationrequest|1.0.0"),
        &draft,
        json!([[{"/status": "active"}, "exactly \"draft\""]]),
    );
    check(
        &VALIDATOR,
        &url("davinci-pas", "profile-medicationrequest|2.1.0"),
        &draft,
        json!([[{"/intent": "plan"}, "exactly \"order\""]]),
    );
    check(
        &VALIDATOR,
        &url("davinci-pas", "profile-medicationrequest"),
        &order,
        json!([
            [{"/status": "draft"}, "exactly \"active\""],
            [{"/requester": null}, "us-core-21"],
            [{"/subject": to("Group")}, "allows only Patient"],
            [{"/dosageInstruction": [{"timing": {"repeat": {"boundsPeriod": {"start": "2025"}}}}]}, "must be Duration"],
        ]),
    );
}

#[test]
fn measure_reports() {
    let deqm = |id| url("davinci-deqm", id);
    let scoring =
        json!([{"url": deqm("extension-measureScoring"), "valueCodeableConcept": concept("urn:s", "proportion")}]);
    let summary = json!({"resourceType": "MeasureReport", "status": "complete", "type": "summary", "measure": "urn:m|1", "date": "2025",
        "reporter": to("Organization"), "period": {"start": "2024-01-01", "end": "2024-12-31"}, "extension": scoring,
        "improvementNotation": concept("http://terminology.hl7.org/CodeSystem/measure-improvement-notation", "increase"),
        "group": [{"population": [{"code": {"text": "x"}, "count": 1}], "measureScore": {"value": 1}}]});
    let individual = changed(&summary, &json!({"/type": "individual", "/subject": to("Patient")}));
    let list = changed(&summary, &json!({"/type": "subject-list", "/group/0/population/0/subjectResults": to("List")}));
    for (id, report, own) in [
        (
            "summary-measurereport-deqm",
            &summary,
            json!([[{"/subject": to("Group")}, "subject is not allowed"], [{"/group/0/population": null}, "deqm-5"]]),
        ),
        (
            "indv-measurereport-deqm",
            &individual,
            json!([[{"/subject": null}, "subject is required"], [{"/evaluatedResource": [to("Patient")]}, ""]]),
        ),
        (
            "subjectlist-measurereport-deqm",
            &list,
            json!([
                [{"/group/0/population/0/subjectResults": null}, "subjectResults is required"],
                [{"/evaluatedResource": [to("Patient")]}, "evaluatedResource is not allowed"],
            ]),
        ),
    ] {
        check(&VALIDATOR, &deqm(id), report, own);
        check(
            &VALIDATOR,
            &deqm(id),
            report,
            json!([
                [{"/date": null}, "date is required"],
                [{"/reporter": to("Practitioner")}, "allows only Organization"],
                [{"/measure": "urn:m|"}, "deqm-0"],
                [{"/period/start": "2024-01"}, "deqm-1"],
                [{"/improvementNotation": null}, "deqm-2"],
                [{"/extension": null}, "deqm-3"],
                [{"/extension": null, "/group/0/extension": scoring}, "deqm-4"],
                [{"/group/0/measureScore/value": 1.01}, "deqm-6"],
                [{"/group/0/stratifier": [{"stratum": [{"value": {"text": "x"}}]}]}, "deqm-7"],
                [{"/group/0/population/0/count": null}, "deqm-8"],
            ]),
        );
    }
    let update = json!([code(&deqm("extension-submitDataUpdateType"), "snapshot")]);
    let collection = changed(&individual, &json!({"/type": "data-collection", "/group": null, "/extension": update}));
    check(
        &VALIDATOR,
        &deqm("datax-measurereport-deqm"),
        &collection,
        json!([
            [{"/extension": null}, "extension:updatetype is required"],
            [{"/extension/0/valueCode": "whole"}, "(incremental, snapshot)"],
        ]),
    );
}

#[test]
fn care_gaps() {
    let deqm = |id| url("davinci-deqm", id);
    let issue = json!({"resourceType": "DetectedIssue", "meta": {"profile": [deqm("gaps-detectedissue-deqm")]}, "status": "final",
        "modifierExtension": [{"url": deqm("extension-gapStatus"), "valueCodeableConcept": {"text": "open"}}], "patient": to("Patient"),
        "code": concept("http://terminology.hl7.org/CodeSystem/v3-ActCode", "CAREGAP"), "evidence": [{"detail": [to("MeasureReport")]}]});
    let composition = json!({"resourceType": "Composition", "status": "final", "type": concept("http://loinc.org", "96315-7"),
        "subject": to("Patient"), "date": "2025", "author": [to("Organization")], "title": "Gaps",
        "section": [{"focus": to("MeasureReport"), "entry": [to("DetectedIssue")]}]});
    let bundle = json!({"resourceType": "Bundle", "type": "document", "identifier": {"system": "urn:s", "value": "1"},
        "timestamp": "2025-01-01T00:00:00Z", "entry": [{"resource": composition}, {"resource": issue}]});
    check(
        &VALIDATOR,
        &deqm("gaps-bundle-deqm"),
        &bundle,
        json!([
            [{"/type": "collection"}, "gic-1"],
            [{"/type": "collection", "/entry/0": null}, ""],
            [{"/type": "searchset", "/entry/0": null}, "gic-2"],
            [{"/entry/0/resource/type": {"text": "x"}}, "Bundle.entry[0].resource.type: the value must match"],
            [{"/entry/0/resource/section/0/focus": null}, "focus is required"],
            [{"/entry/1/resource/modifierExtension": null}, "modifierExtension:gapStatus is required"],
            [{"/entry/1/resource/code/coding/0/code": "DRG"}, "CAREGAP"],
            [{"/entry/1/resource/evidence/0/detail/-": [to("GuidanceResponse")]}, "at most 1"],
        ]),
    );
}

#[test]
fn a_profile_that_is_asked_for_many_times_is_checked_once() {
    let profiles = vec![Canonical::parse("http://hl7.org/fhir/us/core/StructureDefinition/us-core-patient"); 600];
    let found =
        |profiles| issues(&VALIDATOR, &json!({"resourceType": "Patient"}), &Options { profiles, ..Options::default() });
    assert_eq!(found(&profiles), found(&profiles[..1]));
}
