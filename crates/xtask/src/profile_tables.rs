//! Generates the tables of facts in `profiles/generated`. The crate `payerd_profiles` describes their format.

use std::collections::{BTreeMap, BTreeSet};
use std::path::Path;

use anyhow::{Context, Result, ensure};
use payerd_fhir::{Canonical, Resource, r4};
use payerd_terminology::Terminology;
use serde_json::{Value, json};

use crate::{archive, r4_tables};

/// A longer list of codes is left to the operator's packages.
const MAX_CODES: usize = 1200;

/// One version of one guide. A link leads to the first of the guide itself and those it `rests_on` that has the URL.
struct Guide {
    table: &'static str,
    file: &'static str,
    rests_on: &'static [&'static str],
    wanted: Wanted,
}

/// What goes into a table besides whatever another table rests on.
enum Wanted {
    All,
    Ids(&'static [&'static str]),
}

const CORE: [&str; 3] = ["extensions-5.3.0", "r4-4.0.1", "terminology-7.0.1"];

#[rustfmt::skip]
const PDEX: &[&str] = &[
    "pdex-priorauthorization", "pdex-provenance", "pdex-provider-consent", "pdex-provider-group", "pdex-device",
    "pdex-medicationdispense", "pdex-member-match-group", "pdex-member-no-match-group",
    "pdex-parameters-multi-member-match-bundle-in", "pdex-parameters-multi-member-match-bundle-out",
];

#[rustfmt::skip]
const GUIDES: &[Guide] = &[
    Guide { table: CORE[0], file: "packages/hl7.fhir.uv.extensions.r4-5.3.0.tgz", rests_on: &[], wanted: Wanted::All },
    Guide { table: CORE[1], file: "packages/hl7.fhir.r4.examples-4.0.1.tgz", rests_on: &[], wanted: Wanted::All },
    Guide { table: CORE[2], file: "packages/hl7.terminology.r4-7.0.1.tgz", rests_on: &[], wanted: Wanted::Ids(&[]) },
    Guide { table: "us-core-3.1.1", file: "packages/hl7.fhir.us.core-3.1.1.tgz", rests_on: &[],
        wanted: Wanted::Ids(&["us-core-patient", "us-core-medicationrequest"]) },
    Guide { table: "us-core-6.1.0", file: "packages/hl7.fhir.us.core-6.1.0.tgz", rests_on: &["sdc-3.0.0"], wanted: Wanted::Ids(&[]) },
    Guide { table: "us-core-7.0.0", file: "packages/hl7.fhir.us.core-7.0.0-cibuild.tgz", rests_on: &["sdc-3.0.0"],
        wanted: Wanted::Ids(&["us-core-documentreference", "us-core-sex", "us-core-practitioner", "us-core-location"]) },
    Guide { table: "qicore-6.0.0", file: "packages/hl7.fhir.us.qicore-6.0.0.tgz", rests_on: &["us-core-6.1.0"],
        wanted: Wanted::Ids(&[]) },
    Guide { table: "deqm-5.0.0", file: "packages/hl7.fhir.us.davinci-deqm-5.0.0.tgz",
        rests_on: &["qicore-6.0.0", "us-core-6.1.0"], wanted: Wanted::All },
    Guide { table: "pas-2.1.0", file: "sources/hl7.fhir.us.davinci-pas-2.1.0.tar.xz", rests_on: &["us-core-7.0.0"],
        wanted: Wanted::Ids(&["profile-insurer"]) },
    Guide { table: "pas-2.2.1", file: "packages/hl7.fhir.us.davinci-pas-2.2.1.tgz", rests_on: &["us-core-7.0.0"],
        wanted: Wanted::Ids(&["profile-insurer", "profile-documentreference"]) },
    Guide { table: "hrex-1.1.0", file: "sources/hl7.fhir.us.davinci-hrex-1.1.0.tar.xz", rests_on: &["us-core-7.0.0"], wanted: Wanted::Ids(&["hrex-consent", "hrex-coverage", "hrex-parameters-member-match-in", "hrex-parameters-member-match-out"]) },
    Guide { table: "hrex-1.2.0", file: "sources/hl7.fhir.us.davinci-hrex-1.2.0.tar.xz", rests_on: &["us-core-7.0.0"],
        wanted: Wanted::Ids(&["hrex-practitionerrole"]) },
    Guide { table: "cdex-2.1.0", file: "sources/hl7.fhir.us.davinci-cdex-2.1.0.tar.xz",
        rests_on: &["hrex-1.2.0", "us-core-7.0.0", "sdc-3.0.0"], wanted: Wanted::Ids(&["cdex-task-data-request"]) },
    Guide { table: "pdex-2.1.1", file: "packages/hl7.fhir.us.davinci-pdex-2.1.1-prerelease.tgz", rests_on: &["hrex-1.1.0", "pas-2.1.0", "us-core-7.0.0"], wanted: Wanted::Ids(PDEX) },
    Guide { table: "ra-2.1.0", file: "sources/hl7.fhir.us.davinci-ra-2.1.0.tar.xz", rests_on: &["us-core-6.1.0"], wanted: Wanted::All },
    Guide { table: "vbpr-1.0.0", file: "sources/hl7.fhir.us.davinci-vbpr-1.0.0.tar.xz", rests_on: &["deqm-5.0.0", "qicore-6.0.0", "us-core-6.1.0"], wanted: Wanted::All },
    Guide { table: "vbpr-1.1.0", file: "sources/hl7.fhir.us.davinci-vbpr-1.1.0.tar.xz", rests_on: &["deqm-5.0.0", "qicore-6.0.0", "us-core-6.1.0"], wanted: Wanted::All },
    Guide { table: "sdc-3.0.0", file: "sources/hl7.fhir.uv.sdc-3.0.0.tar.xz", rests_on: &[],
        wanted: Wanted::Ids(&["sdc-questionnaire", "sdc-questionnaire-questionnaireAdaptive", "sdc-questionnaire-entryMode"]) },
];

