//! A client that is registered as a provider or a payer sees its own members, Groups, reports and files, and no others.

use payerd_tests::{Value, json, run};

use crate::support::*;

/// The clinic has the first two members, and another provider the third.
fn attributed(plan: &Plan) -> (As<'_>, As<'_>) {
    plan.staff().send("DELETE", "/fhir/Group/cedar-attribution", &Value::Null);
    let all = [
        attribution("clinic", json!({"reference": "Organization/cedar-clinic"}), &["member-1", "member-2"]),
        attribution("other", by_npi("1230000009"), &["member-3"]),
        dated("one", "member-1", -1),
        dated("two", "member-2", -1),
        dated("three", "member-3", -1),
        sensitive("labelled", "member-1"),
    ];
    all.iter().for_each(|it| drop(plan.staff().put(it).expect(201)));
    (plan.party("clinic", "--provider", CLINIC), plan.party("other", "--provider", "1230000009"))
}

#[test]
fn an_opt_out_stops_the_next_export_and_direct_reads_until_it_is_revoked() {
    let plan = Plan::new();
    let (clinic, member) = (attributed(&plan).0, plan.member("member-2"));
    let earlier = manifest(clinic.send("POST", &export_path("clinic", ""), &Value::Null), &clinic.1);
    assert_eq!(Files::listed(&earlier, &clinic.1).ids("Observation"), "one two");

    member.put(&choice("no", "member-2", "deny")).expect(201);
    let files = clinic.export("clinic", "");
    assert_eq!([files.ids("Patient"), files.ids("Observation")], ["member-1", "one"]);
    assert!(files.all("OperationOutcome")[0].to_string().contains("1 of the 2 members"));
    assert!(!json!(files.0).to_string().contains("member-2"));
    assert_eq!(Files::listed(&earlier, &clinic.1).ids("Observation"), "one");
    for path in ["Observation/two", "Patient/member-2", "Patient/member-2/$everything", "Observation/two/_history"] {
        clinic.get(&format!("/fhir/{path}")).expect(403);
    }
    assert_eq!(ids(&clinic.find("/fhir/Observation?patient=member-2")), "");
    let group = clinic.get("/fhir/Group/clinic").expect(200).json;
    assert_eq!((list(&group["member"]).len(), &group["extension"][0]["valueQuantity"]), (1, &json!({"value": 1})));
    assert!(!clinic.get("/fhir/Group/clinic/_history").expect(200).text.contains("member-2"));

    member.put(&choice("yes", "member-2", "permit")).expect(201);
    assert_eq!(clinic.export("clinic", "").ids("Observation"), "one two");
    member.put(&choice("no-again", "member-2", "deny")).expect(201);
    clinic.get("/fhir/Observation/two").expect(403);
}

#[test]
fn searches_and_includes_keep_to_the_partys_members() {
    let plan = Plan::new();
    let (clinic, other) = attributed(&plan);
    for (query, expected) in [
        ("Observation?status=final", "one two"),
        ("Observation?patient=member-1,member-3", "one"),
        ("Observation?_id=three,labelled", ""),
        ("Observation?patient.name=Raman", ""),
        ("Patient?_has:Observation:patient:_id=labelled", ""),
        ("Patient?_elements=gender", "member-1 member-2"),
        ("Patient?_id=member-1&_revinclude=Observation:patient&_include:iterate=Observation:performer", "member-1 one"),
        ("Organization?_id=harbor-equipment&_revinclude=Observation:performer", "harbor-equipment"),
        ("Group?_id=clinic,other&_include=Group:member", "clinic member-1 member-2"),
    ] {
        assert_eq!(ids(&clinic.find(&format!("/fhir/{query}"))), expected, "{query}");
    }
    assert_eq!(clinic.get("/fhir/Observation?_summary=count").json["total"], 2);
    assert_eq!(ids(&other.find("/fhir/Group")), "other");
    let everything = clinic.get("/fhir/Patient/member-1/$everything?_count=1000").expect(200).text;
    assert!(
        everything.contains("\"one\"") && !everything.contains("labelled") && !everything.contains("harbor"),
        "{everything}"
    );
    let batch = bundle("batch", &["one", "three"].map(|it| ("GET", &*format!("Observation/{it}").leak(), Value::Null)));
    let answers = clinic.send("POST", "/fhir", &batch).expect(200).json;
    assert_eq!([0, 1].map(|it| &answers["entry"][it]["response"]["status"].as_str().unwrap()[..3]), ["200", "403"]);

    let accepted = clinic.send("POST", &export_path("clinic", ""), &Value::Null);
    fetch(accepted.header("content-location"), &other.1).expect(403);
    fetch(manifest(accepted, &clinic.1)["output"][0]["url"].as_str().unwrap(), &other.1).expect(403);
    for path in [
        "Group/other",
        "Group/none",
        "Observation/labelled",
        "Claim?patient=member-1",
        "Consent",
        "Measure",
        "Observation?_content=x",
    ] {
        clinic.get(&format!("/fhir/{path}")).expect(403);
    }
    clinic.send("POST", &export_path("other", ""), &Value::Null).expect(403);
}

