//! `Measure/$evaluate` and `Measure/$care-gaps`.

mod measure_support;

use measure_support::*;
use payerd_tests::{Folder, Reply, Server, Value, json};

fn first_counts(reply: Reply) -> Vec<u64> {
    counts(&bundles(reply)[0]["entry"][0]["resource"]["group"][0])
}

/// `id status` for each DetectedIssue.
fn gaps(server: &Server, query: &str) -> Vec<String> {
    let all = bundles(server.get(&format!("/fhir/Measure/$care-gaps?{query}")));
    let gap = |it: &Value| {
        let status = it["modifierExtension"][0]["valueCodeableConcept"]["coding"][0]["code"].as_str().unwrap();
        format!("{} {status}", it["patient"]["reference"].as_str().unwrap().trim_start_matches("Patient/"))
    };
    all.iter().flat_map(|it| of_type(it, "DetectedIssue")).map(gap).collect()
}

#[test]
fn evaluate_reports_on_a_patient_a_group_or_everyone() {
    let member = |id: &str| json!({"entity": {"reference": format!("Patient/{id}")}});
    let members = [member("a"), member("a"), member("b"), with(member("c"), json!({"inactive": true}))];
    let group = json!({"resourceType": "Group", "id": "g", "type": "person", "actual": true, "member": members});
    let resources = [
        patient("a", ""),
        patient("b", ""),
        patient("c", "num"),
        visit("e", "a", "2025-12-31T15:00:00Z"),
        group.clone(),
    ];
    let server = serving(&[proportion("m", "Has Encounter In Period"), proportion("n", "NUM")], &resources, &[]);
    let evaluate = |query: &str| server.get(&format!("/fhir/Measure/m/$evaluate?{YEAR}{query}"));
    assert_eq!(first_counts(evaluate("")), [3, 3, 1]);
    assert_eq!(first_counts(evaluate("&subject=Group/g")), [2, 2, 1]);
    assert_eq!(first_counts(evaluate("&subject=b&reportType=population")), [1, 1, 0]);
    assert_eq!(bundles(evaluate("&subject=Group/g&reportType=subject")).len(), 2);

    let own = bundles(evaluate("&subject=Patient/a")).remove(0);
    let report = &own["entry"][0]["resource"];
    assert_eq!(
        (&report["type"], &report["evaluatedResource"][0]["reference"]),
        (&json!("individual"), &json!("Encounter/e"))
    );
    assert_eq!((of_type(&own, "Encounter").len(), of_type(&own, "Patient").len()), (1, 1));
    assert_eq!(list(&bundles(evaluate("&subject=Patient/a&excludeEvaluatedResources=true"))[0]["entry"]).len(), 1);
    assert_valid(&server, &own);

    let request = json!({"resourceType": "Parameters", "parameter": [
        {}, {"name": "measureUrl", "valueCanonical": format!("{BASE}/Measure/m|1")}, {"name": "measureId", "valueString": "n"},
        {"name": "periodStart", "valueDate": "2025"}, {"name": "periodEnd", "valueDate": "2025"},
        {"name": "subjectGroup", "resource": group},
    ]});
    let both = bundles(server.post("/fhir/Measure/$evaluate", &request)).remove(0);
    assert_eq!(
        Vec::from_iter(of_type(&both, "MeasureReport").iter().map(|it| counts(&it["group"][0]))),
        [[2, 2, 1], [2, 2, 0]]
    );
    assert_valid(&server, &both);
}

#[test]
fn evaluate_follows_the_store_the_zone_and_the_parameters() {
    let resources =
        [with(patient("a", ""), json!({"birthDate": "1990-01-01"})), visit("e", "a", "2026-01-01T03:00:00Z")];
    let server = serving(&[proportion("m", "Has Encounter In Period")], &resources, &[]);
    let path = format!("/fhir/Measure/m/$evaluate?{YEAR}");
    assert_eq!(first_counts(server.get(&path)), [1, 1, 0]);
    assert_eq!(first_counts(server.send("GET", &path, &[("timezone", "America/Denver")], "")), [1, 1, 1]);
    server.send("GET", &path, &[("timezone", "Mars")], "").expect_refusal(400, "not a time zone");

    server.put("/fhir/Measure/m", &proportion("m", "Old Enough")).expect(200);
    assert_eq!(first_counts(server.get(&path)), [1, 1, 1]);
    let bound = json!({"resourceType": "Parameters", "parameter": [{"name": "Least Age", "valueInteger": 36}]});
    let request = json!({"resourceType": "Parameters", "parameter": [{"name": "parameters", "resource": bound}]});
    assert_eq!(first_counts(server.post(&path, &request)), [1, 1, 0]);
}

