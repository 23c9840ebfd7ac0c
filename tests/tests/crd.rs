//! The hooks: discovery, envelopes, the kinds of order, and stored answers.

mod crd_support;

use crd_support::*;
use payerd_tests::{Server, Value, json};

const HOOKS: [&str; 6] =
    ["order-sign", "order-dispatch", "appointment-book", "order-select", "encounter-start", "encounter-discharge"];
const GENERIC_DRUG: &str = "covered no-auth $10.00 out-network-copay:$25.00 [core-benefit]";
const UNKNOWN: &str = "conditional conditional info:detail-code [unknown-service]";

fn order(resource_type: &str, id: &str, members: Value) -> Value {
    let patient = json!({ "reference": "Patient/ehr-patient-1" });
    let subject = if matches!(resource_type, "NutritionOrder" | "VisionPrescription") { "patient" } else { "subject" };
    edit(&json!({ "resourceType": resource_type, "id": id, "status": "draft", subject: patient }), "", members)
}

fn request(hook: &str, context: Value) -> Value {
    edit(&edit(&sample("order-sign"), "", json!({ "hook": hook })), "/context", context)
}

#[test]
fn discovery_lists_six_services_with_plain_templates() {
    let services = Server::serve(&[]).get("/cds-services").expect(200).json["services"].clone();
    assert_eq!(list(&services).iter().map(|it| it["id"].as_str().unwrap()).collect::<Vec<_>>(), HOOKS);
    for service in list(&services) {
        assert!(service["hook"] == service["id"] && service["description"].is_string());
        assert_eq!(service["prefetch"]["coverage"], "Coverage?patient={{context.patientId}}&status=active");
        assert_eq!(service["extension"]["davinci-crd.version"], json!(["2.2"]));
        assert_eq!(service["extension"]["davinci-crd.configuration-options"][0]["code"], "coverage-info");
    }
}

#[test]
fn the_demo_answers_its_samples_as_it_says() {
    let server = Server::demo(&[]);
    let mut answered = Vec::new();
    for (name, expected) in [
        ("order-sign", WHEELCHAIR),
        (
            "order-sign-cheaper-provider",
            "covered auth-needed doc:clinical $200.00 [core-benefit provider-ranked policy]",
        ),
        ("order-sign-add-in-not-bought", "not-covered add-in:$6700.00 [add-in-required provider-ranked]"),
        ("order-sign-add-in-held", "covered auth-needed doc:clinical $4300.00 [add-in-held policy]"),
        ("order-sign-drug", "covered no-auth $10.00 [core-benefit]"),
    ] {
        let tour = server.stdout();
        let stop = tour.split("\n\n").find(|it| it.contains(&format!("/{name}.json"))).expect(name);
        let (about, line) = stop.split_once('\n').unwrap();
        assert!(line.starts_with(&format!("curl -s {} ", server.nodes[0].url("/cds-services/order-sign"))), "{line}");
        let file = line.rsplit_once('@').unwrap().1.trim_end_matches('\'');
        let order = orders(&server, &read_json(file.as_ref())).remove(0);
        assert_eq!(summary(&order), expected);
        assert!(order.to_string().contains(&about[about.find('$').unwrap()..]), "{about}");
        answered.push(order);
    }
    assert_valid_information(&answered, &[]);
    assert!(!server.log().contains("WARN"), "{}", server.log());
}

