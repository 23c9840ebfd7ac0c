//! Who may have, make and add to coding gap reports.

use payerd_tests::{Value, json};

use crate::support::*;

#[path = "../risk/support.rs"]
mod risk;

fn evaluate(caller: &As<'_>, subject: &str) -> payerd_tests::Reply {
    caller.get(&format!("/fhir/Measure/$ra.evaluate-measure?{}&subject={subject}", risk::YEAR))
}

#[test]
fn a_provider_sees_what_its_scopes_cover_and_makes_no_report() {
    let plan = Plan::new();
    let clinic = plan.partner("clinic", "system/MeasureReport.cruds system/Patient.r system/Condition.cru");
    let bundle = &evaluate(&clinic, risk::MEMBER).expect(200).json["parameter"][0]["resource"];
    assert_eq!(["Condition", "Claim"].map(|it| risk::resources(bundle, it).len()), [4, 0]);

    let first = &bundle["entry"][0]["resource"];
    clinic.put(&risk::remarked(first, 1, risk::remark("deferred"))).expect(200);
    clinic.put(&with(first.clone(), json!({"id": "own"}))).expect_refusal(403, "only the plan");
    clinic.send("POST", "/fhir/MeasureReport", first).expect_refusal(403, "only the plan");
    clinic.send("DELETE", &risk::path(first), &Value::Null).expect_refusal(403, "only the plan");
    let evidence = risk::submission(first, &[(risk::condition("seen", "E11.22"), None)]);
    clinic.send("POST", "/fhir/Measure/$submit-data", &evidence).expect(200);
    assert!(risk::gaps(&clinic.get(&risk::path(first)).json).contains("37 historic pending"));
    assert!(plan.staff().send("DELETE", &risk::path(first), &Value::Null).status < 300);
}

#[test]
fn a_member_has_their_own_report_and_no_group() {
    let plan = Plan::new();
    let members = json!([{"entity": {"reference": risk::MEMBER}}, {"entity": {"reference": "Patient/member-1"}}]);
    plan.staff()
        .put(&json!({"resourceType": "Group", "id": "g", "type": "person", "actual": true, "member": members}))
        .expect(201);
    let member = plan.member("risk-member");
    evaluate(&member, risk::MEMBER).expect(200);
    evaluate(&member, "Group/g").expect(404);
}

#[test]
fn a_submitter_s_evidence_reaches_the_member_that_its_patient_is() {
    let plan = Plan::new();
    let first = evaluate(&plan.staff(), risk::MEMBER).json["parameter"][0]["resource"]["entry"][0]["resource"].clone();
    plan.register("ward", &["--scope", "system/*.cruds", "--submitter"]);
    let (ward, theirs) = (plan.token("ward", "system/*.cruds"), json!({"subject": {"reference": "Patient/w1"}}));
    let seen = with(risk::condition("seen", "E11.22"), theirs.clone());
    let mut body = risk::submission(&with(first.clone(), theirs), &[(seen, None)]);
    let person = with(plan.staff().get(&format!("/fhir/{}", risk::MEMBER)).json, json!({"id": "w1", "meta": null}));
    body["parameter"].as_array_mut().unwrap().push(json!({"name": "resource", "resource": person}));
    ward.send("POST", "/fhir/Measure/$submit-data", &body).expect(200);
    assert!(risk::gaps(&plan.staff().get(&risk::path(&first)).json).contains("37 historic pending"));
    ward.send("POST", "/fhir/MeasureReport/$risk-gap", &risk::risk_gap("1944-05-20", &[])).expect(403);
}

#[test]
fn an_attributed_provider_works_on_its_own_members_gaps_until_they_opt_out() {
    let plan = Plan::new();
    let code = json!({"coding": [{"code": "pdexprovidergroup"}]});
    let provider = json!({"identifier": {"system": "urn:clinics", "value": "1"}});
    let list = json!({
        "resourceType": "Group", "id": "list", "type": "person", "actual": true, "member": [{"entity": {"reference": risk::MEMBER}}],
        "characteristic": [{"code": code, "valueReference": provider, "exclude": false}],
    });
    plan.staff().put(&list).expect(201);
    let [clinic, other] = ["1", "2"].map(|id| {
        plan.register(id, &["--provider", &format!("urn:clinics|{id}"), "--scope", "system/*.cruds"]);
        plan.token(id, "system/*.cruds")
    });
    let bundle = &evaluate(&clinic, "Group/list").expect(200).json["parameter"][0]["resource"];
    assert_eq!(["Condition", "Claim"].map(|it| risk::resources(bundle, it).len()), [4, 0]);
    let first = &bundle["entry"][0]["resource"];
    let remarked = risk::remarked(first, 1, risk::remark("deferred"));
    let evidence = risk::submission(first, &[(risk::condition("seen", "E11.22"), None)]);
    let tries = |caller: &As<'_>| {
        [
            evaluate(caller, risk::MEMBER),
            caller.send("POST", "/fhir/MeasureReport/$risk-gap", &risk::risk_gap("1944-05-20", &[])),
            caller.put(&remarked),
            caller.send("POST", "/fhir/Measure/$submit-data", &evidence),
        ]
        .map(|it| it.status)
    };
    assert_eq!((tries(&other), evaluate(&other, "Group/list").status), ([403, 422, 403, 403], 404));
    assert_eq!(tries(&clinic), [200; 4]);
    assert!(risk::gaps(&clinic.get(&risk::path(first)).json).contains("37 historic pending"));
    let mut widening = evidence.clone();
    widening["parameter"]
        .as_array_mut()
        .unwrap()
        .push(json!({"name": "resource", "resource": with(list, json!({"id": "more"}))}));
    clinic.send("POST", "/fhir/Measure/$submit-data", &widening).expect_refusal(403, "a Group is not that");

    let privacy = json!({"coding": [{"code": "patient-privacy"}]});
    let denial = json!({
        "resourceType": "Consent", "id": "no", "status": "active", "scope": privacy, "category": [privacy], "policyRule": privacy,
        "patient": {"reference": risk::MEMBER}, "provision": {"type": "deny"},
    });
    plan.staff().put(&denial).expect(201);
    assert_eq!(tries(&clinic), [403, 422, 403, 403]);
    assert!(!evaluate(&clinic, "Group/list").expect(200).text.contains("risk-member"));
}
