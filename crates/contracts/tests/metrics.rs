//! Each family of metrics, on figures that can be checked by hand.

mod support;

use payerd_claims::Id;
use payerd_claims::paid::{Care, Payment};
use payerd_contracts::{Dimension, Inputs, Ledger, Member, Metric, Origin, Risk, Stratum, Term, Unit};
use proptest::prelude::*;
use rust_decimal::Decimal;
use support::*;

/// The guide's example: 300 member months, and $9,000 of medical and pharmacy claims.
fn example() -> Vec<Member> {
    let mut members = vec![member(Vec::new()); 24];
    members.push(member(vec![paid(0, Care::OfficeVisit, "03-03", 7_200), paid(1, Care::Pharmacy, "04-04", 1_800)]));
    members
}

#[test]
fn the_figures_of_the_guide_s_example() {
    check(
        &example(),
        "revenue=10000 target-share=85% ccf-rate=5 capitation-pmpm=5 med-cost-fund-unit=percent loss-share=80%",
        "member-months=300, revenue-pmpm=33.33, med-rx-cost=9000.00, med-rx-cost-pmpm=30.00, med-rx-cost-target=8500.00,
         variance-cost=-500.00, med-cost-fund=90, ccf=1500.00, capitation=1500.00, shared-saving-deficit=-400.00",
    );
}

#[test]
fn targets_ratios_and_supplied_amounts() {
    let check = |given, expected| check(&example(), given, expected);
    check("", "eligible-member=25, avg-membership=25, paid-claim=9000.00, med-cost-pmpm=24.00, rx-cost-pmpm=6.00");
    check(
        "revenue-pmpm=40 target-share=0.8",
        "revenue=12000.00, med-cost-fund=9600.00, med-expense-ratio=60, med-expense-ratio-pmpm=60",
    );
    check("revenue=12000 premium-revenue=10000 quality-improvement-cost=150", "med-loss-ratio=91.5");
    check("avg-revenue-pmpm-market=35 avg-med-rx-cost-pmpm-market=33", "avg-med-cost-fund-market=94.29");
    check(
        "med-cost-pmpm-target=25 rx-target-share=20% revenue=10000",
        "med-cost-target=7500.00, med-rx-cost-target=9500.00",
    );
    check("med-cost-pmpm-target=25 cost-basis=med-cost", "cost-target=7500.00, variance-cost=300.00");
    check("target-pmpm=32 med-ibnr=400 rx-ibnr=50", "variance-cost=600.00, ibnr-pmpm=1.50");
    check("target-pmpm=32 med-ibnr=400 rx-ibnr=50 counts-ibnr=yes", "variance-cost=150.00");
    check("subrogation=(600) nurse-hotline=30", "subrogation-pmpm=-2.00, nurse-hotline-pmpm=0.1");
}

#[test]
fn a_metric_that_lacks_an_input_names_it() {
    check(
        &example(),
        "target-share=85%",
        "variance-cost=lacks revenue, med-loss-ratio=lacks quality-improvement-cost; revenue",
    );
    check(
        &example(),
        "",
        "adjusted-paid-claim=lacks catastrophic-threshold, snf-avg-los=lacks nursing stays above zero",
    );
    check(
        &example()[..24],
        "",
        "med-rx-cost=lacks paid medical claims; paid pharmacy claims, ed-visit=lacks paid medical claims",
    );
    check(&[], "revenue=100", "member-months=0, revenue-pmpm=lacks member-months above zero");
    let (inputs, nothing) = (Inputs::default(), [member(Vec::new())]);
    let ledger = Ledger::new(&inputs, YEAR, facts(&nothing, &inputs), Vec::new());
    let given = Vec::from_iter(Metric::ALL.iter().filter(|it| ledger.amount(**it).is_ok()).map(|it| it.code()));
    assert_eq!(given, ["member-months", "med-member-months", "rx-member-months", "eligible-member", "avg-membership"]);
}

