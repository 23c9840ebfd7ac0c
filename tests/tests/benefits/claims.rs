//! Adjudication: quotes, authorizations, deductibles, replacements and voids.

use payerd_tests::{Folder, Server, Value, json, run};

use crate::support::*;

fn replacing(claim: &Value, number: &str) -> Value {
    let prior = concept("http://terminology.hl7.org/CodeSystem/ex-relatedclaimrelationship", "prior");
    edit(claim, "", json!({"related": [{"relationship": prior, "reference": {"value": number}}]}))
}

fn left(server: &Server) -> (f64, f64) {
    let left = &server.get(ROSA).expect(200).json["balance"]["inNetwork"]["left"];
    (dollars(&left["deductible"]), dollars(&left["outOfPocket"]))
}

#[test]
fn the_price_quoted_at_order_time_is_honoured() {
    let server = Server::demo(&[]);
    assert_eq!(answer(&server, &order(MRI, RIVERBEND)), "covered no-auth $100.00 [core-benefit provider-ranked]");
    assert_eq!(run(&["pricing", "rollback", "--db", &server.database()]).status, Some(0));
    assert_eq!(post(&server, &format!("{ROSA}/quote?family=mri&provider={RIVERBEND}")).json["price"], "300.00");
    assert_eq!(paid(&server, &claim("before", RIVERBEND, MRI, 900, -1)), "paid 300 600");
    server.delete("/fhir/OrganizationAffiliation/riverbend-surgery");
    assert_eq!(paid(&server, &claim("after", RIVERBEND, MRI, 900, 0)), "paid 100 800");
    assert_eq!(paid(&server, &claim("unquoted", RIVERBEND, MRI, 900, -2)), "not-covered 0 0");
    assert_eq!(paid(&server, &claim("outside", STRANGER, VISIT, 200, -3)), "paid 75 125");
}

#[test]
fn authorized_units_are_drawn_once_and_given_back() {
    let server = Server::demo(&[]);
    let request = edit(&sample("order-sign-criteria-met"), ORDER, json!({"occurrenceDateTime": day(-9)}));
    let ordered = &request.pointer(ORDER).unwrap()["codeCodeableConcept"]["coding"][0];
    let brace = |number: &str, from_today| claim(number, SUMMIT, (HCPCS, text(&ordered["code"])), 700, from_today);
    let denied = adjudicate(&server, &brace("b0", -8));
    assert_eq!(gist(&denied), "authorization-required 0 0");

    let number = parts(&orders(&server, &request)[0], "satisfied-pa-id")[0]["valueString"].clone();
    let used =
        || server.get(&format!("/prior-auth/{}", text(&number))).expect(200).json["items"][0]["used"].to_string();
    at_once(5, |it| adjudicate(&server, &brace(&format!("b{}", it + 1), it as i32 - 5)));
    assert_eq!(standing(&server)[1..], [["paid 100 600"].as_slice(), &["authorization-used 0 0"; 4]].concat());
    assert_eq!(used().trim_matches('"'), "1");

    let again = post(&server, &format!("/fhir/{}/$reprocess", text(&denied["claim"]["reference"]))).expect(200).json;
    assert_eq!(again["entry"][1]["resource"]["item"][0]["extension"][1]["valueString"], number);
    assert_eq!(standing(&server)[..2], ["paid 100 600", "authorization-used 0 0"]);
    for at in 0..6 {
        let void = edit(&brace(&format!("b{at}"), 0), "", json!({"status": "cancelled"}));
        assert_eq!(adjudicate(&server, &void)["status"], "cancelled");
    }
    assert_eq!((standing(&server).len(), used().trim_matches('"')), (0, "0"));
}

