//! What is particular to PostgreSQL. Run it through `.ci/with-postgres`, which also puts the other tests on it.

use payerd_tests::{Database, Folder, Server, json, psql, run};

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
    let ours = "FROM pg_stat_activity WHERE application_name = 'payerd' AND datname = current_database()";
    let ended = psql(&server.database(), &format!("SELECT pg_terminate_backend(pid, 5000) {ours}"));
    assert!(ended.stdout.lines().count() >= 2, "{ended:?}");
    server.get("/fhir/Patient/a").expect(200);
    server.put("/fhir/Patient/a", &patient).expect(200);
}
