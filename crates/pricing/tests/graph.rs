//! The coverage graph: frequent paths, key nodes, advice and actions.

use payerd_pricing::graph::{Graph, longitudinal_value, rank_by_paths};
use payerd_pricing::ontology::{Code, Condition, EncounterType, Family, Ontology};
use payerd_pricing::tables::PriceTables;
use payerd_pricing::{Money, Scaling};
use serde_json::{Value, from_value, json};

fn usd(dollars: u32) -> Money {
    Money::from_cents(dollars * 100)
}

const FAMILIES: [(&str, u32); 5] =
    [("visit", 100), ("therapy", 900), ("scan", 1_000), ("surgery", 10_000), ("brace", 0)];

fn ontology() -> Ontology {
    let family = |id: &str| Family {
        id: id.into(),
        ranked_by_paths: (id == "visit").then(|| "knee".into()),
        ..Family::default()
    };
    let kind = |(family, it): (usize, &(&str, u32))| EncounterType {
        id: it.0.into(),
        family,
        triggers: vec![Code::new("urn:x", it.0)],
        ..EncounterType::default()
    };
    let knee = Condition { id: "knee".into(), treatments: vec!["brace".into()], ..Condition::default() };
    Ontology::new(
        "test".into(),
        FAMILIES.map(|it| family(it.0)).into(),
        FAMILIES.iter().enumerate().map(kind).collect(),
        vec![knee],
    )
    .unwrap()
}

/// The clinic `eager` charges least for a visit, and sends its patients to surgery.
fn tables() -> PriceTables {
    let sku = |location: &str, cost: u32| json!({"location": location, "region": "r", "episodes": 9, "recent_episodes": 9, "cost": cost, "factor": 1, "rank": 50, "origin": "own", "confidence": 1});
    let family = |(id, cost): (&str, u32)| {
        (
            id.to_owned(),
            json!({"mean_cost": cost, "skus": if cost > 0 { vec![sku("calm", cost + 10), sku("eager", cost - 10)] } else { vec![] }}),
        )
    };
    let paths = json!([
        {"steps": ["visit", "scan", "surgery"], "members": 35, "by_location": {"eager": 30, "calm": 5}},
        {"steps": ["visit", "therapy"], "members": 30, "by_location": {"calm": 30}},
        {"steps": ["visit"], "members": 20, "by_location": {}},
        {"steps": ["scan"], "members": 15, "by_location": {}},
    ]);
    let locations =
        json!({"calm": {"id": "calm"}, "eager": {"id": "eager"}, "new": {"id": "new", "attributes": ["orthopedics"]}});
    from_value(json!({"families": Value::Object(FAMILIES.map(family).into_iter().collect()), "conditions": {"knee": {"paths": paths}}, "locations": locations})).unwrap()
}

fn graph() -> Graph {
    Graph::new([&ontology()], &tables())
}

fn act(graph: &mut Graph, action: Value) -> Result<(), String> {
    graph.apply(&from_value(action).unwrap(), &tables()).map_err(|it| it.to_string())
}

fn next(graph: &Graph, history: &[&str], closed: &str) -> Option<(String, bool)> {
    graph.advise("knee", history, &|it| it != closed).map(|it| (it.next().to_owned(), it.is_key))
}

#[test]
fn row_22_propensity_and_longitudinal_value() {
    let (propensity, value) = longitudinal_value(&[(0.6, usd(2_000)), (0.4, usd(12_000))], usd(1_000), 1, 2);
    assert_eq!([propensity, value].map(Money::rounded), [usd(6_000), usd(3_500)]);
}

