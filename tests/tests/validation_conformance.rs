//! The validator on published examples.
#![cfg(feature = "conformance")]

use std::collections::BTreeSet;
use std::path::Path;

use payerd_tests::{run, shared, unpacked};

/// The names of the files under a path that have errors.
fn invalid(path: &Path, packages: &[&str]) -> BTreeSet<String> {
    let mut arguments = vec!["validate".to_owned(), path.display().to_string()];
    arguments.extend(packages.iter().map(|it| format!("--package={}", shared(it).display())));
    let output = run(&arguments.iter().map(String::as_str).collect::<Vec<_>>());
    assert!(matches!(output.status, Some(0 | 1)), "{}", output.stderr);
    let files = output.stdout.lines().filter_map(|it| it.split_once(": error: ")?.0.rsplit_once(':'));
    files.map(|(file, _)| Path::new(file).file_stem().unwrap().to_string_lossy().into_owned()).collect()
}

#[test]
fn the_examples_of_r4_are_valid_but_for_their_own_faults() {
    let faults = [
        ("MedicationRequest-medrx0301", "the dispenser is a Practitioner"),
        ("Observation-clinical-gender", "the performer is an Encounter"),
        ("Observation-example-genetics-brcapat", "US Core's ethnicity extension has a plain value"),
        ("Questionnaire-qs1", "items lack a linkId"),
        ("Questionnaire-zika-virus-exposure-assessment", "the narrative is blank"),
    ];
    assert_eq!(invalid(&unpacked("fhir/r4-examples.tar.xz"), &[]), faults.map(|(name, _)| name.to_owned()).into());
}

#[test]
fn built_in_and_official_profiles_agree_on_the_examples_of_a_guide() {
    // DEQM's one invalid example gives a scoring with no improvement notation.
    for (guide, expected) in [("deqm-5.0.0", 1), ("pas-2.2.1", 0), ("crd-2.2.0-preview", 0)] {
        let package = format!("fhir/packages/hl7.fhir.us.davinci-{guide}.tgz");
        let examples = unpacked(&package).join("package/example");
        let official = invalid(&examples, &[&package, "fhir/packages/hl7.fhir.us.core-7.0.0-cibuild.tgz"]);
        assert_eq!(official.len(), expected, "{official:?}");
        assert_eq!(invalid(&examples, &[]), official);
    }
}