#[test]
fn every_metric_has_a_value_once_all_that_is_supplied_is_there() {
    let sample = |unit| if unit == Unit::Percent { "50%" } else { "7" };
    let metrics =
        Metric::ALL.iter().filter(|it| it.origin() != Origin::Computed).map(|it| (it.code(), it.usual_unit()));
    let supplied = metrics.chain(Term::ALL.iter().map(|it| (it.code(), it.unit())));
    let words = String::from_iter(supplied.map(|(code, unit)| format!("{code}={} ", sample(unit))));
    let inputs =
        inputs(&(words + "catastrophic-threshold=9 weighted-avg-star=4 quality-metric-performance-incentive=1"));
    let mut members = example();
    members[0].payments.push(paid(0, Care::NursingStay, "01-05..01-09", 1));
    members[0].risk = Some(Risk { score: Some(Decimal::ONE), ..Risk::default() });
    let ledger = Ledger::new(&inputs, YEAR, facts(&members, &inputs), Vec::new());
    assert_eq!(Metric::ALL.len(), 93);
    assert_eq!(Vec::from_iter(Metric::ALL.iter().filter_map(|it| ledger.amount(*it).err())), []);
}

#[test]
fn a_month_counts_once_if_its_first_day_is_attributed_and_covered() {
    for (attributed, medical, drugs, rules, expected) in [
        ("01-01..12-31 03-01..06-30", "01-01..08-31 06-01..12-31", "", "", "member-months=12, eligible-member=1"),
        ("01-02..03-01", "01-01..12-31", "", "", "member-months=2"),
        ("01-01..12-31", "01-01..02-15 04-02..05-01", "", "", "member-months=3, avg-membership=0.25"),
        ("12-15..12-31", "01-01..12-31", "", "", "member-months=0, eligible-member=1"),
        ("01-01..06-30", "07-01..12-31", "", "", "member-months=0, eligible-member=0"),
        (
            "01-01..12-31",
            "01-01..06-30",
            "04-01..08-31",
            "",
            "member-months=8, med-member-months=6, rx-member-months=8",
        ),
        ("01-01..12-31", "01-01..06-30", "04-01..08-31", "medical-covers-drugs=no", "rx-member-months=5"),
    ] {
        let member =
            Member { attributed: days(attributed), medical: days(medical), drugs: days(drugs), ..Member::default() };
        check(&[member], rules, expected);
    }
}

#[test]
fn costs_are_of_the_counted_months_less_what_is_catastrophic() {
    let payments = vec![
        paid(0, Care::OtherMedical, "2024-12-31", 1),
        Payment { is_by_drg: true, ..paid(1, Care::AcuteStay, "02-01..02-09", 60_000) },
        paid(1, Care::OtherMedical, "02-01", 50_000),
        paid(2, Care::Pharmacy, "03-01", 30_000),
        paid(3, Care::DentalOrVision, "03-01", 100),
        Payment { cents: None, ..paid(4, Care::OfficeVisit, "03-01", 0) },
        paid(5, Care::OtherMedical, "07-01", 9),
    ];
    let members = [Member { attributed: days("01-01..06-30"), ..member(payments) }];
    check(&members, "", "paid-claim=140100.00, med-cost=110000.00, drg-expense=60000.00, avg-member-office-visit=100");
    for (rule, rest) in [("claim", "30100.00"), ("excess", "100000.00"), ("member", "0.00")] {
        check(
            &members,
            &format!("catastrophic-threshold=100000 catastrophic-rule={rule}"),
            &format!("adjusted-paid-claim={rest}"),
        );
    }
}

#[test]
fn stays_and_visits_are_counted_once() {
    let elsewhere = |it| Payment { location: Some(Id::new(1)), ..it };
    let members = [member(vec![
        paid(0, Care::AcuteStay, "2024-12-20..2024-12-28", 1),
        // A readmission on the thirtieth day, by way of the emergency room, with an interim bill and a transfer.
        paid(1, Care::Emergency, "01-27", 1),
        paid(2, Care::AcuteStay, "01-27..01-31", 1),
        paid(3, Care::AcuteStay, "02-01..02-03", 1),
        elsewhere(paid(4, Care::AcuteStay, "02-03..02-10", 1)),
        paid(5, Care::NursingStay, "02-10..02-25", 1),
        paid(6, Care::AcuteStay, "03-13..03-14", 1),
        paid(7, Care::OtherStay, "05-01..05-09", 1),
        paid(8, Care::NursingStay, "06-01..06-11", 1),
        paid(9, Care::Emergency, "09-09", 1),
        paid(10, Care::Emergency, "09-09", 1),
    ])];
    let counts =
        "inpatient-admission=3, inpatient-acute=2, readmission=1, snf-admission=2, ed-visit=1, snf-avg-los=12.5";
    check(&members, "utilization-unit=number", counts);
    check(
        &members,
        "readmission-days=31 member-months=300 ed-visit-unit=per-100",
        "readmission=80, inpatient-admission=120, ed-visit=4",
    );
}

