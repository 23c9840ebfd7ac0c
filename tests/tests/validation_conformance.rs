//! The validator on published examples.
#![cfg(feature = "conformance")]

use std::collections::BTreeSet;
use std::path::{Path, PathBuf};

use payerd_tests::{Folder, Value, json, known_failures, payerd, run, shared, unpacked};

const CORE_3: &str = "us.core-3.1.1";
const CORE_6: &str = "us.core-6.1.0";
const CORE_7: &str = "us.core-7.0.0-cibuild";
const HREX: &str = "us.davinci-hrex-1.0.0";
const CRD: &str = "us.davinci-crd-2.0.1";
const QICORE: &str = "us.qicore-6.0.0";
const DEQM: &str = "us.davinci-deqm-5.0.0";

fn archive(package: &str) -> String {
    format!("fhir/packages/hl7.fhir.{package}.tgz")
}

fn examples(package: &str) -> PathBuf {
    unpacked(&archive(package)).join("package/example")
}

/// For each resource in order, where it stands and its errors.
fn errors(path: &Path, packages: &[&str]) -> Vec<(String, Vec<Value>)> {
    let packages = packages.iter().map(|it| format!("--package={}", shared(&archive(it)).display()));
    let output = payerd().args(["validate", "--format=json"]).arg(path).args(packages).output().unwrap();
    assert!(matches!(output.status.code(), Some(0 | 1)), "{}", String::from_utf8_lossy(&output.stderr));
    let outcomes = serde_json::Deserializer::from_slice(&output.stdout).into_iter::<Value>().map(Result::unwrap);
    let read = |outcome: Value| {
        let errors = outcome["issue"].as_array().unwrap().iter().filter(|it| it["severity"] == "error");
        (outcome["extension"][0]["valueString"].as_str().unwrap().to_owned(), errors.cloned().collect())
    };
    outcomes.map(read).collect()
}

/// The files under a path that have errors are those listed as `label/file`.
fn check_listed(label: &str, path: &Path, packages: &[&str]) {
    let (all, mut invalid) = (errors(path, packages), BTreeSet::new());
    assert!(all.len() > 10);
    for (place, errors) in all.iter().filter(|it| !it.1.is_empty()) {
        let name = format!("{label}/{}", place.rsplit('/').next().unwrap().split(".json").next().unwrap());
        println!("{name}: {}", errors[0]);
        invalid.insert(name);
    }
    let listed = known_failures("examples").into_iter().filter(|it| it.starts_with(&format!("{label}/")));
    assert_eq!(invalid, listed.collect());
}

#[test]
fn the_examples_of_r4_are_valid_but_for_their_own_faults() {
    check_listed("r4", &unpacked("fhir/r4-examples.tar.xz"), &[]);
}

#[test]
fn the_examples_of_a_guide_meet_its_official_profiles_but_for_their_own_faults() {
    for packages in [
        &[CORE_3][..],
        &[CORE_6],
        &[CORE_7],
        &[CRD, CORE_3, HREX],
        &["us.davinci-crd-2.2.0-preview", CORE_3, CORE_6, CORE_7, HREX],
        &["us.davinci-pas-2.0.1", CORE_3, HREX, CRD],
        &["us.davinci-pas-2.2.1", CORE_3, CORE_6, CORE_7, HREX],
        &["us.davinci-dtr-2.0.1", CORE_3, HREX, CRD, "us.davinci-pas-2.0.1"],
        &[DEQM, QICORE, CORE_6, "us.cqfmeasures-5.0.0", "uv.crmi-1.0.0"],
    ] {
        check_listed(packages[0], &examples(packages[0]), packages);
    }
}

/// The resources among a guide's examples, those in Bundles too.
fn resources(package: &str) -> Vec<Value> {
    let mut files: Vec<PathBuf> = std::fs::read_dir(examples(package)).unwrap().map(|it| it.unwrap().path()).collect();
    files.sort();
    let read = files.iter().filter_map(|it| serde_json::from_slice::<Value>(&std::fs::read(it).unwrap()).ok());
    let with_entries = |resource: Value| {
        let entries = resource["entry"].as_array().into_iter().flatten().map(|it| it["resource"].clone());
        entries.collect::<Vec<_>>().into_iter().chain([resource])
    };
    read.flat_map(with_entries).collect()
}

/// Copies in which one member, down to this depth, is left out, doubled or given another text.
fn broken(value: &Value, depth: usize) -> Vec<Value> {
    let mut copies = Vec::new();
    match value {
        Value::Object(members) if depth > 0 => {
            for name in members.keys().filter(|it| !["resourceType", "meta", "url"].contains(&it.as_str())) {
                let mut without = members.clone();
                without.remove(name);
                copies.push(without.into());
                for inner in broken(&members[name], depth - 1) {
                    copies.push(value.clone());
                    copies.last_mut().unwrap()[name] = inner;
                }
            }
        }
        Value::Array(items) if !items.is_empty() => {
            copies.push([&items[..], &items[..1]].concat().into());
            copies.extend(broken(&items[0], depth).into_iter().map(|it| Value::from([&[it], &items[1..]].concat())));
        }
        Value::String(text) if text.contains('/') && !text.contains(':') => copies.push("Group/1".into()),
        Value::String(_) => copies.extend(["draft".into(), "2020".into()]),
        Value::Bool(it) => copies.push((!it).into()),
        _ => {}
    }
    copies
}

