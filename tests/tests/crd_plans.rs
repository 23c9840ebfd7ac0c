//! Plans, families, prices and policies, changed under a running server.

mod crd_support;

use crd_support::*;
use payerd_tests::{Server, Value, json};

const OWN: &str = "https://payerd.example/fhir/StructureDefinition/";
const FAMILIES: &str = "https://demo-payer.example/fhir/CodeSystem/families";
const FAULTY: &str = "indeterminate indeterminate [faulty-data]";

fn plan() -> Value {
    demo("plan", "InsurancePlan", "demo-plan")
}

fn with(server: &Server, name: &str, members: Value) -> String {
    answer(server, &edit(&sample(name), ORDER, members))
}

fn by_npi(npi: &Value) -> Value {
    json!({ "identifier": { "system": "http://hl7.org/fhir/sid/us-npi", "value": npi } })
}

fn provider(id: &str) -> Value {
    by_npi(&demo("providers", "Organization", id)["identifier"][0]["value"])
}

#[test]
fn the_provider_decides_the_price() {
    let server = Server::demo(&[]);
    let chair = |performer: Value| with(&server, "order-sign", json!({ "performer": performer }));
    let stranger = by_npi(&json!("9990000990"));
    assert_eq!(
        chair(provider("corner-pharmacy")),
        "covered auth-needed doc:clinical in-network-estimate:$400.00 [core-benefit policy]"
    );
    assert_eq!(
        chair(stranger.clone()),
        "covered auth-needed doc:clinical out-network-copay:$1200.00 [core-benefit out-of-network policy]"
    );

    let scan = |performer: Value| {
        with(
            &server,
            "order-sign-add-in-not-bought",
            json!({ "code": concept(SNOMED, "113091000"), "performer": performer }),
        )
    };
    assert_eq!(scan(json!([stranger])), "not-covered [out-of-network]");
    let range = "in-network-lowest:$100.00 in-network-highest:$500.00";
    assert_eq!(scan(Value::Null), format!("conditional no-auth info:performer {range} [core-benefit provider-needed]"));

    let network = "http://hl7.org/fhir/us/davinci-pdex-plan-net/StructureDefinition/network-reference";
    let extensions = json!([
        { "url": network, "valueReference": { "reference": "Organization/demo-network" } },
        { "url": format!("{OWN}provider-rank"), "extension": [{ "url": "family", "valueCode": "mri" }, { "url": "rank", "valueDecimal": 25 }] },
    ]);
    let role =
        json!({ "resourceType": "PractitionerRole", "id": "r", "extension": extensions, "practitioner": stranger });
    let curve = json!({ "url": format!("{OWN}price-curve"), "extension": [{ "url": "alpha", "valueDecimal": 2 }] });
    load(&server, &[role.clone(), pushed(&plan(), "/extension", curve)]);
    assert_eq!(scan(json!([stranger])), "covered no-auth $300.00 [core-benefit provider-ranked]");
    load(&server, &[edit(&role, "", json!({ "period": { "end": "2020" } }))]);
    assert_eq!(scan(json!([stranger])), "not-covered [out-of-network]");
    load(&server, &[edit(&role, "", json!({ "practitioner": { "reference": "Practitioner/missing" } }))]);
    assert_eq!(scan(json!([stranger])), FAULTY);
}

#[test]
fn the_most_specific_setting_wins() {
    let server = Server::demo(&[]);
    let (chair, excluded) = (|| answer(&server, &sample("order-sign")), "not-covered [excluded]");
    let no_chairs = pushed(&plan(), "/coverage/2/benefit", json!({ "type": concept(FAMILIES, "power-wheelchair") }));
    load(&server, std::slice::from_ref(&no_chairs));
    assert_eq!(chair(), excluded);
    load(&server, &[pushed(&no_chairs, "/coverage/0/benefit", json!({ "type": concept(HCPCS, "K0823") }))]);
    assert_eq!(chair(), WHEELCHAIR);

    let silent = edit(&plan(), "", json!({ "coverage": null }));
    load(&server, std::slice::from_ref(&silent));
    assert_eq!(chair(), "indeterminate auth-needed doc:clinical [no-benefit-listed policy]");
    load(
        &server,
        &[pushed(&silent, "/extension", json!({ "url": format!("{OWN}plan-default-tier"), "valueCode": "excluded" }))],
    );
    assert_eq!(chair(), excluded);
    assert!(answer(&server, &sample("order-sign-add-in-held")).contains("$4300.00 [add-in-held"));
    let unknown = with(&server, "order-sign", json!({ "codeCodeableConcept": concept(HCPCS, "E9999") }));
    assert_eq!(unknown, "conditional conditional info:detail-code [unknown-service]");

    load(&server, &[edit(&plan(), "", json!({ "plan": null }))]);
    assert_eq!(chair(), "covered auth-needed doc:clinical [core-benefit no-price policy]");
}

