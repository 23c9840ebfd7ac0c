//! Why a gap is open, and what is done with gaps: remarks, an outreach list and cards.

mod crd_support;
mod measure_support;

use measure_support::*;
use payerd_tests::{Folder, Server, Value, json};

const ALL: &str = "status=open-gap,closed-gap,prospective-gap,not-applicable";

fn document(server: &Server, measure: &str, patient: &str) -> Value {
    let bundle =
        bundles(server.get(&format!("/fhir/Measure/{measure}/$care-gaps?{YEAR}&{ALL}&subject=Patient/{patient}")))
            .remove(0);
    assert_valid(server, &bundle);
    bundle
}

fn status(issue: &Value) -> &str {
    issue["modifierExtension"][0]["valueCodeableConcept"]["coding"][0]["code"].as_str().unwrap()
}

/// The first gap's sentence, and each reason as `code reference path`.
fn explained(server: &Server, measure: &str, patient: &str) -> (String, Vec<String>) {
    let bundle = document(server, measure, patient);
    let reasons =
        of_type(&bundle, "GuidanceResponse").into_iter().flat_map(|it| list(&it["reasonCode"])).map(|reason| {
            let place = &reason["extension"][0]["extension"];
            let words =
                [&reason["coding"][0]["code"], &place[0]["valueReference"]["reference"], &place[1]["valueString"]];
            Vec::from_iter(words.iter().filter_map(|it| it.as_str())).join(" ")
        });
    let detail = of_type(&bundle, "DetectedIssue")[0]["detail"].as_str().unwrap();
    (
        detail.split(" The measure states").next().unwrap().split(" The improvement").next().unwrap().to_owned(),
        reasons.collect(),
    )
}

#[test]
fn a_gap_names_the_nearest_miss_and_closes_with_what_it_asks_for() {
    let resources = [
        adult("old"),
        procedure("older", "old", "scope", "2001-01-01"),
        procedure("last", "old", "scope", "2011-05-03"),
        adult("none"),
        adult("planned"),
        with(procedure("p", "planned", "scope", "2024-01-01"), json!({"status": "preparation"})),
    ];
    let server = serving(&[care("m", "Screened")], &resources, &[]);
    let (sentence, reasons) = explained(&server, "m", "old");
    let allowed = "from 31 December 2015 to 31 December 2025";
    assert_eq!(
        sentence,
        format!("Open, because the last \"Colonoscopy\" was on 3 May 2011, outside the dates allowed ({allowed}).")
    );
    assert_eq!(reasons, ["DateOutOfRange Procedure/last performed"]);
    assert_eq!(explained(&server, "m", "planned").1, ["InvalidAttribute Procedure/p status"]);
    assert_eq!(
        explained(&server, "m", "none"),
        (format!("Open, because there is no \"Colonoscopy\" {allowed}."), vec!["NotFound".into()])
    );

    let bundle = document(&server, "m", "none");
    let (guidance, issue) = (of_type(&bundle, "GuidanceResponse")[0], of_type(&bundle, "DetectedIssue")[0]);
    assert_eq!(issue["evidence"][1]["detail"][0]["reference"], reference(guidance));
    let wanted = &guidance["dataRequirement"][0];
    assert_eq!(wanted["dateFilter"][0]["path"], "performed");
    server.store(&json!({
        "resourceType": wanted["type"], "id": "asked", "subject": {"reference": "Patient/none"},
        "code": {"coding": wanted["codeFilter"][0]["code"]}, "status": wanted["codeFilter"][1]["code"][0]["code"],
        "performedDateTime": wanted["dateFilter"][0]["valuePeriod"]["end"],
    }));
    let closed = document(&server, "m", "none");
    assert_eq!(
        (status(of_type(&closed, "DetectedIssue")[0]), of_type(&closed, "GuidanceResponse").len()),
        ("closed-gap", 0)
    );
}

