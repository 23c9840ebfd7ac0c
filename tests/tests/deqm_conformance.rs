//! Data requirements, gaps, explanations and bulk data, on the shared measures and patients.
#![cfg(feature = "conformance")]

mod deck_support;
mod measure_support;

use std::collections::{BTreeMap, BTreeSet};
use std::fs;
use std::path::{Path, PathBuf};

use deck_support::*;
use measure_support::{
    bundles, counts, downloaded, holding, lines, list, named, of_type, parameters, part, parts, reference, reports,
};
use payerd_tests::{Folder, Server, Value, finished, json, run, shared, unpacked};

/// The measures that state their improvement notation backwards, with the right one.
const NOTATIONS: [(&str, &str); 8] = [
    ("CMS2F", "increase"),
    ("CMS50F", "increase"),
    ("CMS68F", "increase"),
    ("CMS69F", "increase"),
    ("CMS149F", "increase"),
    ("CMS122F", "decrease"),
    ("CMS1056", "decrease"),
    ("CMS1074", "decrease"),
];

fn synthea() -> PathBuf {
    unpacked("synthea/synthea-200.tar.xz").join("synthea-200")
}

fn read_lines(file: &Path) -> Vec<Value> {
    fs::read_to_string(file).unwrap().lines().map(|it| serde_json::from_str(it).unwrap()).collect()
}

fn content(of: &str) -> Vec<Value> {
    let files = ecqm().join("content").read_dir().unwrap().map(|it| it.unwrap().path());
    let files = files.filter(|it| it.file_name().unwrap().to_str().unwrap().starts_with(of));
    files.map(|it| serde_json::from_str(&fs::read_to_string(it).unwrap()).unwrap()).collect()
}

/// The codings of each value set, by its URL.
fn value_sets() -> BTreeMap<String, Vec<Value>> {
    content("ValueSet")
        .iter()
        .map(|it| (it["url"].as_str().unwrap().to_owned(), list(&it["expansion"]["contains"]).to_vec()))
        .collect()
}

/// What lies at a DataRequirement's path, in which a choice has its bare name.
fn at_path<'v>(resource: &'v Value, path: &Value) -> Vec<&'v Value> {
    path.as_str().unwrap().split('.').fold(vec![resource], |values, name| {
        let is_named = |key: &str| key.strip_prefix(name).is_some_and(|rest| rest.is_empty() || TYPES.contains(&rest));
        let members =
            values.into_iter().filter_map(Value::as_object).flatten().filter(|it| is_named(it.0)).map(|it| it.1);
        members.flat_map(|it| it.as_array().map_or(std::slice::from_ref(it), Vec::as_slice)).collect()
    })
}

const TYPES: [&str; 11] = [
    "CodeableConcept",
    "DateTime",
    "Instant",
    "Period",
    "Quantity",
    "Integer",
    "String",
    "Age",
    "Range",
    "Timing",
    "Reference",
];

/// Applies a DataRequirement as a supplier of data would, knowing nothing of the logic.
fn meets(resource: &Value, requirement: &Value, sets: &BTreeMap<String, Vec<Value>>) -> bool {
    let has_code = |filter: &Value| {
        let wanted = filter["valueSet"].as_str().map_or(list(&filter["code"]), |it| &sets[it]);
        let values =
            at_path(resource, &filter["path"]).into_iter().flat_map(|it| [it].into_iter().chain(list(&it["coding"])));
        values.map(|it| it.get("code").unwrap_or(it)).any(|code| wanted.iter().any(|it| it["code"] == *code))
    };
    let is_in_time = |filter: &Value| {
        let day = |it: &Value| it.as_str().filter(|it| it.starts_with(['1', '2'])).map(|it| format!("{it:.10}"));
        at_path(resource, &filter["path"]).first().is_none_or(|value| {
            let [start, end] = ["start", "end"].map(|it| day(value.get(it).unwrap_or(value)));
            let [from, to] = ["start", "end"].map(|it| day(&filter["valuePeriod"][it]));
            end.zip(from).is_none_or(|(end, from)| end + "~" >= from)
                && start.zip(to).is_none_or(|(start, to)| start <= to)
        })
    };
    let is_in_range = |filter: &&Value| {
        let [path, comparator, limit] = [0, 1, 2].map(|at| &filter["extension"][at]);
        at_path(resource, &path["valueString"]).iter().any(|value| {
            let (ours, limit) = (value.get("value").unwrap_or(value).as_f64(), &limit["valueQuantity"]);
            let order = ours
                .and_then(|it| it.partial_cmp(&limit["value"].as_f64()?))
                .filter(|_| value["code"] == limit["code"]);
            order.is_none_or(|it| {
                [["lt", "le", "le"], ["le", "eq", "ge"], ["ge", "gt", "gt"]][(it as i8 + 1) as usize]
                    .contains(&comparator["valueCode"].as_str().unwrap())
            })
        })
    };
    let mut limits =
        list(&requirement["extension"]).iter().filter(|it| it["url"].as_str().unwrap().ends_with("valueFilter"));
    resource["resourceType"] == requirement["type"]
        && list(&requirement["codeFilter"]).iter().all(has_code)
        && list(&requirement["dateFilter"]).iter().all(is_in_time)
        && limits.all(|it| is_in_range(&it))
}

