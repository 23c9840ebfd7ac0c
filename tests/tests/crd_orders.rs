//! Orders that are odd, oversized or missing, and the record that is kept of each call.

mod crd_support;

use crd_support::*;
use payerd_tests::{Server, Value, json};

const TECHNICAL: &str = "indeterminate indeterminate [technical]";

fn with_order(members: Value) -> Value {
    edit(&sample("order-sign"), ORDER, members)
}

#[test]
fn calls_are_kept_with_their_answers_and_without_their_tokens() {
    let mut server = Server::demo(&[]);
    let good = sample("order-sign");
    let authorized = edit(&good, "", json!({ "fhirAuthorization": { "access_token": "secret-token" } }));
    let answered = call(&server, &authorized).expect(200).json;
    let refused = call(&server, &edit(&authorized, "", json!({ "prefetch": null }))).expect(412).json;
    server.crash_and_restart();
    let kept = server.get(&format!("/hook-calls/{}", good["hookInstance"].as_str().unwrap())).expect(200);
    assert_eq!(
        [&kept.json[0]["answer"], &kept.json[1]["answer"], &kept.json[1]["request"]],
        [&refused, &answered, &good]
    );
    assert!(!kept.text.contains("secret-token"));
    server.get("/hook-calls/none").expect_refusal(404, "none");
}

#[test]
fn a_prohibition_is_never_called_covered_however_it_is_written() {
    let server = Server::demo(&[]);
    let url = "http://hl7.org/fhir/5.0/StructureDefinition/extension-DeviceRequest.doNotPerform";
    let borrowed = |value: bool| with_order(json!({ "modifierExtension": [{ "url": url, "valueBoolean": value }] }));
    assert_eq!([answer(&server, &borrowed(true)), answer(&server, &borrowed(false))], ["", WHEELCHAIR]);

    let scan = |members| {
        let subject = json!({ "reference": "Patient/ehr-patient-1" });
        let scan = json!({ "resourceType": "ServiceRequest", "id": "s", "subject": subject, "code": concept(SNOMED, "24623002") });
        edit(&scan, "", members)
    };
    let signed = json!({ "draftOrders": bundle(&[scan(json!({ "donotperform": true }))]) });
    call(&server, &edit(&sample("order-sign"), "/context", signed)).expect_refusal(400, "doNotPerform");

    let context =
        json!({ "draftOrders": null, "dispatchedOrders": ["ServiceRequest/s"], "performer": "Organization/o" });
    let dispatch = edit(&edit(&sample("order-sign"), "", json!({ "hook": "order-dispatch" })), "/context", context);
    call(&server, &edit(&dispatch, "/prefetch", json!({ "order": scan(json!({ "doNotPerform": "true" })) })))
        .expect_refusal(400, "ServiceRequest.doNotPerform");
}

#[test]
fn days_that_cannot_be_read_and_endless_lists_give_cannot_tell() {
    let server = Server::demo(&[]);
    for members in [
        json!({ "occurrencePeriod": { "start": "2031-01-01", "end": "2030-01-01" } }),
        json!({ "reasonReference": vec![json!({ "reference": "Condition/c" }); 101] }),
    ] {
        assert_eq!(answer(&server, &with_order(members)), TECHNICAL);
    }
}

#[test]
fn very_long_codes_and_names_are_answered() {
    let server = Server::demo(&[]);
    let long = "M".repeat(1 << 20);
    let reason = json!({ "reasonCode": [concept("http://hl7.org/fhir/sid/icd-10-cm", &long)] });
    assert_eq!(answer(&server, &with_order(reason)), WHEELCHAIR);
    let name = json!({ "name": [{ "family": "M ".repeat(1 << 17), "given": [long] }] });
    assert_eq!(answer(&server, &edit(&sample("order-sign"), PATIENT, name)), "not-covered [no-member-found]");
}

#[test]
fn an_encounter_hook_has_nothing_to_say_without_its_encounter() {
    let server = Server::demo(&[]);
    for hook in ["encounter-start", "encounter-discharge"] {
        let context = json!({ "draftOrders": null, "encounterId": "e" });
        let request = edit(&edit(&sample("order-sign"), "", json!({ "hook": hook })), "/context", context);
        assert_eq!(call(&server, &request).expect(200).json, json!({ "cards": [] }));
        call(&server, &edit(&request, "", json!({ "prefetch": null }))).expect_refusal(412, "not prefetched");
    }
}
