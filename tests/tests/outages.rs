//! A full disk, and a restart of the database. Run it as
//! `.ci/with-small-disk .ci/with-postgres cargo test --workspace --test outages -- --ignored`.

use std::fs::{self, File};
use std::process::Command;
use std::sync::Mutex;
use std::time::Duration;

use payerd_tests::{Database, Mock, MockReply, Reply, Server, Value, execute, finished, json};

/// The disk and the database server are shared.
static TURN: Mutex<()> = Mutex::new(());

fn setting(name: &str) -> String {
    std::env::var(name).unwrap_or_else(|_| panic!("{name} is not set"))
}

/// A transaction of two large resources that do not pack well.
fn pair(at: usize) -> Value {
    let noise = String::from_iter((at..at + 4_000).map(|it| format!("{:x}", it.wrapping_mul(0x9e37_79b9_7f4a_7c15))));
    let entry = |of: &str| {
        let resource = json!({"resourceType": of, "id": at.to_string(), "extension": [{"url": "urn:noise", "valueString": noise}]});
        json!({"request": {"method": "PUT", "url": format!("{of}/{at}")}, "resource": resource})
    };
    json!({"resourceType": "Bundle", "type": "transaction", "entry": [entry("Person"), entry("Device")]})
}

#[track_caller]
fn assert_outage(reply: Reply, words: &str) {
    let reply = reply.expect_refusal(503, words);
    assert_eq!((reply.header("retry-after"), &reply.json["issue"][0]["code"]), ("2", &json!("no-store")));
}

/// Serves 2,000 Patients, once the gate is free.
fn gated_file(gate: &'static Mutex<()>) -> Mock {
    Mock::start(move |_| {
        drop(gate.lock());
        let line = |at| format!("{}\n", json!({"resourceType": "Patient", "id": format!("p{at}")}));
        MockReply::status(200).body(String::from_iter((0..2_000).map(line)))
    })
}

fn wait_until(is_so: impl Fn() -> bool) {
    let pause = || std::thread::sleep(Duration::from_millis(50));
    assert!(std::iter::repeat_with(pause).take(1_200).any(|()| is_so()), "it never happened");
}

fn start_import(server: &Server, files: &Mock) -> Reply {
    let accepted = server.post("/fhir/$import", &json!({"input": [{"url": files.url("/people")}]})).expect(202);
    wait_until(|| !files.received().is_empty());
    accepted
}

fn fill_and_free(database: Database, words: &str) {
    static GATE: Mutex<()> = Mutex::new(());
    let (files, gate) = (gated_file(&GATE), GATE.lock());
    let server = Server::on(database, "serve", &["--allow-host", &files.host()], &[]);
    server.post("/fhir", &pair(0)).expect(200);
    let import = start_import(&server, &files);
    let filler = format!("{}/filler", setting("PAYERD_TEST_SMALL_DISK"));
    std::io::copy(&mut std::io::repeat(1), &mut File::create(&filler).unwrap()).unwrap_err();

    let (refused, reply) =
        (1..1_000).map(|at| (at, server.post("/fhir", &pair(at)))).find(|it| it.1.status != 200).unwrap();
    assert_outage(reply, words);
    drop(gate);
    wait_until(|| server.log().contains("a job was interrupted"));
    let totals =
        || ["Person", "Device"].map(|it| server.get(&format!("/fhir/{it}?_count=1")).expect(200).json["total"].clone());
    assert_eq!(totals(), [refused, refused], "reads go on, and the refused transaction left nothing");
    assert!(server.log().contains(words));

    fs::remove_file(filler).unwrap();
    server.post("/fhir", &pair(refused)).expect(200);
    assert_eq!(totals(), [refused + 1, refused + 1]);
    assert_eq!(finished(&import).expect(200).json["extension"]["stored"], 2_000);
}

#[test]
#[ignore = "needs .ci/with-small-disk"]
fn sqlite_says_that_its_disk_is_full_and_goes_on_when_there_is_room() {
    let (_turn, folder) = (TURN.lock(), tempfile::tempdir_in(setting("PAYERD_TEST_SMALL_DISK")).unwrap());
    fill_and_free(Database::file(folder.path().join("plan.db").to_str()), "disk is full");
}

#[test]
#[ignore = "needs .ci/with-small-disk and .ci/with-postgres"]
fn postgresql_says_that_its_disk_is_full_and_goes_on_when_there_is_room() {
    let (_turn, database) = (TURN.lock(), Database::new());
    let name = database.location.split(['/', '?']).nth(3).unwrap();
    execute(&setting("PAYERD_TEST_POSTGRES"), &format!("ALTER DATABASE {name} SET default_tablespace = small"));
    fill_and_free(database, "No space left on device");
}

#[test]
#[ignore = "needs .ci/with-postgres"]
fn a_restart_of_postgresql_gives_clear_errors_and_needs_no_help() {
    static GATE: Mutex<()> = Mutex::new(());
    let control = |verb: &str| {
        assert!(Command::new(setting("PAYERD_TEST_POSTGRES_CONTROL")).arg(verb).status().unwrap().success())
    };
    let (_turn, files, gate) = (TURN.lock(), gated_file(&GATE), GATE.lock());
    let server = Server::alone("serve", &["--allow-host", &files.host()], &[]);
    server.post("/fhir", &pair(0)).expect(200);
    let import = start_import(&server, &files);

    control("crash");
    drop(gate);
    let meanwhile = [server.post("/fhir", &pair(1)), server.get("/fhir/Person/0")];
    let probes = ["/healthz", "/readyz", "/metrics"].map(|it| server.get(it));
    wait_until(|| server.log().contains("a job was interrupted"));
    control("start");
    meanwhile.into_iter().for_each(|it| assert_outage(it, "the database"));
    assert_eq!(probes.each_ref().map(|it| it.status), [200, 503, 200]);
    assert!(probes[2].text.contains("payerd_database_up 0") && !probes[1].text.contains("postgres:"));

    assert_eq!(["/readyz", "/fhir/Person/0", "/fhir/Person/1"].map(|it| server.get(it).status), [200, 200, 404]);
    server.post("/fhir", &pair(1)).expect(200);
    assert_eq!(finished(&import).expect(200).json["extension"]["stored"], 2_000);
    assert!(!server.log().contains(server.database().split([':', '@']).nth(2).unwrap()), "the password is in the log");
}