/// A guide's position in [`GUIDES`], and a canonical URL in it.
type Name = (usize, String);

struct Generator {
    /// Each guide's StructureDefinitions, ValueSets and CodeSystems by URL.
    contents: Vec<BTreeMap<String, Value>>,
    terminology: Terminology,
    /// Those that `profiles/` holds as JSON.
    written: BTreeSet<Canonical>,
    rows: BTreeMap<Name, Vec<String>>,
}

pub fn run(fhir: &Path, out: &Path, check: bool) -> Result<()> {
    let mut generator = Generator::read(fhir)?;
    for (at, guide) in GUIDES.iter().enumerate() {
        let wanted = generator.contents[at].iter().filter(|(url, it)| is_wanted(guide, url, it));
        for url in wanted.map(|(url, _)| url.clone()).collect::<Vec<_>>() {
            // R4's extensions have moved to the extensions pack.
            if guide.table != CORE[1] || !generator.contents[0].contains_key(&url) {
                generator.add((at, url));
            }
        }
    }
    for (at, guide) in GUIDES.iter().enumerate() {
        let source = guide.file.rsplit('/').next().unwrap_or_default().trim_end_matches(".tgz");
        let mut table = format!(
            "# Generated by `cargo xtask profile-tables`. Do not edit.\n# Facts from HL7's {} (CC0-1.0).\n",
            source.trim_end_matches(".tar.xz")
        );
        let rows = generator.rows.iter().filter(|(name, _)| name.0 == at).flat_map(|(_, rows)| rows);
        rows.for_each(|row| table.extend([row, "\n"]));
        let path = out.join(format!("{}.tsv", guide.table));
        if check {
            let stale = format!("{} is stale: run `cargo xtask profile-tables`", guide.table);
            ensure!(std::fs::read_to_string(&path)? == table, stale);
        } else {
            std::fs::write(&path, table)?;
        }
    }
    Ok(())
}

fn is_wanted(guide: &Guide, url: &str, resource: &Value) -> bool {
    match (text(&resource["resourceType"]), &guide.wanted) {
        ("CodeSystem", _) if guide.table == CORE[2] => url.starts_with("http://terminology.hl7.org/CodeSystem/"),
        ("CodeSystem", _) => guide.table == CORE[1] && url.starts_with("http://hl7.org/fhir/"),
        ("ValueSet", _) => guide.table == CORE[1] && url.starts_with("http://hl7.org/fhir/ValueSet/"),
        (_, Wanted::All) => resource["derivation"] == "constraint" && !url.contains("example"),
        (_, Wanted::Ids(ids)) => url.rsplit('/').next().is_some_and(|it| ids.contains(&it)),
    }
}

