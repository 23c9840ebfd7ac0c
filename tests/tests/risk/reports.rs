//! Getting coding gap reports.

use payerd_tests::{Server, Value, json};

use crate::support::*;

fn group(members: &[&str]) -> Value {
    let members = Vec::from_iter(members.iter().map(|it| json!({"entity": {"reference": it}})));
    json!({"resourceType": "Group", "id": "panel", "type": "person", "actual": true, "member": members})
}

fn names(answer: &Value) -> Vec<&str> {
    list(&answer["parameter"]).iter().map(|it| it["name"].as_str().unwrap()).collect()
}

#[test]
fn a_report_has_each_kind_of_gap_with_its_evidence() {
    let server = Server::demo(&[]);
    let bundle = &evaluate(&server, MEMBER, "").expect(200).json["parameter"][0]["resource"];
    let [first] = resources(bundle, "MeasureReport")[..] else { panic!("{bundle}") };
    assert_eq!(gaps(first), DEMO_GAPS);
    assert_eq!(
        evidence(first, "cc-226"),
        ["Claim/risk-stay-2025", "Claim/risk-stay-2024", "Condition/risk-heart-failure"]
    );
    assert_eq!(["Patient", "Claim", "Condition", "Organization"].map(|it| resources(bundle, it).len()), [1, 2, 4, 1]);
    let closed = &first["group"][3];
    assert_eq!(extensions(closed, "StatusDate")[0]["valueDate"], "2025-04-14");
    assert_eq!(extensions(closed, "dxCode")[0]["valueCodeableConcept"], icd("I50.22"));
    assert_eq!([closed, &first["group"][1]].map(|it| it["population"][2]["count"].as_i64()), [Some(1), Some(0)]);

    // It is stored once, with its Measure, and that is no quality measure.
    assert_eq!((&report(&server, MEMBER), &server.get(&path(first)).json), (first, first));
    assert_eq!(server.found(&format!("Measure?url={}", first["measure"].as_str().unwrap())), "cms-hcc-v28");
    server.get(&format!("/fhir/Measure/$care-gaps?{YEAR}&subject=Patient/member-2&status=open-gap")).expect(200);
}

#[test]
fn models_are_named_by_id_url_or_identifier() {
    let server = Server::demo(&[]);
    let measure = |id: &str, name: &str, version: &str| {
        let url = format!("https://plan.example/{id}");
        json!({"resourceType": "Measure", "id": id, "url": url, "status": "active", "identifier": [{"value": name}], "version": version})
    };
    server.store(&measure("older", "CMS-HCC", "24"));
    server.store(&measure("drugs", "RxHCC", "8"));
    let measures = |more: &str| {
        let answer = evaluate(&server, MEMBER, more).expect(200).json;
        Value::from_iter(
            resources(&answer["parameter"][0]["resource"], "MeasureReport").iter().map(|it| it["measure"].clone()),
        )
    };
    assert_eq!(
        measures("&measureId=older&measureUrl=https://plan.example/older|24"),
        json!(["https://plan.example/older"])
    );
    assert_eq!(
        measures("&measureIdentifier=CMS-HCC"),
        json!(["https://plan.example/older", "urn:payerd:measure:cms-hcc-v28"])
    );
    let older =
        server.get(&format!("/fhir/Measure/older/$ra.evaluate-measure?{YEAR}&subject={MEMBER}")).expect(200).json;
    assert!(gaps(&older["parameter"][0]["resource"]["entry"][0]["resource"]).contains("85 historic closed-gap"));
    evaluate(&server, MEMBER, "&measureId=drugs").expect_refusal(422, "payerd computes CMS-HCC 24 and 28");
    evaluate(&server, MEMBER, "&measureId=none").expect_refusal(404, "no Measure has the id none");
}

#[test]
fn a_model_with_logic_has_its_gaps_in_the_denominator() {
    let server = Server::demo(&[]);
    let mut measure = server.get("/fhir/Measure/bowel-screening").json;
    let criteria = json!({"language": "text/cql-identifier", "expression": "Is Screened"});
    measure["group"][0]["stratifier"] = json!([{"code": {"text": "historic"}, "criteria": criteria}]);
    measure["group"][0]["code"] = concept("http://terminology.hl7.org/CodeSystem/cmshcc", "22");
    let meta = json!({"profile": [format!("{GUIDE}/StructureDefinition/ra-model-measure")]});
    let own =
        json!({"id": "digital", "url": "https://plan.example/digital", "meta": meta, "identifier": [{"value": "own"}]});
    server.store(&with(measure, own));
    server.store(&group(&["Patient/member-1", "Patient/member-2", MEMBER]));
    let answer = evaluate(&server, "Group/panel", "&measureId=digital").expect(200).json;
    let reports = Vec::from_iter(list(&answer["parameter"]).iter().map(|it| &it["resource"]["entry"][0]["resource"]));
    assert_eq!(
        Vec::from_iter(reports.iter().map(|it| gaps(it))),
        ["22 historic closed-gap", "22 suspected open-gap", ""]
    );
    assert!(evidence(reports[0], "cc-22").contains(&"Procedure/colonoscopy-1"));
    evaluate(&server, MEMBER, "&measureId=bowel-screening").expect_refusal(422, "model Measures that have logic");
}

