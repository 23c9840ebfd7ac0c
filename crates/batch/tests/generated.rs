mod support;

use payerd_batch::episodes::Imported;
use payerd_batch::generate::{Scenario, sample};
use payerd_batch::props::Mode;
use payerd_batch::{Batch, Histories, export};
use payerd_claims::Reason;
use payerd_claims::table::Formats;
use proptest::prelude::*;
use proptest::test_runner::RngSeed;
use support::{claims, episodes_of, file, written};

/// The sample scenario within one region, so that each location has episodes enough.
fn one_region(members: u32) -> Scenario {
    let mut scenario = sample::scenario(members, 3);
    scenario.locations.truncate(20);
    scenario
}

fn table(scenario: &Scenario) -> String {
    written(|out| scenario.write_claims(usize::MAX, out).unwrap().map(drop))
}

fn spearman(pairs: &[(f64, f64)]) -> f64 {
    let centred = |all: Vec<f64>| {
        Vec::from_iter(all.iter().map(|own| all.iter().map(|it| f64::from(own.total_cmp(it) as i8)).sum::<f64>()))
    };
    let [one, other] = [centred(pairs.iter().map(|it| it.0).collect()), centred(pairs.iter().map(|it| it.1).collect())];
    let dot = |one: &[f64], other: &[f64]| one.iter().zip(other).map(|it| it.0 * it.1).sum::<f64>();
    dot(&one, &other) / (dot(&one, &one) * dot(&other, &other)).sqrt()
}

#[test]
fn ranks_recover_the_planted_order_and_ratios_the_planted_care() {
    let (scenario, ontology) = (one_region(12_000), sample::ontology().unwrap());
    let claims = scenario.claims().unwrap();
    assert!(claims.rejected(Reason::Voided) > 0 && claims.rejected(Reason::Replaced) > 0);
    for props in [None, Some(Mode::Share { cut: Mode::CUT })] {
        let batch = Batch { props, directory: scenario.directory(), ..Batch::new(&ontology) };
        // A course of visits or therapy costs by its length, and its later days are spent at other locations.
        let tables = batch.run(&claims).unwrap().tables;
        let families = Vec::from_iter(
            tables.families.iter().filter(|it| !it.0.starts_with("visit") && !it.0.starts_with("therapy")),
        );
        assert_eq!(families.len(), 25);
        for (family, table) in families {
            let planted = |id: &str| scenario.locations.iter().find(|it| it.npi == id).unwrap().multipliers[family];
            let agreement =
                spearman(&Vec::from_iter(table.skus.iter().map(|it| (planted(&it.location), it.rank.value()))));
            assert!(agreement >= 0.9, "{family}: {agreement}");
        }
    }

    let ratios = Batch::new(&ontology).ratios(&Histories::new(&claims, &ontology, &()));
    for number in 1..=8 {
        let kind = ontology.types().iter().position(|it| it.id == format!("operation-{number}")).unwrap();
        let ratio = |code: &str| {
            ratios
                .get(kind, payerd_claims::Id::new(claims.codes.iter().position(|it| it.code.value() == code).unwrap()))
                .map_or(0.0, |it| it.ratio)
        };
        assert!(ratio(&format!("W{number:02}02")) > 10.0);
        let unrelated = Vec::from_iter((0..40).map(|it| ratio(&format!("I{it:02}00"))));
        assert!(unrelated.iter().filter(|it| **it < Mode::CUT).count() >= 38, "{unrelated:?}");
    }
}

#[test]
fn claims_in_memory_written_claims_and_written_episodes_give_the_same_ranks() {
    let (scenario, ontology) = (one_region(400), sample::ontology().unwrap());
    let (mut batch, claims) =
        (Batch { directory: scenario.directory(), ..Batch::new(&ontology) }, claims(&table(&scenario)));
    batch.ranking.priced_on = Some(scenario.through.into());
    let outcome = batch.run(&claims).unwrap();
    assert_eq!(outcome.tables, scenario.price(&ontology).unwrap());
    let imported = Imported::read(file(episodes_of(&outcome)).path(), &Formats::default(), false, &()).unwrap();
    assert_eq!(batch.run_imported(imported).unwrap().ranks, outcome.ranks);
}

