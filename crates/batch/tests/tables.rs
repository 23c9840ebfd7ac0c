//! Paths, the typical year, and a provider's view.

mod support;

use payerd_batch::provider::{Change, Fees, View};
use payerd_batch::ranking::{Adjustments, Settings};
use payerd_batch::{Batch, Directory};
use payerd_claims::table::Formats;
use payerd_pricing::Money;
use payerd_pricing::ontology::Archetype::{MultiDay, SingleDay};
use payerd_pricing::ontology::{Condition, Ontology};
use payerd_pricing::tables::{PriceTables, YearlyUse};
use support::{claims, codes, file, ontology};

fn knees(is_chronic: bool, treatments: &[&str]) -> Ontology {
    let knee = Condition {
        id: "knee".into(),
        diagnoses: codes("M17"),
        is_chronic,
        treatments: treatments.iter().map(|it| (*it).into()).collect(),
        ..Condition::default()
    };
    ontology(
        &[
            ("visit", SingleDay, "99213", "", ""),
            ("therapy", SingleDay, "97110", "", ""),
            ("operation", MultiDay, "27447", "97110", ""),
        ],
        vec![knee],
    )
}

/// So many members for each list of rows of date, code, diagnosis, location and amount.
fn table(groups: &[(usize, &[&str])]) -> String {
    let members = groups.iter().flat_map(|it| vec![it.1; it.0]).enumerate();
    String::from_iter(
        ["member,date,code,diagnosis,location,allowed\n".to_owned()]
            .into_iter()
            .chain(members.flat_map(|(at, rows)| rows.iter().map(move |it| format!("m{at},{it}\n")))),
    )
}

fn tables(ontology: &Ontology, groups: &[(usize, &[&str])]) -> PriceTables {
    let (batch, claims) = (Batch::new(ontology), claims(&table(groups)));
    batch.run(&claims).unwrap().tables
}

#[test]
fn a_path_has_a_step_for_each_run_of_a_treatment() {
    let long = [
        "2025-01-01,99213,M17.11,A,1",
        "2025-01-02,97110,M17.11,B,1",
        "2025-01-03,99213,I10,C,1",
        "2025-01-04,97110,M17.11,B,1",
        "2025-02-01,27447,M17.11,A,1",
    ];
    let groups = [(1, &long[..]), (2, &long[..2]), (1, &["2025-01-01,00000,M17.11,A,1"])];
    let paths = |tables: &PriceTables| {
        Vec::from_iter(
            tables.conditions["knee"]
                .paths
                .iter()
                .map(|it| format!("{} {} {:?}", it.steps.join(">"), it.members, it.by_location)),
        )
    };
    let all = tables(&knees(true, &[]), &groups);
    assert_eq!(paths(&all), [r#"visit>therapy 2 {"A": 2, "B": 2}"#, r#"visit>therapy>operation 1 {"A": 1, "B": 1}"#]);
    let years = 4.0 * 365.0 / 365.25;
    let visits = &all.families["visit"];
    assert_eq!(
        [all.conditions["knee"].frequency, visits.frequency, visits.frequency_alone],
        [3.0 / years, 4.0 / years, 1.0 / years]
    );
    assert_eq!(paths(&tables(&knees(true, &["therapy"]), &groups)), [r#"therapy 3 {"B": 3}"#]);
}

#[test]
fn the_typical_year_is_that_of_the_cohort_unless_it_is_under_11() {
    let known = ["2024-10-01,99213,M17.11,A,999", "2025-01-01,99213,I10,A,100", "2025-12-31,00000,I10,A,7"];
    let new = [
        "2024-09-30,99213,M17.11,A,999",
        "2025-03-31,97110,I10,A,999",
        "2025-04-01,97110,M17.11,A,20",
        "2025-12-31,97110,I10,A,40",
    ];
    let late = ["2025-04-02,97110,M17.11,A,999"];
    let year = |is_chronic, count| {
        tables(&knees(is_chronic, &[]), &[(count, &known), (1, &known[..1]), (count + 1, &new), (5, &late)]).conditions
            ["knee"]
            .typical_year
            .clone()
    };
    let used = |count: f64, dollars: u32| YearlyUse { count, allowed: Money::from_cents(dollars * 100) };
    let chronic = year(true, 10).unwrap();
    assert_eq!(
        (chronic.members, chronic.services),
        (11, [("visit".into(), used(10.0 / 11.0, 100)), ("unclassified".into(), used(10.0 / 11.0, 7))].into())
    );
    assert_eq!(year(false, 10).unwrap().services, [("therapy".into(), used(2.0, 30))].into());
    assert_eq!([year(true, 9), year(false, 9)], [None, None]);
}

#[test]
fn a_listed_family_must_be_in_the_ontology() {
    let (ontology, claims, mut directory) = (knees(true, &[]), claims(&table(&[])), Directory::default());
    directory.read_locations(file("location,families\nA,visit;opration\n").path(), &Formats::default()).unwrap();
    let fault = Batch { directory, ..Batch::new(&ontology) }.run(&claims).err().unwrap();
    assert_eq!(fault.to_string(), "A offers opration, which is not a family");
}

#[test]
fn a_provider_sees_its_factors_and_what_new_rates_would_do() {
    let dear = ["2025-01-01,27447,,A,2800", "2025-01-10,97110,,T,100", "2025-01-11,97110,,T,100"];
    let claims = claims(&table(&[(5, &dear), (5, &["2025-01-01,27447,,B,2000"]), (5, &["2025-01-01,27447,,C,1000"])]));
    let (ontology, adjustments) = (knees(true, &[]), Adjustments { inflation: None, ..Adjustments::default() });
    let batch = Batch { ranking: Settings { adjustments, ..Settings::default() }, ..Batch::new(&ontology) };
    let (outcome, formats) = (batch.run(&claims).unwrap(), Formats::default());
    let fees = Fees::read(file("code,amount\n27447,700\n97110,150\n").path(), &formats).unwrap();
    let changes = |rows: &str| Change::read(file(format!("scope,code,amount,ceiling\n{rows}")).path(), &formats);
    let view = |rows: &str| View::new(&outcome, "operation", "A", Some(&fees), &changes(rows).unwrap());

    let now = view("").unwrap();
    assert_eq!([now.mean_cost, now.market.0, now.market.1].map(|it| it.cents() / 100), [3000, 1000, 3000]);
    assert_eq!((now.sku.factor, now.sku.rank.value(), now.utilization_and_cost), (1.5, 100.0, Some((1.25, 1.2))));
    assert_eq!((now.services[1].frequency, now.services[1].allowed.cents()), (2.0, 10_000));
    for (rows, dollars, rank) in [
        ("episode,,900,\ncode,97110,1,", 900, 0.0),
        ("anchor,,1300,1300", 1500, 50.0),
        ("code,97110,50,", 2900, 100.0),
        ("bundle,27447 97110,1800,", 1800, 50.0),
    ] {
        let sku = view(rows).unwrap().repriced.unwrap();
        assert_eq!((sku.cost.cents() / 100, sku.rank.value()), (dollars, rank), "{rows}");
    }
    assert!(
        changes("anchor,,1301,1300")
            .unwrap_err()
            .to_string()
            .ends_with("$1,301.00 is above the contract's ceiling of $1,300.00")
    );
    assert_eq!(view("code,11111,5,").unwrap_err().to_string(), "none of the episodes has the code 11111");
}
