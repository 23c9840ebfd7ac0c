//! Adjudication: encounters, rules, limits, and what must hold whatever the order of claims.

mod support;

use std::collections::BTreeMap;
use std::sync::LazyLock;

use jiff::ToSpan;
use payerd_coverage::claims::{Claim, ClaimKind, Dossier, Ledger, Line, Quote};
use payerd_coverage::sales::Purchase;
use payerd_coverage::{Card, Catalog, Code, Service};
use payerd_pricing::sharing::Split;
use payerd_pricing::{Money, Place};
use proptest::prelude::*;
use proptest::test_runner::RngSeed;
use serde_json::json;
use support::*;

static CATALOG: LazyLock<Catalog> = LazyLock::new(|| {
    let priority = |it: u8| json!({"code": "priority", "valueInteger": it});
    let rule = |it: &str| json!({"code": "rule", "valueString": it});
    let by_place = json!({"code": "trigger", "valueCoding": {"system": payerd_pricing::ontology::systems::PLACE, "code": "inpatient"}});
    let families = [
        ("visit", "core", json!(null), json!({"copay": 25})),
        ("therapy", "core", json!(null), json!({"copay": 30, "visits": 2})),
        ("scan", "core", json!(null), json!({"coinsurance": 20})),
        ("equipment", "core", json!(null), json!({"coinsurance": 50})),
        ("emergency", "core", json!([priority(1)]), json!({"copay": 300})),
        ("stay", "core", json!([priority(2), by_place]), json!({"daily-copay": 250, "stay-maximum": 2000})),
        (
            "screening",
            "core",
            json!([rule("age 40-75 and sex|female and not modifier|50"), rule("place|home")]),
            json!({"copay": 0}),
        ),
        ("surgery", "add-in", json!([priority(3)]), json!({"copay": 900})),
        ("cosmetic", "excluded", json!(null), json!({})),
    ];
    let limits = json!({"deductible": 500, "family-deductible": 800, "out-of-pocket-maximum": 2500, "family-out-of-pocket-maximum": 3500});
    catalog(
        &families,
        limits,
        json!({"claims": {"fees": [{"codes": [format!("{SERVICES}|visit")], "amount": 120}]}}),
        &[],
    )
});

/// On a day of May, from one provider. Each line is a service and its charge in dollars.
fn claim(member: &str, day: i8, kind: ClaimKind, place: Place, lines: &[(&str, u32)]) -> Claim {
    let line = |((service, dollars), sequence): (&(&str, u32), u32)| Line {
        sequence,
        codes: vec![Code::new(SERVICES, service)],
        modifiers: Vec::new(),
        date: jiff::civil::date(2026, 5, day),
        place,
        units: 1.into(),
        charged: usd(*dollars),
    };
    let (stay, diagnoses, procedures, facts, authorizations) = Default::default();
    let (provider, lines) = (vec![payerd_coverage::Npi::new("1")], lines.iter().zip(1..).map(line).collect());
    Claim {
        member: member.into(),
        card: Card::default(),
        kind,
        provider,
        stay,
        diagnoses,
        procedures,
        facts,
        authorizations,
        lines,
    }
}

fn office(member: &str, day: i8, lines: &[(&str, u32)]) -> Claim {
    claim(member, day, ClaimKind::Professional, Place::Office, lines)
}

fn settle(ledger: &mut Ledger, id: &str) {
    CATALOG.adjudicate(ledger, Dossier { member: &member(id, &[]), quotes: &[], cases: &[], today: TODAY });
}

fn ledger<'a>(claims: impl IntoIterator<Item = (usize, &'a Claim)>) -> Ledger {
    let mut ledger = Ledger::default();
    for (id, claim) in claims {
        ledger.put(&id.to_string(), claim.clone());
        settle(&mut ledger, &claim.member);
    }
    ledger
}

/// For each claim, each line's verdict, member share and plan share.
fn told(claims: &[Claim]) -> Vec<String> {
    let line = |it: &payerd_coverage::claims::Outcome| {
        format!("{} {} {}", it.verdict.code(), it.split.member(), it.split.plan).replace(".00", "")
    };
    ledger(claims.iter().enumerate())
        .entries
        .values()
        .map(|it| Vec::from_iter(it.outcomes.iter().map(line)).join("; "))
        .collect()
}

