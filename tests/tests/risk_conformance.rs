//! Risk adjustment against the guide's own profiles and examples.
#![cfg(feature = "conformance")]

#[path = "risk/support.rs"]
mod support;

use std::path::PathBuf;

use payerd_tests::{Folder, Server, Value, json, repository, run, unpacked};
use support::*;

fn guide(path: &str) -> PathBuf {
    unpacked("fhir/sources/hl7.fhir.us.davinci-ra-2.1.0.tar.xz").join("hl7.fhir.us.davinci-ra-2.1.0").join(path)
}

fn example(name: &str) -> Value {
    let text = std::fs::read_to_string(guide(&format!("source/input/examples/{name}.json"))).unwrap();
    serde_json::from_str(text.trim_start_matches('\u{feff}')).unwrap()
}

/// The errors of a resource under one of the guide's profiles, as the guide defines it or as payerd does.
fn errors(resource: &Value, profile: &str, is_official: bool) -> Vec<String> {
    let (folder, profile) = (Folder::new(), format!("{GUIDE}/StructureDefinition/{profile}"));
    let file = folder.write("resource.json", resource.to_string());
    let packages = ["xml-as-json/resources", "compiled"].map(|it| format!("--package={}", guide(it).display()));
    let packages = Vec::from_iter(packages.iter().filter(|_| is_official).map(String::as_str));
    let output = run(&[&["validate", "--format", "json", "--profile", &profile, &file], &packages[..]].concat());
    let outcome: Value = serde_json::from_str(&output.stdout).unwrap_or_else(|_| panic!("{output:?}"));
    list(&outcome["issue"]).iter().filter(|it| it["severity"] == "error").map(Value::to_string).collect()
}

#[test]
fn our_output_meets_the_guide() {
    let server = Server::demo(&[]);
    command(&server, &["load", repository().join("examples/risk/gaps.csv").to_str().unwrap()]);
    let first = report(&server, MEMBER);
    server.put(&path(&first), &remarked(&first, 1, remark("assessed-present"))).expect(200);
    server.post("/fhir/Measure/$submit-data", &submission(&first, &[(condition("seen", "E11.22"), None)])).expect(200);
    server.store(&with(claim("untyped", "risk-member", "F20.0"), json!({"subType": null})));
    let filter = json!({"name": "evidenceStatus", "valueCode": "pending"});
    let returned = |reply: payerd_tests::Reply| reply.expect(200).json["parameter"][0]["resource"].clone();
    let bundles = [
        returned(evaluate(&server, MEMBER, "&measureIdentifier=CMS-HCC")),
        returned(server.get(&format!("/fhir/MeasureReport/$report?{YEAR}&subject=Patient/member-2"))),
        server.post("/fhir/MeasureReport/$risk-gap", &risk_gap("1944-05-20", &[filter])).expect(200).json,
    ];
    let measure = server.get("/fhir/Measure/cms-hcc-v28").expect(200).json;
    for is_official in [true, false] {
        for bundle in &bundles {
            assert!(!resources(bundle, "MeasureReport").is_empty());
            assert_eq!(errors(bundle, "ra-measurereport-bundle", is_official), [""; 0]);
        }
        assert_eq!(errors(&measure, "ra-model-measure", is_official), [""; 0]);

        // The check can fail.
        let mut spoilt = bundles[0].clone();
        spoilt["entry"][0]["resource"]["group"][0]["extension"].as_array_mut().unwrap().remove(0);
        assert!(errors(&spoilt, "ra-measurereport-bundle", is_official).concat().contains("ccType"));
    }
}

#[test]
fn the_earlier_model_measures_need_a_profile() {
    let measure = example("Measure-ra-model-example01");
    let unmarked = with(measure.clone(), json!({"meta": {"source": "https://plan.example"}}));
    for (version, needs_profile) in [("0.1.0", true), ("1.0.0", true), ("2.1.0", false)] {
        let profile = format!("ra-model-measure|{version}");
        assert_eq!(errors(&measure, &profile, false), [""; 0]);
        assert_eq!(errors(&unmarked, &profile, false).len(), usize::from(needs_profile), "{version}");
        assert_eq!(errors(&with(measure.clone(), json!({"version": null})), &profile, false).len().min(1), 1);
    }
}

#[test]
fn the_guide_s_examples_are_served() {
    const PERIOD: &str = "periodStart=2021-01-01&periodEnd=2021-12-31";
    let server = Server::serve(&[]);
    let mut names = Vec::from_iter(guide("source/input/examples").read_dir().unwrap().map(|it| it.unwrap().path()));
    names.sort();
    let names = names.iter().map(|it| it.file_stem().unwrap().to_str().unwrap());
    // The DocumentReference has a narrative without text. The copy that is submitted below is sound.
    let is_stored = |it: &&str| {
        !["Parameters", "Bundle", "MeasureReport-ra-datax", "DocumentReference"]
            .iter()
            .any(|start| it.starts_with(start))
    };
    names.filter(is_stored).for_each(|it| server.store(&example(it)));

    for operation in ["MeasureReport/$report", "Measure/RAModelExample01/$ra.evaluate-measure"] {
        let answer = server.get(&format!("/fhir/{operation}?{PERIOD}&subject=Patient/ra-patient01")).expect(200).json;
        let bundle = &answer["parameter"][0]["resource"];
        assert!(resources(bundle, "MeasureReport").iter().any(|it| it["id"] == "ra-measurereport01"), "{operation}");
        assert!(resources(bundle, "Condition").len() > 5);
        let group = server.get(&format!("/fhir/{operation}?{PERIOD}&subject=Group/ra-group02")).expect(200).json;
        assert_eq!(list(&group["parameter"]).len(), 2);
    }

    let target = "/fhir/MeasureReport/ra-measurereport01";
    server.post("/fhir/Measure/$submit-data", &example("Parameters-ra-submit-data")).expect(200);
    assert!(server.get(target).text.contains("DocumentReference/ra-documentreference01pat01"));

    // The guide's own patch breaks its rule that a remark has an author.
    let mut patch = example("Parameters-ra-measurereport01-patch");
    server.send("PATCH", target, &[], patch.to_string()).expect_refusal(422, "needs an author");
    let author = json!({"name": "extension", "part": [{"name": "url", "valueUri": "author"}, {"name": "value", "valueString": "Dr. Amari"}]});
    patch["parameter"][0]["part"][3]["part"].as_array_mut().unwrap().push(author);
    server.send("PATCH", target, &[], patch.to_string()).expect(200);
}
