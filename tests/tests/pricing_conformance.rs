//! The pricing batch on Synthea's claims.
#![cfg(feature = "conformance")]

use std::fs;

use payerd_tests::{Database, Folder, Value, json, run, unpacked};

fn family(id: &str, archetype: &str, trigger: &str, relevant: &[&str]) -> Value {
    let coded = |name: &str, code: &str| json!({"code": name, "valueCoding": {"system": "http://snomed.info/sct", "code": code}});
    let mut properties = vec![json!({"code": "archetype", "valueCode": archetype}), coded("trigger", trigger)];
    properties.extend(relevant.iter().map(|it| coded("relevant", it)));
    json!({"code": id, "property": properties})
}

#[test]
fn synthea_s_claims_are_ranked_and_what_was_not_used_is_reported() {
    let (folder, synthea) = (Folder::new(), unpacked("synthea/synthea-200.tar.xz").join("synthea-200"));
    let families = [
        family("colonoscopy", "single-day", "73761001", &[]),
        family("delivery", "maternity", "66348005", &["424619006", "424441002"]),
        family("sinusitis", "condition", "444814009", &[]),
        family("transplant", "multi-day", "32413006", &[]),
    ];
    let ontology = json!({"resourceType": "CodeSystem", "id": "families", "url": "urn:test:families", "status": "active", "content": "complete", "concept": families});
    let (ontology, rejects, episodes) =
        (folder.write("ontology.json", ontology.to_string()), folder.path("rejects.csv"), folder.path("episodes.csv"));
    let pricing = |source: &[&str]| {
        run(&[
            &["pricing", "run", "--ontology", &ontology, "--rejects", &rejects, "--write-episodes", &episodes],
            source,
        ]
        .concat())
    };
    let output = pricing(&[synthea.to_str().unwrap()]);
    assert_eq!(output.status, Some(0), "{output:?}");

    // Counted without our reader. Each explanation stands for one Claim, and only the pharmacy's have none.
    let items = |name: &str| {
        let text = fs::read_to_string(synthea.join(format!("{name}.ndjson"))).unwrap();
        let resources = text.lines().map(|it| serde_json::from_str::<Value>(it).unwrap());
        Vec::from_iter(resources.flat_map(|it| {
            let is_pharmacy = it["type"]["coding"][0]["code"] == "pharmacy";
            it["item"].as_array().unwrap().clone().into_iter().map(move |item| (is_pharmacy, item))
        }))
    };
    let (claimed, explained) = (items("Claim"), items("ExplanationOfBenefit"));
    let (all, twice) = (claimed.len() + explained.len(), claimed.iter().filter(|it| !it.0).count());
    for expected in [
        &*format!("Lines: {all} in, {} used, {twice} rejected\n  {twice} explained\n", all - twice),
        "of the used lines have the billed amount for an allowed amount",
        "of the used lines have no amount, and count as zero",
        "Members: 200,",
        "of them unclassified",
        "are not commercial",
        "families that have no priced episode (1): transplant",
    ] {
        assert!(output.stderr.contains(expected), "{expected} in {}", output.stderr);
    }
    assert_eq!(fs::read_to_string(&rejects).unwrap().lines().count(), twice + 1);
    let scopes = explained.iter().filter(|it| it.1["productOrService"]["coding"][0]["code"] == "73761001").count();
    assert_eq!(
        fs::read_to_string(&episodes).unwrap().lines().filter(|it| it.starts_with("colonoscopy,")).count(),
        scopes
    );
    for family in ["colonoscopy", "delivery", "sinusitis"] {
        let ranks = Vec::from_iter(
            output.stdout.lines().filter(|it| it.starts_with(family)).filter_map(|it| it.rsplit(',').next()),
        );
        assert!(ranks.contains(&"0") && ranks.contains(&"100"), "{family}: {ranks:?}");
    }

    let database = Database::new();
    assert_eq!(run(&["load", "--db", &database.location, synthea.to_str().unwrap()]).status, Some(0));
    assert_eq!(pricing(&["--db", &database.location]).stdout, output.stdout);
}