/// Each built-in profile that a package has in the same version is tried on the package's examples of its type.
#[test]
fn built_in_and_official_profiles_agree_on_examples_and_broken_copies() {
    let (folder, mut differences) = (Folder::new(), BTreeSet::new());
    for packages in [
        &[CORE_3][..],
        &[CORE_6],
        &[CORE_7],
        &[QICORE, CORE_6],
        &["us.davinci-pas-2.2.1", CORE_7],
        &[DEQM, QICORE, CORE_6],
    ] {
        let (resources, mut trials) = (resources(packages[0]), Vec::new());
        for file in std::fs::read_dir(unpacked(&archive(packages[0])).join("package")).unwrap() {
            let path = file.unwrap().path();
            if !path.file_name().unwrap().to_string_lossy().starts_with("StructureDefinition-") {
                continue;
            }
            let profile: Value = serde_json::from_slice(&std::fs::read(path).unwrap()).unwrap();
            let [url, version] = ["url", "version"].map(|it| profile[it].as_str().unwrap());
            let mut samples: Vec<&Value> =
                resources.iter().filter(|it| it["resourceType"] == profile["type"]).collect();
            samples.sort_by_key(|it| (!it["meta"].to_string().contains(url), it.to_string().len() > 20_000));
            for sample in samples.into_iter().take(2).filter(|_| is_built_in(url, version)) {
                let mut sample = sample.clone();
                sample["meta"] = json!({"profile": [format!("{url}|{version}")]});
                sample.as_object_mut().unwrap().remove("text");
                trials.extend(broken(&sample, 3).into_iter().chain([sample]));
            }
        }
        let file = folder.write("trials.ndjson", trials.iter().map(|it| format!("{it}\n")).collect::<String>());
        let [mut ours, mut official] = [&[], packages].map(|it| errors(file.as_ref(), it));
        // A package brings code systems too, which are no part of a profile.
        for (_, errors) in ours.iter_mut().chain(&mut official) {
            errors.retain(|it| !it["diagnostics"].as_str().unwrap().starts_with("the code system "));
        }
        let valid = official.iter().filter(|it| it.1.is_empty()).count();
        println!("{}: {} trials, {valid} valid", packages[0], trials.len());
        assert!(valid > 10 && trials.len() - valid > 10 && ours.len() == trials.len());
        let differing = ours.iter().zip(&official).filter(|(ours, theirs)| ours.1.is_empty() != theirs.1.is_empty());
        differences.extend(differing.map(|(ours, theirs)| json!([ours.1.first(), theirs.1.first()]).to_string()));
    }
    assert!(differences.is_empty(), "{differences:#?}");
}

fn is_built_in(url: &str, version: &str) -> bool {
    let is_written =
        |text: &str| serde_json::from_str::<Value>(text).is_ok_and(|it| it["url"] == url && it["version"] == version);
    payerd_profiles::TABLES.iter().any(|it| it.1.contains(&format!("S\t{url}\t{version}\t")))
        || payerd_profiles::FILES.iter().any(|it| is_written(it.1))
}

#[test]
fn a_care_team_is_sliced_by_the_value_of_an_extension() {
    let packages = ["us.davinci-pas-2.0.1", CORE_3];
    let is_inquiry = |it: &Value| it["resourceType"] == "Claim" && it["meta"].to_string().contains("claim-inquiry");
    let mut claim = resources(packages[0]).into_iter().find(is_inquiry).unwrap();
    let url = "http://hl7.org/fhir/us/davinci-pas/StructureDefinition/extension-careTeamClaimScope";
    let member = |is_overall: bool| json!({"extension": [{"url": url, "valueBoolean": is_overall}], "sequence": 1, "provider": {"reference": "Organization/1"}});
    claim["careTeam"] = json!([member(true), member(false), member(false)]);
    // The official slices may each be empty, so a profile on top of them counts what they match.
    let exactly = |slice: &str, count: usize| json!({"id": format!("Claim.careTeam:{slice}"), "path": "Claim.careTeam", "min": count, "max": count.to_string()});
    let counting = json!({"resourceType": "StructureDefinition", "url": "urn:counting", "type": "Claim",
        "baseDefinition": claim["meta"]["profile"][0],
        "differential": {"element": [exactly("OverallClaimMember", 1), exactly("ItemClaimMember", 2)]}});
    let folder = Folder::new();
    let validate = |claim: &Value| {
        let [pas, core] = packages.map(|it| format!("--package={}", shared(&archive(it)).display()));
        let (profile, file) = (folder.write("p.json", counting.to_string()), folder.write("c.json", claim.to_string()));
        run(&["validate", &pas, &core, "--package", &profile, "--profile", "urn:counting", &file])
    };
    let output = validate(&claim);
    assert!(output.status == Some(0) && !output.stdout.contains("the slice"), "{output:?}");
    claim["careTeam"][1] = member(true);
    assert!(validate(&claim).stdout.contains("careTeam:OverallClaimMember is given 2 times"));
}
