//! The worked examples of the method, by their numbers.

mod support;

use payerd_batch::props::{Counting, Mode};
use payerd_batch::ranking::{FamilyRanks, Settings};
use payerd_batch::{Batch, Histories, export};
use payerd_pricing::Scaling;
use payerd_pricing::ontology::Archetype::{Condition, MultiDay, SingleDay};
use payerd_pricing::ontology::Ontology;
use payerd_pricing::tables::Origin;
use support::{claims, columns, costs, encounters, episodes, ontology, rank, written};

const HEADER: &str = "member,claim,date,code,diagnosis,allowed\n";
const HIP_CLAIMS: &str = "m,a,2020-02-01,27130,,20000\nm,b,2020-02-01,27130,,10000\nm,c,2020-02-20,12355,,1000\nm,d,2020-02-25,12347,,4000\n";

fn surgeries() -> Ontology {
    ontology(&[("hip", MultiDay, "27130", "12347", ""), ("valve", MultiDay, "33405", "12355", "")], Vec::new())
}

/// Members with an operation, of whom the first few have therapy or see a cardiologist afterwards.
fn cohort(operation: &str, members: usize, therapy: usize, cardiology: usize) -> String {
    let member =
        |at: usize| {
            let care = [(operation, 1, true), ("12347", 11, at < therapy), ("12355", 21, at < cardiology)]
                .into_iter()
                .filter(|it| it.2);
            String::from_iter(care.map(|(code, day, _)| {
                format!("z{operation}-{at},{operation}-{at}-{code},2021-03-{day:02},{code},,100\n")
            }))
        };
    (0..members).map(member).collect()
}

/// F's TIN has two episodes in another region.
fn hips(scaling: Scaling) -> FamilyRanks {
    let episodes = "family,region,location,cost\nhip,r,A,41000\nhip,r,A,44000\nhip,r,A,38000\nhip,r,B,46000\nhip,r,C,36000\n\
        hip,r,D,30000\nhip,r,D,30000\nhip,r,E,38000\nhip,s,H,40000\nhip,s,H,44000\n";
    let mut ranks = rank(
        episodes,
        "location,region,tin,families\nF,r,1,hip\nG,r,2,hip\nH,s,1,hip\n",
        Settings { scaling, ..Settings::default() },
    );
    assert_eq!(ranks.rows.pop().unwrap().sku.location, "H");
    ranks
}

#[test]
fn row_3_a_stem_matches_its_children_and_a_fracture_reverts_each_trigger() {
    let ontology = ontology(
        &[("shoulder", Condition, "M25.51", "", ""), ("knee", SingleDay, "27380 27381 27403", "", "S72 S82")],
        Vec::new(),
    );
    let kind = |lines: &[(&str, &str)]| {
        let lines = String::from_iter(
            lines.iter().map(|(code, diagnosis)| format!("m,{code},2020-01-01,{code},{diagnosis},1\n")),
        );
        encounters(&ontology, &format!("{HEADER}{lines}"), "type").concat()
    };
    for diagnosis in ["M25511", "M25512", "M25519"] {
        assert_eq!(kind(&[("99213", diagnosis)]), "shoulder");
    }
    assert_eq!(kind(&[("99213", "M25521")]), "unclassified");
    for trigger in ["27380", "27381", "27403"] {
        assert_eq!(kind(&[(trigger, "")]), "knee");
        assert_eq!(kind(&[(trigger, ""), ("99213", "S82.101A")]), "unclassified");
    }
}

#[test]
fn row_4_a_code_in_2_of_10_windows_and_5_of_100_others_has_the_ratio_4() {
    let (ontology, claims) =
        (surgeries(), claims(&format!("{HEADER}{}{}", cohort("27130", 10, 2, 0), cohort("33405", 100, 5, 0))));
    let (batch, histories) =
        (Batch { counting: Counting::default(), ..Batch::new(&ontology) }, Histories::new(&claims, &ontology, &()));
    let table = written(|out| export::ratios(&histories, &batch.ratios(&histories), out));
    let rows = columns(&table, "type,code,windows_with_code,windows,other_windows_with_code,other_windows,ratio");
    assert_eq!(rows, ["hip,12347,2,10,5,100,4", "valve,12347,5,100,2,10,0.25"]);
}

#[test]
fn row_6_a_repeat_on_day_40_gives_one_window_that_ends_on_day_130() {
    let table = format!("{HEADER}m,a,2021-01-01,27130,,100\nm,b,2021-02-10,27130,,50\n");
    let day_130 = jiff::civil::date(2021, 1, 1) + jiff::Span::new().days(130);
    assert_eq!(
        episodes(&Batch::new(&surgeries()), &table, "window_start,window_end,cost"),
        [format!("2021-01-01,{day_130},150.00")]
    );
}

#[test]
fn row_7_four_claims_make_three_encounters() {
    let found = encounters(&surgeries(), &format!("{HEADER}{HIP_CLAIMS}"), "start,type,cost");
    assert_eq!(
        found,
        ["2020-02-01,hip,30000.00", "2020-02-20,unclassified,1000.00", "2020-02-25,unclassified,4000.00"]
    );
}

