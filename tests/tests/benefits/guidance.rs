//! The search, eligibility, recommendations, signals and the graph.

use std::time::{Duration, Instant};

use payerd_tests::{Mock, MockReply, Server, Value, json};

use crate::support::*;

fn signal(server: &Server, id: &str, kind: &str, from_today: i32, more: Value) -> Vec<String> {
    let sent = edit(&json!({"id": id, "kind": kind, "date": day(from_today)}), "", more);
    let answer = server.post(&format!("{ROSA}/signals"), &sent).expect(200).json;
    list(&answer["notices"])
        .iter()
        .map(|it| [&it["kind"], &it["recommendation"]["addIn"], &it["channel"]].map(text).join(" "))
        .collect()
}

fn families(results: &Value) -> Vec<&str> {
    list(results).iter().map(|it| text(&it["family"])).collect()
}

#[test]
fn a_search_gives_each_status_and_never_calls_an_unknown_term_uncovered() {
    let server = Server::demo(&[]);
    for (query, family, status) in [
        ("Magnetic Resonance", "mri", "covered"),
        ("K0823", "power-wheelchair", "covered"),
        ("metformin", "generic-drug", "covered"),
        ("new knee", "knee-replacement", "add-in-available"),
        ("cosmetic", "cosmetic", "not-covered"),
        ("mri&provider=1234567893", "mri", "provider-not-covered"),
    ] {
        let found = search(&server, query);
        assert_eq!((text(&found["family"]), text(&found["status"])), (family, status), "{query}");
    }
    assert_eq!(
        [search(&server, "wheelchairs"), search(&server, "mri")].map(|it| it["authorization"].clone()),
        ["conditional", "no-auth"]
    );
    let unknown = server.get(&format!("{ROSA}/search?term=levitation")).expect(200).json;
    assert_eq!((&unknown["isMatch"], &unknown["results"]), (&json!(false), &json!([])));
    let condition = server.get("/benefits/plans/DEMO-CHOICE/search?term=knee pain").expect(200).json;
    assert_eq!(
        families(&condition["results"]),
        ["knee-arthroscopy", "knee-replacement", "mri", "office-visit", "physical-therapy"]
    );

    let range = |miles: u32| search(&server, &format!("new knee&zip=55401&miles={miles}"))["price"].clone();
    assert_eq!(
        [range(50), range(100)],
        [json!({"min": "4300.00", "max": "7500.00"}), json!({"min": "3500.00", "max": "7500.00"})]
    );
    for (query, status, words) in [
        ("", 400, "term"),
        ("mri&zip=00000", 422, "not on the plan's map"),
        ("mri&latitude=91&longitude=0", 400, "latitude is 91"),
        ("mri&sort=size", 400, "use confidence"),
    ] {
        server.get(&format!("{ROSA}/search?term={query}")).expect_refusal(status, words);
    }
    server.store(&edit(
        &demo("plan", "InsurancePlan", "demo-plan"),
        "/coverage/2/benefit/0",
        json!({"type": concept(SNOMED, "1")}),
    ));
    assert_eq!(search(&server, "cosmetic")["status"], "more-information-needed");
}

#[test]
fn the_path_suggests_therapy_first_and_trying_it_lowers_the_price() {
    let server = Server::demo(&[]);
    adjudicate(&server, &claim("v", LAKESIDE, VISIT, 160, -30));
    let before = search(&server, "knee arthroscopy");
    let next = &before["alternatives"][0];
    assert_eq!(
        (text(&next["family"]), &next["isNextStep"], text(&next["best"]["price"])),
        ("physical-therapy", &json!(true), "25.00")
    );
    assert!(before["best"]["longitudinalValue"].is_string(), "{before}");
    let recommended = |term: &str| {
        server.get(&format!("{ROSA}/recommendation?term={term}")).expect(200).json["recommendation"]["addIn"].clone()
    };
    assert_eq!([recommended("knee-arthritis"), recommended("diabetes")], [Value::Null, json!("diabetes-care")]);

    adjudicate(&server, &claim("t", LAKESIDE, THERAPY, 120, -20));
    let after = search(&server, "knee arthroscopy");
    assert!(dollars(&after["price"]["min"]) < dollars(&before["price"]["min"]) - 500.0, "{after}");
    assert!(text(&after["explanation"]).contains("circumstances lower the price"));
    adjudicate(&server, &claim("m", LAKESIDE, MRI, 900, -10));
    assert_eq!(recommended("knee-arthritis"), "knee-replacement");
    redesign(&server, json!({"addIns": {"knee-replacement": {"hasEvidence": false}}}));
    assert_eq!(recommended("knee-replacement"), Value::Null);
    buy(&server, json!({"addIn": "knee-replacement"})).expect(201);
}