impl Generator {
    fn read(fhir: &Path) -> Result<Self> {
        const KINDS: [&str; 3] = ["StructureDefinition", "ValueSet", "CodeSystem"];
        let (mut contents, mut terminology) = (Vec::new(), Terminology::default());
        for guide in GUIDES {
            let path = fhir.join(guide.file);
            let resources: Vec<Value> = if guide.file.ends_with(".tgz") {
                let is_definition = |name: &str| KINDS.iter().any(|it| name.starts_with(it));
                r4_tables::read_package(&path, is_definition)?.into_values().collect()
            } else {
                let files = archive::read(&path, |name| name.ends_with(".json"))?;
                files.values().filter_map(|it| serde_json::from_str(it).ok()).collect()
            };
            let mut content = BTreeMap::new();
            for mut resource in resources.into_iter().filter(|it| KINDS.contains(&text(&it["resourceType"]))) {
                // A guide's sources leave the version to its build.
                if guide.file.starts_with("sources/") {
                    resource["version"] = guide.table.rsplit('-').next().into();
                }
                if resource["resourceType"] != KINDS[0] {
                    terminology.add(Resource::parse(resource.to_string())?);
                }
                content.insert(text(&resource["url"]).to_owned(), resource);
            }
            contents.push(content);
        }
        let mut written = BTreeSet::new();
        for (name, file) in payerd_profiles::FILES {
            for resource in serde_json::Deserializer::from_str(file).into_iter::<Value>() {
                written.insert(canonical(&resource.context(*name)?));
            }
        }
        Ok(Self { contents, terminology, written, rows: BTreeMap::new() })
    }

    /// Adds a resource and what it rests on. A guide's wanted profiles bring those that they point at, too.
    fn add(&mut self, name: Name) {
        if self.rows.contains_key(&name) {
            return;
        }
        self.rows.insert(name.clone(), Vec::new());
        let (guide, resource) = (&GUIDES[name.0], self.contents[name.0][&name.1].clone());
        let is_core = CORE.contains(&guide.table);
        let with_targets = !is_core && is_wanted(guide, &name.1, &resource);
        // A claim with no version must not be held to an old one.
        if let Some(newest) = self.contents.iter().rposition(|it| !is_core && it.contains_key(&name.1)) {
            self.add((newest, name.1.clone()));
        }
        let rows = match text(&resource["resourceType"]) {
            "ValueSet" => self.value_set_rows(&resource),
            "CodeSystem" => code_system_row(&resource, self.contents[1].get(&name.1)).into_iter().collect(),
            _ => self.structure_rows(name.0, &resource, with_targets),
        };
        if !self.written.contains(&canonical(&resource)) {
            self.rows.insert(name, rows);
        }
    }

    fn find(&self, from: usize, link: &str) -> Option<Name> {
        let Canonical { url, version } = Canonical::parse(link);
        let position = |table: &&str| GUIDES.iter().position(|it| it.table == *table);
        let near = std::iter::once(from).chain(GUIDES[from].rests_on.iter().chain(&CORE).filter_map(position));
        let has = |at: &usize| self.contents[*at].contains_key(&url);
        let exact = (0..GUIDES.len())
            .filter(has)
            .find(|at| version.is_some() && canonical(&self.contents[*at][&url]).version == version);
        Some((exact.or(near.into_iter().find(has))?, url))
    }

    /// Adds what a link leads to, and pins the link to that version if it lies in another guide.
    fn link(&mut self, from: usize, link: &str) -> String {
        let Some(name) = self.find(from, link) else { return link.to_owned() };
        let resource = &self.contents[name.0][&name.1];
        let is_core_type = name.1.strip_prefix(r4::STRUCTURE_BASE).and_then(r4::Type::of).is_some();
        let is_pinned = name.0 != from && !CORE.contains(&GUIDES[name.0].table);
        let link = if is_pinned { canonical(resource).to_string() } else { name.1.clone() };
        if !is_core_type {
            self.add(name);
        }
        link
    }

    /// Without `with_targets`, only the type of a reference's target is kept.
    fn target(&mut self, from: usize, link: &str, with_targets: bool) -> String {
        match self.find(from, link) {
            Some((at, url)) if !with_targets => [r4::STRUCTURE_BASE, text(&self.contents[at][&url]["type"])].concat(),
            _ => self.link(from, link),
        }
    }

    fn structure_rows(&mut self, from: usize, definition: &Value, with_targets: bool) -> Vec<String> {
        let base = self.link(from, text(&definition["baseDefinition"]));
        let [url, version, of] = ["url", "version", "type"].map(|it| text(&definition[it]));
        let mut rows = vec![format!("S\t{url}\t{version}\t{of}\t{base}")];
        for context in list(&definition["context"]) {
            rows.push(format!("X\t{}\t{}", text(&context["type"]), one_line(&context["expression"])));
        }
        for element in list(&definition["differential"]["element"]) {
            let members = element.as_object().into_iter().flatten();
            let facts = members.filter_map(|(name, it)| Some((name, self.fact(from, name, it, with_targets)?)));
            let cells: BTreeSet<String> = facts.map(|(name, value)| format!("\t{name}={value}")).collect();
            let id = element["id"].as_str().unwrap_or(text(&element["path"]));
            if !cells.is_empty() || element["sliceName"].is_string() {
                rows.push(format!("E\t{id}{}", cells.into_iter().collect::<String>()));
            }
        }
        rows
    }