#[test]
fn data_cut_down_by_our_requirements_gives_the_same_results() {
    let (sets, folder) = (value_sets(), Folder::new());
    let (mut measures, mut before, mut after) = (0, 0, 0);
    for (name, deck) in decks() {
        let output = on_deck("requirements", &deck, &[]);
        let library: Value = serde_json::from_str(&output.stdout).expect(&output.stderr);
        let mut records = read_lines(&deck.join("patients.ndjson"));
        let whole = folder.write("whole.ndjson", lines(&records));
        for entries in records.iter_mut().map(|it| it["entry"].as_array_mut().unwrap()) {
            before += entries.len();
            entries.retain(|entry| {
                list(&library["dataRequirement"]).iter().any(|it| meets(&entry["resource"], it, &sets))
            });
            after += entries.len();
        }
        let results = |patients: &str| {
            let mut reports = reports(&on_deck("run", &deck, &["--patients", patients, "--report", "individual"]));
            reports.iter_mut().for_each(|it| {
                it.as_object_mut().unwrap().retain(|name, _| name != "date" && name != "evaluatedResource")
            });
            reports
        };
        let (whole, cut) = (results(&whole), results(&folder.write("cut.ndjson", lines(&records))));
        let differing: Vec<_> =
            whole.iter().zip(&cut).filter(|it| it.0 != it.1).map(|it| &it.0["subject"]["reference"]).collect();
        assert!(!whole.is_empty() && whole.len() == cut.len() && differing.is_empty(), "{name}: {differing:?}");
        measures += 1;
    }
    println!("requirements: {measures} measures, {after} of {before} resources kept");
    assert!(measures == 31 && after < before * 95 / 100, "{after} of {before}");
}

#[test]
fn queries_have_typed_unions_and_such_that_clauses_and_keep_a_period_to_its_alias() {
    fn tests<'v>(holder: &'v Value, found: &mut Vec<&'v Value>) {
        found.extend(["during", "equals", "in"].contains(&holder["name"].as_str().unwrap()).then_some(holder));
        list(&holder["part"]).iter().for_each(|it| tests(it, found));
    }
    let (mut unions, mut dated_such_thats) = (0, 0);
    for (name, deck) in decks() {
        let answer: Value = serde_json::from_str(&on_deck("queries", &deck, &[]).stdout).unwrap();
        for query in parts(&answer, "query") {
            let sources: Vec<_> = ["source", "with", "without"].into_iter().flat_map(|it| parts(query, it)).collect();
            unions += sources.iter().filter(|it| parts(it, "type").len() > 1).count();
            dated_such_thats += sources.iter().filter(|it| it.to_string().contains("during")).count();
            let mut found = Vec::new();
            tests(query, &mut found);
            for test in found.into_iter().filter(|it| part(it, "path") == "period") {
                let source = sources.iter().find(|it| part(it, "alias") == part(test, "alias")).unwrap();
                assert_ne!(part(source, "type"), "Procedure", "{name}: {query}");
            }
        }
    }
    assert!(unions > 10 && dated_such_thats > 0, "{unions} {dated_such_thats}");
}

#[test]
fn tracing_changes_no_count() {
    for (name, deck) in decks() {
        let explained = reports(&on_deck(
            "explain",
            &deck,
            &["--patients", text(&deck.join("patients.ndjson")), "--detail", "populations"],
        ));
        let traced = explained.iter().map(|it| {
            let counts =
                |group| Vec::from_iter(parts(group, "population").iter().map(|it| part(it, "count").as_u64().unwrap()));
            Vec::from_iter(parts(it, "group").into_iter().map(counts))
        });
        let plain =
            reports(&run_deck(&deck, &["--report", "individual"])).into_iter().filter(|it| it["group"].is_array());
        let plain: Vec<_> = plain.map(|it| Vec::from_iter(list(&it["group"]).iter().map(counts))).collect();
        assert!(!plain.is_empty() && traced.eq(plain), "{name}");
    }
}

