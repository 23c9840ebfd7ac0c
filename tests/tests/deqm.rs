//! DEQM's operations as its test kit calls them, a test for each of the kit's groups, and the parameters beyond those.

mod measure_support;

use measure_support::*;
use payerd_tests::{Folder, Mock, MockReply, Reply, Server, Value, finished, json};

const UPDATE_TYPE: &str = "http://hl7.org/fhir/us/davinci-deqm/StructureDefinition/extension-submitDataUpdateType";

fn group() -> Value {
    json!({"resourceType": "Group", "member": [{"entity": {"reference": "Patient/a"}}, {"entity": {"reference": "Patient/b"}}]})
}

fn plan(flags: &[&str]) -> Server {
    let program = json!({
        "useContext": [{"code": {"code": "program"}, "valueCodeableConcept": {"text": "eligible-provider"}}],
        "topic": [{"coding": [{"system": "http://example.org/topics", "code": "cancer"}]}],
        "name": "Scopes",
    });
    let cared_for = json!({"generalPractitioner": [{"reference": "Practitioner/doc"}], "managingOrganization": {"reference": "Organization/clinic"}});
    let resources = [
        with(adult("a"), cared_for),
        procedure("p", "a", "scope", "2020-01-01"),
        procedure("ancient", "a", "scope", "1999-01-01"),
        with(adult("b"), json!({"gender": "female"})),
        adult("c"),
        with(group(), json!({"id": "g", "type": "person", "actual": true})),
        json!({"resourceType": "Organization", "id": "clinic", "active": true, "name": "Clinic"}),
        json!({"resourceType": "Practitioner", "id": "doc"}),
        json!({"resourceType": "PractitionerRole", "id": "role", "practitioner": {"reference": "Practitioner/doc"}, "organization": {"reference": "Organization/clinic"}}),
    ];
    serving(&[with(care("m", "Screened"), program), care("n", "Sugar Controlled")], &resources, flags)
}

fn call(server: &Server, operation: &str, given: &[Value]) -> Reply {
    let period = [named("periodStart", "2025-01-01"), named("periodEnd", "2025-12-31"), json!({})];
    server.post(&format!("/fhir/Measure/{operation}"), &parameters(&[&period, given].concat()))
}

fn first_report(reply: Reply) -> Value {
    bundles(reply)[0]["entry"][0]["resource"].clone()
}

fn report(measure: &str, patient: &str) -> Value {
    json!({
        "resourceType": "MeasureReport", "status": "complete", "type": "data-collection", "measure": format!("{BASE}/Measure/{measure}"),
        "subject": {"reference": format!("Patient/{patient}")}, "period": {"start": "2025-01-01", "end": "2025-12-31"},
    })
}

#[track_caller]
fn refuses(server: &Server, cases: &[(&str, u16)]) {
    for (request, status) in cases {
        let reply = server.get(&format!("/fhir/{}", request.replace("YEAR", YEAR)));
        assert_eq!(
            (reply.status, &reply.json["issue"][0]["severity"]),
            (*status, &json!("error")),
            "{request}: {}",
            reply.text
        );
    }
}

#[test]
fn measures_are_found_and_their_requirements_can_be_searched() {
    let server = plan(&[]);
    assert_eq!(server.found("Measure?name=Scopes&version=1"), "m");
    assert_eq!(server.get("/fhir/Measure?name=Nothing").expect(200).json["total"], 0);
    let library =
        server.post(&format!("/fhir/Measure/m/$data-requirements?{YEAR}"), &parameters(&[json!({})])).expect(200).json;
    let patterns = list(&library["dataRequirement"])
        .iter()
        .flat_map(|it| list(&it["extension"]))
        .map(|it| it["valueString"].as_str().unwrap());
    let found: Vec<_> = patterns.map(|it| server.found(&it[1..].replace("{{context.patientId}}", "a"))).collect();
    assert_eq!(found, ["a", "p"]);
    server.get(&format!("/fhir/MedicationRequest?code:in={BASE}/ValueSet/drugs")).expect(200);
    refuses(&server, &[("Measure/none/$data-requirements", 404)]);
    assert_eq!(server.get("/fhir/metadata").text.matches(UPDATE_TYPE).count(), 2);
    assert_eq!(part(&server.get("/fhir/$resource-counts").expect(200).json, "Procedure"), 2);
}

