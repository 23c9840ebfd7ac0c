#![cfg(feature = "conformance")]

use payerd_fhir::{Json, Resource, input};
use payerd_tests::{Server, run, unpacked};

#[test]
fn every_synthea_resource_loads_and_is_found() {
    let server = Server::serve(&[]);
    let folder = unpacked("synthea/synthea-200.tar.xz").join("synthea-200");
    let output = server.load(&[folder.to_str().unwrap()]);
    assert_eq!(output.status, Some(0), "{output:?}");
    assert!(output.stdout.starts_with("Loaded 59524 resources (59524 new"), "{output:?}");
    assert_eq!(server.get("/fhir/Observation?_count=0").json["total"], 28_019);
    let patients = server.get("/fhir/Patient?_count=1000").json;
    let ids: Vec<&str> =
        patients["entry"].as_array().unwrap().iter().map(|it| it["resource"]["id"].as_str().unwrap()).collect();
    assert_eq!(server.get(&format!("/fhir/Encounter?_count=0&patient={}", ids.join(","))).json["total"], 5_438);
}

#[test]
fn all_published_measure_content_loads() {
    let folder = unpacked("ecqm/ecqm-2025.tar.xz").join("ecqm-2025/content");
    let files = folder.read_dir().unwrap().count();
    let output = Server::serve(&[]).load(&[folder.to_str().unwrap()]);
    assert_eq!(output.status, Some(0), "{output:?}");
    assert!(output.stdout.starts_with(&format!("Loaded {files} resources ({files} new")), "{output:?}");
}

#[test]
fn each_valid_r4_example_comes_back_as_it_was_written() {
    /// With its digits and the order of its members, but not what the server sets.
    fn unstamped(text: &str) -> String {
        let mut json = Resource::parse(text).unwrap().root().to_json();
        let meta = json.remove("meta").map(|it| it.with("versionId", Json::Null).with("lastUpdated", Json::Null));
        json.with("meta", meta).to_string()
    }
    let server = Server::serve(&[]);
    let files = input::files(&unpacked("fhir/r4-examples.tar.xz")).unwrap();
    for file in &files {
        let text = input::decode(&std::fs::read(file).unwrap()).unwrap();
        let resource = Resource::parse(&text).unwrap();
        assert_eq!(resource.root().to_string(), without_white_space(&text), "{}", file.display());
        let path = format!("/fhir/{}", resource.key().unwrap());
        if server.send("PUT", &path, &[], text.clone()).status == 422 {
            // The validator's own tests list the examples that have faults.
            assert_eq!(run(&["validate", file.to_str().unwrap()]).status, Some(1), "{path}");
        } else {
            assert_eq!(unstamped(&server.get(&path).expect(200).text), unstamped(&text), "{path}");
        }
    }
    assert_eq!(files.len(), 492);
}

/// Worked out without our parser. Each string is escaped anew.
fn without_white_space(json: &str) -> String {
    let (mut plain, mut rest) = (String::new(), json);
    while let Some(start) = rest.find('"') {
        plain.extend(rest[..start].split_whitespace());
        let mut strings = serde_json::Deserializer::from_str(&rest[start..]).into_iter::<String>();
        plain += &serde_json::to_string(&strings.next().unwrap().unwrap()).unwrap();
        rest = &rest[start + strings.byte_offset()..];
    }
    plain + &String::from_iter(rest.split_whitespace())
}