/// Decks reuse ids, so each patient's are made its own.
fn deck_resources(deck: &Path) -> Vec<Value> {
    let mut all = Vec::new();
    for record in read_lines(&deck.join("patients.ndjson")) {
        let patient = of_type(&record, "Patient")[0]["id"].as_str().unwrap();
        let others = list(&record["entry"]).iter().filter(|it| it["resource"]["resourceType"] != "Patient");
        let mut text = record.to_string();
        for id in BTreeSet::from_iter(others.filter_map(|it| it["resource"]["id"].as_str()).filter(|it| *it != patient))
        {
            let new = format!("{id:.50}-{patient:.8}");
            text = text
                .replace(&format!("\"id\":\"{id}\""), &format!("\"id\":\"{new}\""))
                .replace(&format!("/{id}\""), &format!("/{new}\""));
        }
        all.extend(
            list(&serde_json::from_str::<Value>(&text).unwrap()["entry"]).iter().map(|it| it["resource"].clone()),
        );
    }
    all
}

/// A resource that is all that a DataRequirement asks for.
fn asked_for(requirement: &Value, patient: &Value, id: usize, sets: &BTreeMap<String, Vec<Value>>) -> Value {
    let of = requirement["type"].as_str().unwrap();
    let mut resource = json!({"resourceType": of, "id": format!("asked-{id}"), "subject": patient, "meta": {"profile": requirement["profile"]}});
    for filter in list(&requirement["codeFilter"]) {
        let (path, coding) = (
            filter["path"].as_str().unwrap(),
            &filter["valueSet"].as_str().map_or(list(&filter["code"]), |it| &sets[it])[0],
        );
        let concept = json!({"coding": [{"system": coding["system"], "code": coding["code"]}]});
        match path {
            "status" | "intent" => resource[path] = coding["code"].clone(),
            "medication" | "value" => resource[format!("{path}CodeableConcept")] = concept,
            "category" => resource[path] = json!([concept]),
            _ => resource[path] = concept,
        }
    }
    for filter in list(&requirement["dateFilter"]) {
        let (path, end) = (filter["path"].as_str().unwrap(), filter["valuePeriod"]["end"].as_str().unwrap());
        let name = if ["performed", "effective"].contains(&path) { format!("{path}DateTime") } else { path.to_owned() };
        resource[name] = json!(if end.len() > 10 { end.to_owned() } else { format!("{end}T12:00:00Z") });
    }
    if list(&requirement["mustSupport"]).contains(&json!("value")) && resource.get("valueCodeableConcept").is_none() {
        resource["valueString"] = json!("any");
    }
    resource
}

