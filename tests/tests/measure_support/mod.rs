//! Measures and patients for the logic in `tests/logic`.
#![allow(dead_code, reason = "each test file uses its own part")]

use payerd_tests::{Folder, Output, Reply, Server, Value, json, payerd};

pub const CQFM: &str = "http://hl7.org/fhir/us/cqfmeasures/StructureDefinition/cqfm-";
pub const BASE: &str = "https://demo-payer.example/fhir";

pub fn concept(system: &str, code: &str) -> Value {
    json!({"coding": [{"system": format!("http://terminology.hl7.org/CodeSystem/{system}"), "code": code}]})
}

pub fn extension(name: &str, value: &str) -> Value {
    json!({"url": format!("{CQFM}{name}"), "valueString": value})
}

pub fn criteria(expression: &str) -> Value {
    json!({"language": "text/cql-identifier", "expression": expression})
}

/// Its id is its code.
pub fn population(code: &str, expression: &str) -> Value {
    json!({"id": code, "code": concept("measure-population", code), "criteria": criteria(expression)})
}

pub fn observation(id: &str, function: &str, method: &str, of: &str) -> Value {
    let extensions = [extension("aggregateMethod", method), extension("criteriaReference", of)];
    with(population("measure-observation", function), json!({"id": id, "extension": extensions}))
}

/// One group, for 2025.
pub fn measure(id: &str, scoring: &str, populations: Vec<Value>) -> Value {
    json!({
        "resourceType": "Measure", "id": id, "url": format!("{BASE}/Measure/{id}"), "version": "1", "status": "active",
        "library": [format!("{BASE}/Library/Cases")], "scoring": concept("measure-scoring", scoring),
        "effectivePeriod": {"start": "2025-01-01", "end": "2025-12-31"},
        "group": [{"id": "g", "population": populations}],
    })
}

pub fn cohort(expression: &str) -> Value {
    measure("m", "cohort", vec![population("initial-population", expression)])
}

/// Everyone is eligible.
pub fn proportion(id: &str, numerator: &str) -> Value {
    let populations = [("initial-population", "Yes"), ("denominator", "Yes"), ("numerator", numerator)];
    measure(id, "proportion", populations.map(|(code, it)| population(code, it)).into())
}

/// A proportion measure with all six populations, each decided by a tag.
pub fn tagged_proportion() -> Value {
    let codes = [
        "initial-population",
        "denominator",
        "denominator-exclusion",
        "denominator-exception",
        "numerator",
        "numerator-exclusion",
    ];
    let populations = codes.into_iter().zip(["IP", "DEN", "DENEX", "DENEXCEP", "NUM", "NUMEX"]);
    measure("m", "proportion", populations.map(|(code, it)| population(code, it)).collect())
}

pub fn of_encounters(measure: Value) -> Value {
    with(measure, json!({"extension": [extension("populationBasis", "Encounter")]}))
}

pub fn with(mut object: Value, more: Value) -> Value {
    object.as_object_mut().unwrap().extend(more.as_object().unwrap().clone());
    object
}

/// Tags are separated by spaces.
pub fn resource(of: &str, id: &str, tags: &str) -> Value {
    let tags: Vec<_> = tags.split_whitespace().map(|it| json!({"code": it})).collect();
    let meta = if tags.is_empty() { json!({}) } else { json!({"meta": {"tag": tags}}) };
    with(json!({"resourceType": of, "id": id}), meta)
}

pub fn patient(id: &str, tags: &str) -> Value {
    resource("Patient", id, tags)
}

pub fn encounter(id: &str, patient: &str, tags: &str) -> Value {
    let more =
        json!({"status": "finished", "class": {"code": "AMB"}, "subject": {"reference": format!("Patient/{patient}")}});
    with(resource("Encounter", id, tags), more)
}

pub fn visit(id: &str, patient: &str, start: &str) -> Value {
    with(encounter(id, patient, ""), json!({"period": {"start": start}}))
}

pub fn bundle(resources: &[Value]) -> Value {
    let entries: Vec<_> = resources.iter().map(|it| json!({"resource": it})).collect();
    json!({"resourceType": "Bundle", "type": "collection", "entry": entries})
}

pub fn lines(resources: &[Value]) -> String {
    resources.iter().map(|it| format!("{it}\n")).collect()
}

pub fn library() -> Value {
    serde_json::from_str(include_str!("../../logic/Cases.json")).unwrap()
}

pub fn drugs() -> Value {
    let expansion =
        json!({"timestamp": "2025", "contains": [{"system": "http://example.org/drugs", "code": "listed"}]});
    json!({"resourceType": "ValueSet", "id": "drugs", "url": format!("{BASE}/ValueSet/drugs"), "status": "active", "expansion": expansion})
}

/// A folder with the measures, the libraries and their value set in `content.ndjson`.
pub fn content(measures: &[Value]) -> Folder {
    let folder = Folder::new();
    folder.write(
        "content.ndjson",
        lines(
            &[measures, &[library(), serde_json::from_str(include_str!("../../logic/Care.json")).unwrap(), drugs()]]
                .concat(),
        ),
    );
    folder
}

/// Runs `measure run` on the folder's content and on its `patients`.
pub fn run_in(folder: &Folder, flags: &[&str], environment: &[(&str, &str)]) -> Output {
    let mut command = payerd();
    command.args([
        "measure",
        "run",
        "--content",
        &folder.path("content.ndjson"),
        "--patients",
        &folder.path("patients"),
    ]);
    command.args(flags).envs(environment.iter().copied()).output().unwrap().into()
}

pub fn run(measures: &[Value], resources: &[Value], flags: &[&str]) -> Output {
    let folder = content(measures);
    folder.write("patients/all.ndjson", lines(resources));
    run_in(&folder, flags, &[])
}