#[test]
fn values_counts_and_alternatives_are_told() {
    let resources = [
        adult("a"),
        sugar("good", "a", "2025-02-01", 7.0),
        sugar("latest", "a", "2025-06-01", 9.5),
        procedure("v1", "a", "varnish", "2025-03-01T09:00:00Z"),
        adult("b"),
        procedure("v2", "b", "varnish", "2025-03-01T09:00:00Z"),
        procedure("v3", "b", "varnish", "2025-03-01T10:00:00Z"),
    ];
    let inverse = json!({"improvementNotation": concept("measure-improvement-notation", "decrease")});
    let measures = [
        care("value", "Sugar Controlled"),
        care("count", "Varnished Twice"),
        care("either", "Screened Or Controlled"),
        with(care("inverse", "Sugar High Or Untested"), inverse),
    ];
    let server = serving(&measures, &resources, &[]);
    let (sentence, reasons) = explained(&server, "value", "a");
    assert_eq!(
        sentence,
        "Open, because the value in the \"Sugar test\" of 1 June 2025 is 9.5 %, which is not below 8 %."
    );
    assert_eq!(reasons, ["ValueOutOfRange Observation/latest value"]);
    let bundle = document(&server, "value", "a");
    let wanted = &of_type(&bundle, "GuidanceResponse")[0]["dataRequirement"][0];
    assert_eq!(wanted["dateFilter"][0]["valuePeriod"]["start"], "2025-06-01", "an earlier one would not be the latest");
    assert_eq!(wanted["extension"][0]["extension"][1]["valueCode"], "lt");
    assert!(
        explained(&server, "count", "a")
            .0
            .ends_with("is recorded once from 1 January 2025 to 31 December 2025, not twice.")
    );
    assert!(explained(&server, "count", "b").1[0].starts_with("CountOutOfRange"), "two on one day count as one");
    let (sentence, reasons) = explained(&server, "either", "b");
    assert_eq!(sentence, "Open, because there is no \"Colonoscopy\" or \"Sugar test\" within the dates allowed.");
    assert_eq!(reasons, ["NotFound", "NotFound"]);
    let (sentence, reasons) = explained(&server, "inverse", "a");
    assert!(sentence.ends_with("is 9.5 %, which is above 9 %."), "{sentence}");
    assert_eq!(reasons[0], "Present Observation/latest code");
    assert!(reasons.contains(&"ValueInRange Observation/latest value".into()), "{reasons:?}");
    assert_eq!(explained(&server, "inverse", "b").0, "Open, because there is no \"Sugar test\".");
}

#[test]
fn an_age_narrows_the_dates_or_rules_a_way_out() {
    let born = |id: &str, day: &str| with(patient(id, ""), json!({"birthDate": day}));
    let server = serving(
        &[care("m", "Screened From 45 Or Varnished")],
        &[born("turning", "1980-07-01"), born("young", "2000-01-01")],
        &[],
    );
    let bundle = document(&server, "m", "turning");
    let dates = &of_type(&bundle, "GuidanceResponse")[0]["dataRequirement"][0]["dateFilter"];
    assert_eq!(dates[0]["valuePeriod"]["start"], "2025-07-01");
    assert_eq!(
        explained(&server, "m", "young").0,
        "Open, because there is no \"Varnish\" from 1 January 2025 to 31 December 2025."
    );
}

#[test]
fn each_group_has_an_issue_and_an_open_episode_is_named() {
    let stay = |id: &str, day: &str| {
        with(
            encounter(id, "a", ""),
            json!({"period": {"start": format!("{day}T08:00:00Z"), "end": format!("{day}T18:00:00Z")}}),
        )
    };
    let order = json!({
        "resourceType": "MedicationRequest", "id": "r", "status": "active", "intent": "order", "subject": {"reference": "Patient/a"},
        "medicationCodeableConcept": {"coding": [{"system": "http://example.org/drugs", "code": "listed"}]},
        "authoredOn": "2025-03-01T12:00:00Z",
    });
    let mut episodes = of_encounters(care("episodes", "Treated Visits"));
    (0..2).for_each(|at| episodes["group"][0]["population"][at]["criteria"] = criteria("Visits"));
    let mut two = care("two", "Screened");
    let mut second = with(two["group"][0].clone(), json!({"id": "h"}));
    second["population"]
        .as_array_mut()
        .unwrap()
        .iter_mut()
        .for_each(|it| drop(it.as_object_mut().unwrap().remove("id")));
    second["population"][1]["criteria"] = criteria("Screened");
    two["group"].as_array_mut().unwrap().push(second);
    let child = with(patient("child", ""), json!({"birthDate": "2020-01-01"}));
    let server = serving(
        &[episodes, two],
        &[adult("a"), stay("treated", "2025-03-01"), stay("missed", "2025-07-04"), order, child],
        &[],
    );

    let (sentence, reasons) = explained(&server, "episodes", "a");
    assert_eq!(
        sentence,
        "Open for Encounter/missed, because the last \"Drugs\" was on 1 March 2025, outside the dates allowed (on 4 July 2025)."
    );
    assert_eq!(reasons, ["DateOutOfRange MedicationRequest/r authoredOn"]);
    assert_eq!(
        of_type(&document(&server, "episodes", "a"), "DetectedIssue")[0]["implicated"],
        json!([{"reference": "Encounter/missed"}])
    );
    let standing = |patient: &str| {
        let bundle = document(&server, "two", patient);
        let group = |it: &Value| {
            format!(
                "{} {}",
                it["evidence"][0]["detail"][0]["extension"][0]["valueString"].as_str().unwrap(),
                status(it)
            )
        };
        Vec::from_iter(of_type(&bundle, "DetectedIssue").into_iter().map(group))
    };
    assert_eq!(standing("a"), ["g open-gap", "h closed-gap"], "outside the denominator is closed");
    assert_eq!(standing("child"), ["g not-applicable", "h not-applicable"]);
}

