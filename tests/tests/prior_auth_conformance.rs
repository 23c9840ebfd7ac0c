//! Prior authorization against the official packages, and against the requests that other implementers have published.
#![cfg(feature = "conformance")]

mod crd_support;
#[path = "prior_auth/guides.rs"]
mod guides;
#[path = "prior_auth/published.rs"]
mod published;
#[path = "prior_auth/scenes.rs"]
mod scenes;
#[path = "prior_auth/support.rs"]
mod support;

use guides::{Guides, VERSIONS};
use payerd_tests::{Value, json};
use support::*;

/// An order comes back as it was sent. CRD has no place for a supplier that is an Organization.
fn without_slips(order: &Value) -> Value {
    edit(order, "", json!({ "modifierExtension": null, "performer": null }))
}

#[test]
fn crd_answers_meet_the_guide() {
    for base in VERSIONS {
        let (guides, (server, advised)) = (Guides::of(base), scenes::advising());
        let mut payer = demo("plan", "Organization", "demo-payer");
        payer["telecom"] = json!([{ "system": "phone", "value": "555-0100" }]);
        server.store(&payer);
        scenes::map_to(&server, &[BED]);
        let clinical =
            edit(&order("clinical", BED), "", json!({ "codeCodeableConcept": concept(SNOMED, scenes::CLINICAL_BED) }));
        let requests = [
            advised,
            sample("order-sign"),
            sample("order-sign-criteria-met"),
            sample("order-sign-add-in-not-bought"),
            sample("order-sign-add-in-held"),
            order_sign(&clinical, &[]),
            order_sign(&order("unknown", "A9999"), &[]),
            edit(
                &sample("order-sign"),
                PATIENT,
                json!({ "birthDate": "1900-01-01", "name": [{ "family": "Else", "given": ["Someone"] }] }),
            ),
            edit(
                &sample("order-sign"),
                ORDER,
                json!({ "modifierExtension": [{ "url": "https://ehr.example/x", "valueBoolean": true }] }),
            ),
        ];
        let answers = requests.map(|it| server.post(&format!("{base}/cds-services/order-sign"), &it).expect(200).json);
        let orders = Vec::from_iter(answers.iter().map(|it| without_slips(&it["systemActions"][0]["resource"])));
        for of in ["DeviceRequest", "ServiceRequest"] {
            guides.check(
                &format!("crd/profile-{}", of.to_lowercase()),
                orders.iter().filter(|it| it["resourceType"] == of),
            );
        }
        let information = Vec::from_iter(orders.iter().map(|it| extension(it, INFORMATION).clone()));
        guides.check_must_support("crd/ext-coverage-information", &information);
        let actions = list(&answers[0]["cards"])
            .iter()
            .flat_map(|it| list(&it["suggestions"]))
            .flat_map(|it| list(&it["actions"]));
        let suggested =
            |of: &'static str| actions.clone().map(|it| &it["resource"]).filter(move |it| it["resourceType"] == of);
        guides.check("crd/profile-taskquestionnaire", suggested("Task"));
        guides.check("crd/profile-devicerequest", suggested("DeviceRequest"));
    }
}

#[test]
fn dtr_answers_meet_the_guide() {
    for base in VERSIONS {
        let (guides, server) = (Guides::of(base), payer(&[]));
        let record = [heart_failure("active"), saturation(91, 3)];
        let packages =
            [BED, OXYGEN, ADAPTIVE_BED].map(|it| package(&server, base, &scenes::context(&server, it, &record)));
        guides.check("dtr/dtr-qpackage-output-parameters", &packages);
        let [forms, drafts] =
            ["Questionnaire", "QuestionnaireResponse"].map(|of| packages.each_ref().map(|it| one_of(it, of)));
        guides.check("dtr/dtr-std-questionnaire", &forms[..2]);
        guides.check("dtr/dtr-questionnaire-adapt-search", &forms[2..]);
        guides.check("dtr/dtr-questionnaireresponse", &drafts[..2]);

        let (steps, _) = converse(&server, base, drafts[2].clone(), &|_| json!(true));
        guides.check("dtr/dtr-questionnaire-adapt", steps.iter().map(|it| &it["contained"][0]));
        if base != "/v2.0" {
            let answers = Vec::from_iter(steps.into_iter().map(|it| parameters(&[("return", "resource", it)])));
            guides.check("dtr/dtr-next-question-output-parameters", &answers);
        }
    }
}

#[test]
fn what_is_sent_on_a_journey_meets_the_guides() {
    for base in VERSIONS {
        let (guides, sent) = (Guides::of(base), scenes::journey(base));
        guides.check("crd/profile-devicerequest", [&without_slips(&sent.order)]);
        guides.check("dtr/dtr-qpackage-output-parameters", [&sent.package]);
        let notified = sent.notifications.iter().flat_map(|it| all_of(it, "Bundle").into_iter().skip(1));
        guides.check("pas/profile-pas-response-bundle", &Vec::from_iter(notified.chain([sent.pended])));
        guides.check("pas/profile-pas-inquiry-response-bundle", &all_of(&sent.inquired, "Bundle"));
        guides.check("backport/backport-subscription-notification-r4", &sent.notifications);
    }
    Guides::of("").check("pas/profile-pas-request-bundle", [&sample("submit")]);
}

#[test]
fn data_requests_meet_cdex_and_the_published_tasks_are_followed() {
    let wanted = [
        json!({ "code": PROGRESS_NOTE }),
        json!({ "query": "Condition?patient=1" }),
        json!({ "questionnaire": "https://plan.example/form" }),
    ];
    let ended = published::requests("cdex", "task-data-request")
        .into_iter()
        .filter(|it| it.0.contains("completed") || it.0.contains("failed"));
    let mut tasks = Vec::new();
    for ((name, ending), wanted) in ended.zip(wanted.iter().cycle()) {
        let (task, case, messages) = scenes::request_data(wanted.clone(), ending.clone());
        assert_eq!(
            [&case["data_requests"][0]["status"], &messages[1]["content"]],
            [&ending["status"], &ending],
            "{name}"
        );
        tasks.push(task);
    }
    assert!(tasks.len() >= 5);
    Guides::of("").check("cdex/cdex-task-data-request", &tasks);
}

#[test]
fn pas_answers_to_the_published_requests_meet_the_guide() {
    for base in VERSIONS {
        let (guides, [submitted, inquired]) = (Guides::of(base), published::pas_answers(base));
        let every = |answers: &[Value], of: &str| Vec::from_iter(answers.iter().flat_map(|it| all_of(it, of)));
        // The parties that an answer repeats are the sender's own, slips and all, so each of our resources is taken alone.
        for (profile, resources) in [
            ("pas/profile-claimresponse", every(&submitted, "ClaimResponse")),
            ("pas/profile-claiminquiryresponse", every(&inquired, "ClaimResponse")),
            ("pas/profile-communicationrequest", every(&submitted, "CommunicationRequest")),
            ("pas/profile-task", every(&submitted, "Task")),
        ] {
            guides.check(profile, &resources);
            guides.check_must_support(profile, &resources);
        }
    }
}
