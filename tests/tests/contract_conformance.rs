//! Contracts and their reports, against the guide's own profiles and examples.
#![cfg(feature = "conformance")]

#[path = "contracts/support.rs"]
mod support;

use std::collections::BTreeSet;
use std::path::PathBuf;

use payerd_tests::{Folder, Server, Value, json, payerd, run, shared, unpacked};
use support::*;

const VERSIONS: [&str; 2] = ["1.0.0", "1.1.0"];
/// What each version rests on.
const PACKAGES: [&[&str]; 2] = [
    &["us.davinci-deqm-3.1.0", "us.core-3.1.1", "us.cqfmeasures-3.0.0"],
    &["us.davinci-deqm-5.0.0", "us.qicore-6.0.0", "us.core-6.1.0", "uv.crmi-1.0.0"],
];

/// The folders of what was compiled, and of the two profiles that are written as JSON.
fn folders(version: &str) -> [PathBuf; 2] {
    let name = format!("hl7.fhir.us.davinci-vbpr-{version}");
    ["compiled", "source/input/resources"]
        .map(|it| unpacked(&format!("fhir/sources/{name}.tar.xz")).join(&name).join(it))
}

fn published(version: &str, prefix: &str) -> Vec<Value> {
    let files = folders(version).into_iter().flat_map(|it| it.read_dir().unwrap()).map(|it| it.unwrap());
    let files = BTreeSet::from_iter(
        files.filter(|it| it.file_name().to_string_lossy().starts_with(prefix)).map(|it| it.path()),
    );
    files.iter().map(|it| serde_json::from_slice(&std::fs::read(it).unwrap()).unwrap()).collect()
}

/// Each resource's errors under the profile that it claims: the guide's own, or the built-in one of that version.
fn errors(resources: &[Value], version: &str, is_official: bool) -> Vec<Vec<String>> {
    let (folder, mut command) = (Folder::new(), payerd());
    let pinned = resources.iter().cloned().map(|mut it| {
        it["meta"] = json!({"profile": [format!("{}|{version}", it["meta"]["profile"][0].as_str().unwrap())]});
        format!("{it}\n")
    });
    command.args(["validate", "--format=json", &folder.write("all.ndjson", String::from_iter(pinned))]);
    if is_official {
        // 1.1.0's sources leave the version to the publisher, and two of them still say 1.0.0.
        for (at, mut it) in
            ["StructureDefinition", "CodeSystem", "ValueSet"].iter().flat_map(|it| published(version, it)).enumerate()
        {
            it["version"] = json!(version);
            folder.write(&format!("guide/{at}.json"), it.to_string());
        }
        command.arg(format!("--package={}", folder.path("guide")));
        command.args(
            PACKAGES[usize::from(version != "1.0.0")]
                .iter()
                .map(|it| format!("--package={}", shared(&format!("fhir/packages/hl7.fhir.{it}.tgz")).display())),
        );
    }
    let output = command.output().unwrap();
    let outcomes = serde_json::Deserializer::from_slice(&output.stdout).into_iter::<Value>().map(Result::unwrap);
    let found = Vec::from_iter(outcomes.map(|outcome| {
        let errors = list(&outcome["issue"]).iter().filter(|it| it["severity"] == "error");
        errors.map(|it| format!("{}: {}", it["expression"][0], it["diagnostics"])).collect()
    }));
    assert_eq!(found.len(), resources.len(), "{}", String::from_utf8_lossy(&output.stderr));
    found
}

#[test]
fn our_reports_meet_the_profiles_of_both_versions() {
    let server = Server::demo(&[]);
    server.store(&contract("all"));
    let sheet = "name,value,baseline,baseline_start,baseline_end\nrevenue,45900,40000,2024-01-01,2024-12-31\ned-visit,,200\n\
                 stratify-by,cohort\nstratify-by,facility+geography\ned-visit-unit,per-100\n";
    let request = json!({"resourceType": "Parameters", "parameter": [{"name": "inputs", "valueString": sheet}]});
    let mut made = reports(server.post("/fhir/Measure/all/$contract-report", &request));
    made.extend(reports(ask(&server, "cedar-contract", "", "")));
    made.push(example("demo/contract/contract.json"));
    // These two show that the profiles are in force.
    let (mut by_group, mut with_subject) = (made[2].clone(), made[3].clone());
    (by_group["subject"], with_subject["subject"]) = (json!({"reference": "Group/g"}), json!({"reference": "Group/g"}));
    made.extend([with_subject, by_group]);
    for (version, is_official) in VERSIONS.into_iter().flat_map(|it| [(it, true), (it, false)]) {
        let mut found = errors(&made, version, is_official);
        let (by_group, with_subject) = (found.pop().unwrap(), found.pop().unwrap());
        if version == "1.0.0" {
            // DEQM 3.1.0 demands a code of a compound stratifier, which 5.0.0 forbids.
            let compound = found[1].pop().unwrap();
            assert!(compound.contains("stratifier[0]") && compound.contains("code is required"), "{compound}");
        }
        assert_eq!(found.concat(), [""; 0], "{version}, {is_official}");
        assert!(
            by_group.is_empty() != is_official && by_group.iter().all(|it| it.contains("MeasureReport.subject")),
            "{by_group:?}"
        );
        assert!(with_subject.len() == 1 && with_subject[0].contains("subject"), "{with_subject:?}");
    }
}

#[test]
fn built_in_and_official_profiles_agree_on_the_examples_and_on_broken_copies() {
    for version in VERSIONS {
        let examples = published(version, "Measure");
        let mut trials = examples.clone();
        for example in examples.iter().filter(|it| it.to_string().len() < 10_000) {
            for name in
                example.as_object().unwrap().keys().filter(|it| !["resourceType", "meta"].contains(&it.as_str()))
            {
                trials.push(example.clone());
                trials.last_mut().unwrap().as_object_mut().unwrap().remove(name);
            }
        }
        let [ours, official] = [false, true].map(|it| errors(&trials, version, it));
        let valid = official.iter().filter(|it| it.is_empty()).count();
        println!(
            "{version}: {valid} of {} are valid; of the examples, {:#?}",
            trials.len(),
            official[..examples.len()].concat()
        );
        assert!(valid > 30 && trials.len() - valid > 30);
        let differing =
            Vec::from_iter(ours.iter().zip(&official).filter(|(ours, theirs)| ours.is_empty() != theirs.is_empty()));
        assert!(differing.is_empty(), "{version}: {differing:#?}");
    }
}

#[test]
fn every_metric_of_the_guide_is_known_and_its_example_contracts_are_reported_on() {
    let (server, listed) = (Server::demo(&[]), run(&["contract", "inputs"]).stdout);
    let known = BTreeSet::from_iter(listed.lines().filter_map(|it| Some(it.split_once(",metric,")?.0)));
    for version in VERSIONS {
        let system = published(version, "CodeSystem-vbp-performance-metric").remove(0);
        assert_eq!(known, list(&system["concept"]).iter().map(|it| it["code"].as_str().unwrap()).collect());
        for mut contract in published(version, "Measure-") {
            contract["effectivePeriod"] = json!({"start": "2025", "end": "2025"});
            server.store(&contract);
            let report =
                &reports(ask(&server, contract["id"].as_str().unwrap(), "subject=Group/cedar-attribution", ""))[0];
            check(report, "member-months=54 med-rx-cost=$35450.00 weighted-avg-star=none");
            assert_eq!(
                notes(report).matches("the quality report of").count(),
                list(&contract["relatedArtifact"]).len()
            );
        }
    }
}
