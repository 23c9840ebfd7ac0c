//! What a member is shown: discounts, providers with their prices, and coming changes.

mod support;

use jiff::ToSpan;
use payerd_coverage::guidance::{Area, Finding, Query, Signal, SignalKind, Sort};
use payerd_coverage::sales::Scope;
use payerd_coverage::{Catalog, Code, Member, Npi, Service};
use payerd_pricing::{Money, Position};
use serde_json::{Value, json};
use support::*;

/// Each provider has a cost in dollars, a rank and a confidence. The nth lies 0.5n degrees north of the equator.
fn tables(family: &str, providers: &[(u32, f64, f64)]) -> Value {
    let sku = |(at, (cost, rank, confidence)): (usize, &(u32, f64, f64))| json!({"location": at.to_string(), "region": "r", "episodes": 5, "recent_episodes": at + 1, "recent_mean": cost, "cost": cost, "factor": 1, "rank": rank, "origin": "own", "confidence": confidence});
    let location = |at: usize| {
        let (id, attributes) = (at.to_string(), Vec::from_iter((at == 2).then_some("endocrinology")));
        (
            id.clone(),
            json!({"id": id, "npi": id, "attributes": attributes, "position": {"latitude": at as f64 * 0.5, "longitude": 0}}),
        )
    };
    json!({
        "locations": Value::Object((0..providers.len()).map(location).collect()),
        "families": {family: {"frequency": 0.5, "frequency_alone": 0.2, "skus": Vec::from_iter(providers.iter().enumerate().map(sku))}},
        "conditions": {"knee": {"frequency": 0.4, "paths": [{"steps": [family], "members": 3, "by_location": {}}, {"steps": [], "members": 1, "by_location": {}}]}},
    })
}

fn ranged(min: u32, max: u32, design: Value, tables: &[(Option<jiff::civil::Date>, Value)]) -> Catalog {
    catalog(&[("care", "core", json!(null), json!({"minimum": min, "maximum": max}))], json!({}), design, tables)
}

fn find(catalog: &Catalog, member: &Member, query: &Query<'_>) -> Finding {
    catalog.search(member, query).unwrap().results.remove(0)
}

fn told(catalog: &Catalog, member: &mut Member, kind: SignalKind, codes: &[&str], families: &[&str]) {
    let mut signal = Signal::new(format!("{codes:?}{families:?}"), kind, TODAY - 9.days());
    signal.codes = codes.iter().map(|it| Code::new("http://hl7.org/fhir/sid/icd-10-cm", it)).collect();
    signal.families = families.iter().map(|it| (*it).to_owned()).collect();
    catalog.listen(member, &signal, TODAY);
}

#[test]
fn row_20_the_largest_discount_of_each_kind_comes_off() {
    let families = [("primary", 25), ("specialist", 100), ("therapy", 25)]
        .map(|(id, copay)| (id, "core", json!(null), json!({"copay": copay})));
    let condition = |amount| json!({"amount": amount, "families": ["primary", "specialist"], "codes": ["http://hl7.org/fhir/sid/icd-10-cm|E11"]});
    let progression = json!({"amount": 20, "families": ["primary", "specialist"], "after": ["therapy"]});
    let catalog = catalog(&families, json!({}), json!({"discounts": [condition(5), condition(10), progression]}), &[]);
    let prices = |member: &Member| {
        let price = |family| {
            catalog
                .determine(&member.own_membership(), &Service::of_family(family, None, TODAY, TODAY))
                .price()
                .unwrap()
                .amount
        };
        [price("primary"), price("specialist")]
    };
    let mut member = member("ann", &[]);
    told(&catalog, &mut member, SignalKind::Order, &["E11.9"], &["therapy"]);
    assert_eq!(prices(&member), [25, 100].map(usd));
    told(&catalog, &mut member, SignalKind::Problem, &["E11.9"], &[]);
    assert_eq!(prices(&member), [15, 90].map(usd));
    told(&catalog, &mut member, SignalKind::Claim, &[], &["therapy"]);
    assert_eq!(prices(&member), [0, 70].map(usd));
}

