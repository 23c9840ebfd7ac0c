//! Explanations, clause coverage, data requirements and query information.

mod measure_support;

use measure_support::*;
use payerd_tests::{Value, json};

fn statement<'v>(explanation: &'v Value, name: &str) -> &'v Value {
    parts(parts(explanation, "group")[0], "statement").into_iter().find(|it| part(it, "name") == name).unwrap()
}

#[test]
fn an_explanation_gives_each_statement_and_clause_and_colours_the_text() {
    let child = with(patient("child", ""), json!({"birthDate": "2020-01-01"}));
    let resources = [adult("a"), procedure("p", "a", "scope", "2020-01-01"), child];
    let server = serving(&[care("m", "Screened Or Controlled")], &resources, &[]);
    let explain = |query: &str| server.get(&format!("/fhir/Measure/m/$explain?{query}"));
    let answer = explain("subject=Patient/a").expect(200).json;
    let names: Vec<_> =
        parts(parts(&answer, "group")[0], "statement").iter().map(|it| part(it, "name").as_str().unwrap()).collect();
    assert_eq!(
        names,
        ["Adult", "Yes", "Screened Or Controlled", "Latest Sugar", "Patient", "Screened", "Sugar Controlled", "done"]
    );
    let finals =
        ["Screened", "Sugar Controlled", "done"].map(|it| part(statement(&answer, it), "final").as_str().unwrap());
    assert_eq!(finals, ["TRUE", "FALSE", "TRUE"], "both sides of an `or` are evaluated");
    assert_eq!(part(statement(&answer, "done"), "value"), "{Procedure/p}");
    assert!(parts(statement(&answer, "Latest Sugar"), "clause").iter().any(|it| part(it, "final") == "UNHIT"));
    let html = part(&answer, "html").as_str().unwrap();
    assert!(html.contains("class=\"true\"") && html.contains("class=\"false\"") && html.contains("&lt; "), "{html}");

    let outside = explain("subject=child&statement=Screened").expect(200).json;
    assert_eq!(
        (part(statement(&outside, "Screened"), "final"), part(statement(&outside, "Screened"), "relevant")),
        (&json!("NA"), &json!(false))
    );
    assert!(!part(&outside, "html").as_str().unwrap().contains("<span"), "logic under a failed population is plain");
    let slim = explain("subject=a&detail=populations").expect(200);
    assert!(slim.text.contains("numerator") && !slim.text.contains("statement"));
    assert!(explain("subject=a&detail=raw").text.contains("performedDateTime"));
    explain("").expect_refusal(400, "subject is required");
    explain("subject=a&statement=Nothing").expect_refusal(404, "Nothing");

    let bundle = bundles(server.get(&format!("/fhir/Measure/m/$evaluate?{YEAR}&subject=a&highlight=true"))).remove(0);
    assert!(bundle["entry"][0]["resource"]["text"]["div"].as_str().unwrap().contains("class=\"true\""));
    assert_valid(&server, &bundle);
}

