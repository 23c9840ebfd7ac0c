//! A client's own jobs, and its own hosts.

use std::time::Duration;

use payerd_tests::{Mock, MockReply, Value, json};

use crate::support::*;

const SUBMIT: &str = "/fhir/Measure/$bulk-submit-data";
const ALL: &str = "system/*.cruds";

#[test]
fn a_job_is_its_submitter_s_alone() {
    let export = export();
    let plan = Plan::configured(&format!("allow_hosts = ['{}']\n[access]", export.host()));
    plan.register("clinic", &["--scope", ALL, "--allow-host", &export.host()]);
    let (clinic, rival) = (plan.token("clinic", ALL), plan.partner("rival", ALL));
    rival.send("POST", SUBMIT, &submission(&export)).expect_refusal(403, "may not call");
    let narrow = plan.token("clinic", "system/MeasureReport.c system/Patient.cud");
    narrow.send("POST", SUBMIT, &submission(&export)).expect_refusal(403, "no scope");
    assert!(export.received().is_empty());

    let accepted = clinic.send("POST", SUBMIT, &submission(&export)).expect(202);
    let job = accepted.header("content-location").replace(&plan.server.url(""), "");
    let poll = || {
        std::thread::sleep(Duration::from_millis(50));
        clinic.get(&job)
    };
    let ended = std::iter::repeat_with(poll).take(6000).find(|it| it.status != 202).unwrap().expect(200);
    assert!(ended.text.contains(r#""stored":1"#), "{}", ended.text);
    assert_eq!(ended.json["requiresAccessToken"], true);
    let file = format!("{job}/summary.ndjson");
    for stranger in [rival, plan.user(json!({"scope": "user/*.cruds", "sub": "clinic"}))] {
        for (method, path) in [("GET", &job), ("GET", &file), ("DELETE", &job)] {
            stranger.send(method, path, &Value::Null).expect_refusal(403, "no job");
        }
    }
    clinic.get(&file).expect(200);
    clinic.send("DELETE", &job, &Value::Null).expect(202);
}

#[test]
fn an_ehr_is_called_only_for_the_client_whose_host_it_is() {
    let (plan, ehr) = (Plan::new(), Mock::start(|_| MockReply::status(500)));
    plan.register("own", &["--cds-issuer", "urn:own", "--allow-host", &ehr.host()]);
    plan.register("other", &["--cds-issuer", "urn:other"]);
    let order = with(sample("order-sign"), json!({"prefetch": null, "fhirServer": ehr.url("/fhir")}));
    let path = "/cds-services/order-sign";
    let call = |issuer| As(&plan, plan.key.sign(&plan.claims(issuer, path))).send("POST", path, &order);
    call("urn:other").expect_refusal(412, "may not call");
    assert!(ehr.received().is_empty());
    call("urn:own").expect(200);
    assert!(!ehr.received().is_empty());
}
