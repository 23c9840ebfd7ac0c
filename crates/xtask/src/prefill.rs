//! A generated form's logic three ways: its own ELM, its CQL through the reference translator, and the review.

use std::collections::{BTreeMap, BTreeSet};
use std::fs;
use std::path::Path;
use std::sync::Arc;

use anyhow::{Context, Result, anyhow, bail, ensure};
use base64::prelude::{BASE64_STANDARD, Engine};
use jiff::ToSpan;
use jiff::civil::{Date, date};
use payerd_coverage::{
    Catalog, Determination, PolicySheet, Prefill, ReasonCode, Record, Reply, Review, Rules, Service,
};
use payerd_cql::{Bump, Demand, Evaluator, Libraries, Plan, Request, Settings};
use payerd_fhir::{Canonical, DateTime, Fault, Resource, ResourceKey, ResourceType};
use payerd_terminology::Terminology;
use serde_json::{Value, json};

use crate::translator::Translator;

const PATIENTS: u64 = 2_000;
const TODAY: Date = date(2027, 3, 15);
const ICD: &str = "http://hl7.org/fhir/sid/icd-10-cm";
const SNOMED: &str = "http://snomed.info/sct";
/// Every kind of criterion and every way to name its codes. The demo's sheet is taken too.
const SHEET: &str = r#"Policy,Codes,Authorization,Criterion,Kind,Evidence codes,Test,Unit,Within,Library,Definition
"It's ""all"" here",E0250,yes,Stems,diagnosis,I50 M17.1 44054006
,,,A set,diagnosis,https://demo-payer.example/fhir/ValueSet/drugs
,,,Latest,result,2708-6 59408-5,<= 88,%,90 days
,,,Ever,result,2708-6,> 90,%
,,,Tried,treatment,snomed|91251008 rxnorm|860975,,,6 months
,,,Once,treatment,https://demo-payer.example/fhir/ValueSet/drugs
,,,Tagged,logic,,,,,https://demo-payer.example/fhir/Library/Cases,IP
"#;

struct Held(Vec<Resource>);

pub fn run(root: &Path, shared: &Path) -> Result<()> {
    let set = json!({
        "resourceType": "ValueSet", "id": "drugs", "url": "https://demo-payer.example/fhir/ValueSet/drugs", "version": "1",
        "compose": { "include": [{ "system": SNOMED, "concept": [{ "code": "91251008" }, { "code": "44054006" }] }] },
    });
    let mut held =
        Held(vec![resource(&set)?, Resource::parse(fs::read_to_string(root.join("tests/logic/Cases.json"))?)?]);
    let mut forms = Vec::new();
    for sheet in [SHEET.into(), fs::read(root.join("examples/demo/policies.csv"))?] {
        let sheet = PolicySheet::read("sheet", &sheet, &Catalog::load(&held)?).map_err(|it| anyhow!("{it:?}"))?;
        let canonicals = sheet.policies.iter().filter_map(|it| Canonical::of(it.root()));
        forms.extend(
            canonicals.map(|it| Canonical { url: it.url.replace("/PlanDefinition/", "/Questionnaire/"), ..it }),
        );
        held.0.extend(sheet.policies);
    }
    let catalog = Catalog::load(&held)?;
    ensure!(catalog.faults().is_empty(), "{:?}", catalog.faults());
    let with_logic = |form: &Canonical| catalog.policy_of_form(form, TODAY).and_then(|it| Some((it, it.prefill()?)));
    let policies: Vec<_> =
        forms.iter().map(|it| with_logic(it).with_context(|| format!("{it} has no logic"))).collect::<Result<_>>()?;

    let includes = [
        ("FHIRHelpers", crate::libraries::helpers(shared)?),
        ("Cases", fs::read_to_string(root.join("tests/logic/Cases.cql"))?),
    ];
    let sources = Vec::from_iter(policies.iter().map(|it| it.1.cql.clone()));
    let translated =
        Translator::new(shared)?.translate(&sources, &BTreeMap::from(includes.map(|it| (it.0.to_owned(), it.1))))?;
    let patients: Vec<_> = (0..PATIENTS).map(patient).collect::<Result<_>>()?;
    let mut compared = 0;
    for ((rules, prefill), theirs) in policies.iter().zip(translated) {
        ensure!(theirs.errors().is_empty(), "{}: {}\n{}", rules.title, theirs.errors().join("; "), prefill.cql);
        let plans = [held.compile(prefill, &prefill.elm.to_string())?, held.compile(prefill, &theirs.text)?];
        for (at, id) in prefill.answers.iter().enumerate() {
            let mut seen = BTreeSet::new();
            for record in &patients {
                let answers =
                    [answer(&plans[0], at, record)?, answer(&plans[1], at, record)?, reviewed(rules, id, record)];
                let shown = || String::from_iter(record.iter().map(|it| format!("\n{it}")));
                ensure!(
                    answers.iter().all(|it| *it == answers[0]),
                    "{id} of {}: the ELM, the CQL and the review give {answers:?}{}",
                    rules.title,
                    shown()
                );
                seen.insert(format!("{:?}", answers[0]));
                compared += 1;
            }
            ensure!(seen.len() > 1, "{id} of {} has one answer for all patients, so nothing was shown", rules.title);
        }
    }
    println!("{compared} answers in {} forms agree", policies.len());
    Ok(())
}