#[test]
fn a_record_holds_what_it_refers_to_and_other_subjects_are_found() {
    let drug = with(
        resource("Medication", "d", ""),
        json!({"code": {"coding": [{"system": "http://example.org/drugs", "code": "listed"}]}}),
    );
    let order = json!({"status": "active", "intent": "order", "subject": {"reference": "Patient/a"}, "medicationReference": {"reference": "Medication/d"}});
    let placed = with(encounter("e", "a", ""), json!({"location": [{"location": {"reference": "Location/x"}}]}));
    let of_places = json!({"id": "places", "url": "urn:places", "subjectCodeableConcept": {"coding": [{"system": "http://hl7.org/fhir/resource-types", "code": "Location"}]}});
    let resources = [
        patient("a", ""),
        drug,
        with(resource("MedicationRequest", "r", ""), order),
        placed,
        resource("Location", "x", ""),
        resource("Location", "y", ""),
    ];
    let server = serving(&[cohort("On Listed Drug"), with(cohort("Has Visits"), of_places)], &resources, &[]);
    let evaluate = |id: &str, query: &str| server.get(&format!("/fhir/Measure/{id}/$evaluate?{YEAR}{query}"));
    assert_eq!(first_counts(evaluate("m", "")), [1]);
    assert_eq!(
        [first_counts(evaluate("places", "")), first_counts(evaluate("places", "&subject=Location/y"))],
        [[1], [0]]
    );
    evaluate("places", "&subject=Patient/a").expect_refusal(400, "about a Location");
    evaluate("places", "&subject=Location/z").expect_refusal(404, "Location/z");
}

#[test]
fn bad_requests_are_refused_by_name() {
    let broken = with(proportion("broken", "Yes"), json!({"library": ["urn:absent"]}));
    let server = serving(
        &[proportion("m", "Yes"), broken, with(cohort("Yes"), json!({"id": "c", "url": "urn:c"}))],
        &[patient("a", "")],
        &[],
    );
    for (request, status, words) in [
        ("none/$evaluate?YEAR", 404, "Measure/none"),
        ("$evaluate?YEAR&measureUrl=urn:none", 404, "urn:none"),
        ("$evaluate?YEAR&measureIdentifier=s|v", 404, "identifier v"),
        ("$evaluate?YEAR", 400, "name a measure"),
        ("m/$evaluate?YEAR&subject=Patient/none", 404, "Patient/none"),
        ("m/$evaluate?YEAR&subject=Group/none", 404, "Group/none"),
        ("m/$evaluate?YEAR&reporter=Organization/none", 404, "Organization/none"),
        ("m/$evaluate?YEAR&measureId=c", 400, "no other"),
        ("m/$evaluate?periodStart=2025", 400, "periodEnd is required"),
        ("m/$evaluate?periodStart=2025&periodEnd=31/12/2025", 400, "periodEnd"),
        ("m/$evaluate?periodStart=2025&periodEnd=2024", 400, "before it starts"),
        ("m/$evaluate?YEAR&reportType=all", 400, "reportType"),
        ("m/$evaluate?YEAR&reportType=individual", 400, "needs a subject"),
        ("m/$evaluate?YEAR&practitioner=1", 400, "Practitioner/id"),
        ("broken/$evaluate?YEAR", 422, "urn:absent is not loaded"),
        ("m/$care-gaps?YEAR", 400, "status is required"),
        ("m/$care-gaps?YEAR&status=open", 400, "open-gap"),
        ("m/$care-gaps?YEAR&status=open-gap&subject=a", 400, "Patient/id"),
        ("m/$care-gaps?YEAR&status=open-gap&subject=Patient/none", 404, "Patient/none"),
        ("c/$care-gaps?YEAR&status=open-gap", 422, "proportion or ratio"),
    ] {
        server.get(&format!("/fhir/Measure/{}", request.replace("YEAR", YEAR))).expect_refusal(status, words);
    }
}

