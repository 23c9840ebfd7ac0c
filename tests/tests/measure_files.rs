//! How `payerd measure run` and `measure test` read their input, and what they say of its faults.

mod measure_support;

use std::io::Write;

use base64::prelude::{BASE64_STANDARD, Engine};
use measure_support::*;
use payerd_tests::{Folder, Output, Value, gzip, json};

#[track_caller]
fn assert_says(output: &Output, status: i32, phrases: &[&str]) {
    assert_eq!(output.status, Some(status), "{output:?}");
    phrases.iter().for_each(|it| assert!(output.stderr.contains(it), "no \"{it}\" in {}", output.stderr));
}

fn without_dates(output: &Output) -> Vec<Value> {
    reports(output).into_iter().map(|it| with(it, json!({"date": null}))).collect()
}

#[test]
fn loose_resources_give_the_same_reports_in_any_order_and_with_no_memory() {
    let mut resources = vec![with(
        resource("Medication", "shared", ""),
        json!({"code": {"coding": [{"system": "http://example.org/drugs", "code": "listed"}]}}),
    )];
    for at in 0..600 {
        let id = format!("p{at}");
        resources.push(patient(&id, ""));
        resources.extend((0..at % 3).map(|n| visit(&format!("e{at}-{n}"), &id, "2025-06-01")));
        let order = json!({"status": "active", "intent": "order", "subject": {"reference": format!("Patient/{id}")}, "medicationReference": {"reference": "Medication/shared"}});
        resources.extend((at % 4 == 0).then(|| with(resource("MedicationRequest", &id, ""), order)));
    }
    let folder = content(&[proportion("seen", "Has Encounter In Period"), proportion("treated", "On Listed Drug")]);
    folder.write("patients/all.ndjson", lines(&resources));
    let totals = reports(&run_in(&folder, &[], &[]));
    assert_eq!(Vec::from_iter(totals.iter().map(|it| counts(&it["group"][0]))), [[600, 600, 400], [600, 600, 150]]);
    let in_order = without_dates(&run_in(&folder, &["--report", "individual", "--threads", "1"], &[]));

    let shuffled: Vec<_> = (0..resources.len()).map(|at| resources[at * 7919 % resources.len()].clone()).collect();
    folder.write("patients/all.ndjson", lines(&shuffled[..500]));
    folder.write("patients/more/rest.ndjson.gz", gzip(lines(&shuffled[500..])));
    assert!(in_order == without_dates(&run_in(&folder, &["--report", "individual", "--threads", "5"], &[])));
    let mut spilled = without_dates(&run_in(&folder, &["--report", "individual", "--sort-memory", "0"], &[]));
    let mut in_order = in_order;
    [&mut spilled, &mut in_order].into_iter().for_each(|it| it.sort_by_cached_key(Value::to_string));
    assert!(in_order.len() == 1200 && in_order == spilled);
    let nowhere = run_in(&folder, &["--sort-memory", "0"], &[("TMPDIR", &folder.path("absent"))]);
    assert_says(&nowhere, 2, &["cannot sort the input in", "TMPDIR"]);
}

#[test]
fn bundles_are_reported_in_the_order_given() {
    let padded =
        |at: usize| with(patient(&format!("p{at}"), ""), json!({"name": [{"text": "x".repeat(at * 37 % 9000 + 1)}]}));
    let bundles: Vec<_> = (0..1000).map(|at| bundle(&[padded(at)])).collect();
    let each = reports(&run(&[cohort("Yes")], &bundles, &["--report", "individual", "--threads", "4"]));
    assert!(
        each.iter()
            .map(|it| it["subject"]["reference"].as_str().unwrap())
            .eq(Vec::from_iter((0..1000).map(|at| format!("Patient/p{at}"))))
    );
}

#[test]
fn every_shape_of_input_gives_the_same_counts() {
    let (a, b, seen) = (patient("a", ""), patient("b", ""), visit("e", "a", "2025-06-01"));
    let own = [bundle(&[a.clone(), seen.clone()]), bundle(std::slice::from_ref(&b))];
    let utf16 = |text: String| Vec::from_iter(format!("\u{feff}{text}").encode_utf16().flat_map(u16::to_le_bytes));
    let placeholders = json!({"resourceType": "Bundle", "type": "transaction", "entry": [
        {"fullUrl": "urn:uuid:1", "resource": {"resourceType": "Patient"}},
        {"fullUrl": "urn:uuid:2", "resource": b},
        {"resource": with(seen.clone(), json!({"subject": {"reference": "urn:uuid:1"}}))},
    ]});
    for (name, text) in [
        ("lines.ndjson", lines(&own).into_bytes()),
        ("windows.ndjson", format!("\u{feff}\r\n{}", lines(&own).replace('\n', "\r\n\r\n")).into_bytes()),
        ("wide.NDJSON", utf16(lines(&own))),
        ("array.json", format!("{:#}", json!(own)).into_bytes()),
        ("nested.json", format!("{:#}", bundle(&own)).into_bytes()),
        ("heap.json", format!("{:#}", bundle(&[seen, a, b])).into_bytes()),
        ("placeholders.json", placeholders.to_string().into_bytes()),
    ] {
        let folder = content(&[proportion("m", "Has Encounter In Period")]);
        folder.write(&format!("patients/{name}"), text);
        let output = run_in(&folder, &[], &[]);
        assert_eq!(
            (output.status, counts(&reports(&output)[0]["group"][0])),
            (Some(0), vec![2, 2, 1]),
            "{name}: {output:?}"
        );
    }
}

