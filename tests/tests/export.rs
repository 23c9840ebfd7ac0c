//! `$export`, and what all jobs have in common.

mod measure_support;

use measure_support::*;
use payerd_tests::{Folder, Mock, MockReply, Reply, Server, Value, finished, json, send};

fn stored(flags: &[&str]) -> Server {
    let (server, folder) = (Server::serve(flags), Folder::new());
    let provenance = |id: &str, year: u16| json!({"resourceType": "Provenance", "id": id, "target": [{"reference": "Procedure/p"}], "recorded": format!("{year}-01-01T00:00:00Z"), "agent": [{"who": {"display": "x"}}]});
    let resources = [
        with(adult("a"), json!({"gender": "male"})),
        adult("b"),
        procedure("p", "a", "scope", "2020-01-01"),
        procedure("q", "b", "varnish", "2021-01-01"),
        sugar("s", "b", "2025-01-01", 7.5),
        json!({"resourceType": "Organization", "id": "o", "name": "Clinic"}),
        json!({"resourceType": "Group", "id": "g", "type": "person", "actual": true, "member": [{"entity": {"reference": "Patient/a"}}]}),
        provenance("first", 2020),
        provenance("last", 2021),
    ];
    assert_eq!(server.load(&[&folder.write("all.ndjson", lines(&resources))]).status, Some(0));
    server
}

fn start(server: &Server, path: &str) -> Reply {
    server.send(
        "GET",
        &format!("/fhir/{path}"),
        &[("prefer", "respond-async"), ("accept", "application/fhir+json")],
        "",
    )
}

fn manifest(accepted: Reply) -> Value {
    finished(&accepted.expect(202)).expect(200).json
}

fn ids(manifest: &Value) -> String {
    let mut ids: Vec<_> =
        downloaded(manifest, "output").iter().map(|it| it["id"].as_str().unwrap().to_owned()).collect();
    ids.sort();
    ids.join(" ")
}

#[test]
fn each_level_and_parameter_chooses_its_resources() {
    let server = stored(&[]);
    for (path, expected) in [
        ("$export", "a b first g last o p q s"),
        ("Patient/$export", "a b first last p q s"),
        ("Group/g/$export?_outputFormat=ndjson", "a first last p"),
        ("Group/g/$export?_type=Procedure&includeAssociatedData=LatestProvenanceResources", "last p"),
        ("Patient/$export?_type=Patient,Organization&_type=Observation&allowPartialManifests=true", "a b o s"),
        ("$export?_type=Procedure,Patient&_typeFilter=Procedure%3Fcode%3Dnone,scope", "a b p"),
        ("$export?_type=Procedure&_typeFilter=Procedure%3Fcode%3Dscope,Procedure%3Fdate%3D2021", "p q"),
        ("$export?_until=2000-01-01T00:00:00Z", ""),
    ] {
        assert_eq!(ids(&manifest(start(&server, path))), expected, "{path}");
    }
    let only =
        |id: &str| parameters(&[json!({"name": "patient", "valueReference": {"reference": format!("Patient/{id}")}})]);
    assert_eq!(ids(&manifest(server.post("/fhir/Patient/$export", &only("b")))), "b q s");
    server.post("/fhir/Group/g/$export", &only("b")).expect_refusal(400, "Patient/b");

    let whole = manifest(start(&server, "$export?_type=Patient&_elements=Patient.gender"));
    assert_eq!(
        (&whole["output"][0]["count"], &whole["error"], &whole["requiresAccessToken"]),
        (&json!(2), &json!([]), &json!(false))
    );
    assert!(whole["request"].as_str().unwrap().starts_with(&server.url("/fhir/$export?_type=Patient")));
    let trimmed = &downloaded(&whole, "output")[0];
    assert_eq!(
        (&trimmed["gender"], &trimmed["birthDate"], &trimmed["meta"]["tag"][0]["code"]),
        (&json!("male"), &Value::Null, &json!("SUBSETTED"))
    );
    let blocks = downloaded(
        &manifest(start(&server, "Patient/$export?organizeOutputBy=Patient&_type=Patient,Procedure")),
        "output",
    );
    assert_eq!(
        Vec::from_iter(blocks.iter().map(reference)),
        ["Parameters/", "Patient/a", "Procedure/p", "Parameters/", "Patient/b", "Procedure/q"]
    );
    assert_eq!(part(&blocks[3], "header")["reference"], "Patient/b");
}

