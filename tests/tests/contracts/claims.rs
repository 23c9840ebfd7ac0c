//! Enrollment and paid claims, as the store has them.

use payerd_tests::{Server, Value, json, run};

use crate::support::*;

const TERMINOLOGY: &str = "http://terminology.hl7.org/CodeSystem";

fn with(mut resource: Value, changes: Value) -> Value {
    resource.as_object_mut().unwrap().extend(changes.as_object().unwrap().clone());
    resource
}

fn coverage(id: &str, start: &str, end: &str) -> Value {
    json!({"resourceType": "Coverage", "id": id, "status": "active", "beneficiary": {"reference": "Patient/p"},
        "payor": [{"reference": "Organization/demo-payer"}], "period": {"start": start, "end": end}})
}

fn amount(category: &str, dollars: u32) -> Value {
    json!({"category": concept(&format!("{TERMINOLOGY}/adjudication"), category), "amount": {"value": dollars, "currency": "USD"}})
}

fn explanation(id: &str, claim: &str, created: &str, adjudication: &[Value]) -> Value {
    json!({"resourceType": "ExplanationOfBenefit", "id": id, "status": "active", "use": "claim", "outcome": "complete",
        "type": concept(&format!("{TERMINOLOGY}/claim-type"), "professional"), "patient": {"reference": "Patient/p"},
        "created": created, "insurer": {"reference": "Organization/demo-payer"}, "provider": {"display": "A clinic"},
        "claim": {"reference": format!("Claim/{claim}")}, "insurance": [{"focal": true, "coverage": {"reference": "Coverage/a"}}],
        "item": [{"sequence": 1, "productOrService": {"text": "Care"}, "servicedDate": "2025-02-03", "adjudication": adjudication}]})
}

/// A server with the contract `all`, and the list `list` of these entries.
fn server(members: Value) -> Server {
    let server = Server::demo(&[]);
    server.store(&contract("all"));
    server.store(&json!({"resourceType": "Patient", "id": "p"}));
    let mut group = with(example("demo/contract/attribution.json"), json!({"id": "list", "member": members}));
    group["characteristic"][0]["valueReference"].as_object_mut().unwrap().remove("reference");
    server.store(&group);
    server
}

#[test]
fn overlapping_enrollment_is_not_counted_twice() {
    let entry = |id: &str, start: &str, end: &str| json!({"entity": {"reference": format!("Patient/{id}")}, "period": {"start": start, "end": end}});
    let server = server(json!([
        entry("p", "2024", "2025-08-31"),
        with(entry("p", "2025-03", "2025-10-01"), json!({"inactive": true})),
        {"entity": {"reference": "Patient/member-1"}, "inactive": true},
        entry("gone", "2025", "2025"),
    ]));
    let of_type = |code| json!({"type": concept(&format!("{TERMINOLOGY}/v3-ActCode"), code)});
    for resource in [
        coverage("a", "2025-01-02", "2025-06-30"),
        coverage("b", "2025-04-01", "2025-07-31"),
        with(coverage("drugs", "2025-06-01", "2025-08-31"), of_type("DRUGPOL")),
        with(coverage("teeth", "2025-01-01", "2025-12-31"), of_type("DENTAL")),
        with(coverage("void", "2025-01-01", "2025-12-31"), json!({"status": "cancelled"})),
        with(
            coverage("child", "2025-01-01", "2025-12-31"),
            json!({"subscriber": {"reference": "Patient/p"}, "beneficiary": {"reference": "Patient/c"}}),
        ),
        with(coverage("theirs", "2025-09-01", "2025-12-31"), json!({"payor": [{"reference": "Organization/other"}]})),
    ] {
        server.store(&resource);
    }
    let report = &reports(ask(&server, "all", "subject=Group/list", ""))[0];
    check(report, "member-months=9 med-member-months=8 eligible-member=1 paid-claim=none");
    assert!(
        notes(report).contains("not stored, and count for nothing: 1") && notes(report).contains("contract-payer: 2")
    );
    assert_eq!(report["subject"]["extension"][0]["valueReference"]["reference"], "Organization/cedar-clinic");

    let mut own = contract("all");
    own["extension"].as_array_mut().unwrap().push(
        json!({"url": format!("{OWN}/contract-payer"), "valueReference": {"reference": "Organization/demo-payer"}}),
    );
    server.store(&own);
    check(&reports(ask(&server, "all", "subject=Group/list", ""))[0], "member-months=7 med-member-months=6");
}

