//! Who may look up prices, buy add-ins and send claims.

use payerd_tests::{Value, json};

use crate::support::*;

#[test]
fn a_member_shops_for_themselves_but_cannot_report_care() {
    let plan = Plan::new();
    let member = plan.member("member-1");
    let order = json!({"requestId": "r", "addIn": "acupuncture", "certified": true});
    member.get("/benefits/members/member-1/search?term=mri").expect(200);
    member.send("POST", "/benefits/members/member-1/add-ins", &order).expect(201);
    member.send("POST", "/benefits/members/member-2/add-ins", &order).expect(403);
    let tried = json!({"id": "s", "kind": "claim", "date": "2025-01-01", "families": ["physical-therapy"]});
    member.send("POST", "/benefits/members/member-1/signals", &tried).expect(403);
}

#[test]
fn a_provider_must_show_the_card_and_can_void_only_its_own_claims() {
    let plan = Plan::new();
    let [provider, rival, staff] =
        [("provider", "system/Claim.c"), ("rival", "system/Claim.c"), ("staff", "system/Claim.c system/Patient.r")]
            .map(|(id, scope)| {
                plan.register(id, &["--scope", scope]);
                plan.token(id, scope)
            });
    let send = |caller: &As<'_>, body: &Value| caller.send("POST", "/fhir/Claim/$adjudicate", body);
    send(&provider, &sample("claim")).expect_refusal(422, "the Patient must be in the request");
    let paid = send(&staff, &sample("claim")).expect(200).json["entry"][1]["resource"]["claim"].clone();

    let patient = with(sample("order-sign")["prefetch"]["patient"].clone(), json!({"id": "p"}));
    let coverage =
        with(sample("order-sign")["prefetch"]["coverage"]["entry"][0]["resource"].clone(), json!({"id": "c"}));
    let insurance = json!([{"sequence": 1, "focal": true, "coverage": {"reference": "#c"}}]);
    let carried = with(
        sample("claim"),
        json!({"contained": [patient, coverage], "patient": {"reference": "#p"}, "insurance": insurance}),
    );
    send(&provider, &carried).expect(200);
    for related in [Value::Null, json!([{"claim": paid}])] {
        let void = with(carried.clone(), json!({"status": "cancelled", "related": related}));
        send(&rival, &void).expect_refusal(422, "no earlier claim of yours");
    }
}
