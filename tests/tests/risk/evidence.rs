//! Which claims and conditions count.

use payerd_tests::{Folder, Server, Value, json, run};

use crate::support::*;

const CLOSED: &str = "38 net-new closed-gap undocumented";

fn explanation(id: &str, of: &Value, diagnosis: &str) -> Value {
    let own = json!({
        "resourceType": "ExplanationOfBenefit", "outcome": "complete", "insurer": {"display": "The plan"},
        "claim": {"reference": format!("Claim/{}", of["id"].as_str().unwrap())},
        "insurance": [{"focal": true, "coverage": {"display": "The plan"}}],
    });
    with(claim(id, "p", diagnosis), own)
}

fn visit(procedure: &str) -> Value {
    let item =
        json!([{"sequence": 1, "productOrService": {"coding": [{"code": procedure}]}, "servicedDate": "2025-05-01"}]);
    with(claim("a", "p", "e119"), json!({"type": hl7("claim-type", "professional"), "subType": null, "item": item}))
}

/// The gaps of a patient who has only these resources.
fn gaps_from(server: &Server, resources: &[Value]) -> String {
    resources.iter().chain([&patient("p")]).for_each(|it| server.store(it));
    let found = gaps(&report(server, "Patient/p"));
    for resource in resources {
        server.delete(&format!(
            "/fhir/{}/{}",
            resource["resourceType"].as_str().unwrap(),
            resource["id"].as_str().unwrap()
        ));
    }
    found
}

#[test]
fn only_the_last_word_on_a_claim_counts() {
    let (server, first) = (Server::serve(&[]), claim("a", "p", "E11.9"));
    let changed = |changes| with(first.clone(), changes);
    let prior =
        json!([{"claim": {"reference": "Claim/a"}, "relationship": hl7("ex-relatedclaimrelationship", "prior")}]);
    let admitting = json!([{"sequence": 1, "diagnosisCodeableConcept": icd("E11.9"), "type": [hl7("ex-diagnosistype", "admitting")]}]);
    for (resources, expected) in [
        (vec![first.clone()], CLOSED),
        (vec![explanation("e", &first, "E11.9")], CLOSED),
        (vec![first.clone(), explanation("e", &first, "I50.9")], "226 net-new closed-gap undocumented"),
        (vec![changed(json!({"status": "cancelled"})), explanation("e", &first, "E11.9")], ""),
        (vec![first.clone(), with(explanation("e", &first, "E11.9"), json!({"status": "cancelled"}))], ""),
        (vec![first.clone(), with(claim("b", "p", "I10"), json!({"related": prior}))], ""),
        (vec![changed(json!({"use": "preauthorization"}))], ""),
        (vec![changed(json!({"diagnosis": admitting}))], ""),
        (vec![changed(json!({"billablePeriod": {"start": "2024-12-28", "end": "2025-01-02"}}))], CLOSED),
        (vec![changed(json!({"subType": {"coding": [{"code": "0211"}]}}))], "38 suspected open-gap"),
        (vec![changed(json!({"subType": null}))], "38 suspected pending no-bill-type"),
    ] {
        assert_eq!(gaps_from(&server, &resources), expected, "{resources:?}");
    }
}

#[test]
fn a_professional_claim_needs_the_operator_s_list() {
    let server = Server::serve(&[]);
    [patient("p"), visit("G0439")].iter().for_each(|it| server.store(it));
    let answer = evaluate(&server, "Patient/p", "").expect(200);
    assert_eq!(gaps(&report(&server, "Patient/p")), "38 suspected pending no-procedure-list");
    assert!(answer.text.contains("Claims that confirm nothing, since no list of eligible procedures is loaded"));
    let scores = command(&server, &["members"]);
    assert!(
        scores.stdout.ends_with("p,0.396,0.349,CNA,0.396,0.562,1\n") && scores.stderr.contains("too low"),
        "{scores:?}"
    );

    let folder = Folder::new();
    folder.write(
        "list.csv",
        "Eligible codes\nHCPCS/CPT Code,Description,Included in 2025\nG0439,Visit,yes\nA0428,Ride,no\n",
    );
    let settings = folder.write("payerd.toml", "risk.eligible_procedures = 'list.csv'");
    let server = Server::serve(&["--config", &settings]);
    assert_eq!(gaps_from(&server, &[visit("G0439")]), CLOSED);
    assert_eq!(gaps_from(&server, &[visit("A0428")]), "38 suspected open-gap");

    folder.write("list.csv", "code\nG0439\nvisit\n");
    let refused = run(&["risk", "members", "--config", &settings, "--db", &server.database()]);
    assert!(refused.status == Some(2) && refused.stderr.contains("row 3: \"visit\" is not a CPT"), "{refused:?}");
}

#[test]
fn a_report_follows_the_record() {
    let server = Server::demo(&[]);
    let before = report(&server, MEMBER);
    server.store(&condition("risk-kidney", "N18.4"));
    server.store(&with(
        condition("no-cancer", "C50.911"),
        json!({"verificationStatus": hl7("condition-ver-status", "refuted")}),
    ));
    server.store(&with(condition("other", ""), json!({"code": concept("http://snomed.info/sct", "44054006")})));
    let after = report(&server, MEMBER);
    let expected = DEMO_GAPS
        .replace("23 net-new closed-gap undocumented", "23 suspected invalid-gap refuted")
        .replace("327 suspected open-gap", "327 suspected closed-gap");
    assert_eq!((gaps(&after), &after["id"]), (expected, &before["id"]));
    let since = |report: &Value, at: usize| extensions(&report["group"][at], "StatusDate")[0]["valueDate"].clone();
    assert_eq!([since(&after, 1), since(&after, 6)], [since(&before, 1), after["date"].clone()]);
    assert!(evaluate(&server, MEMBER, "").text.contains("for lack of an ICD-10-CM code: 1"));
}
