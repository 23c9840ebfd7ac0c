//! `payerd pricing`, as an operator runs it.

use std::fs;

use payerd_tests::{Database, Folder, Output, Value, gzip, json, payerd, repository};

const HIPS: &str = "family,region,location,episodes,cost,factor,rank\nhip,north,A,3,39750.00,1.05,100\nhip,north,B,1,39500.00,1.04,75\n\
    hip,north,C,1,37500.00,0.99,25\nhip,north,D,2,34725.00,0.92,0\nhip,north,E,1,37900.00,1.00,50\n";

/// Runs in a folder of its own, where `@name` is one of the sample files.
fn pricing(folder: &Folder, arguments: &str) -> Output {
    let sample = |it: &str| it.strip_prefix('@').map_or(it.into(), |it| repository().join("examples/pricing").join(it));
    payerd().current_dir(folder.path("")).arg("pricing").args(arguments.split(' ').map(sample)).output().unwrap().into()
}

#[track_caller]
fn expect(output: Output, status: i32, message: &str) -> String {
    assert!(output.status == Some(status) && output.stderr.contains(message), "{output:?}");
    output.stdout
}

fn sample(name: &str) -> String {
    fs::read_to_string(repository().join("examples/pricing").join(name)).unwrap()
}

#[test]
fn four_columns_are_ranked_however_they_are_saved() {
    let folder = Folder::new();
    assert_eq!(expect(pricing(&folder, "rank @episodes.csv"), 0, "Lines: 8 in, 8 used, 0 rejected"), HIPS);
    let saved = format!(
        "Hips 2025\n\n{}",
        sample("episodes.csv").replace(',', ";").replace("000\n", ".000,00 $\r\n").replace("cost", "Cost (USD)")
    );
    folder.write(
        "utf-16.csv",
        Vec::from_iter("\u{feff}".encode_utf16().chain(saved.encode_utf16()).flat_map(u16::to_le_bytes)),
    );
    folder.write("packed.csv.gz", gzip(sample("episodes.csv")));
    for name in ["utf-16.csv", "packed.csv.gz"] {
        assert_eq!(expect(pricing(&folder, &format!("rank {name}")), 0, "8 used"), HIPS);
    }
}

#[test]
fn faulty_episodes_are_named_and_fail_the_check() {
    let folder = Folder::new();
    folder.write("faulty.csv", sample("episodes.csv") + "hip,north,F,lots\nhip,,F,1\n");
    let output = pricing(&folder, "rank faulty.csv --rejects out.csv");
    assert_eq!(expect(output, 1, "faulty.csv, row 10: error: column D (cost): \"lots\" is not an amount"), HIPS);
    assert!(
        fs::read_to_string(folder.path("out.csv"))
            .unwrap()
            .ends_with("faulty.csv,11,bad-value,column B (region): it is empty,\"hip,,F,1\"\n")
    );
    folder.write("dated.csv", "family,region,location,cost,date\nhip,north,A,1,03/04/2025\n");
    assert_eq!(
        expect(pricing(&folder, "rank dated.csv"), 1, "row 2, column E (date): error: \"03/04/2025\" is ambiguous"),
        ""
    );
    assert!(
        expect(pricing(&folder, "rank dated.csv --dates day-first"), 0, "").ends_with("hip,north,A,1,1.00,1.00,50\n")
    );
    expect(pricing(&folder, "rank @fees.csv"), 1, "no header has the column \"family\" or \"location\" or \"region\"");
    expect(pricing(&folder, "rank absent.csv"), 2, "cannot read absent.csv");
    expect(pricing(&folder, "rank @episodes.csv --floor 9 --cap 5"), 2, "the floor $9.00 is above the cap $5.00");
}

#[test]
fn names_stay_text_in_the_output() {
    let folder = Folder::new();
    folder.write("names.csv", "family,region,location,cost\nhip,\"North, East\",=SUM(A1),5\n");
    assert!(
        expect(pricing(&folder, "rank names.csv"), 0, "").ends_with("hip,\"North, East\",'=SUM(A1),1,5.00,1.00,50\n")
    );
}