#[test]
fn open_gaps_name_what_would_close_them_or_what_opened_them() {
    let (folder, sets, measures) = (Folder::new(), value_sets(), content("Measure"));
    let url_of = |prefix: &str| {
        measures.iter().find(|it| it["name"].as_str().unwrap().starts_with(prefix)).unwrap()["url"].as_str().unwrap()
    };
    let overrides = NOTATIONS.map(|(prefix, notation)| format!("'{}' = '{notation}'\n", url_of(prefix)));
    let server = Server::serve(&[
        "--config",
        &folder.write("payerd.toml", format!("[measures.improvement_notation]\n{}", overrides.concat())),
    ]);
    assert_eq!(server.load(&[text(&ecqm().join("content"))]).status, Some(0));
    let (mut open, mut vague, mut inverse, mut closed, mut documents) = (0, Vec::new(), 0, 0, Vec::new());
    for (name, deck) in decks() {
        let (resources, measure) = (deck_resources(&deck), expected(&deck)["measure"].as_str().unwrap().to_owned());
        server.load(&[&folder.write("deck.ndjson", lines(&resources))]);
        let patients = resources.iter().filter(|it| it["resourceType"] == "Patient");
        let group = json!({"resourceType": "Group", "member": Vec::from_iter(patients.map(|it| json!({"entity": {"reference": reference(it)}})))});
        let request = [
            ("measureUrl", &*measure),
            ("periodStart", "2026"),
            ("periodEnd", "2026"),
            ("status", "open-gap,prospective-gap"),
        ];
        let request =
            parameters(&[&request.map(|it| named(it.0, it.1))[..], &[holding("subjectGroup", &group)]].concat());
        let answer = server.post("/fhir/Measure/$care-gaps", &request);
        if answer.text.contains("only a proportion or ratio measure") {
            continue;
        }
        let (all, mut remedies) = (bundles(answer), Vec::new());
        for (bundle, issue) in
            all.iter().flat_map(|bundle| of_type(bundle, "DetectedIssue").into_iter().map(move |it| (bundle, it)))
        {
            let is_evidence = |it: &&Value| {
                list(&issue["evidence"]).iter().any(|evidence| evidence["detail"][0]["reference"] == reference(it))
            };
            let guidance: Vec<_> = of_type(bundle, "GuidanceResponse").into_iter().filter(is_evidence).collect();
            let is_concrete = |it: &&&Value| {
                ["type", "codeFilter", "dateFilter"].iter().all(|name| !it["dataRequirement"][0][name].is_null())
            };
            if issue["detail"].as_str().unwrap().contains("notation used is decrease") {
                let names_resource =
                    |it: &&Value| it["reasonCode"][0]["extension"][0]["extension"][0]["valueReference"].is_object();
                let names_lack =
                    |it: &&Value| it["reasonCode"][0]["coding"][0]["code"] == "NotFound" && is_concrete(&it);
                assert!(guidance.iter().any(|it| names_resource(it) || names_lack(it)), "{name}: {}", issue["detail"]);
                inverse += 1;
            } else if issue["implicated"].is_null() {
                open += 1;
                let concrete = guidance.iter().find(is_concrete);
                vague.extend(concrete.is_none().then(|| format!("{name}: {}", issue["detail"])));
                remedies.extend(concrete.map(|it| (it["dataRequirement"][0].clone(), issue["patient"].clone())));
            }
        }
        documents.extend(all.into_iter().take(3));
        // In these, one resource is all that any gap lacks.
        if ["CMS124F", "CMS125", "CMS130", "CMS135", "CMS145", "CMS149"].iter().any(|it| name.starts_with(it)) {
            let asked = remedies
                .iter()
                .zip(closed..)
                .map(|((requirement, patient), id)| asked_for(requirement, patient, id, &sets));
            let output = server.load(&[&folder.write("asked.ndjson", lines(&Vec::from_iter(asked)))]);
            let left = bundles(server.post("/fhir/Measure/$care-gaps", &request));
            let left: Vec<_> =
                left.iter().flat_map(|it| of_type(it, "DetectedIssue")).map(|it| &it["detail"]).collect();
            assert!(!remedies.is_empty() && left.is_empty(), "{name}: {left:#?} {output:?}");
            closed += remedies.len();
        }
    }
    println!(
        "gaps: {} of {open} concrete, {closed} closed as asked, {inverse} of inverse measures\n{vague:#?}",
        open - vague.len()
    );
    assert!(open > 150 && inverse > 100 && vague.len() * 20 <= open);
    assert_meet_the_guide(&documents, false);
}

/// Checks what payerd made, against the published package. The Bundles are checked whole if they hold Synthea's
/// patients.
fn assert_meet_the_guide(bundles: &[Value], is_synthea: bool) {
    const MADE: [&str; 4] = ["Composition", "MeasureReport", "DetectedIssue", "GuidanceResponse"];
    let folder = Folder::new();
    let made = bundles.iter().flat_map(|it| MADE.into_iter().flat_map(|of| of_type(it, of))).cloned();
    let made: Vec<_> =
        made.inspect(|it| assert!(it["meta"]["profile"][0].as_str().unwrap().contains("davinci-deqm"))).collect();
    let packages = ["us.davinci-deqm-5.0.0", "us.cqfmeasures-5.0.0", "uv.extensions.r4-5.2.0"]
        .map(|it| shared(&format!("fhir/packages/hl7.fhir.{it}.tgz")));
    let validate = |resources: &[Value]| {
        let mut arguments = vec!["validate".to_owned(), folder.write("made.ndjson", lines(resources))];
        arguments.extend(packages.iter().map(|it| format!("--package={}", text(it))));
        let output = run(&Vec::from_iter(arguments.iter().map(String::as_str)));
        let errors = BTreeSet::from_iter(output.stdout.lines().filter_map(|it| Some(it.split_once(" error: ")?.1)));
        assert_eq!(output.status, Some(0), "{:#?}\n{}", Vec::from_iter(errors.iter().take(20)), output.stderr);
    };
    assert!(!made.is_empty());
    validate(&made);
    if is_synthea {
        // Synthea has two slips of its own: a category that is misspelt, and an ethnicity given as a race.
        let mended =
            json!(bundles).to_string().replace("\"vital-sign\"", "\"vital-signs\"").replace("us-core-race", "any-race");
        validate(list(&serde_json::from_str(&mended).unwrap()));
    }
}