#[test]
fn risk_is_weighted_by_member_months() {
    let risky = |attributed, score: Option<i64>, closed_gaps| {
        let risk =
            Risk { score: score.map(Decimal::from), conditions: 2, closed_gaps, open_gaps: 1, lacks_list: false };
        Member { attributed: days(attributed), risk: Some(risk), ..member(Vec::new()) }
    };
    let members =
        [risky("01-01..12-31", Some(1), 1), risky("01-01..04-30", Some(3), 2), risky("01-01..12-31", None, 1)];
    check(&members, "", "avg-risk-score=1.5, actual-hcc-raf=1.5, condition-count=6, 1-gap-closed=2, 2-gap-closed=1");
    check(
        &members,
        "closed-gap-rate=100",
        "quality-pmt-chronic=400.00, potential-upside-qip=700.00, performance-qip=57.14",
    );
}

#[test]
fn savings_and_losses_are_shared_past_their_minimum_and_up_to_their_cap() {
    let terms =
        "savings-share=50% loss-share=40% minimum-savings-rate=2% minimum-loss-rate=3% savings-cap=10% loss-cap=5%";
    for (cost, more, earned) in [
        ("9801", "", "0.00"),
        ("9800", "", "100.00"),
        ("5000", "", "1000.00"),
        ("10299", "", "0.00"),
        ("10300", "", "-120.00"),
        ("20000", "", "-500.00"),
        ("9000", "quality-gate=3.5 weighted-avg-star=3.5", "500.00"),
        ("9000", "quality-gate=3.5 weighted-avg-star=3.49", "0.00"),
        ("9000", "quality-gate=3.5 weighted-avg-star=3 quality-gate-percentage=30%", "350.00"),
        ("11000", "quality-gate=3.5 weighted-avg-star=1", "-400.00"),
        ("9000", "quality-gate=3.5", "lacks a contractual measure with a rating"),
    ] {
        let expected = format!("earnings-ssl={earned}, potential-upside-ssl=1000.00, potential-downside-ssl=-500.00");
        check(&[], &format!("{terms} cost-target=10000 med-rx-cost={cost} {more}"), &expected);
    }
    check(
        &[],
        "cost-target=100 med-rx-cost=110 savings-share=50%",
        "earnings-ssl=lacks loss-share, performance-ssl=-10",
    );
}

#[test]
fn fees_and_incentives_follow_quality() {
    let mut members = example();
    members[0].payments.push(paid(0, Care::AnnualVisit, "01-05", 1));
    let fees = "ccf-rate=5 ccf-at-risk=20% capitation-pmpm=10 quality-gate=4";
    check(
        &members,
        &format!("{fees} weighted-avg-star=4"),
        "earnings-ccf=1500.00, performance-ccf=100, potential-downside-ccf=1200.00",
    );
    check(
        &members,
        &format!("{fees} weighted-avg-star=3"),
        "earnings-ccf=1200.00, performance-ccf=80, earnings-cap=3000.00",
    );
    check(
        &members,
        "annual-visit-rate=40 office-visit-rate=10 weighted-avg-star=3.75 star-bonus-rate=2 star-bonus-threshold=4
         star-improvement-rate=1 prior-star=3.25 star-improvement=0.5",
        "annual-care-visit-bonus=40.00, quality-pmt-office-visit=20.00, avg-star-rating-bonus=0.00,
         avg-star-rating-improvement-bonus=300.00, earnings-qip=360.00, potential-upside-qip=2150.00, potential-downside-qip=0.00",
    );
}

