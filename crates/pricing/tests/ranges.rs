//! Price ranges from health benefit and waste, and the three kinds of entry.

use payerd_pricing::ontology::Code;
use payerd_pricing::range::{
    Circumstances, Evidence, Outcome, Parameters, Specification, Workings, threshold, waste_beyond,
};
use payerd_pricing::{Money, PriceRange};
use proptest::prelude::*;
use proptest::test_runner::RngSeed;
use serde_json::{Value, from_value, json};

fn usd(dollars: u32) -> Money {
    Money::from_cents(dollars * 100)
}

fn try_work(parameters: Value, evidence: Value, closed: &str) -> Result<Workings, String> {
    let (parameters, evidence): (Parameters, Evidence) =
        (from_value(parameters).unwrap(), from_value(evidence).unwrap());
    parameters.calculate(&evidence, &|it| it == closed).map_err(|it| it.to_string())
}

fn work(evidence: Value) -> Workings {
    try_work(json!({}), evidence, "").unwrap()
}

fn ends(range: PriceRange) -> String {
    format!("{}-{}", range.min(), range.max())
}

fn spine(qol: f64) -> Value {
    json!({"qol": qol, "mortality": -0.1, "cost": 98000, "unnecessary": 0.3, "early": 0.2, "alternatives": [
        {"family": "therapy", "share": 0.4, "cost": 1000}, {"family": "epidural", "share": 0.3, "cost": 2000},
    ]})
}

#[derive(Default)]
struct Member {
    tried: &'static str,
    risk: Option<f64>,
}

impl Circumstances for Member {
    fn has_tried(&self, family: &str) -> bool {
        self.tried == family
    }

    fn has(&self, _: &[Code]) -> bool {
        false
    }

    fn measure(&self, _: &str) -> Option<f64> {
        self.risk
    }
}

fn generate(specification: Value) -> Result<payerd_pricing::range::Entry, String> {
    from_value::<Specification>(specification)
        .unwrap()
        .generate(&Parameters::default(), None)
        .map_err(|it| it.to_string())
}

#[test]
fn row_23_waste_beyond_a_threshold() {
    assert_eq!(waste_beyond(usd(150_000), Outcome { cost: usd(100_000), health: 0.5 }), usd(25_000));
}

#[test]
fn row_24_the_frontier_gives_the_threshold() {
    let point = |dollars, health| Outcome { cost: usd(dollars), health };
    let frontier = [point(50_000, 0.5), point(20_000, 0.4)];
    assert_eq!(threshold(&frontier, 2.5).unwrap().to_string(), "$51,295.34");
    let with_beaten = [frontier[0], point(30_000, 0.3), frontier[1], point(50_000, 0.45)];
    assert_eq!(threshold(&with_beaten, 2.5), threshold(&frontier, 2.5));
    let evidence = json!({"qol": 0.5, "cost": 50000, "frontier": frontier});
    assert_eq!(work(evidence).waste.to_string(), "$24,352.33");
}

#[test]
fn row_25_full_subsidy_up_to_a_threshold_and_ninety_percent_beyond() {
    let parameters = json!({"ceFloor": 100000, "ceCeiling": 100000, "csInef": 0.1});
    for (cost, health, pays) in [(80_000, 0.5, 3_000), (50_000, 0.5, 0), (250_000, 2.0, 5_000), (10_000, 2.0, 0)] {
        let workings = try_work(parameters.clone(), json!({"qol": health, "cost": cost}), "").unwrap();
        assert_eq!(workings.value, usd(pays), "{cost} for {health}");
    }
}

#[test]
fn row_26_no_value_is_charged_at_the_floor() {
    assert_eq!(work(json!({"qol": 1, "cost": 35000})).value, Money::ZERO);
}

#[test]
fn rows_27_to_29_spine_surgery() {
    let workings = work(spine(1.5));
    assert_eq!((workings.benefit, workings.cost_per_qaly.unwrap().to_string()), (1.2, "$81,666.67".into()));
    assert_eq!((workings.value, workings.waste, workings.raw), (usd(5_600), usd(98_000), usd(35_000)));
    assert_eq!(ends(workings.range), "$5,982.43-$11,982.43");
}

#[test]
fn row_28_the_parts_of_waste_before_the_cap() {
    let alone = |name: &str, value: Value| work(json!({"qol": 1.5, "cost": 98000, name: value})).waste;
    let alternative = |at: usize| alone("alternatives", json!([spine(1.5)["alternatives"][at]]));
    let parts = [alone("unnecessary", json!(0.3)), alone("early", json!(0.2)), alternative(0), alternative(1)];
    assert_eq!(parts, [24_500, 9_800, 38_800, 28_800].map(usd));
    assert_eq!((parts.into_iter().sum::<Money>(), work(spine(1.5)).waste), (usd(101_900), usd(98_000)));
}

#[test]
fn row_30_after_therapy_has_failed() {
    let workings = try_work(json!({}), spine(3.0), "therapy").unwrap();
    assert_eq!((workings.benefit, workings.value.to_string(), workings.waste), (2.7, "$9.72".into(), usd(63_100)));
    assert_eq!(ends(workings.range), "$5,744.58-$11,744.58");
}

#[test]
fn row_31_at_the_bound_scale() {
    let workings = work(json!({"qol": -1, "cost": 2000}));
    assert_eq!((workings.raw, workings.range.min().to_string()), (usd(6_000), "$3,792.72".into()));
    assert_eq!(
        try_work(json!({"hardCap": true}), json!({"qol": -1, "cost": 1000}), "").unwrap().range.min(),
        usd(3_000)
    );
}

