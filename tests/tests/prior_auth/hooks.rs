//! What policies add to CRD: authorizations at order time, cards, options and versions.

use payerd_tests::{Folder, Server, Value, json};

use crate::scenes::{CLINICAL_BED, advising, map_to};
use crate::support::*;

fn topics(answer: &Value) -> String {
    Vec::from_iter(list(&answer["cards"]).iter().map(|it| text(&it["source"]["topic"]["code"]))).join(" ")
}

#[test]
fn a_record_that_meets_the_criteria_is_authorized_once() {
    let server = payer(&[]);
    let request = order_sign(&order("bed", BED), &qualifying());
    let what_if = orders(&server, &configured(&request, json!({ "unsolicited-determ": false }))).remove(0);
    let selected = edit(
        &edit(&request, "", json!({ "hook": "order-select" })),
        "/context",
        json!({ "selections": ["DeviceRequest/bed"] }),
    );
    for unissued in [what_if, orders(&server, &selected).remove(0)] {
        assert_eq!([told(&unissued, "pa-needed"), told(&unissued, "satisfied-pa-id")], ["auth-needed", ""]);
    }
    let signed = orders(&server, &request).remove(0);
    let number = told(&signed, "satisfied-pa-id");
    assert_eq!(summary(&signed), "covered satisfied $100.00 [core-benefit provider-ranked policy]");
    assert_eq!(told(&signed, "expiry-date"), day(29));
    assert_eq!(told(&orders(&server, &request)[0], "satisfied-pa-id"), number);
    assert!(orders(&server, &order_sign(&signed, &qualifying())).is_empty(), "the order already says so");
    assert_valid_information(std::slice::from_ref(&signed), &[]);

    assert_eq!(number_of(&inquire(&server, Some(&number)), 0), number);
    let submitted = submit(&server, &claim("c", &[for_order(&item(1, BED), &signed)], std::slice::from_ref(&signed)));
    assert_eq!((number_of(&submitted, 0), decisions(&inquire(&server, None))), (number, "A1".to_owned()));
    let further = ["second", "third"]
        .map(|it| told(&orders(&server, &order_sign(&order(it, BED), &qualifying()))[0], "pa-needed"));
    assert_eq!(further, ["satisfied", "auth-needed"], "the limit is 2");
}

#[test]
fn evidence_counts_from_the_payers_record_and_only_for_this_patient() {
    let server = payer(&[]);
    let about = |patient: &str| {
        Vec::from_iter(qualifying().iter().map(|it| edit(it, "/subject", json!({ "reference": patient }))))
    };
    let need = |record: &[Value]| told(&orders(&server, &order_sign(&order("bed", BED), record))[0], "pa-needed");
    load(&server, &about("Patient/member-2"));
    assert_eq!(need(&about("Patient/another")), "auth-needed");
    load(&server, &about("Patient/member-1"));
    assert_eq!(need(&[saturation(95, 1)]), "auth-needed", "a later result contradicts it");
    assert_eq!(need(&[]), "satisfied");
}

#[test]
fn the_first_page_of_a_search_authorizes_nothing() {
    let server = payer(&[]);
    let whole = order_sign(&order("bed", BED), &qualifying());
    let next = json!({ "link": [{ "relation": "next", "url": "https://ehr.example/fhir/Observation?page=2" }] });
    let need = |request: &Value| told(&orders(&server, request)[0], "pa-needed");
    assert_eq!(need(&edit(&whole, "/prefetch/record", next)), "auth-needed", "a later result may be on the next");
    assert_eq!(need(&whole), "satisfied");
}

#[test]
fn a_gold_carded_provider_needs_no_authorization() {
    let server = payer(&[]);
    let performer = json!({ "identifier": { "system": "http://hl7.org/fhir/sid/us-npi", "value": "9990000025" } });
    let order = edit(&order("bed", BED), "", json!({ "performer": performer }));
    assert_eq!(
        answer(&server, &order_sign(&order, &[])),
        "covered no-auth $40.00 [core-benefit provider-ranked gold-card]"
    );
    assert_eq!(
        decisions(&submit(&server, &claim("c", &[for_order(&item(1, BED), &order)], std::slice::from_ref(&order)))),
        "NA"
    );
}

#[test]
fn every_type_of_card_is_given_and_can_be_turned_off() {
    let (server, request) = advising();
    let answer = call(&server, &request).expect(200).json;
    assert_eq!(
        topics(&answer),
        "guideline appropriate-use guideline therapy-alternatives-opt clinical-reminder claim cost insurance"
    );
    let cards = list(&answer["cards"]);
    for card in cards {
        assert!(
            card["uuid"].is_string() && text(&card["summary"]).len() < 140 && card["indicator"] == "info",
            "{card}"
        );
        assert_eq!(card["source"]["label"], "Demo Health Plan");
        assert_eq!(card["suggestions"].is_array(), card["selectionBehavior"].is_string());
        let actions = list(&card["suggestions"]).iter().flat_map(|it| list(&it["actions"]));
        assert!(actions.into_iter().all(|it| it["type"].is_string() && it["description"].is_string()));
    }
    assert_eq!([&cards[0]["links"][0]["type"], &cards[2]["links"][0]["type"]], ["absolute", "smart"]);
    assert_eq!(cards[1]["detail"], r"1\. Use \*no\* \<b\>flame\</b\>");
    let actions = |at: usize| &cards[at]["suggestions"][0]["actions"];
    assert_eq!(actions(3)[0]["resourceId"], "DeviceRequest/o");
    assert_says(actions(3), &["E0431", "create"]);
    assert_says(actions(4), &["A4615"]);
    assert_says(actions(5), &["if-none-exist", "version=3", "https://plan.example/Questionnaire/claim|3"]);
    assert_eq!(actions(7)[0]["resource"]["period"]["end"], "2099-01-01");

    let options =
        server.get("/cds-services").json["services"][0]["extension"]["davinci-crd.configuration-options"].clone();
    for card in cards {
        let topic = text(&card["source"]["topic"]["code"]);
        assert!(
            list(&options).iter().any(|it| it["code"] == topic && it["type"] == "boolean" && it["default"] == true)
        );
        let without = call(&server, &configured(&request, json!({ topic: false, "unheard-of": 1 }))).expect(200).json;
        assert!(!topics(&without).contains(topic) && without["systemActions"].is_array());
    }
    let fewer = call(&server, &configured(&request, json!({ "max-cards": 2, "coverage-info": false }))).json;
    assert_eq!((topics(&fewer).as_str(), fewer.get("systemActions")), ("guideline appropriate-use", None));
}