#[test]
fn an_add_in_covers_its_own_provider_and_term() {
    let server = Server::demo(&[]);
    let held = |members| with(&server, "order-sign-add-in-held", members);
    assert_eq!(held(json!({ "performer": [provider("lakeside-hospital")] })), "not-covered [provider-mismatch]");
    assert_eq!(
        held(json!({ "performer": null })),
        "conditional auth-needed doc:clinical info:performer [provider-needed policy]"
    );
    assert_eq!(
        held(json!({ "occurrenceDateTime": "2024-12-31" })),
        "not-covered add-in:$4300.00 [add-in-required provider-ranked]"
    );

    let mut anywhere = edit(&demo("members", "Coverage", "add-in-2"), "", json!({ "costToBeneficiary": null }));
    anywhere["extension"].as_array_mut().unwrap().pop();
    let curve =
        json!({ "url": format!("{OWN}price-curve"), "extension": [{ "url": "copayShare", "valueDecimal": 0.25 }] });
    load(&server, &[anywhere, pushed(&plan(), "/extension", curve)]);
    assert_eq!(held(json!({})), "covered auth-needed doc:clinical $1075.00 [add-in-held provider-ranked policy]");
}

#[test]
fn a_reversion_code_moves_a_service_to_another_family() {
    let server = Server::demo(&[]);
    let knee = |members| with(&server, "order-sign-add-in-not-bought", members);
    let (fracture, core) =
        (concept("http://hl7.org/fhir/sid/icd-10-cm", "s82.101A"), "covered no-auth $2000.00 [core-benefit]");
    assert_eq!(knee(json!({ "reasonCode": [fracture] })), core);
    let condition = json!({ "resourceType": "Condition", "id": "c", "code": fracture });
    assert_eq!(knee(json!({ "contained": [condition], "reasonReference": [{ "reference": "#c" }] })), core);
    assert_eq!(
        knee(json!({ "reasonReference": [{ "reference": "Condition/c" }] })),
        "conditional auth-needed doc:clinical info:OTH [diagnosis-needed policy]"
    );
}

#[test]
fn billing_options_are_answered_only_if_they_agree() {
    let server = Server::demo(&[]);
    let billed_as = |codes: [&str; 2]| {
        let url = "http://hl7.org/fhir/us/davinci-crd/StructureDefinition/ext-billing-options";
        let options = codes.map(|it| json!({ "url": url, "valueCodeableConcept": concept(HCPCS, it) }));
        with(&server, "order-sign", json!({ "codeCodeableConcept": { "extension": options, "text": "Chair" } }))
    };
    assert_eq!(billed_as(["K0822", "K0823"]), WHEELCHAIR);
    assert_eq!(billed_as(["K0822", "E0250"]), "conditional conditional info:detail-code [several-services]");
}

/// A policy without criteria, to put in the place of the demo's own.
fn wheelchair_policy(server: &Server) -> Value {
    let stored = server.get("/fhir/PlanDefinition?title=Power").json["entry"][0]["resource"].clone();
    let parts = json!([
        { "url": "service", "valueCanonical": "https://demo-payer.example/fhir/ValueSet/power-wheelchairs" },
        { "url": "authorization", "valueBoolean": true },
        { "url": "documentation", "valueCode": "clinical" },
    ]);
    edit(
        &stored,
        "",
        json!({ "meta": null, "extension": [{ "url": stored["extension"][0]["url"], "extension": parts }] }),
    )
}

#[test]
fn a_policy_applies_in_the_version_in_force() {
    let server = Server::demo(&[]);
    let on = |day| with(&server, "order-sign", json!({ "occurrenceDateTime": day }));
    let free = "covered no-auth $500.00 [core-benefit provider-ranked]";
    let members = json!({ "id": "third", "version": "3", "effectivePeriod": { "start": "2023-01-01" } });
    let third = edit(&wheelchair_policy(&server), "", members);
    let mut narrower = third.clone();
    narrower["extension"][0]["extension"][0] =
        json!({ "url": "service", "valueCoding": { "system": HCPCS, "code": "K0825" } });
    load(&server, std::slice::from_ref(&narrower));
    assert_eq!([on("2022-12-31"), on("2023-01-01")], [WHEELCHAIR, free]);
    load(&server, &[edit(&narrower, "", json!({ "status": "draft" }))]);
    assert_eq!(on("2023-01-01"), WHEELCHAIR);
    for (plan, expected) in [("another-plan", free), ("demo-choice", WHEELCHAIR)] {
        load(&server, &[pushed(&third, "/extension/0/extension", json!({ "url": "plan", "valueString": plan }))]);
        assert_eq!(on("2023-01-01"), expected);
    }
}