#[test]
fn evaluate_measure_gives_one_bare_report() {
    let server = plan(&[]);
    let ask = |query: &str| server.get(&format!("/fhir/Measure/m/$evaluate-measure?{YEAR}{query}")).expect(200).json;
    for (query, of, expected) in [
        ("&reportType=subject&subject=Patient/a", "individual", [1, 1, 1]),
        ("&reportType=population", "summary", [3, 3, 1]),
        ("&reportType=population&subject=Group/g", "summary", [2, 2, 1]),
        ("&reportType=subject-list&practitioner=Practitioner/doc", "subject-list", [1, 1, 1]),
    ] {
        let report = ask(query);
        assert_eq!((&report["type"], counts(&report["group"][0])), (&json!(of), expected.into()), "{query}");
    }
    assert_eq!(ask("&reportType=subject-list")["contained"][2]["entry"], json!([{"item": {"reference": "Patient/a"}}]));
    assert_eq!(
        server.get(&format!("/fhir/Measure/$evaluate-measure?{YEAR}&measure=m")).expect(200).json["type"],
        "summary"
    );
    refuses(
        &server,
        &[
            ("Measure/none/$evaluate-measure?YEAR", 404),
            ("Measure/m/$evaluate-measure?YEAR&subject=Patient/none", 404),
            ("Measure/m/$evaluate-measure?periodStart=2025-01-01", 400),
            ("Measure/m/$evaluate-measure?YEAR&invalid", 400),
            ("Measure/m/$evaluate-measure?YEAR&reportType=INVALID", 400),
            ("Measure/m/$evaluate-measure?YEAR&reportType=subject", 400),
        ],
    );
}

#[test]
fn evaluate_gives_the_bundles_and_reports_that_each_type_calls_for() {
    let server = plan(&[]);
    let both = [named("measureId", "m"), named("measureId", "n")];
    let shape = |more: &[Value]| {
        let all = bundles(call(&server, "$evaluate", &[&both, more].concat()));
        all.iter().for_each(|it| assert_valid(&server, it));
        let is_whole =
            |it: &&Value| it["status"] == "complete" && it["measure"].is_string() && it["period"]["end"].is_string();
        Vec::from_iter(all.iter().map(|it| of_type(it, "MeasureReport").into_iter().filter(is_whole).count()))
    };
    let (inline, individual) = (holding("subjectGroup", &group()), named("reportType", "subject"));
    assert_eq!(shape(&[]), [2]);
    assert_eq!(shape(&[named("subject", "a")]), [2]);
    assert_eq!(shape(&[inline.clone(), individual.clone()]), [2, 2]);
    assert_eq!(shape(&[named("subject", "Group/g"), individual]), [2, 2]);
    assert_eq!(shape(&[inline, named("reportType", "subject-list")]), [6]);
    let listed = bundles(call(&server, "m/$evaluate", &[named("reportType", "subject-list")])).remove(0);
    let whole = &listed["entry"][0]["resource"];
    let id = whole["group"][0]["population"][2]["subjectResults"]["reference"].as_str().unwrap();
    let members = &list(&whole["contained"]).iter().find(|it| it["id"] == id[1..]).unwrap()["entry"];
    assert_eq!(*members, json!([{"item": {"reference": reference(&listed["entry"][1]["resource"])}}]));
    assert_eq!(listed["entry"][1]["resource"]["subject"]["reference"], "Patient/a");
}

