//! The performance report, and what the server does with reports.

use base64::prelude::{BASE64_STANDARD, Engine};
use payerd_tests::{Server, json};

use crate::support::*;

#[test]
fn the_demo_s_tour_reports_on_its_contract_and_stores_the_reports_once() {
    let (server, request) = (Server::demo(&[]), example("requests/contract-report.json"));
    assert!(server.stdout().contains("54 member months, 3 stars, and 1782.50 dollars"));
    reports(ask(&server, "cedar-contract", "", ""));
    assert_eq!(server.found("MeasureReport?category=vbp"), "");
    let [first, again] = [(); 2].map(|()| reports(server.post("/fhir/Measure/$contract-report", &request)));
    let report = &again[0];
    check(
        report,
        "member-months=54 eligible-member=5 med-cost=$31500.00 rx-cost=$3950.00 med-rx-cost-pmpm=$656.48
         med-rx-cost-target=$39015.00 variance-cost=$3565.00 weighted-avg-star=3 earnings-ssl=$1782.50 earnings-ccf=$270.00
         earnings-qip=$40.00 inpatient-admission=444.44/10*3 readmission=222.22/10*3 ed-visit=222.22/10*3 snf-avg-los=10d
         avg-member-office-visit=80% med-loss-ratio=none",
    );
    assert!(notes(report).contains("med-loss-ratio is left out: it lacks quality-improvement-cost"));
    assert_eq!(
        strata(group(report, "med-rx-cost-pmpm")),
        ["Cedar Clinic North=$1234.17", "Cedar Clinic South=$194.33"]
    );
    let streams = extensions(group(report, "earnings-ssl"), "payment-stream");
    assert_eq!(
        Vec::from_iter(streams.iter().map(|it| name(&it["extension"][0]["valueCodeableConcept"]))),
        ["ssq", "ssl"]
    );
    assert_eq!(report["evaluatedResource"][0]["extension"][0]["valueString"], "weighted-avg-star");
    assert_eq!(
        extensions(&again[1], "attribution-list")[0]["valueReference"]["reference"],
        report["subject"]["reference"]
    );

    let [performance, quality] = [0, 1].map(|it| first[it]["id"].as_str().unwrap());
    let both = format!("{performance} {quality}");
    for (query, expected) in [
        ("category=vbp&date=gt2020&period=2025&status=complete&reporter=Organization/demo-payer", &*both),
        ("category=ra", ""),
        ("period=2024", ""),
        ("patient=member-1", ""),
        (&format!("identifier={quality}"), quality),
        ("measure=https://demo-payer.example/fhir/Measure/cedar-contract", performance),
        ("subject=Group/cedar-attribution", performance),
        ("subject-organization=Organization/cedar-clinic", performance),
        (&format!("evaluated-resource=MeasureReport/{quality}"), performance),
        (&format!("_id={performance}&_include=MeasureReport:evaluated-resource"), &format!("{performance} +{quality}")),
    ] {
        assert_eq!(server.found(&format!("MeasureReport?{query}")), expected, "{query}");
    }

    let mut bare = example("demo/contract/contract.json");
    bare.as_object_mut().unwrap().remove("relatedArtifact");
    server.store(&bare);
    reports(ask(&server, "cedar-contract", "persist=true", ""));
    assert_eq!(server.found("MeasureReport?category=vbp"), performance);
}

#[test]
fn contracts_and_reports_take_every_interaction_and_either_form_of_subject() {
    let server = Server::demo(&[]);
    let made = reports(ask(&server, "cedar-contract", "", "revenue,45900"));
    let with_subject = |subject| {
        let mut report = made[0].clone();
        report["subject"] = subject;
        report
    };
    let by_group = with_subject(json!({"reference": "Group/cedar-attribution"}));
    let by_organization = with_subject(json!({"extension": made[0]["subject"]["extension"]}));
    server
        .post("/fhir/MeasureReport", &with_subject(json!({"display": "Cedar"})))
        .expect_refusal(422, "organization-subject");
    for (resource, status) in [
        (contract("other"), "retired"),
        (by_group, "pending"),
        (by_organization, "pending"),
        (made[1].clone(), "pending"),
    ] {
        let of = resource["resourceType"].as_str().unwrap();
        let created = server.post(&format!("/fhir/{of}"), &resource).expect(201).json;
        let id = created["id"].as_str().unwrap();
        let (path, patch) =
            (format!("/fhir/{of}/{id}"), json!([{"op": "replace", "path": "/status", "value": status}]));
        server.put(&path, &created).expect(200);
        server.send("PATCH", &path, &[("content-type", "application/json-patch+json")], patch.to_string()).expect(200);
        assert_eq!(
            (server.found(&format!("{of}?status={status}")), &server.get(&path).json["status"]),
            (id.to_owned(), &json!(status))
        );
        assert!(server.delete(&path).status < 300);
        server.get(&path).expect(410);
        for kind in ["transaction", "batch"] {
            let entry = json!({"resource": resource, "request": {"method": "POST", "url": of}});
            let answer =
                server.post("/fhir", &json!({"resourceType": "Bundle", "type": kind, "entry": [entry]})).expect(200);
            assert!(
                answer.json["entry"][0]["response"]["status"].as_str().unwrap().starts_with("201"),
                "{}",
                answer.text
            );
        }
    }
}