#[test]
fn the_logic_follows_a_bundle_s_placeholders() {
    let order = json!({"resourceType": "MedicationRequest", "status": "active", "intent": "order", "subject": {"reference": "urn:uuid:1"}, "medicationReference": {"reference": "urn:uuid:2"}});
    let drug = json!({"resourceType": "Medication", "id": "d", "code": {"coding": [{"system": "http://example.org/drugs", "code": "listed"}]}});
    let entries = json!([{"fullUrl": "urn:uuid:1", "resource": patient("p", "")}, {"fullUrl": "urn:uuid:2", "resource": drug}, {"resource": order}]);
    assert_eq!(counts(&summary(cohort("On Listed Drug"), &[with(bundle(&[]), json!({"entry": entries}))])), [1]);
}

#[test]
fn input_that_is_left_out_is_named() {
    let stamped = |start, updated: &str| with(visit("twice", "a", start), json!({"meta": {"lastUpdated": updated}}));
    let resources = [
        patient("a", ""),
        stamped("2025-06-01", "2025-07-02T00:00:00Z"),
        stamped("2019-06-01", "2025-07-01T00:00:00Z"),
        visit("orphan", "nobody", "2025-06-01"),
        with(visit("unlinked", "a", "2025-06-01"), json!({"subject": {"display": "Ann"}})),
        bundle(&[patient("b", "")]),
        bundle(&[patient("b", "")]),
        visit("beside", "b", "2025-06-01"),
    ];
    let output = run(&[proportion("m", "Has Encounter In Period")], &resources, &[]);
    assert_eq!(counts(&reports(&output)[0]["group"][0]), [3, 3, 1]);
    assert_says(
        &output,
        0,
        &[
            "the same type and id: 1, such as Encounter/twice",
            "not in the input: 1, such as those of Patient/nobody",
            "as Patient/id: 1, such as",
            "more than one Bundle, each of which was counted: 1, such as Patient/b",
            "the whole record: 1, such as those of Patient/b",
        ],
    );
}

#[test]
fn a_bad_line_is_reported_and_the_rest_is_evaluated() {
    let folder = content(&[proportion("m", "Only Encounter")]);
    let nameless = json!({"resourceType": "Patient"});
    folder.write(
        "patients/p.ndjson",
        format!("{}\n{{\"resourceType\":\"Patient\",\n[1]\n{nameless}\n{}", patient("a", ""), patient("b", "")),
    );
    let late_fault = r#"{"resourceType":"Encounter","subject":{"reference":"Patient/a"},"status":finished}"#;
    folder.write("patients/r.ndjson", format!("{}\n{late_fault}", encounter("e", "a", "")));
    folder.write("patients/q.ndjson.gz", &gzip(lines(&[patient("c", "")]))[..20]);
    let output = run_in(&folder, &[], &[]);
    assert_says(
        &output,
        1,
        &[
            "p.ndjson:2: error: invalid JSON at line 2",
            "p.ndjson:3: error",
            "p.ndjson:4: error: the Patient has no id",
            "q.ndjson.gz: error",
            "r.ndjson:2: error: invalid JSON at line 2, column 74",
        ],
    );
    let report = &reports(&output)[0];
    assert_eq!((counts(&report["group"][0]), &report["status"]), (vec![2, 2, 1], &json!("error")));
}

#[test]
fn a_run_time_error_fails_one_patient_and_says_where() {
    let resources =
        [patient("a", ""), encounter("1", "a", ""), patient("b", ""), encounter("2", "b", ""), encounter("3", "b", "")];
    let measures = [proportion("m", "Only Encounter"), proportion("other", "Yes")];
    let output = run(&measures, &resources, &[]);
    assert_says(
        &output,
        1,
        &["Patient/b failed", "library Cases 1, definition \"Only Encounter\"", "1 evaluations failed"],
    );
    let [failed, other] = &reports(&output)[..] else { panic!("{output:?}") };
    assert_eq!((counts(&failed["group"][0]), &failed["status"]), (vec![1, 1, 1], &json!("error")));
    assert!(failed.to_string().contains("1 of 2 subjects could not be evaluated"));
    assert_eq!((counts(&other["group"][0]), &other["status"]), (vec![2, 2, 2], &json!("complete")));

    let output = run(&measures[..1], &resources, &["--report", "individual"]);
    let failed = reports(&output).into_iter().find(|it| it["subject"]["reference"] == "Patient/b").unwrap();
    assert_eq!((output.status, &failed["status"], &failed["group"]), (Some(1), &json!("error"), &Value::Null));
}

