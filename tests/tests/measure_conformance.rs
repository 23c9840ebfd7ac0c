#![cfg(feature = "conformance")]

mod deck_support;
mod measure_support;

use std::collections::BTreeSet;
use std::fs;

use deck_support::*;
use measure_support::{list, observed, reports};
use payerd_tests::{Folder, Mock, MockReply, Server, Value, json, known_failures, run, unpacked};

fn count(owner: &Value, code: &str) -> Value {
    let population = list(&owner["population"]).iter().find(|it| it["code"]["coding"][0]["code"] == code);
    population.map_or(Value::Null, |it| it["count"].clone())
}

fn sorted(values: impl Iterator<Item = f64>) -> Value {
    let mut values: Vec<_> = values.collect();
    values.sort_by(f64::total_cmp);
    json!(values)
}

/// How the populations and observations differ, and how the strata do.
fn differences(case: &Value, report: &Value) -> [Vec<String>; 2] {
    let mut found = [Vec::new(), Vec::new()];
    let mut compare = |kind: usize, place: String, expected: &Value, ours: Value| {
        found[kind].extend((*expected != ours).then(|| format!("{place}: expected {expected}, found {ours}")));
    };
    let entries = |value: &Value| value.as_object().cloned().unwrap_or_default();
    for (at, wanted) in list(&case["groups"]).iter().enumerate() {
        let group = &report["group"][at];
        for (code, expected) in entries(&wanted["populations"]) {
            compare(0, format!("group {at} {code}"), &expected, count(group, &code));
        }
        for population in
            list(&group["population"]).iter().filter(|it| it["code"]["coding"][0]["code"] == "measure-observation")
        {
            let id = population["id"].as_str().unwrap();
            let expected = sorted(list(&wanted["observations"][id]).iter().map(|it| it.as_f64().unwrap()));
            compare(0, id.to_owned(), &expected, json!(observed(report, id)));
        }
        for (id, populations) in entries(&wanted["strata"]) {
            let stratifier = list(&group["stratifier"]).iter().find(|it| it["id"] == id.as_str());
            let stratum = stratifier.map_or(&Value::Null, |it| &it["stratum"][0]);
            for (code, expected) in entries(&populations) {
                // A population that the stratifier does not apply to is left out of the report.
                let ours = Some(count(stratum, &code)).filter(|it| !it.is_null() || stratum.is_null());
                compare(1, format!("{id} {code}"), &expected, ours.unwrap_or(json!(0)));
            }
        }
    }
    found
}

#[test]
fn every_deck_case_matches_or_is_listed() {
    let (mut failed, mut details) = (BTreeSet::new(), String::new());
    let (mut cases, mut agreed, mut agreed_strata) = (0, 0, 0);
    for (name, deck) in decks() {
        let (output, expected) = (run_deck(&deck, &["--report", "individual"]), expected(&deck));
        let reports = reports(&output);
        assert_eq!(reports.len(), expected["cases"].as_object().unwrap().len(), "{name}: {}", output.stderr);
        for report in &reports {
            let id = report["subject"]["reference"].as_str().unwrap().strip_prefix("Patient/").unwrap();
            let case = &expected["cases"][id];
            cases += 1;
            let kinds = [("", "peer_agrees", &mut agreed), (" strata", "peer_agrees_strata", &mut agreed_strata)];
            for (differences, (kind, flag, matched)) in differences(case, report).into_iter().zip(kinds) {
                if differences.is_empty() {
                    *matched += usize::from(case[flag] == true);
                } else {
                    let error = output.stderr.lines().find(|it| it.contains(id)).unwrap_or_default();
                    details += &format!("{name}/{id}{kind} ({flag}: {}) {differences:?} {error}\n", case[flag]);
                    failed.insert(format!("{name}/{id}{kind}"));
                }
            }
        }
    }
    println!(
        "{details}decks: {cases} cases, {} differences; {agreed} and {agreed_strata} of the agreed ones match",
        failed.len()
    );
    assert_eq!((cases, agreed, agreed_strata), (1437, 1415, 181));
    assert!(failed == known_failures("measures"), "the differences are not those in tests/known_failures.toml");
}

#[test]
fn the_optimiser_changes_no_report() {
    for (name, deck) in decks() {
        let [fast, plain] = [&[][..], &["--no-optimise"]].map(|flags| {
            let mut reports = reports(&run_deck(&deck, &[&["--report", "individual"], flags].concat()));
            // Logic that stops early retrieves less.
            reports.iter_mut().for_each(|it| {
                it.as_object_mut().unwrap().retain(|name, _| name != "date" && name != "evaluatedResource")
            });
            reports
        });
        assert!(!fast.is_empty() && fast == plain, "{name}");
    }
}

#[test]
fn the_reports_of_every_measure_meet_the_deqm_profiles() {
    let folder = Folder::new();
    for (name, deck) in decks() {
        for report in ["individual", "summary"] {
            folder.write(&format!("{name}-{report}.ndjson"), run_deck(&deck, &["--report", report]).stdout);
        }
    }
    let output = run(&["validate", &folder.path("")]);
    let errors: Vec<_> = output.stdout.lines().filter(|it| it.contains("error")).take(30).collect();
    assert_eq!(output.status, Some(0), "{errors:#?}\n{}", output.stderr);
}

