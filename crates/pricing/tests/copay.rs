use payerd_pricing::{Curve, CurveParameters, Money, PriceRange, Rank, Share};
use proptest::prelude::*;
use proptest::test_runner::RngSeed;
use rust_decimal::Decimal;

fn usd(text: &str) -> Money {
    Money::from_dollars(text.parse().unwrap()).unwrap()
}

fn price(parameters: CurveParameters, min: &str, max: &str, rank: f64) -> String {
    let range = PriceRange::new(usd(min), usd(max)).unwrap();
    Curve::new(parameters).unwrap().price(range, Rank::new(rank).unwrap()).to_string()
}

#[test]
fn rows_18_and_19_the_copay_function() {
    let line = CurveParameters::default();
    for (parameters, rank, expected) in [
        (line, 0.0, "$3,500.00"),
        (line, 50.0, "$5,500.00"),
        (line, 100.0, "$7,500.00"),
        (CurveParameters { alpha: 2.0, ..line }, 25.0, "$5,500.00"),
        (CurveParameters { beta: 2.0, ..line }, 75.0, "$5,500.00"),
        (CurveParameters { slope_min: 20.0, slope_max: 80.0, ..line }, 10.0, "$3,500.00"),
    ] {
        assert_eq!(price(parameters, "3500", "7500", rank), expected, "{parameters:?} at {rank}");
    }
}

#[test]
fn rounds_half_up_to_the_step_and_stays_in_range() {
    let line = CurveParameters::default();
    assert_eq!(price(line, "0", "250", 29.0), "$75.00");
    assert_eq!(price(line, "0", "250", 28.9), "$70.00");
    assert_eq!(price(line, "12", "18", 0.0), "$12.00");
    assert_eq!(price(line, "12", "18", 100.0), "$18.00");
    assert_eq!(price(line, "7.25", "7.25", 80.0), "$7.25");
}

#[test]
fn discounts_stop_at_zero() {
    let discounted = ["25", "100", "5"].map(|copay| usd(copay).less(usd("10")));
    assert_eq!(discounted, [usd("15"), usd("90"), Money::ZERO]);
}

#[test]
fn a_split_rounds_its_first_part() {
    assert_eq!(usd("0.05").split(Share::new(Decimal::new(5, 1)).unwrap()), (usd("0.03"), usd("0.02")));
}

#[test]
fn values_out_of_bounds_are_refused_by_name() {
    for amount in ["-1", "0.001", "1000000000.01", "79228162514264337593543950335"] {
        assert!(Money::from_dollars(amount.parse().unwrap()).unwrap_err().to_string().starts_with(amount));
    }
    assert!([-0.1, 100.1, f64::NAN].into_iter().all(|it| Rank::new(it).is_err()));
    assert!(PriceRange::new(usd("2"), usd("1")).is_err() && Share::new(Decimal::TWO).is_err());
    let line = CurveParameters::default();
    for (parameters, name) in [
        (CurveParameters { alpha: 0.0, ..line }, "alpha"),
        (CurveParameters { beta: f64::NAN, ..line }, "beta"),
        (CurveParameters { slope_min: 60.0, slope_max: 60.0, ..line }, "the slope's end"),
        (CurveParameters { step: Money::ZERO, ..line }, "the step"),
    ] {
        assert!(Curve::new(parameters).unwrap_err().to_string().starts_with(name));
    }
}

proptest! {
    #![proptest_config(ProptestConfig { rng_seed: RngSeed::Fixed(1), failure_persistence: None, ..Default::default() })]

    #[test]
    fn price_stays_in_range_and_never_falls_as_rank_rises(
        (min, spread, step) in (0..2_000_000u32, 0..2_000_000u32, 1..10_000u32),
        (alpha, beta, slope_min, slope_max) in (0.01..50.0, 0.01..50.0, 0.0..50.0, 50.0..=100.0),
    ) {
        let range = PriceRange::new(Money::from_cents(min), Money::from_cents(min + spread)).unwrap();
        let step = Money::from_cents(step);
        let curve = Curve::new(CurveParameters { slope_min, slope_max, alpha, beta, step }).unwrap();
        let prices: Vec<_> = (0..=25).map(|it| curve.price(range, Rank::new(f64::from(it) * 4.0).unwrap())).collect();
        prop_assert!(prices.is_sorted() && range.min() <= prices[0] && prices[25] <= range.max());
    }

    #[test]
    fn a_split_loses_no_cent_and_dollars_round_trip(cents: u32, share in 0..=1000i64) {
        let amount = Money::from_cents(cents);
        let (first, rest) = amount.split(Share::new(Decimal::new(share, 3)).unwrap());
        prop_assert_eq!(first.cents() + rest.cents(), amount.cents());
        prop_assert_eq!(Money::from_dollars(amount.dollars()), Ok(amount));
    }
}
