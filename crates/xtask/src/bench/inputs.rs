//! Writes what the engines are given: each measure's content, and patients repeated under new ids.

use std::collections::BTreeMap;
use std::fs::{self, File};
use std::io::{BufWriter, Write};
use std::path::Path;

use anyhow::{Context, Result};
use base64::prelude::{BASE64_STANDARD, Engine};
use serde_json::{Value, json};

use super::{DECK_PATIENTS, LARGE_SYNTHEA, MEASURES, SYNTHEA_PATIENTS};
use crate::archive;

/// Stands at the end of each id until a copy's number takes its place.
pub(super) const MARK: &str = "~~";

const QICORE: &str = "http://hl7.org/fhir/us/qicore/StructureDefinition/qicore-";

/// Writes `content/`, `NAME/` for each measure, and `synthea.ndjson` with the same as bulk files in `bulk/`. With
/// `large`, it also writes `synthea-large.ndjson` and `bulk-large/`.
pub fn write(shared: &Path, folder: &Path, large: bool) -> Result<()> {
    let ecqm = archive::read(&shared.join("ecqm/ecqm-2025.tar.xz"), |_| true)?;
    let content = |name: &str| ecqm.get(&format!("ecqm-2025/content/{name}")).with_context(|| format!("no {name}"));
    fs::create_dir_all(folder.join("content"))?;
    for (name, text) in ecqm.iter().filter_map(|(path, text)| Some((path.strip_prefix("ecqm-2025/content/")?, text))) {
        fs::write(folder.join("content").join(name), text)?;
    }
    for measure in MEASURES {
        let is_its = |path: &str, name: &str| path.contains(&format!("/cases/{measure}FHIR")) && path.ends_with(name);
        let case_file = |name: &str| ecqm.iter().find(|it| is_its(it.0, name)).map(|it| it.1).context("no deck");
        let resources = case_file("content.txt")?.lines().map(|it| Ok(serde_json::from_str(content(it)?)?));
        write_content(&folder.join(measure), resources.collect::<Result<_>>()?)?;
        let records = case_file("patients.ndjson")?.lines().map(|it| Ok(entries(serde_json::from_str(it)?)));
        let bundles = records.collect::<Result<Vec<_>>>()?.into_iter().map(|it| bundle(&marked(it)));
        repeat(&Vec::from_iter(bundles), DECK_PATIENTS, &folder.join(measure).join("deck.ndjson"))?;
    }

    let records: Vec<_> = synthea(shared)?.into_iter().map(marked).collect();
    let mut by_type: BTreeMap<&str, Vec<String>> = BTreeMap::new();
    for resource in records.iter().flatten() {
        by_type.entry(resource["resourceType"].as_str().unwrap_or_default()).or_default().push(typed_first(resource));
    }
    let bundles: Vec<_> = records.iter().map(|it| bundle(it)).collect();
    for (suffix, count) in [("", SYNTHEA_PATIENTS), ("-large", LARGE_SYNTHEA)].into_iter().take(1 + usize::from(large))
    {
        repeat(&bundles, count, &folder.join(format!("synthea{suffix}.ndjson")))?;
        let bulk = folder.join(format!("bulk{suffix}"));
        fs::create_dir_all(&bulk)?;
        for (of, lines) in &by_type {
            repeat(lines, lines.len() * (count / records.len()), &bulk.join(format!("{of}.ndjson")))?;
        }
    }
    Ok(())
}

/// One Bundle for payerd and fqm-execution, and the same as separate files for fhir4ds, which starts from the CQL.
fn write_content(folder: &Path, resources: Vec<Value>) -> Result<()> {
    fs::create_dir_all(folder.join("value-sets"))?;
    for (at, resource) in resources.iter().enumerate() {
        match resource["resourceType"].as_str() {
            Some("Measure") => fs::write(folder.join("measure.json"), resource.to_string())?,
            Some("ValueSet") => fs::write(folder.join(format!("value-sets/{at}.json")), resource.to_string())?,
            _ => {
                let cql =
                    resource["content"].as_array().into_iter().flatten().find(|it| it["contentType"] == "text/cql");
                let cql =
                    BASE64_STANDARD.decode(cql.and_then(|it| it["data"].as_str()).context("a Library has no CQL")?)?;
                fs::write(folder.join(format!("{}.cql", resource["name"].as_str().unwrap_or_default())), cql)?;
            }
        }
    }
    Ok(fs::write(folder.join("content.json"), bundle(&resources))?)
}

