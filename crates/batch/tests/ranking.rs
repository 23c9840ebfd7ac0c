mod support;

use payerd_batch::ranking::{Adjustments, Credibility, Limit, Settings};
use payerd_pricing::Money;
use payerd_pricing::tables::Origin;
use support::{costs, rank};

const NONE: Adjustments =
    Adjustments { commercial_only: false, inflation: None, floor: None, cap: None, case_mix: false };

/// In dollars, by location.
fn means(more_columns: &str, rows: impl IntoIterator<Item = impl AsRef<str>>, adjustments: Adjustments) -> Vec<f64> {
    let rows = String::from_iter(rows.into_iter().map(|it| format!("f,{}\n", it.as_ref())));
    let ranks = rank(
        &format!("family,location,cost,{more_columns}\n{rows}"),
        "",
        Settings { adjustments, ..Settings::default() },
    );
    ranks.rows.iter().map(|it| it.mean.unwrap_or(0.0).round() / 100.0).collect()
}

#[test]
fn other_payers_and_costs_of_nothing_are_dropped() {
    let rows = ["A,100,Commercial", "A,400,Medicare Advantage", "A,700,", "A,0,", "A,(5),"];
    assert_eq!(means("payer_type", rows, Adjustments::default()), [400.0]);
    assert_eq!(means("payer_type", ["A,100,PPO", "A,400,medicaid"], Adjustments::default()), [100.0]);
    assert_eq!(means("payer_type", ["A,100,PPO", "A,400,medicaid"], NONE), [250.0]);
}

#[test]
fn costs_are_inflated_to_the_last_day() {
    // 1,461 days are four years, and 1.06 to the fourth is 1.26247696.
    let rows = ["A,1000,2021-01-01", "B,1000,2025-01-01", "C,1000,"];
    assert_eq!(means("date", rows, Adjustments::default()), [1262.48, 1000.0, 1000.0]);
    assert_eq!(means("date", rows, NONE), [1000.0; 3]);
}

#[test]
fn percentiles_apply_from_100_episodes() {
    let rows = |count: usize| {
        (1..=count).map(move |it| {
            format!(
                "{},{it}",
                if it <= 2 {
                    "A"
                } else if it == count {
                    "C"
                } else {
                    "B"
                }
            )
        })
    };
    assert_eq!(means("", rows(99), Adjustments::default()), [1.5, 50.5, 99.0]);
    // The floor is 1.99. Of the 99 that are left, the 99th percentile is 99.02.
    assert_eq!(means("", rows(100), Adjustments::default()), [2.0, 51.0, 99.02]);
    assert_eq!(means("", rows(100), NONE), [1.5, 51.0, 100.0]);
    let [floor, cap] = [200, 400].map(|it| Some(Limit::Amount(Money::from_cents(it))));
    assert_eq!(means("", rows(5), Adjustments { floor, cap, ..NONE }), [2.0, 3.5, 4.0]);
}

#[test]
fn case_mix_levels_cells_of_30_or_more() {
    let rows = [("A,100,44,2", 30), ("B,300,45,2", 30), ("C,200,65,3", 29), ("D,200,,", 1)]
        .into_iter()
        .flat_map(|it| vec![it.0; it.1]);
    assert_eq!(means("age,comorbidities", rows.clone(), Adjustments::default()), [200.0; 4]);
    assert_eq!(means("age,comorbidities", rows, NONE), [100.0, 300.0, 200.0, 200.0]);
    let few = [("A,100,44,2", 29), ("B,300,45,2", 29)].into_iter().flat_map(|it| vec![it.0; it.1]);
    assert_eq!(means("age,comorbidities", few, Adjustments::default()), [100.0, 300.0]);
}

