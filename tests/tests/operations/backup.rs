//! `payerd backup` and `payerd restore`.

use std::fs;
use std::sync::atomic::{AtomicBool, AtomicUsize, Ordering::SeqCst};

use payerd_tests::{Database, Folder, Output, Server, execute, json, run};

use crate::prior_auth::{WHEELCHAIR, answer, assert_says, eventually, sample, succeeds};

#[track_caller]
fn refused(output: Output, words: &str) {
    assert!(output.status == Some(2) && output.stderr.contains(words), "{output:?}");
}

#[test]
fn a_backup_made_during_writes_holds_whole_transactions_and_serves_again() {
    let (server, folder) = (Server::on(Database::file(None), "demo", &[], &[]), Folder::new());
    let (copy, restored) = (folder.path("copy.db"), folder.path("restored.db"));
    let (written, is_over) = (AtomicUsize::new(0), AtomicBool::new(false));
    let entry = |of: &str| json!({"request": {"method": "POST", "url": of}, "resource": {"resourceType": of}});
    let pair = json!({"resourceType": "Bundle", "type": "transaction", "entry": [entry("Person"), entry("Device")]});
    let (before, output) = std::thread::scope(|scope| {
        scope.spawn(|| {
            while !is_over.load(SeqCst) {
                server.post("/fhir", &pair).expect(200);
                written.fetch_add(1, SeqCst);
            }
        });
        let before = eventually(|| Some(written.load(SeqCst)).filter(|it| *it > 2));
        let output = run(&["backup", "--db", &server.database(), &copy]);
        is_over.store(true, SeqCst);
        (before, output)
    });
    assert_says(succeeds(output), &["Backed up", "copy.db"]);
    refused(run(&["backup", "--db", &server.database(), &copy]), "exists");
    succeeds(run(&["restore", "--db", &restored, &copy]));
    #[cfg(unix)]
    for file in [&server.database(), &copy, &restored] {
        assert_eq!(std::os::unix::fs::MetadataExt::mode(&fs::metadata(file).unwrap()) & 0o077, 0, "{file}");
    }

    let again = Server::on(Database::file(Some(&restored)), "serve", &[], &[]);
    let [persons, devices] =
        ["Person", "Device"].map(|it| again.get(&format!("/fhir/{it}")).json["total"].as_u64().unwrap());
    assert!(persons == devices && persons >= before as u64, "{persons} {devices} {before}");
    assert_eq!(answer(&again, &sample("order-sign")), WHEELCHAIR);
}

#[test]
fn a_restore_destroys_nothing() {
    let folder = Folder::new();
    let (database, copy) = (folder.path("plan.db"), folder.path("copy.db"));
    let serve = |path: &str| Server::on(Database::file(Some(path)), "serve", &[], &[]);
    let restore = |backup: &str| run(&["restore", "--replace", "--db", &database, backup]);
    let server = serve(&database);
    server.store(&json!({"resourceType": "Patient", "id": "early"}));
    succeeds(run(&["backup", "--db", &database, &copy]));
    server.store(&json!({"resourceType": "Patient", "id": "late"}));
    refused(run(&["restore", "--db", &database, &copy]), "--replace");
    refused(restore(&copy), "in use");
    drop(server);

    let bytes = fs::read(&copy).unwrap();
    refused(restore(&folder.write("cut.db", &bytes[..bytes.len() / 2])), "malformed");
    refused(
        restore(&folder.write("notes.txt", "not a database, but long enough to be taken for one")),
        "not a database",
    );
    refused(restore(&folder.path("none.db")), "no such file");
    let newer = folder.write("newer.db", &bytes);
    execute(&newer, "INSERT INTO __diesel_schema_migrations (version) VALUES ('9999')");
    refused(restore(&newer), "a newer version of payerd");
    refused(run(&["backup", "--db", "postgres://payerd@db.example/payerd", &folder.path("other.db")]), "pg_dump");

    let told = succeeds(restore(&copy));
    assert_eq!(serve(&database).found("Patient"), "early");
    assert_eq!(serve(told.split_once("is now ").unwrap().1.trim()).found("Patient"), "early late");
    let names = Vec::from_iter(fs::read_dir(folder.path("")).unwrap().map(|it| it.unwrap().file_name()));
    assert!(names.iter().all(|it| !it.to_string_lossy().starts_with('.')), "{names:?}");
}
