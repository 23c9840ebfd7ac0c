//! Splitting claims, and what enrollment and a typical year come to.

use payerd_pricing::calculator::{self, Item, OtherPlan};
use payerd_pricing::premium::{Bill, Credit, Projection, Subsidy};
use payerd_pricing::sharing::{Charge, Limits, Room, Spent, Split, Threshold};
use payerd_pricing::tables::YearlyUse;
use payerd_pricing::{Money, Share};
use proptest::prelude::*;
use proptest::test_runner::RngSeed;
use rust_decimal::Decimal;

fn usd(dollars: u32) -> Money {
    Money::from_cents(dollars * 100)
}

fn percent(number: i64) -> Share {
    Share::new(Decimal::new(number, 2)).unwrap()
}

fn bill() -> Bill {
    let items = [usd(45_292), usd(100).times(36), usd(500)].map(|it| (it, Subsidy::Share(percent(50))));
    Bill { items: items.into(), months: 36, pay_periods_per_month: 2, ..Bill::default() }
}

#[test]
fn rows_1_and_2_the_total_and_the_deduction() {
    let payroll = bill().payroll().unwrap();
    assert_eq!(
        [payroll.total, payroll.member_cost, payroll.monthly, payroll.deduction],
        [49_392, 24_696, 686, 343].map(usd)
    );
}

#[test]
fn a_saving_is_credited_once_and_leftover_cents_go_last() {
    let higher =
        Bill { copays: vec![(10.0, usd(25), usd(35))], hra_contribution: usd(50), hra_spent: usd(20), ..bill() };
    let (to_account, to_pay) =
        (higher.payroll().unwrap(), Bill { credit: Credit::Deduction, ..higher.clone() }.payroll().unwrap());
    assert_eq!((to_account.hra_balance, to_account.member_cost), (usd(130), usd(24_696)));
    assert_eq!((to_pay.hra_balance, to_pay.member_cost), (usd(30), usd(24_596)));
    assert_eq!([to_pay.deduction, to_pay.last_deduction].map(|it| it.to_string()), ["$341.61", "$341.69"]);
    let lower = Bill { copays: vec![(10.0, usd(25), usd(15))], ..higher };
    assert_eq!(lower.payroll().unwrap_err().to_string(), "the choice would overdraw the HRA by $70.00");
    assert_eq!(Subsidy::Amount(usd(900)).leaves(usd(500)), Money::ZERO);
}

#[test]
fn the_cost_of_insuring_a_use_grows_by_the_trend() {
    let cost = |projection: Projection, months| Money::rounded(projection.per_use(usd(1_000), |_| usd(100), months));
    assert_eq!(cost(Projection::default(), 24), usd(900 + 960));
    assert_eq!(cost(Projection::default(), 18), usd(900 + 480));
    assert_eq!(cost(Projection { trend: 0.0, load: 0.1 }, 12), usd(1_000));
}

#[test]
fn row_21_a_stay_is_charged_by_the_day_up_to_its_maximum() {
    let pays = |daily, most, days| {
        let charge = Charge { is_daily: true, stay_maximum: Some(usd(most)), ..Charge::flat(usd(daily)) };
        charge.split(usd(60_000), days, Room::default()).member()
    };
    assert_eq!([pays(250, 2_000, 3), pays(250, 2_000, 10), pays(500, 5_000, 12)], [750, 2_000, 5_000].map(usd));
}

#[test]
fn the_deductible_comes_first_and_the_nearer_limit_counts() {
    let threshold = |individual, family| Threshold { individual: Some(usd(individual)), family: Some(usd(family)) };
    let limits = Limits { deductible: threshold(1_000, 1_500), out_of_pocket: threshold(3_000, 5_000) };
    let spent = |deductible, out_of_pocket| Spent { deductible: usd(deductible), out_of_pocket: usd(out_of_pocket) };
    let charge = Charge { coinsurance: percent(20), has_deductible: true, ..Charge::flat(usd(50)) };
    let split = |own, household| {
        let Split { deductible, copay, coinsurance, plan } = charge.split(usd(2_050), 1, limits.room(own, household));
        [deductible, copay, coinsurance, plan]
    };
    assert_eq!(split(spent(0, 0), spent(0, 0)), [1_000, 50, 200, 800].map(usd));
    assert_eq!(split(spent(0, 0), spent(1_000, 1_000)), [500, 50, 300, 1_200].map(usd));
    assert_eq!(split(spent(1_000, 2_900), spent(1_000, 2_900)), [0, 50, 50, 1_950].map(usd));
    assert_eq!(split(spent(0, 0), spent(1_500, 5_000)), [0, 0, 0, 2_050].map(usd));
}

#[test]
fn a_typical_year_under_this_plan_and_another() {
    let item = |count, allowed, copay: Option<u32>, payroll| Item {
        used: YearlyUse { count, allowed: usd(allowed) },
        charge: copay.map(|it| Charge::flat(usd(it))),
        payroll: usd(payroll),
    };
    let year = [item(4.0, 150, Some(25), 0), item(0.5, 8_000, Some(1_000), 400), item(1.0, 400, None, 0)];
    assert_eq!(calculator::yearly_cost(&year, Room::default()), usd(100 + 500 + 200 + 400));
    assert_eq!(
        calculator::yearly_cost(&year, Room { out_of_pocket: Some(usd(300)), ..Room::default() }),
        usd(300 + 200 + 400)
    );
    let other = |most| OtherPlan {
        name: "Other".into(),
        deductible: usd(2_000),
        coinsurance: percent(20),
        out_of_pocket_maximum: most,
        premium: None,
    };
    assert_eq!([other(None), other(Some(usd(2_500)))].map(|it| it.yearly_cost(&year)), [2_600, 2_500].map(usd));
}

proptest! {
    #![proptest_config(ProptestConfig { rng_seed: RngSeed::Fixed(7), failure_persistence: None, ..ProptestConfig::default() })]

    #[test]
    fn member_share_and_plan_share_make_the_allowed_amount_to_the_cent(
        lines in prop::collection::vec((0..500_000u32, any::<bool>()), 1..6),
        (copay, deductible, most) in (0..200_000u32, 0..300_000u32, prop::option::of(0..400_000u32)),
        (coinsurance, professional, days) in (0..=100i64, 0..=100i64, 1..20u32),
        (is_daily, has_deductible) in any::<(bool, bool)>(),
    ) {
        let lines = Vec::from_iter(lines.into_iter().map(|(cents, kind)| (Money::from_cents(cents), kind)));
        let allowed: Money = lines.iter().map(|it| it.0).sum();
        let charge = Charge { is_daily, has_deductible, coinsurance: percent(coinsurance), ..Charge::flat(Money::from_cents(copay)) };
        let room = Room { deductible: Money::from_cents(deductible), out_of_pocket: most.map(Money::from_cents) };
        let split = charge.split(allowed, days, room);
        prop_assert_eq!(split.member() + split.plan, allowed);
        prop_assert!(split.deductible <= room.deductible && room.out_of_pocket.is_none_or(|it| split.member() <= it));
        let parts = split.allocate(&lines, percent(professional));
        prop_assert_eq!(Vec::from_iter(parts.iter().map(Split::allowed)), Vec::from_iter(lines.iter().map(|it| it.0)));
        prop_assert_eq!(parts.into_iter().sum::<Split>(), split);
    }
}
