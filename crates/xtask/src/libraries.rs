//! The Library resources of the demo and the tests, made from the CQL beside them.

use std::collections::BTreeMap;
use std::fs;
use std::path::Path;

use anyhow::{Context, Result, ensure};
use base64::prelude::{BASE64_STANDARD, Engine};
use serde_json::{Value, json};

use crate::archive;
use crate::translator::{Elm, Translator};

const SOURCES: [&str; 3] =
    ["examples/demo/quality/BowelScreening.cql", "tests/logic/Cases.cql", "tests/logic/Care.cql"];
const BASE: &str = "https://demo-payer.example/fhir/Library";

pub fn run(root: &Path, shared: &Path, check: bool) -> Result<()> {
    let sources = SOURCES.iter().map(|it| fs::read_to_string(root.join(it))).collect::<Result<Vec<_>, _>>()?;
    let includes = BTreeMap::from([("FHIRHelpers".to_owned(), helpers(shared)?)]);
    let translations = Translator::new(shared)?.translate(&sources, &includes)?;
    for ((source, cql), elm) in SOURCES.iter().zip(&sources).zip(translations) {
        ensure!(elm.errors().is_empty(), "{source}: {}", elm.errors().join("; "));
        let (path, text) = (root.join(source).with_extension("json"), format!("{:#}\n", library(cql, elm)));
        if check {
            ensure!(fs::read_to_string(&path)? == text, "{source} has changed: run `cargo xtask libraries`");
        } else {
            fs::write(path, text)?;
        }
    }
    Ok(())
}

/// The translator needs FHIRHelpers' source, though the engine does not.
pub fn helpers(shared: &Path) -> Result<String> {
    let files = archive::read(&shared.join("ecqm/ecqm-2025.tar.xz"), |it| it.contains("/Library-FHIRHelpers-"))?;
    let library: Value = serde_json::from_str(files.values().last().context("the measures have no FHIRHelpers")?)?;
    let mut content = library["content"].as_array().into_iter().flatten();
    let data = content.find(|it| it["contentType"] == "text/cql").and_then(|it| it["data"].as_str());
    Ok(String::from_utf8(BASE64_STANDARD.decode(data.context("FHIRHelpers has no CQL")?)?)?)
}

fn library(cql: &str, mut elm: Elm) -> Value {
    drop_empty_lists(&mut elm.json);
    let elm = Elm { text: elm.json.to_string(), json: elm.json };
    let identifier = &elm.json["library"]["identifier"];
    let name = identifier["id"].as_str().unwrap_or_default();
    json!({
        "resourceType": "Library",
        "id": name,
        "url": format!("{BASE}/{name}"),
        "version": identifier["version"],
        "name": name,
        "status": "active",
        "type": {"coding": [{"system": "http://terminology.hl7.org/CodeSystem/library-type", "code": "logic-library"}]},
        "description": format!("Generated from {name}.cql by `cargo xtask libraries`."),
        "content": [{"contentType": "text/cql", "data": BASE64_STANDARD.encode(cql)}, elm.attachment()],
    })
}

/// Empty lists and places in the source make up much of what the translator writes, and say nothing.
fn drop_empty_lists(json: &mut Value) {
    match json {
        Value::Array(items) => items.iter_mut().for_each(drop_empty_lists),
        Value::Object(members) => {
            members.retain(|_, it| it.as_array().is_none_or(|it| !it.is_empty()));
            members.remove("locator");
            members.values_mut().for_each(drop_empty_lists);
        }
        _ => {}
    }
}