#[test]
fn a_harmless_fault_is_a_warning_and_one_that_the_logic_meets_fails_the_patient() {
    let output =
        run(&[cohort("Has Encounter In Period")], &[patient("a", ""), visit("e", "a", "2025-06-01T10:00:00")], &[]);
    assert_says(&output, 0, &["all.ndjson:2: warning: Encounter.period.start", "a time needs a zone"]);
    assert_eq!(counts(&reports(&output)[0]["group"][0]), [1]);
    let output = run(&[cohort("Old Enough")], &[with(patient("a", ""), json!({"birthDate": "03/04/1960"}))], &[]);
    assert_says(&output, 1, &["Patient/a failed", "03/04/1960"]);
}

#[test]
fn data_that_cannot_feed_the_measure_draws_a_warning() {
    let drug =
        with(resource("Medication", "d", ""), json!({"code": {"coding": [{"system": "urn:local", "code": "listed"}]}}));
    let measures = [proportion("a", "Sex Extension"), proportion("b", "Old Enough"), proportion("c", "On Listed Drug")];
    let output = run(&measures, &[bundle(&[patient("p", ""), drug, resource("MedicationRequest", "r", "")])], &[]);
    assert_says(
        &output,
        0,
        &[
            "extension http://example.org/sex, which no subject has",
            "Patient.birthDate",
            "code system http://example.org/drugs",
        ],
    );
    let fed = with(
        patient("q", ""),
        json!({"birthDate": "1960", "extension": [{"url": "http://example.org/sex", "valueCode": "F"}]}),
    );
    assert!(!run(&measures[..2], &[patient("p", ""), fed], &[]).stderr.contains("warning"));
    assert_says(&run(&measures, &[], &[]), 0, &["the input has no Patient"]);
}

fn with_elm(name: &str, library: Value) -> Value {
    let data = BASE64_STANDARD.encode(json!({"library": library}).to_string());
    json!({"resourceType": "Library", "url": format!("{BASE}/Library/{name}"), "name": name, "content": [{"contentType": "application/elm+json", "data": data}]})
}

#[test]
fn all_the_faults_of_the_content_are_reported_at_once() {
    let using =
        |id, library: &str| with(proportion(id, "Yes"), json!({"library": [format!("{BASE}/Library/{library}")]}));
    let includes = json!({"def": [{"localIdentifier": "Loop", "path": "Odd"}, {"localIdentifier": "Gone", "path": "Gone", "version": "2"}]});
    let odd = with_elm(
        "Odd",
        json!({"includes": includes, "statements": {"def": [{"name": "Yes", "expression": {"type": "Teleport"}}]}}),
    );
    let untranslated = json!({"resourceType": "Library", "url": format!("{BASE}/Library/Raw"), "name": "Raw", "content": [{"contentType": "text/cql", "data": "eA=="}]});
    let measures = [
        using("a", "Absent"),
        using("b", "Odd"),
        using("c", "Raw"),
        proportion("d", "On Listed Drug"),
        proportion("e", "Nonesuch"),
        measure("f", "ratio", vec![population("initial-population", "Yes")]),
    ];
    let folder = Folder::new();
    folder.write("content.ndjson", lines(&[&measures[..], &[library(), odd, untranslated]].concat()));
    folder.write("patients/p.json", patient("p", "").to_string());
    let output = run_in(&folder, &[], &[]);
    assert_says(
        &output,
        2,
        &[
            "Library/Absent is not loaded",
            "the library Gone 2 is not loaded",
            "Odd includes itself",
            "the ELM node Teleport is not supported",
            "Raw has no ELM, and payerd does not translate CQL. Translate it with",
            "ValueSet/drugs is not loaded",
            "no definition \"Nonesuch\"",
            "a ratio group needs the population numerator",
        ],
    );
    assert_eq!(output.stdout, "");
    assert_says(&run_in(&folder, &["--measure", "urn:other"], &[]), 2, &["the measure urn:other is not loaded"]);
    assert_says(&run_in(&folder, &["--period-start", "2026", "--period-end", "2025"], &[]), 2, &["before it starts"]);
}

