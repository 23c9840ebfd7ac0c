//! PAS: submitting, updating, cancelling and inquiring.

use payerd_tests::{Value, json};

use crate::support::*;

#[test]
fn each_item_gets_its_own_decision() {
    let server = payer(&[]);
    let cosmetic = concept("https://demo-payer.example/fhir/CodeSystem/services", "tattoo-removal");
    let excluded = edit(&item(4, BED), "", json!({ "productOrService": cosmetic }));
    let items =
        [item(1, BED), item(7, OXYGEN), item(3, "E1390"), excluded, units(&item(5, ADAPTIVE_BED), 3), item(6, "A9999")];
    let request = claim("c", &items, &qualifying());
    let answer = submit(&server, &request);
    assert_eq!(decisions(&answer), "A1 NA A3 A4 A4 A4");
    let response = &answer["entry"][0]["resource"];
    assert_eq!(Vec::from_iter(list(&response["item"]).iter().map(|it| &it["itemSequence"])), [1, 3, 4, 5, 6, 7]);
    assert_eq!(
        [&response["outcome"], &response["request"]["reference"]],
        [&json!("complete"), &request["entry"][0]["fullUrl"]]
    );
    assert_eq!(
        extension(&response["item"][0], "itemPreAuthPeriod")["valuePeriod"],
        json!({ "start": day(0), "end": day(29) })
    );
    assert_says(review_action(&response["item"][2], "reasonCode"), &["external/886"]);
    let note = |at: usize| {
        &response["processNote"][response["item"][at]["noteNumber"][0].as_u64().unwrap() as usize - 1]["text"]
    };
    assert_says(note(2), &["excluded from the plan"]);
    assert_says(note(3), &["A reviewer will decide", "the limit is 2"]);
    assert_says(note(5), &["Short of breath", "Progress note", &format!("due by {}", day(7))]);
    let wanted = all_of(&answer, "CommunicationRequest");
    assert_eq!(Vec::from_iter(wanted.iter().map(|it| &it["payload"][0]["contentString"])), [PROGRESS_NOTE, "102089-0"]);
    assert_eq!(all_of(&answer, "Task").len(), 2);
    for party in ["patient", "insurer", "requestor"] {
        assert!(
            [&answer, &request]
                .iter()
                .all(|it| list(&it["entry"]).iter().any(|it| it["fullUrl"] == response[party]["reference"]))
        );
    }
}

#[test]
fn unmet_criteria_go_to_a_person_and_are_never_denied() {
    let server = payer(&[]);
    let mut child = claim("child", &[item(1, BED)], &qualifying());
    child["entry"][1]["resource"]["birthDate"] = json!(day(-3000));
    server.store(&edit(&demo("members", "Patient", "member-1"), "", json!({ "birthDate": day(-3000) })));
    let answer = submit(&server, &child);
    assert_eq!(decisions(&answer), "A4");
    assert_says(&answer, &["Not shown to be met: An adult"]);
    assert_eq!(case(&server, &id_of(&answer))["items"][0]["status"]["is"], "in-review");
}

#[test]
fn a_resent_bundle_gets_the_stored_answer_even_after_a_crash() {
    let mut server = payer(&[]);
    let request = claim("c", &[item(1, BED)], &qualifying());
    let answers = std::thread::scope(|scope| {
        [(); 4].map(|()| scope.spawn(|| submit(&server, &request))).map(|it| it.join().unwrap())
    });
    server.crash_and_restart();
    let spaced = server.send("POST", "/fhir/Claim/$submit", &[], format!("{request:#}")).json;
    let wrapped = submit(&server, &parameters(&[("resource", "resource", request)]));
    assert!(answers.iter().chain([&wrapped]).all(|it| *it == spaced));
    assert_eq!(decisions(&inquire(&server, None)), "A1");
}

#[test]
fn a_limit_counts_earlier_approvals_until_they_are_cancelled() {
    let server = payer(&[]);
    let asking = |number: &str, count| claim(number, &[units(&item(1, BED), count)], &qualifying());
    assert_eq!(decisions(&submit(&server, &asking("first", 2))), "A1");
    assert_says(submit(&server, &asking("second", 1)), &["2 units are already approved"]);
    submit(&server, &update(&asking("first", 2), "withdrawn", &[cancelled(&item(1, BED))], &[]));
    let racing = std::thread::scope(|scope| {
        let (server, asking) = (&server, &asking);
        ["a", "b", "c"]
            .map(|it| scope.spawn(move || decisions(&submit(server, &asking(it, 2)))))
            .map(|it| it.join().unwrap())
    });
    assert_eq!(racing.iter().filter(|it| *it == "A1").count(), 1, "{racing:?}");
}

