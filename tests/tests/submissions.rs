//! `$import`, `$bulk-submit`, type filters, references by identifier, and keeping sources apart.

mod measure_support;

use measure_support::*;
use payerd_tests::{Folder, Mock, MockReply, Reply, Server, Value, finished, json, send};

/// Serves each list of resources as a manifest at its name, with a file for each type.
fn provider(exports: Vec<(&'static str, Vec<Value>)>) -> Mock {
    Mock::start(move |request| {
        let (name, of) = request.path[1..].split_once('/').unwrap_or((&request.path[1..], ""));
        let resources = &exports.iter().find(|it| it.0 == name).unwrap().1;
        if !of.is_empty() {
            return MockReply::status(200)
                .body(lines(&Vec::from_iter(resources.iter().filter(|it| it["resourceType"] == of).cloned())));
        }
        let types =
            std::collections::BTreeSet::from_iter(resources.iter().map(|it| it["resourceType"].as_str().unwrap()));
        let files = types.iter().rev().map(|of| json!({"type": of, "url": format!("{}/{name}/{of}", request.origin)}));
        MockReply::json(&json!({"output": Vec::from_iter(files)}))
    })
}

fn outcomes(accepted: Reply) -> String {
    json!(downloaded(&finished(&accepted.expect(202)).expect(200).json, "outcome")).to_string()
}

fn submit(server: &Server, url: &str, more: &[Value]) -> String {
    let report =
        holding("measureReport", &json!({"resourceType": "MeasureReport", "measure": format!("{BASE}/Measure/m")}));
    outcomes(
        server
            .post("/fhir/Measure/$bulk-submit-data", &parameters(&[&[report, named("exportUrl", url)], more].concat())),
    )
}

fn person(id: &str, family: &str, number: &str) -> Value {
    let identifier = (!number.is_empty()).then(|| json!({"system": "https://plan.example/member", "value": number}));
    let person = with(adult(id), json!({"name": [{"family": family, "given": ["Ann"]}]}));
    identifier.map_or(person.clone(), |it| with(person, json!({"identifier": [it]})))
}

fn summary_of(server: &Server) -> Vec<u64> {
    counts(&bundles(server.get(&format!("/fhir/Measure/m/$evaluate?{YEAR}")))[0]["entry"][0]["resource"]["group"][0])
}

#[test]
fn two_hospitals_with_the_same_ids_are_kept_apart_and_joined_to_the_member() {
    let north = provider(vec![(
        "all",
        vec![person("1", "Stranger", ""), procedure("1", "1", "scope", "2024-01-01"), person("2", "Lee", "M1")],
    )]);
    let doubtful = [person("3", "Other", "M2"), procedure("3", "3", "scope", "2024-01-01"), person("4", "Kim", "")];
    let south = provider(vec![(
        "all",
        [&[person("1", "Lee", "M1"), procedure("1", "1", "scope", "2023-01-01")], &doubtful[..]].concat(),
    )]);
    let members = [person("lee", "Lee", "M1"), person("kim", "Kim", "M2"), person("2", "Plan", "M3")];
    let server =
        serving(&[care("m", "Screened")], &members, &["--allow-host", &north.host(), "--allow-host", &south.host()]);
    let pull = |hospital: &Mock| submit(&server, &hospital.url("/all"), &[named("exportType", "static")]);
    let is_open = |id: &str| {
        !bundles(server.get(&format!("/fhir/Measure/m/$care-gaps?{YEAR}&status=open-gap&subject=Patient/{id}")))
            .is_empty()
    };
    assert!(!pull(&north).contains("may be a member"));
    assert!(is_open("lee") && !is_open("1"), "one who is no member is evaluated too");
    let told = pull(&south);
    assert!(
        told.contains("Patient/3 may be a member")
            && told.contains("Patient/4 may be a member")
            && !told.contains("kim"),
        "{told}"
    );
    assert_eq!([is_open("lee"), is_open("kim"), is_open("2")], [false, true, true]);
    let family = |id: &str| server.get(&format!("/fhir/Patient/{id}")).json["name"][0]["family"].clone();
    assert_eq!([family("1"), family("2")], ["Stranger", "Plan"]);
    assert_eq!(server.get("/fhir/Procedure/1").json["performedDateTime"], "2024-01-01");
    assert_eq!(summary_of(&server), [6, 6, 3], "three members and three others, each once");
    assert_eq!(parts(&server.get("/fhir/Patient/$doubtful-matches").expect(200).json, "match").len(), 2);
    let versions = server.get("/fhir/_history").json["total"].clone();
    pull(&south);
    pull(&north);
    assert_eq!(server.get("/fhir/_history").json["total"], versions);
}

#[test]
fn a_link_ends_when_the_plan_gives_the_id_to_someone_else() {
    let hospital = provider(vec![("all", vec![person("1", "Lee", "M1")])]);
    let server = serving(&[care("m", "Screened")], &[person("lee", "Lee", "M1")], &["--allow-host", &hospital.host()]);
    submit(&server, &hospital.url("/all"), &[named("exportType", "static")]);
    assert_eq!(summary_of(&server), [1, 1, 0]);
    server.store(&person("1", "Kim", "M2"));
    server.store(&procedure("p", "1", "scope", "2024-01-01"));
    assert_eq!(summary_of(&server), [2, 2, 1]);
}

#[test]
fn type_filters_are_sent_and_given_up_if_refused() {
    let record = [
        adult("a"),
        procedure("p", "a", "scope", "2024-01-01"),
        procedure("old", "a", "scope", "1999-01-01"),
        procedure("v", "a", "varnish", "2025-01-01"),
    ];
    let source = serving(&[], &record, &[]);
    let host = source.url("").replace("http://", "");
    let plain = Mock::start(|request| match request.path.as_str() {
        _ if request.body.contains("_typeFilter") || request.parameter("_typeFilter").is_some() => {
            MockReply::status(400)
        }
        "/ballot/$export" if request.method != "POST" || request.body.contains("Patient,") => MockReply::status(400),
        "/$export" | "/ballot/$export" => MockReply::status(202).header("content-location", "/done"),
        _ => MockReply::json(&json!({"output": []})),
    });
    let server = serving(&[care("m", "Screened")], &[], &["--allow-host", &host, "--allow-host", &plain.host()]);
    let filtered = [json!({"name": "useTypeFilters", "valueBoolean": true})];
    assert!(!submit(&server, &source.url("/fhir/$export"), &filtered).contains("refused _typeFilter"));
    assert_eq!((server.found("Procedure"), summary_of(&server)), ("p".to_owned(), vec![1, 1, 1]));
    assert!(submit(&server, &plain.url("/$export"), &filtered).contains("refused _typeFilter, so whole types"));
    assert!(submit(&server, &plain.url("/ballot/$export"), &[]).contains("each type by itself"));
}

#[test]
fn import_pulls_an_export_or_a_list_of_files() {
    let source = serving(
        &[],
        &[adult("a"), procedure("p", "a", "scope", "2024-01-01"), sugar("s", "a", "2025-01-01", 7.0)],
        &[],
    );
    let messy = format!("\u{feff}{}\r\n\r\n{{\"resourceType\":\r\n{}", adult("x"), adult("y"));
    let files = Mock::start(move |_| MockReply::status(200).body(messy.clone()));
    let server =
        Server::serve(&["--allow-host", &source.url("").replace("http://", ""), "--allow-host", &files.host()]);
    let import = |body: Value| server.send("POST", "/fhir/$import", &[("prefer", "respond-async")], body.to_string());
    outcomes(import(parameters(&[
        named("exportUrl", &source.url("/fhir/Patient/$export")),
        named("_type", "Patient,Procedure"),
    ])));
    assert_eq!([server.found("Patient"), server.found("Procedure"), server.found("Observation")], ["a", "p", ""]);
    assert!(server.get("/fhir/Patient/a").json["meta"]["tag"].is_null(), "what is imported is the plan's own");
    let input = json!({"name": "input", "part": [named("type", "Patient"), named("url", &files.url("/people"))]});
    let plain = json!({"inputFormat": "application/fhir+ndjson", "storageDetail": {"type": "https"}, "input": [{"type": "Patient", "url": files.url("/people")}]});
    for request in [parameters(&[named("inputFormat", "ndjson"), input]), plain] {
        let told = outcomes(import(request));
        assert!(
            told.contains("/people, line 3:") && told.contains("/people: stored 2 resources, and refused 1"),
            "{told}"
        );
    }
    assert_eq!(server.found("Patient"), "a x y");
    let other = Mock::start(|_| MockReply::status(200));
    import(json!({"input": [{"url": files.url("/people")}, {"url": other.url("/more")}]}))
        .expect_refusal(403, "may not call");
    assert!(other.received().is_empty());
    import(parameters(&[])).expect_refusal(400, "exportUrl");
}

#[test]
fn a_bulk_submission_grows_is_corrected_and_ends() {
    let files = provider(vec![
        ("one", vec![adult("a"), adult("wrong")]),
        ("fixed", vec![adult("a")]),
        ("two", vec![adult("b")]),
        ("three", vec![adult("c")]),
    ]);
    let server = Server::serve(&["--allow-host", &files.host()]);
    let name = |id: &str| {
        vec![
            json!({"name": "submitter", "valueIdentifier": {"system": "urn:sites", "value": "north"}}),
            named("submissionId", id),
        ]
    };
    let notify = |id: &str, more: &[Value]| server.post("/fhir/$bulk-submit", &parameters(&[&name(id), more].concat()));
    let status = |id: &str| server.post("/fhir/$bulk-submit-status", &parameters(&name(id)));
    let (manifest, stage) = (
        |it: &str| named("manifestUrl", &files.url(it)),
        |it: &str| json!({"name": "submissionStatus", "valueCoding": {"code": it}}),
    );
    let settled = |id: &str| loop {
        let poll = send("GET", status(id).expect(202).header("content-location"), &[], "").expect(202);
        if poll.header("x-progress").contains("waiting for the submitter") {
            return poll.json;
        }
        std::thread::sleep(std::time::Duration::from_millis(30));
    };
    status("s").expect(404);
    let header =
        json!({"name": "fileRequestHeader", "part": [named("headerName", "x-key"), named("headerValue", "secret")]});
    notify("s", &[manifest("/one"), header, named("fhirBaseUrl", &files.url(""))]).expect(200);
    assert!(
        json!(downloaded(&settled("s"), "outcome")).to_string().contains("stored 2 resources"),
        "outcomes are told as they come"
    );
    assert!(files.received().iter().all(|it| it.header("x-key") == Some("secret")));
    notify("s", &[manifest("/fixed"), named("replacesManifestUrl", &files.url("/one"))]).expect(200);
    notify("s", &[manifest("/two"), stage("complete")]).expect(200);
    assert_eq!(finished(&status("s")).expect(200).json["submissionId"], "s");
    assert_eq!(server.found("Patient"), "a b");
    notify("s", &[manifest("/two"), stage("completed")]).expect(200);
    notify("s", &[manifest("/three")]).expect_refusal(409, "new submissionId");

    notify("t", &[manifest("/three")]).expect(200);
    notify("t", &[manifest("/two")]).expect(200);
    settled("t");
    notify("t", &[stage("stopped")]).expect(200);
    assert!(outcomes(status("t")).contains("withdrawn"));
    assert_eq!(server.found("Patient"), "a b");
}

#[test]
fn a_synthea_folder_loads_with_its_references_resolved() {
    let identified = |of: &str, id: &str| json!({"resourceType": of, "id": id, "name": "X", "identifier": [{"system": "urn:synthea", "value": id}]});
    let by_identifier = |of: &str, id: &str| json!({"reference": format!("{of}?identifier=urn:synthea|{id}")});
    let visit = with(
        encounter("e", "a", ""),
        json!({"serviceProvider": by_identifier("Organization", "o"), "location": [{"location": by_identifier("Location", "late")}]}),
    );
    let folder = Folder::new();
    folder.write(
        "Encounter.ndjson",
        lines(&[
            visit.clone(),
            with(encounter("lost", "a", ""), json!({"serviceProvider": by_identifier("Organization", "none")})),
        ]),
    );
    folder.write("Organization.1700000000000.ndjson", lines(&[identified("Organization", "o")]));
    folder.write("Patient.ndjson", lines(&[adult("a")]));
    folder.write("places.ndjson", lines(&[identified("Location", "late")]));
    folder.write("parameters.json", parameters(&[named("inputFormat", "application/fhir+ndjson")]).to_string());
    let server = Server::serve(&[]);
    let output = server.load(&[&folder.path("")]);
    assert!(output.status == Some(0) && output.stdout.starts_with("Loaded 5 resources"), "{output:?}");
    assert!(
        output.stderr.contains("urn:synthea|none matches no one resource") && !output.stderr.contains("|late"),
        "{output:?}"
    );
    assert_eq!([server.found("Encounter?service-provider=o"), server.found("Encounter?location=late")], ["e", "e"]);
    assert!(server.load(&[&folder.path("")]).stdout.contains("5 unchanged"));

    let files = provider(vec![("all", vec![visit, identified("Organization", "o"), identified("Location", "late")])]);
    let server = Server::serve(&["--allow-host", &files.host()]);
    outcomes(
        server.post(
            "/fhir/$import",
            &parameters(&[named("exportUrl", &files.url("/all")), named("exportType", "static")]),
        ),
    );
    assert_eq!(server.found("Encounter?service-provider=o&location=late"), "e");
}