#[test]
fn doubtful_content_draws_a_warning_and_runs() {
    let [mut empty, mut short] = [drugs(), drugs()];
    empty["expansion"] = json!({"timestamp": "2025", "total": 0});
    short["expansion"]["total"] = json!(5);
    for (value_set, phrase) in
        [(empty, "ValueSet/drugs is empty"), (short, "ValueSet/drugs holds only 1 of its 5 codes")]
    {
        let folder = Folder::new();
        folder.write("content.ndjson", bundle(&[cohort("on listed drug"), library(), value_set]).to_string());
        folder.write("patients/p.json", patient("p", "").to_string());
        assert_says(&run_in(&folder, &[], &[]), 0, &[phrase, "so \"On Listed Drug\" is used"]);
    }
}

#[test]
fn a_url_without_a_version_means_the_newest_active_measure() {
    let version = |version: &str, status: &str| with(cohort("Yes"), json!({"version": version, "status": status}));
    let measures = [version("1.9", "active"), version("1.10", "active"), version("2", "draft")];
    let chosen = |url: &str| {
        reports(&run(&measures, &[], &["--measure", &format!("{BASE}/Measure/{url}")]))[0]["measure"].clone()
    };
    assert_eq!([chosen("m"), chosen("m|2")], ["m|1.10", "m|2"].map(|it| format!("{BASE}/Measure/{it}")));
}

fn case(id: &str, tags: &str, numerator: u8) -> Value {
    let counted = |code, count: u8| json!({"code": concept("measure-population", code), "count": count});
    let stratum = |value: &str, count| json!({"value": {"text": value}, "population": [counted("denominator", count)]});
    let group = json!({"population": [counted("denominator", 1), counted("numerator", numerator)], "stratifier": [{"stratum": [stratum("true", 0), stratum("false", 1)]}]});
    let report = json!({"resourceType": "MeasureReport", "measure": "https://authoring.example/Measure/m", "period": {"start": "2026", "end": "2026"}, "group": [group]});
    bundle(&[patient(id, tags), report])
}

#[test]
fn a_deck_runs_zipped_or_not_and_shows_each_difference() {
    let mut measure = proportion("m", "NUM");
    measure["group"][0]["stratifier"] = json!([{"id": "s", "criteria": criteria("Stratum")}]);
    let folder = content(&[measure]);
    let names = json!([{"patientId": "a", "series": "Pass", "title": "Met"}]);
    let files = [
        ("a/case.json", case("a", "num", 1)),
        ("a/Patient-a.json", patient("a", "")),
        ("b/case.json", case("b", "stratum", 1)),
        (".madie", names),
    ];
    let mut zip = zip::ZipWriter::new(std::fs::File::create(folder.path("deck.zip")).unwrap());
    for (name, json) in files {
        folder.write(&format!("deck/{name}"), json.to_string());
        zip.start_file(name, zip::write::SimpleFileOptions::default()).unwrap();
        zip.write_all(json.to_string().as_bytes()).unwrap();
    }
    zip.finish().unwrap();
    let test = |deck: &str| {
        payerd_tests::run(&["measure", "test", "--content", &folder.path("content.ndjson"), &folder.path(deck)])
    };
    for deck in ["deck", "deck.zip"] {
        let output = test(deck);
        let lines: Vec<_> = output.stdout.lines().map(|it| it.trim().split(" (").next().unwrap()).collect();
        let differences = ["g, numerator: expected 1, found 0", "g, s = true, denominator: expected 0, found 1"];
        assert_eq!(
            lines,
            [&["pass  Pass Met", "FAIL  b"][..], &differences, &["1 passed, 1 failed"]].concat(),
            "{output:?}"
        );
        assert_eq!(output.status, Some(1));
    }
    assert_eq!(test("deck/a/case.json").status, Some(0));
    assert_says(&test("deck/a/Patient-a.json"), 2, &["holds no test case"]);
    folder.write("cut.zip", &std::fs::read(folder.path("deck.zip")).unwrap()[..60]);
    assert_says(&test("cut.zip"), 2, &["cut.zip"]);
}

#[test]
fn a_deck_compares_observed_values() {
    let populations = vec![
        population("initial-population", "Yes"),
        population("measure-population", "Yes"),
        observation("o", "Visits", "sum", "measure-population"),
    ];
    let folder = content(&[measure("m", "continuous-variable", populations)]);
    let expected = json!({"code": concept("measure-population", "measure-population-observation"), "count": 2});
    folder.write(
        "deck/case/report.json",
        json!({"resourceType": "MeasureReport", "group": [{"population": [expected]}]}).to_string(),
    );
    folder.write("deck/case/record.ndjson", lines(&[patient("a", ""), encounter("e", "a", "")]));
    let output = payerd_tests::run(&[
        "measure",
        "test",
        "--content",
        &folder.path("content.ndjson"),
        "--measure",
        "m",
        &folder.path("deck"),
    ]);
    assert!(output.stdout.contains("measure-population observations: expected [2], found [1]"), "{output:?}");
}
