//! HL7's validator cases, through `payerd validate`. A run agrees when it finds an error exactly if HL7's does.
#![cfg(feature = "conformance")]

use std::collections::BTreeSet;
use std::path::Path;

use payerd_tests::{Value, known_failures, payerd, unpacked};

fn read(path: &Path) -> Value {
    serde_json::from_str(std::fs::read_to_string(path).unwrap().trim_start_matches('\u{feff}')).unwrap()
}

fn supporting(run: &Value) -> impl Iterator<Item = String> {
    run["supporting"].as_array().into_iter().flatten().map(|it| format!("--package={}", it.as_str().unwrap()))
}

#[test]
fn the_json_cases_get_hl7s_verdict() {
    let root = unpacked("fhir/validator-cases.tar.xz").join("validator-cases");
    let (index, files) = (read(&root.join("index.json")), root.join("files"));
    let cases: Vec<&Value> = index["cases"].as_array().unwrap().iter().filter(|it| it["jsonOnly"] == true).collect();
    let (mut failed, mut agreed) = (BTreeSet::new(), 0);
    for case in &cases {
        let name = case["name"].as_str().unwrap();
        let mut runs = vec![(name.to_owned(), supporting(case).collect::<Vec<_>>(), &case["expected"])];
        if let Some(source) = case["profile"]["source"].as_str() {
            let url = read(&files.join(source))["url"].as_str().unwrap().to_owned();
            let own = [format!("--package={source}"), format!("--profile={url}")];
            let arguments = supporting(case).chain(supporting(&case["profile"])).chain(own).collect();
            runs.push((format!("{name} profile"), arguments, &case["profile"]["expected"]));
        }
        let failed_before = failed.len();
        for (name, arguments, expected) in runs {
            let file = case["file"].as_str().unwrap();
            let output = payerd().current_dir(&files).args(["validate", file]).args(arguments).output().unwrap();
            if output.status.code() != Some(i32::from(expected["errorCount"] != 0)) {
                println!("{name}: expected {expected}\n{}", String::from_utf8_lossy(&output.stdout));
                failed.insert(name);
            }
        }
        agreed += usize::from(failed.len() == failed_before);
    }
    println!("{agreed} of {} cases agree", cases.len());
    assert_eq!(cases.len(), 130);
    assert_eq!(failed, known_failures("validator"));
    assert!(agreed * 10 >= cases.len() * 9);
}