#[test]
fn the_answer_is_in_the_version_that_the_client_speaks() {
    let (server, request) = advising();
    let at =
        |base: &str, request: &Value| server.post(&format!("{base}/cds-services/order-sign"), request).expect(200).json;
    let needs = |answer: Value| summary(&answer["systemActions"][0]["resource"]).split(" $").next().unwrap().to_owned();
    let asking =
        |version: &str| edit(&request, "", json!({ "extension": { "davinci-crd.requestedVersion": version } }));
    let (new, old) = ("covered no-auth doc:clinical doc:admin", "covered no-auth doc:both");
    let found = [
        at("", &request),
        at("/v2.1", &request),
        at("/v2.0", &request),
        at("", &asking("2.0")),
        at("/v2.0", &asking("2.2")),
    ];
    assert_says(&found[0]["cards"][0], &["cdshooks-card-type"]);
    assert_says(&found[1]["cards"][0], &["davinci-crd/CodeSystem/temp"]);
    assert_eq!(found.map(needs), [new, new, old, old, new]);
    assert_says(&at("", &asking("9.9"))["extension"], &["version 9.9 is not served"]);

    server.store(&edit(&demo("members", "Coverage", "coverage-1"), "/class/0", json!({ "value": "gone" })));
    let unknown = edit(&request, COVERAGE, json!({ "class": null }));
    assert_eq!(needs(at("/v2.1", &unknown)), "conditional conditional info:OTH [unknown-plan]");
    for (base, version, has_paths) in
        [("", "2.2", false), ("/v2.0", "2.0", false), ("/v2.1", "2.1", false), ("/v2.2", "2.2", true)]
    {
        let service = server.get(&format!("{base}/cds-services")).json["services"][0].clone();
        assert_eq!(service["extension"]["davinci-crd.version"], json!([version]));
        assert_eq!(service["prefetch"].to_string().contains("resolve()"), has_paths, "{base}");
    }
}

#[test]
fn a_clinical_code_is_mapped_to_its_billing_codes() {
    let server = payer(&[]);
    let mapped_to = |codes: &[&str]| {
        map_to(&server, codes);
        let order = edit(&order("bed", BED), "", json!({ "codeCodeableConcept": concept(SNOMED, CLINICAL_BED) }));
        orders(&server, &order_sign(&order, &[])).remove(0)
    };
    let bed = mapped_to(&[BED]);
    assert_eq!(
        [told(&bed, "pa-needed").as_str(), text(&parts(&bed, "billingCode")[0]["valueCoding"]["code"])],
        ["auth-needed", BED]
    );
    assert_eq!(summary(&mapped_to(&[BED, "E1390"])), "conditional conditional info:detail-code [several-services]");
}

#[test]
fn a_slip_draws_a_warning_and_is_refused_only_when_strict() {
    let folder = Folder::new();
    let strict = Server::demo(&["--config", &folder.write("payerd.toml", "[prior_auth]\nstrict = true")]);
    let lenient = Server::demo(&[]);
    let hook = edit(
        &sample("order-sign"),
        PATIENT,
        json!({ "meta": { "profile": ["http://hl7.org/fhir/us/core/StructureDefinition/us-core-patient"] }, "gender": null }),
    );
    assert_says(&call(&lenient, &hook).expect(200).json["extension"], &["gender"]);
    call(&strict, &hook).expect_refusal(422, "gender");
    let request = edit(&sample("submit"), "", json!({ "timestamp": null }));
    assert_says(submit(&lenient, &request), &["Warning", "PAS requires timestamp"]);
    try_submit(&strict, &request).expect_refusal(422, "PAS requires timestamp");
    assert_eq!(decisions(&submit(&strict, &sample("submit"))), "A1 A4");
}

#[test]
fn the_demo_follows_the_dates_of_medicares_list() {
    let server = Server::demo(&[]);
    let need = |code: &str, day: &str| {
        let order = edit(&order("o", code), "", json!({ "occurrenceDateTime": day }));
        told(&orders(&server, &order_sign(&order, &[]))[0], "pa-needed")
    };
    for (code, before, since) in [
        ("L1951", "2024-08-11", "2024-08-12"),
        ("E0651", "2026-04-12", "2026-04-13"),
        ("L1833", "2024-08-12", "2024-08-11"),
    ] {
        assert_eq!([need(code, before), need(code, since)], ["no-auth", "auth-needed"], "{code}");
    }
    assert_eq!(told(&orders(&server, &sample("order-sign-criteria-met"))[0], "pa-needed"), "satisfied");
    assert_eq!(succeeds(command(&server, &["policy", "check"])), "");
}
