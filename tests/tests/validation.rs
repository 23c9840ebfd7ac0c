//! `payerd validate`.

use payerd_tests::{Folder, Value, gzip, json, run};

const VALID: &str = r#"{"resourceType":"Patient","gender":"female"}"#;
const INVALID: &str = r#"{"resourceType":"Patient","name":[{"use":"nick", "x\ny": 1}]}"#;

fn profile() -> String {
    json!({"resourceType": "StructureDefinition", "url": "urn:p", "type": "Patient",
        "baseDefinition": "http://hl7.org/fhir/StructureDefinition/Patient",
        "differential": {"element": [{"path": "Patient.birthDate", "min": 1}]}})
    .to_string()
}

fn archive(files: &[(&str, &str)]) -> Vec<u8> {
    let mut bytes = Vec::new();
    for (name, content) in files {
        let mut header = format!("{name:\0<124}{:011o}\0{:\0<12}        0{:\0<355}", content.len(), "", "");
        header.replace_range(148..155, &format!("{:06o}\0", header.bytes().map(u32::from).sum::<u32>()));
        bytes.extend([header.as_bytes(), content.as_bytes()].concat());
        bytes.resize(bytes.len().next_multiple_of(512), 0);
    }
    gzip(bytes)
}

#[test]
fn reports_each_finding_by_file_line_and_location() {
    let folder = Folder::new();
    let valid = folder.write("data/a.json", format!("\u{feff}{VALID}"));
    let lines = folder.write("data/b.ndjson.gz", gzip(format!("{VALID}\n\n{{broken\n{INVALID}\n")));
    let passed = run(&["validate", &valid]);
    assert_eq!((passed.status, passed.stdout.as_str()), (Some(0), ""));

    let failed = run(&["validate", &folder.path("data")]);
    assert_eq!((failed.status, failed.stderr.trim()), (Some(1), "4 checked, 2 invalid"));
    let found: Vec<&str> = failed.stdout.lines().collect();
    assert_eq!(found.len(), 3, "{found:?}");
    assert!(found[0].starts_with(&format!("{lines}:3: error: ")));
    assert!(found[1].starts_with(&format!("{lines}:4: error: Patient.name[0].use: ")));

    let outcomes = run(&["validate", "--format", "json", &lines]).stdout;
    let issues: Vec<Value> = outcomes.lines().map(|it| it.parse::<Value>().unwrap()["issue"][0].take()).collect();
    assert_eq!(issues.iter().map(|it| &it["severity"]).collect::<Vec<_>>(), ["information", "error", "error"]);
    assert_eq!(issues[2]["expression"], json!(["Patient.name[0].use"]));
    assert_eq!(run(&["validate", &folder.write("empty.json", "")]).status, Some(1));
}

#[test]
fn a_package_is_an_archive_a_folder_or_a_resource() {
    let folder = Folder::new();
    let patient = folder.write("patient.json", VALID);
    let files = [("package/package.json", "{}"), ("package/._p.json", "junk"), ("package/p.json", &profile())];
    for package in [folder.write("p.tgz", archive(&files)), folder.write("p/p.json", profile()), folder.path("p")] {
        let output = run(&["validate", "--package", &package, "--profile", "urn:p", &patient]);
        assert_eq!(output.stdout, format!("{patient}:1: error: Patient.birthDate: birthDate is required (urn:p)\n"));
        assert_eq!(output.status, Some(1));
    }
    let form = folder.write("form.json", r#"{"resourceType":"Questionnaire","url":"urn:q","status":"draft"}"#);
    assert_eq!(run(&["validate", "--package", &form, &patient]).status, Some(0));
}

#[test]
fn a_command_that_cannot_run_says_why() {
    let folder = Folder::new();
    let patient = folder.write("patient.json", VALID);
    for (flag, value, cause) in [
        ("--", folder.path("absent.json"), "absent.json"),
        ("--profile", "urn:p".to_owned(), "the profile urn:p is not built in"),
        ("--package", patient.clone(), "no canonical resource"),
        ("--package", folder.write("a.tgz", "text"), "a.tgz"),
        ("--package", folder.write("b.tgz", archive(&[("package/p.json", "{")])), "package/p.json"),
        ("--package", folder.write("c.tgz", archive(&[("../p.json", &profile())])), "outside the package"),
    ] {
        let output = run(&["validate", flag, &value, &patient]);
        assert_eq!((output.status, output.stdout.as_str()), (Some(2), ""), "{value}");
        assert!(output.stderr.contains(cause), "{}", output.stderr);
    }
}