#[test]
fn rules_combine_and_notices_keep_their_distance_and_reach_the_webhook() {
    let hook = Mock::start(|_| MockReply::status(204));
    let server = Server::demo(&["--allow-host", &hook.host()]);
    redesign(
        &server,
        json!({"listening": edit(&design(json!({}))["listening"], "", json!({"webhook": hook.url("/notices")}))}),
    );
    let (scan, therapy) = (json!({"families": ["mri"]}), json!({"codes": [format!("{}|{}", THERAPY.0, THERAPY.1)]}));
    assert!(signal(&server, "1", "order", -9, scan.clone()).is_empty());
    assert!(signal(&server, "2", "claim", -8, therapy).is_empty());
    search(&server, "new knee");
    assert!(signal(&server, "3", "order", -181, scan.clone()).is_empty());
    assert!(signal(&server, "1", "order", 0, scan.clone()).is_empty());
    assert_eq!(signal(&server, "4", "order", 0, scan.clone()), ["offer knee-replacement app"]);
    assert!(signal(&server, "5", "order", 0, scan).is_empty());

    server.put(&format!("{ROSA}/declined/knee-replacement"), &json!({})).expect(200);
    server.put(&format!("{ROSA}/preferences"), &json!({"channels": ["text", "phone"]})).expect(200);
    for provider in [LAKESIDE, LAKESIDE, RIVERBEND] {
        answer(&server, &order((SNOMED, "609588000"), provider));
    }
    let deadline = Instant::now() + Duration::from_secs(30);
    while hook.received().len() < 3 && Instant::now() < deadline {
        std::thread::sleep(Duration::from_millis(50));
    }
    let received = Vec::from_iter(hook.received().iter().map(|it| serde_json::from_str::<Value>(&it.body).unwrap()));
    assert_eq!(Vec::from_iter(received.iter().map(|it| text(&it["channel"]))), ["app", "text", "phone"]);
    assert_eq!(
        (received[0]["probability"].as_f64().map(|it| (it * 100.0).round()), text(&received[0]["member"])),
        (Some(51.0), "member-1")
    );
    assert_eq!(
        (hook.received()[0].header("content-type"), &server.get(ROSA).json["notices"]),
        (Some("application/json"), &json!(received))
    );
    assert!(!server.log().contains("knee"));
}

#[test]
fn a_diagnosis_brings_a_discount_and_an_add_in_that_the_sponsor_may_make_automatic() {
    let server = Server::demo(&[]);
    let price = |member: &str| {
        server.get(&format!("/benefits/members/{member}/quote?family=office-visit")).json["price"].clone()
    };
    server.store(&json!({"resourceType": "Condition", "id": "c", "subject": {"reference": "Patient/member-3"}, "code": concept(ICD, "E11.9")}));
    assert_eq!([price("member-1"), price("member-3")], ["25.00", "15.00"]);
    assert!(!server.get("/benefits/members/member-3").expect(200).text.contains("E119"));
    let diabetes = json!({"codes": [format!("{ICD}|E11.9")]});
    let automatic =
        edit(&design(json!({}))["addIns"], "/diabetes-care", json!({"isAutomatic": true, "subsidy": {"share": 1}}));
    redesign(&server, json!({"addIns": automatic}));
    assert_eq!(signal(&server, "1", "problem", -1, diabetes.clone()), ["enrolled diabetes-care app"]);
    assert_eq!((price("member-1"), &server.get(ROSA).json["addIns"][0]["payroll"]), (json!("0.00"), &json!("0.00")));
    assert!(signal(&server, "2", "problem", 0, diabetes).is_empty());
    server
        .post(&format!("{ROSA}/signals"), &json!({"id": "3", "kind": "call", "date": day(0), "families": ["wings"]}))
        .expect_refusal(422, "wings");
}