#[test]
fn measures_in_one_pass_count_as_each_does_alone() {
    let (content, synthea) = (ecqm().join("content"), unpacked("synthea/synthea-200.tar.xz").join("synthea-200"));
    let run_on_synthea = |measures: &[&str]| {
        let mut arguments = vec!["measure", "run", "--content", text(&content), "--patients", text(&synthea)];
        arguments.extend(["--period-start", "2020", "--period-end", "2020"]);
        arguments.extend(measures.iter().flat_map(|it| ["--measure", it]));
        let output = run(&arguments);
        assert_eq!(output.status, Some(0), "{}", output.stderr);
        output
    };
    let all = reports(&run_on_synthea(&[]));
    assert_eq!(all.len(), 31);
    for (name, counts) in [
        ("CMS122FHIRDiabetesAssessGreaterThan9Percent", [8, 0, 0]),
        ("CMS125FHIRBreastCancerScreening", [0, 0, 0]),
        ("CMS130FHIRColorectalCancerScreening", [59, 1, 36]),
    ] {
        let output = run_on_synthea(&[name]);
        let alone = &reports(&output)[0];
        assert_eq!(
            ["denominator", "denominator-exclusion", "numerator"].map(|it| count(&alone["group"][0], it)),
            counts
        );
        assert_eq!(all.iter().find(|it| it["measure"] == alone["measure"]).unwrap()["group"], alone["group"]);
        assert!(output.stderr.contains("us-core-sex, which no subject has"), "{}", output.stderr);
    }
}

#[test]
fn madie_decks_pass() {
    let (content, decks) = (ecqm().join("content"), unpacked("ecqm/madie-decks.tar.xz").join("madie-decks"));
    for (deck, cases) in [("CMS124FHIRCervicalCancerScreening", 33), ("CMS816FHIRHHHypo", 27)] {
        let output = run(&["measure", "test", "--content", text(&content), text(&decks.join(deck))]);
        assert!(output.stdout.ends_with(&format!("\n{cases} passed, 0 failed\n")), "{output:?}");
        assert!(output.stdout.contains("Pass "), "the cases go by their names: {output:?}");
        assert_eq!(output.status, Some(0));
    }
}

#[test]
fn synthea_arrives_by_bulk_submission_and_gives_the_known_counts_and_gaps() {
    let synthea = unpacked("synthea/synthea-200.tar.xz").join("synthea-200");
    let provider = Mock::start(move |request| match request.path.as_str() {
        "/$export" => MockReply::status(202).header("content-location", &format!("{}/status", request.origin)),
        "/status" => {
            let names = synthea.read_dir().unwrap().map(|it| it.unwrap().file_name().into_string().unwrap());
            let file =
                |name: String| json!({"type": name.split('.').next(), "url": format!("{}/{name}", request.origin)});
            MockReply::json(&json!({"requiresAccessToken": false, "output": Vec::from_iter(names.map(file))}))
        }
        name => MockReply::status(200).body(fs::read(synthea.join(&name[1..])).unwrap()),
    });
    let server = Server::serve(&["--allow-host", &provider.host()]);
    assert_eq!(server.load(&[text(&ecqm().join("content"))]).status, Some(0));
    let measure = expected(&decks()["CMS130FHIRColorectalCancerScreening"])["measure"].clone();
    let request = json!({"resourceType": "Parameters", "parameter": [
        {"name": "measureReport", "resource": {"resourceType": "MeasureReport", "measure": measure}},
        {"name": "exportUrl", "valueUrl": provider.url("/$export")},
    ]});
    let headers = [("prefer", "respond-async")];
    let accepted = server.send("POST", "/fhir/Measure/$bulk-submit-data", &headers, request.to_string()).expect(202);
    payerd_tests::finished(&accepted).expect(200);
    assert!(!provider.received().iter().any(|it| it.path.contains("ExplanationOfBenefit")));

    let query = format!("measureUrl={}&periodStart=2020-01-01&periodEnd=2020-12-31", measure.as_str().unwrap());
    let answer = server.get(&format!("/fhir/Measure/$evaluate?{query}")).expect(200).json;
    let group = &answer["parameter"][0]["resource"]["entry"][0]["resource"]["group"][0];
    assert_eq!(["denominator", "denominator-exclusion", "numerator"].map(|it| count(group, it)), [59, 1, 36]);
    let gaps = server.get(&format!("/fhir/Measure/$care-gaps?{query}&status=open-gap")).expect(200);
    assert_eq!((list(&gaps.json["parameter"]).len(), gaps.text.matches(r#""code":"open-gap""#).count()), (22, 22));
    let outcome = server.post("/fhir/Bundle/$validate", &gaps.json["parameter"][0]["resource"]).expect(200).json;
    assert!(list(&outcome["issue"]).iter().all(|it| it["severity"] != "error"), "{outcome:#}");
}