#[test]
fn synthea_comes_back_unchanged_and_survives_a_pull_that_is_killed_halfway() {
    let (folder, content) = (Folder::new(), ecqm().join("content"));
    let open = Server::serve(&[]);
    assert_eq!(open.load(&[text(&synthea())]).status, Some(0));
    let by_key = |resources: Vec<Value>| {
        let without_meta = resources.into_iter().map(|mut it| (it.as_object_mut().unwrap().remove("meta"), it).1);
        BTreeMap::from_iter(without_meta.map(|it| (reference(&it), it)))
    };
    let exported = downloaded(&finished(&open.get("/fhir/$export").expect(202)).expect(200).json, "output");
    let loaded: Vec<_> = synthea().read_dir().unwrap().flat_map(|it| read_lines(&it.unwrap().path())).collect();
    assert!(exported.len() == 59_524 && by_key(exported) == by_key(loaded));

    assert_eq!(open.load(&[text(&content)]).status, Some(0));
    let names = [
        "CMS130FHIRColorectalCancerScreening",
        "CMS122FHIRDiabetesAssessGreaterThan9Percent",
        "CMS165FHIRControllingHighBloodPressure",
    ];
    let urls = names.map(|it| expected(&decks()[it])["measure"].as_str().unwrap().to_owned());
    let query = format!(
        "periodStart=2020&periodEnd=2020{}",
        String::from_iter(urls.iter().map(|it| format!("&measureUrl={it}")))
    );
    let results = |server: &Server| {
        let bundle = bundles(server.get(&format!("/fhir/Measure/$evaluate?{query}"))).remove(0);
        Vec::from_iter(of_type(&bundle, "MeasureReport").iter().map(|it| counts(&it["group"][0])))
    };
    let before = results(&open);
    assert_eq!(before[0], [59, 59, 1, 36]);
    let some = |operation: &str| {
        Vec::from_iter(bundles(open.get(&format!("/fhir/Measure/{operation}&{query}"))).into_iter().take(10))
    };
    let operations = [
        "$care-gaps?status=open-gap",
        "$care-gaps?status=closed-gap&isDocument=false",
        "$evaluate?reportType=subject-list",
        "$evaluate?reportType=summary",
        "$collect-data?_format=json",
    ];
    assert_meet_the_guide(&operations.map(some).concat(), true);

    let keys = folder.write("keys.json", run(&["key", "new", &folder.path("key.pem")]).stdout);
    let provider = Server::serve(&["--config", &folder.write("provider.toml", "[access]")]);
    assert_eq!(provider.load(&[text(&synthea())]).status, Some(0));
    assert_eq!(
        run(&["client", "add", "payer", "--jwks", &keys, "--scope", "system/*.rs", "--db", &provider.database()])
            .status,
        Some(0)
    );
    provider.get("/fhir/$export").expect(401);
    let settings =
        format!("[[bulk.providers]]\nurl = '{}'\nclient_id = 'payer'\nkey = 'key.pem'", provider.url("/fhir"));
    let host = provider.url("").replace("http://", "");
    let mut receiver = Server::serve(&["--allow-host", &host, "--config", &folder.write("receiver.toml", settings)]);
    assert_eq!(receiver.load(&[text(&content)]).status, Some(0));
    let reports =
        urls.iter().map(|it| holding("measureReport", &json!({"resourceType": "MeasureReport", "measure": it})));
    let request = parameters(&Vec::from_iter(reports.chain([named("exportUrl", &provider.url("/fhir/$export"))])));
    let job = receiver
        .post("/fhir/Measure/$bulk-submit-data", &request)
        .expect(202)
        .header("content-location")
        .replace(&receiver.url(""), "");
    let wait_until = |server: &Server, is_over: &dyn Fn(&payerd_tests::Reply) -> bool| {
        while !is_over(&server.get(&job)) {
            std::thread::sleep(std::time::Duration::from_millis(20));
        }
    };
    wait_until(&receiver, &|poll| poll.status != 202 || poll.header("x-progress").starts_with(['3', '4', '5']));
    receiver.crash_and_restart();
    assert_eq!(receiver.get(&job).status, 202, "it was cut short");
    wait_until(&receiver, &|poll| poll.status != 202);
    receiver.get(&job).expect(200);
    assert_eq!(results(&receiver), before);
}