#[test]
fn costs_are_what_stood_paid_on_the_paid_through_date() {
    let server = server(json!([{"entity": {"reference": "Patient/p"}}]));
    let paid = |id, claim, created, dollars| {
        explanation(id, claim, created, &[amount("eligible", dollars + 7), amount("benefit", dollars)])
    };
    let (cancelled, prior) =
        (json!({"status": "cancelled"}), concept(&format!("{TERMINOLOGY}/ex-relatedclaimrelationship"), "prior"));
    for resource in [
        coverage("a", "2025-01-01", "2025-12-31"),
        paid("plain", "1", "2025-03-01", 1),
        with(paid("late", "2", "2025-03-01", 2), json!({"payment": {"date": "2025-06-01"}})),
        with(paid("voided", "3", "2025-03-01", 4), cancelled.clone()),
        with(paid("first-edition", "4", "2025-03-01", 8), cancelled),
        paid("second-edition", "4", "2025-07-01", 16),
        paid("replaced", "5", "2025-03-01", 32),
        with(
            paid("replacement", "6", "2025-07-01", 64),
            json!({"related": [{"claim": {"reference": "Claim/5"}, "relationship": prior}]}),
        ),
        with(paid("authorization", "7", "2025-03-01", 128), json!({"use": "preauthorization"})),
        with(
            explanation("in-total", "8", "2025-03-01", &[amount("submitted", 999)]),
            json!({"total": [amount("benefit", 256)]}),
        ),
        with(
            explanation("in-payment", "9", "2025-03-01", &[amount("submitted", 999)]),
            json!({"payment": {"amount": {"value": 512}}}),
        ),
        explanation("silent", "10", "2025-03-01", &[amount("eligible", 999)]),
        explanation("denied", "11", "2025-03-01", &[amount("eligible", 0), amount("benefit", 0)]),
        with(paid("foreign", "12", "2025-03-01", 0), json!({"payment": {"amount": {"value": 5, "currency": "EUR"}}})),
    ] {
        server.store(&resource);
    }
    let report = |query: &str| reports(ask(&server, "all", &format!("subject=Group/list&{query}"), "")).remove(0);
    check(&report("paidThrough=2025-05-31"), "med-cost=$809.00 rx-cost=none");
    check(&report("paidThrough=2025-06-01"), "med-cost=$811.00");
    let report = report("");
    check(&report, "med-cost=$851.00");
    for words in ["state no paid amount, and are in no cost: 1", "cannot be read, and are left out: 1"] {
        assert!(notes(&report).contains(words), "{}", notes(&report));
    }
}

#[test]
fn the_plan_is_told_which_members_and_records_are_at_fault_and_no_report_names_them() {
    let server = server(json!([{"entity": {"reference": "Patient/member-1"}}]));
    let mut foreign = explanation("foreign", "private-number", "2025-03-01", &[amount("benefit", 0)]);
    foreign["patient"]["reference"] = json!("Patient/member-1");
    server.store(&with(foreign, json!({"payment": {"amount": {"value": 5, "currency": "EUR"}}})));
    let mut measure = server.get("/fhir/Measure/bowel-screening").json;
    let failing = json!({"language": "text/fhirpath", "expression": "(id | birthDate).single()"});
    measure["group"][0]["stratifier"] = json!([{"id": "failing", "criteria": failing}]);
    server.store(&measure);

    let answer = ask(&server, "all", "subject=Group/list&persist=true", "").expect(200).json;
    let stored = server.get("/fhir/MeasureReport?category=vbp").expect(200).text;
    let printed = run(&["contract", "report", "all", "--subject", "Group/list", "--db", &server.database()]);
    let outcome = answer["entry"][2]["resource"].to_string();
    for words in ["Patient/member-1", "private-number"] {
        assert!(outcome.contains(words) && printed.stderr.contains(words), "{words}: {outcome} {printed:?}");
        assert!(!stored.contains(words) && !printed.stdout.contains(words), "{words}: {stored}");
    }
    for words in ["1 of 1 subjects could not be evaluated", "cannot be read, and are left out: 1"] {
        assert!(stored.contains(words), "{stored}");
    }
}

