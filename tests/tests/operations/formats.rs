//! Databases as a release wrote them, which every later one must open whole. They lie in `tests/formats`, each with
//! the number of rows in its tables and what that release answered from it. Those files never change.

use std::collections::BTreeMap;
use std::fs;
use std::io::Read;
use std::process::Command;

use jiff::Timestamp;
use payerd_fhir::{ResourceKey, resource_type};
use payerd_store::{PatientLink, Store};
use payerd_tests::{
    Database, Folder, Mock, MockReply, Server, Value, count_rows, finished, gzip, json, repository, run, select,
};

use crate::prior_auth::*;

const SETTINGS: [(&str, &str); 2] =
    [("PAYERD_BASE_URL", "https://plan.example/fhir"), ("PAYERD_BULK__KEEP_SECONDS", "4000000000")];

#[test]
fn format_1_opens_whole() {
    let name = if Database::new().is_postgres() { "postgres" } else { "sqlite" };
    let read = |file: String| {
        let (packed, mut plain) = (fs::read(repository().join("tests/formats/1").join(file)).unwrap(), Vec::new());
        flate2::read::GzDecoder::new(&packed[..]).read_to_end(&mut plain).unwrap();
        plain
    };
    let expected: Value = serde_json::from_slice(&read(format!("{name}.expected.json.gz"))).unwrap();
    let database = restored(&read(format!("{name}.dump.gz")));
    let store = Store::open(&database.location.clone().into()).unwrap();
    assert_eq!(expected["rows"].as_object().unwrap().len(), 22);
    assert_holds(&json!(rows(&database)), &expected["rows"], "rows");

    // What has since expired, or has no route.
    let then = Timestamp::UNIX_EPOCH;
    let (token, session) = store.view(|it| Ok((it.access_token("token", then)?, it.session("cookie", then)?))).unwrap();
    assert_eq!(
        token.map(|it| (it.0.id, it.0.scopes, it.1)),
        Some(("lab".into(), "system/*.rs".into(), "system/Patient.rs".into()))
    );
    assert_eq!(session.as_deref(), Some("{}"));
    assert!(!store.write(|it| it.spend_jwt("lab", "once", Timestamp::MAX)).unwrap());
    assert_eq!(store.view(|it| it.failed_matches("person", then)).unwrap(), 1);
    assert!(store.view(|it| it.is_delivered(&ResourceKey::new(resource_type!(Patient), "member-2"))).unwrap());
    let errands = store.view(|it| it.due_errands(Timestamp::MAX, 9)).unwrap();
    assert!(errands.len() == 1 && errands[0].content.contains("Send the note"), "{errands:?}");

    let server = Server::on(database, "serve", &[], &SETTINGS);
    assert!(list(&expected["exchanges"]).len() > 15);
    for exchange in list(&expected["exchanges"]) {
        assert_holds(&ask(&server, &exchange["request"]), &exchange["answer"], &exchange["request"][0].to_string());
    }
    let written = server.put("/fhir/Patient/twice", &json!({"resourceType": "Patient", "id": "twice"})).expect(200);
    assert_eq!(written.header("etag"), r#"W/"3""#);
    call(&server, &sample("order-sign")).expect(200);
}

/// With `PAYERD_DUMP_TO` naming a folder, it also writes the files for a new format there.
#[test]
fn the_scene_for_a_dump_fills_every_table() {
    let (database, requests) = scene();
    let counts = rows(&database);
    assert!(counts.values().all(|it| *it > 0), "{counts:?}");
    let Ok(folder) = std::env::var("PAYERD_DUMP_TO") else { return };
    let (name, dump) =
        if database.is_postgres() { ("postgres", pg_dump(&database)) } else { ("sqlite", backup(&database)) };
    let server = Server::on(restored(&dump), "serve", &[], &SETTINGS);
    let exchanges = Vec::from_iter(requests.iter().map(|it| json!({"request": it, "answer": ask(&server, it)})));
    let expected = json!({"rows": counts, "exchanges": exchanges}).to_string();
    fs::write(format!("{folder}/{name}.dump.gz"), gzip(dump)).unwrap();
    fs::write(format!("{folder}/{name}.expected.json.gz"), gzip(expected)).unwrap();
}

/// The demo after some use, and requests whose answers come from what is stored. Each is a path and perhaps a body.
fn scene() -> (Database, Vec<Value>) {
    let (database, mock) = (Database::new(), Mock::start(|_| MockReply::status(200)));
    let own = Database::file(Some(&database.location));
    let server = Server::on(own, "demo", &["--allow-host", &mock.host()], &[("PAYERD_JOBS__CHUNK_SUBJECTS", "2")]);
    let wanted = subscription(&mock.url("/notify"), "org-identifier=9990000017", "full-resource");
    let subscribed = server.post("/fhir/Subscription", &wanted).expect(201).json["id"].clone();
    eventually(|| {
        (server.get(&format!("/fhir/Subscription/{}", text(&subscribed))).json["status"] == "active").then_some(())
    });
    let assertion = told(&orders(&server, &sample("order-sign"))[0], "coverage-assertion-id");
    let case = id_of(&submit(&server, &sample("submit")));
    server.post("/fhir/Claim/$adjudicate", &sample("claim")).expect(200);
    for name in ["Zoë", "Ångström"] {
        server.store(&json!({"resourceType": "Patient", "id": "twice", "name": [{"family": name}]}));
    }
    server.store(&json!({"resourceType": "Patient", "id": "gone"}));
    server.delete("/fhir/Patient/gone").expect(204);
    let files = [
        ("GET", "/fhir/$export?_type=Coverage", String::new()),
        ("POST", "/fhir/Measure/$care-gaps", sample("care-gaps").to_string()),
    ];
    let files = files.map(|(method, path, body)| {
        let manifest =
            finished(&server.send(method, path, &[("prefer", "respond-async")], body).expect(202)).expect(200).json;
        text(&manifest["output"][0]["url"]).replace(&server.url(""), "")
    });
    drop(server);

    let location = ["--db", &database.location];
    succeeds(run(&[
        &["review", "ask", &case, "--revision", "1", "--reviewer", "R", "--text", "Send the note.", "--form"][..],
        &location,
    ]
    .concat()));
    succeeds(run(&[
        &["client", "add", "lab", "--jwks-url", "https://lab.example/keys", "--scope", "system/*.rs"][..],
        &location,
    ]
    .concat()));
    let (store, far) =
        (Store::open(&database.location.clone().into()).unwrap(), "9000-01-01T00:00:00Z".parse().unwrap());
    let stored = store.write(|it| {
        let link = PatientLink { patient: "twice".into(), member: "member-2".into(), is_sure: false };
        it.link_patient("twice", Some(&link))?;
        it.add_delivered("delivery", &ResourceKey::new(resource_type!(Patient), "member-2"))?;
        it.add_failed_match("person", "card", Timestamp::UNIX_EPOCH)?;
        it.add_session("cookie", "{}", Timestamp::now() + std::time::Duration::from_secs(60))?;
        it.add_access_token("token", "lab", "system/Patient.rs", Timestamp::now())?;
        it.spend_jwt("lab", "once", far)
    });
    assert!(stored.unwrap());

    let paths = [
        "/fhir/Patient/twice/_history".to_owned(),
        "/fhir/Patient/gone/_history".to_owned(),
        "/fhir/Patient?family=angstrom".to_owned(),
        "/fhir/Patient?birthdate=lt2000&_sort=birthdate".to_owned(),
        "/fhir/Coverage?beneficiary=member-1&status=active".to_owned(),
        "/fhir/ExplanationOfBenefit?patient=member-1&use=claim".to_owned(),
        "/fhir/Patient/$doubtful-matches".to_owned(),
        "/benefits/plans/demo-plan/design".to_owned(),
        format!("/hook-calls/{}", text(&sample("order-sign")["hookInstance"])),
        format!("/coverage-assertions/{assertion}"),
        format!("/prior-auth/{case}"),
        format!("/prior-auth/{case}/messages"),
        format!("/fhir/Subscription/{}", text(&subscribed)),
    ];
    let resent =
        [json!(["/fhir/Claim/$submit", sample("submit")]), json!(["/fhir/Claim/$adjudicate", sample("claim")])];
    (database, paths.into_iter().chain(files).map(|it| json!([it])).chain(resent).collect())
}

/// The answer, as a list of its lines. A Bundle that is made for the occasion loses its id and its time.
fn ask(server: &Server, request: &Value) -> Value {
    let reply =
        if request[1].is_null() { server.get(text(&request[0])) } else { server.post(text(&request[0]), &request[1]) };
    let read = |line| {
        let value: Value = serde_json::from_str(line).unwrap();
        if value["resourceType"] == "Bundle" {
            json!({"total": value["total"], "entry": value["entry"]})
        } else {
            value
        }
    };
    reply.expect(200).text.lines().map(read).collect()
}

/// A later release may add members to an object, but not change or drop any.
#[track_caller]
fn assert_holds(found: &Value, expected: &Value, place: &str) {
    match (found, expected) {
        (Value::Object(_), Value::Object(members)) => {
            members.iter().for_each(|(name, it)| assert_holds(&found[name], it, &format!("{place}.{name}")));
        }
        (Value::Array(found), Value::Array(expected)) if found.len() == expected.len() => {
            found.iter().zip(expected).for_each(|it| assert_holds(it.0, it.1, place));
        }
        _ => assert_eq!(found, expected, "{place}"),
    }
}

fn rows(database: &Database) -> BTreeMap<String, usize> {
    let tables = match database.is_postgres() {
        true => "SELECT tablename FROM pg_tables WHERE schemaname = 'public'",
        false => "SELECT name AS value FROM sqlite_schema WHERE type = 'table'",
    };
    let ours =
        select(&database.location, tables).into_iter().filter(|it| !it.starts_with("__") && !it.starts_with("sqlite_"));
    ours.map(|it| (it.clone(), count_rows(&database.location, &it))).collect()
}

fn backup(database: &Database) -> Vec<u8> {
    let folder = Folder::new();
    succeeds(run(&["backup", "--db", &database.location, &folder.path("copy")]));
    fs::read(folder.path("copy")).unwrap()
}

/// Without the lines that only the newest psql reads, and without comments on the machine that made it.
fn pg_dump(database: &Database) -> Vec<u8> {
    let dump = succeeds(Command::new("pg_dump").args(["--no-owner", &database.location]).output().unwrap().into());
    let is_kept = |line: &&str| !["\\restrict", "\\unrestrict", "-- Dumped"].iter().any(|it| line.starts_with(it));
    String::from_iter(dump.split_inclusive('\n').filter(is_kept)).into_bytes()
}

fn restored(dump: &[u8]) -> Database {
    let (database, folder) = (Database::new(), Folder::new());
    let file = folder.write("dump", dump);
    succeeds(match database.is_postgres() {
        true => Command::new("psql")
            .args([&database.location, "-Xq", "-vON_ERROR_STOP=1", "-f", &file])
            .output()
            .unwrap()
            .into(),
        false => run(&["restore", "--db", &database.location, &file]),
    });
    database
}