fn answer(plan: &Plan, at: usize, record: &[Resource]) -> Result<Option<Reply>> {
    let now = DateTime::read(&format!("{TODAY}T12:00:00Z")).context("no moment")?;
    let resources = Vec::from_iter(record.iter().map(|it| (it.resource_type(), it.root())));
    let (arena, mut demand) = (Bump::new(), Demand::default());
    match Evaluator::new(plan, &resources, now, &arena, &mut demand).evaluate(at, payerd_cql::Value::Null) {
        Ok(payerd_cql::Value::Null) => Ok(None),
        Ok(payerd_cql::Value::Boolean(it)) => Ok(Some(Reply::YesOrNo(it))),
        Ok(payerd_cql::Value::Decimal(it)) => Ok(Some(Reply::Number(it))),
        other => bail!("a question is answered with {other:?}"),
    }
}

fn reviewed(rules: &Arc<Rules>, id: &str, resources: &[Resource]) -> Option<Reply> {
    let mut record = Record::new(resources[0].root());
    resources.iter().for_each(|it| record.add(it.root(), ""));
    let answer =
        Determination { policies: vec![Arc::clone(rules)], ..Determination::cannot_tell(ReasonCode::Policy, "") };
    Review::of(&answer, &Service::unspecified(TODAY), &record, &[]).finding(id)?.value
}

/// A Patient and a few resources on either side of each criterion, the same for the same seed.
fn patient(seed: u64) -> Result<Vec<Resource>> {
    let mut state = seed;
    let mut pick = |all: &[&'static str]| {
        state = (state ^ (state >> 29)).wrapping_mul(6_364_136_223_846_793_005).wrapping_add(1_442_695_040_888_963_407);
        all[(state >> 33) as usize % all.len()]
    };
    let concept = |system: &str, code: &str| json!({ "coding": [{ "system": system, "code": code }] });
    let mut all = vec![json!({ "resourceType": "Patient", "meta": { "tag": [{ "code": pick(&["ip", "other"]) }] } })];
    // No two results are of one day, when a reviewer would be shown both.
    let mut ages = vec![1, 30, 90, 91, 181, 182, 400];
    ages.rotate_left(seed as usize % 7);
    for days in ages.into_iter().take(seed as usize % 6) {
        let day = (TODAY - days.days()).to_string();
        let (treatment, drug) = (
            concept(SNOMED, pick(&["91251008", "1"])),
            concept("http://www.nlm.nih.gov/research/umls/rxnorm", pick(&["860975", "1"])),
        );
        all.push(match pick(&["condition", "condition", "result", "result", "procedure", "period", "order", "statement"]) {
            "condition" => {
                let code = pick(&["I50.22", "I51.0", "M17.11", "M17.0", "G35", "L89.153", "Z89.511", "I89.0", "44054006"]);
                json!({
                    "resourceType": "Condition", "code": concept(if code.starts_with('4') { SNOMED } else { ICD }, code),
                    "clinicalStatus": concept("", pick(&["active", "active", "resolved"])),
                    "verificationStatus": concept("", pick(&["confirmed", "confirmed", "refuted"])),
                })
            }
            "result" => json!({
                "resourceType": "Observation", "status": pick(&["final", "amended", "preliminary"]),
                "code": concept("http://loinc.org", pick(&["2708-6", "2708-6", "59408-5", "8867-4"])),
                pick(&["effectiveDateTime", "effectiveInstant", "issued"]): format!("{day}T09:30:00Z"),
                "valueQuantity": { "value": 80 + days % 17, pick(&["code", "unit"]): pick(&["%", "%", "mm[Hg]"]) },
            }),
            "procedure" => json!({ "resourceType": "Procedure", "status": pick(&["completed", "not-done"]), "code": treatment, "performedDateTime": day }),
            "period" => json!({ "resourceType": "Procedure", "status": "completed", "code": treatment, "performedPeriod": { pick(&["start", "end"]): day } }),
            "order" => json!({
                "resourceType": "MedicationRequest", "status": pick(&["active", "draft"]), "doNotPerform": pick(&["no", "yes"]) == "yes",
                "medicationCodeableConcept": drug, "authoredOn": day,
            }),
            _ => json!({ "resourceType": "MedicationStatement", "status": "completed", "medicationCodeableConcept": drug, "effectiveDateTime": day }),
        });
    }
    all.iter().map(resource).collect()
}

fn resource(json: &Value) -> Result<Resource> {
    Ok(Resource::parse(json.to_string())?)
}

impl Held {
    fn compile(&self, prefill: &Prefill, elm: &str) -> Result<Plan> {
        let (mut libraries, mut terminology) = (Libraries::default(), Terminology::default());
        terminology.add(self.0[0].clone());
        libraries.add(self.0[1].clone());
        let content = json!([{ "contentType": "application/elm+json", "data": BASE64_STANDARD.encode(elm) }]);
        let library =
            libraries.add(resource(&json!({ "resourceType": "Library", "name": prefill.name, "content": content }))?);
        let requests = Vec::from_iter(prefill.answers.iter().map(|name| Request { library, name, parameters: 0 }));
        let settings = Settings::default();
        Plan::compile(&libraries, &terminology, &settings, &requests).map_err(|it| anyhow!("{it:?}"))
    }
}

impl payerd_coverage::Library for Held {
    fn all(&self, of: ResourceType) -> Result<Vec<Resource>, Fault> {
        Ok(self.0.iter().filter(|it| it.resource_type() == of).cloned().collect())
    }

    fn with_url(&self, of: ResourceType, url: &str) -> Result<Vec<Resource>, Fault> {
        Ok(self.all(of)?.into_iter().filter(|it| it.root().str("url") == Some(url)).collect())
    }

    fn read(&self, _: &ResourceKey) -> Result<Option<Resource>, Fault> {
        Ok(None)
    }
}
