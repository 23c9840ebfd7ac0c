//! Hospitals that may see only their own data, exports under a token, and payerd as a client of another.

use payerd_tests::{Folder, Reply, Server, Value, finished, json, run};

use crate::support::*;

const GAPS: &str =
    "/fhir/Measure/bowel-screening/$care-gaps?periodStart=2025&periodEnd=2025&status=open-gap&subject=Patient/member-2";

fn submitter<'p>(plan: &'p Plan, id: &str) -> As<'p> {
    plan.register(id, &["--scope", "system/*.cruds", "--submitter"]);
    plan.token(id, "system/*.cruds")
}

/// Gives the paths at which the resources were stored.
fn submit(hospital: &As<'_>, resources: &[Value]) -> Vec<String> {
    let report = json!({"name": "measureReport", "resource": {"resourceType": "MeasureReport"}});
    let all = [report].into_iter().chain(resources.iter().map(|it| json!({"name": "resource", "resource": it})));
    let answer = hospital.send(
        "POST",
        "/fhir/Measure/$submit-data",
        &json!({"resourceType": "Parameters", "parameter": Vec::from_iter(all)}),
    );
    let path = |it: &Value| {
        format!("/fhir/{}", it["response"]["location"].as_str().unwrap().split("/_history").next().unwrap())
    };
    answer.expect(200).json["entry"].as_array().unwrap()[1..].iter().map(path).collect()
}

fn done(caller: &As<'_>, accepted: &Reply) -> Reply {
    let job = accepted.header("content-location").replace(&caller.0.server.url(""), "");
    let pause = |_: &Reply| std::thread::sleep(std::time::Duration::from_millis(30));
    std::iter::repeat_with(|| caller.get(&job)).inspect(pause).find(|it| it.status != 202).unwrap()
}

#[test]
fn hospitals_cannot_read_each_other_and_evidence_from_either_closes_the_gap() {
    let plan = Plan::new();
    let (north, south, staff) = (submitter(&plan, "north"), submitter(&plan, "south"), plan.staff());
    let member = with(staff.get("/fhir/Patient/member-2").json, json!({"id": "1", "meta": null}));
    let scope: Value = serde_json::from_str(include_str!("../../../examples/export/Procedure.ndjson")).unwrap();
    let theirs = submit(&north, &[member.clone(), observation("1", "1")]);
    // A submitter's ids are its own, so this is about nobody that the plan knows.
    submit(&north, std::slice::from_ref(&scope));
    assert!(staff.get(GAPS).text.contains("open-gap"));
    let ours = submit(&south, &[member, with(scope, json!({"id": "1", "subject": {"reference": "Patient/1"}}))]);
    assert!(theirs[0] != ours[0] && !staff.get(GAPS).expect(200).text.contains("open-gap"));
    assert!(plan.member("member-2").get(&GAPS.replace("open", "closed")).expect(200).text.contains(&ours[1][6..]));

    ours.iter().for_each(|it| drop(south.get(it).expect(200)));
    assert_eq!((south.find("/fhir/Patient").len(), south.find("/fhir/Observation").len()), (1, 0));
    for path in [
        &theirs[0],
        &theirs[1],
        "/fhir/Patient/member-2",
        "/fhir/Patient/none",
        GAPS,
        "/fhir/$export",
        "/fhir/_history",
    ] {
        south.get(path).expect(403);
    }
    for path in [
        "Patient/_history",
        "Patient/$everything",
        "Patient?_revinclude=Observation:patient",
        "Procedure?patient.name=Okafor",
    ] {
        south.get(&format!("/fhir/{path}")).expect(403);
    }
    south.send("DELETE", &theirs[1], &Value::Null).expect(403);
    south.put(&observation("any", "member-2")).expect(403);
    south.get("/fhir/Measure/bowel-screening/$data-requirements").expect(200);
    south.send("POST", "/fhir", &bundle("batch", &[("GET", "Patient/member-2", Value::Null)])).expect(422);
    south.send("POST", "/fhir", &bundle("transaction", &[("DELETE", &theirs[1][6..], Value::Null)])).expect(200);
    north.get(&theirs[1]).expect(200);
    let measure = staff.get("/fhir/Measure/bowel-screening").json;
    south
        .send("POST", "/fhir", &bundle("transaction", &[("PUT", "Measure/bowel-screening", measure)]))
        .expect_refusal(422, "patients' data");
}

#[test]
fn an_export_keeps_to_the_token_and_to_its_owner_and_is_on_record() {
    let plan = Plan::new();
    let reader = plan.partner("reader", "system/Patient.rs system/Coverage.rs");
    reader.get("/fhir/$export?_type=Claim").expect(403);
    plan.member("member-1").get("/fhir/Patient/$export").expect(403);
    let manifest = done(&reader, &reader.get("/fhir/$export").expect(202)).expect(200).json;
    let files = manifest["output"].as_array().unwrap();
    assert_eq!(
        (Vec::from_iter(files.iter().map(|it| it["type"].as_str().unwrap())), &manifest["requiresAccessToken"]),
        (vec!["Coverage", "Patient"], &json!(true))
    );
    let file = files[1]["url"].as_str().unwrap().replace(&plan.server.url(""), "");
    plan.server.get(&file).expect(401);
    plan.partner("other", "system/*.rs").get(&file).expect(403);
    plan.token("reader", "system/Coverage.rs").get(&file).expect(403);
    let events = || plan.staff().find("/fhir/AuditEvent?entity=Patient/member-3").len();
    assert_eq!(events(), 0);
    assert!(reader.get(&file).expect(200).text.contains("member-3"));
    assert!(events() > 0);
}

#[test]
fn one_payerd_proves_itself_to_another() {
    let (plan, folder) = (Plan::new(), Folder::new());
    let made = run(&["key", "new", &folder.path("key.pem")]);
    assert_eq!(run(&["key", "show", &folder.path("key.pem")]).stdout, made.stdout);
    assert_eq!(run(&["key", "new", &folder.path("key.pem")]).status, Some(2), "a key is never overwritten");
    let added = plan.client_command(&[
        "add",
        "payer",
        "--jwks",
        &folder.write("keys.json", made.stdout),
        "--scope",
        "system/Patient.rs",
    ]);
    assert_eq!(added.status, Some(0), "{added:?}");
    let import = |client: &str| {
        let settings = format!(
            "[[bulk.providers]]\nurl = '{}'\nclient_id = '{client}'\nkey = 'key.pem'",
            plan.server.url("/fhir")
        );
        let host = plan.server.url("").replace("http://", "");
        let server = Server::serve(&["--allow-host", &host, "--config", &folder.write("payerd.toml", settings)]);
        let request = json!({"resourceType": "Parameters", "parameter": [{"name": "exportUrl", "valueUrl": plan.server.url("/fhir/$export")}]});
        (finished(&server.post("/fhir/$import", &request).expect(202)), server)
    };
    let (outcome, server) = import("payer");
    outcome.expect(200);
    server.get("/fhir/Patient/member-2").expect(200);
    assert!(!server.log().contains("eyJ"));
    import("stranger").0.expect_refusal(422, "the request for a token with status 401");
}
