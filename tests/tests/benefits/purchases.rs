//! From a search to a purchase, an order and a claim.

use payerd_tests::{Server, json, run};

use crate::support::*;

#[test]
fn the_member_pays_the_price_that_the_search_showed() {
    let server = Server::demo(&[]);
    let found = search(&server, &format!("knee arthroscopy&zip=55401&provider={LAKESIDE}"));
    assert_eq!((text(&found["status"]), text(&found["providers"][0]["npi"])), ("add-in-available", RIVERBEND));
    let price = found["providers"][0]["price"].clone();
    assert!(dollars(&price) > 500.0 && dollars(&found["named"]["price"]) > dollars(&price) + 2000.0, "{found}");

    let quote = post(&server, &format!("{ROSA}/quote?family=knee-arthroscopy&provider={RIVERBEND}")).expect(200).json;
    assert_eq!(quote["price"], price);
    // The plan's prices rise between the quote and the purchase, and the ranks are withdrawn before the claim.
    redesign(&server, json!({"ranges": {"knee-arthroscopy": {"kind": "direct", "range": {"min": 5000, "max": 9000}}}}));
    buy(&server, json!({"price": price})).expect_refusal(409, "the price is now $5,000.00");
    let bought = buy(&server, json!({"quote": quote["id"], "price": price})).expect(201).json;
    assert_eq!((&bought["copay"], &bought["units"]), (&price, &json!(1)));
    assert_valid(&server, &server.get(&format!("/fhir/Coverage/{}", text(&bought["id"]))).expect(200).json);
    assert_eq!(search(&server, "knee arthroscopy")["status"], "covered-by-add-in");

    let signed = orders(&server, &order(ARTHROSCOPY, RIVERBEND)).remove(0);
    assert_eq!(summary(&signed), format!("covered no-auth ${} [add-in-held]", text(&price)));
    assert_eq!(run(&["pricing", "rollback", "--db", &server.database()]).status, Some(0));

    let surgery = edit(
        &claim("c1", RIVERBEND, ARTHROSCOPY, 6000, 0),
        "",
        json!({"type": concept("http://terminology.hl7.org/CodeSystem/claim-type", "institutional")}),
    );
    let answers = send(&server, &surgery).expect(200).json;
    let explanation = &answers["entry"][1]["resource"];
    assert_eq!((total(explanation, "memberliability"), total(explanation, "eligible")), (dollars(&price), 6000.0));
    assert_eq!(
        explanation["item"][0]["extension"][1]["valueString"],
        parts(&signed, "coverage-assertion-id")[0]["valueString"]
    );
    list(&answers["entry"]).iter().for_each(|it| assert_valid(&server, &it["resource"]));
    assert_valid(&server, &server.get(&format!("/fhir/{}", text(&explanation["claim"]["reference"]))).expect(200).json);
    assert_eq!(paid(&server, &claim("c2", STRANGER, ("urn:provider:codes", "anesthesia"), 900, 0)), "paid 0 900");

    assert_eq!(answer(&server, &order(ARTHROSCOPY, RIVERBEND)), "not-covered [limit-reached]");
    server.delete(&format!("{ROSA}/add-ins/{}", text(&bought["id"]))).expect_refusal(409, "a claim has used");
}

#[test]
fn a_purchase_is_made_once_and_can_be_cancelled_while_unused() {
    let server = Server::demo(&[]);
    let plan = demo("plan", "InsurancePlan", "demo-plan");
    let curve = json!({"url": "https://payerd.example/fhir/StructureDefinition/price-curve", "extension": [{"url": "copayShare", "valueDecimal": 0.25}]});
    server.store(&pushed(&plan, "/extension", curve));
    let order = |id: u32| json!({"requestId": format!("r{id}"), "addIn": "knee-replacement"});
    let replies = at_once(8, |it| (it, buy(&server, order(it))));
    let (won, lost): (Vec<_>, Vec<_>) = replies.into_iter().partition(|it| it.1.status == 201);
    assert!(won.len() == 1 && lost.iter().all(|it| it.1.status == 409));
    let (id, bought) = (won[0].0, &won[0].1.json);
    assert_eq!((text(&bought["copay"]), text(&bought["payroll"])), ("1075.00", "3225.00"));
    assert_eq!(bought["last"], json!((day(0) + jiff::Span::new().months(3)).yesterday().unwrap()));
    assert_eq!(&buy(&server, order(id)).expect(200).json, bought);
    buy(&server, edit(&order(id), "", json!({"addIn": "acupuncture"})))
        .expect_refusal(409, "used for another purchase");

    assert_eq!(server.delete(&format!("{ROSA}/add-ins/{}", text(&bought["id"]))).expect(200).json["refund"], "3225.00");
    assert_eq!(search(&server, "knee replacement")["status"], "add-in-available");
    buy(&server, edit(&order(9), "", json!({"provider": LAKESIDE}))).expect(201);
    let found = search(&server, "knee replacement&count=1");
    assert_eq!(
        [&found["best"]["npi"], &found["providers"][0]["npi"], &found["price"]["max"]],
        [LAKESIDE, LAKESIDE, "1675.00"]
    );
}