#[test]
fn an_order_changes_only_in_its_coverage_information() {
    let server = Server::demo(&[]);
    let other_payer = json!({ "url": INFORMATION, "extension": [{ "url": "coverage", "valueReference": { "reference": "Coverage/other" } }] });
    let extensions = json!([{ "url": "https://ehr.example/dose", "valueDecimal": 1234 }, other_payer]);
    let request = edit(
        &sample("order-sign"),
        ORDER,
        json!({ "extension": extensions, "localNote": { "a": [] }, "intent": null }),
    );
    let reply =
        server.send("POST", "/cds-services/order-sign", &[], request.to_string().replace(":1234", ":1.50")).expect(200);
    assert!(reply.text.contains(r#""valueDecimal":1.50"#));

    let mut returned = orders(&server, &request).remove(0);
    assert_eq!(parts(&returned, "coverage")[0]["valueReference"]["reference"], "Coverage/ehr-coverage-1");
    returned["extension"].as_array_mut().unwrap().pop();
    assert_eq!(&returned, request.pointer(ORDER).unwrap());
}

#[test]
fn an_answer_is_not_repeated_but_is_replaced_when_it_changes() {
    let server = Server::demo(&[]);
    let first = orders(&server, &sample("order-sign")).remove(0);
    let again = edit(&sample("order-sign"), ORDER, first.clone());
    assert_eq!(call(&server, &again).expect(200).json.get("systemActions"), None);

    let last = list(&first["extension"][0]["extension"]).len() - 1;
    let forged = edit(&again, &format!("{ORDER}/extension/0/extension/{last}"), json!({ "valueString": "not-ours" }));
    assert_eq!(answer(&server, &forged), WHEELCHAIR);

    let changed = orders(&server, &edit(&again, ORDER, json!({ "codeCodeableConcept": concept(HCPCS, "E0250") })));
    assert_eq!(summary(&changed[0]), "covered no-auth $100.00 [core-benefit provider-ranked]");
    assert_eq!(list(&changed[0]["extension"]).len(), 1);
}

#[test]
fn every_kind_of_order_gets_its_own_answer() {
    let server = Server::demo(&[]);
    let drug =
        json!({ "resourceType": "Medication", "id": "m", "code": concept("urn:oid:2.16.840.1.113883.6.88", "314076") });
    let bed =
        json!({ "resourceType": "Device", "id": "bed", "type": concept(&HCPCS.replace("http:", "https:"), "e0250") });
    let drafts = [
        order("MedicationRequest", "1", json!({ "contained": [drug], "medicationReference": { "reference": "#m" } })),
        order(
            "MedicationRequest",
            "2",
            json!({ "medicationReference": { "reference": "https://other.example/Medication/m" } }),
        ),
        order("DeviceRequest", "3", json!({ "codeReference": { "reference": "Device/bed" } })),
        order("ServiceRequest", "4", json!({ "code": concept(SNOMED, "24623002"), "doNotPerform": true })),
        order("ServiceRequest", "5", json!({ "code": concept(SNOMED, "24623002") })),
        order("NutritionOrder", "6", json!({ "oralDiet": { "type": [{ "text": "Soft" }] } })),
        order("VisionPrescription", "7", json!({})),
        order("CommunicationRequest", "8", json!({})),
        bed,
    ];
    let request =
        edit(&request("order-sign", json!({ "draftOrders": bundle(&drafts) })), "/prefetch", json!({ "x": drug }));
    let bed =
        "covered no-auth in-network-lowest:$40.00 in-network-highest:$120.00 out-network-copay:$250.00 [core-benefit]";
    let screening = "covered no-auth $0.00 out-network-copay:$75.00 [core-benefit]";
    assert_eq!(
        answer(&server, &request),
        [GENERIC_DRUG, GENERIC_DRUG, bed, screening, UNKNOWN, UNKNOWN, UNKNOWN].join(" | ")
    );
    assert_valid_information(&orders(&server, &request), &[]);
}

#[test]
fn the_other_hooks_find_their_orders() {
    let server = Server::demo(&[]);
    let chair = sample("order-sign").pointer(ORDER).unwrap().clone();
    let scan = order("ServiceRequest", "scan", json!({ "code": concept(SNOMED, "241641004") }));
    let hospital = demo("providers", "Organization", "lakeside-hospital");
    let room =
        json!({ "resourceType": "Location", "id": "room", "managingOrganization": { "reference": key(&hospital) } });
    let visit = concept(SNOMED, "185349003");
    let encounter = order("Encounter", "e", json!({ "status": "in-progress", "type": [visit] }));
    let known = bundle(&[
        chair.clone(),
        scan.clone(),
        hospital,
        room,
        encounter,
        demo("providers", "Organization", "valley-medical-supply"),
    ]);
    let ask = |hook: &str, context: Value| {
        let request = edit(&request(hook, json!({ "draftOrders": null })), "/context", context);
        let answered = orders(&server, &edit(&request, "/prefetch", json!({ "known": known })));
        answered.iter().map(|it| format!("{} {}", key(it), summary(it))).collect::<Vec<_>>().join(" | ")
    };

    let selection = json!({ "selections": ["DeviceRequest/order-1"], "draftOrders": bundle(&[scan, chair]) });
    assert_eq!(
        ask("order-select", selection),
        format!("DeviceRequest/order-1 {}", WHEELCHAIR.replace("doc:clinical ", ""))
    );

    let cheaper = format!("DeviceRequest/order-1 {}", WHEELCHAIR.replace("500", "200"));
    let performer = "Organization/valley-medical-supply";
    assert_eq!(
        ask("order-dispatch", json!({ "dispatchedOrders": ["DeviceRequest/order-1"], "performer": performer })),
        cheaper
    );
    assert_eq!(ask("order-dispatch", json!({ "order": "DeviceRequest/order-1", "performer": performer })), cheaper);

    let participants = json!([{ "actor": { "reference": "Location/room" }, "status": "accepted" }]);
    let plain = json!({ "resourceType": "Appointment", "id": "a", "status": "proposed", "serviceType": [visit], "participant": participants });
    let based = edit(&plain, "", json!({ "id": "b", "basedOn": [{ "reference": "ServiceRequest/scan" }] }));
    assert_eq!(
        ask("appointment-book", json!({ "appointments": bundle(&[plain, based]) })),
        "Appointment/a covered no-auth $25.00 [core-benefit] | ServiceRequest/scan covered no-auth $500.00 [core-benefit provider-ranked]"
    );
    for hook in ["encounter-start", "encounter-discharge"] {
        assert_eq!(
            ask(hook, json!({ "encounterId": "e" })),
            "Encounter/e covered no-auth $25.00 out-network-copay:$75.00 [core-benefit]"
        );
    }
}

#[test]
fn configuration_is_obeyed_and_the_unknown_is_ignored() {
    let server = Server::demo(&[]);
    let configured = |options| {
        edit(&sample("order-sign"), "", json!({ "extension": { "davinci-crd.configuration": options }, "new": 1 }))
    };
    let nothing = json!({ "coverage-info": false, "guideline": false, "appropriate-use": false, "cost": false });
    assert_eq!(call(&server, &configured(nothing)).expect(200).json, json!({ "cards": [] }));
    let mut request = edit(&configured(json!({ "coverage-info": true, "other": 3 })), "/context", json!({ "new": [] }));
    request["fhirAuthorization"] = Value::Null;
    request["prefetch"]["failed"] = json!({ "resourceType": "OperationOutcome" });
    assert_eq!(answer(&server, &request), WHEELCHAIR);
}

#[test]
fn an_order_that_cannot_be_taken_at_its_word_is_not_called_covered() {
    let server = Server::demo(&[]);
    let with = |members| answer(&server, &edit(&sample("order-sign"), ORDER, members));
    assert_eq!(
        with(json!({ "subject": { "reference": "Patient/else" } })),
        "conditional conditional info:OTH [member-unconfirmed]"
    );
    let modifier = json!([{ "url": "https://ehr.example/negated", "valueBoolean": true }]);
    assert_eq!(with(json!({ "modifierExtension": modifier })), "indeterminate indeterminate [technical]");
}

#[test]
fn bad_calls_are_refused_with_their_place_and_cause() {
    let server = Server::demo(&[]);
    let good = sample("order-sign");
    let coverage = good.pointer(COVERAGE).unwrap();
    let two = bundle(&[coverage.clone(), edit(coverage, "", json!({ "id": "second" }))]);
    let many = bundle(&vec![good.pointer(ORDER).unwrap().clone(); 201]);
    for (pointer, members, status, words) in [
        ("", json!({ "hook": "order-select" }), 400, "hook: "),
        ("", json!({ "hookInstance": null }), 400, "hookInstance"),
        ("", json!({ "prefetch": null }), 412, "no fhirServer"),
        ("/context", json!({ "patientId": 7 }), 400, "context.patientId"),
        ("/context", json!({ "draftOrders": { "resourceType": "Patient" } }), 400, "context.draftOrders"),
        ("/context", json!({ "draftOrders": many }), 413, "at most 200"),
        (ORDER, json!({ "status": "maybe" }), 400, "DeviceRequest.status"),
        (ORDER, json!({ "authoredOn": "June" }), 400, "context.draftOrders.entry[0]"),
        (ORDER, json!({ "subject": null }), 400, "which patient"),
        (PATIENT, json!({ "birthDate": "03/14/1961" }), 400, "Patient.birthDate"),
        ("/prefetch", json!({ "coverage": { "resourceType": "Bundle" } }), 400, "no Coverage"),
        (
            "/prefetch",
            json!({ "coverage": { "resourceType": "OperationOutcome" } }),
            412,
            "Coverage was not prefetched",
        ),
        ("/prefetch", json!({ "coverage": two }), 400, "several"),
        (COVERAGE, json!({ "beneficiary": { "reference": "Patient/else" } }), 400, "no Coverage"),
        (COVERAGE, json!({ "payor": [{ "identifier": { "value": "OTHER" } }] }), 400, "is not ours"),
        (COVERAGE, json!({ "payor": vec![json!({ "display": "Demo" }); 21] }), 413, "at most 20 payors"),
        (COVERAGE, json!({ "id": null }), 422, "no id"),
    ] {
        server.post("/cds-services/order-sign", &edit(&good, pointer, members)).expect_refusal(status, words);
    }
    server.send("POST", "/cds-services/order-sign", &[], "{\n  \"hook\": ,").expect_refusal(400, "line 2");
    server.send("POST", "/cds-services/order-sign", &[], "[".repeat(10_000)).expect(400);
    server.post("/cds-services/order-sign", &json!([])).expect_refusal(400, "the request");
    server.post("/cds-services/patient-view", &good).expect_refusal(404, "patient-view");
    call(&server, &request("order-select", json!({ "selections": ["DeviceRequest/x"] })))
        .expect_refusal(400, "DeviceRequest/x");
    call(&server, &request("order-dispatch", json!({ "performer": "Organization/o" })))
        .expect_refusal(400, "dispatchedOrders");
    call(&server, &request("order-dispatch", json!({ "performer": "Organization/o", "order": "Task/t" })))
        .expect_refusal(422, "Task/t");

    let chosen = edit(
        &edit(&good, "/prefetch", json!({ "coverage": two })),
        ORDER,
        json!({ "insurance": [{ "reference": "Coverage/second" }] }),
    );
    assert_eq!(parts(&orders(&server, &chosen)[0], "coverage")[0]["valueReference"]["reference"], "Coverage/second");
    assert_eq!(answer(&server, &edit(&good, COVERAGE, json!({ "payor": [{ "display": "Demo" }] }))), WHEELCHAIR);
}

#[test]
fn no_value_of_the_wrong_kind_is_our_fault() {
    fn pointers(value: &Value, at: &str, found: &mut Vec<String>) {
        found.push(at.to_owned());
        value.as_object().into_iter().flatten().for_each(|(name, it)| pointers(it, &format!("{at}/{name}"), found));
        list(value).iter().enumerate().for_each(|(index, it)| pointers(it, &format!("{at}/{index}"), found));
    }
    let (server, good, mut places) = (Server::demo(&[]), sample("order-sign-add-in-held"), Vec::new());
    pointers(&good, "", &mut places);
    for place in places {
        for wrong in [Value::Null, json!([[]]), json!("é/#"), json!({})] {
            let mut request = good.clone();
            *request.pointer_mut(&place).unwrap() = wrong;
            let reply = server.post("/cds-services/order-sign", &request);
            assert!([200, 400, 412, 422].contains(&reply.status), "{place}: {reply:?}");
        }
    }
}

#[test]
fn feedback_is_checked_and_kept() {
    let server = Server::serve(&[]);
    let given = |outcome| json!({ "feedback": [{ "card": "c", "outcome": outcome, "outcomeTimestamp": "2026-01-05T10:00:00Z" }] });
    server.post("/cds-services/order-sign/feedback", &given("overridden")).expect(200);
    server.post("/cds-services/order-sign/feedback", &given("ignored")).expect_refusal(400, "feedback.0.outcome");
    server.post("/cds-services/other/feedback", &given("accepted")).expect(404);
    let kept = server.get("/hook-feedback/c").expect(200).json;
    assert_eq!((list(&kept).len(), &kept[0]["request"]), (1, &given("overridden")["feedback"][0]));
}

#[test]
fn an_answer_outlives_a_crash_with_its_reasons_and_versions() {
    let mut server = Server::demo(&[]);
    let order = orders(&server, &sample("order-sign")).remove(0);
    let id = parts(&order, "coverage-assertion-id")[0]["valueString"].as_str().unwrap();
    server.crash_and_restart();
    let stored = server.get(&format!("/coverage-assertions/{id}")).expect(200).json;
    assert_eq!([&stored["member"], &stored["coverage"]], ["Patient/member-1", "Coverage/coverage-1"]);
    assert_eq!(stored["order"], "DeviceRequest/order-1");
    assert_eq!(stored["answer"]["prices"], json!([{ "kind": "in-network", "usd": 500.0 }]));
    assert_eq!(stored["answer"]["reasons"][2]["code"], "policy");
    let versions: Vec<_> =
        list(&stored["answer"]["versions"]).iter().map(|it| it["resource"].as_str().unwrap()).collect();
    let used = [
        "CodeSystem/demo-families",
        "Coverage/coverage-1",
        "InsurancePlan/demo-plan",
        "OrganizationAffiliation/summit-mobility",
        &format!("PlanDefinition/{}", server.found("PlanDefinition?title=Power")),
        "ValueSet/demo-power-wheelchairs",
        "plan-design/demo-plan",
        "price-tables",
    ];
    assert_eq!(versions, used.map(|it| format!("{it}/_history/1")));
    server.get("/coverage-assertions/none").expect_refusal(404, "none");
}
