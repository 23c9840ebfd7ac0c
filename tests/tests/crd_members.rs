//! Member matching and enrollment.

mod crd_support;

use crd_support::*;
use payerd_tests::{Server, Value, json};

const NOBODY: &str = "not-covered [no-member-found]";
const UNSURE: &str = "conditional conditional info:OTH [member-unconfirmed]";

fn name(given: &str, family: &str) -> Value {
    json!([{ "family": family, "given": given.split(' ').collect::<Vec<_>>() }])
}

/// The member that the payer took the patient for, or else the summary of the answer.
fn matched(server: &Server, patient: Value, card: Value) -> String {
    let order = orders(server, &edit(&edit(&sample("order-sign"), PATIENT, patient), COVERAGE, card)).remove(0);
    let id = parts(&order, "coverage-assertion-id")[0]["valueString"].as_str().unwrap();
    let stored = server.get(&format!("/coverage-assertions/{id}")).json;
    if summary(&order) == WHEELCHAIR { stored["member"].as_str().unwrap().to_owned() } else { summary(&order) }
}

#[test]
fn the_number_and_the_demographics_must_agree() {
    let server = Server::demo(&[]);
    let rosa = "Patient/member-1";
    for (patient, expected) in [
        (json!({ "name": name("RÓSA Maria", "delgado") }), rosa),
        (json!({ "name": name("Rosa", "Delgado-Núñez") }), rosa),
        (json!({ "name": name("R.", "Del Gado") }), rosa),
        (json!({ "name": [{ "text": "Delgado, Rosa" }], "gender": null }), rosa),
        (json!({ "name": [{ "text": "Dr. Rosa Delgado" }], "gender": "male" }), rosa),
        (json!({ "name": [name("Rosa", "Quinn")[0], name("Rosa", "Delgado")[0]] }), rosa),
        (json!({ "name": name("Walter", "Okafor"), "birthDate": "1958-11-02" }), NOBODY),
        (json!({ "name": name("Rosa", "Quinn") }), NOBODY),
        (json!({ "name": name("Rita", "Delgado") }), NOBODY),
        (json!({ "birthDate": "1961-03-15" }), NOBODY),
        (json!({ "birthDate": "1961-03" }), UNSURE),
        (json!({ "birthDate": null }), UNSURE),
        (json!({ "name": null }), UNSURE),
        (json!({ "name": name("R", "Delgado"), "gender": "male" }), UNSURE),
    ] {
        assert_eq!(matched(&server, patient.clone(), json!({})), expected, "{patient}");
    }
    let card = |id: Option<&str>| json!({ "identifier": null, "subscriberId": id });
    assert_eq!(matched(&server, json!({}), card(Some(" dhp-100 001"))), rosa);
    assert_eq!(matched(&server, json!({}), card(Some("DHP100002"))), NOBODY);
    assert_eq!(matched(&server, json!({}), card(Some("DHP999"))), NOBODY);
    assert_eq!(matched(&server, json!({}), card(None)), UNSURE);
    let known = json!({ "identifier": demo("members", "Patient", "member-1")["identifier"] });
    assert_eq!(matched(&server, known.clone(), card(None)), rosa);
    assert_eq!(matched(&server, known, card(Some("ELSEWHERE1"))), "not-covered [coverage-not-found]");
}

#[test]
fn a_household_shares_a_subscriber_id() {
    let server = Server::demo(&[]);
    let household =
        [("parent", "Dana", "1980-01-01"), ("daniel", "Daniel", "2010-05-05"), ("danielle", "Danielle", "2010-05-05")];
    for (number, (id, given, born)) in household.into_iter().enumerate() {
        let members = json!({
            "id": id, "identifier": null, "subscriberId": "HOME1", "dependent": format!("0{number}"),
            "subscriber": { "reference": "Patient/parent" }, "beneficiary": { "reference": format!("Patient/{id}") },
        });
        let patient = json!({ "resourceType": "Patient", "id": id, "name": name(given, "O'Neil"), "birthDate": born });
        load(&server, &[patient, edit(&demo("members", "Coverage", "coverage-1"), "", members)]);
        let card = json!({ "identifier": null, "subscriberId": "HOME1" });
        assert_eq!(
            matched(&server, json!({ "name": name(given, "ONEIL"), "birthDate": born }), card),
            format!("Patient/{id}")
        );
    }
    let twin = |given, dependent: Option<&str>| {
        let card = json!({ "identifier": null, "subscriberId": "HOME1", "dependent": dependent });
        matched(&server, json!({ "name": name(given, "O’Neil"), "birthDate": "2010-05-05" }), card)
    };
    assert_eq!(twin("Daniel", None), "Patient/daniel");
    assert_eq!(twin("Dan", None), UNSURE);
    assert_eq!(twin("Dan", Some("2")), "Patient/danielle");
    assert_eq!(twin("Erin", Some("2")), NOBODY);
}

#[test]
fn coverage_must_be_in_force_on_the_day_of_service() {
    let server = Server::demo(&[]);
    let on =
        |day: Option<&str>| answer(&server, &edit(&sample("order-sign"), ORDER, json!({ "occurrenceDateTime": day })));
    let enroll = |members| load(&server, &[edit(&demo("members", "Coverage", "coverage-1"), "", members)]);
    let inactive = "not-covered [no-active-coverage]";

    enroll(json!({ "period": { "start": "2021-01-01", "end": "2021-12-31" } }));
    assert_eq!([on(Some("2021-01-01")), on(Some("2021-12-31T23:30:00-08:00"))], [WHEELCHAIR; 2]);
    assert_eq!([on(Some("2020-12-31")), on(Some("2022-01-01")), on(None)], [inactive; 3]);
    enroll(json!({ "period": { "end": "2998" } }));
    assert_eq!(on(Some("2999-01-01")), "conditional conditional info:contract-window [outside-term]");
    enroll(json!({ "status": "cancelled" }));
    assert_eq!(on(None), inactive);
    enroll(json!({ "beneficiary": { "reference": "Patient/nobody" } }));
    assert_eq!(on(None), "not-covered [coverage-not-found]");
    enroll(json!({ "class": null }));
    assert_eq!(on(None), "indeterminate indeterminate [unknown-plan]");
}