#[test]
fn claims_at_once_spend_each_dollar_of_a_deductible_once() {
    let server = Server::demo(&[]);
    let other = server.second();
    sell_with_deductible(&server);
    let scan = |it: u32| {
        edit(
            &claim(&format!("s{it}"), LAKESIDE, MRI, 300, 0),
            "/item/0",
            json!({"servicedDate": format!("2025-03-0{}", it + 1)}),
        )
    };
    at_once(6, |it| adjudicate([&server, &other][it as usize % 2], &scan(it)));
    assert_eq!(
        standing(&server),
        ["paid 300 0", "paid 220 80", "paid 60 240", "paid 60 240", "paid 60 240", "paid 60 240"]
    );

    // A version of the plan that starts in the middle of the year carries on with the year's deductible.
    let plan = server.get("/fhir/InsurancePlan/demo-plan").json;
    server.store(&edit(&plan, "", json!({"period": {"end": "2025-03-06"}})));
    server.store(&edit(&plan, "", json!({"id": "amended", "period": {"start": "2025-03-07"}})));
    assert_eq!(paid(&server, &scan(6)), "paid 60 240");

    // The second member joins the household, whose deductible has $200 left.
    server.store(&edit(&demo("members", "Coverage", "coverage-2"), "", json!({"subscriberId": "DHP100001"})));
    let walters = edit(&scan(7), "", json!({"patient": {"reference": "Patient/member-2"}}));
    assert_eq!(paid(&server, &walters), "paid 220 80");
}

#[test]
fn quotes_follow_the_accumulators_and_a_replacement_or_a_void_restores_them() {
    let server = Server::demo(&[]);
    sell_with_deductible(&server);
    redesign(&server, json!({"claims": {"fees": [{"codes": [format!("{}|{}", MRI.0, MRI.1)], "amount": 1000}]}}));
    assert_eq!(
        answer(&server, &order(MRI, LAKESIDE)),
        "covered no-auth cost-share-estimate:$600.00 [core-benefit cost-sharing]"
    );
    let scan = claim("s1", LAKESIDE, MRI, 1500, 0);
    let first = adjudicate(&server, &scan);
    assert_eq!(
        (gist(&first).as_str(), total(&first, "deductible"), left(&server)),
        ("paid 600 400", 500.0, (0.0, 1400.0))
    );
    assert_eq!(
        answer(&server, &order(MRI, LAKESIDE)),
        "covered no-auth cost-share-estimate:$200.00 [core-benefit cost-sharing]"
    );

    assert_eq!(adjudicate(&server, &scan), first);
    assert_eq!(paid(&server, &claim("twin", LAKESIDE, MRI, 1500, 0)), "duplicate 0 0");
    adjudicate(&server, &edit(&claim("twin", LAKESIDE, MRI, 1500, 0), "", json!({"status": "cancelled"})));
    post(&server, &format!("/fhir/{}/$reprocess", text(&first["claim"]["reference"]))).expect(200);
    assert_eq!((standing(&server), left(&server)), (vec!["paid 600 400".to_owned()], (0.0, 1400.0)));
    assert_eq!(server.get(&format!("/fhir/ExplanationOfBenefit/{}", text(&first["id"]))).json["status"], "cancelled");

    send(&server, &claim("s1", LAKESIDE, MRI, 400, 0)).expect_refusal(409, "name it in related");
    assert_eq!(paid(&server, &replacing(&claim("s1", LAKESIDE, MRI, 400, 0), "s1")), "paid 400 0");
    assert_eq!(paid(&server, &replacing(&claim("s2", LAKESIDE, MRI, 300, 0), "s1")), "paid 300 0");
    assert_eq!((standing(&server).len(), left(&server)), (1, (200.0, 1700.0)));
    send(&server, &replacing(&claim("s3", LAKESIDE, MRI, 300, 0), "s1")).expect_refusal(409, "replaced already");
    let walters = edit(&claim("s3", LAKESIDE, MRI, 300, 0), "/patient", json!({"reference": "Patient/member-2"}));
    assert_eq!((paid(&server, &replacing(&walters, "s2")).as_str(), left(&server)), ("paid 300 0", (500.0, 2000.0)));
}

