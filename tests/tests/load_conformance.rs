#![cfg(feature = "conformance")]

use payerd_tests::{Server, unpacked};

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