#[test]
fn the_top_paths_are_kept_and_the_best_open_one_is_advised_at_a_key_node() {
    let mut graph = graph();
    assert_eq!(graph.paths("knee").len(), 2);
    assert_eq!(next(&graph, &[], ""), Some(("visit".into(), false)));
    assert_eq!(next(&graph, &["visit", "brace"], ""), Some(("therapy".into(), true)));
    assert_eq!(next(&graph, &["visit"], "therapy"), Some(("scan".into(), true)));
    assert_eq!(next(&graph, &["visit", "scan"], ""), Some(("surgery".into(), false)));
    assert_eq!(next(&graph, &["visit", "scan"], "surgery"), None);
    act(
        &mut graph,
        json!({"action": "label", "condition": "knee", "steps": ["visit", "scan", "surgery"], "value": "high"}),
    )
    .unwrap();
    assert_eq!(next(&graph, &["visit"], ""), Some(("scan".into(), true)));
    act(&mut graph, json!({"action": "configure", "settings": {"minimumShare": 0.2}})).unwrap();
    assert_eq!(graph.paths("knee").len(), 3);
}

#[test]
fn a_cheap_first_visit_that_leads_to_surgery_ranks_dearest() {
    let mut tables = tables();
    assert!(rank_by_paths(&mut tables, &ontology(), Scaling::Positions).is_empty());
    let ranks = Vec::from_iter(
        tables.families["visit"].skus.iter().map(|it| (it.location.as_str(), it.rank.value(), it.factor)),
    );
    assert_eq!(ranks, [("calm", 0.0, 0.37), ("eager", 100.0, 1.63)]);
    assert_eq!(tables.families["scan"], self::tables().families["scan"]);
}

#[test]
fn actions_change_nodes_and_links() {
    let (mut graph, tables) = (graph(), tables());
    act(&mut graph, json!({"action": "new", "condition": "tear", "name": "Tear", "within": "knee", "treatments": {"repair": "surgery"}})).unwrap();
    assert!(graph.treatments_of("knee").contains(&"repair".to_owned()));
    assert_eq!(graph.treatments["repair"].providers.len(), 2);

    act(&mut graph, json!({"action": "modify", "treatment": "therapy", "into": {"pool": "therapy", "gym": "therapy"}}))
        .unwrap();
    assert!(!graph.treatments.contains_key("therapy") && graph.conditions["knee"].treatments.contains("pool"));
    act(&mut graph, json!({"action": "configure", "settings": {"targetShare": 1}})).unwrap();
    assert!(graph.paths("knee").iter().any(|it| it.steps == ["visit", "gym"] && it.members == 15.0));

    act(&mut graph, json!({"action": "insert-query", "treatment": "scan", "query": {"attributes": ["Orthopedics"]}}))
        .unwrap();
    act(&mut graph, json!({"action": "delete-provider", "location": "eager"})).unwrap();
    assert_eq!(Vec::from_iter(graph.providers("scan", &tables).into_keys()), ["calm", "new"]);
    act(&mut graph, json!({"action": "make-static", "treatment": "scan"})).unwrap();
    assert_eq!((graph.treatments["scan"].providers.len(), &graph.treatments["scan"].query), (2, &None));

    let [proposal] = &graph.proposals()[..] else { panic!("{:?}", graph.proposals()) };
    graph.apply(proposal, &tables).unwrap();
    assert!(!graph.conditions["knee"].treatments.contains("brace"));
}

#[test]
fn an_action_that_would_leave_something_dangling_changes_nothing() {
    let mut graph = graph();
    act(&mut graph, json!({"action": "new", "condition": "tear", "name": "Tear", "within": "knee", "treatments": {}}))
        .unwrap();
    for (action, words) in [
        (json!({"action": "delete-treatment", "treatment": "therapy"}), "a step on a frequent path"),
        (json!({"action": "delete-condition", "condition": "knee"}), "tear lies within it"),
        (
            json!({"action": "new", "condition": "hip", "name": "Hip", "treatments": {"a": "scan", "b": "gone"}}),
            "no family gone",
        ),
        (
            json!({"action": "modify", "treatment": "scan", "into": {"a": "scan", "visit": "scan"}}),
            "visit exists already",
        ),
        (json!({"action": "insert-provider", "treatment": "scan", "location": "gone"}), "no location gone"),
        (
            json!({"action": "insert-treatment", "treatment": "a", "family": "scan", "condition": "gone"}),
            "no condition gone",
        ),
    ] {
        let before = graph.clone();
        let error = act(&mut graph, action).unwrap_err();
        assert!(error.contains(words) && graph == before, "{error}");
    }
}