#[test]
fn a_group_stands_for_its_members() {
    let server = Server::demo(&[]);
    server.store(&json!({"resourceType": "Patient", "id": "ageless"}));
    server.store(&group(&["Patient/ageless", "Patient/gone", MEMBER]));
    let stored = |query: &str| server.get(&format!("/fhir/MeasureReport/$report?{query}")).expect(200).json;
    let counts = |answer: &Value| {
        Vec::from_iter(list(&answer["parameter"]).iter().map(|it| resources(&it["resource"], "MeasureReport").len()))
    };
    assert_eq!(counts(&stored(&format!("{YEAR}&subject={MEMBER}"))), [0]);

    let answer = evaluate(&server, "Group/panel", "").expect(200).json;
    assert_eq!((names(&answer), counts(&answer)), (vec!["return", "outcome", "return"], vec![0, 0, 1]));
    assert!(answer["parameter"][0].to_string().contains("Patient/ageless cannot be scored: its birthDate"));

    let answer = stored("periodStart=2025-12-31&periodEnd=2026-06-30&subject=Group/panel");
    assert_eq!((names(&answer), counts(&answer)), (vec!["return", "outcome", "return"], vec![0, 0, 1]));
    assert_eq!(counts(&stored("periodStart=2026&periodEnd=2026&subject=Group/panel")), [0, 0, 0]);
    assert_eq!(names(&stored(&format!("{YEAR}&subject=Group/none"))), ["outcome"]);

    let id = report(&server, MEMBER)["id"].as_str().unwrap().to_owned();
    for query in
        ["category=ra&subject=Group/panel", "measurereport-category=ra&patient=risk-member&period=ge2025-06-01"]
    {
        assert_eq!(server.found(&format!("MeasureReport?{query}")), id);
    }
    assert!(
        server.found("MeasureReport?category=ra&_include=MeasureReport:evaluated-resource").contains("+risk-kidney")
    );
}

#[test]
fn bad_requests_are_refused() {
    let server = Server::demo(&[]);
    for operation in ["MeasureReport/$report", "Measure/$ra.evaluate-measure"] {
        for (query, words) in [
            (YEAR.to_owned(), "subject is required"),
            (format!("{YEAR}&subject=risk-member"), "must be Patient/id or Group/id"),
            (format!("periodStart=2025-01-01&subject={MEMBER}"), "periodEnd is required"),
            (format!("periodStart=2025-01-02&periodEnd=2025-01-01&subject={MEMBER}"), "before periodStart"),
            (format!("{YEAR}&subject={MEMBER}&status=open"), "not supported"),
        ] {
            server.get(&format!("/fhir/{operation}?{query}")).expect_refusal(400, words);
        }
        let widest = server.get(&format!("/fhir/{operation}?periodStart=0001&periodEnd=9999&subject={MEMBER}"));
        assert!(widest.status < 500, "{}", widest.text);
    }
    evaluate(&server, "Patient/gone", "").expect_refusal(404, "Patient/gone");
}

#[test]
fn a_provider_asks_by_person_and_card() {
    const PATH: &str = "/fhir/MeasureReport/$risk-gap";
    let server = Server::demo(&[]);
    let answer =
        server.send("POST", PATH, &[("contextId", "visit-7")], risk_gap("1944-05-20", &[]).to_string()).expect(200);
    assert_eq!(
        (&*gaps(resources(&answer.json, "MeasureReport")[0]), answer.header("contextid")),
        (DEMO_GAPS, "visit-7")
    );

    let filters = [
        json!({"name": "ccType", "valueCode": "suspected"}),
        json!({"name": "evidenceStatus", "valueCode": "open-gap"}),
    ];
    let narrow = server.post(PATH, &risk_gap("1944-05-20", &filters)).expect(200).json;
    assert_eq!(gaps(resources(&narrow, "MeasureReport")[0]), "327 suspected open-gap");
    assert_eq!(["Condition", "Claim"].map(|it| resources(&narrow, it).len()), [1, 0]);
    server
        .post(PATH, &risk_gap("1944-05-20", &[json!({"name": "ccType", "valueCode": "new"})]))
        .expect_refusal(400, "net-new");

    // No match and two matches get the same answer.
    let nobody = server.post(PATH, &risk_gap("1971-02-03", &[])).expect_refusal(422, "exactly one member");
    server.store(&with(server.get(&format!("/fhir/{MEMBER}")).json, json!({"id": "twin"})));
    let card = server.get("/fhir/Coverage/risk-coverage").json;
    server.store(&with(card, json!({"id": "twin", "beneficiary": {"reference": "Patient/twin"}})));
    assert_eq!(server.post(PATH, &risk_gap("1944-05-20", &[])).text, nobody.text);
}

#[test]
fn the_commands_list_scores_and_gaps() {
    let server = Server::demo(&[]);
    let row = |output: payerd_tests::Output| {
        output.stdout.lines().find(|it| it.starts_with("risk-member")).unwrap().to_owned()
    };
    // 0.524 for age and sex, 0.360, 0.299 and 0.077 for the heart, and 0.186 for a cancer that lacks support.
    assert_eq!(row(command(&server, &["members"])), "risk-member,1.446,1.275,CNA,1.260,2.464,0");
    let tag = json!({"tag": [{"system": "urn:payerd:risk:status", "code": "NE"}]});
    server.store(&with(server.get(&format!("/fhir/{MEMBER}")).json, json!({"meta": tag})));
    assert!(row(command(&server, &["members"])).contains(",NE,"));

    let listed = row(command(&server, &["gaps"]));
    let id = server.found(&format!("MeasureReport?subject={MEMBER}"));
    assert!(
        listed.ends_with(&format!("net-new,closed-gap,2025-04-14,applied-not-superseded,undocumented,{id}")),
        "{listed}"
    );
}
