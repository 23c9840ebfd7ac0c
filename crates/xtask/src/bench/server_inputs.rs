//! Writes the input of the parts that time the validator and the store.

use std::fs::{self, File};
use std::io::read_to_string;
use std::path::Path;

use anyhow::Result;
use serde_json::{Value, json};

use super::inputs::{MARK, repeat, typed_first};
use crate::archive;

/// This many copies of the Synthea resources are just over a million.
const COPIES: usize = 17;
/// This many are just over 2 GB.
const LARGE_COPIES: usize = 24;
const US_CORE: &str = "http://hl7.org/fhir/us/core/StructureDefinition/us-core-";

/// Writes `once.ndjson`, `million.ndjson` and `large.ndjson`, the `requests.tsv` that they can answer, `claiming.ndjson` with the
/// resources that US Core has a profile for, and US Core itself as `us-core.tgz` and as `profiles.ndjson`.
pub fn write(shared: &Path, folder: &Path) -> Result<()> {
    let files = archive::read(&shared.join("synthea/synthea-200.tar.xz"), |it| it.ends_with(".ndjson"))?;
    let (mut marked, mut claiming, mut requests) = (Vec::new(), String::new(), String::new());
    for (at, line) in files.values().flat_map(|it| it.lines()).enumerate() {
        let mut resource: Value = serde_json::from_str(line)?;
        let text = |pointer| resource.pointer(pointer).and_then(Value::as_str).unwrap_or_default();
        let [of, id, patient] = ["/resourceType", "/id", "/subject/reference"].map(text);
        let (code, copy) = (text("/code/coding/0/code"), at % COPIES);
        requests += &format!("read\t{of}/{id}-{copy}\n");
        if of == "Observation" {
            requests += &format!("search\tObservation?patient={patient}-{copy}&code=http://loinc.org%7C{code}\n");
        }
        if let Some(name) = profile(of, code, text("/category/0/coding/0/code")) {
            let mut claimed = resource.clone();
            claimed["meta"]["profile"] = json!([format!("{US_CORE}{name}")]);
            claiming += &format!("{}\n", typed_first(&claimed));
        }
        resource["id"] = format!("{id}{MARK}").into();
        mark_references(&mut resource);
        marked.push(typed_first(&resource));
    }
    fs::create_dir_all(folder)?;
    repeat(&marked, marked.len(), &folder.join("once.ndjson"))?;
    repeat(&marked, marked.len() * COPIES, &folder.join("million.ndjson"))?;
    repeat(&marked, marked.len() * LARGE_COPIES, &folder.join("large.ndjson"))?;
    fs::write(folder.join("claiming.ndjson"), claiming)?;
    fs::write(folder.join("requests.tsv"), requests)?;

    let (package, mut profiles) = (folder.join("us-core.tgz"), String::new());
    fs::write(&package, fs::read(shared.join("fhir/packages/hl7.fhir.us.core-6.1.0.tgz"))?)?;
    for entry in tar::Archive::new(flate2::read::GzDecoder::new(File::open(package)?)).entries()? {
        let entry = entry?;
        if entry.path()?.to_string_lossy().starts_with("package/StructureDefinition-") {
            profiles +=
                &format!("{}\n", serde_json::from_str::<Value>(read_to_string(entry)?.trim_start_matches('\u{feff}'))?);
        }
    }
    Ok(fs::write(folder.join("profiles.ndjson"), profiles)?)
}

fn mark_references(json: &mut Value) {
    if let Some(Value::String(reference)) =
        json.get_mut("reference").filter(|it| it.as_str().is_some_and(|it| it.contains('/')))
    {
        *reference += MARK;
    }
    match json {
        Value::Array(items) => items.iter_mut().for_each(mark_references),
        Value::Object(members) => members.values_mut().for_each(mark_references),
        _ => {}
    }
}

fn profile(of: &str, code: &str, category: &str) -> Option<String> {
    let name = match (of, code, category) {
        ("Claim" | "ExplanationOfBenefit" | "ImagingStudy", ..) => return None,
        ("Observation", "55284-4" | "85354-9", _) => "blood-pressure",
        ("Observation", _, "laboratory") => "observation-lab",
        ("Observation", _, "vital-signs") => "vital-signs",
        ("Observation", ..) => "simple-observation",
        ("Condition", ..) => "condition-encounter-diagnosis",
        ("DiagnosticReport", ..) => "diagnosticreport-lab",
        _ => of,
    };
    Some(name.to_lowercase())
}