#[test]
fn a_faulty_scenario_is_refused_by_name() {
    let fault = |change: fn(&mut Scenario)| {
        let mut scenario = one_region(1);
        change(&mut scenario);
        scenario.claims().unwrap_err().to_string()
    };
    assert_eq!(fault(|it| it.conditions[0].paths[0].steps[0] = "x".into()), "the scenario has no service x");
    assert_eq!(
        fault(|it| it.services[0].frequency = -1.0),
        "the frequency of operation-1 is -1, but must be from 0 to 365"
    );
    assert_eq!(fault(|it| it.locations.clear()), "the scenario has no location");
}

proptest! {
    #![proptest_config(ProptestConfig { cases: 3, rng_seed: RngSeed::Fixed(7), failure_persistence: None, max_shrink_iters: 0, ..ProptestConfig::default() })]

    #[test]
    fn neither_the_order_of_lines_nor_the_threads_change_any_output(seed in any::<u64>(), threads in 2..5_usize) {
        let (scenario, ontology) = (Scenario { seed, ..one_region(700) }, sample::ontology().unwrap());
        let table = table(&scenario);
        let mut lines = Vec::from_iter(table.split_inclusive('\n').zip(0_u64..));
        lines[1..].sort_by_key(|it| (it.1 ^ seed).wrapping_mul(0x9e37_79b9_7f4a_7c15));
        let outputs = |table: &str, threads: usize| rayon::ThreadPoolBuilder::new().num_threads(threads).build().unwrap().install(|| {
            let mut batch = Batch { props: Some(Mode::Average { cut: 2.0 }), directory: scenario.directory(), ..Batch::new(&ontology) };
            batch.ranking.credibility = payerd_batch::ranking::Credibility::Buhlmann;
            let claims = claims(table);
            let outcome = batch.run(&claims).unwrap();
            let histories = outcome.histories.as_ref().unwrap();
            let texts = [written(|out| export::encounters(histories, out)), episodes_of(&outcome), written(|out| export::ratios(histories, &batch.ratios(histories), out))];
            (texts, outcome.tables, outcome.ranks)
        });
        prop_assert!(table.len() > 2 << 20);
        prop_assert!(outputs(&table, 1) == outputs(&String::from_iter(lines.iter().map(|it| it.0)), threads));
    }
}

#[test]
fn a_family_can_be_ranked_by_the_cost_of_the_whole_path() {
    use payerd_pricing::ontology::{Code, Condition, EncounterType, Family, Ontology};
    let scenario = Scenario::from_json(
        r#"{"seed": 1, "members": 200, "from": "2024-01-01", "through": "2025-12-31",
        "services": [{"id": "visit", "code": "urn:x|visit", "cost": "100"}, {"id": "scan", "code": "urn:x|scan", "cost": "300"}],
        "conditions": [{"id": "ache", "diagnoses": ["urn:x|ache"], "prevalence": 1, "days_between": [5, 9],
            "paths": [{"steps": ["visit", "scan"], "weight": 1}]}],
        "locations": [{"npi": "9990000017", "multipliers": {"visit": 0.5}}, {"npi": "9990000025", "multipliers": {"visit": 1.5}}]}"#,
    )
    .unwrap();
    let ids = ["visit", "scan", "unused"];
    let family =
        |id: &str| Family { id: id.into(), region_level: 2, ranked_by_paths: Some("ache".into()), ..Family::default() };
    let kind = |family: usize| EncounterType {
        family,
        triggers: vec![Code::new("urn:x", ids[family])],
        ..EncounterType::default()
    };
    let ache = Condition { id: "ache".into(), diagnoses: vec![Code::new("urn:x", "ache")], ..Condition::default() };
    let ontology = Ontology::new("x".into(), ids.map(family).into(), [0, 1, 2].map(kind).into(), vec![ache]).unwrap();
    let (claims, batch) = (scenario.claims().unwrap(), Batch::new(&ontology));
    let outcome = batch.run(&claims).unwrap();
    // Half of the path's $400, and half of a visit at $50 or $150, against their mean of $250.
    let skus = &outcome.tables.families["visit"].skus;
    assert_eq!(Vec::from_iter(skus.iter().map(|it| it.factor)), [0.9, 1.1]);
    assert_eq!(outcome.ranks[0].rows[1].sku, skus[1]);
    assert!(outcome.notes.iter().any(|it| it.ends_with("ranked by episode cost (1): unused")), "{:?}", outcome.notes);
}