#[test]
fn a_provider_reads_claims_without_amounts_and_only_its_own_reports() {
    let plan = Plan::new();
    let ((clinic, _), staff) = (attributed(&plan), plan.staff());
    let paid = staff.send("POST", "/fhir/Claim/$adjudicate", &sample("claim")).expect(200).json;
    let id = paid["entry"][1]["resource"]["id"].as_str().unwrap();
    for path in [
        format!("/{id}"),
        format!("/{id}/_history/1"),
        format!("?_id={id}"),
        format!("?_id={id}&_elements=total,status"),
    ] {
        let shown = clinic.get(&format!("/fhir/ExplanationOfBenefit{path}")).expect(200).text;
        assert!(shown.contains(id) && !shown.contains("USD"), "{shown}");
    }
    for (id, kind, subject) in [
        ("ours", "summary", "Group/clinic"),
        ("theirs", "summary", "Group/other"),
        ("listing", "subject-list", "Group/clinic"),
        ("first", "individual", "Patient/member-1"),
        ("third", "individual", "Patient/member-3"),
    ] {
        let report = json!({
            "resourceType": "MeasureReport", "id": id, "status": "complete", "type": kind, "measure": "urn:measure",
            "subject": {"reference": subject}, "period": {"start": "2025", "end": "2025"},
        });
        staff.put(&report).expect(201);
        assert_eq!(
            clinic.get(&format!("/fhir/MeasureReport/{id}")).status,
            if ["ours", "first"].contains(&id) { 200 } else { 403 }
        );
    }
    let found = |query: &str| ids(&clinic.find(&format!("/fhir/MeasureReport?measure=urn:measure{query}")));
    assert_eq!(
        [found(""), found("&subject=Group/clinic"), found("&patient=Group/clinic"), found("&patient=Group/other")],
        ["first ours", "ours", "first", ""]
    );
}

#[test]
fn a_submitters_group_attributes_nobody() {
    let plan = Plan::new();
    let clinic = plan.party("clinic", "--provider", CLINIC);
    plan.staff().send("DELETE", "/fhir/Group/cedar-attribution", &Value::Null);
    let mut group = attribution("forged", by_npi(CLINIC), &["member-1"]);
    group["meta"]["tag"] = json!([{"system": "urn:payerd:source", "code": "submitter/clinic"}]);
    plan.staff().put(&group).expect(201);
    clinic.get("/fhir/Patient/member-1").expect(403);
}

#[test]
fn no_route_shows_a_party_another_member_or_lets_it_write() {
    let plan = Plan::new();
    attributed(&plan);
    for (id, role) in [("payer", "--payer"), ("provider", "--provider")] {
        plan.register(id, &[role, CLINIC, "--scope", "system/*.cruds"]);
        let (caller, mut tried) = (plan.token(id, "system/*.cruds"), 0);
        for route in
            run(&["routes"]).stdout.lines().filter(|it| !it.contains("\tnothing") && !it.contains("\t/console"))
        {
            let [method, pattern, _] = route.split('\t').collect::<Vec<_>>()[..] else { panic!("{route}") };
            let path = pattern
                .replace("{type}/{id}", "Observation/three")
                .replace("{type}", "Observation")
                .replace("{version}", "1");
            let path = path
                .replace("Patient/{id}", "Patient/member-3")
                .replace("Group/{id}", "Group/other")
                .replace("{member}", "member-3");
            let query = if path.ends_with("$docref") { "patient=member-3" } else { "subject=Patient/member-3" };
            let body =
                if method == "GET" || path.contains(['$', '_']) { Value::Null } else { dated("three", "member-3", -9) };
            let answer = caller.send(method, &format!("{}?{query}", path.replace(['{', '}'], "")), &body);
            assert!(answer.status >= 400 || answer.json["total"] == 0, "{id}: {route}: {}", answer.text);
            assert!(answer.status < 500, "{id}: {route}: {}", answer.text);
            tried += 1;
        }
        assert!(tried > 50);
    }
    assert_eq!(plan.staff().get("/fhir/Observation/three").expect(200).json["meta"]["versionId"], "1");
}