#[test]
fn a_claim_can_carry_its_patient_and_name_a_stored_provider() {
    let server = Server::demo(&[]);
    let call = sample("order-sign");
    let parties = json!({"patient": {"reference": "Patient/ehr-patient-1"}, "provider": {"reference": "Organization/lakeside-hospital"}});
    let sent = edit(
        &edit(&claim("v", LAKESIDE, VISIT, 160, 0), "", parties),
        "/insurance/0/coverage",
        json!({"reference": "Coverage/ehr-coverage-1"}),
    );
    let (patient, coverage) = (call.pointer(PATIENT).unwrap(), call.pointer(COVERAGE).unwrap());
    let explanation = adjudicate(&server, &bundle(&[sent.clone(), patient.clone(), coverage.clone()]));
    assert_eq!(
        (gist(&explanation).as_str(), text(&explanation["patient"]["reference"])),
        ("paid 25 135", "Patient/member-1")
    );
    let stranger = edit(patient, "", json!({"birthDate": "1999-01-01"}));
    send(&server, &bundle(&[sent, stranger, coverage.clone()])).expect_refusal(422, "no member has");
}

#[test]
fn a_faulty_claim_is_refused_by_place_and_stores_nothing() {
    let server = Server::demo(&[]);
    let sound = claim("v", LAKESIDE, VISIT, 160, 0);
    for (pointer, more, words) in [
        ("", json!({"use": "preauthorization"}), "the use must be claim"),
        ("", json!({"identifier": null}), "needs an identifier"),
        ("", json!({"provider": {"display": "Somebody"}}), "needs an NPI"),
        ("", json!({"provider": {"reference": "Organization/gone"}}), "Organization/gone is not in the request"),
        ("", json!({"item": null}), "has no item"),
        ("", json!({"patient": {"reference": "Patient/gone"}}), "no Patient/gone"),
        ("", json!({"related": [{"reference": {"value": "never"}}]}), "send the original first"),
        ("", json!({"status": "cancelled"}), "send the original first"),
        ("/diagnosis/0", json!({"diagnosisCodeableConcept": {"text": "Sore knee"}}), "needs a code"),
        ("/item/0", json!({"net": {"value": -5}}), "-5 is not an amount"),
        ("/item/0", json!({"net": {"value": 1.005}}), "whole cents"),
        ("/item/0", json!({"net": {"value": 5, "currency": "EUR"}}), "only USD"),
        ("/item/0", json!({"net": null}), "needs a net amount"),
        ("/item/0", json!({"servicedDate": "2025-03"}), "a full date"),
        ("/item/0", json!({"servicedDate": day(9)}), "has not come"),
        ("/item/0", json!({"quantity": {"value": 0}}), "above 0"),
        ("/item/0", json!({"locationCodeableConcept": concept("urn:x", "moon")}), "not a place of service"),
    ] {
        send(&server, &edit(&sound, pointer, more)).expect_refusal(422, words);
    }
    send(&server, &edit(&sound, "", json!({"item": vec![&sound["item"][0]; 451]})))
        .expect_refusal(413, "at most 450 items");
    post(&server, "/fhir/Claim/none/$reprocess").expect_refusal(404, "no adjudicated claim");
    assert_eq!(
        (server.found("Claim?patient=member-1"), paid(&server, &sound).as_str()),
        (String::new(), "paid 25 135")
    );
}

#[test]
fn the_batch_reads_the_claims_that_were_paid_here() {
    let server = Server::demo(&[]);
    adjudicate(&server, &claim("a", LAKESIDE, MRI, 9000, -40));
    adjudicate(&server, &replacing(&claim("b", LAKESIDE, MRI, 500, -40), "a"));
    adjudicate(&server, &claim("c", RIVERBEND, MRI, 1500, -20));
    adjudicate(&server, &claim("d", RIVERBEND, VISIT, 100, 0));
    let folder = Folder::new();
    let output = run(&[
        "pricing",
        "run",
        "--stored-claims",
        "--rejects",
        &folder.path("rejects.csv"),
        "--db",
        &server.database(),
    ]);
    assert_eq!(output.status, Some(0), "{output:?}");
    let price = |npi| server.get(&format!("{ROSA}/quote?family=mri&provider={npi}")).json["price"].clone();
    assert_eq!([price(LAKESIDE), price(RIVERBEND)], ["100.00", "500.00"]);
}