#[test]
fn evaluate_takes_extras_an_inline_measure_and_a_manifest() {
    let server = plan(&[]);
    let criteria = |language: &str, text: &str| json!({"name": "criteria", "valueExpression": {"language": language, "expression": text}});
    let stratifier = |parts: &[Value]| json!({"name": "stratifier", "part": [{"name": "component", "part": parts}]});
    let data =
        json!({"name": "supplementalData", "part": [named("criteria", "Adult"), named("usage", "supplemental-data")]});
    let extended =
        first_report(call(&server, "m/$evaluate", &[stratifier(&[criteria("text/fhirpath", "gender")]), data]));
    let strata = list(&extended["group"][0]["stratifier"][0]["stratum"]);
    assert!(
        strata.len() == 2
            && strata.iter().any(|it| it["component"][0]["value"]["text"] == "female" && counts(it) == [1, 1, 0]),
        "{extended:#}"
    );
    assert!(extended.to_string().contains("extra-data-1"));
    let in_grams =
        first_report(call(&server, "m/$evaluate", &[stratifier(&[named("criteria", "Weight"), named("unit", "g")])]));
    assert!(in_grams["group"][0]["stratifier"].to_string().contains("3000"), "{in_grams:#}");
    call(&server, "m/$evaluate", &[stratifier(&[named("criteria", "No Such Thing")])])
        .expect_refusal(400, "No Such Thing");
    assert_eq!(
        counts(&first_report(call(&server, "$evaluate", &[holding("measureResource", &care("x", "Yes"))]))["group"][0]),
        [3, 3, 3]
    );

    server.store(&with(care("m2", "Yes"), json!({"url": format!("{BASE}/Measure/m"), "version": "2"})));
    let pin = |version: &str| {
        let pins = json!([{"type": "depends-on", "resource": format!("{BASE}/Measure/m|{version}")}]);
        server.store(&json!({"resourceType": "Library", "id": "pins", "url": "urn:pins", "status": "active", "type": {"text": "manifest"}, "relatedArtifact": pins}));
        call(&server, "$evaluate", &[named("measureUrl", &format!("{BASE}/Measure/m")), named("manifest", "urn:pins")])
    };
    assert_eq!([pin("1"), pin("2")].map(|it| counts(&first_report(it)["group"][0])[2]), [1, 3]);
    pin("3").expect_refusal(422, "only other versions");
}

#[test]
fn a_manifest_pins_value_sets_and_gives_parameters_that_the_request_overrides() {
    let order = json!({
        "resourceType": "MedicationRequest", "id": "r", "status": "active", "intent": "order", "subject": {"reference": "Patient/a"},
        "medicationReference": {"reference": "Medication/d"},
    });
    let drug = json!({"resourceType": "Medication", "id": "d", "code": {"coding": [{"system": "http://example.org/drugs", "code": "listed"}]}});
    let mut newer = with(drugs(), json!({"id": "newer", "version": "2"}));
    newer["expansion"]["contains"][0]["code"] = json!("other");
    let points = |name: &str| json!({"url": format!("http://hl7.org/fhir/StructureDefinition/cqf-{name}"), "valueReference": {"reference": format!("#{name}")}});
    let age = |years: u32| parameters(&[json!({"name": "Least Age", "valueInteger": years})]);
    let pinned = parameters(&[json!({"name": "canonical-version", "valueUri": format!("{BASE}/ValueSet/drugs|1")})]);
    let manifest = json!({
        "resourceType": "Library", "id": "pins", "url": "urn:pins", "status": "active", "type": {"text": "manifest"},
        "contained": [with(pinned, json!({"id": "expansionParameters"})), with(age(99), json!({"id": "inputParameters"}))],
        "extension": [points("expansionParameters"), points("inputParameters")],
    });
    let resources = [adult("a"), order, drug, newer, with(drugs(), json!({"id": "older", "version": "1"})), manifest];
    let server = serving(&[proportion("drug", "On Listed Drug"), proportion("age", "Old Enough")], &resources, &[]);
    let met = |measure: &str, given: &[Value]| {
        counts(&first_report(call(&server, &format!("{measure}/$evaluate"), given))["group"][0])[2]
    };
    let manifest = [named("manifest", "urn:pins"), holding("parameters", &age(18))];
    assert_eq!([met("drug", &[]), met("drug", &manifest[..1])], [0, 1]);
    assert_eq!([met("age", &[]), met("age", &manifest[..1]), met("age", &manifest)], [1, 0, 1]);
}

