//! What `$davinci-data-export` sends.

use payerd_tests::{Folder, Server, Value, json};

use crate::support::*;

fn matched(server: &Server, all: &[(Person, &str)]) -> String {
    let request = asking_all(&Vec::from_iter(all.iter().map(|it| (it.0, opt_in("new", it.1, NEW_PAYER)))));
    Files::of(server.post(BULK_MATCH, &request), "").group("MatchedMembers")["id"].as_str().unwrap().to_owned()
}

#[test]
fn a_payer_gets_five_years_and_what_is_sensitive_only_by_consent() {
    let folder = Folder::new();
    let server = Server::demo(&["--config", &folder.write("payerd.toml", LABELLED)]);
    let condition = |id: &str, category: &str| {
        json!({
            "resourceType": "Condition", "id": id, "subject": {"reference": "Patient/member-1"}, "recordedDate": "2001-01-01",
            "clinicalStatus": concept("condition-clinical", "active"), "category": [concept("condition-category", category)],
        })
    };
    let all = [
        dated("recent", "member-1", -1820),
        dated("old", "member-1", -1830),
        dated("others", "member-3", -1),
        sensitive("withheld", "member-1"),
        sensitive("consented", "member-2"),
        condition("standing", "problem-list-item"),
        condition("past", "encounter-diagnosis"),
    ];
    all.iter().for_each(|it| server.store(it));
    let group = matched(&server, &[(ROSA, "regular"), (WALTER, "sensitive")]);
    let files =
        exported(&server, &group, "exportType=hl7.fhir.us.davinci-pdex%23payertopayer&_since=1990-01-01T00:00:00Z");
    assert_eq!([files.ids("Patient"), files.ids("Observation")], ["member-1 member-2", "consented recent"]);
    assert!(files.ids("Condition").contains("standing") && !files.ids("Condition").contains("past"));
    assert!(files.ids("Organization").contains("harbor-equipment") && files.ids("Consent").is_empty());

    let targets = Vec::from_iter(files.all("Provenance").iter().flat_map(|it| list(&it["target"])));
    for (of, resource) in
        ["Patient", "Observation", "Coverage"].iter().flat_map(|of| files.all(of).iter().map(move |it| (of, it)))
    {
        assert!(
            targets.contains(&&json!({"reference": format!("{of}/{}", resource["id"].as_str().unwrap())})),
            "{resource}"
        );
    }
    assert_eq!(files.all("Provenance")[0]["agent"][1]["who"]["reference"], "Organization/demo-payer");

    let only_rosa = exported(&server, &group, "patient=Patient/member-1&patient=Patient/member-3");
    assert_eq!([only_rosa.ids("Patient"), only_rosa.ids("Observation")], ["member-1", "recent"]);
    assert!(!only_rosa.ids("Organization").contains("harbor-equipment"));
    let filtered =
        exported(&server, &group, &format!("_type=Observation&_typeFilter=Observation%3Fdate=lt{}", day(-5)));
    assert_eq!((filtered.0.len(), filtered.ids("Observation")), (1, "recent".to_owned()));
    assert!(exported(&server, &group, "_until=2001-01-01T00:00:00Z").0.is_empty());
}