#[test]
fn row_8_the_episode_has_the_therapy_but_not_the_cardiology_and_costs_34000() {
    // With the member's own window, therapy has the ratio 4 under hip replacement, and cardiology 0.2.
    let (ontology, table) =
        (surgeries(), format!("{HEADER}{HIP_CLAIMS}{}{}", cohort("27130", 9, 3, 0), cohort("33405", 10, 1, 5)));
    for props in [None, Some(Mode::Share { cut: Mode::CUT })] {
        assert_eq!(
            episodes(&Batch { props, ..Batch::new(&ontology) }, &table, "member,accessories,cost")[0],
            "m,2020-02-25,34000.00"
        );
    }
    let more = format!("{HEADER}{HIP_CLAIMS}m,e,2020-03-02,12347,,2000\nm,f,2020-03-10,12347,,4000\n");
    assert_eq!(episodes(&Batch::new(&ontology), &more, "cost"), ["40000.00"]);
}

#[test]
fn row_9_the_window_of_1_february_2020_ends_on_1_may() {
    let table = format!("{HEADER}{HIP_CLAIMS}m,e,2020-05-01,12347,,1\nm,f,2020-05-02,12347,,2\n");
    assert_eq!(episodes(&Batch::new(&surgeries()), &table, "window_end,cost"), ["2020-05-01,34001.00"]);
}

#[test]
fn row_10_three_adjusted_episodes_have_the_mean_41000() {
    let lines = [("l", 40_000, 1000), ("m", 45_000, -1000), ("n", 30_000, 8000)].map(|(member, cost, change)| {
        format!("{member},{member}1,2025-01-01,27130,A,{cost}\n{member},{member}2,2025-01-01,27130,A,{change}\n")
    });
    let (ontology, claims) =
        (surgeries(), claims(&format!("member,claim,date,code,location,allowed\n{}", lines.concat())));
    let batch = Batch {
        ranking: Settings { priced_on: Some(jiff::civil::date(2025, 1, 1).into()), ..Settings::default() },
        ..Batch::new(&ontology)
    };
    let outcome = batch.run(&claims).unwrap();
    assert_eq!(Vec::from_iter(outcome.episodes.iter().map(|it| it.cost / 100)), [41_000, 44_000, 38_000]);
    assert_eq!(outcome.ranks[0].rows[0].mean, Some(4_100_000.0));
}

#[test]
fn row_11_the_regional_mean_is_37875() {
    assert_eq!(Vec::from_iter(hips(Scaling::Positions).rows.iter().map(|it| it.regional_mean)), [3_787_500.0; 7]);
}

#[test]
fn row_12_three_episodes_have_the_credibility_0_6_and_the_cost_39750() {
    let ranks = hips(Scaling::Positions);
    assert_eq!((ranks.rows[0].credibility, costs(&ranks)[0]), (0.6, 39_750.0));
}

#[test]
fn row_13_two_borrowed_episodes_have_the_credibility_0_4_and_the_cost_39525() {
    let ranks = hips(Scaling::Positions);
    assert_eq!(
        (ranks.rows[5].credibility, costs(&ranks)[5], ranks.rows[5].sku.origin),
        (0.4, 39_525.0, Origin::SameTin)
    );
}

#[test]
fn row_14_a_location_with_nothing_to_borrow_costs_37875() {
    let ranks = hips(Scaling::Positions);
    assert_eq!((costs(&ranks)[6], ranks.rows[6].sku.origin, ranks.rows[6].sku.episodes), (37_875.0, Origin::Region, 0));
}

#[test]
fn row_15_the_factor_1_0495_is_stored_as_1_05() {
    let row = hips(Scaling::Positions).rows.remove(0);
    assert_eq!((format!("{:.4}", row.cost / row.regional_mean), row.sku.factor), ("1.0495".to_owned(), 1.05));
}

#[test]
fn row_16_the_costs_and_factors_of_b_to_g() {
    let ranks = hips(Scaling::Positions);
    assert_eq!(costs(&ranks)[1..], [39_500.0, 37_500.0, 34_725.0, 37_900.0, 39_525.0, 37_875.0]);
    assert_eq!(Vec::from_iter(ranks.rows[1..].iter().map(|it| it.sku.factor)), [1.04, 0.99, 0.92, 1.0, 1.04, 1.0]);
}

#[test]
fn row_17_the_ranks_of_a_to_g() {
    let ranks =
        |scaling| Vec::from_iter(hips(scaling).rows.iter().map(|it| (it.sku.rank.value() * 10.0).round() / 10.0));
    assert_eq!(ranks(Scaling::Positions), [100.0, 75.0, 25.0, 0.0, 50.0, 75.0, 50.0]);
    assert_eq!([1, 6].map(|it| ranks(Scaling::MinMax)[it]), [95.0, 62.7]);
}