#[test]
fn the_reporter_the_location_and_the_program_are_echoed() {
    let server = plan(&[]);
    let by_doctor =
        [named("reporter", "Practitioner/doc"), named("location", "Location/ward"), named("programUrl", "urn:program")];
    let us = first_report(call(&server, "m/$evaluate", &by_doctor));
    assert_eq!((&us["reporter"]["reference"], counts(&us["group"][0])), (&json!("Organization/clinic"), vec![1, 1, 1]));
    assert!(
        us["extension"].to_string().contains("Location/ward") && us["extension"].to_string().contains("urn:program")
    );
    call(&server, "m/$evaluate", &[named("programUrl", "urn:a"), named("programIdentifier", "b")])
        .expect_refusal(400, "not both");
    assert_eq!(
        bundles(call(&server, "$evaluate", &[named("programIdentifier", "eligible-provider")]))[0]["entry"]
            .as_array()
            .unwrap()
            .len(),
        1
    );
    let parent = json!({"resourceType": "Organization", "id": "top", "active": true, "name": "System"});
    let inline = json!({"resourceType": "Organization", "active": true, "name": "Ward", "contained": [parent], "partOf": {"reference": "#top"}});
    let given = [holding("organizationResource", &inline), named("status", "open-gap"), named("subject", "Patient/b")];
    let document = bundles(call(&server, "m/$care-gaps", &given)).remove(0);
    let contained = &of_type(&document, "MeasureReport")[0]["contained"];
    assert_eq!(
        (&contained[0]["partOf"]["reference"], &contained[1]["id"]),
        (&json!("#reporter-top"), &json!("reporter-top"))
    );
    assert_valid(&server, &document);
    let news = |since: &str| {
        bundles(call(&server, "m/$evaluate", &[named("subject", "a"), named("lastReceivedOn", since)]))[0]["entry"]
            .as_array()
            .unwrap()
            .len()
    };
    assert_eq!([news("2000-01-01"), news("2999-01-01")], [4, 1]);

    let folder = Folder::new();
    let universal = plan(&["--config", &folder.write("payerd.toml", "[measures]\nguide = 'universal'")]);
    assert_eq!(first_report(call(&universal, "m/$evaluate", &by_doctor))["reporter"]["reference"], "Practitioner/doc");
    let gaps = call(&universal, "m/$care-gaps", &given).expect(200).text;
    assert!(gaps.contains("uv/deqm/StructureDefinition/deqm-gapStatus") && !gaps.contains("davinci-deqm"), "{gaps}");
}

#[test]
fn care_gaps_selects_patients_and_measures() {
    let server = plan(&[]);
    let issues = |query: &str| {
        let all = bundles(server.get(&format!("/fhir/Measure/$care-gaps?{YEAR}&status=open-gap&{query}")));
        Vec::from_iter(all.iter().map(|it| of_type(it, "DetectedIssue").len()))
    };
    assert_eq!(issues("measureId=m&subject=Patient/b"), [1]);
    assert_eq!(issues("subject=Group/g"), [1, 2]);
    assert_eq!(issues("practitioner=Practitioner/doc&organization=Organization/clinic"), [1]);
    assert_eq!(issues("program=eligible-provider"), [1, 1]);
    assert_eq!(issues("topic=cancer&subject=Group/g"), [1]);
    assert!(issues("topic=other").is_empty());
    refuses(
        &server,
        &[
            ("Measure/$care-gaps?periodEnd=2025-12-31&status=open-gap", 400),
            ("Measure/$care-gaps?YEAR&status=open-gap&subject=Patient/a&organization=Organization/clinic", 400),
            ("Measure/$care-gaps?YEAR&status=open-gap&subject=INVALID", 400),
            ("Measure/$care-gaps?YEAR&status=open-gap&measureId=none", 404),
        ],
    );
}

#[test]
fn an_operation_can_be_answered_by_a_job() {
    let server = plan(&[]);
    let start = |query: &str| {
        server.send("GET", &format!("/fhir/Measure/m/{query}&{YEAR}"), &[("prefer", "respond-async")], "")
    };
    let gaps = downloaded(&finished(&start("$care-gaps?status=open-gap").expect(202)).expect(200).json, "output");
    assert_eq!(Vec::from_iter(gaps.iter().map(|it| reference(of_type(it, "Patient")[0]))), ["Patient/b", "Patient/c"]);
    let summary = downloaded(&finished(&start("$evaluate?reportType=summary").expect(202)).expect(200).json, "output");
    assert_eq!(counts(&summary[0]["entry"][0]["resource"]["group"][0]), [3, 3, 1]);
    start("$evaluate?subject=Patient/none").expect_refusal(404, "Patient/none");
    start("$care-gaps?status=ajar").expect_refusal(400, "ajar");
}