#[test]
fn rows_39_to_41_the_member_and_the_sponsor_make_a_total_within_the_market() {
    for (range, market, shown) in [
        ((3_500, 7_500), (26_000, 65_000), [(0.0, 3_500, 31_000, 34_500), (100.0, 7_500, 42_000, 49_500)]),
        ((200, 500), (13_000, 25_000), [(26.7, 280, 16_000, 16_280), (100.0, 500, 19_000, 19_500)]),
        ((50, 190), (2_500, 6_000), [(0.0, 50, 2_500, 2_550), (100.0, 190, 4_200, 4_390)]),
    ] {
        let providers = [
            (shown[0].3, shown[0].0, 1.0),
            (shown[1].3, shown[1].0, 1.0),
            (market.0, 0.0, 0.0),
            (market.1, 100.0, 0.0),
        ];
        let found = find(
            &ranged(range.0, range.1, json!({}), &[(None, tables("care", &providers))]),
            &member("ann", &[]),
            &Query::new("care", TODAY),
        );
        let offers =
            Vec::from_iter(found.providers.iter().map(|it| [it.price, it.sponsor_pays, it.total].map(Option::unwrap)));
        assert_eq!(offers, shown.map(|it| [it.1, it.2, it.3].map(usd)));
        let (least, most) = found.market.map(|it| (it.min(), it.max())).unwrap();
        assert_eq!((least, most), (usd(market.0), usd(market.1)));
        assert!(offers.iter().all(|it| (least..=most).contains(&it[2])));
    }
}

#[test]
fn row_40_a_change_of_price_within_sixty_days_is_shown() {
    let coming = |days: i32| {
        let versions = [
            (None, tables("care", &[(16_280, 26.7, 1.0)])),
            (Some(TODAY + days.days()), tables("care", &[(16_280, 0.0, 1.0)])),
        ];
        let offer = find(&ranged(200, 500, json!({}), &versions), &member("ann", &[]), &Query::new("care", TODAY))
            .providers
            .remove(0);
        (offer.price.unwrap(), offer.coming.map(|it| (it.on, it.price)))
    };
    assert_eq!(
        [coming(60), coming(61), coming(0)],
        [(usd(280), Some((TODAY + 60.days(), usd(200)))), (usd(280), None), (usd(200), None)]
    );
}

#[test]
fn providers_are_those_within_reach_with_the_confident_first() {
    let providers = [(900, 80.0, 1.0), (700, 0.0, 0.5), (800, 60.0, 1.0), (750, 40.0, 1.0), (600, 0.0, 0.1)];
    let discount = json!({"amount": 30, "families": ["care"], "codes": ["http://hl7.org/fhir/sid/icd-10-cm|E11"], "providerAttributes": ["Endocrinology"]});
    let (catalog, mut member) =
        (ranged(100, 200, json!({"discounts": [discount]}), &[(None, tables("care", &providers))]), member("ann", &[]));
    let listed = |member: &Member, miles, sort| {
        let area = Area { middle: Position::new(0.0, 0.0).ok(), miles };
        let found = find(&catalog, member, &Query { area, sort, ..Query::new("care", TODAY) });
        Vec::from_iter(
            found.providers.iter().map(|it| format!("{}:{}", it.npi.as_str(), it.price.unwrap().cents() / 100)),
        )
        .join(" ")
    };
    assert_eq!(listed(&member, None, Sort::Confidence), "0:180 1:100");
    assert_eq!(listed(&member, Some(500.0), Sort::Confidence), "3:140 2:160 0:180 1:100");
    assert_eq!(listed(&member, Some(500.0), Sort::Cost), "1:100 3:140 2:160 0:180");
    assert_eq!(listed(&member, Some(100.0), Sort::Distance), "0:180 1:100 2:160");
    told(&catalog, &mut member, SignalKind::Problem, &["E11.9"], &[]);
    assert_eq!(listed(&member, Some(500.0), Sort::Confidence), "2:130 3:140 0:180 1:100");
    let unranked =
        find(&catalog, &member, &Query { provider: Some(Npi::new("9")), ..Query::new("care", TODAY) }).named.unwrap();
    assert_eq!((unranked.price, unranked.price_kind), (Some(usd(150)), Some("in-network-estimate")));
}

#[test]
fn the_model_weights_providers_by_use_and_counts_nothing_twice() {
    let catalog = ranged(100, 200, json!({}), &[(None, tables("care", &[(1_100, 0.0, 1.0), (2_000, 100.0, 1.0)]))]);
    let model = catalog.model("plan", &Scope { months: 12, region: None, day: TODAY }).unwrap();
    // One use costs the plan (1 × 1,000 + 2 × 1,800) / 3. It is used 0.2 times alone, and 0.4 × 3/4 times for the knee.
    assert_eq!((model.core_families["care"], model.core_conditions["knee"]), (Money::from_cents(30_667), usd(460)));
    assert_eq!(model.core_cost, Money::from_cents(76_667));
}