#[test]
fn one_copay_is_taken_for_an_encounter_and_never_more_than_is_allowed() {
    let facility = claim("ann", 1, ClaimKind::Facility, Place::Emergency, &[("emergency", 1000), ("bandage", 50)]);
    let doctor = claim("ann", 1, ClaimKind::Professional, Place::Emergency, &[("emergency", 400)]);
    assert_eq!(told(std::slice::from_ref(&doctor)), ["paid $300 $100"]);
    assert_eq!(told(&[doctor, facility]), ["paid $0 $400", "paid $300 $700; paid $0 $50"]);
    assert_eq!(
        told(&[office("ann", 1, &[("visit", 200)]), office("ann", 2, &[("visit", 18)])]),
        ["paid $25 $95", "paid $18 $0"]
    );
}

#[test]
fn row_21_a_stay_takes_in_the_emergency_visit_and_is_charged_by_the_day() {
    let stay = |days: i8| {
        let claim = claim("ann", 1, ClaimKind::Facility, Place::Inpatient, &[("room", 30_000)]);
        Claim { stay: Some((claim.lines[0].date, claim.lines[0].date + (days - 1).days())), ..claim }
    };
    let emergency = claim("ann", 1, ClaimKind::Professional, Place::Emergency, &[("emergency", 400)]);
    assert_eq!(told(&[emergency, stay(3)]), ["paid $0 $400", "paid $750 $29,250"]);
    assert_eq!(told(&[stay(10)]), ["paid $2,000 $28,000"]);
}

#[test]
fn deductibles_and_maximums_count_for_the_member_and_the_household() {
    let claims = [("ann", 1, 1_000), ("ben", 2, 1_000), ("ann", 3, 20_000), ("ben", 4, 20_000), ("cal", 5, 100)];
    let told = told(&claims.map(|(member, day, dollars)| office(member, day, &[("scan", dollars)])));
    assert_eq!(told, ["paid $600 $400", "paid $440 $560", "paid $1,900 $18,100", "paid $560 $19,440", "paid $0 $100"]);
}

#[test]
fn what_is_not_paid_says_why() {
    let mut before = office("ann", 1, &[("visit", 100)]);
    before.lines[0].date = jiff::civil::date(2024, 12, 31);
    let therapy = |day| office("ann", day, &[("therapy", 100)]);
    let others = [
        office("ann", 5, &[("surgery", 9_000), ("anesthesia", 500)]),
        office("ann", 6, &[("cosmetic", 500), ("visit", 100)]),
        office("ann", 7, &[("unheard-of", 5)]),
    ];
    let claims = [[before, therapy(4), therapy(2), therapy(3), therapy(3)].as_slice(), &others].concat();
    let expected = [
        "not-enrolled $0 $0",
        "limit-reached $0 $0",
        "paid $30 $70",
        "paid $30 $70",
        "duplicate $0 $0",
        "add-in-required $0 $0; add-in-required $0 $0",
        "not-covered $0 $0; paid $25 $75",
        "held $0 $0",
    ];
    assert_eq!(told(&claims), expected);
}

#[test]
fn an_encounter_type_needs_all_the_tests_of_one_rule() {
    let with = |place, modifier: &str| {
        let mut claim = claim("ann", 1, ClaimKind::Professional, place, &[("screening", 100)]);
        claim.lines[0].modifiers.push(Code::new(payerd_pricing::ontology::systems::MODIFIER, modifier));
        told(&[claim]).remove(0)
    };
    assert_eq!(
        [with(Place::Office, "26"), with(Place::Office, "50"), with(Place::Home, "50")],
        ["paid $0 $100", "held $0 $0", "paid $0 $100"]
    );
}