#[test]
fn a_claim_that_payerd_adjudicates_is_in_the_cost() {
    let (server, claim) = (Server::demo(&[]), example("requests/claim.json"));
    let mut open = contract("open");
    open["effectivePeriod"] = json!({"start": "2025-06-01"});
    server.store(&open);
    let answer = server.post("/fhir/Claim/$adjudicate", &claim).expect(200).json;
    let paid = answer["entry"][1]["resource"]["payment"]["amount"]["value"].as_f64().unwrap();
    let report = |query: &str| reports(ask(&server, "open", query, "")).remove(0);
    assert!(paid > 0.0);
    // Without an end, the period is the whole months that have been paid through.
    check(&report("paidThrough=2025-07-30"), "member-months=5 paid-claim=$5550.00");
    ask(&server, "open", "paidThrough=2025-06-29", "").expect_refusal(400, "no whole month");
    check(&report("periodEnd=2025-06"), &format!("paid-claim=${:.2}", 5550.0 + paid));
}

#[test]
fn risk_and_closed_gaps_come_from_the_members_claims() {
    let server = server(
        json!([{"entity": {"reference": "Patient/p"}}, {"entity": {"reference": "Patient/member-1"}, "period": {"end": "2025-04"}}]),
    );
    let coded = |id, kind, day: &str| {
        let mut claim = explanation(id, id, day, &[amount("benefit", 1)]);
        claim["item"][0]["servicedDate"] = json!(day);
        let bill = json!({"sequence": 1, "category": concept("http://hl7.org/fhir/us/carin-bb/CodeSystem/C4BBSupportingInfoType", "typeofbill"),
            "code": concept("https://www.nubc.org/CodeSystem/TypeOfBill", "111")});
        claim["item"][0]["productOrService"] =
            concept("http://www.cms.gov/Medicare/Coding/HCPCSReleaseCodeSets", "G0439");
        with(
            claim,
            json!({"type": concept(&format!("{TERMINOLOGY}/claim-type"), kind), "supportingInfo": [bill],
            "diagnosis": [{"sequence": 1, "diagnosisCodeableConcept": concept("http://hl7.org/fhir/sid/icd-10-cm", "E11.9")}]}),
        )
    };
    server.store(&json!({"resourceType": "Patient", "id": "p", "gender": "female", "birthDate": "1953-06-01"}));
    server.store(&coverage("a", "2024-01-01", "2025-12-31"));
    server.store(&coded("before", "institutional", "2024-05-05"));
    server.store(&coded("now", "institutional", "2025-05-05"));
    let report = |rows| reports(ask(&server, "all", "subject=Group/list", rows)).remove(0);
    // V28 gives a woman of 72 0.395, and 0.166 for diabetes. The other member is 64, and has four months at 0.436.
    let expected = "avg-risk-score=0.5298 condition-count=1 1-gap-closed=1 2-gap-closed=0 quality-pmt-chronic=$25.00";
    check(&report("closed-gap-rate,25"), expected);
    let scores = ["", "risk-model,V24", "risk-score,payment"].map(|it| score(group(&report(it), "actual-hcc-raf")));
    assert!(scores[0] != scores[1] && scores[2] < scores[0], "{scores:?}");
    let mut visit = coded("visit", "professional", "2025-06-06");
    visit.as_object_mut().unwrap().remove("supportingInfo");
    server.store(&visit);
    assert!(notes(&report("")).contains("avg-risk-score is left out: it lacks the list of procedures"));
}