#[test]
fn row_32_a_harmful_treatment() {
    let workings = work(json!({"qol": -0.1, "cost": 1000}));
    assert_eq!((workings.raw, ends(workings.range)), (usd(3_000), "$2,360.82-$2,760.82".into()));
}

#[test]
fn row_34_the_credit_is_the_fall_in_price() {
    for (before, after, credit) in [(5_800, 4_150, 1_650), (6_472, 4_443, 2_029), (5_170, 3_816, 1_354)] {
        let at = |price: u32| json!({"cost": 98000, "bounds": {"min": price, "max": price}});
        let nodes = json!({
            "start": {"branch": {"ask": {"tried": "therapy"}, "yes": "failed", "no": "untried"}},
            "failed": {"group": {"evidence": at(after)}},
            "untried": {"group": {}},
        });
        let entry = generate(json!({"kind": "categorical", "population": at(before), "root": "start", "nodes": nodes}))
            .unwrap();
        let [untried, failed] = ["", "therapy"].map(|tried| entry.look_up(Some(&Member { tried, risk: None })));
        assert_eq!((untried.range.min(), untried.credit, untried.reflects_history), (usd(before), Money::ZERO, false));
        assert_eq!((failed.range.min(), failed.credit, failed.reflects_history), (usd(after), usd(credit), true));
    }
}

#[test]
fn a_continuous_entry_prices_each_member_and_never_above_the_population() {
    let model = json!({"function": "linear", "intercept": 0, "weights": {"risk": 1.5}});
    let entry = generate(json!({"kind": "continuous", "population": spine(1.5), "model": model})).unwrap();
    let look_up = |tried, risk| entry.look_up(Some(&Member { tried, risk }));
    assert_eq!(ends(look_up("therapy", Some(2.0)).range), "$5,744.58-$11,744.58");
    assert_eq!(look_up("", Some(0.0)).range, entry.population);
    for found in [look_up("therapy", None), entry.look_up(None)] {
        assert_eq!((found.range, found.lacks_data), (entry.population, true));
    }
}

#[test]
fn a_sponsor_can_enter_a_range_or_limit_its_change() {
    let direct = generate(json!({"kind": "direct", "range": {"min": 4150, "max": 8300}})).unwrap();
    assert_eq!(ends(direct.look_up(None).range), "$4,150.00-$8,300.00");
    let mut evidence = spine(1.5);
    evidence["lastYear"] = json!({"min": 4000, "maxChange": 500});
    assert_eq!(ends(work(evidence).range), "$4,500.00-$10,500.00");
    assert!(work(json!({"cost": 100})).needs_review && !work(spine(1.5)).needs_review);
    assert_eq!(ends(work(json!({"qol": 1, "cost": -500})).range), "$0.00-$0.00");
}

#[test]
fn what_is_out_of_bounds_is_refused_by_name() {
    let therapy = json!([{"family": "therapy", "share": 0.6, "cost": 1}]);
    for (parameters, evidence, words) in [
        (json!({}), json!({"qol": 51, "cost": 1}), "qol is 51"),
        (json!({}), json!({"cost": 1_000_001}), "a cost is 1000001"),
        (json!({}), json!({"cost": 1, "early": 1.5}), "early is 1.5"),
        (json!({}), json!({"cost": 1, "unnecessary": 0.5, "alternatives": therapy}), "the sum of unnecessary"),
        (json!({}), json!({"qol": -1, "cost": -1}), "needs a range by hand"),
        (json!({}), json!({"qol": 1}), "no cost is given"),
        (json!({"csWaste": 2}), json!({"cost": 1}), "csWaste is 2"),
        (json!({"minOveruse": 0.9}), json!({"cost": 1}), "maxOveruse"),
    ] {
        let error = try_work(parameters, evidence, "").unwrap_err();
        assert!(error.contains(words), "{error}");
    }
    let branch = |yes: &str| json!({"branch": {"ask": {"tried": "therapy"}, "yes": yes, "no": "end"}});
    for (other, words) in [(branch("start"), "a cycle"), (branch("gone"), "no node gone")] {
        let nodes = json!({"start": branch("other"), "other": other, "end": {"group": {}}});
        let error = generate(json!({"kind": "categorical", "population": spine(1.0), "root": "start", "nodes": nodes}))
            .unwrap_err();
        assert!(error.contains(words), "{error}");
    }
}

proptest! {
    #![proptest_config(ProptestConfig { rng_seed: RngSeed::Fixed(7), failure_persistence: None, ..ProptestConfig::default() })]

    #[test]
    fn a_range_never_falls_with_cost_or_rises_with_benefit(
        cost in 0..200_000u32, more in 0..50_000u32, qol in 0.0..5.0, gain in 0.0..2.0, unnecessary in 0.0..0.5, early in 0.0..1.0,
    ) {
        let range = |cost: u32, qol: f64| {
            let alternatives = json!([{"family": "therapy", "share": 0.4, "cost": 3000}]);
            work(json!({"qol": qol, "cost": cost, "unnecessary": unnecessary, "early": early, "alternatives": alternatives})).range
        };
        let (base, dearer, better) = (range(cost, qol), range(cost + more, qol), range(cost, qol + gain));
        prop_assert_eq!(base.at_most(dearer), base);
        prop_assert_eq!(better.at_most(base), better);
        prop_assert!(dearer.max() <= usd(12_000));
    }
}