#[test]
fn the_other_methods_of_credibility() {
    let weight = |credibility, costs: [u32; 4]| {
        let rows = String::from_iter(["A", "A", "B", "B"].iter().zip(costs).map(|it| format!("f,{},{}\n", it.0, it.1)));
        rank(&format!("family,location,cost\n{rows}"), "", Settings { credibility, ..Settings::default() }).rows[0]
            .credibility
    };
    // The mean is 120 and the variance 2000 / 3. Within is 200, and between is (1600 - 200) / 2.
    let full = (1.645 * (2000.0_f64 / 3.0).sqrt() / 120.0 / 0.1).powi(2);
    assert!((weight(Credibility::LimitedFluctuation, [90, 110, 130, 150]) - (2.0 / full).sqrt()).abs() < 1e-9);
    assert!((weight(Credibility::Buhlmann, [90, 110, 130, 150]) - 2.0 / (2.0 + 200.0 / 700.0)).abs() < 1e-9);
    assert_eq!(weight(Credibility::Buhlmann, [50, 150, 51, 151]), 0.0);
    assert_eq!(weight(Credibility::LimitedFluctuation, [100; 4]), 1.0);
}

#[test]
fn a_location_without_episodes_borrows_from_the_closest_group() {
    let episodes = "family,location,cost,place\nf,A,100,21\nf,B,200,21\nf,C,600,22\nf,Z,1000,21\n";
    let locations = "location,tin,zip,region_1,region_2,region_3,place,families\n\
        A,1,00101,r,R,X,,\nB,1,00102,r,R,X,,\nC,2,00101,r,R,X,,\nZ,3,00109,z,Z,X,,\n\
        D,1,00101,r,R,X,21,f\nE,1,00103,r,R,X,21,f\nF,3,00101,r,R,X,21,f\nG,1,00101,r,R,X,22,f\nH,9,00101,r,R,X,11,f\n\
        I,9,00101,s,R,X,,f\nJ,9,00101,t,T,X,,f\nK,3,00101,u,U,Y,,f\n";
    let ranks = rank(episodes, locations, Settings::default());
    assert_eq!(costs(&ranks)[3..11], [260.0, 240.0, 440.0, 600.0, 300.0, 300.0, 475.0, 475.0]);
    use Origin::{Nobody, Region, RegionAndPlace, SameTin, SameTinAndRegion, SameTinAndZip, WiderRegion};
    let origins = Vec::from_iter(ranks.rows[3..11].iter().map(|it| it.sku.origin));
    assert_eq!(
        origins,
        [SameTinAndZip, SameTinAndRegion, SameTin, RegionAndPlace, Region, WiderRegion, WiderRegion, Nobody]
    );
    assert_eq!((ranks.rows[0].regional_mean, ranks.rows[10].sku.rank.value()), (30_000.0, 50.0));
}

#[test]
fn confidence_and_the_recent_mean_go_by_the_episodes_dates() {
    let episodes = "family,location,cost,date\nf,A,10,2025-12-31\nf,A,30,2023-01-01\nf,A,90,2022-12-31\nf,B,10,2023-12-31\nf,C,10,2023-12-31\nf,E,10,2024-01-01\n";
    let rows = rank(episodes, "location,families\nB,f\nD,f\n", Settings::default()).rows;
    assert_eq!(Vec::from_iter(rows.iter().map(|it| it.sku.confidence)), [1.0, 0.5, 0.0, 0.5, 1.0]);
    assert_eq!(
        (rows[0].sku.episodes, rows[0].sku.recent_episodes, rows[0].sku.recent_mean),
        (3, 2, Some(Money::from_cents(2000)))
    );
}

#[test]
fn names_that_differ_in_letter_case_are_one() {
    let ranks =
        rank("family,region,location,cost\nhip,North,a,1\nHIP,north,A,2\nhip,North,A,3\n", "", Settings::default());
    assert_eq!(
        (&*ranks.family, ranks.rows.len(), &*ranks.rows[0].sku.region, &*ranks.rows[0].sku.location),
        ("hip", 1, "North", "A")
    );
}