#[test]
fn faulty_data_is_named_and_never_becomes_an_answer() {
    let server = Server::demo(&[]);
    let families = demo("families", "CodeSystem", "demo-families");
    let policy = wheelchair_policy(&server);
    let contract = demo("providers", "OrganizationAffiliation", "summit-mobility");
    let ranked = json!([{ "url": "family", "valueCode": "equipment" }, { "url": "rank", "valueDecimal": 101 }]);
    let minimum = "/plan/0/specificCost/0/benefit/1/cost/0";
    let reverts = json!({ "code": "reversion", "valueCoding": { "system": HCPCS, "code": "K0823" } });
    let no_policy = "covered indeterminate $500.00 [core-benefit provider-ranked faulty-data]";
    let no_price = "covered auth-needed doc:clinical [core-benefit no-price policy]";
    let mut answered = Vec::new();
    for (sound, faulty, expected, words) in [
        (plan(), edit(&plan(), &format!("{minimum}/value"), json!({ "value": 601 })), FAULTY, "above the maximum"),
        (plan(), edit(&plan(), &format!("{minimum}/value"), json!({ "value": 1.005 })), FAULTY, "whole cents"),
        (plan(), edit(&plan(), &format!("{minimum}/value"), json!({ "code": "EUR" })), FAULTY, "only USD"),
        (plan(), edit(&plan(), minimum, json!({ "type": concept("urn:x:y", "coinsurance") })), FAULTY, "coinsurance"),
        (
            plan(),
            pushed(&plan(), "/coverage/2/benefit", json!({ "type": concept(FAMILIES, "typo") })),
            FAULTY,
            "TYPO is not a family",
        ),
        (
            plan(),
            pushed(&plan(), "/coverage/2/benefit", json!({ "type": concept(FAMILIES, "mri") })),
            FAULTY,
            "two different",
        ),
        (families.clone(), pushed(&families, "/concept", json!({ "code": "empty" })), FAULTY, "empty has no trigger"),
        (
            families.clone(),
            pushed(&families, "/concept/0/concept/0/property", reverts),
            FAULTY,
            "both triggers and reverts",
        ),
        (
            policy.clone(),
            edit(&policy, "/extension/0/extension/0", json!({ "valueCanonical": "urn:x:gone" })),
            no_policy,
            "urn:x:gone",
        ),
        (
            policy.clone(),
            edit(&policy, "/extension/0/extension/1", json!({ "url": "authorisation" })),
            no_policy,
            "authorisation",
        ),
        (
            policy.clone(),
            edit(&policy, "", json!({ "effectivePeriod": { "start": "2020", "end": "2019" } })),
            no_policy,
            "before 2020",
        ),
        (
            contract.clone(),
            edit(
                &contract,
                "",
                json!({ "extension": [{ "url": format!("{OWN}provider-rank"), "extension": ranked }] }),
            ),
            no_price,
            "rank is 101",
        ),
    ] {
        load(&server, &[faulty]);
        let order = orders(&server, &sample("order-sign")).remove(0);
        assert_eq!(summary(&order), expected, "{words}");
        assert!(order.to_string().contains(words) && order.to_string().contains(&key(&sound)), "{order}");
        answered.push(order);
        load(&server, &[sound]);
    }
    assert_eq!(answer(&server, &sample("order-sign")), WHEELCHAIR);
    assert!(server.log().contains("coverage data cannot be used"));
    assert_valid_information(&answered, &[]);

    let twin = edit(&plan(), "", json!({ "id": "next-year", "period": { "start": "2024-01-01" } }));
    load(&server, &[twin]);
    assert_eq!(answer(&server, &sample("order-sign")), FAULTY);
    load(&server, &[edit(&plan(), "", json!({ "period": { "end": "2023-12-31" } }))]);
    assert_eq!(answer(&server, &sample("order-sign")), WHEELCHAIR);
}