#[test]
fn submit_data_takes_r4_s_form() {
    let server = plan(&[]);
    let test = with(sugar("s", "b", "2025-05-01", 6.0), json!({"identifier": [{"value": "lab-1"}]}));
    let bare =
        holding("measureReport", &json!({"resourceType": "MeasureReport", "measure": format!("{BASE}/Measure/n")}));
    let body = parameters(&[bare.clone(), holding("resource", &test)]).to_string();
    let submit = || {
        server.send(
            "POST",
            "/fhir/Measure/n/$submit-data",
            &[("x-provenance", r#"{"resourceType":"Provenance"}"#)],
            body.clone(),
        )
    };
    let answer = submit().expect(200).json;
    assert_eq!(
        (&answer["type"], &answer["entry"][1]["response"]["location"]),
        (&json!("transaction-response"), &json!("Observation/s/_history/1"))
    );
    assert_eq!(server.found("Observation?identifier=lab-1"), "s");
    assert_eq!(server.get("/fhir/Provenance?target=Observation/s").json["total"], 1);
    let versions = server.get("/fhir/_history").json["total"].clone();
    submit().expect(200);
    assert_eq!(server.get("/fhir/_history").json["total"], versions, "a repeated submission changes nothing");
    for reports in [&[][..], &[bare.clone(), bare.clone()]] {
        server
            .post("/fhir/Measure/$submit-data", &parameters(reports))
            .expect_refusal(400, "exactly one measureReport");
    }
    server
        .post("/fhir/Measure/m/$submit-data", &parameters(std::slice::from_ref(&bare)))
        .expect_refusal(400, "the URL is for");
    let broken = holding("resource", &json!({"resourceType": "Patient", "id": "x", "birthDate": "never"}));
    server
        .post("/fhir/Measure/$submit-data", &parameters(&[bare.clone(), holding("resource", &adult("y")), broken]))
        .expect(422);
    server.get("/fhir/Patient/y").expect(404);

    let entry = json!({"request": {"method": "POST", "url": "Measure/$submit-data"}, "resource": parameters(&[bare, holding("resource", &adult("z"))])});
    let answer = server
        .post("/fhir", &json!({"resourceType": "Bundle", "type": "transaction", "entry": [entry]}))
        .expect(200)
        .json;
    assert_eq!(answer["entry"][0]["resource"]["type"], "transaction-response");
    server.get("/fhir/Patient/z").expect(200);
    server
        .send("PUT", "/fhir/Patient/w", &[("x-provenance", r#"{"resourceType":"Provenance"}"#)], adult("w").to_string())
        .expect(201);
    assert_eq!(server.get("/fhir/Provenance?target=Patient/w").json["total"], 1);
}

#[test]
fn submit_data_takes_bundles_and_a_snapshot_replaces_only_its_own() {
    let server = plan(&[]);
    let for_both = |id: &str| holding("bundle", &bundle(&[report("m", id), report("n", id), adult(id)]));
    for (operation, given) in
        [("$submit-data", vec![for_both("x")]), ("$deqm-submit-data", vec![for_both("x"), for_both("y")])]
    {
        let answers = bundles(server.post(&format!("/fhir/Measure/{operation}"), &parameters(&given)));
        assert!(
            answers.len() == given.len()
                && answers.iter().all(|it| it["type"] == "transaction-response" && list(&it["entry"]).len() == 3)
        );
    }
    let send = |source: &str, measure: &str, update: &str, ids: &[&str]| {
        let more = json!({"meta": {"source": source}, "extension": [{"url": UPDATE_TYPE, "valueCode": update}]});
        let data = ids.iter().map(|id| sugar(id, "b", "2025-05-01", 6.0));
        let resources = Vec::from_iter([with(report(measure, "b"), more)].into_iter().chain(data));
        server.post("/fhir/Measure/$submit-data", &parameters(&[holding("bundle", &bundle(&resources))]))
    };
    send("urn:lab", "n", "incremental", &["s1", "s2"]).expect(200);
    send("urn:lab", "m", "snapshot", &["s2", "s3"]).expect(200);
    send("urn:other", "n", "snapshot", &["s4"]).expect(200);
    send("urn:lab", "n", "snapshot", &["s5"]).expect(200);
    assert_eq!(server.found("Observation?patient=b"), "s2 s3 s4 s5");
    send("urn:lab", "n", "replace", &[]).expect_refusal(400, "incremental or snapshot");
}

#[test]
fn everything_is_given_for_one_patient_or_all() {
    let server = plan(&[]);
    let everything = |path: &str| server.post(&format!("/fhir/Patient/{path}"), &parameters(&[json!({})]));
    assert_eq!(of_type(&everything("a/$everything").expect(200).json, "Procedure").len(), 2);
    let all = everything("$everything").expect(200).json;
    assert_eq!((of_type(&all, "Patient").len(), &all["total"]), (3, &json!(5)));
    let page = server.get("/fhir/Patient/$everything?_count=3").expect(200).json;
    let rest = payerd_tests::send("GET", page["link"][1]["url"].as_str().unwrap(), &[], "").expect(200).json;
    assert_eq!(list(&rest["entry"]).iter().filter(|it| it["search"]["mode"] == "match").count(), 2);
    everything("none/$everything").expect(404);
}

#[test]
fn collect_data_gives_what_the_measures_need() {
    let server = plan(&[]);
    let urls = ["m", "n"].map(|it| named("measureUrl", &format!("{BASE}/Measure/{it}")));
    let by_get = server
        .get(&format!("/fhir/Measure/$collect-data?{YEAR}&measureUrl={BASE}/Measure/m&measureUrl={BASE}/Measure/n"));
    for all in [bundles(by_get), bundles(call(&server, "$collect-data", &urls))] {
        assert!(all.len() == 3 && all.iter().all(|it| of_type(it, "MeasureReport").len() == 2));
        assert_eq!(Vec::from_iter(of_type(&all[0], "Procedure").into_iter().map(reference)), ["Procedure/p"]);
        assert_valid(&server, &all[0]);
    }
    let core = server.get(&format!("/fhir/Measure/m/$collect-data?{YEAR}&subject=Patient/a")).expect(200).json;
    assert_eq!((parts(&core, "measureReport").len(), parts(&core, "resource").len()), (1, 2));
    let later = server
        .get(&format!("/fhir/Measure/m/$collect-data?{YEAR}&subject=Patient/a&lastReceivedOn=2999-01-01"))
        .expect(200);
    assert!(parts(&later.json, "resource").is_empty() && later.text.contains("incremental"));
    let mut unfinished = procedure("bad", "b", "scope", "2024-01-01");
    unfinished["note"] = json!([{"time": "2024"}]);
    assert_eq!(server.load(&[&Folder::new().write("bad.ndjson", lines(&[unfinished]))]).status, Some(0));
    let checked = bundles(call(&server, "$collect-data", &[urls[0].clone(), named("validateResources", "true")]));
    assert_eq!(Vec::from_iter(checked.iter().map(|it| of_type(it, "OperationOutcome").len())), [0, 1, 0]);

    let ehr = Mock::start(|request| match (request.path.as_str(), request.parameter("page")) {
        ("/Patient/far", _) => MockReply::json(&adult("far")),
        (_, None) => MockReply::json(&with(
            bundle(&[procedure("old", "far", "scope", "1990-01-01")]),
            json!({"link": [{"relation": "next", "url": "Procedure?page=2"}]}),
        )),
        _ => MockReply::json(&bundle(&[procedure("new", "far", "scope", "2024-01-01")])),
    });
    let endpoint = json!({"resourceType": "Endpoint", "address": ehr.url(""), "header": ["X-Key: secret"]});
    let given = [urls[0].clone(), named("subject", "Patient/far"), holding("dataEndpoint", &endpoint)];
    call(&server, "$collect-data", &given).expect_refusal(403, "may not call");
    assert!(ehr.received().is_empty());
    let gathered = bundles(call(&plan(&["--allow-host", &ehr.host()]), "$collect-data", &given)).remove(0);
    let names = ["/Patient/far", "/Procedure/new"].map(|it| json!({"reference": ehr.url(it)}));
    assert_eq!(
        (list(&gathered["entry"]).len(), &gathered["entry"][0]["resource"]["evaluatedResource"]),
        (1, &json!(names))
    );
    assert!(ehr.received().iter().all(|it| it.header("x-key") == Some("secret")));
}