#[test]
fn claims_become_ranks_and_every_line_is_accounted_for() {
    let folder = Folder::new();
    let run = "run @claims.csv --ontology @ontology.json --without inflation";
    let output = pricing(
        &folder,
        &format!(
            "{run} --locations @locations.csv --regions @regions.csv --write-episodes e.csv --write-encounters n.csv"
        ),
    );
    let ranks = expect(output, 0, "Lines: 16 in, 13 used, 3 rejected\n  2 voided\n  1 replaced\n");
    // The episodes cost 34,000, 49,500 and 39,000. The annex borrows from the hospital that has its TIN and ZIP code.
    let hips = "hip,city,9990000017,1,39466.67,0.97,0\nhip,city,9990000025,1,42566.67,1.04,100\nhip,city,9990000033,1,40466.67,0.99,50\nhip,city,9990000058,0,42566.67,1.04,100\n";
    assert!(ranks.contains(hips), "{ranks}");
    let read = |name| fs::read_to_string(folder.path(name)).unwrap();
    assert!(read("rejected-lines.csv").contains("claims.csv,8,replaced,claim c07,\n"));
    assert!(read("n.csv").contains("m4,2025-06-16,2025-06-20,unclassified,inpatient,9990000033,,1,52000.00,c13\n"));
    let imported = "run --episodes e.csv --ontology @ontology.json --without inflation --locations @locations.csv --regions @regions.csv";
    assert_eq!(expect(pricing(&folder, imported), 0, "Lines: 5 in"), ranks);
    let surgeons = expect(pricing(&folder, &format!("{run} --by practitioner --family hip")), 0, "");
    assert_eq!(
        surgeons,
        "family,region,practitioner,episodes,cost,factor,rank\nhip,all,8000000002,1,40200.00,0.96,0\nhip,all,8000000005,1,43300.00,1.04,100\n"
    );
    expect(pricing(&folder, &format!("{run} --family knee")), 2, "knee is not a family");
}

#[test]
fn props_ratios_judge_relevance_only_when_asked() {
    let folder = Folder::new();
    expect(pricing(&folder, "generate . --scenario @scenario.json"), 0, "of 2000 members");
    folder.write("unlisted.json", sample("ontology.json").replace("W0102", "W0199"));
    let accessories = |flags: &str| {
        expect(
            pricing(
                &folder,
                &format!("run claims.csv --ontology unlisted.json --family hip --write-episodes e.csv{flags}"),
            ),
            0,
            "",
        );
        fs::read_to_string(folder.path("e.csv"))
            .unwrap()
            .lines()
            .skip(1)
            .filter(|it| it.split(',').nth(9) != Some(""))
            .count()
    };
    assert_eq!(accessories(""), 0);
    assert!(accessories(" --props-relevance share --every-occurrence") > 100);
    expect(pricing(&folder, "run claims.csv --ontology unlisted.json --cut 3"), 2, "--props-relevance");
}

#[test]
fn the_generator_is_seeded_and_its_files_run() {
    let folder = Folder::new();
    let claims = |name: &str, seed: u8| {
        expect(pricing(&folder, &format!("generate {name} --lines 5000 --seed {seed}")), 0, "Wrote 50");
        fs::read(folder.path(&format!("{name}/claims.csv"))).unwrap()
    };
    assert!(claims("a", 1) == claims("b", 1) && claims("a", 1) != claims("c", 2));
    expect(pricing(&folder, "generate d --scenario a/scenario.json"), 0, "Wrote 50");
    assert!(fs::read(folder.path("d/claims.csv")).unwrap() == claims("a", 1));
    expect(
        pricing(
            &folder,
            "run a/claims.csv --ontology a/ontology.json --locations a/locations.csv --write-tables t.json",
        ),
        0,
        "Ranks: ",
    );
    let tables: Value = serde_json::from_slice(&fs::read(folder.path("t.json")).unwrap()).unwrap();
    assert_eq!(tables["families"].as_object().unwrap().len(), 41);
    assert_eq!(tables["locations"]["9990000001"]["position"], json!({"latitude": 35.0, "longitude": -99.98}));
}