#[test]
fn a_composite_shows_each_component_and_its_gap_is_theirs() {
    let of = |id: &str| json!({"type": "composed-of", "resource": format!("{BASE}/Measure/{id}")});
    let more = json!({"compositeScoring": concept("composite-measure-scoring", "all-or-nothing"), "relatedArtifact": [of("m"), of("n")]});
    let mut both = with(measure("both", "composite", Vec::new()), more);
    both.as_object_mut().unwrap().remove("group");
    let measures = [care("m", "Screened"), care("n", "Varnished Twice"), both];
    let server = serving(&measures, &[adult("a"), procedure("p", "a", "scope", "2020-01-01")], &[]);
    let answer = server.get("/fhir/Measure/both/$explain?subject=a&detail=populations").expect(200).json;
    let numerators =
        parts(parts(&answer, "group")[0], "component").into_iter().map(|it| part(parts(it, "population")[2], "count"));
    assert_eq!(Vec::from_iter(numerators), [1, 0]);
    let gap = server.get(&format!("/fhir/Measure/both/$care-gaps?{YEAR}&status=open-gap")).expect(200).text;
    assert!(gap.contains(r#"there is no \"Varnish\""#) && !gap.contains("no \\\"Colonoscopy"), "{gap}");
}

#[test]
fn a_deck_that_exercises_every_clause_is_wholly_covered() {
    let mut measure = care("m", "Everything");
    measure["group"][0]["population"][0]["criteria"] = criteria("Yes");
    let child = with(patient("b", ""), json!({"birthDate": "2020-01-01"}));
    let records = [
        vec![adult("a"), procedure("p", "a", "scope", "2020-01-01")],
        vec![child, procedure("v", "b", "varnish", "2025-01-01")],
    ];
    let folder = content(&[measure.clone()]);
    let coverage = |cases: usize, format: &str| {
        for (at, record) in records.iter().enumerate().take(cases) {
            let expected = json!({"resourceType": "MeasureReport", "measure": measure["url"], "period": measure["effectivePeriod"]});
            folder.write(&format!("deck{cases}/{at}.json"), bundle(&[&record[..], &[expected]].concat()).to_string());
        }
        let (content, deck) = (folder.path("content.ndjson"), folder.path(&format!("deck{cases}")));
        let output = payerd_tests::run(&["measure", "coverage", "--content", &content, &deck, "--format", format]);
        assert_eq!(output.status, Some(0), "{output:?}");
        output.stdout
    };
    let whole = coverage(2, "text");
    assert!(whole.starts_with("Group g: 100% covered") && whole.lines().count() == 1, "{whole}");
    assert!(coverage(2, "html").contains("class=\"covered\"") && !coverage(2, "html").contains("uncovered"));
    let partial = coverage(1, "text");
    assert!(
        !partial.contains("100%") && partial.contains("\"Everything\", localId") && partial.contains(": else null"),
        "{partial}"
    );
    assert!(coverage(1, "html").contains("double\"> else null</span>"));

    let server = serving(&[measure.clone()], &records.concat(), &[]);
    let group = |query: &str| {
        parts(&server.get(&format!("/fhir/Measure/m/$clause-coverage?{query}")).expect(200).json, "group")[0].clone()
    };
    assert_eq!(part(&group(""), "percentage"), 100);
    assert_eq!(parts(&group("subject=a"), "uncovered").len(), partial.lines().count() - 1);
}

#[test]
fn requirements_have_codes_dates_values_and_patterns_even_from_such_that() {
    let mut treated = of_encounters(care("treated", "Treated Visits"));
    (0..2).for_each(|at| treated["group"][0]["population"][at]["criteria"] = criteria("Visits"));
    let mut timeless = care("timeless", "Screened").as_object().unwrap().clone();
    timeless.remove("effectivePeriod");
    let server = serving(&[care("m", "Screened"), treated, timeless.into()], &[], &[]);
    let needed = |path: &str, of: &str| {
        let library = server.get(&format!("/fhir/{path}")).expect(200).json;
        assert_eq!(library["type"]["coding"][0]["code"], "module-definition");
        let outcome = server.post("/fhir/Library/$validate", &library).expect(200);
        assert!(!outcome.text.contains(r#""severity":"error""#), "{}", outcome.text);
        list(&library["dataRequirement"]).iter().find(|it| it["type"] == of).unwrap().clone()
    };
    let scopes = needed("Measure/m/$data-requirements?periodStart=2030-01-01", "Procedure");
    assert_eq!(
        (&scopes["codeFilter"][0]["code"][0]["code"], &scopes["codeFilter"][1]["path"]),
        (&json!("scope"), &json!("status"))
    );
    assert_eq!(
        scopes["dateFilter"][0]["valuePeriod"],
        json!({"start": "2020-12-31T23:59:59.999Z", "end": "2030-12-31T23:59:59.999Z"})
    );
    let pattern = "/Procedure?patient=Patient/{{context.patientId}}&code=http://example.org/tests%7Cscope&status=completed&date=ge2020-12-30&date=le2031-01-01";
    assert_eq!(scopes["extension"][0]["valueString"], pattern);
    assert!(needed("Measure/timeless/$data-requirements", "Procedure")["dateFilter"].is_null());
    let orders = needed("Measure/treated/$data-requirements", "MedicationRequest");
    assert_eq!(
        (&orders["codeFilter"][0]["valueSet"], &orders["codeFilter"][1]["code"][0]["code"]),
        (&drugs()["url"], &json!("active"))
    );
    let expanded = needed("Measure/treated/$data-requirements?expandCodes=true", "MedicationRequest");
    assert!(
        expanded["extension"][0]["valueString"].as_str().unwrap().contains("code=http://example.org/drugs%7Clisted")
    );
    let of_library = needed("Library/Care/$data-requirements?periodStart=2025&periodEnd=2025", "Observation");
    assert!(of_library["dateFilter"].is_null(), "one definition reads those of any date: {of_library}");
}

#[test]
fn query_information_attaches_each_test_to_its_own_alias() {
    let folder = content(&[]);
    let arguments = [
        "measure",
        "queries",
        "--content",
        &folder.path("content.ndjson"),
        "--library",
        "Care",
        "--period-start",
        "2025",
    ];
    let query = |name: &str| {
        let output = payerd_tests::run(&[&arguments[..], &["--statement", name]].concat());
        parts(&serde_json::from_str(&output.stdout).expect(&output.stderr), "query").pop().unwrap().clone()
    };
    let treated = query("Treated Visits");
    let (source, related) = (parts(&treated, "source")[0], parts(&treated, "with")[0]);
    assert_eq!((part(source, "type"), part(related, "type")), (&json!("Encounter"), &json!("MedicationRequest")));
    let equals = parts(parts(parts(related, "suchThat")[0], "and")[0], "equals")[0];
    assert_eq!(
        (part(equals, "alias"), part(equals, "path"), &part(equals, "code")["code"]),
        (&json!("R"), &json!("status"), &json!("active"))
    );
    let visits = query("Visits");
    assert_eq!(part(parts(parts(&visits, "where")[0], "during")[0], "period")["start"], "2025-01-01T00:00:00.000Z");
    let union = query("Everything");
    assert_eq!(part(parts(&union, "source")[0], "type"), "Procedure");
    assert_eq!(part(parts(parts(&union, "where")[0], "notNull")[0], "path"), "id");
}

#[test]
fn the_command_line_explains_and_lists_requirements() {
    let folder = content(&[care("m", "Screened")]);
    let (content, patients) =
        (folder.path("content.ndjson"), folder.write("patients.ndjson", lines(&[adult("a"), adult("b")])));
    let explain = |flags: &[&str]| {
        payerd_tests::run(&[&["measure", "explain", "--content", &content, "--patients", &patients], flags].concat())
    };
    assert_eq!(reports(&explain(&[])).len(), 2);
    let one = reports(&explain(&["--subject", "b"]));
    assert_eq!((one.len(), part(statement(&one[0], "Screened"), "final")), (1, &json!("FALSE")));
    assert!(explain(&["--html"]).stdout.starts_with("<!DOCTYPE html>"));
    assert_eq!(explain(&["--subject", "nobody"]).status, Some(2));
    assert!(payerd_tests::run(&["measure", "requirements", "--content", &content]).stdout.contains("\"dateFilter\""));
}