fn entries(mut bundle: Value) -> Vec<Value> {
    bundle["entry"].as_array_mut().into_iter().flatten().map(|it| it["resource"].take()).collect()
}

fn bundle(resources: &[Value]) -> String {
    let entries: Vec<_> = resources.iter().map(|it| format!(r#"{{"resource":{}}}"#, typed_first(it))).collect();
    format!(r#"{{"resourceType":"Bundle","type":"collection","entry":[{}]}}"#, entries.join(","))
}

/// serde_json sorts members by name. The source has `resourceType` first, as FHIR servers write it.
pub(super) fn typed_first(resource: &Value) -> String {
    let mut rest = resource.clone();
    let of = rest.as_object_mut().and_then(|it| it.remove("resourceType")).unwrap_or_default();
    format!(r#"{{"resourceType":{of},{}"#, &rest.to_string()[1..])
}

/// Marks each id and reference. A few cases link a resource to another patient, which an engine that keeps all
/// patients in one table cannot follow, so those links are pointed at the record's own.
fn marked(mut record: Vec<Value>) -> Vec<Value> {
    fn mark(json: &mut Value, patient: &str) {
        if let Some(Value::String(reference)) = json.get_mut("reference") {
            *reference =
                format!("{}{MARK}", if reference.starts_with("Patient/") { patient } else { reference.as_str() });
        }
        match json {
            Value::Array(items) => items.iter_mut().for_each(|it| mark(it, patient)),
            Value::Object(members) => members.values_mut().for_each(|it| mark(it, patient)),
            _ => {}
        }
    }
    let patient = record.iter().find(|it| it["resourceType"] == "Patient").and_then(|it| it["id"].as_str());
    let patient = format!("Patient/{}", patient.unwrap_or_default());
    for resource in &mut record {
        resource["id"] = format!("{}{MARK}", resource["id"].as_str().unwrap_or_default()).into();
        mark(resource, &patient);
    }
    record
}

pub(super) fn repeat(lines: &[String], count: usize, path: &Path) -> Result<()> {
    let pieces: Vec<Vec<&str>> = lines.iter().map(|it| it.split(MARK).collect()).collect();
    let mut out = BufWriter::with_capacity(1 << 20, File::create(path)?);
    for at in 0..count {
        writeln!(out, "{}", pieces[at % lines.len()].join(&format!("-{}", at / lines.len())))?;
    }
    Ok(out.flush()?)
}

/// Each patient's resources. They get the profiles and the sex extension that the peers need to find anyone.
fn synthea(shared: &Path) -> Result<Vec<Vec<Value>>> {
    let mut records: BTreeMap<String, Vec<Value>> = BTreeMap::new();
    for text in archive::read(&shared.join("synthea/synthea-200.tar.xz"), |it| it.ends_with(".ndjson"))?.values() {
        for line in text.lines() {
            let mut resource: Value = serde_json::from_str(line)?;
            resource["meta"]["profile"] = json!([profile(&resource)]);
            let mut owner =
                ["subject", "patient"].iter().find_map(|it| resource[it]["reference"].as_str()).map(str::to_owned);
            if resource["resourceType"] == "Patient" {
                let code = if resource["gender"] == "female" { "248152002" } else { "248153007" };
                let sex =
                    json!({"url": "http://hl7.org/fhir/us/core/StructureDefinition/us-core-sex", "valueCode": code});
                resource["extension"].as_array_mut().context("a Patient has no extensions")?.push(sex);
                owner = resource["id"].as_str().map(|it| format!("Patient/{it}"));
            }
            owner.into_iter().for_each(|it| records.entry(it).or_default().push(resource.take()));
        }
    }
    Ok(records.into_values().collect())
}

fn profile(resource: &Value) -> String {
    let of = resource["resourceType"].as_str().unwrap_or_default().to_lowercase();
    let code = |pointer| resource.pointer(pointer).and_then(Value::as_str).unwrap_or_default();
    let name = match (of.as_str(), code("/code/coding/0/code"), code("/category/0/coding/0/code")) {
        ("observation", "55284-4" | "85354-9", _) => {
            return "http://hl7.org/fhir/us/core/StructureDefinition/us-core-blood-pressure".to_owned();
        }
        ("observation", _, "laboratory") => "observation-lab",
        ("observation", _, "survey") => "observation-screening-assessment",
        ("observation", ..) => "simple-observation",
        ("condition", ..) => "condition-encounter-diagnosis",
        (of, ..) => of,
    };
    [QICORE, name].concat()
}