#[test]
fn a_remark_is_patched_in_or_sent_back_and_closes_nothing() {
    let server = serving(&[care("m", "Screened")], &[adult("a")], &[]);
    let remark = |code: &str, author: &str| {
        let parts = [json!({"url": author, "valueString": "Dr Ames"}), json!({"url": "code", "valueUri": code})];
        json!({"url": "http://hl7.org/fhir/us/davinci-deqm/StructureDefinition/extension-careGapRemark", "extension": parts})
    };
    let first = bundles(server.get(&format!("/fhir/Measure/m/$care-gaps?{YEAR}&{ALL}&persist=true"))).remove(0);
    let path = format!("/fhir/{}", reference(of_type(&first, "MeasureReport")[0]));
    let patch = |remark: Value| {
        let patch = json!([{"op": "add", "path": "/group/0/extension/-", "value": remark}]);
        server.send("PATCH", &path, &[("content-type", "application/json-patch+json")], patch.to_string())
    };
    patch(remark("order-placed", "text")).expect_refusal(422, "needs an author");
    patch(remark("order-placed", "author")).expect(200);
    let mut again = of_type(&document(&server, "m", "a"), "MeasureReport")[0].clone();
    again["group"][0]["extension"].as_array_mut().unwrap().push(remark("patient-refused", "authorSoftware"));
    server.post("/fhir/MeasureReport", &again).expect(201);
    let bundle = document(&server, "m", "a");
    let codes = list(&of_type(&bundle, "MeasureReport")[0]["group"][0]["extension"])
        .iter()
        .filter_map(|it| it["extension"][1]["valueUri"].as_str());
    assert_eq!(Vec::from_iter(codes), ["order-placed", "patient-refused"]);
    assert_eq!(status(of_type(&bundle, "DetectedIssue")[0]), "open-gap");
}

#[test]
fn the_outreach_list_keeps_text_as_text() {
    let named = json!({"name": [{"family": "=cmd()", "given": ["@Ann", "B"]}], "telecom": [{"system": "phone", "value": "+1 555 0100"}]});
    let folder = content(&[care("m", "Screened")]);
    let patients = [
        with(adult("a"), named),
        procedure("p", "a", "scope", "2011-05-03"),
        adult("b"),
        procedure("q", "b", "scope", "2020-01-01"),
    ];
    let (content, patients) = (folder.path("content.ndjson"), folder.write("patients.ndjson", lines(&patients)));
    let list = |flags: &[&str]| {
        payerd_tests::run(
            &[&["measure", "gaps", "--content", &content, "--patients", &patients, "--measure"], flags].concat(),
        )
    };
    let url = format!("{BASE}/Measure/m");
    let output = list(&[&url, "--period-start", "2025", "--period-end", "2025"]);
    let rows: Vec<_> = output.stdout.lines().collect();
    assert_eq!((output.status, rows.len()), (Some(0), 2), "{output:?}");
    assert!(rows[0].starts_with("patient,family_name,given_names,birth_date,phone,measure,"));
    assert!(rows[1].starts_with("a,'=cmd(),'@Ann B,1960-02-03,'+1 555 0100,"), "{}", rows[1]);
    assert!(
        rows[1].contains(",increase,open-gap,\"Open, because the last") && rows[1].ends_with(",Procedure/p"),
        "{}",
        rows[1]
    );
    let turned = list(&[&url, "--notation", &format!("{url}=decrease")]).stdout;
    assert!(turned.lines().nth(1).is_some_and(|it| it.starts_with("b,") && it.contains(",decrease,")), "{turned}");
}

#[test]
fn encounter_start_shows_open_gaps_only_if_the_plan_wants() {
    let mut request = crd_support::sample("order-sign");
    let patient = request["context"]["patientId"].as_str().unwrap().to_owned();
    request["hook"] = json!("encounter-start");
    request["context"] = json!({"userId": "Practitioner/p", "patientId": patient, "encounterId": "visit"});
    let kind = json!([{"coding": [{"system": "http://www.ama-assn.org/go/cpt", "code": "99213"}]}]);
    request["prefetch"]["encounter"] =
        with(encounter("visit", &patient, ""), json!({"status": "in-progress", "type": kind}));
    let cards = |settings: &str, request: &Value| {
        let (folder, logic) = (Folder::new(), content(&[with(care("m", "Screened"), json!({"title": "Scopes"}))]));
        let server = Server::demo(&["--config", &folder.write("payerd.toml", settings)]);
        assert_eq!(server.load(&[&logic.path("")]).status, Some(0));
        list(&crd_support::call(&server, request).expect(200).json["cards"]).to_vec()
    };
    let shown = cards("[measures]\ncards = ['m']", &request);
    assert_eq!((shown.len(), &shown[0]["summary"]), (1, &json!("Care gap: Scopes")), "{shown:#?}");
    assert!(
        shown[0]["detail"].as_str().unwrap().contains("To close it: \"Colonoscopy\" (Procedure) from"),
        "{shown:#?}"
    );
    assert!(cards("", &request).is_empty());
    assert!(cards("[measures]\ncards = ['absent']", &request).is_empty(), "the rest of the answer stands");
}