pub fn reports(output: &Output) -> Vec<Value> {
    output.stdout.lines().map(|it| serde_json::from_str(it).unwrap()).collect()
}

/// The first group of the summary report, from a run that must succeed.
#[track_caller]
pub fn summary(measure: Value, resources: &[Value]) -> Value {
    let output = run(&[measure], resources, &[]);
    assert_eq!(output.status, Some(0), "{output:?}");
    reports(&output)[0]["group"][0].clone()
}

pub fn list(value: &Value) -> &[Value] {
    value.as_array().map_or(&[], Vec::as_slice)
}

/// The counts of a group or a stratum, in the order of its populations.
pub fn counts(owner: &Value) -> Vec<u64> {
    list(&owner["population"]).iter().map(|it| it["count"].as_u64().unwrap()).collect()
}

pub fn score(owner: &Value) -> Option<f64> {
    owner["measureScore"]["value"].as_f64()
}

/// The values that an individual report holds for one observation, least first.
pub fn observed(report: &Value, population: &str) -> Vec<f64> {
    let names_it = |it: &Value| it["url"] == "populationId" && it["valueString"] == population;
    let all =
        list(&report["contained"]).iter().filter(|it| list(&it["extension"][0]["extension"]).iter().any(names_it));
    let mut values: Vec<_> =
        all.map(|it| it["valueInteger"].as_f64().or(it["valueQuantity"]["value"].as_f64()).unwrap()).collect();
    values.sort_by(f64::total_cmp);
    values
}

pub const YEAR: &str = "periodStart=2025-01-01&periodEnd=2025-12-31";

pub fn serving(measures: &[Value], resources: &[Value], flags: &[&str]) -> Server {
    let (server, folder) = (Server::serve(flags), content(measures));
    folder.write("patients.ndjson", lines(resources));
    let output = server.load(&[&folder.path("")]);
    assert_eq!(output.status, Some(0), "{output:?}");
    server
}

pub fn bundles(reply: Reply) -> Vec<Value> {
    let reply = reply.expect(200);
    assert_eq!(reply.json["resourceType"], "Parameters");
    list(&reply.json["parameter"])
        .iter()
        .inspect(|it| assert_eq!(it["name"], "return"))
        .map(|it| it["resource"].clone())
        .collect()
}

pub fn of_type<'b>(bundle: &'b Value, of: &str) -> Vec<&'b Value> {
    list(&bundle["entry"]).iter().map(|it| &it["resource"]).filter(|it| it["resourceType"] == of).collect()
}

#[track_caller]
pub fn assert_valid(server: &Server, bundle: &Value) {
    let outcome = server.post("/fhir/Bundle/$validate", bundle).expect(200).json;
    assert!(list(&outcome["issue"]).iter().all(|it| it["severity"] != "error"), "{outcome:#}");
}

/// A proportion measure of adults, with its logic in `Care.cql`.
pub fn care(id: &str, numerator: &str) -> Value {
    let mut measure = with(proportion(id, numerator), json!({"library": [format!("{BASE}/Library/Care")]}));
    measure["group"][0]["population"][0]["criteria"] = criteria("Adult");
    measure
}

pub fn adult(id: &str) -> Value {
    with(patient(id, ""), json!({"birthDate": "1960-02-03"}))
}

fn about(of: &str, id: &str, patient: &str, code: &str) -> Value {
    let code = json!({"coding": [{"system": "http://example.org/tests", "code": code}]});
    json!({"resourceType": of, "id": id, "code": code, "subject": {"reference": format!("Patient/{patient}")}})
}

pub fn procedure(id: &str, patient: &str, code: &str, day: &str) -> Value {
    with(about("Procedure", id, patient, code), json!({"status": "completed", "performedDateTime": day}))
}

pub fn sugar(id: &str, patient: &str, day: &str, percent: f64) -> Value {
    let value = json!({"value": percent, "unit": "%", "system": "http://unitsofmeasure.org", "code": "%"});
    with(
        about("Observation", id, patient, "sugar"),
        json!({"status": "final", "issued": format!("{day}T12:00:00Z"), "valueQuantity": value}),
    )
}

pub fn parameters(parameters: &[Value]) -> Value {
    json!({"resourceType": "Parameters", "parameter": parameters})
}

pub fn named(name: &str, value: &str) -> Value {
    json!({"name": name, "valueString": value})
}

pub fn holding(name: &str, resource: &Value) -> Value {
    json!({"name": name, "resource": resource})
}

/// The parameters, or the parts of one, that have a name.
pub fn parts<'v>(holder: &'v Value, name: &str) -> Vec<&'v Value> {
    list(&holder["parameter"]).iter().chain(list(&holder["part"])).filter(|it| it["name"] == name).collect()
}

/// The value of the first of those.
pub fn part<'v>(holder: &'v Value, name: &str) -> &'v Value {
    let members = parts(holder, name).into_iter().flat_map(|it| it.as_object().unwrap());
    members.filter(|it| it.0.starts_with("value")).map(|it| it.1).next().unwrap_or(&Value::Null)
}

/// The resources in the files of one of a manifest's lists.
pub fn downloaded(manifest: &Value, name: &str) -> Vec<Value> {
    let files = list(&manifest[name]).iter().flat_map(|file| {
        let text = payerd_tests::send("GET", file["url"].as_str().unwrap(), &[], "").expect(200).text;
        assert!(text.ends_with('\n') && !text.contains("\n\n"), "{text}");
        Vec::from_iter(text.lines().map(|it| serde_json::from_str::<Value>(it).unwrap()))
    });
    files.collect()
}

pub fn reference(resource: &Value) -> String {
    format!("{}/{}", resource["resourceType"].as_str().unwrap(), resource["id"].as_str().unwrap_or_default())
}