#[test]
fn a_stratum_takes_the_rates_around_it_but_no_totals() {
    let sheet = "name,value,cohort,zip\nrevenue,900,,\nadmin-cost,50,,\nrevenue,600,HMO,\nccf-rate,5,,\nccf-rate,7,hmo,\n\
                 capitation-pmpm,3,,\ncapitation,120,hmo,\nrevenue,24,hmo,2134\nrevenue,1,epo,\n";
    let mut inputs = Inputs::default();
    inputs.read_sheet("test", sheet.as_bytes()).unwrap();
    let one = facts(&[member(Vec::new())], &inputs);
    let (whole, hmo) = (Ledger::new(&inputs, YEAR, one, Vec::new()), (Dimension::Cohort, "hmo"));
    let strata = [&[hmo][..], &[(Dimension::Cohort, "ppo")], &[hmo, (Dimension::Geography, "02134")]];
    let strata = strata.map(|it| Stratum::from_iter(it.iter().copied()));
    let codes = ["revenue-pmpm", "admin-cost", "ccf", "capitation-pmpm"];
    assert_eq!(
        strata.each_ref().map(|it| codes.map(|code| shown(&whole.of_stratum(it, one, Vec::new()), code)).join(" | ")),
        [
            "50.00 | lacks admin-cost | 84.00 | 10.00",
            "lacks revenue | lacks admin-cost | 60.00 | 3.00",
            "2.00 | lacks admin-cost | 84.00 | 3.00"
        ]
    );
    assert_eq!(Vec::from_iter(inputs.unused_strata(&strata).iter().map(ToString::to_string)), ["cohort epo"]);
}

fn spans() -> impl Strategy<Value = Vec<(i16, i16)>> {
    prop::collection::vec((-60..400_i16, 0..200_i16), 0..5)
}

proptest! {
    #![proptest_config(config())]

    #[test]
    fn member_months_are_those_of_a_walk_through_the_calendar(attributed in spans(), covered in spans()) {
        let day = |at: i16| YEAR.first + jiff::Span::new().days(at);
        let days = |spans: &[(i16, i16)]| {
            spans.iter().chain(spans).map(|it| payerd_contracts::Span { first: day(it.0), last: day(it.0 + it.1) }).collect()
        };
        let is_in = |spans: &[(i16, i16)], at: i16| spans.iter().any(|it| (it.0..=it.0 + it.1).contains(&at));
        let both = Vec::from_iter((0..365).filter(|at| is_in(&attributed, *at) && is_in(&covered, *at)));
        let member = Member { attributed: days(&attributed), medical: days(&covered), drugs: days(&covered), ..Member::default() };
        let facts = facts(&[member], &Inputs::default());
        prop_assert_eq!(facts.months as usize, both.iter().filter(|at| day(**at).day() == 1).count());
        prop_assert_eq!(facts.members == 1, !both.is_empty());
    }

    #[test]
    fn spending_more_never_earns_more_and_earnings_stay_between_the_worst_and_the_best(
        [target, cost, more] in [2..1_000_000_u32, 0..2_000_000, 0..50_000],
        rates in prop::array::uniform6(0..=100_u8),
    ) {
        let names = ["savings-share", "loss-share", "minimum-savings-rate", "minimum-loss-rate", "savings-cap", "loss-cap"];
        let terms = String::from_iter(names.iter().zip(rates).map(|(name, it)| format!("{name}={it}% ")));
        let value = |cost: u32, metric| {
            let inputs = inputs(&format!("{terms} cost-target={target} med-rx-cost={cost}"));
            Ledger::new(&inputs, YEAR, Default::default(), Vec::new()).amount(metric).unwrap().value
        };
        let earned = value(cost, Metric::EarningsSsl);
        prop_assert!(value(cost + more, Metric::EarningsSsl) <= earned);
        prop_assert!((value(cost, Metric::PotentialDownsideSsl)..=value(cost, Metric::PotentialUpsideSsl)).contains(&earned));
        prop_assert!(earned.abs() <= Decimal::from(target.abs_diff(cost)));
    }
}
