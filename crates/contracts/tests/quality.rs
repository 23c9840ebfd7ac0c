//! Stars, gaps and their weighted average.

mod support;

use payerd_contracts::{Facts, Lacks, Ledger, Level, Rate, Score, Standing, Status, Thresholds};
use proptest::prelude::*;
use rust_decimal::Decimal;
use support::*;

/// From two stars up, in percent.
fn thresholds(percents: [i64; 4]) -> Thresholds {
    Thresholds(Level::ALL[1..].iter().copied().zip(percents.map(|it| Decimal::new(it, 2))).collect())
}

fn score(numerator: u64, denominator: u64, is_inverse: bool) -> Score {
    Score { rate: Rate::Proportion { numerator, denominator }, is_inverse }
}

#[test]
fn stars_are_those_of_the_highest_threshold_met() {
    let (rising, falling) = (thresholds([85, 88, 91, 95]), thresholds([40, 30, 20, 10]));
    assert_eq!([345, 850, 909, 910, 1000].map(|it| rising.stars(score(it, 1000, false)).unwrap()), [0, 2, 3, 4, 5]);
    assert_eq!([41, 40, 21, 20, 0].map(|it| falling.stars(score(it, 100, true)).unwrap()), [0, 2, 3, 4, 5]);
    assert_eq!(falling.stars(Score { rate: Rate::Measured(Decimal::new(25, 2)), is_inverse: true }), Some(3));
    assert_eq!(score(200, 580, false).gap(Decimal::new(85, 2)), Some(293.into()));
    assert_eq!(score(25, 99, true).gap(Decimal::new(20, 2)), Some(6.into()));
    assert_eq!([rising.check(true, false), falling.check(true, true)], [Ok(()), Ok(())]);
    assert!(rising.check(true, true).unwrap_err().contains("star-3 is easier than star-2"));
    assert!(thresholds([8500; 4]).check(true, false).unwrap_err().contains("write 85.00%"));
}

#[test]
fn the_average_is_weighted_and_an_alternate_stands_in_for_a_measure_with_no_members() {
    use Status::{Alternate, Contractual, ReportingOnly};
    let (levels, none, inputs) =
        (thresholds([20, 30, 40, 50]), Thresholds::default(), inputs("quality-goal=star-4 quality-goal-rate=2"));
    let standing = |status, weight: u8, percent: Option<u64>| {
        let score = Ok(percent.map(|it| score(it, 100, false)));
        Standing { name: "it", status, weight: weight.into(), thresholds: &levels, score }
    };
    let with = |last| {
        let others =
            [standing(Contractual, 3, Some(40)), standing(ReportingOnly, 9, Some(0)), standing(Alternate, 1, Some(50))];
        let ledger =
            Ledger::new(&inputs, YEAR, Facts { months: 10, ..Facts::default() }, [&others[..], &[last]].concat());
        ["weighted-avg-star", "quality-metric-performance-incentive"].map(|it| shown(&ledger, it))
    };
    assert_eq!(with(standing(Contractual, 1, Some(20))), ["3.5", "15.00"]);
    assert_eq!(with(standing(Contractual, 1, None)), ["4.25", "20.00"]);
    assert_eq!(
        with(Standing { thresholds: &none, ..standing(Contractual, 1, Some(20)) }),
        ["lacks thresholds for it", "lacks star-4 for it"]
    );
    assert_eq!(
        with(Standing { score: Err(Lacks::new("logic")), ..standing(Contractual, 1, None) }),
        ["lacks logic"; 2]
    );
}

proptest! {
    #![proptest_config(config())]

    #[test]
    fn the_gap_is_the_fewest_members_that_meet_the_threshold(
        (denominator, numerator) in (1..500_u64).prop_flat_map(|it| (Just(it), 0..=it)),
        per_mille in 0..=1000_u64,
        is_inverse: bool,
    ) {
        let meets = |moved: &u64| match is_inverse {
            true => (numerator - moved) * 1000 <= per_mille * denominator,
            false => (numerator + moved) * 1000 >= per_mille * denominator,
        };
        let (score, threshold) = (score(numerator, denominator, is_inverse), Decimal::new(per_mille as i64, 3));
        prop_assert_eq!(score.gap(threshold), (0..=denominator).find(meets).map(Decimal::from));
        prop_assert_eq!(score.meets(threshold), meets(&0));
    }
}
