mod support;

use std::path::PathBuf;

use payerd_validate::{MAX_PACKAGE_BYTES, Validator};
use serde_json::{Value, json};
use support::{changed, errors, profile};
use tempfile::TempDir;

/// Each file is a name, its content, and the size that its header states if that is another.
fn package(folder: &TempDir, name: &str, files: &[(&str, String, Option<u64>)]) -> PathBuf {
    let path = folder.path().join(name);
    let packed = flate2::write::GzEncoder::new(std::fs::File::create(&path).unwrap(), flate2::Compression::fast());
    let mut archive = tar::Builder::new(packed);
    for (name, content, size) in files {
        let mut header = tar::Header::new_old();
        header.as_old_mut().name[..name.len()].copy_from_slice(name.as_bytes());
        header.set_size(size.unwrap_or(content.len() as u64));
        header.set_cksum();
        archive.append(&header, content.as_bytes()).unwrap();
    }
    archive.into_inner().unwrap().finish().unwrap();
    path
}

fn requiring(element: &str, version: &str) -> Value {
    changed(&profile("urn:base", "Patient", json!([[element, {"min": 1}]])), &json!({"/version": version}))
}

#[test]
fn a_link_with_no_version_follows_the_manifest_and_odd_files_are_passed_over() {
    let folder = TempDir::new().unwrap();
    let derived = changed(&profile("urn:p", "Patient", json!([])), &json!({"/baseDefinition": "urn:base"}));
    let guide = [
        ("package/p.json", format!("\u{feff}{derived}"), None),
        ("package/._p.json", "\0\u{5}".to_owned(), None),
        ("package/.index.db", "SQLite".to_owned(), None),
        ("package/package.json", json!({"dependencies": {"base": "2"}}).to_string(), None),
    ];
    let validator = Validator::new(&[
        package(&folder, "guide.tgz", &guide),
        package(&folder, "2.tgz", &[("package/b.json", requiring("gender", "2").to_string(), None)]),
        package(&folder, "3.tgz", &[("package/b.json", requiring("active", "3").to_string(), None)]),
    ])
    .unwrap();
    for (profile, missing) in [("urn:p", "gender"), ("urn:base|2", "gender"), ("urn:base", "active")] {
        let found = errors(&validator, &json!({"resourceType": "Patient"}), profile);
        assert!(matches!(&found[..], [only] if only.contains(missing)), "{profile}: {found:?}");
    }
}

#[test]
fn a_bad_package_is_refused_with_its_cause() {
    let (folder, sound) = (TempDir::new().unwrap(), requiring("gender", "1").to_string());
    for (file, cause) in [
        (("package/../../b.json", sound.clone(), None), "lies outside the package"),
        (("/b.json", sound.clone(), None), "lies outside the package"),
        (("package/b.bin", sound.clone(), Some(MAX_PACKAGE_BYTES + 1)), "unpacks to more than"),
        (("package/b.json", "{".to_owned(), None), "package/b.json: "),
        (("package/b.txt", sound, None), "no canonical resource"),
    ] {
        let refusal = Validator::new(&[package(&folder, "bad.tgz", &[file])]).err().unwrap().to_string();
        assert!(refusal.contains("bad.tgz") && refusal.contains(cause), "{refusal}");
    }
}