#[test]
fn a_version_goes_live_in_one_step_and_can_be_rolled_back() {
    let (folder, database) = (Folder::new(), Database::new());
    let with_db = |arguments: &str| pricing(&folder, &format!("{arguments} --db {}", database.location));
    let statuses = || {
        Vec::from_iter(
            expect(with_db("versions"), 0, "").lines().skip(1).map(|it| it.split(',').nth(3).unwrap().to_owned()),
        )
    };
    let run = "run @claims.csv --ontology @ontology.json";
    expect(with_db("rollback"), 2, "no version is live");
    expect(with_db(run), 0, "Version 1 is live; in force today: version 1");
    expect(with_db(&format!("{run} --hold")), 0, "Version 2 is held");
    expect(with_db(&format!("{run} --dry-run")), 0, "Ranks: 5");
    assert_eq!(statuses(), ["in-force", "held"]);
    expect(with_db("activate 2"), 0, "in force today: version 2");
    expect(
        with_db(&format!("{run} --effective 2999-01-01")),
        0,
        "Version 3 is live from 2999-01-01; in force today: version 2",
    );
    expect(with_db("rollback"), 0, "Version 3 is rolled back");
    expect(with_db("rollback 2"), 0, "in force today: version 1");
    expect(with_db("rollback 2"), 2, "version 2 is not live");
    expect(with_db("activate 9"), 2, "there is no version 9");

    folder.write("faulty.csv", sample("claims.csv") + "m9,c99,facility,paid,,soon,,21,,,,W0100,,1\n");
    expect(with_db("run faulty.csv --ontology @ontology.json"), 1, "Version 4 is held");
    expect(with_db("run --ontology @ontology.json"), 1, "no episode could be priced, so nothing is stored");
    assert_eq!(statuses(), ["in-force", "held", "held", "held"]);

    expect(with_db(&format!("{run} --effective 2020-01-01")), 0, "in force today: version 5");
    expect(with_db(run), 0, "in force today: version 6");
}

#[test]
fn the_database_s_claims_and_ontology_give_the_same_ranks_as_files() {
    let (folder, database) = (Folder::new(), Database::new());
    let coded = |code: &str| json!({"coding": [{"code": code}]});
    let mut resources = vec![json!({"resourceType": "Patient", "id": "p"})];
    for (id, npi, day, dollars) in [("a", "9990000017", "2025-01-01", 500), ("b", "9990000025", "2025-02-01", 1500)] {
        let identifier = json!([{"system": "http://hl7.org/fhir/sid/us-npi", "value": npi}]);
        let claim = json!({
            "resourceType": "Claim", "id": id, "status": "active", "type": coded("professional"), "use": "claim", "created": day,
            "patient": {"reference": "Patient/p"}, "provider": {"reference": format!("Organization/{id}")}, "priority": coded("normal"),
            "insurance": [{"sequence": 1, "focal": true, "coverage": {"display": "Plan"}}],
            "item": [{"sequence": 1, "productOrService": coded("Y0100"), "servicedDate": day, "net": {"value": 9000}}],
        });
        let mut explanation = claim.clone();
        (explanation["resourceType"], explanation["outcome"]) = (json!("ExplanationOfBenefit"), json!("complete"));
        (explanation["claim"], explanation["insurer"]) =
            (json!({"reference": format!("Claim/{id}")}), json!({"display": "Payer"}));
        explanation["insurance"][0].as_object_mut().unwrap().remove("sequence");
        explanation["item"][0]["adjudication"] = json!([{"category": coded("eligible"), "amount": {"value": dollars}}]);
        resources.extend([
            json!({"resourceType": "Organization", "id": id, "identifier": identifier}),
            claim,
            explanation,
        ]);
    }
    let file = folder.write("claims.ndjson.gz", gzip(String::from_iter(resources.iter().map(|it| format!("{it}\n")))));
    let loaded = payerd_tests::run(&[
        "load",
        "--db",
        &database.location,
        &file,
        &folder.write("ontology.json", sample("ontology.json")),
    ]);
    assert_eq!(loaded.status, Some(0), "{loaded:?}");
    let flags = "--through 2025-12-31 --without inflation";
    let stored = expect(
        pricing(&folder, &format!("run --db {} {flags}", database.location)),
        0,
        "4 in, 2 used, 2 rejected\n  2 explained",
    );
    assert!(
        stored.ends_with("mri,all,9990000017,1,900.00,0.90,0\nmri,all,9990000025,1,1100.00,1.10,100\n"),
        "{stored}"
    );
    assert_eq!(
        expect(pricing(&folder, &format!("run claims.ndjson.gz --ontology ontology.json {flags}")), 0, ""),
        stored
    );
}

#[test]
fn each_example_in_the_manual_prints_what_follows_it() {
    let (folder, page) = (Folder::new(), fs::read_to_string(repository().join("docs/pricing.md")).unwrap());
    let blocks = Vec::from_iter(page.split("\n\n").filter_map(|it| it.strip_prefix("    $ payerd pricing ")));
    assert!(blocks.len() >= 4);
    for block in blocks {
        let block =
            block.replace(" \\\n        ", " ").replace("examples/pricing/", "@").replace("\n    ", "\n") + "\n";
        let (arguments, printed) = block.split_once('\n').unwrap();
        assert_eq!(expect(pricing(&folder, arguments), 0, ""), printed, "{arguments}");
    }
}
