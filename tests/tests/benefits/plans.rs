//! Designs, ranges, modelling, enrollment and the cost calculator.

use payerd_tests::{Server, Value, json};

use crate::support::*;

const PLAN: &str = "/benefits/plans/demo-plan";

fn choice(more: Value) -> Value {
    edit(&json!({"plan": "DEMO-CHOICE", "start": day(-30), "months": 36, "coverageType": "self"}), "", more)
}

#[test]
fn a_design_is_checked_by_name_and_kept_by_revision() {
    let server = Server::demo(&[]);
    let range = |entry: Value| json!({"ranges": {"mri": entry}});
    for (more, status, words) in [
        (
            json!({"ranges": {"wings": {"kind": "direct", "range": {"min": 1, "max": 2}}}}),
            422,
            "ranges: wings is not a family",
        ),
        (
            range(json!({"kind": "direct", "range": {"min": 3, "max": 2}})),
            400,
            "ranges.mri: the minimum price $3.00 is above",
        ),
        (
            range(json!({"kind": "plan-design", "population": {"unnecessary": 1.5}})),
            422,
            "ranges.mri: unnecessary is 1.5",
        ),
        (json!({"ranges": {"cosmetic": {"kind": "plan-design", "population": {}}}}), 422, "no cost is given"),
        (
            range(json!({"kind": "continuous", "population": {}, "model": {"function": "eval"}})),
            400,
            "unknown variant `eval`",
        ),
        (json!({"offer": {"coreSubsidy": {"share": 1.5}}}), 400, "offer.coreSubsidy.share: a share is 1.5"),
        (json!({"listening": {"threshold": 2}}), 422, "listening.threshold is 2"),
        (json!({"listening": {"webhook": "file:///x"}}), 422, "http or https"),
        (json!({"addIns": {"sugar": {"kind": "chronic", "copays": {"mri": 0}}}}), 422, "addIns.sugar: its condition"),
        (json!({"discounts": [{"amount": 5, "families": ["mri"], "codes": ["E11"]}]}), 400, "is not a code"),
    ] {
        server.put(&format!("{PLAN}/design"), &design(more)).expect_refusal(status, words);
    }
    server.put("/benefits/plans/none/design", &json!({})).expect_refusal(404, "no InsurancePlan");

    redesign(&server, range(json!({"kind": "plan-design", "population": {"qol": -0.1, "cost": 1000}})));
    let stored = server.get(&format!("{PLAN}/design")).expect(200).json;
    assert_eq!(server.put(&format!("{PLAN}/design"), &stored["design"]).expect(200).json["revision"], 2);
    assert!(server.get(&format!("{PLAN}/design?revision=1")).json["design"]["ranges"]["knee-arthroscopy"].is_object());
    assert_eq!(
        server.get(&format!("{PLAN}/ranges")).json["mri"]["population"],
        json!({"min": "2360.82", "max": "2760.82"})
    );
    let quote = server.get(&format!("{ROSA}/quote?family=mri&provider={LAKESIDE}")).json;
    let versions = Vec::from_iter(list(&quote["answer"]["versions"]).iter().map(|it| text(&it["resource"])));
    assert_eq!(quote["price"], "2760.00");
    assert!(
        ["plan-design/demo-plan/_history/2", "price-tables/_history/1"].iter().all(|it| versions.contains(it)),
        "{versions:?}"
    );
    let tried = server
        .post("/benefits/price-range", &json!({"evidence": {"qol": 1.5, "mortality": -0.1, "cost": 98000}}))
        .expect(200)
        .json;
    assert_eq!((text(&tried["value"]), text(&tried["costPerQaly"])), ("5600.00", "81666.67"));
}

#[test]
fn rows_1_and_2_an_enrollment_and_its_deductions() {
    let server = Server::demo(&[]);
    let add_ins = json!({
        "acupuncture": {"kind": "category", "units": 4, "cost": 500, "subsidy": {"share": 0.5}},
        "steady": {"kind": "chronic", "condition": "diabetes", "monthlyCost": 100, "copays": {"generic-drug": 0}, "subsidy": {"share": 0.5}},
    });
    // The core's multiple brings 36 months at $1,000 to $45,292.
    let offer = json!({"months": [36], "coreMonthlyCost": 1000, "coverageTypes": {"self": 45_292.0 / 36_000.0}, "coreSubsidy": {"share": 0.5}});
    redesign(&server, json!({"addIns": add_ins, "offer": offer}));
    let trial = json!({"choice": choice(json!({"addIns": ["steady", "acupuncture"]})), "previous": choice(json!({"addIns": ["steady"]}))});
    let answer = server.post("/benefits/enrollment-quote", &trial).expect(200).json;
    assert_eq!(
        ["total", "memberCost", "monthly", "deduction"].map(|it| text(&answer["quote"][it])),
        ["49392.00", "24696.00", "686.00", "343.00"]
    );
    assert_eq!(answer["change"]["total"], "500.00");
}