#[test]
fn claims_go_without_amounts_unless_a_contract_allows_them() {
    let folder = Folder::new();
    let server =
        Server::demo(&["--config", &folder.write("payerd.toml", format!("[exchange]\namounts_for = ['{CLINIC}']"))]);
    let mut claim = sample("claim");
    claim["item"][0]["servicedDate"] = json!(day(-2));
    let paid = server.post("/fhir/Claim/$adjudicate", &claim).expect(200).json["entry"][1]["resource"].clone();
    let profile = "http://hl7.org/fhir/us/carin-bb/StructureDefinition/C4BB-ExplanationOfBenefit-Pharmacy";
    server.store(&with(
        paid.clone(),
        json!({"id": "loaded", "extension": null, "meta": {"profile": [format!("{profile}|2.0.0")]}}),
    ));
    server.store(&attribution("clinic", json!({"reference": "Organization/cedar-clinic"}), &["member-2"]));
    server.store(&attribution("other", by_npi("9990000033"), &["member-2"]));
    let find = |group: &str, id: &Value| {
        let files = exported(&server, group, "");
        assert!(files.ids("Claim").is_empty() && files.ids("ClaimResponse").is_empty());
        files.all("ExplanationOfBenefit").iter().find(|it| it["id"] == *id).unwrap().clone()
    };
    for group in [matched(&server, &[(WALTER, "sensitive")]), "other".to_owned()] {
        let sent = find(&group, &paid["id"]);
        assert!(!["USD", "amount", "$"].iter().any(|it| sent.to_string().contains(it)), "{sent}");
        assert_eq!(sent["item"][0]["productOrService"], paid["item"][0]["productOrService"]);
        assert_eq!(sent["billablePeriod"], json!({"start": day(-2), "end": day(-2)}));
        assert_eq!(find(&group, &json!("loaded"))["meta"]["profile"], json!([format!("{profile}-Basis")]));
    }
    assert_eq!(find("clinic", &paid["id"]), paid);
}

#[test]
fn a_delta_starts_from_what_each_member_was_last_sent() {
    let server = Server::demo(&[]);
    let before_2016 = with(dated("ancient", "member-1", 0), json!({"effectiveDateTime": "2015-12-31"}));
    [dated("a", "member-1", -2500), dated("b", "member-2", -1), before_2016].iter().for_each(|it| server.store(it));
    let mut group = attribution("list", by_npi(CLINIC), &["member-1", "member-2", "member-3", "member-4"]);
    (group["member"][2]["inactive"], group["member"][3]["period"]) = (json!(true), json!({"end": day(-1)}));
    server.store(&group);
    let export = |kind: &str, query: &str| {
        exported(&server, "list", &format!("exportType=hl7.fhir.us.davinci-pdex%23provider-{kind}{query}"))
    };
    let noted = |at: usize| server.get("/fhir/Group/list").json["member"][at]["extension"].clone();

    assert_eq!((export("snapshot", "").ids("Patient"), noted(0)), ("member-1 member-2".to_owned(), Value::Null));
    assert_eq!(export("download", "&patient=Patient/member-1&_type=Observation").ids("Observation"), "a");
    assert_eq!((&noted(0)[1]["valueString"], noted(1)), (&json!("Observation"), Value::Null));
    assert!(noted(0)[0]["valueDateTime"].as_str().unwrap().starts_with(&day(0)[..4]));
    server.store(&dated("c", "member-1", -1));
    let delta = export("delta", "");
    assert_eq!([delta.ids("Observation"), delta.ids("Patient")], ["b c", "member-1 member-2"]);
    assert!(export("delta", "").0.is_empty());

    export("download", "&_typeFilter=Observation%3Fstatus=amended");
    assert_eq!(noted(0)[2]["valueString"], "Observation?status=amended");
    assert_eq!(export("delta", "").ids("Observation"), "a b c");
}

#[test]
fn a_bad_request_for_an_export_is_refused() {
    let server = Server::demo(&[]);
    server.store(&attribution("list", by_npi(CLINIC), &["member-1"]));
    server.store(&with(
        attribution("plain", by_npi(CLINIC), &["member-1"]),
        json!({"characteristic": null, "meta": null}),
    ));
    for (group, query, status, words) in [
        ("none", "", 404, "there is no Group/none"),
        ("plain", "", 422, "neither a matched Group nor an attribution list"),
        ("list", "exportType=hl7.fhir.us.davinci-pdex%23payertopayer", 400, "provider-download"),
        ("list", "_type=Claim", 400, "no part of this export"),
        ("list", "_since=soon", 400, "needs a time"),
        ("list", "patient=member-1", 400, "Patient/id"),
        ("list", "_typeFilter=Patient%3F_has:Consent:patient:status=active", 400, "takes no chains"),
        ("list", "_elements=id", 400, "not supported"),
    ] {
        server.send("POST", &export_path(group, query), &[], "").expect_refusal(status, words);
    }
}