#[test]
fn since_gives_what_changed_and_what_was_deleted_and_files_keep_their_versions() {
    let server = stored(&[]);
    let first = manifest(start(&server, "$export"));
    server.store(&with(adult("b"), json!({"gender": "female"})));
    server.delete("/fhir/Procedure/q").expect(204);
    let since = |level: &str| {
        manifest(start(&server, &format!("{level}$export?_since={}", first["transactionTime"].as_str().unwrap())))
    };
    let later = since("");
    assert_eq!(
        (ids(&later), &downloaded(&later, "deleted")[0]["entry"][0]["request"]),
        ("b".to_owned(), &json!({"method": "DELETE", "url": "Procedure/q"}))
    );
    assert_eq!((ids(&since("Group/g/")), &since("Group/g/")["deleted"]), (String::new(), &json!([])));
    assert!(ids(&first).contains('q') && downloaded(&first, "output").iter().all(|it| it["meta"]["versionId"] == "1"));
}

#[test]
fn what_is_not_understood_is_refused_unless_the_client_is_lenient() {
    let server = stored(&[]);
    for (query, words) in [
        ("_type=Nothing", "Nothing"),
        ("_since=soon", "soon"),
        ("_outputFormat=text/csv", "ndjson"),
        ("_typeFilter=Patient%3F_sort%3Dname", "_sort"),
        ("_elements=nothing", "nothing"),
        ("colour=red", "colour"),
        ("patient=Patient/a", "POST"),
    ] {
        start(&server, &format!("$export?{query}")).expect_refusal(400, words);
    }
    start(&server, "Group/none/$export").expect(404);
    let lenient = manifest(server.send(
        "GET",
        "/fhir/$export?colour=red&_type=Patient,Nothing",
        &[("prefer", "respond-async, handling=lenient")],
        "",
    ));
    assert_eq!((ids(&lenient), downloaded(&lenient, "error").len()), ("a b".to_owned(), 2));
}

#[test]
fn a_job_expires_with_its_files_or_is_cancelled() {
    let folder = Folder::new();
    let mut server = stored(&["--config", &folder.write("payerd.toml", "[bulk]\nkeep_seconds = 3600")]);
    let accepted = start(&server, "$export").expect(202);
    let (done, job) =
        (finished(&accepted).expect(200), accepted.header("content-location").replace(&server.url(""), ""));
    assert!(done.header("expires").ends_with(" GMT"));
    let separate = server.send("GET", &job, &[("prefer", "separate-export-status")], "").expect(200);
    assert_eq!(separate.header("x-export-status"), "200 OK");
    let file = done.json["output"][0]["url"].as_str().unwrap().replace(&server.url(""), "");
    server.crash_and_restart();
    server.get(&file).expect(200);
    let other = start(&server, "$export").expect(202);
    send("DELETE", other.header("content-location"), &[], "").expect(202);
    send("GET", other.header("content-location"), &[], "").expect(404);
    folder.write("payerd.toml", "[bulk]\nkeep_seconds = 0");
    server.crash_and_restart();
    [job, file].iter().for_each(|it| drop(server.get(it).expect_refusal(404, "expired")));
}

#[test]
fn polling_too_often_is_throttled() {
    let slow = Mock::start(|_| MockReply::status(202).header("retry-after", "60"));
    let server = Server::alone("serve", &["--allow-host", &slow.host()], &[]);
    let accepted = server
        .post(
            "/fhir/$import",
            &parameters(&[named("exportUrl", &slow.url("/manifest")), named("exportType", "static")]),
        )
        .expect(202);
    let poll = || send("GET", accepted.header("content-location"), &[], "");
    assert_eq!(poll().expect(202).header("retry-after"), "1");
    let refusal = std::thread::scope(|scope| {
        let pollers =
            Vec::from_iter((0..4).map(|_| scope.spawn(|| (0..5_000).map(|_| poll()).find(|it| it.status != 202))));
        pollers.into_iter().find_map(|it| it.join().unwrap())
    });
    assert_eq!(refusal.map(|it| (it.status, it.header("retry-after").to_owned())), Some((429, "1".to_owned())));
}