#[test]
fn enrolling_applies_the_choices_that_are_on_offer() {
    let server = Server::demo(&[]);
    server.store(&json!({"resourceType": "Patient", "id": "new"}));
    let enroll = |id: &str, more: Value| {
        server.post(
            "/benefits/members/new/enrollments",
            &json!({"requestId": id, "memberId": "DHP9", "choice": choice(more)}),
        )
    };
    for (more, words) in [
        (json!({"months": 6}), "a term of 6 months is not on offer; the choices are: 12, 36"),
        (json!({"coverageType": "clan"}), "the choices are: family, self"),
        (json!({"copays": {"office-visit": 11}}), "a copay of $11.00"),
        (json!({"addIns": ["mri"]}), "offers no add-in"),
        (json!({"copays": {"office-visit": 10}, "hraSpent": 200}), "overdraw the HRA"),
    ] {
        enroll("e0", more).expect_refusal(422, words);
    }
    let chosen = json!({"copays": {"office-visit": 40}, "addIns": ["acupuncture", "knee-replacement"]});
    let record = enroll("e1", chosen.clone()).expect(201).json;
    let (quote, model) = (&record["quote"], server.get(&format!("{PLAN}/model?months=36")).expect(200).json);
    assert_eq!(
        (&quote["coreCost"], &quote["addInCosts"]["knee-replacement"]),
        (&model["coreCost"], &model["addIns"]["knee-replacement"])
    );
    assert!(
        dollars(&quote["saving"]) > 0.0
            && (dollars(&quote["hraBalance"]) - 200.0 - dollars(&quote["saving"])).abs() < 0.001,
        "{quote}"
    );
    assert_eq!(enroll("e1", chosen).expect(200).json, record);
    enroll("e2", json!({})).expect_refusal(409, "enrolled on some of these days already");
    assert_valid(&server, &server.get(&format!("/fhir/Coverage/{}", text(&record["coverage"]))).expect(200).json);

    let held = server.get("/benefits/members/new").expect(200).json["addIns"].clone();
    assert!(
        list(&held).iter().all(|it| it["payroll"] == quote["addInCosts"][text(&it["addIn"])]) && list(&held).len() == 2
    );

    let theirs = |claim: Value| edit(&claim, "/patient", json!({"reference": "Patient/new"}));
    assert_eq!(paid(&server, &theirs(claim("v", LAKESIDE, VISIT, 160, -1))), "paid 40 120");
    assert_eq!(paid(&server, &theirs(claim("a", LAKESIDE, (SNOMED, "44868003"), 90, -2))), "paid 40 50");
    assert_eq!(paid(&server, &theirs(claim("early", LAKESIDE, VISIT, 160, -31))), "not-enrolled 0 0");
    assert_eq!(
        server.get(&format!("/benefits/members/new/quote?family=knee-replacement&provider={RIVERBEND}")).json["price"],
        "4300.00"
    );
}

#[test]
fn the_calculator_prices_a_typical_year_under_each_plan() {
    let server = Server::demo(&[]);
    let others = json!([{"name": "High deductible", "deductible": 1000, "coinsurance": 0.2, "premium": 2400}]);
    let compare = |conditions: Value| {
        server.post(&format!("{PLAN}/comparison"), &json!({"conditions": conditions, "otherPlans": others}))
    };
    let year = compare(json!(["knee-arthritis"])).expect(200).json;
    let (allowed, theirs) = (dollars(&year["totalAllowed"]), &year["plans"][1]);
    assert!(
        allowed > 1000.0 && (dollars(&theirs["memberPays"]) - (1000.0 + 0.2 * (allowed - 1000.0))).abs() < 0.01,
        "{year}"
    );
    assert!((25.0..allowed).contains(&dollars(&year["plans"][0]["memberPays"])) && theirs["premium"] == "2400.00");
    compare(json!(["gout"])).expect_refusal(422, "is not a condition");
}