#[test]
fn a_gap_s_status_follows_the_populations_and_the_notation() {
    let patients = [
        ("a", ""),
        ("b", "ip"),
        ("c", "ip den denex"),
        ("d", "ip den denexcep"),
        ("e", "ip den num"),
        ("f", "ip den"),
        ("g", "ip den num numex"),
    ];
    let patients = patients.map(|(id, tags)| patient(id, tags));
    let all = format!("{YEAR}&status=open-gap&status=closed-gap&status=not-applicable");
    let server = serving(&[tagged_proportion()], &patients, &[]);
    let shared = ["a not-applicable", "b closed-gap", "c closed-gap", "d closed-gap"];
    assert_eq!(gaps(&server, &all), [&shared[..], &["e closed-gap", "f open-gap", "g open-gap"]].concat());
    assert_eq!(gaps(&server, &format!("{YEAR}&status=open-gap")), ["f open-gap", "g open-gap"]);
    assert!(server.get(&format!("/fhir/Measure/$care-gaps?{all}")).text.contains("increase is assumed"));

    let folder = Folder::new();
    let configuration =
        folder.write("payerd.toml", format!("[measures.improvement_notation]\n\"{BASE}/Measure/m#g\" = \"decrease\""));
    let inverse = serving(&[tagged_proportion()], &patients, &["--config", &configuration]);
    assert_eq!(gaps(&inverse, &all), [&shared[..], &["e open-gap", "f closed-gap", "g closed-gap"]].concat());
}

#[test]
fn a_gap_that_has_yet_to_open_is_prospective() {
    let today = jiff::Timestamp::now().to_string()[..10].to_owned();
    let mut due_later = proportion("due", "NUM");
    due_later["group"][0]["extension"] = json!([{"url": format!("{CQFM}care-gap-date-of-compliance-expression"), "valueExpression": criteria("Care Due")}]);
    let resources = [patient("a", ""), visit("e", "a", &today), patient("b", "")];
    let server = serving(&[proportion("m", "Has Recent Encounter"), due_later], &resources, &[]);
    let wanted = "status=open-gap,prospective-gap,closed-gap";
    assert_eq!(
        gaps(&server, &format!("measureId=m&periodStart=2020&periodEnd=2999&{wanted}")),
        ["a prospective-gap", "b open-gap"]
    );
    assert_eq!(gaps(&server, &format!("measureId=due&{YEAR}&subject=Patient/b&{wanted}")), ["b prospective-gap"]);
}

#[test]
fn a_gaps_document_is_valid_and_holds_all_that_it_refers_to() {
    let server = Server::demo(&[]);
    let path = format!("/fhir/Measure/$care-gaps?{YEAR}&status=open-gap&subject=Patient/member-2");
    let document = bundles(server.get(&path)).remove(0);
    let types: Vec<_> = list(&document["entry"]).iter().map(|it| &it["resource"]["resourceType"]).collect();
    let made = ["Composition", "MeasureReport", "DetectedIssue", "GuidanceResponse", "GuidanceResponse"];
    assert_eq!(types, [&made[..], &["Patient", "Procedure", "Organization"]].concat());
    assert_eq!(document["type"], "document");
    let section = &document["entry"][0]["resource"]["section"][0];
    for (reference, at) in [(&section["focus"], 1), (&section["entry"][0], 2)] {
        assert!(document["entry"][at]["fullUrl"].as_str().unwrap().ends_with(reference["reference"].as_str().unwrap()));
    }
    assert_valid(&server, &document);
    let collection = bundles(server.get(&format!("{path}&isDocument=false"))).remove(0);
    assert_eq!((&collection["type"], of_type(&collection, "Composition").len()), (&json!("collection"), 0));
    assert_valid(&server, &collection);
}

#[test]
fn a_patient_who_cannot_be_evaluated_is_never_passed_over() {
    let server = serving(
        &[proportion("m", "Only Encounter")],
        &[patient("a", ""), encounter("1", "a", ""), encounter("2", "a", "")],
        &[],
    );
    for request in ["$evaluate?", "$evaluate?subject=a&", "$care-gaps?status=open-gap&"] {
        let answer = bundles(server.get(&format!("/fhir/Measure/m/{request}{YEAR}"))).remove(0);
        let report = of_type(&answer, "MeasureReport")[0];
        assert!(report["status"] == "error" && report.to_string().contains("Patient/a: library Cases 1"), "{report}");
    }
}