#[test]
fn a_quote_holds_for_thirty_days_for_a_claim_and_for_a_purchase() {
    let (ann, npi) = (member("ann", &[]), payerd_coverage::Npi::new("1"));
    let quote = |family: &str, made| {
        let service = Service::of_family(family, Some(&npi), made, made);
        let mut terms = CATALOG.determine(&ann.own_membership(), &service).terms.unwrap();
        terms.charge.copay = usd(7);
        Quote { id: "q".into(), made, service, terms, needs_no_authorization: true }
    };
    let visit = office("ann", 31, &[("visit", 100)]);
    let pays = |days_before: i32| {
        let (mut ledger, quotes) = (Ledger::default(), [quote("visit", visit.lines[0].date - days_before.days())]);
        ledger.put("1", visit.clone());
        CATALOG.adjudicate(&mut ledger, Dossier { member: &ann, quotes: &quotes, cases: &[], today: TODAY });
        ledger.entries["1"].outcomes[0].split.copay
    };
    assert_eq!([-1, 0, 30, 31].map(pays), [25, 7, 7, 25].map(usd));
    let buy = |days_before: i32| {
        let quoted = Some(quote("surgery", TODAY - days_before.days())).map(|it| (it.terms, it.made));
        let purchase = Purchase {
            id: "p",
            add_in: "surgery",
            provider: Some(npi.clone()),
            practitioner: None,
            quoted,
            enrolled_at: None,
            day: TODAY,
        };
        CATALOG.sell(&ann, &purchase).map(|it| it.to_string()).unwrap_or_else(|it| it.to_string())
    };
    assert!(buy(30).contains(r#""valueMoney":{"value":7.00"#) && buy(31).contains("held for 30 days"));
}

fn any_claims() -> impl Strategy<Value = Vec<Claim>> {
    let services = vec!["visit", "therapy", "scan", "equipment", "emergency", "surgery", "cosmetic", "bandage"];
    let lines = prop::collection::vec(
        (prop::sample::select(services), prop::sample::select(vec![10, 75, 333, 1_999, 7_001])),
        1..4,
    );
    let kinds = vec![
        (ClaimKind::Facility, Place::Outpatient),
        (ClaimKind::Facility, Place::Inpatient),
        (ClaimKind::Professional, Place::Office),
        (ClaimKind::Pharmacy, Place::Other),
    ];
    let one = (prop::sample::select(vec!["ann", "ben", "cal"]), 1..9i8, prop::sample::select(kinds), lines).prop_map(
        |(member, day, (kind, place), lines)| {
            let claim = claim(member, day, kind, place, &lines);
            Claim {
                stay: (place == Place::Inpatient).then(|| (claim.lines[0].date, claim.lines[0].date + 2.days())),
                ..claim
            }
        },
    );
    prop::collection::vec(one, 1..12)
}

/// By member, what was paid and by whom.
fn totals(ledger: &Ledger) -> BTreeMap<&str, Split> {
    let of = |member: &str| {
        ledger
            .entries
            .values()
            .filter(|it| it.claim.member == member)
            .flat_map(|it| &it.outcomes)
            .map(|it| it.split)
            .sum()
    };
    ["ann", "ben", "cal"].map(|it| (it, of(it))).into()
}

proptest! {
    #![proptest_config(ProptestConfig { cases: 150, rng_seed: RngSeed::Fixed(7), failure_persistence: None, ..ProptestConfig::default() })]

    #[test]
    fn the_order_of_claims_changes_no_total(
        (claims, order) in any_claims().prop_flat_map(|it| (Just(it.clone()), Just(Vec::from_iter(0..it.len())).prop_shuffle())),
    ) {
        let (straight, shuffled) = (ledger(claims.iter().enumerate()), ledger(order.iter().map(|at| (*at, &claims[*at]))));
        prop_assert_eq!(totals(&straight), totals(&shuffled));
        prop_assert_eq!(&straight.accumulators, &shuffled.accumulators);
        let paid: Money = totals(&straight).values().map(Split::member).sum();
        prop_assert_eq!(paid, straight.accumulators.spending.iter().map(|it| it.spent.out_of_pocket).sum());
        prop_assert!(paid <= usd(3_500) && totals(&straight).values().all(|it| it.member() <= usd(2_500) && it.deductible <= usd(500)));
    }

    #[test]
    fn reprocessing_and_voiding_restore_the_accumulators(claims in any_claims(), chosen: prop::sample::Index) {
        let (at, whole) = (chosen.index(claims.len()), ledger(claims.iter().enumerate()));
        let mut again = whole.clone();
        again.reopen(&at.to_string());
        settle(&mut again, &claims[at].member);
        prop_assert_eq!(&again, &whole);
        again.remove(&at.to_string());
        settle(&mut again, &claims[at].member);
        prop_assert_eq!(again.accumulators, ledger(claims.iter().enumerate().filter(|it| it.0 != at)).accumulators);
    }
}