#[test]
fn a_contract_chooses_its_metrics_and_strata_and_may_have_metrics_of_its_own() {
    let (server, mut own) = (Server::demo(&[]), contract("own"));
    let part = |code| json!({"code": concept(&format!("{GUIDE}/CodeSystem/measure-stratifier-example"), code), "criteria": {"language": "text/fhirpath", "expression": code}});
    own["group"] = json!([
        {"code": concept(&format!("{GUIDE}/CodeSystem/vbp-performance-metric"), "revenue-pmpm"), "stratifier": [{"component": [part("facility"), part("cohort")]}]},
        {"code": concept("https://plan.example/metrics", "hotline-bonus")},
        {"code": concept("https://plan.example/metrics", "absent")},
    ]);
    server.store(&own);
    let mut coverage = server.get("/fhir/Coverage/coverage-1").json;
    coverage["type"] = concept("http://terminology.hl7.org/CodeSystem/v3-ActCode", "HMO");
    server.store(&coverage);
    let rows = "revenue,5400\nrevenue,2400,,cedar clinic north,HMO\nhotline-bonus,$12.50\nrevenue,1,,nowhere";
    let made = reports(ask(&server, "own", "", rows));
    check(&made[0], "revenue-pmpm=$100.00 hotline-bonus=$12.50 absent=none member-months=none");
    assert_eq!(strata(group(&made[0], "revenue-pmpm")), ["Cedar Clinic North+hmo=$200.00"]);
    for words in ["revenue-pmpm is left out of 2 of its strata", "absent is left out", "not reported: facility nowhere"]
    {
        assert!(notes(&made[0]).contains(words), "{}", notes(&made[0]));
    }
    server.store(&contract("all"));
    let made = reports(ask(
        &server,
        "all",
        "periodStart=2025-07&periodEnd=2025-12",
        "stratify-by,group\nstratify-by,geography",
    ));
    assert_eq!(strata(group(&made[0], "member-months")), ["Cedar Clinic=27", "unknown=27"]);
    assert_eq!(list(&made[0]["group"]).len() + notes(&made[0]).matches(" is left out: ").count(), 93);
}

#[test]
fn a_sheet_may_be_an_attachment_and_the_later_one_wins() {
    let server = Server::demo(&[]);
    let attached = |data: &str| {
        let first = json!({"name": "inputs", "valueString": "name,value\nrevenue,1"});
        let second = json!({"name": "inputs", "valueAttachment": {"title": "later.csv", "data": data}});
        let request = json!({"resourceType": "Parameters", "parameter": [first, second]});
        server.post("/fhir/Measure/cedar-contract/$contract-report", &request)
    };
    check(&reports(attached(&BASE64_STANDARD.encode(b"Caf\xe9\r\nName;Value\r\nRevenue;2,50")))[0], "revenue=$2.50");
    attached(&BASE64_STANDARD.encode(b"PK\x03\x04")).expect_refusal(400, "later.csv: it cannot be read as an .xlsx");
    attached("?").expect_refusal(400, "base64");
}

#[test]
fn a_bad_request_or_contract_is_refused_with_its_cause() {
    let server = Server::demo(&[]);
    for (id, query, rows, status, words) in [
        ("nothing", "", "", 404, "Measure/nothing"),
        ("bowel-screening", "", "", 422, "not a contract"),
        ("cedar-contract", "subject=Group/none", "", 404, "Group/none is not stored"),
        ("cedar-contract", "subject=Patient/member-1", "", 400, "Group/id"),
        ("cedar-contract", "periodStart=2024", "", 400, "does not lie within"),
        ("cedar-contract", "periodStart=2025-05&periodEnd=2025-04", "", 400, "ends before it starts"),
        ("cedar-contract", "paidThrough=soon", "", 400, "paidThrough"),
        ("cedar-contract", "reporter=Organization/none", "", 404, "reporter"),
        ("cedar-contract", "other=1", "", 400, "not supported"),
        ("cedar-contract", "", "revenue,x\nloss-cap,5", 400, "inputs, row 3, column B"),
        ("cedar-contract", "", "star-4,70,BowelScreening", 422, "write 70%"),
    ] {
        ask(&server, id, query, rows).expect_refusal(status, words);
    }
    let mut faulty = contract("faulty");
    faulty["extension"] =
        json!([{"url": format!("{OWN}/contract-terms"), "extension": [{"url": "savings-share", "valueDecimal": 50}]}]);
    server.store(&faulty);
    ask(&server, "faulty", "", "").expect_refusal(422, "savings-share: 50 is ambiguous");
    faulty.as_object_mut().unwrap().remove("extension");
    server.store(&faulty);
    ask(&server, "faulty", "", "").expect_refusal(400, "give the Group as the subject");
}