#[test]
fn eligibility_gives_the_answer_of_the_search() {
    let server = Server::demo(&[]);
    sell_with_deductible(&server);
    let item = |asked: Value, npi: &str| json!({"productOrService": asked, "provider": by_npi(npi)});
    let request = json!({
        "resourceType": "CoverageEligibilityRequest", "id": "e1", "status": "active", "purpose": ["benefits"], "created": day(0),
        "patient": {"reference": "Patient/member-1"}, "insurer": {"reference": "Organization/demo-payer"},
        "item": [item(concept(HCPCS, "K0823"), SUMMIT), item(json!({"text": "new knee"}), LAKESIDE), item(concept(VISIT.0, VISIT.1), STRANGER), item(concept(SNOMED, "1"), SUMMIT)],
    });
    let response = server.post("/fhir/CoverageEligibilityRequest/$submit", &request).expect(200).json;
    assert_valid(&server, &response);
    let told = |it: &Value| {
        json!([
            it["name"],
            it["excluded"],
            it["network"]["coding"][0]["code"],
            it["authorizationRequired"],
            it["benefit"][0]["allowedMoney"]["value"].as_f64()
        ])
    };
    let expected = json!([
        [
            "power-wheelchair",
            false,
            "in",
            true,
            dollars(&search(&server, &format!("K0823&provider={SUMMIT}"))["named"]["price"])
        ],
        [
            "knee-replacement",
            true,
            "in",
            null,
            dollars(&search(&server, &format!("new knee&provider={LAKESIDE}"))["named"]["price"])
        ],
        ["office-visit", false, "out", false, 75.0],
        [null, null, null, null, null],
        [null, null, "in", null, 500.0],
        [null, null, "in", null, 700.0],
    ]);
    assert_eq!(Value::from_iter(list(&response["insurance"][0]["item"]).iter().map(told)), expected);
    assert_eq!(server.get(ROSA).json["notices"][0]["recommendation"]["addIn"], "knee-replacement");
    let early = server
        .post("/fhir/CoverageEligibilityRequest/$submit", &edit(&request, "", json!({"servicedDate": "2001-01-01"})))
        .expect(200)
        .json;
    assert_eq!([&response, &early].map(|it| &it["insurance"][0]["inforce"]), [true, false]);
}

#[test]
fn crd_shows_a_cheaper_provider_nearby() {
    let server = Server::demo(&[]);
    let cards = |request: &Value| {
        let cards = call(&server, request).expect(200).json["cards"].clone();
        Vec::from_iter(
            list(&cards)
                .iter()
                .filter(|it| it["source"]["topic"]["code"] == "cost")
                .map(|it| text(&it["summary"]).to_owned()),
        )
    };
    assert_eq!(cards(&order(MRI, LAKESIDE)), ["The member would pay $400.00 less at Riverbend Surgery Center"]);
    // The cheapest of all for a knee is further than fifty miles from both.
    assert_eq!(
        cards(&order((SNOMED, "609588000"), LAKESIDE)),
        ["The member would pay $2,400.00 less at Riverbend Surgery Center"]
    );
    assert!(cards(&order((SNOMED, "609588000"), RIVERBEND)).is_empty() && cards(&order(VISIT, LAKESIDE)).is_empty());
    assert!(
        cards(&edit(&order(MRI, LAKESIDE), "", json!({"extension": {"davinci-crd.configuration": {"cost": false}}})))
            .is_empty()
    );
    server.delete("/fhir/OrganizationAffiliation/riverbend-surgery");
    assert_eq!(cards(&order(MRI, LAKESIDE)), ["The member would pay $240.00 less at Cedar Clinic"]);
}

#[test]
fn each_graph_action_is_a_version_and_a_much_used_query_becomes_static() {
    let server = Server::demo(&[]);
    let (graph, act) = (
        || server.get("/benefits/graph").expect(200).json,
        |action: Value| server.post("/benefits/graph/actions", &action),
    );
    assert_eq!(graph()["conditions"]["knee-arthritis"]["keyNodes"], json!([["office-visit"]]));
    act(json!({"action": "delete-treatment", "treatment": "physical-therapy"}))
        .expect_refusal(422, "a step on a frequent path");
    assert_eq!(act(json!({"action": "delete-provider", "location": RIVERBEND})).expect(200).json["version"], 1);
    assert_eq!(search(&server, "mri&count=1")["providers"][0]["name"], "Prairie Orthopedics");

    act(json!({"action": "new", "condition": "back-pain", "name": "Back pain", "treatments": {"acupuncture": "acupuncture"}})).expect(200);
    act(json!({"action": "insert-query", "treatment": "acupuncture", "query": {"zipPrefix": "559"}})).expect(200);
    act(json!({"action": "configure", "settings": {"staticAfter": 2}})).expect(200);
    assert_eq!(search(&server, "back pain")["providerCount"], 2);
    for is_dynamic in [true, false] {
        assert_eq!(search(&server, "acupuncture")["providerCount"], 2);
        assert_eq!(graph()["treatments"]["acupuncture"]["query"].is_object(), is_dynamic);
    }
    assert_eq!(graph()["version"], 5);
}