#[test]
fn what_cannot_be_sold_is_refused_with_its_cause() {
    let server = Server::demo(&[]);
    let quote = |query: &str| post(&server, &format!("{ROSA}/quote?{query}")).expect(200).json["id"].clone();
    for (more, status, words) in [
        (json!({"certified": false}), 422, "must certify"),
        (json!({"addIn": "wings"}), 422, "offers no add-in"),
        (json!({"addIn": "mri"}), 422, "core benefits"),
        (json!({"provider": null}), 422, "sold for one provider"),
        (json!({"provider": STRANGER}), 422, "must be in network"),
        (json!({"provider": "12"}), 400, "ten digits"),
        (json!({"quote": "none"}), 422, "has no quote"),
        (
            json!({"quote": quote(&format!("family=knee-arthroscopy&provider={LAKESIDE}"))}),
            422,
            "not an offer of this add-in at this provider",
        ),
        (json!({"quote": quote(&format!("family=mri&provider={RIVERBEND}"))}), 422, "not an offer"),
        (json!({"price": -1}), 400, "price: -1 is not an amount"),
        (json!({"colour": "red"}), 400, "unknown field `colour`"),
    ] {
        buy(&server, more).expect_refusal(status, words);
    }
    server.get(&format!("{ROSA}/quote?family=wings")).expect_refusal(422, "is not a family");
    server.get("/benefits/members/nobody/quote?family=mri").expect_refusal(404, "no Patient/nobody");
    assert_eq!(server.get(ROSA).json["addIns"], json!([]));
}

#[test]
fn a_purchase_reaches_back_as_far_as_the_sponsor_allows() {
    let server = Server::demo(&[]);
    let fee = |dollars: u32| json!([{"provider": RIVERBEND, "codes": [format!("{}|{}", ARTHROSCOPY.0, ARTHROSCOPY.1)], "amount": dollars}]);
    let ranges = json!({"knee-arthroscopy": {"kind": "direct", "range": {"min": 800, "max": 2300}}});
    redesign(&server, json!({"ranges": ranges, "claims": {"lookBackDays": 10, "fees": fee(5000)}}));
    assert_eq!(paid(&server, &claim("old", RIVERBEND, ARTHROSCOPY, 6000, -11)), "add-in-required 0 0");
    assert_eq!(paid(&server, &claim("recent", RIVERBEND, ARTHROSCOPY, 6000, -10)), "add-in-required 0 0");
    let notices = server.get(ROSA).json["notices"].clone();
    let offered =
        Vec::from_iter(list(&notices).iter().map(|it| (text(&it["kind"]), it["recommendation"]["addIn"].as_str())));
    assert_eq!(offered, [("denial", None), ("denial", Some("knee-arthroscopy"))]);

    buy(&server, json!({})).expect(201);
    assert_eq!(standing(&server), ["add-in-required 0 0", "paid 800 4200"]);
    assert_eq!(paid(&server, &claim("elsewhere", LAKESIDE, ARTHROSCOPY, 6000, -5)), "provider-mismatch 0 0");
    assert_eq!(paid(&server, &claim("second", RIVERBEND, ARTHROSCOPY, 6000, -4)), "limit-reached 0 0");

    redesign(&server, json!({"ranges": ranges, "claims": {"fees": fee(5500)}}));
    let id = adjudicate(&server, &claim("recent", RIVERBEND, ARTHROSCOPY, 6000, -10))["claim"]["reference"].clone();
    assert_eq!(
        gist(&post(&server, &format!("/fhir/{}/$reprocess", text(&id))).expect(200).json["entry"][1]["resource"]),
        "paid 800 4200"
    );

    let fracture = json!({"diagnosisCodeableConcept": concept(ICD, "S82.001A")});
    assert_eq!(
        paid(&server, &edit(&claim("broken", LAKESIDE, ARTHROSCOPY, 6000, -2), "/diagnosis/0", fracture)),
        "paid 2000 4000"
    );
    let ended = edit(&demo("members", "Coverage", "add-in-2"), "/period", json!({"end": "2025-03-31"}));
    server.store(&ended);
    let walters = edit(
        &claim("late", RIVERBEND, (SNOMED, "609588000"), 30_000, -1),
        "/patient",
        json!({"reference": "Patient/member-2"}),
    );
    assert_eq!(paid(&server, &walters), "add-in-expired 0 0");
}

#[test]
fn chronic_and_category_add_ins_lower_copays_and_count_visits() {
    let server = Server::demo(&[]);
    assert_eq!(paid(&server, &claim("v1", LAKESIDE, VISIT, 160, 0)), "paid 25 135");
    let bought = buy(&server, json!({"addIn": "diabetes-care", "provider": null})).expect(201).json;
    assert_eq!((text(&bought["payroll"]), standing(&server)), ("120.00", vec!["paid 0 160".to_owned()]));

    redesign(&server, json!({"claims": {"lookBackDays": 30}}));
    let bought = buy(&server, json!({"requestId": "r2", "addIn": "acupuncture", "provider": null})).expect(201).json;
    assert_eq!((text(&bought["copay"]), text(&bought["payroll"])), ("40.00", "100.00"));
    let visits =
        at_once(6, |it| paid(&server, &claim(&format!("a{it}"), LAKESIDE, (SNOMED, "44868003"), 90, it as i32 - 7)));
    assert_eq!(visits.len(), 6);
    assert_eq!(standing(&server)[..6], [["paid 40 50"; 4].as_slice(), &["limit-reached 0 0"; 2]].concat());
}