#[test]
fn a_chain_of_updates_reports_every_item_and_a_cancellation_stands() {
    let server = payer(&[]);
    let (bed, other) = (item(1, BED), item(2, ADAPTIVE_BED));
    let first = claim("first", std::slice::from_ref(&bed), &[heart_failure("active")]);
    assert_eq!(decisions(&submit(&server, &first)), "A4");
    let added = update(&first, "added", &[bed.clone(), other.clone()], &[saturation(85, 1), therapy(5)]);
    let answer = submit(&server, &added);
    assert_eq!(decisions(&answer), "A1 A1", "the evidence adds up");
    try_submit(&server, &update(&first, "stale", std::slice::from_ref(&bed), &[]))
        .expect_refusal(409, "must name the latest");

    let changed = update(&added, "changed", &[cancelled(&bed), units(&other, 3)], &[]);
    assert_eq!(decisions(&submit(&server, &changed)), "C A4");
    let revived = update(&changed, "revived", &[bed.clone(), units(&other, 3)], &[]);
    assert_eq!(decisions(&submit(&server, &revived)), "C A4 33");
    let all =
        edit(&update(&changed, "all", &[], &[]), CLAIM, json!({ "extension": [cancelled(&bed)["extension"][1]] }));
    assert_eq!(decisions(&submit(&server, &all)), "C C");
    let late = submit(&server, &update(&all, "late", &[bed, other], &[]));
    assert_eq!((decisions(&late).as_str(), text(&one_of(&late, "ClaimResponse")["outcome"])), ("C C 33", "error"));
    assert_eq!(decisions(&inquire(&server, Some(&number_of(&answer, 0)))), "C C", "by a superseded number");
    assert_eq!(server.get("/prior-auth").text, "[]");
}

#[test]
fn what_cannot_be_processed_is_refused_and_a_business_error_is_answered() {
    let server = payer(&[]);
    let sound = claim("c", &[item(1, BED)], &[]);
    let with = |members: Value| edit(&sound, CLAIM, members);
    for operation in ["submit", "inquire"] {
        let post = |body: &Value| server.post(&format!("/fhir/Claim/${operation}"), body);
        post(&json!({ "resourceType": "Bundle", "type": "collection" })).expect_refusal(400, "no Claim");
        post(&json!({ "resourceType": "Patient" })).expect_refusal(400, "must be a Bundle");
        post(&with(json!({ "patient": { "reference": "Patient/absent" } })))
            .expect_refusal(400, "Patient/absent is not in the Bundle");
        post(&with(json!({ "use": "claim" }))).expect_refusal(422, "preauthorization");
        post(&with(json!({ "item": vec![item(1, BED); 1000] }))).expect(413);
        server.get(&format!("/fhir/Claim/${operation}")).expect(405);
    }
    try_submit(&server, &claim("c", &[for_order(&item(1, BED), &order("absent", BED))], &[]))
        .expect_refusal(400, "DeviceRequest/absent");
    let elsewhere = edit(&order("o", BED), "/performer", json!({ "reference": "Organization/absent" }));
    let request = claim("c", &[for_order(&item(1, BED), &elsewhere)], std::slice::from_ref(&elsewhere));
    try_submit(&server, &request).expect_refusal(400, "Organization/absent");
    server.post("/fhir/Claim/$inquire", &request).expect(200);
    try_submit(&server, &claim("c", &[], &[])).expect_refusal(422, "no item");
    try_submit(&server, &claim("c", &[edit(&item(1, BED), "", json!({ "servicedDate": "soon" }))], &[]))
        .expect_refusal(400, "Claim.item[0].serviced");

    let stranger: Value = serde_json::from_str(&sound.to_string().replace("DHP100001", "X1")).unwrap();
    for (request, expected) in [
        (stranger, "CT 75"),
        (claim("c", &[item(1, BED), item(1, OXYGEN)], &[]), "CT 33"),
        (claim("c", &[units(&item(1, BED), 0)], &[]), "CT 33"),
        (update(&sound, "d", &[item(1, BED)], &[]), "CT AA"),
    ] {
        assert_eq!(decisions(&submit(&server, &request)), expected);
    }
    assert_eq!(inquire(&server, None), json!({ "resourceType": "Parameters" }));
    let forbidden = json!({ "resourceType": "ServiceRequest", "id": "no", "status": "active", "intent": "order", "doNotPerform": true, "subject": { "reference": "Patient/ehr-patient-1" } });
    let request = claim(
        "c",
        &[for_order(&item(1, BED), &forbidden)],
        &[&qualifying()[..], std::slice::from_ref(&forbidden)].concat(),
    );
    assert_eq!(decisions(&submit(&server, &request)), "NA");
}

#[test]
fn an_inquiry_searches_by_example() {
    let server = payer(&[]);
    let bed = submit(&server, &claim("bed", &[item(1, BED)], &qualifying()));
    submit(&server, &claim("oxygen", &[item(1, OXYGEN)], &[]));
    let found = |base: &str, request: &Value| {
        decisions(&server.post(&format!("{base}/fhir/Claim/$inquire"), request).expect(200).json)
    };
    assert_eq!([found("", &inquiry(None)), found("/v2.0", &inquiry(None))], ["A4 | A1"; 2]);
    assert_eq!(found("", &claim("bed", &[item(1, OXYGEN)], &[])), "A4", "the identifier is no filter");
    assert_eq!(found("", &inquiry(Some(&number_of(&bed, 0)))), "A1");
    assert_eq!(found("", &inquiry(Some("unknown"))), "CT AA");
    let other = inquiry(Some(&id_of(&bed))).to_string().replace("DHP100001", "DHP100002").replace("Rosa", "Walter");
    let other = other.replace("Delgado", "Okafor").replace("1961-03-14", "1958-11-02");
    assert_eq!(found("", &serde_json::from_str(&other).unwrap()), "CT AA", "the number is another member's");
}
