//! What is particular to PostgreSQL. Run it through `.ci/with-postgres`, which also puts the other tests on it.

use payerd_store::Store;
use payerd_tests::{Database, Folder, Server, execute, json, psql, run, select};

fn refusal(url: &str) -> String {
    let folder = Folder::new();
    let output = run(&["load", "--db", url, &folder.write("one.json", r#"{"resourceType":"Patient","id":"a"}"#)]);
    assert_ne!(output.status, Some(0), "{url}");
    output.stderr
}

#[test]
#[ignore = "needs .ci/with-postgres"]
fn a_server_that_cannot_prove_its_name_is_refused_and_no_password_is_shown() {
    let database = Database::new();
    let url = &database.location;
    let password = url.split([':', '@']).nth(2).unwrap();
    for (changed, words) in [
        (url.replace("127.0.0.1", "localhost"), "certificate"),
        (url.split("&sslrootcert").next().unwrap().to_owned(), "certificate"),
        (url.replace("verify-full", "disable"), "no encryption"),
        (url.replace(password, &format!("{password}x")), "password authentication failed"),
        (url.replace(password, &format!("{password}/#")), "%-escaped"),
        (url.replace("/test_", "/no_"), "does not exist"),
    ] {
        let message = refusal(&changed);
        assert!(message.contains(words) && !message.contains(password), "{message}");
    }
}

#[test]
#[ignore = "needs .ci/with-postgres"]
fn a_database_of_a_newer_version_is_refused() {
    let server = Server::serve(&[]);
    psql(&server.database(), "INSERT INTO __diesel_schema_migrations (version) VALUES ('9999')");
    assert!(refusal(&server.database()).contains("a newer version of payerd"));
}

#[test]
#[ignore = "needs .ci/with-postgres"]
fn connections_that_the_database_closed_are_replaced() {
    let server = Server::serve(&[]);
    let patient = json!({"resourceType": "Patient", "id": "a"});
    server.put("/fhir/Patient/a", &patient).expect(201);
    server.get("/fhir/Patient/a").expect(200);
    let store = Store::open(&server.database().into()).unwrap();
    assert_eq!(store.glance(|view| view.patient_ids(None, 9)).unwrap(), ["a"]);
    let ours = "FROM pg_stat_activity WHERE application_name = 'payerd' AND datname = current_database()";
    let ended = psql(&server.database(), &format!("SELECT pg_terminate_backend(pid, 5000) {ours}"));
    assert!(ended.stdout.lines().count() >= 2, "{ended:?}");
    server.get("/fhir/Patient/a").expect(200);
    server.put("/fhir/Patient/a", &patient).expect(200);
    assert_eq!(store.glance(|view| view.patient_ids(None, 9)).unwrap(), ["a"]);
}

#[test]
#[ignore = "needs .ci/with-postgres"]
fn a_plan_made_for_an_empty_table_reads_no_more_than_it_is_asked_for() {
    const PATIENTS: usize = 10_000;
    let (database, folder) = (Database::new(), Folder::new());
    let load = |ids: std::ops::Range<usize>| {
        let lines = String::from_iter(ids.map(|at| format!("{{\"resourceType\":\"Patient\",\"id\":\"p{at}\"}}\n")));
        let output = run(&["load", "--db", &database.location, &folder.write("patients.ndjson", lines)]);
        assert_eq!(output.status, Some(0), "{output:?}");
    };
    load(0..1);
    execute(&database.location, "ALTER TABLE resource SET (autovacuum_enabled = off)");
    load(1..PATIENTS);
    let count = |what: &str| select(&database.location, &format!("SELECT {what} WHERE relname = 'resource'")).remove(0);
    // A session reports its counts some time after its work.
    let is_reported = |_| count("n_tup_ins FROM pg_stat_user_tables") == PATIENTS.to_string();
    assert!((0..1_000).any(is_reported));
    let read: usize = count("sum(idx_tup_read) FROM pg_stat_user_indexes").parse().unwrap();
    assert!(read <= PATIENTS, "{read} entries of the indexes were read");
}