    /// The part of an ElementDefinition's member that validation reads. No prose is kept.
    fn fact(&mut self, from: usize, name: &str, value: &Value, with_targets: bool) -> Option<Value> {
        Some(match name {
            "min" if *value != 0 => value.clone(),
            "max" if *value != "*" => value.clone(),
            "isModifier" if *value == true => value.clone(),
            "maxLength" => value.clone(),
            "slicing" => picked(value, &["discriminator", "ordered", "rules"]),
            "binding" if value["strength"] == "required" => {
                json!({"strength": "required", "valueSet": self.link(from, value["valueSet"].as_str()?)})
            }
            "constraint" => list(value).map(|it| picked(it, &["key", "severity", "expression"])).collect(),
            "type" => list(value).map(|it| self.type_fact(from, it, with_targets)).collect(),
            _ if ["fixed", "pattern", "minValue", "maxValue"].iter().any(|it| name.starts_with(it)) => value.clone(),
            _ => return None,
        })
    }

    fn type_fact(&mut self, from: usize, stated: &Value, with_targets: bool) -> Value {
        let mut fact = picked(stated, &["code"]);
        if stated["profile"].is_array() {
            fact["profile"] = list(&stated["profile"]).map(|it| self.link(from, text(it))).collect();
        }
        if stated["code"] == "Reference" && stated["targetProfile"].is_array() {
            let targets = list(&stated["targetProfile"]).map(|it| self.target(from, text(it), with_targets));
            fact["targetProfile"] = targets.collect::<BTreeSet<_>>().into_iter().collect();
        }
        fact
    }

    fn value_set_rows(&self, value_set: &Value) -> Vec<String> {
        let name = canonical(value_set);
        let mut systems: BTreeMap<String, Vec<String>> = BTreeMap::new();
        match self.terminology.value_set(&name) {
            _ if r4::required_codes(&name.url).is_some() => {}
            // Other owners' code lists are not HL7's to give away, so a long one is left out.
            Ok(codes) if codes.missing() == 0 && codes.len() <= MAX_CODES / 4 => {
                codes.iter().for_each(|(system, code)| systems.entry(system.into()).or_default().push(code.into()));
            }
            _ => {
                let named = list(&value_set["compose"]["include"]).map(|it| Some(it["system"].as_str()?.to_owned()));
                systems = named.map(|it| Some((it?, Vec::new()))).collect::<Option<_>>().unwrap_or_default();
            }
        }
        let head = (!systems.is_empty()).then(|| format!("V\t{}\t{}", name.url, text(&value_set["version"])));
        let parts = systems.into_iter().map(|(system, codes)| [vec!["I".to_owned(), system], codes].concat());
        head.into_iter().chain(parts.map(|it| it.join("\t"))).collect()
    }
}

/// The codes that the system had in R4 stay valid.
fn code_system_row(system: &Value, in_r4: Option<&Value>) -> Option<String> {
    fn gather<'v>(parent: &'v Value, codes: &mut Vec<&'v str>) {
        for concept in list(&parent["concept"]) {
            codes.push(text(&concept["code"]));
            gather(concept, codes);
        }
    }
    let mut codes = Vec::new();
    gather(system, &mut codes);
    let is_related = |it: &Value| matches!(text(&it["code"]), "parent" | "child" | "subsumedBy");
    let is_flat = codes.len() == list(&system["concept"]).count() && !list(&system["property"]).any(is_related);
    let mut former = Vec::new();
    in_r4.into_iter().for_each(|it| gather(it, &mut former));
    former.retain(|it| !codes.contains(it));
    codes.extend(former.into_iter().filter(|_| system["concept"].is_array()));
    let flags = [if is_flat { "f" } else { "" }, if system["caseSensitive"] == false { "i" } else { "" }].concat();
    let is_listed = system["content"] == "complete" && (1..=MAX_CODES).contains(&codes.len());
    is_listed
        .then(|| format!("K\t{}\t{}\t{flags}\t{}", text(&system["url"]), text(&system["version"]), codes.join("\t")))
}

fn canonical(resource: &Value) -> Canonical {
    Canonical { url: text(&resource["url"]).to_owned(), version: resource["version"].as_str().map(str::to_owned) }
}

fn picked(object: &Value, names: &[&str]) -> Value {
    names.iter().filter_map(|name| Some((*name, object.get(name)?.clone()))).collect()
}

fn one_line(value: &Value) -> String {
    text(value).split_whitespace().collect::<Vec<_>>().join(" ")
}

fn text(value: &Value) -> &str {
    value.as_str().unwrap_or_default()
}

fn list(value: &Value) -> impl Iterator<Item = &Value> {
    value.as_array().into_iter().flatten()
}
